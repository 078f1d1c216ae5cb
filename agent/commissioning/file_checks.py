"""What is valid in a site file, but likely not what a plant wants."""

import ipaddress
from collections.abc import Iterator
from urllib.parse import urlsplit

from weirwatch.agent.commissioning.findings import Finding, failure, ok, warning
from weirwatch.agent.commissioning.instrument_checks import check_instruments
from weirwatch.agent.commissioning.model_checks import check_models
from weirwatch.agent.settings.site import Site
from weirwatch.drivers.opcua.options import parse_node
from weirwatch.drivers.phrases import counted, some_of


def check_file(site: Site, live: bool) -> Iterator[Finding]:
    counts = {"tag": len(site.tags), "detector": len(site.detectors), "source": len(site.sources)}
    yield ok("site file", ", ".join(counted(count, noun) for noun, count in counts.items()))
    tags = site.tags.items()
    if unbound := [name for name, tag in tags if not (tag.source and tag.node)]:
        advice = "`run` needs both. `weirwatch bind` finds them"
        yield (failure if live else warning)(some_of(unbound), f"no `source` or `node`. {advice}.")
    if numbered := [
        name for name, tag in tags if any(map(_by_index, [tag.node, *tag.write.nodes().values()]))
    ]:
        advice = "A download to the PLC can change it. Use nsu=, as `weirwatch browse` shows"
        yield warning(some_of(numbered), f"a namespace is given by its index. {advice}.")
    written = {name: tag for name, tag in tags if tag.write.value}
    if unmarked := [name for name, tag in written.items() if not tag.write.state]:
        advice = "The PLC cannot tell an estimate from a reading. Add `write.state`"
        yield warning(some_of(unmarked), f"a value is written without its state. {advice}.")
    if unbounded := [name for name, tag in written.items() if not tag.range]:
        advice = "Give the instrument's span as `range`"
        yield warning(
            some_of(unbounded), f"nothing bounds the estimates that are written. {advice}."
        )
    yield from check_instruments(site)
    yield from _check_links(site)
    yield from check_models(site)


def _by_index(node: str | None) -> bool:
    return bool(node and isinstance(namespace := parse_node(node).namespace, int) and namespace)


def _check_links(site: Site) -> Iterator[Finding]:
    written = {tag.write.source or tag.source for tag in site.tags.values() if tag.write.nodes()}
    for name, source in site.sources.items():
        if name in written and not source.heartbeat.write:
            yield warning(name, "it cannot tell when the agent has died. Add `heartbeat.write`.")
        if not source.heartbeat.read:
            advice = "Add `heartbeat.read`, a counter that its program moves"
            yield warning(name, f"in STOP it may pass for healthy. {advice}.")
        if not source.security.secured and not all(map(_is_local, source.urls)):
            exposed = "its password can be read" if source.security.password else "it can be forged"
            yield warning(name, f"the link is not secured, so {exposed}. Use `security: {{}}`.")
    if (server := site.outputs.opcua) and not (server.security.secured or _is_local(server.listen)):
        yield warning("outputs.opcua", "anyone on the network can read it. Give it `users`.")


def _is_local(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
