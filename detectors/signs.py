"""What shows in a reading without a model of its neighbours."""

import math

import numpy as np

from weirwatch.detectors.compiling import borrowed, kernel
from weirwatch.detectors.habits import (
    STEADY_TREND,
    Sign,
    is_at,
    is_too_long,
    may_rest,
    shortest_run_s,
)
from weirwatch.detectors.kinds import Nature
from weirwatch.detectors.vocabulary import Codes, Quality, Table, Vec

LARGEST_READING = 1e15  # beyond any instrument, and small enough to square and sum safely
ZERO_ERROR = 5.0, 0.25  # accuracies and spreads, by which a sound probe may pass its kind's bounds
SENTINELS = (999.0, 9999.0, 99999.0, 999999.0, 32767.0, 32768.0, 65535.0)
SENTINEL_JUMP = 10.0, 0.1  # spreads, and shares of the number
ABSURD = 1e6, 1e8  # times all that it has read, and a size: no unit or start-up accounts for both
WILD_JUMP = 60.0  # spreads
WILD_FOR_S = 3 * 86400.0  # after that it is taken for a new level, and learned
KNOWN_AFTER = 100.0  # readings
SPREAD_KNOWN_AFTER_S = 86400.0  # until then, an untrained tag may well move by its own size

ALONG = 0.7, 20.0  # a machine's rest over that of a tag which follows it
STILL_MARGIN = 3.0  # times the longest usual stillness
SHORTEST_STILL_S = 4 * 3600.0
WATCHED = 10.0  # times as long as an unusual spell: what an untrained tag must have been seen for
AT_ITS_FLOOR, SHORTEST_AT_FLOOR_S = 0.4, 86400.0  # spreads: as in a zone that is anoxic at times
FAR_OUT = 5.0  # spreads above its mean: there it may be at the end of a scale that nobody has given

DROP = 0.25  # of a tag's mean: from more than this, 0 is a fall
STOPPED = 0.1  # of a tag's mean
MANY = 3  # tags: a lane's air and its oxygen are two


@kernel
def _margin(habits: Table, spans: Table, i: int) -> float:
    return float(ZERO_ERROR[0] * spans[i].accuracy + ZERO_ERROR[1] * habits[i].spread)


@kernel
def _is_possible(habits: Table, spans: Table, i: int, value: float) -> bool:
    span, margin = spans[i], _margin(habits, spans, i)
    of_its_kind = span.lowest - margin <= value <= span.highest + margin or not margin
    in_range = span.low <= value <= span.high or is_at(value, span.low) or is_at(value, span.high)
    return bool(in_range and of_its_kind and abs(value) <= LARGEST_READING)


@kernel
def _is_at_its_floor(habits: Table, i: int, value: float) -> bool:
    """An earlier fault may have taken its lowest reading below 0."""
    lowest, near = habits[i].lowest, AT_ITS_FLOOR * habits[i].spread
    return bool(abs(value - lowest) < near or (lowest < 0 and abs(value) < near))


@kernel
def _is_still(habits: Table, i: int, period_s: float) -> bool:
    habit, margin, shortest_s = habits[i], STILL_MARGIN, SHORTEST_STILL_S
    if habit.still_at - max(habit.mean, habit.lately) > FAR_OUT * habit.spread:
        margin /= 1.5
    elif _is_at_its_floor(habits, i, habit.still_at):
        # Nobody knows how long it may lie there, unless it does so in every cycle, and then stirs.
        routine = habit.mean - habit.still_at < habit.spread and habit.run_s > habit.still_s / 2
        margin, shortest_s = 2 * margin, shortest_s if routine else SHORTEST_AT_FLOOR_S
    unusual_s = np.maximum(shortest_s, margin * habit.usual_still_s)  # NaN until that is known
    known = habit.trained_spread > 0 or habit.count * period_s > WATCHED * unusual_s
    counts_up = habit.trend >= STEADY_TREND
    return bool(known and habit.still_s > unusual_s and not counts_up)


