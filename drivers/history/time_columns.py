"""Finding the columns that tell a row's time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property
from itertools import compress, pairwise
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from weirwatch.detectors.vocabulary import DAY, HOUR, MINUTE, Times
from weirwatch.drivers.history import words
from weirwatch.drivers.history.coded import ALL, Selection, as_cells, coded
from weirwatch.drivers.history.header import COMPACT, Column, Header, heads_times, no_times
from weirwatch.drivers.history.numbers import read_cell
from weirwatch.drivers.history.times import (
    ORDERS,
    SERIAL_EPOCH,
    Stamps,
    counted_times,
    is_written_time,
    written_times,
)
from weirwatch.drivers.history.zones import NONE, PLACE, zone_called, zone_in

MOST_ZONES = 6
MIDNIGHT = re.compile(r"(?i)[ T]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$")
_TIME_OF_DAY = re.compile(r"(?:\S+[ T])?\d\d?:\d\d.{0,24}")
_ENDS_IN_ZONE = re.compile(rf"(?i)(\D{{,80}}?)\W{{,9}}((utc|gmt)[-+ :\d]{{,7}}|{PLACE})\W{{,9}}")
_PLACEHOLDER_DATE = re.compile(r"^\S*(?:1899|1900|1970)\S*?[ T]")


@dataclass(eq=False)
class TimeColumns:
    """`parts` are the columns, each with what makes its cell the next part of one written time."""

    parts: dict[Column, Callable[[str], str]]
    is_counted: bool = False
    zone: tzinfo | None = None  # if the heading states it
    orders: tuple[str, ...] = ORDERS  # those that its heading or another time column leaves open
    _last_date: str = ""

    @property
    def first(self) -> Column:
        return next(iter(self.parts))

    def text(self, cells: Callable[[Column], pl.Series]) -> pl.Series:
        """Of the next rows."""
        if list(self.parts.values()) == [str]:
            return cells(self.first)
        date, *others = (
            as_cells(coded(cells(column).str.strip_chars()).mapped(spell))
            for column, spell in self.parts.items()
        )
        rest = sum(others, pl.Series([""] * len(date)))
        if others:  # reports often give the date once a day
            dates = pl.Series([self._last_date]).append(date.replace("", None)).forward_fill()
            self._last_date = dates[-1]
            date = dates[1:].zip_with(rest.str.contains("^ [0-9]"), date)
        return date + rest

    def read(self, texts: pl.Series, zone: tzinfo) -> Stamps:
        """Rows that follow each other with one time, as in a long table, are read once."""
        rows: Selection = ALL
        if texts.head(20).is_duplicated().any():
            runs = texts.rle_id().to_numpy()
            texts, rows = texts.filter(np.diff(runs, prepend=-1) > 0), runs
        return (counted_times(texts) if self.is_counted else written_times(texts, zone))[rows]

    @cached_property
    def sampled(self) -> Stamps:
        texts = TimeColumns(self.parts).text(lambda column: pl.Series(column.sample))
        return self.read(texts, UTC)

    @property
    def states_zone(self) -> bool:
        """In its cells."""
        return any(date.zone for date in self.sampled.dates.counts())

    def dated(self) -> float:
        """The share of the first rows that it gives a time."""
        filled = sum(map(bool, self.first.sample))
        return int((self.sampled.local() != NONE).sum()) / max(1, filled)


def date_text(cell: str) -> str:
    """Of a date that has its time of day in another column."""
    if re.fullmatch(r"[3-6][0-9]{4}", cell):
        return str(np.datetime64(int(cell) - SERIAL_EPOCH, "D"))
    return MIDNIGHT.sub("", cell)


def clock_speller(cells: Sequence[str]) -> Callable[[str], str]:
    """For a column of times of day, which may be a day's fractions, or digits such as 1430."""
    longest = max((len(cell) for cell in cells if cell.isdecimal()), default=0)
    digits = longest + longest % 2
    has_points = any(re.fullmatch(r"[1-9]\d?[.,]\d\d|0[.,]00", cell) for cell in cells)

    def spell(cell: str) -> str:
        if not has_points and re.fullmatch(r"0[.,]\d+(?:e0)?|\d[.,]\d+[eE]-0?\d", cell):
            seconds = round(float(cell.replace(",", ".")) * 86_400)
            return f" {seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        if cell.isdecimal():
            return f" {cell.zfill(digits) if len(cell) <= digits else '?'}"
        return f" {_PLACEHOLDER_DATE.sub('', cell) or '(no time of day)'}"

    return spell


def _compact_text(cell: str) -> str:
    cell = cell.zfill(len(cell) + len(cell) % 2)
    return f"{cell[:2]}/{cell[2:4]}/{cell[4:]}" if cell.isdecimal() else ""


def _zone_text(cell: str) -> str:
    return " " + re.sub(r"[.,]0+(e0)?$", "", f"+{cell}" if cell[:1].isdigit() else cell)


