"""Whether rows that pass for one signal are in truth several that take turns."""

from collections.abc import Sequence

import numpy as np

from weirwatch.detectors.vocabulary import Indices, Times, Vec

MANY = 0.25  # of the rows
FEWEST_TURNS = 20
MUCH_CLOSER = 5  # times; of noise, one reading in eight is that by chance
MOST_CELLS = 50_000  # that are looked at


def some_rows(times: Times, columns: int = 1) -> Indices:
    """Those around the middle, in order of time."""
    most = MOST_CELLS // max(columns, 1)
    return times.argsort(kind="stable")[max(0, times.size - most) // 2 :][:most].copy()


def is_mixture(columns: Sequence[Vec], origins: Indices, tags: Indices) -> bool:
    """Whether most readings are much closer to the last of their own origin than to the last.

    The rows are in order of time. Of the columns that move, most must show it.
    """
    if np.count_nonzero(np.diff(origins)) <= FEWEST_TURNS:
        return False
    shown = []
    for column in columns:
        read = np.isfinite(column)
        values, origin, tag = column[read], origins[read], tags[read]
        step, own_step = np.abs(_changes(values, tag)), np.abs(_changes(values, tag, origin))
        turns = np.count_nonzero(np.abs(_changes(origin.astype(float), tag)) > 0)
        closer = np.count_nonzero(MUCH_CLOSER * own_step < step)
        if (step > 0).any():
            shown.append(bool(2 * closer > turns > max(FEWEST_TURNS, MANY * values.size)))
    return 2 * sum(shown) > len(shown)


def _changes(values: Vec, *codes: Indices) -> Vec:
    """Since the last row with the same codes; NaN for the first such row."""
    order, changes = np.lexsort(codes), np.full(values.size, np.nan)
    same = np.all([np.diff(each[order]) == 0 for each in codes], axis=0)
    changes[order[1:][same]] = np.diff(values[order])[same]
    return changes
