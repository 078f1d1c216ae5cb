"""Finding the columns that tell a row's time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import compress

import numpy as np

from weirwatch.detectors.vocabulary import DAY, HOUR, MINUTE, Mask, Times
from weirwatch.drivers.history import words
from weirwatch.drivers.history.header import Header
from weirwatch.drivers.history.numbers import is_number
from weirwatch.drivers.history.times import (
    NONE,
    ORDERS,
    SERIAL_EPOCH,
    Stamps,
    counted_times,
    is_written_time,
    numbers_of,
    written_times,
)
from weirwatch.drivers.history.zones import abbreviations, zone_named

Columns = Sequence[Sequence[str]]

_TIME_OF_DAY = re.compile(r"(?:\S+[ T])?\d\d?:\d\d.{0,24}|\d\d?[.h]\d\d(?:\.\d\d)?")
_MIDNIGHT = re.compile(r"[ T]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)$")
_PLACEHOLDER_DATE = re.compile(r"^\S*(?:1899|1900|1970)\S*?[ T]")


@dataclass(frozen=True, slots=True)
class TimeColumns:
    """`columns` hold a time, or a date and what follows it, or else a year, a month and so on."""

    columns: tuple[int, ...]
    kind: str  # written, counted or calendar
    zone: tzinfo
    digits: int = 0  # of a time of day that is written as 14, 1430 or 143000
    orders: tuple[str, ...] = ORDERS  # those that its heading or another time column leaves open

    def texts(self, columns: Columns, date: str = "") -> Sequence[str]:
        """`date` is the last one before these rows: reports often give it once a day."""
        cells = [columns[column] for column in self.columns]
        if self.kind == "calendar":
            zeros = [["0"] * len(cells[0])] * (6 - len(cells))
            rows = zip(*(map(str.strip, each) for each in (*cells, *zeros)), strict=True)
            return ["{}-{}-{} {}:{}:{}".format(*row) for row in rows]
        if len(cells) == 1:
            return cells[0]
        texts = []
        for own, clock, *rest in zip(*cells, strict=True):
            date = own.strip() or date
            parts = _date_text(date), _clock_text(clock.strip(), self.digits), *rest
            texts.append(" ".join(parts) if clock.strip() else own and f"{own} (no time of day)")
        return texts

    def stamps(self, texts: Sequence[str]) -> Stamps:
        counted = self.kind == "counted" and len(self.columns) == 1
        return (counted_times if counted else written_times)(texts, self.zone)


def _date_text(cell: str) -> str:
    if len(cell) == 5 and cell.isdecimal():
        return str(np.datetime64(int(cell) - SERIAL_EPOCH, "D"))
    return _MIDNIGHT.sub("", cell)


def _clock_text(cell: str, digits: int) -> str:
    """Also from a day's fraction, as in 0.5, and from digits alone, as in 1430."""
    if re.fullmatch(r"0[.,]\d+(?:e0)?|\d[.,]\d+[eE]-0?\d", cell):
        seconds = round(float(cell.replace(",", ".")) * 86_400)
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if cell.isdecimal():
        return cell.zfill(digits) if len(cell) <= digits else "?"
    return _PLACEHOLDER_DATE.sub("", cell)


def find_clocks(header: Header, zone: tzinfo, chosen: Sequence[int]) -> list[TimeColumns]:
    """Every clock, from left to right. `chosen` are columns that the user calls times."""
    cells, sample = header.cells, header.sample
    if words.called(cells[header.time_column], words.CALENDAR[0]):
        fields: list[int] = []
        for names in words.CALENDAR:
            if not (found := [i for i, cell in enumerate(cells) if words.called(cell, names)]):
                break
            fields.append(found[0])
        if len(fields) >= 3:
            return [TimeColumns(tuple(fields), "calendar", zone)]
    written = [i for i, column in enumerate(sample) if _mostly(column, is_written_time)]
    clocks, taken = [], set[int]()
    for first in sorted({header.time_column, *written, *chosen[:1]}):
        if first in taken:
            continue
        kind = "written" if any(map(is_written_time, sample[first])) else "counted"
        clock = _with_time_of_day(header, TimeColumns((first,), kind, zone), taken, chosen)
        clock = _with_suffix(sample, clock)
        taken.update(clock.columns)
        heading = " ".join(f"{cells[i]} {header.units[i]}" for i in clock.columns)
        clocks.append(replace(clock, zone=zone_named(heading) or zone, orders=_stated(heading)))
    return clocks


def _stated(heading: str) -> tuple[str, ...]:
    """The order of a date's numbers, if the heading gives a pattern.

    >>> _stated("Datum (TT.MM.JJJJ)"), _stated("Date m/d/y")
    (('dmy',), ('mdy',))
    """
    patterns = (r"(?:d+|tt|jj|gg)\Wm+\W[yja]", r"m+\Wd+\Wy", r"y+\Wm+\Wd")
    found = (re.search(rf"(?i)\b{pattern}", heading) for pattern in patterns)
    return tuple(compress(ORDERS, found)) or ORDERS


