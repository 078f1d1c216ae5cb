"""What one tag's readings say about it: that a person set them, or that its kind is wrong."""

import numpy as np

from weirwatch.detectors.kinds import KINDS, KindName
from weirwatch.detectors.vocabulary import DAY, HOUR, Vec

RARELY = 0.05  # of the readings
ZERO_ERROR = 0.05  # of the highest usual reading
MOST_LEVELS = 12  # of a set point that people change
SHORTEST_REST = HOUR
MOST_STEPS_A_DAY = 4  # a schedule for day and night has two; a batch's phases have more


def can_be(kind: KindName, unit: str, readings: Vec) -> bool:
    """Whether an instrument of this kind could have given these readings.

    >>> can_be("oxygen", "", np.array([-0.05, 2, 3])), can_be("ph", "", np.array([230, 228.5]))
    (True, False)
    """
    if not readings.size:
        return True
    if not unit and readings.max() == 1 and np.isin(readings, (0, 1)).all():
        return False  # DO_3 is a digital output, and Level_1 a switch
    scale = KINDS[kind].scale(unit)
    if scale.lowest <= readings.min() and readings.max() <= scale.highest:
        return True
    slack = max(3 * scale.accuracy, ZERO_ERROR * min(np.quantile(readings, 0.95), scale.highest))
    impossible = (readings < scale.lowest - slack) | (readings > scale.highest + slack)
    return bool(impossible.mean() <= RARELY)


def is_round(value: float, digits: int = 2) -> bool:
    """Whether a person would have typed it.

    >>> [is_round(value) for value in (2.0, 1.2000000477, 1.75, 3500, 7.13, 9999)]
    [True, True, True, True, False, False]
    """
    return any(abs(float(f"{x:.{digits}g}") - x) <= 1e-6 * abs(x) for x in (value, 2 * value))


def settings_in(values: Vec, period_ns: int) -> Vec:
    """The few values that a tag rests at. Empty unless it only steps among them, and seldom."""
    steps = np.flatnonzero(np.diff(values)) + 1
    if not steps.size:
        return values[:1]
    # A step that falls within a period shows as two.
    if steps.size > 2 * MOST_STEPS_A_DAY * max(values.size * period_ns / DAY, 2):
        return np.empty(0)
    starts = np.append(0, steps)
    shortest = max(3, SHORTEST_REST // period_ns)
    rests: Vec = values[starts[np.diff(starts, append=values.size) >= shortest]]
    brief = starts.size - rests.size
    return rests if np.unique(rests).size <= MOST_LEVELS and brief <= rests.size else np.empty(0)


def is_coarse(rests: Vec) -> bool:
    """Whether it moves by its last digit, or by equal steps, as a probe of low resolution does.

    >>> [is_coarse(np.array(each)) for each in ([7.1, 7.2], [14, 14.5, 15, 14.5], [2, 1.5, 2])]
    [True, True, False]
    """
    levels, steps = np.unique(rests), np.abs(np.diff(rests))
    if levels.size < 2:
        return False
    digits = (10.0**power for power in range(6, -7, -1))
    last = next((d for d in digits if np.allclose(levels, np.rint(levels / d) * d, 1e-6, 0)), 0)
    least = np.diff(levels).min() if levels.size > 2 else last
    return bool((steps[steps > 0] < 1.01 * least).mean() > 0.75)


def looks_typed(rests: Vec) -> bool:
    """Whether such values alone mark a set point. Any probe can stick at a value like 7.3.

    0 is a machine that is off, 1 one that is on, and -1 or 100 a signal at its end.

    >>> [looks_typed(np.array(each)) for each in ([2.5], [1.8, 2.2], [7.3], [0, 50], [1])]
    [True, True, False, False, False]
    """
    digits = 1 if rests.size == 1 else 2
    ordinary = (rests > 0).all() and not np.isin(rests, (1, 100)).all()
    return bool(ordinary and all(is_round(x, digits) for x in rests) and not is_coarse(rests))