def find_time_columns(header: Header, label: str) -> list[tuple[TimeColumns, list[Column]]]:
    """Each with the columns whose times it tells. One, unless every tag has times of its own."""
    chosen = [column for column in header.columns if column.role == "time"][:1]
    found = _candidates(header, [header.time_column, *chosen])
    if not found:
        first = _starting_at(header.time_column, header.columns, header)
        raise no_times(f"{label}:{header.first_line}", first.text(lambda x: pl.Series(x.sample))[0])
    taken = {column for each in found for column in each.parts}
    free = [column for column in header.columns if column not in taken]
    if not chosen and (groups := _own_columns(found, free)):
        return list(zip(found, groups, strict=True))
    large = [column for column in free if read_cell(column.sample[0])[0] > 30_000][:20]
    if len(found) == 1 and not large:
        return [(found[0], free)]
    asked = [each for each in found if each.first in chosen]
    best, twins = _best(asked or found, [*found, *map(_in_one_column, large)], bool(asked))
    for column in taken.union(*(each.parts for each in twins)) - best.parts.keys():
        column.skipped = "another time"
    return [(best, [column for column in free if column not in best.parts])]


def _candidates(header: Header, meant: list[Column]) -> list[TimeColumns]:
    """From left to right."""
    free = [column for column in header.columns if column.role in ("", "time")]
    found: list[TimeColumns] = []
    in_numbers = not _mostly(header.time_column, is_written_time)
    for column in free.copy():
        is_written = _mostly(column, is_written_time)
        is_headed = in_numbers and not found and heads_times(column.heading)
        if (is_written or is_headed or column in meant) and column in free:
            times = _starting_at(column, free, header)
            if is_written or _is_likely(times):
                found.append(times)
                free = [other for other in free if other not in times.parts]
    return found


def _starting_at(column: Column, free: list[Column], header: Header) -> TimeColumns:
    others = [other for other in free if other is not column]
    times = _calendar(column, others) or _with_time_of_day(_in_one_column(column), others)
    said = " ".join(f"{each.heading} {each.unit}" for each in times.parts)
    zone = zone_in(" ".join([said, *filter(_states_zone, column.beside + header.titles)]))
    parts, last = dict(times.parts), max(each.index for each in times.parts)
    has_zone = bool(zone)
    for other in others[: max(20, last + 3)] if not times.is_counted else ():
        is_next = other.index == last + 1
        if is_next and _mostly(other, lambda cell: cell.upper() in ("AM", "PM")):
            parts[other], last = " {}".format, last + 1
        elif other not in parts and _holds_zones(other, is_next):
            if has_zone or times.states_zone:
                other.skipped = "not needed"
            else:
                parts[other], has_zone = _zone_text, True
    return TimeColumns(parts, times.is_counted, zone, _stated(" ".join([said, *column.beside])))


def _is_likely(times: TimeColumns) -> bool:
    """Numbers that could be times may as well be readings."""
    column, steps = times.first, np.diff(times.sampled.local())
    is_ordered = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * steps.size
    is_named = column.role or any(map(heads_times, [column.heading, column.unit, *column.beside]))
    return times.dated() >= 0.8 and bool(is_named or is_ordered)


def _in_one_column(column: Column) -> TimeColumns:
    cells, times = set(column.sample) - {""}, TimeColumns({column: str})
    if cells and all(re.fullmatch("[0-9]{5,8}", cell) for cell in cells):
        # 42125 is a spreadsheet's day, or a date without separators.
        compact, steps = TimeColumns({column: _compact_text}), np.diff(sorted(map(int, cells)))
        unlike_days = max(map(len, cells)) > 5 or (steps.size and steps.min() >= 100)
        stated = COMPACT.search(" ".join([column.heading, column.unit, *column.beside]))
        if stated or (unlike_days and compact.dated() == 1):
            return compact
    is_written = any(map(is_written_time, cells)) or times.dated() >= 0.9
    return times if is_written else TimeColumns({column: str}, is_counted=True)


def _calendar(year: Column, others: Sequence[Column]) -> TimeColumns | None:
    """Without a month, the day is that of the year."""
    found: list[Column | None] = []
    for names in words.CALENDAR if year.called(words.YEAR) else ():
        found.append(next((x for x in others if x.called(names) and x not in found), None))
    month, day, hour, minute, second = found or [None] * 5
    past_31 = day and any(read_cell(cell)[0] > 31 for cell in day.sample)
    if not day or not (month or past_31 or day.called(words.DAY_OF_YEAR)):
        return None
    parts: dict[Column, Callable[[str], str]] = {year: str}
    parts |= {month: "-{}".format, day: "-{}".format} if month else {day: "-{:0>3}".format}
    if hour:
        parts[hour] = clock_speller(hour.sample)
        parts |= {field: ":{}".format for field in (minute, minute and second) if field}
    return TimeColumns(parts)


def _with_time_of_day(times: TimeColumns, others: Sequence[Column]) -> TimeColumns:
    date = times.first
    spell = _compact_text if times.parts[date] is _compact_text else date_text
    near = sorted(others, key=lambda other: (not other.role, abs(other.index - date.index - 0.1)))
    for other in near[:20]:
        clocks = is_clock(other)
        is_meant = clocks or other.role or other.called(words.TIME_OF_DAY)
        if is_meant and not (times.sampled.clock % DAY).any():
            joined = TimeColumns({date: spell, other: clock_speller(other.sample)})
            if joined.dated() > (0.5 if clocks else 0.99):
                return joined
    return times


