import numpy as np

from weirwatch.detectors.vocabulary import Quality
from weirwatch.drivers.vocabulary import Cycle


def cycle(states, values, tags=("do",), quality=Quality.GOOD, derived=None):
    """A cycle with these states and values. Every reading is 9."""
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
        *np.full((4, count), np.nan),
        [""] * count,
        derived or {},
        (),
    )
