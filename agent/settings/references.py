"""Checks across the parts of a site file.

They work on the plain data, so that their findings are reported along with the schema's.
"""

from collections.abc import Iterator
from typing import Any

from weirwatch.agent.settings.document import Location, Problem
from weirwatch.agent.settings.suggest import choose_from
from weirwatch.detectors.options import parse_duration
from weirwatch.drivers.opcua.options import WRITTEN, NodeAddress, parse_node
from weirwatch.drivers.urls import server_address


def reference_problems(data: Any, live: bool) -> Iterator[Problem]:
    """`live` adds what only `run` needs."""
    site = _mapping(data)
    yield from _detector_problems(site)
    yield from _source_problems(site, live)
    yield from _control_problems(site)
    yield from _node_clashes(site)


def _mapping(data: Any) -> dict[str, Any]:
    return data if isinstance(data, dict) else {}


def _entries(site: dict[str, Any], section: str) -> list[tuple[str, dict[str, Any]]]:
    return [(name, _mapping(entry)) for name, entry in _mapping(site.get(section)).items()]


def _detector_problems(site: dict[str, Any]) -> Iterator[Problem]:
    known = _mapping(site.get("tags"))
    for name, detector in _entries(site, "detectors"):
        tags, seen = detector.get("tags"), set()
        for key, tag in enumerate(tags) if isinstance(tags, list) else _mapping(tags).items():
            where = ("detectors", name, "tags", key)
            if not isinstance(tag, str) or not known:
                continue
            if tag not in known:
                yield Problem(where, f'unknown tag "{tag}". {choose_from(tag, known)}')
            elif tag in seen:
                yield Problem(where, f'"{tag}" is listed twice. Remove one')
            seen.add(tag)
        try:
            uneven = parse_duration(detector.get("period")) % parse_duration(site.get("period"))
        except (ValueError, ZeroDivisionError):
            continue  # absent, or reported by the schema
        if uneven:
            message = f"must be a multiple of the site's period, {site['period']}"
            yield Problem(("detectors", name, "period"), message)


def _source_problems(site: dict[str, Any], live: bool) -> Iterator[Problem]:
    known = _mapping(site.get("sources"))
    for name in known:
        if name == "agent" or str(name).startswith("outputs."):
            yield Problem(("sources", name), "the agent's own alarms use this name. Choose another")
    for name, tag in _entries(site, "tags"):
        for where, block in (("tags", name), tag), (("tags", name, "write"), tag.get("write")):
            source = _mapping(block).get("source")
            if isinstance(source, str) and source not in known:
                message = f'unknown source "{source}". {choose_from(source, known)}'
                yield Problem((*where, "source"), message)
        if live and (lacking := [key for key in ("source", "node") if not tag.get(key)]):
            needed = "` and `".join(lacking)
            message = f"to run live it needs `{needed}`. `weirwatch bind` finds them on a server"
            yield Problem(("tags", name), message)


def _control_problems(site: dict[str, Any]) -> Iterator[Problem]:
    known = _mapping(site.get("tags"))
    for name, tag in _entries(site, "tags"):
        actuators = _mapping(tag.get("control")).get("actuators")
        for index, each in enumerate(actuators if isinstance(actuators, list) else ()):
            where = ("tags", name, "control", "actuators", index)
            if each == name:
                yield Problem(where, "a tag cannot be its own actuator")
            elif isinstance(each, str) and each not in known:
                advice = choose_from(each, (other for other in known if other != name))
                yield Problem(where, f'unknown tag "{each}". {advice}')


def _node_clashes(site: dict[str, Any]) -> Iterator[Problem]:
    """No node may be both read and written, or written twice."""
    servers = {name: _servers(source) or [name] for name, source in _entries(site, "sources")}
    used: dict[tuple[str, NodeAddress], tuple[Location, bool]] = {}
    for writes, where, source, node in sorted(_nodes(site), key=lambda use: use[0]):
        try:
            address = parse_node(str(node))
        except ValueError:
            continue
        keys = [(server, address) for server in servers.get(str(source), [str(source)])]
        if writes and (clash := next((used[key] for key in keys if key in used), None)):
            other, other_writes = clash
            verb = "written" if other_writes else "read"
            owner = ".".join(map(str, other))
            yield Problem(where, f"this node is also {verb} as {owner}. Write to one of its own")
        for key in keys:
            used.setdefault(key, (where, writes))


def _servers(source: dict[str, Any]) -> list[str]:
    urls = source.get("url")
    try:
        return [server_address(str(url)) for url in (urls if isinstance(urls, list) else [urls])]
    except ValueError:
        return []  # reported by the schema


def _nodes(site: dict[str, Any]) -> Iterator[tuple[bool, Location, Any, Any]]:
    """Whether it is written, where it is named, its source and its id."""
    for name, source in _entries(site, "sources"):
        for key, node in _mapping(source.get("heartbeat")).items():
            yield key == "write", ("sources", name, "heartbeat", key), name, node
    for name, tag in _entries(site, "tags"):
        own, write = tag.get("source"), _mapping(tag.get("write"))
        yield False, ("tags", name, "node"), own, tag.get("node")
        flag = _mapping(tag.get("maintenance")).get("node")
        yield False, ("tags", name, "maintenance", "node"), own, flag
        for key in WRITTEN:
            yield True, ("tags", name, "write", key), write.get("source") or own, write.get(key)