@kernel
def _may_be_machine(spans: Table, i: int) -> bool:
    return bool(spans[i].nature in (Nature.MECHANICAL.value, Nature.UNKNOWN.value))


@kernel
def _rests_with_its_machine(habits: Table, spans: Table, i: int) -> bool:
    """As a pressure or a level does, from when a pump of its lane has stopped."""
    if spans[i].lane >= 0 and _may_be_machine(spans, i) and habits[i].sign != Sign.FROZEN:
        for j in range(spans.size):
            stopped = j != i and habits[j].last == 0 and spans[j].nature == Nature.MECHANICAL
            since_then = ALONG[0] < habits[j].run_s / habits[i].run_s < ALONG[1]
            if spans[j].lane == spans[i].lane and stopped and since_then:
                return True
    return False


@kernel
def _own_sign(habits: Table, spans: Table, i: int, value: float, period_s: float) -> Sign:
    habit, span = habits[i], spans[i]
    if not _is_possible(habits, spans, i, value):
        return Sign.IMPOSSIBLE
    if value == 0 and habit.sign in (Sign.DEAD.value, Sign.ZEROED.value):
        stays = span.nature == Nature.GRADUAL and habit.sign_s >= shortest_run_s(period_s)
        return Sign.DEAD if habit.sign == Sign.DEAD or stays else Sign.ZEROED
    jump = abs(value - (habit.last if math.isfinite(habit.last) else habit.lately))
    if habit.count >= KNOWN_AFTER and not habit.lowest <= value <= habit.highest:
        far = max(SENTINEL_JUMP[0] * habit.spread, SENTINEL_JUMP[1] * abs(value))
        absurd = abs(value) > max(ABSURD[0] * max(habit.highest, -habit.lowest), ABSURD[1])
        if jump > far and (abs(value) in SENTINELS or (absurd and habit.spread)):
            return Sign.SENTINEL
        known = habit.trained_spread > 0 or habit.count * period_s >= SPREAD_KNOWN_AFTER_S
        spread = habit.spread if known else max(habit.spread, abs(habit.mean))
        meant = span.commanded or (habit.sign == Sign.WILD and habit.sign_s >= WILD_FOR_S)
        if value and habit.spread and jump > WILD_JUMP * (spread + span.accuracy) and not meant:
            return Sign.WILD
    held = value == habit.last and not may_rest(habits, spans, i)
    if held and is_too_long(habits, i, habit.run_s + period_s, period_s):
        return Sign.NONE if _rests_with_its_machine(habits, spans, i) else Sign.FROZEN
    if span.nature == Nature.MECHANICAL:
        return Sign.NONE
    stirs = habit.sign == Sign.STILL and habit.run_s < SHORTEST_STILL_S  # noise, clipped at 0
    rests = value == habit.last and may_rest(habits, spans, i) and not stirs
    if span.nature == Nature.UNKNOWN and rests:
        usual_s = max(SHORTEST_STILL_S, STILL_MARGIN * habit.zeroed_s)
        overdue = value == 0 and habit.zeroed_s and habit.run_s > usual_s
        return Sign.ZEROED if overdue else Sign.NONE
    if span.nature != Nature.UNKNOWN and is_at(value, span.high):
        return Sign.FULL_SCALE
    return Sign.STILL if _is_still(habits, i, period_s) else Sign.NONE


@kernel
def _has_fallen(habits: Table, spans: Table, i: int, value: float) -> bool:
    """To exactly 0, at once. A mean over the period may have caught it half way."""
    habit = habits[i]
    if value != 0 or habit.last == 0 or habit.sign == Sign.DEAD:
        return False
    before = max(habit.last, habit.smoothed) if math.isfinite(habit.last) else habit.lately
    return bool(before > max(DROP * habit.mean, _margin(habits, spans, i)))


