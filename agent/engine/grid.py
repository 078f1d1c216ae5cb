"""Rows of a file onto the time grid."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.vocabulary import HOUR, Codes, Quality, Table, Times, Vec
from weirwatch.drivers.history.rows import Rows
from weirwatch.drivers.vocabulary import iso_time

LONGEST_GAP = 10_000  # periods without a row that get verdicts; the rest of a gap is skipped
BLOCK_CELLS = 200_000
SLACK = 1.5  # how late a sample may be, as a share of the interval at which it is logged
FIRST_INTERVAL = HOUR  # the longest wait for a tag's second sample, which shows its interval

TAG = record([("value", "f8"), ("time", "i8"), ("interval", "i8"), ("seen", "?")])


class Block(NamedTuple):
    times_ns: Times
    values: Vec
    quality: Codes


@kernel
def fill(
    tags: Table, ends: Times, times: Times, rows: Vec, period: int, next_row: int
) -> tuple[Vec, Codes]:
    """Take the rows, and return the samples of the periods that end at `ends`.

    An empty period is missing, unless the tag has so far always been logged more slowly than the
    period, or the row that belongs in it is merely a little late. `next_row` follows `times`.
    """
    values = np.full((ends.size, tags.size), np.nan)
    quality = np.empty((ends.size, tags.size), np.uint8)
    row = 0
    for frame in range(ends.size):
        end = ends[frame]
        while row < times.size and times[row] <= end:
            for i in range(tags.size):
                tag = tags[i]
                if not math.isnan(rows[row, i]):
                    gap = times[row] - tag.time
                    if tag.seen and gap > 0 and (tag.interval == 0 or gap < tag.interval):
                        tag.interval = gap
                    tag.value, tag.time, tag.seen = rows[row, i], times[row], True
            row += 1
        upcoming = times[row] if row < times.size else next_row
        for i in range(tags.size):
            tag, age = tags[i], end - tags[i].time
            slow = tag.interval > SLACK * period and age < SLACK * tag.interval
            if tag.seen and (age < period or slow or upcoming - tag.time < SLACK * period):
                if math.isinf(tag.value):
                    quality[frame, i] = Quality.BAD
                else:
                    values[frame, i], quality[frame, i] = tag.value, Quality.GOOD
            elif tag.seen and tag.interval == 0 and age < FIRST_INTERVAL:
                quality[frame, i] = Quality.PENDING
            else:
                quality[frame, i] = Quality.MISSING
    return values, quality


def on_grid(
    chunks: Iterable[Rows], count: int, period_ns: int, warn: Callable[[str], object] = str
) -> Iterator[Block]:
    """Every period from the first row's to the last row's, in blocks of bounded size."""
    tags = np.zeros(count, TAG)
    held: Rows | None = None  # the last period's rows, which the next chunk may add to
    for rows in chunks:
        if held is not None:
            times = np.concatenate([held.times_ns, rows.times_ns])
            rows = Rows(times, np.concatenate([held.values, rows.values]))
        ends = -(-rows.times_ns // period_ns) * period_ns
        cut = int(np.searchsorted(ends, ends[-1]))
        for gap in np.flatnonzero(np.diff(ends) > (LONGEST_GAP + 1) * period_ns)[:5].tolist():
            first, last = (iso_time(int(time_ns)) for time_ns in rows.times_ns[gap : gap + 2])
            warn(f"no rows from {first} to {last}; only {LONGEST_GAP:,} periods of that are used")
        yield from _blocks(tags, rows, np.unique(ends), period_ns)
        held = _condensed(rows, cut)
    if held is not None:
        end = -(-held.times_ns[-1:] // period_ns) * period_ns
        yield Block(end, *fill(tags, end, held.times_ns, held.values, period_ns, 2**62))


def _blocks(tags: Table, rows: Rows, occupied: Times, period_ns: int) -> Iterator[Block]:
    """The periods from the first of `occupied` up to, but without, the last."""
    lengths = np.minimum(np.diff(occupied) // period_ns, LONGEST_GAP + 1)
    firsts = np.cumsum(lengths) - lengths
    total, step, taken = int(lengths.sum()), max(1, BLOCK_CELLS // tags.size), 0
    for start in range(0, total, step):
        places = np.arange(start, min(start + step, total))
        run = np.searchsorted(firsts, places, "right") - 1
        ends = occupied[run] + (places - firsts[run]) * period_ns
        upto = int(np.searchsorted(rows.times_ns, ends[-1], "right"))
        times, values = rows.times_ns[taken:upto], rows.values[taken:upto]
        yield Block(ends, *fill(tags, ends, times, values, period_ns, int(rows.times_ns[upto])))
        taken = upto


def _condensed(rows: Rows, start: int) -> Rows:
    """Rows that share a period, less those that hold none of any tag's last two samples."""
    times, values = rows.times_ns[start:], rows.values[start:]
    present = ~np.isnan(values)
    keep = np.asarray((present & (np.cumsum(present[::-1], axis=0)[::-1] <= 2)).any(axis=1))
    keep[-1] = True
    return Rows(times[keep], values[keep])
