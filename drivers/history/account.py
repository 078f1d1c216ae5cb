"""Telling the user what was understood and what was skipped."""

import re
from collections.abc import Iterable, Iterator, Sequence

from weirwatch.detectors.vocabulary import HOUR
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.columns import NamedTable
from weirwatch.drivers.history.layout import Layout
from weirwatch.drivers.history.reading import ParsedTable
from weirwatch.drivers.history.settle import MARK_NAMES
from weirwatch.drivers.history.status import is_blank
from weirwatch.drivers.phrases import counted
from weirwatch.drivers.vocabulary import iso_time

MISTIMED_SHARE = 0.02  # of the rows; more than that is no slip, but a spelling that is not known
MOST_FORMS = 5
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def _some(items: Iterable[str], most: int = 6) -> str:
    found = list(dict.fromkeys(items))
    return ", ".join(found[:most]) + f" and {len(found) - most} more" * (len(found) > most)


def understood(sources: Sequence[NamedTable], label: str, tags: int) -> list[str]:
    readings = [source.reading for source in sources]
    runs = [run for reading in readings for run in reading.runs]
    first, last = min(run.first_ns for run in runs), max(run.last_ns for run in runs)
    sheets = len({reading.layout.sheet.label for reading in readings})
    rows = counted(sum(run.count for run in runs), "row")
    lines = [
        f"Read {label}{f' ({sheets} tables)' * (sheets > 1)}: {rows} and {counted(tags, 'tag')}, "
        f"from {iso_time(first)} to {iso_time(last)}."
    ]
    forms: dict[tuple[str, str], dict[str, None]] = {}
    for reading in readings:
        kind = reading.layout.sheet.form, _shape(reading.layout)
        forms.setdefault(kind, {}).update(dict.fromkeys(_marks(reading)))
    for (form, shape), marks in list(forms.items())[:MOST_FORMS]:
        lines.append(f"  Format: {'; '.join([form, *marks, shape])}")
    times = {_times(reading, example=False): _times(reading) for reading in reversed(readings)}
    lines += [f"  {line}" for line in times.values()][:MOST_FORMS]
    if around := _some(part for reading in readings for part in _lines_skipped(reading)):
        lines.append(f"  Skipped: {around}")
    columns: dict[str, list[str]] = {}
    for source in sources:
        for heading, why in _columns_skipped(source):
            columns.setdefault(why, []).append(f'"{heading}"')
    return lines + [f"  Skipped as {why}: {_some(found, 4)}" for why, found in columns.items()]


def _marks(reading: ParsedTable) -> list[str]:
    marks = {mark for each in reading.numbers for mark, seen in each.decimals.items() if seen.count}
    return [f"decimal {MARK_NAMES[mark]}s" for mark in sorted(marks)] + [
        f"thousands {MARK_NAMES[mark]}s" for mark in sorted({*reading.layout.thousands.values()})
    ]


def _shape(layout: Layout) -> str:
    def headings(columns: Iterable[int]) -> str:
        return _some((f'"{layout.header.cells[column]}"' for column in columns), 2)

    if layout.is_long:
        values = headings(series.column for series in layout.series)
        shape = f"tags in {headings(layout.keys)}, readings in {values}"
    else:
        shape = "a tag for each column" + f" and each {headings(layout.keys)}" * bool(layout.keys)
    return shape + f"; quality in {headings(layout.statuses)}" * bool(layout.statuses)


def _times(reading: ParsedTable, example: bool = True) -> str:
    layout, timeline = reading.layout, reading.timeline
    parts = [f'as in "{timeline.example.text}"'] * example
    parts += [ORDER_NAMES[layout.order]] * bool(timeline.open_dates)
    parts.append(f"in {layout.clock.zone}" if timeline.local else "with their own offset from UTC")
    return "Times: " + ", ".join(parts)


def _lines_skipped(reading: ParsedTable) -> Iterator[str]:
    layout = reading.layout
    if layout.header.titles:
        yield f"{counted(len(layout.header.titles), 'line')} above the header"
    if below := layout.header.first_line - layout.header.line - 1:
        yield f"{counted(below, 'line')} under the header"
    if reading.footer.count:
        yield f'{counted(reading.footer.count, "line")} at the end ("{reading.footer.text}")'


def _columns_skipped(source: NamedTable) -> Iterator[tuple[str, str]]:
    layout = source.reading.layout
    yield from layout.skipped.items()
    yield from ((name, "no tag of the site") for name in layout.unwanted)
    for series, tag in zip(layout.series, source.tags[0], strict=True):
        if not tag:
            yield series.name, "text"


def check_times(reading: ParsedTable) -> None:
    label, wrong = reading.layout.sheet.label, reading.mistimed
    if wrong.count > max(2, MISTIMED_SHARE * reading.rows) or (wrong.count and not reading.runs):
        raise InputError(
            f'{label}:{wrong.line}: "{wrong.text}" is not a time like 2026-03-01 14:30:00'
            + f", nor are {wrong.count - 1:,} more" * (wrong.count > 1)
            + ". If it names its zone, give that with --timezone" * wrong.text[-3:].isupper()
        )


def doubts(source: NamedTable) -> Iterator[str]:
    """Warnings about rows and their times."""
    reading, layout, timeline = source.reading, source.reading.layout, source.reading.timeline
    label = layout.sheet.label
    if (seen := reading.strays if reading.strays.count else reading.mistimed).count:
        rows = counted(seen.count, "such row")
        why = "has no time or no tag, or is cut short"
        yield f'{label}:{seen.line}: the row of "{seen.text}" {why}; skipped {rows}'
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


def unread_cells(source: NamedTable) -> Iterator[str]:
    reading, layout = source.reading, source.reading.layout
    label = layout.sheet.label
    for place, (series, numbers) in enumerate(zip(layout.series, reading.numbers, strict=True)):
        expected = layout.is_long and len(layout.series) > 1 and is_blank(numbers.unread.text)
        if (unread := numbers.unread).count and source.tags[0][place] and not expected:
            cells = "cell counts" if unread.count == 1 else "cells count"
            yield (
                f'{label}:{unread.line}: "{unread.text}" in {series.name} is not a reading; '
                f"{unread.count:,} such {cells} as missing"
            )
