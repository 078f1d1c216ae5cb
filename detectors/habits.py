"""What each tag usually does on its own, and what it has done of late."""

import math
from enum import IntEnum

import numpy as np

from weirwatch.detectors import scales
from weirwatch.detectors.compiling import borrowed, kernel, record
from weirwatch.detectors.kinds import Nature
from weirwatch.detectors.quantiles import observe
from weirwatch.detectors.scales import floored
from weirwatch.detectors.vocabulary import Codes, Mask, Table, Vec

STUCK_MARGIN = 2.5  # times the longest usual run
SHORTEST_STUCK_RUN = 6  # periods
SHORTEST_STUCK_S = 5.0  # at short periods a link that stalls would pass for stuck tags
STEADY_TREND = 50.0  # changes in a row
MOVE_RATE = 0.01
LATELY_S = 2 * scales.MODEL_MEMORY / 1e9
SMOOTHING_S = 1200.0  # enough to take out the noise of an analogue input
STILL_BAND = 0.06, 6.0, 0.5  # spreads; times the noise that smoothing leaves; spreads at most
ROUTINE = 3  # times: a tag of unknown kind that goes to 0 so often is a machine's
ZEROINGS_KEPT = 30  # in the mean of their lengths
NEGATIVE = 0.25  # spreads below 0: more than a zero error


class Sign(IntEnum):
    """What a reading shows by itself."""

    NONE = 0
    # That it is wrong:
    NO_DATA = 1
    BAD_QUALITY = 2
    IMPOSSIBLE = 3
    SENTINEL = 4
    DEAD = 5
    FROZEN = 6
    # That it may well be:
    ZEROED = 7
    WILD = 8
    FULL_SCALE = 9
    STILL = 10


HABIT = record(
    [
        ("last", "f8"),
        ("run_s", "f8"),  # how long the reading has been `last`
        ("usual_run_s", "f8"),
        ("smoothed", "f8"),
        ("still_at", "f8"),  # where that has stayed, within a narrow band, and for how long
        ("still_s", "f8"),
        ("usual_still_s", "f8"),
        ("noise", "f8"),  # the size of changes that go against the one before
        ("trend", "f8"),  # changes in a row that went the same way; negative if down
        ("lowest", "f8"),
        ("highest", "f8"),
        ("count", "f8"),
        ("mean", "f8"),
        ("variance", "f8"),
        ("trained_spread", "f8"),
        ("spread", "f8"),  # that, or else its deviation so far
        ("lately", "f8"),  # its mean over the last days
        ("usual_move", "f8"),  # when it changes
        ("zeroings", "i8"),  # how often it has come back from a 0 that training did not show
        ("zeroed_s", "f8"),  # how long those last
        ("goes_negative", "?"),  # clearly so, while it is trusted
        ("sign", "u1"),  # what the screen has found, and for how long
        ("sign_s", "f8"),
    ]
)

# What the site file says of a tag.
SPAN = record(
    [
        ("low", "f8"),  # the instrument's range
        ("high", "f8"),
        ("lowest", "f8"),  # what its kind makes possible
        ("highest", "f8"),
        ("accuracy", "f8"),
        ("nature", "u1"),
        ("commanded", "?"),
        ("source", "i4"),
        ("instrument", "i4"),  # the first of its channels, which may be itself
        ("lane", "i4"),  # -1 if it is in none
    ]
)


def new_habits(count: int) -> Table:
    habits = np.zeros(count, HABIT)
    for name in ("last", "smoothed", "usual_run_s", "usual_still_s", "trained_spread"):
        habits[name] = np.nan
    habits["lowest"], habits["highest"] = np.inf, -np.inf
    return habits


@kernel
def is_at(value: float, end: float) -> bool:
    """A PLC's REAL cannot hold 1.2, and gives a little more."""
    return value == end or value == float(np.float32(end))


@kernel
def shortest_run_s(period_s: float) -> float:
    return max(SHORTEST_STUCK_RUN * period_s, SHORTEST_STUCK_S)


@kernel
def is_too_long(habits: Table, i: int, run_s: float, period_s: float) -> bool:
    """Whether a run of one value counts as frozen."""
    return bool(run_s >= shortest_run_s(period_s) and run_s > STUCK_MARGIN * habits[i].usual_run_s)


