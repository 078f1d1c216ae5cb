"""Times in files and on the command line."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from weirwatch.detectors.vocabulary import (
    DAY,
    HOUR,
    MILLISECOND,
    MINUTE,
    SECOND,
    Indices,
    Mask,
    Times,
    Vec,
)
from weirwatch.drivers.history.numbers import EXACT, distinct, read_cell
from weirwatch.drivers.history.spellings import Span, Spelling, shape_of, spelling_of
from weirwatch.drivers.history.zones import abbreviations, offsets

YEARS = range(1970, 2200)
ORDERS = ("dmy", "mdy", "ymd")
NONE = np.iinfo(np.int64).min  # for a time or an offset
SERIAL_EPOCH = 25_569  # 1970-01-01 as a spreadsheet counts days


@dataclass(frozen=True, slots=True)
class Stamps:
    """Written times, before it is known which number is the day and which zone is meant."""

    date: Times  # a row of three numbers each; zeros if it is no time
    open_order: Mask  # else they are year, month and day
    clock: Times
    offset: Times

    def local(self, order: str) -> Times:
        """What the clock showed, as if it were UTC. NONE where that is no time."""
        date = self.date
        if self.open_order.any():
            arranged = date[:, [order.index(field) for field in "ymd"]]
            date = np.where(self.open_order[:, None], arranged, date)
        days = day_numbers(date)
        return np.where(days == NONE, NONE, days * DAY + self.clock)


def day_numbers(date: Times) -> Times:
    """Rows of year, month and day as days since 1970, or NONE."""
    year, month, day = date.T
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    first, following = ((months + step).astype("M8[D]").astype(np.int64) for step in (0, 1))
    valid = (year >= YEARS.start) & (year < YEARS.stop) & (month >= 1) & (month <= 12)
    return np.where(valid & (day >= 1) & (day <= following - first), first + day - 1, NONE)


def is_written_time(text: str) -> bool:
    shape = shape_of(text.strip())
    return not shape.isdigit() and spelling_of(shape) is not None


def written_times(texts: Sequence[str], zone: tzinfo) -> Stamps:
    """`zone` only says what abbreviations such as CST mean."""
    stamps = _no_times(len(texts))
    shape = shape_of(texts[0])
    if shape_of("\n".join(texts)) == "\n".join([shape] * len(texts)):
        shapes, kinds = [shape], np.zeros(len(texts), np.intp)
    else:
        shapes, _, kinds = distinct(map(shape_of, texts))
    for kind, shape in enumerate(shapes):
        spelling = spelling_of(shape)
        if spelling and (not spelling.zone or spelling.zone in abbreviations(zone)):
            rows = np.flatnonzero(kinds == kind)
            text = "".join(texts if len(shapes) == 1 else [texts[row] for row in rows.tolist()])
            digits = np.frombuffer(text.encode("utf-32-le"), np.int32).reshape(rows.size, -1) - 48
            _fill(stamps, rows, digits.astype(np.int64), spelling)
            if spelling.zone:
                stamps.offset[rows] = abbreviations(zone)[spelling.zone]
    return stamps


def _no_times(count: int) -> Stamps:
    date, clock = np.zeros((count, 3), np.int64), np.zeros(count, np.int64)
    return Stamps(date, np.zeros(count, bool), clock, np.full(count, NONE))


def _fill(stamps: Stamps, rows: Indices, digits: Times, spelling: Spelling) -> None:
    def number(span: Span) -> Times:
        value: Times = digits[:, span[0] : span[1]] @ 10 ** np.arange(span[1] - span[0])[::-1]
        return value

    date = np.column_stack([number(span) for span in spelling.date])
    date[:, 1] += spelling.month
    hour, minute, second = map(number, spelling.clock[:3])
    start, end = spelling.clock[3]
    places = min(end - start, 6)
    fraction = number((start, start + places)) * 10 ** (9 - places)
    if spelling.half:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (spelling.half == "p"))
    clock = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    date[(minute > 59) | (second > 60) | (clock > DAY)] = 0
    stamps.date[rows], stamps.clock[rows] = date, clock
    stamps.open_order[rows] = spelling.open_order
    if spelling.sign:
        hours, minutes = map(number, spelling.offset)
        stamps.date[rows[(hours > 14) | ~np.isin(minutes, (0, 30, 45))]] = 0  # as in 00:00-00:15
        stamps.offset[rows] = spelling.sign * (hours * HOUR + minutes * MINUTE)


def numbers_of(texts: Sequence[str]) -> Vec:
    try:
        return np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return np.array([cell.value if (cell := read_cell(text)) else np.nan for text in texts])


def counted_times(texts: Sequence[str], zone: tzinfo) -> Stamps:
    """Numbers as times, told by their size: spreadsheet days, Unix times, or 20260301143000."""
    numbers = numbers_of(texts)
    stamps = _no_times(len(texts))
    for scale in (1, 1e4, 1e6):
        if (rows := (numbers > 1970e4 * scale) & (numbers < 2200e4 * scale)).any():
            digits = [f"{number:.0f}".ljust(14, "0") for number in numbers[rows].tolist()]
            found = written_times([f"{text[:8]}T{text[8:]}" for text in digits], zone)
            stamps.date[rows], stamps.clock[rows] = found.date, found.clock
    for per_second in (1, 1e3, 1e6, 1e9):
        rows = (numbers > 5e8 * per_second) & (numbers < 5e9 * per_second)
        stamps.clock[rows] = np.rint(numbers[rows] / per_second * 1000).astype(int) * MILLISECOND
        stamps.date[rows], stamps.offset[rows] = (1970, 1, 1), 0
    if (rows := (numbers > 30_000) & (numbers < 70_000)).any():
        fractions = re.findall(r"[.,](\d+)", "\n".join(texts).replace(EXACT, ""))
        error_ns = 0.51 * DAY / 10 ** min(max(map(len, fractions), default=0), 20)
        stamps.date[rows] = 1970, 1, 1
        stamps.clock[rows] = _snapped((numbers[rows] - SERIAL_EPOCH) * DAY, error_ns)
    return stamps


def _snapped(times_ns: Vec, error_ns: float) -> Times:
    """A day's fraction is rounded, and a time just after a period's end would miss that period."""
    snapped = np.rint(times_ns / MILLISECOND).astype(np.int64) * MILLISECOND
    for unit in (SECOND, MINUTE):
        nearest = np.rint(times_ns / unit).astype(np.int64) * unit
        close = np.abs(nearest - times_ns) <= max(error_ns, 5 * MILLISECOND)
        snapped = np.where(close, nearest, snapped)
    return snapped


def parse_time(text: str, zone: tzinfo) -> int:
    """A time that can be read in only one way, in `zone` if it has no offset.

    >>> from zoneinfo import ZoneInfo
    >>> parse_time("1970-01-01 02:00", ZoneInfo("Europe/Berlin")) // 10**9
    3600
    """
    stamps = written_times([text], zone)
    readings = {int(stamps.local(order)[0]) for order in ORDERS[:2]} - {NONE}
    if not readings:
        raise ValueError(f'"{text[:40]}" is not a time like 2026-03-01 14:30:00')
    if len(readings) > 1:
        raise ValueError(
            f'"{text}" could have the day or the month first. Write it like 2026-03-01'
        )
    local = np.array(list(readings))
    offset = stamps.offset if stamps.offset[0] != NONE else offsets(local, zone)[0]
    return int(local[0] - offset[0])
