"""Finding the header among titles, group names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history import words
from weirwatch.drivers.history.numbers import is_number
from weirwatch.drivers.history.sheets import MOST_TAGS, NoTable, Sheet
from weirwatch.drivers.history.times import is_written_time
from weirwatch.drivers.history.words import called, is_unit, names_time, split_unit, tidy

Row = Sequence[str]
STEADY_ROWS = 5  # so many times in a row are readings, and not the dates in a title
HEADER_ROWS = 30  # how far above the readings the header may be
NO_ROWS = "there are no rows under the header"
COMPACT = re.compile(r"(?i)(?<![a-z])(mmdd(yy)+|ddmm(yy)+|ttmm(jj)+|yymmdd)(?![a-z])")


@dataclass(slots=True, eq=False)
class Column:
    index: int
    heading: str
    name: str  # of its readings
    unit: str
    beside: list[str]  # its cells in the other rows of the header
    sample: Sequence[str]  # its cells in the first rows of readings
    role: str = ""  # as the user gives it
    skipped: str = ""  # why
    judges: list["Column"] = field(default_factory=list)  # the columns of its quality

    def called(self, names: frozenset[str]) -> bool:
        return called(self.heading, names)


@dataclass(frozen=True, slots=True)
class Header:
    line: int
    first_line: int  # of the readings
    columns: list[Column]
    time_column: Column
    titles: list[str]
    subtitles: list[str]  # between it and the readings


def time_rows(rows: Sequence[Row]) -> tuple[int, list[int]]:
    """The column that seems to hold times, and the rows that have one there and another cell."""
    wide = {index: row for index, row in enumerate(rows) if len(row) > 1}
    some = list(wide.values())[:: max(1, len(wide) // 20)]
    some = [row for row in some if _has_number(row) and any(map(is_written_time, row))] or some
    times = [(i, cell) for row in some for i, cell in enumerate(row) if is_written_time(cell)]
    counts, different = Counter(i for i, _ in times), Counter(i for i, _ in set(times))
    column = max(counts, key=lambda i: (counts[i], different[i] > 1, -i), default=0)
    found = [index for index, row in wide.items() if is_written_time(_cell(row, column))]
    if 2 * len(found) < len(wide):
        named = {i for row in rows[:200] for i, cell in enumerate(row) if heads_times(cell)}
        for other in [*sorted(named)[:10], 0]:
            cells = ((index, _cell(row, other)) for index, row in wide.items())
            counted = [i for i, x in cells if re.match(r"\d{4}|\d[.,]\d+[eE]", x) and is_number(x)]
            if len(counted) > max(len(found), len(wide) // 10):
                return other, counted
    return column, found


def heads_times(cell: str) -> bool:
    is_name = len(cell) < 60 and not cell[:1].isdigit()
    return is_name and bool(names_time(cell) or COMPACT.search(cell) or called(cell, words.YEAR))


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _has_number(row: Row) -> bool:
    """As readings have, and the dates in a title have not."""
    return any(map(is_number, reversed(row)))  # times, which come first, are slow to rule out


def find_header(sheet: Sheet) -> Header:
    label, head = sheet.label, sheet.head()
    lines = [line for line, row in enumerate(head, 1) if any(row)]
    if not (rows := [head[line - 1] for line in lines]):
        raise NoTable(f"{label}: the file is empty")
    if max(map(len, rows)) > MOST_TAGS + 1:
        raise InputError(f"{label}: a file may have {MOST_TAGS:,} tags at most")
    column, timed = time_rows(rows)
    if not timed:
        middle = min(len(rows) // 2 + 1, len(rows) - 1)
        if len(rows) == 1:
            raise NoTable(f"{label}: {NO_ROWS}")
        if len(rows[middle]) == 1:
            raise NoTable(f"{label}: expected columns of times and readings, as in CSV or xlsx")
        raise no_times(f"{label}:{lines[middle]}", rows[middle][0])
    start = _steady_start([i for i in timed if _has_number(rows[i])] or timed)
    data = [rows[i] for i in timed if i >= start]
    used = sorted({i for row in data[:50] for i, cell in enumerate(row) if cell} - {column})
    above = sorted(set(range(start)) - set(timed))[-HEADER_ROWS:]
    for i in above:
        rows[i] = _over_values(rows[i], data[0])
    # Two columns are also what the lines of a title have, so there the nearest row wins a tie.
    merits = {i: _merit(rows[i], column, used) for i in (above if used[1:] else above[::-1])}
    at = max(merits, key=merits.__getitem__, default=None)
    if not any(merit[3] for merit in merits.values()) and (listed := _listed(rows[:start], used)):
        rows[at := start - 1] = listed
    elif at is None or not any(merits[at][:2]) or len(rows[at]) < 2:
        if sum(map(is_written_time, data[0])) > 3:
            why = "the times run across the columns. Transpose the table"
        else:
            why = "the header is missing. Add a first line that names the tags"
        raise NoTable(f"{label}:{lines[start]}: {why}")
    at = rows.index(rows[at])  # it comes again where files were joined
    first = min(i for i in timed if i > at)
    # A line that does not reach the readings' columns is a title.
    near = [i for i in above if i < first and i != at and 2 * len(rows[i]) > len(used) + 1]
    near.sort(key=lambda i: (not _labels_tags(rows[i][0]), i > at, abs(i - at)))
    wide = sorted((i for i in near if i >= at - 1 or used[1:]), key=lambda i: (i < at, abs(i - at)))
    units = next((rows[i] for i in wide if _holds_units(rows[i], column)), [])
    beside = [rows[i] for i in near if rows[i] is not units]
    cells = [re.sub(r"^(#|//) *(?=\w)", "", tidy(rows[at][0])), *rows[at][1:]]
    columns, samples = [], list(zip_longest(*data, cells, fillvalue=""))
    for i in range(max(len(cells), column + 1)):
        heading, others = tidy(_cell(cells, i)), [tidy(_cell(row, i)) for row in beside]
        name, unit = split_unit(heading)
        name = name or next(filter(None, others), "")
        unit = (
            unit or re.sub("^-$", "", words.bare(tidy(_cell(units, i)))) or words.unit_after(name)
        )
        columns.append(Column(i, heading, name, unit, others, samples[i][:-1]))
    texts = [": ".join(filter(None, row)) for row in rows[:first]]
    return Header(lines[at], lines[first], columns, columns[column], texts[:at], texts[at + 1 :])


def no_times(where: str, cell: str) -> NoTable:
    why = "is not a time like 2026-03-01 14:30:00, and no other column holds dates"
    return NoTable(f'{where}: "{cell[:40]}" {why}')


def _over_values(row: list[str], readings: Row) -> list[str]:
    """The row, with tags' names moved from over their own times to over their values."""
    timed = [i for i, cell in enumerate(readings) if is_written_time(cell)]
    cells = row + [""] * (len(readings) + 1 - len(row))
    named = [i for i, cell in enumerate(cells) if cell]
    if len(row) < 2 or named != timed or any(i + 1 in timed or names_time(row[i]) for i in named):
        return row
    return ["", *cells[:-1]] if len(timed) > 1 or len(readings) == 2 else row


