"""Trying everything that the agent will use."""

import asyncio
from collections.abc import Callable, Iterable, Iterator

from weirwatch.agent.commissioning import host_checks
from weirwatch.agent.commissioning.findings import Finding, failure, ok, some_of, warning
from weirwatch.agent.commissioning.norms import norms_of
from weirwatch.agent.commissioning.source_checks import check_server
from weirwatch.agent.engine.assembly import misfit
from weirwatch.agent.engine.parts import detector_part
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.models import Models, load_models
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.mqtt.check import check_broker


async def check_live(
    site: Site, test_writes: bool, tell: Callable[[Iterable[Finding]], None]
) -> None:
    """All servers are tried at once, so that several dead ones cost only one timeout."""
    try:
        models = load_models(site.state_dir)
        tell(_check_models(site, models))
    except InputError as error:
        models = Models({}, "")
        tell([failure("models", f"{error}.")])
    running = host_checks.agent_is_running(site.state_dir)
    if running and test_writes:
        tell([failure("--test-writes", "they would disturb the agent that is running. Stop it.")])
    tell(host_checks.check_disk(site))
    tell(host_checks.check_secrets(site))
    tell(host_checks.check_listeners(site, running))
    tell(host_checks.check_own_server(site))
    norms = norms_of(models)
    trials = [
        asyncio.create_task(check_server(site, name, url, norms, test_writes and not running))
        for name, source in site.sources.items()
        for url in source.urls
    ]
    for trial in trials:
        tell(await trial)
    if broker := site.outputs.mqtt:
        problems = [failure("outputs.mqtt", text) for text in await check_broker(broker, site.site)]
        tell(problems or [ok("outputs.mqtt", f"{broker.url} takes the agent's messages")])


def _check_models(site: Site, models: Models) -> Iterator[Finding]:
    troubles = {}
    for name, options in site.detectors.items():
        if (part := models.parts.get(detector_part(name))) is None:
            troubles[name] = "it is not trained, and has to learn from live data"
        elif why := misfit(site, options, part):
            troubles[name] = why
        elif new := sorted(set(options.tag_names()) - set(part.tags)):
            troubles[name] = f"it was trained without {some_of(new)}"
    yield from (warning(name, f"{why}. Run `weirwatch train`.") for name, why in troubles.items())
    if site.detectors and not troubles:
        yield ok("models", f"version {models.version} fits every detector")
