"""Telling the user what was understood and what was skipped."""

import re
from collections.abc import Iterable, Iterator, Sequence

from weirwatch.detectors.vocabulary import HOUR, iso_time
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.columns import Source
from weirwatch.drivers.history.reading import Reading
from weirwatch.drivers.history.settle import MARK_NAMES
from weirwatch.drivers.history.status import is_blank

MISTIMED_SHARE = 0.02  # of the rows; more than that is no slip, but a spelling that is not known
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _some(items: Iterable[str], most: int = 6) -> str:
    found = list(dict.fromkeys(items))
    return ", ".join(found[:most]) + f" and {len(found) - most} more" * (len(found) > most)


def understood(sources: Sequence[Source], label: str, tags: int) -> list[str]:
    readings = [source.reading for source in sources]
    runs = [run for reading in readings for run in reading.runs]
    first, last = min(run.first_ns for run in runs), max(run.last_ns for run in runs)
    sheets = len({reading.layout.sheet.label for reading in readings})
    rows = counted(sum(run.count for run in runs), "row")
    lines = [
        f"Read {label}{f' ({sheets} tables)' * (sheets > 1)}: {rows} and {counted(tags, 'tag')}, "
        f"from {iso_time(first)} to {iso_time(last)}."
    ]
    lines += [f"  {line}" for line in dict.fromkeys(map(_form, readings))][:5]
    times = {_times(reading, example=False): _times(reading) for reading in reversed(readings)}
    lines += [f"  {line}" for line in times.values()][:5]
    if skipped := _some((part for source in sources for part in _skipped(source)), 10):
        lines.append(f"  Skipped: {skipped}")
    return lines


def _form(reading: Reading) -> str:
    layout, cells = reading.layout, reading.layout.header.cells
    parts = [layout.sheet.form]
    marks = {mark for each in reading.numbers for mark, seen in each.decimals.items() if seen.count}
    parts += [f"decimal {MARK_NAMES[mark]}s" for mark in sorted(marks)]
    parts += [f"thousands {MARK_NAMES[mark]}s" for mark in sorted({*layout.thousands.values()})]
    keys = " and ".join(f'"{cells[column]}"' for column in layout.keys)
    if layout.is_long:
        parts.append(f'tags in {keys}, readings in "{cells[layout.series[0].column]}"')
    else:
        parts.append(f"a tag for each column{f' and each {keys}' * bool(keys)}")
    if layout.statuses:
        parts.append("quality in " + _some((f'"{cells[i]}"' for i in layout.statuses), 2))
    return "Format: " + "; ".join(parts)


def _times(reading: Reading, example: bool = True) -> str:
    layout, timeline = reading.layout, reading.timeline
    parts = [f'as in "{timeline.example.text}"'] * example
    parts += [ORDER_NAMES[layout.order]] * bool(timeline.open_dates)
    parts.append(f"in {layout.clock.zone}" if timeline.local else "with their own offset from UTC")
    return "Times: " + ", ".join(parts)


def _skipped(source: Source) -> Iterator[str]:
    reading, layout = source.reading, source.reading.layout
    if layout.header.titles:
        yield f"{counted(len(layout.header.titles), 'line')} above the header"
    if below := layout.header.first_line - layout.header.line - 1:
        yield f"{counted(below, 'line')} under the header"
    if reading.footer.count:
        yield f'{counted(reading.footer.count, "line")} at the end ("{reading.footer.text}")'
    yield from (f'"{heading}" ({why})' for heading, why in layout.skipped.items())
    yield from (f'"{name}" (no tag of the site)' for name in layout.unwanted)
    for series, tag in zip(layout.series, source.tags[0] if source.tags else (), strict=False):
        if not tag:
            yield f'"{series.name}" (text)'


def check_times(reading: Reading) -> None:
    label, wrong = reading.layout.sheet.label, reading.mistimed
    if wrong.count > max(2, MISTIMED_SHARE * reading.rows) or (wrong.count and not reading.runs):
        raise InputError(
            f'{label}:{wrong.line}: "{wrong.text}" is not a time like 2026-03-01 14:30:00'
            + f", nor are {wrong.count - 1:,} more" * (wrong.count > 1)
            + ". If it names its zone, give that with --timezone" * wrong.text[-3:].isupper()
        )


def doubts(source: Source) -> Iterator[str]:
    """Warnings about rows and cells."""
    reading, layout, timeline = source.reading, source.reading.layout, source.reading.timeline
    label = layout.sheet.label
    if (seen := reading.strays if reading.strays.count else reading.mistimed).count:
        rows = counted(seen.count, "such row")
        yield f'{label}:{seen.line}: no time or no tag in the row of "{seen.text}"; skipped {rows}'
    if timeline.unplaced:
        yield (
            f"{label}: skipped {counted(timeline.unplaced, 'row')} in the hour that the clocks "
            "repeat, because their order does not show which pass each belongs to"
        )
    if 0 < timeline.single_pass < max(run.last_ns for run in reading.runs) - HOUR:
        yield (
            f"{label}: the hour that clocks in {layout.clock.zone} repeat after "
            f"{iso_time(timeline.single_pass)} is there once. If the logger ignores daylight "
            "saving, give --timezone with a fixed zone, such as Etc/GMT-1 for UTC+1"
        )
    if (change := timeline.changes).count and layout.clock.zone.tzname(None) == "UTC":
        yield (
            f"{label}:{change.line}: the clock seems to change for daylight saving at "
            f"{change.text}, but times are read as UTC. Give --timezone, such as Europe/Berlin"
        )
    for title in [*layout.header.titles, layout.header.cells[layout.clock.columns[0]]]:
        names_zone = re.search(r"(?i)time ?zone|zeitzone|fuseau|zona horaria", title)
        if layout.clock.zone.tzname(None) == "UTC" and not names_zone:
            names_zone = re.search(
                r"\b(?:[ECMP][SD]T|CES?T|MES?Z|BST|(?:Europe|America|Asia|Africa|Australia)/\w+)\b",
                title,
            )
        if names_zone and timeline.local and str(layout.clock.zone) not in title:
            read = f"times are read as {layout.clock.zone}. If that is wrong, give --timezone"
            yield f'{label}: it says "{title[:60]}", and {read}'
    for place, (series, numbers) in enumerate(zip(layout.series, reading.numbers, strict=True)):
        expected = layout.is_long and len(layout.series) > 1 and is_blank(numbers.unread.text)
        if (unread := numbers.unread).count and source.tags[0][place] and not expected:
            cells = "cell counts" if unread.count == 1 else "cells count"
            yield (
                f'{label}:{unread.line}: "{unread.text}" in {series.name} is not a reading; '
                f"{unread.count:,} such {cells} as missing"
            )