def _listed(preamble: Sequence[Row], used: list[int]) -> list[str]:
    """A header from lines such as "Identification = LEVEL", which come once for each channel."""
    entries: dict[str, list[str]] = {}
    for row in preamble:
        if found := re.fullmatch(r"\W*([^=:]+?)[\s\d]*[=:]\s*(.+)", " ".join(row).strip()):
            entries.setdefault(words.plain(found[1]), []).append(found[2])
    naming = words.TAG | words.SOURCE | {"identification", "column", "channelname", "label"}
    listed = (list(dict.fromkeys(each)) for key, each in entries.items() if key in naming)
    if not used or not (names := next((x for x in listed if len(x) == len(used)), None)):
        return []
    units = next((x for key, x in entries.items() if key in words.UNIT and len(x) == len(used)), [])
    names = [f"{name} [{unit}]" for name, unit in zip(names, units, strict=False)] or names
    return [names[used.index(i)] if i in used else "" for i in range(used[-1] + 1)]


def _steady_start(places: list[int]) -> int:
    """Where the first long run of neighbouring places starts, or else the longest."""
    runs = Counter(place - index for index, place in enumerate(places))
    needed = min(STEADY_ROWS, max(runs.values()))
    return next(place for index, place in enumerate(places) if runs[place - index] >= needed)


def _merit(row: Row, column: int, used: list[int]) -> tuple[int, ...]:
    """How much a row looks like the header."""
    timed = heads_times(_cell(row, column))
    cells = [row[i] for i in used if _cell(row, i) and not is_written_time(row[i])]
    names = [cell for cell in cells if timed or not (is_number(cell) and not cell.isalpha())]
    sure_units = sum(is_unit(name) and not re.fullmatch("(?i)[a-z]{1,2}", name) for name in names)
    units = 2 * sure_units >= len(names) > 0 or called(row[0], words.UNIT)
    covers = len(names) >= 0.6 * len(used) and len(row) > 1
    tagged = len(used) > 1 and _labels_tags(row[0])
    return covers and not units, timed, tagged, covers, len(set(names))


def _labels_tags(cell: str) -> bool:
    return called(cell, words.TAG) or words.plain(cell) == "name"


def _holds_units(row: Row, column: int) -> bool:
    cells = [x for i, x in enumerate(row) if x and i != column and not is_written_time(x)]
    known = sum(is_unit(cell) or cell != words.bare(cell) or "/" in cell for cell in cells)
    return called(row[0], words.UNIT) or 2 * known >= len(cells) > 0
