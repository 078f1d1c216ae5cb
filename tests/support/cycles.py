import numpy as np

from weirwatch.detectors.vocabulary import Quality
from weirwatch.drivers.vocabulary import Cycle, State


def cycle(states, values, tags=("do",), quality=Quality.GOOD, derived=None, estimates=None):
    """A cycle with these states and values. Every reading is 9.

    Unless `estimates` are given, the only ones are the values that stand in.
    """
    if estimates is None:
        estimates = [
            x if state > State.SUSPECT else None for state, x in zip(states, values, strict=True)
        ]
    count = len(tags)
    faults = np.array([6 * (state > 1) for state in states], np.uint8)
    return Cycle(
        1_700_000_000 * 10**9,
        tags,
        np.full(count, 9.0),
        np.full(count, quality, np.uint8),
        np.array(values, float),
        np.array(states, np.uint8),
        faults,
        np.full(count, np.nan),
        np.array(estimates, float),
        *np.full((2, count), np.nan),
        [""] * count,
        derived or {},
        (),
    )
