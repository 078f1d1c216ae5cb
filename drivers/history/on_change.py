"""What a tag's samples show about whether a historian stored them only when they changed."""

import numpy as np

from weirwatch.detectors.vocabulary import DAY, HOUR, SECOND, Mask, Times, Vec

ENOUGH = 20  # samples that show how they were stored
MANY_LATE = 0.25  # of the samples; fewer are an even logger's losses


def samples_of(times: Times, values: Vec) -> tuple[Times, Vec]:
    """Without the rows that are blank."""
    present = ~np.isnan(values)
    return (times, values) if present.all() else (times[present], values[present])


def scan_period(times: Times) -> int:
    """A period that suits samples at these times, or 0 if they are even."""
    gaps = np.diff(times)
    if not gaps.size or np.logical_or(*_late_and_early(gaps)).mean() <= MANY_LATE / 2:
        return 0
    short = np.quantile(gaps, 0.1)
    fine = max(s * SECOND for s in (1, 2, 5, 10, 30, 60) if s == 1 or s * SECOND <= short)
    return min(max(fine, int(np.gcd.reduce(gaps))), DAY)


def _late_and_early(gaps: Times) -> tuple[Mask, Mask]:
    short, usual = np.partition(gaps, ranks := [gaps.size // 4, gaps.size // 2])[ranks]
    return gaps >= 1.9 * short, gaps < 0.75 * usual


def dead_band(times: Times, values: Vec) -> float:
    """The least change that is stored, if small changes are plainly absent."""
    gaps = np.diff(times)
    moves = np.abs(np.diff(np.where(np.isinf(values), np.nan, values)))
    if gaps.size < ENOUGH:
        return 0.0
    # An unchanged value may be stored all the same, when a longest interval has passed.
    moves = moves[(gaps < 0.98 * np.quantile(gaps, 0.98)) & ~np.isnan(moves)]
    if moves.size < ENOUGH // 2:
        return 0.0
    least, small, usual = np.quantile(moves, [0.03, 0.09, 0.5])
    sharp_edge = moves.size > 25 * ENOUGH and (moves == 0).mean() < 0.002 and least > 0.6 * small
    return float(least) if least > 0.3 * usual or sharp_edge else 0.0


def is_on_change(own_rows: Times, cells: Vec, rows: Times) -> bool:
    """`own_rows` are the times of the tag's cells, and `rows` those of all tags."""
    times, values = samples_of(own_rows, cells)
    if rows.size < ENOUGH or rows[-1] - rows[0] > 12 * HOUR * rows.size:
        return False
    blanks = times.size < cells.size  # in a table, where they may as well be missing
    from_start = times[0] <= rows[rows.size // 100]
    gaps = np.diff(times)
    if gaps.size < 3:
        return bool(from_start and rows.size > 10 * ENOUGH and rows[-1] - rows[0] > HOUR)
    if gaps.min() == gaps.max():
        return False
    late, early = _late_and_early(gaps)
    if late.sum() < min(3, gaps.size // 4) and not early.any():
        return False
    with np.errstate(invalid="ignore"):
        moves = np.nan_to_num(np.abs(np.diff(values)), posinf=0)
    if dead_band(times, values):
        if late.sum() >= 3:  # unlike over an even logger's losses, it did not move on meanwhile
            return bool(np.median(moves[late]) < 1.5 * np.median(moves[~late]))
        if early.sum() >= 3:  # changes between samples that were stored because they were due
            return True
    rare = 10 * times.size < rows.size
    row_gaps = np.diff(own_rows)
    if blanks and (row_gaps == np.median(row_gaps)).mean() > 0.7 and not (rare and from_start):
        return False
    return bool(late.mean() > MANY_LATE or (rare and early.any() and not np.median(moves)))
