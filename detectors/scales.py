"""The scales, in time and in size, that the learning detectors work on."""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.vocabulary import DAY, HOUR, Vec

MODEL_MEMORY = 5 * DAY
LIMIT_MEMORY = 10 * DAY
REVIEW_EVERY = 2 * HOUR
SHORTEST_MEMORY = 480.0  # periods: below this, a slowly logged plant would forget all it knows
EXPERIENCE_NEEDED = 150.0  # periods that a limit must rest on before it is used
UNTRAINED_SPAN = 10_000  # periods of history that a cold start sets its pace by
NO_MOVE = 0.01  # of a tag's usual change: a coarse signal is judged by its moves, and less is none
# Only gross faults are left out. A plant's rare moods, if left out too, would be alarms later.
SENSITIVITY_IN_TRAINING = 0.35


def pace(period_ns: int, span: int) -> float:
    """The plant's time scale in periods: an hour, or less if `span` periods cannot show that."""
    return max(4.0, min(HOUR / period_ns, span / 200))


def memory(duration_ns: int, period_ns: int) -> float:
    return max(SHORTEST_MEMORY * duration_ns / MODEL_MEMORY, duration_ns / period_ns)


def review_interval(tick: int, period_ns: int) -> int:
    """Periods until a model is next brought up to date: often while it is young."""
    return max(8, min(REVIEW_EVERY // period_ns, tick // 40))


@kernel
def floored(limit: float, floor: float) -> float:
    """`math.hypot`, without its costly care for numbers that the screen has ruled out."""
    return math.sqrt(limit**2 + floor**2)


@kernel
def is_move(change: float, usual: float) -> bool:
    """`usual` may be unknown. An unknown change counts as one."""
    return not abs(change) <= np.fmax(NO_MOVE * usual, 0.0)


def robust_spread(rows: Vec) -> Vec:
    """Each column's standard deviation, from its 10% and 90% points; NaN if it is empty.

    A column that mostly rests, such as a standby pump's flow, gets the plain deviation.
    """
    spread = np.full(rows.shape[1], np.nan)
    for i, column in enumerate(rows.T):
        if (values := column[np.isfinite(column)]).size:
            low, high = np.quantile(values, [0.1, 0.9])
            spread[i] = (high - low) / 2.563 if high > low else values.std() * (np.ptp(values) > 0)
    return spread