@kernel
def may_rest(habits: Table, spans: Table, i: int) -> bool:
    """A pump that is off, a valve at its stop or a full tank holds still as long as it likes.

    Such a tag is at 0, at an end of its range, at an extreme that it has reached and left before,
    or at the end of a long climb or fall.
    """
    habit, span = habits[i], spans[i]
    beyond = abs(habit.trend) >= STEADY_TREND and not habit.lowest < habit.last < habit.highest
    at_an_end = is_at(habit.last, span.low) or is_at(habit.last, span.high)
    at_zero = abs(habit.last) <= span.accuracy * (span.nature != Nature.NEVER_ZERO)
    return bool(at_zero or habit.last in (habit.lowest, habit.highest) or at_an_end or beyond)


@kernel
def _follow_run(habits: Table, spans: Table, i: int, x: float, period_s: float) -> float:
    """Returns the length of the run that has just ended, or NaN."""
    habit, ended = habits[i], np.nan
    if x == habit.last:
        habit.run_s += period_s
        return ended
    if math.isfinite(habit.last):
        if not may_rest(habits, spans, i):
            ended = habit.run_s
        zeroed = habit.sign == Sign.ZEROED or (habit.last == 0 and habit.zeroings >= ROUTINE)
        if zeroed and spans[i].nature == Nature.UNKNOWN:
            habit.zeroings += 1
            habit.zeroed_s += (habit.run_s - habit.zeroed_s) / min(habit.zeroings, ZEROINGS_KEPT)
        routine = zeroed and habit.zeroings >= ROUTINE
        if routine or not (habit.run_s > STUCK_MARGIN * habit.usual_run_s or habit.sign):
            habit.lowest = min(habit.lowest, habit.last)
            habit.highest = max(habit.highest, habit.last)
        move = x - habit.last
        habit.usual_move += MOVE_RATE * (abs(move) - habit.usual_move)
        turned = min(abs(move), habit.usual_move) * (move * habit.trend < 0)
        habit.noise += MOVE_RATE * (turned - habit.noise)
        habit.trend = habit.trend * (move * habit.trend > 0) + math.copysign(1.0, move)
    habit.last, habit.run_s = x, period_s
    return float(ended)


@kernel
def _follow_stillness(habits: Table, i: int, x: float, period_s: float) -> float:
    """The same for a run of readings that differ by little more than their noise."""
    habit, rate = habits[i], period_s / (period_s + SMOOTHING_S)
    habit.smoothed += rate * (x - habit.smoothed)
    if math.isnan(habit.smoothed):
        habit.smoothed = habit.still_at = x
    band = floored(STILL_BAND[0] * habit.spread, STILL_BAND[1] * habit.noise * math.sqrt(rate))
    band = min(band, STILL_BAND[2] * habit.spread)
    if abs(habit.smoothed - habit.still_at) <= band:
        habit.still_s += period_s
        habit.still_at += max(period_s / habit.still_s, rate / 10) * (
            habit.smoothed - habit.still_at
        )
        return np.nan
    ended, habit.still_at, habit.still_s = habit.still_s, habit.smoothed, period_s
    return float(ended)


@kernel
def follow(
    habits: Table, runs: Table, spans: Table, x: Vec, signs: Codes, learn: Mask, period_s: float
) -> None:
    """Move each tag's runs and moments on, and count the runs that have just ended."""
    habits, spans = borrowed((habits, spans))
    ended = np.full((x.size, 3), np.nan)
    for i in range(x.size):
        habit = habits[i]
        if math.isfinite(x[i]) and signs[i] != Sign.WILD:
            ended[i, 0] = ended[i, 2] = _follow_run(habits, spans, i, x[i], period_s)
            ended[i, 1] = _follow_stillness(habits, i, x[i], period_s)
        if signs[i] > Sign.BAD_QUALITY or math.isfinite(x[i]):  # a gap ends nothing
            habit.sign_s = habit.sign_s * (signs[i] == habit.sign) + period_s
            habit.sign = signs[i]
        if learn[i] and math.isfinite(x[i]):
            habit.count += 1.0
            change = x[i] - habit.mean
            habit.mean += change / habit.count
            habit.variance += (change * (x[i] - habit.mean) - habit.variance) / habit.count
            habit.lately += max(1 / habit.count, period_s / LATELY_S) * (x[i] - habit.lately)
            habit.goes_negative |= x[i] < -NEGATIVE * habit.spread
        trained = habit.trained_spread > 0
        habit.spread = habit.trained_spread if trained else math.sqrt(habit.variance)
    observe(runs, ended, learn)