@kernel
def _find_dead(habits: Table, spans: Table, x: Vec, signs: Codes) -> None:
    """Tell a dead instrument or input card from machinery that has stopped."""
    fallen = np.zeros(x.size, np.bool_)
    channels = np.zeros(x.size, np.int64)
    # For each source, its tags that: are not 0; have fallen; have fallen though they may not
    # stop; though their kind takes time; and though their kind never is 0.
    alive, fell, odd, slow, dead = np.zeros((5, x.size), np.int64)
    for i in range(x.size):
        span = spans[i]
        fallen[i] = _has_fallen(habits, spans, i, x[i])
        channels[span.instrument] += fallen[i] or signs[i] == Sign.DEAD
        alive[span.source] += abs(x[i]) > 0
        fell[span.source] += fallen[i]
        may_stop = span.nature >= Nature.QUICK or (not span.nature and habits[i].lowest <= 0)
        odd[span.source] += fallen[i] and not (may_stop or span.commanded)
        slow[span.source] += fallen[i] and Nature.UNKNOWN < span.nature < Nature.QUICK
        dead[span.source] += fallen[i] and span.nature == Nature.NEVER_ZERO and span.lowest == 0
    for i in range(x.size):
        span, new = spans[i], habits[i].lowest > 0
        if not fallen[i]:
            continue
        all_at_once = fell[span.source] >= MANY and slow[span.source] and not alive[span.source]
        never = span.nature == Nature.NEVER_ZERO and span.lowest == 0
        gradual = new and span.nature == Nature.GRADUAL
        in_company = dead[span.source] or odd[span.source] >= MANY
        with_its_own = channels[span.instrument] > 1 and span.nature != Nature.MECHANICAL
        if never or all_at_once or with_its_own or (gradual and dead[span.source]):
            signs[i] = Sign.DEAD
        elif new and span.nature != Nature.MECHANICAL and (gradual or in_company):
            signs[i] = Sign.ZEROED


@kernel
def _lane_or_source(spans: Table, i: int) -> int:
    return int(spans[i].lane if spans[i].lane >= 0 else spans.size + spans[i].source)


@kernel
def _pardon_idle_lanes(habits: Table, spans: Table, signs: Codes) -> None:
    """Where the air or the flow has stopped, the water does stand still."""
    stopped, lanes = np.zeros(signs.size, np.bool_), np.zeros(2 * signs.size, np.int64)
    for i in range(signs.size):
        habit, span = habits[i], spans[i]
        runs = habit.mean if span.lane >= 0 else habit.lately - DROP * habit.mean
        unusual = habit.lowest > 0 or habit.still_s > habit.usual_still_s
        if _may_be_machine(spans, i) and unusual:
            stopped[i] = runs > 0 and abs(habit.last) < STOPPED * habit.mean
            lanes[_lane_or_source(spans, i)] += stopped[i]
    for i in range(signs.size):
        if lanes[_lane_or_source(spans, i)] > stopped[i] and spans[i].nature != Nature.MECHANICAL:
            signs[i] = Sign.NONE.value if signs[i] == Sign.STILL else signs[i]
            habits[i].still_s *= stopped[i]


@kernel
def inspect(
    habits: Table, spans: Table, values: Vec, quality: Codes, period_s: float, x: Vec, signs: Codes
) -> None:
    """Fill in the readings, NaN where they say nothing, and the sign of each."""
    habits, spans = borrowed((habits, spans))
    fallen = still = False
    for i in range(values.size):
        x[i] = value = values[i]
        if quality[i] >= Quality.MISSING:
            signs[i] = Sign.NO_DATA
        elif quality[i] == Quality.BAD or not math.isfinite(value):
            signs[i] = Sign.BAD_QUALITY
        else:
            signs[i] = _own_sign(habits, spans, i, value, period_s)
        if Sign.NONE < signs[i] < Sign.DEAD:
            x[i] = np.nan
        fallen = fallen or _has_fallen(habits, spans, i, x[i])
        still = still or habits[i].still_s > SHORTEST_STILL_S
    if fallen:
        _find_dead(habits, spans, x, signs)
    if still:
        _pardon_idle_lanes(habits, spans, signs)
    for i in range(values.size):
        x[i] = np.nan if signs[i] == Sign.DEAD else x[i]
