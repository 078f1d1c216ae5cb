"""Opening the history that OPC UA servers keep, for `init` and `train`."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import click
import numpy as np

from weirwatch.agent.cli.inputs import zone_called
from weirwatch.agent.cli.servers import Approach, Server, all_variables, browsed, reached
from weirwatch.agent.cli.terminal import progress_bar, warn
from weirwatch.agent.commissioning.binding import bind_tags
from weirwatch.agent.runtime.opcua_links import inputs_of, pki_of
from weirwatch.agent.settings.site import Site
from weirwatch.agent.settings.tag import TagOptions
from weirwatch.agent.training.history import MOST_PERIODS
from weirwatch.detectors.options import parse_duration
from weirwatch.detectors.vocabulary import DAY, Quality
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.recording import BAD, Recording, Series
from weirwatch.drivers.history.times import parse_time
from weirwatch.drivers.opcua.connector import Connector
from weirwatch.drivers.opcua.history import Samples, read_history
from weirwatch.drivers.opcua.inputs import Input
from weirwatch.drivers.phrases import counted, some_of
from weirwatch.drivers.vocabulary import iso_time

USUAL_SPAN = 14 * DAY


@dataclass(frozen=True, slots=True)
class Asked:
    """The flags that say which history is wanted, as they were typed."""

    since: str | None = None
    until: str | None = None
    timezone: str | None = None
    stored: str | None = None

    def span(self, zone: ZoneInfo, usual_ns: int = USUAL_SPAN) -> range:
        flag = "--until"
        try:
            end = parse_time(self.until, zone) if self.until else time.time_ns() // 1000 * 1000
            flag, start = "--since", end - usual_ns
            if self.since and self.since.replace(".", "").strip("0123456789 ").isalpha():
                start = max(0, end - parse_duration(self.since))
            elif self.since:
                start = parse_time(self.since, zone)
        except ValueError as error:
            raise InputError(f"{flag}: {error}") from None
        if start >= end:
            raise InputError(f"--since: {iso_time(start)} is not before {iso_time(end)}")
        return range(start, end)

    @property
    def on_change(self) -> bool | None:
        return None if self.stored is None else self.stored == "on-change"


def fetch(
    connector: Connector, inputs: Mapping[str, Input], span: range, step_ns: int
) -> dict[str, Samples]:
    """Of the tags that have any."""

    async def read() -> list[Samples]:
        async with connector.session() as session:
            wanted = list(inputs.values())
            return await read_history(session, wanted, span.start, span.stop, step_ns, advance)

    def advance(share: float) -> None:
        progress(int(share * 10**12))

    with progress_bar("fetching", 10**12) as progress:
        found = dict(zip(inputs, asyncio.run(read()), strict=True))
    for why in dict.fromkeys(each.refusal for each in found.values() if each.refusal):
        refused = [tag for tag, each in found.items() if each.refusal == why]
        warn([f"the server gives no history of {some_of(refused)}: {why}"])
    return {tag: each for tag, each in found.items() if each.times_ns.size}


def recording_of(label: str, found: Mapping[str, Samples], span: range, asked: Asked) -> Recording:
    """A value from before the span counts from its first sample. Prints what was read."""
    within = (each.times_ns[each.times_ns >= span.start][:1] for each in found.values())
    first = min((int(times[0]) for times in within if times.size), default=span.start)
    series = {}
    for tag, each in found.items():
        kept = slice(max(0, each.times_ns.searchsorted(first, "right") - 1), None)
        values = np.where(each.quality == Quality.GOOD, each.values, BAD)
        series[tag] = Series(np.maximum(each.times_ns[kept], first), values[kept])
    recording = Recording(label, series, asked.on_change)
    if series:
        count = sum(each.times_ns.size for each in series.values())
        last = max(int(each.times_ns[-1]) for each in series.values())
        what = f"{counted(count, 'sample')} of {counted(len(series), 'tag')}"
        head = f"Read {label}: {what}, from {iso_time(first)} to {iso_time(last)}."
        click.echo("\n".join([head, *recording.notes]) + "\n")
    return recording


def open_servers(urls: Sequence[str], asked: Asked, approach: Approach, site: Site) -> Recording:
    """The history of at least one of the site's tags."""
    zone = zone_called(asked.timezone or site.timezone)
    span = asked.span(zone, min(USUAL_SPAN, MOST_PERIODS * site.period))
    found: dict[str, Samples] = {}
    for url in urls:
        with reached(url, site, pki_of(site), approach) as server:
            if server.entry is None:
                names, inputs = list(site.tags), inputs_of(site)[server.source]
                wanted = {names[each.channel]: each for each in inputs if not each.is_flag}
            else:
                wanted = _matched_by_name(server, site, approach)
            found |= fetch(server.connector, wanted, span, site.period)
    label = some_of(urls)
    if not found:
        when = f"from {iso_time(span.start)} to {iso_time(span.stop)}"
        advice = "Give an earlier --since, or train from an export or the journal"
        raise InputError(f"{label}: it has no history of the site's tags {when}. {advice}")
    if absent := [tag for tag in site.tags if tag not in found]:
        warn([f"{label}: no history of {some_of(absent)}, which will count as missing"])
    return recording_of(label, found, span, asked).held_every(site.period)


def _matched_by_name(server: Server, site: Site, approach: Approach) -> dict[str, Input]:
    """A historian has ids of its own, and is taken to keep scaled values, as an export does."""
    found = browsed(server, approach)
    kept = [each for each in all_variables(found, approach) if each.facts.has_history]
    unbound = site.model_copy(update={"tags": dict.fromkeys(site.tags, TagOptions())})
    bound = bind_tags(unbound, found.source, kept)
    warn(f"{tag} is not found: {why}" for tag, why in bound.unbound.items() if kept)
    return {tag: Input(0, each["node"], each.get("index")) for tag, each in bound.tags.items()}