def _mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    some = [cell for cell in cells[:: max(1, len(cells) // 12)] if cell]
    return 2 * sum(bool(test(cell)) for cell in some) > len(some)


def _with_time_of_day(
    header: Header, clock: TimeColumns, taken: set[int], chosen: Sequence[int]
) -> TimeColumns:
    first, sample = clock.columns[0], header.sample
    if (clock.stamps(sample[first]).clock % DAY).any():
        return clock
    for other in [*chosen[1:2], first + 1, first - 1, *range(min(len(sample), 20))]:
        if other in taken or other == first or not 0 <= other < len(sample):
            continue
        cells = sample[other]
        named = other in chosen or words.called(header.cells[other], words.TIME_OF_DAY)
        longest = max((len(cell) for cell in cells if cell.isdecimal()), default=0)
        joined = replace(clock, columns=(first, other), digits=longest + longest % 2)
        if _mostly(cells, lambda cell: ":" in cell and _TIME_OF_DAY.fullmatch(cell)):
            if _mostly(joined.texts(sample), is_written_time):
                return joined
        elif named and joined.stamps(joined.texts(sample)).date.any(axis=1).all():
            return joined
    return clock


def _with_suffix(sample: Columns, clock: TimeColumns) -> TimeColumns:
    """With the next column, if that holds AM and PM, or the zone."""
    following, known = max(clock.columns) + 1, {"AM", "PM", *abbreviations(clock.zone)}

    def is_suffix(cell: str) -> bool:
        return cell.upper() in known or bool(re.fullmatch(r"[-+]\d\d:\d\d", cell))

    if following < len(sample) and _mostly(sample[following], is_suffix):
        joined = replace(clock, columns=(*clock.columns, following))
        if _mostly(joined.texts(sample), is_written_time):
            return joined
    return clock


def best_clock(
    header: Header, clocks: Sequence[TimeColumns], chosen: bool
) -> tuple[TimeColumns, set[int]]:
    """The clock to go by, and the columns of numbers that tell the same times.

    One that knows its offset is best. The others may show which number of a date is the day.
    """
    sample = header.sample
    stamps = [clock.stamps(clock.texts(sample)) for clock in clocks]

    shown = [[each.local(order) for order in ORDERS] for each in stamps]
    counts = [np.unique(np.max(local, axis=0)).size for local in shown]
    # Other dates in a row, such as that of an analysis or of the export, tell another time.
    first = next(index for index, count in enumerate(counts) if 5 * count >= max(counts))
    alike = [
        index
        for index, local in enumerate(shown)
        if any(_same_day(one, other) for one in local for other in shown[first])
    ]

    def merit(index: int) -> tuple[int, bool]:
        aware = (stamps[index].offset != NONE).any() or clocks[index].zone == UTC
        return round(np.log(counts[index])), bool(aware)

    best = 0 if chosen else max(alike, key=merit, default=first)
    clock, readings = clocks[best], dict(zip(ORDERS, shown[best], strict=True))
    witnesses = [each.local("ymd") for each in stamps if not each.open_order.any()]
    repeats, used = set(), {column for each in clocks for column in each.columns}
    for column, cells in enumerate(sample):
        if column in used or not is_number(cells[0]) or not numbers_of(cells[:1])[0] > 30_000:
            continue
        counted = counted_times(cells, UTC)
        for times in (counted.local("ymd"), _scaled_days(cells)):
            if any(_agree(times, local) for local in readings.values()):
                repeats.add(column)
                witnesses.append(times)
                unix = (counted.offset != NONE).all() and _agree(times, counted.local("ymd"))
                if unix and not chosen and not merit(best)[1]:
                    clock = TimeColumns((column,), "counted", clock.zone)
                break
    orders = [o for o, local in readings.items() if any(_agree(local, w) for w in witnesses)]
    return replace(clock, orders=tuple(orders) or clock.orders), repeats


def _scaled_days(cells: Sequence[str]) -> Times:
    """Spreadsheet days, times whichever power of ten makes them that."""
    numbers = np.nan_to_num(numbers_of(cells), posinf=0, neginf=0).clip(1, 1e30)
    days = numbers / 10 ** (np.floor(np.log10(numbers)) - 4)
    return np.asarray((days - SERIAL_EPOCH) * DAY).astype(np.int64)


def _same_day(one: Times, other: Times) -> bool:
    return bool(((one != NONE) & (np.abs(one.astype(float) - other) < DAY)).mean() >= 0.9)


def _agree(one: Times, other: Times) -> bool:
    """Whether two columns tell the same times, each in a zone of its own."""
    apart = one.astype(float) - other
    off_quarter = np.abs((apart + MINUTE) % (15 * MINUTE) - MINUTE)
    close: Mask = (one != NONE) & (np.abs(apart) <= 14 * HOUR) & (off_quarter <= MINUTE)
    return bool(close.mean() >= 0.9 and np.ptp(apart[close]) <= HOUR + 2 * MINUTE)