def is_clock(column: Column) -> bool:
    return _mostly(column, _TIME_OF_DAY.fullmatch)


def _holds_zones(column: Column, is_next: bool) -> bool:
    if column.called(words.ZONE) or "timezone" in words.plain(column.heading):
        return any(column.sample) and len(set(column.sample)) <= MOST_ZONES
    short = is_next or words.plain(column.heading) == "zone"
    pattern = PLACE + r"|[A-Z]{3,4}|(UTC|GMT)?[-+]\d\d:\d\d|(UTC|GMT)[-+]\d+" * short
    central = ZoneInfo("America/Chicago")  # whose CST is the usual one
    return _mostly(column, lambda x: re.fullmatch(pattern, x) and zone_called(x, central))


def _states_zone(line: str) -> bool:
    """As "Times are in UTC" does, unlike an export's date."""
    if not (found := _ENDS_IN_ZONE.fullmatch(line)):
        return False
    return not found[1] or words.names_time(found[1]) or words.called(found[1], words.ZONE)


def _stated(heading: str) -> tuple[str, ...]:
    """The order of a date's numbers, if the heading gives a pattern.

    >>> _stated("Datum (TT.MM.JJJJ)"), _stated("Date m/d/y"), _stated("YYMMDD")
    (('dmy',), ('mdy',), ('ymd',))
    """
    day, month, year = r"(?:d+\W|(?:dd|tt|jj|gg)\W?)", r"(?:m+\W|mm)", r"(?:y+\W|yy+)"
    patterns = (f"{day}{month}[yja]", f"{month}{day}y", f"{year}{month}d")
    found = (re.search(rf"(?i)(?<![a-z]){pattern}", heading) for pattern in patterns)
    return tuple(compress(ORDERS, found)) or ORDERS


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    some = [cell for cell in column.sample[:: max(1, len(column.sample) // 12)] if cell]
    return 2 * sum(bool(test(cell)) for cell in some) > len(some)


def _own_columns(found: list[TimeColumns], free: list[Column]) -> list[list[Column]]:
    """The columns after each, if the sheet repeats one pattern of time and readings."""
    if len(found) < 2 or any(len(set(each.first.sample)) == 1 for each in found):
        return []
    filled = [column for column in free if column.heading or any(column.sample)]
    edges = [*(min(column.index for column in each.parts) for each in found), np.inf]
    groups = [[x for x in filled if start < x.index < end] for start, end in pairwise(edges)]
    if len(set(map(len, groups))) > 1 or not groups[0]:
        return []
    headings = [each.first.heading for each in found]
    common = set.intersection(*(set(words.words_of(heading)) for heading in headings))
    values = all(group[0].called(words.VALUE) for group in groups)
    return groups if common or values or not any(headings[1:]) else []


def _best(
    eligible: list[TimeColumns], others: list[TimeColumns], chosen: bool
) -> tuple[TimeColumns, list[TimeColumns]]:
    """Those to go by, and all that tell the same times. One that knows its zone is best.

    The others may show which number of a date is the day.
    """
    counts = [np.unique(each.sampled.local()).size for each in eligible]
    # Other dates in a row, such as that of an analysis or of the export, tell another time.
    first = next(x for x, count in zip(eligible, counts, strict=True) if 5 * count >= max(counts))
    finest = max(
        (x for x in zip(eligible, counts, strict=True) if _fitting(x[0], first, _same_day)),
        key=lambda each: round(np.log(each[1])),
        default=(first,),
    )[0]
    twins = [each for each in others if each is finest or _fitting(finest, each, _agree)]
    aware = (x for x in twins if x.zone == UTC or x.states_zone)
    best = finest if chosen else next(aware, finest)
    for twin in twins:
        if not any(date.is_open for date in twin.sampled.dates.items):
            best.orders = _fitting(best, twin, _agree) or best.orders
    return best, twins


def _fitting(
    one: TimeColumns, other: TimeColumns, fits: Callable[[Times], bool]
) -> tuple[str, ...]:
    """The orders of the one's dates in which it is as far from the other as `fits` allows."""
    own, times = one.sampled, other.sampled

    def fits_in(order: str) -> bool:
        local = np.where(own.local(order) == NONE, np.inf, own.local(order))
        return any(fits(local - times.local(each)) for each in ORDERS)

    return tuple(filter(fits_in, ORDERS))


def _same_day(apart: Times) -> bool:
    return bool((np.abs(apart) < DAY).mean() >= 0.9)


def _agree(apart: Times) -> bool:
    """Whether two columns tell the same times, each in a zone of its own."""
    close = apart[np.abs(apart) <= 14 * HOUR]
    close = close[np.abs((close + MINUTE) % (15 * MINUTE) - MINUTE) <= MINUTE]
    return bool(close.size >= 0.9 * apart.size and np.ptp(close) <= HOUR + 2 * MINUTE)
