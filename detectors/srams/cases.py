"""The case against a tag that fails a test: who is accused, of what, and when it is over."""

import math

import numpy as np
from numba import njit

from weirwatch.detectors.srams.record import (
    BLAMED,
    CALM,
    DOUBTED,
    HORIZONS,
    LEVEL,
    RECURRING_SURPRISE,
    STATISTICS,
)
from weirwatch.detectors.vocabulary import Codes, Evidence, Fault, Mask, Table, Vec

TELLING = 2.0  # the unrest, summed over the tags, by which two culprits differ if they can be told
SECONDED = 0.6  # of its limit
EXPLAINED = 0.6  # the share of a shift that may remain once another tag's fault accounts for it
STEP_HOLD = 9.0  # periods that a step just at the limit must hold; fewer for a larger one
STEP_KEPT = 0.55  # the share of a step that must remain for it to hold
CLEAR = 3.0  # limits
WILD = 5.0  # limits: a step this large is replaced at once
NOISE_JUMPS = 4.0
PASSING_STEP = 6.0  # the volatility that a step adds if it does not hold
SHIFT_HOLD = 3.0  # periods
RELEASE_HOLD = 3.0  # periods
LINGERS = 48.0  # paces
FADE_HOLD = 6.0  # paces
UNMISTAKABLE = 1.6  # limits
RELEASE_LINE = 0.7  # of the limit
CLEANED = 0.35  # the share of a jump that must only undo an offset from before
UNDONE = 0.3  # the share of a jump by which it may miss the level that it returns to


@njit(cache=True)
def _misfit(tags: Table, usable: Mask, gains: Vec, culprit: int, k: int) -> float:
    """What is left of the group's levels if the culprit's is its own fault: the sum of squares
    of the residuals that are structured to be blind to it.
    """
    total = 0.0
    for i in range(tags.size):
        if usable[i] and tags[i].usual[LEVEL + k] > 0:
            left = tags[i].level[k] - gains[i, culprit] * tags[culprit].level[k]
            total += (left / math.hypot(tags[i].usual[LEVEL + k], 0.05 * tags[i].scale)) ** 2
    return total


@njit(cache=True)
def _origin(tags: Table, usable: Mask, gains: Vec, i: int) -> int:
    """The tag whose fault best explains this one's shift, and the group's. Mostly it is itself."""
    k = tags[i].horizon
    origin, least = i, _misfit(tags, usable, gains, i, k)
    for j in range(tags.size):
        left = tags[i].level[k] - gains[i, j] * tags[j].level[k]
        explains = abs(left) < EXPLAINED * abs(tags[i].level[k])
        calmer = tags[j].unrest[k] < tags[i].unrest[k]
        if usable[j] and j != i and explains and calmer:
            misfit = _misfit(tags, usable, gains, j, k)
            if misfit < least:
                origin, least = j, misfit
    return origin


@njit(cache=True)
def _rival(tags: Table, usable: Mask, gains: Vec, i: int, k: int) -> int:
    """A tag whose fault would account for this one's shift just as well, or -1."""
    unrest = tags[i].unrest[k]
    rival, least = -1, float(unrest + TELLING * max(unrest, 1.0) / usable.sum())
    for j in range(tags.size):
        left = tags[i].level[k] - gains[i, j] * tags[j].level[k]
        explains = abs(left) < EXPLAINED * abs(tags[i].level[k])
        alike = usable[j] and j != i and tags[j].prior == tags[i].prior
        if alike and explains and tags[j].unrest[k] < least:
            rival, least = j, tags[j].unrest[k]
    return rival


@njit(cache=True)
def worst_offender(tags: Table, accusable: Mask, usable: Mask, gains: Vec) -> int:
    """The tag without a case that is furthest past a limit, or -1.

    A shift may be the echo of a fault in a neighbour with wider limits, which is then accused if
    it is well on the way to its own. Shifts are tried one at a time, for the same reason.
    """
    suspects = usable & accusable
    offender, worst, shift_pending = -1, 1.0, False
    for i in range(tags.size):
        shift_pending = shift_pending or (tags[i].phase == DOUBTED and not tags[i].onset)
    for i in range(tags.size):
        tag = tags[i]
        if tag.phase == CALM and accusable[i]:
            if tag.step >= worst:
                offender, worst = i, tag.step
            if tag.shift >= worst and not shift_pending:
                origin = _origin(tags, suspects, gains, i)
                rival = _rival(tags, suspects, gains, origin, tag.horizon)
                if rival >= 0:
                    tags[origin].rival, tags[rival].rival = rival, origin
                    tags[origin].torn = tags[rival].torn = True
                elif tags[origin].phase == CALM and tags[origin].shift >= SECONDED:
                    offender, worst = origin, tag.shift
    return offender


@njit(cache=True)
def _forget_levels(tags: Table) -> None:
    """A shift has leaked into the levels of the tags that were checked against it."""
    for i in range(tags.size):
        if tags[i].phase == CALM:
            for k in range(HORIZONS):
                tags[i].level[k] = 0.0


@njit(cache=True)
def open_case(tags: Table, offender: int, measured: Table, slowly: float) -> None:
    """Doubt the offender on the strength of what was `measured` while it was still relied on.

    A shift that took more than `slowly` periods to build up is fouling.
    """
    tag, found = tags[offender], measured[offender]
    tag.phase, tag.age, tag.held, tag.relief, tag.jumps = DOUBTED, 0.0, 0.0, 0.0, 0.0
    tag.last_jump = 0.0
    for j in range(3):
        tag.sums[j] = 0.0
    if found.step >= 1.0:
        tag.onset, tag.size, tag.fault = found.step, found.surprise, Fault.SPIKE
        tag.step_limit, tag.opened_by = found.step_limit, found.statistics[RECURRING_SURPRISE]
        return
    tag.onset, tag.size, tag.anchor = 0.0, found.level[found.horizon], 0.0
    tag.opened_by = min(found.shift, 1.0)
    tag.fault = Fault.FOULING if tag.creeping > slowly else Fault.UNCLASSIFIED


@njit(cache=True)
def _classify(tags: Table, i: int) -> int:
    """Name the fault from the offset so far: its mean, its rise and its roughness."""
    tag = tags[i]
    n, before = tag.age, int(tag.fault)
    if n > 1 and tag.still >= max(5.0, min(n - 1.0, 30.0)):
        return Fault.STUCK.value
    if before == Fault.FOULING or n < 2:
        return before
    mean, roughness = tag.sums[0] / n, math.sqrt(tag.sums[2] / (2.0 * (n - 1.0)))
    if tag.jumps >= NOISE_JUMPS and roughness > 0.5 * abs(mean):
        return Fault.NOISE.value
    rise = 12.0 * (tag.sums[1] / n - mean * (n + 1.0) / 2.0) * n / (n * n - 1.0)
    if n >= 4 and rise * mean > 0.3 * mean**2 and abs(rise) > 2.0 * tag.usual[LEVEL]:
        return Fault.DRIFT.value
    return Fault.BIAS.value if before != Fault.DRIFT and (tag.onset or n > 30) else before


@njit(cache=True)
def _is_back(tags: Table, i: int, anchored: float) -> bool:
    """Judge by the quickest running mean that can tell a fault of this size from none."""
    tag = tags[i]
    horizon = 0
    for k in range(HORIZONS):
        if math.isfinite(tag.limit[k]):
            horizon = k
            if abs(tag.size) > 0.8 * tag.limit[k]:
                break
    offset, limit = tag.level[horizon] - anchored, tag.limit[horizon]
    if abs(offset) > abs(tag.size):
        tag.size += 0.25 * (offset - tag.size)
    if tag.shift > UNMISTAKABLE and not tag.onset:
        tag.opened_by = 0.0  # so that it cannot merely fade as its limits widen
    faded = not tag.onset and not tag.shift > RELEASE_LINE * tag.opened_by
    still_off = False
    for k in range(HORIZONS - 2, HORIZONS):
        still_off = still_off or abs(tag.level[k] - anchored) > tag.limit[k]
    halved = abs(offset) < min(0.5 * abs(tag.size), limit) and abs(tag.offset) < 0.6 * abs(tag.size)
    return bool(faded or (halved and not still_off))


@njit(cache=True)
def _restart_levels(tags: Table, i: int, level: float) -> None:
    for k in range(1, HORIZONS):
        tags[i].level[k] = level


@njit(cache=True)
def _start_afresh(tags: Table, i: int, pardon: float) -> None:
    tag = tags[i]
    tag.phase, tag.fault, tag.settle, tag.pardon = CALM, Fault.NONE, np.inf, pardon
    tag.anchor = tag.creeping = tag.lingering = tag.disputed = 0.0
    _restart_levels(tags, i, 0.0)


@njit(cache=True)
def rebase(tags: Table, i: int) -> None:
    """Close any case, and take the tag's present level as right."""
    tag = tags[i]
    steady = abs(tag.level[1] - tag.residual) < tag.usual[LEVEL]
    offset = tag.level[1] if steady else tag.residual
    if abs(offset) > tag.usual[LEVEL + 1 if steady else LEVEL]:  # else it is only scatter
        tag.centre, tag.residual = tag.centre + offset, tag.residual - offset
    _start_afresh(tags, i, 0.0)


@njit(cache=True)
def _was_cleaned(tags: Table, i: int, jump: float) -> bool:
    """A cleaned probe jumps back from an offset that built up slowly, and that may be learned."""
    tag = tags[i]
    undone = -(tag.level[HORIZONS - 2] + tag.level[HORIZONS - 1]) / 2 / jump
    return bool(undone > CLEANED or tag.lingering * jump < 0)


@njit(cache=True)
def _add_evidence(tags: Table, i: int, offset: float) -> float:
    """Add this period's offset to the case. Returns the jump in it, or 0 if there was none."""
    tag = tags[i]
    change = offset - tag.offset if tag.age else offset * (tag.onset > 0)
    jump = change if abs(change) > tag.step_limit else 0.0
    tag.age, tag.offset, tag.quiet = tag.age + 1.0, offset, 0.0 if jump else tag.quiet + 1.0
    if jump and jump * tag.last_jump <= 0:  # to and fro: a steep ramp is not noise
        tag.jumps, tag.last_jump = tag.jumps + 1.0, jump
    for j, term in enumerate((offset, tag.age * offset, change**2 * (tag.age > 1))):
        tag.sums[j] += term
    return float(jump)


@njit(cache=True)
def _try_doubted(tags: Table, i: int, anchored: float, jump: float, upset: bool) -> None:
    """Blame the tag if its step or shift has held, and drop the case if it has passed."""
    tag = tags[i]
    if tag.onset:
        back = tag.age > 1 and tag.offset / tag.size < STEP_KEPT
        hold = 1.0 + STEP_HOLD / tag.onset**2
    else:
        back, hold = not tag.shift >= 0.9 * tag.opened_by, SHIFT_HOLD
    tag.held = 0.0 if back else tag.held + 1.0
    if not back or tag.jumps >= NOISE_JUMPS:
        tag.fault = _classify(tags, i)
    if upset or (back and not jump):
        tag.phase, tag.fault = CALM, Fault.NONE
        tag.volatility += PASSING_STEP * (tag.onset > 0)  # the process may well do that again
    elif tag.held >= hold or tag.fault == Fault.NOISE:
        tag.phase = BLAMED
        if tag.onset:
            _restart_levels(tags, i, anchored + tag.sums[0] / tag.age)
        else:
            _forget_levels(tags)


@njit(cache=True)
def _review_blamed(tags: Table, i: int, anchored: float, jump: float, pace: float) -> None:
    """Release the tag once it has been back with its neighbours for long enough."""
    tag = tags[i]
    if abs(jump + tag.size) < UNDONE * abs(tag.size) and abs(tag.offset) < abs(tag.offset - jump):
        _restart_levels(tags, i, anchored)  # it ended as it began
    back = _is_back(tags, i, anchored)
    if not back:
        tag.fault = _classify(tags, i)
    tag.relief = tag.relief + 1.0 if back and not jump else 0.0
    abrupt, patience = tag.quiet <= tag.relief + pace, RELEASE_HOLD
    if (tag.onset >= CLEAR or tag.prior < 1.0) and not abrupt:
        # What fades without a step may be the estimate wandering, or a controller that has pulled
        # the wrong reading back to its set point.
        hidden = tag.prior < 1.0 and tag.usual[LEVEL] > tag.scale
        patience = np.inf if hidden else FADE_HOLD * pace
    if tag.relief < patience:
        return
    if tag.fault == Fault.FOULING and abrupt:
        rebase(tags, i)
    elif tag.onset or abrupt or tag.shift > RELEASE_LINE:
        _restart_levels(tags, i, 0.0)  # the slow ones still hold the fault that is over
        tag.creeping = 0.0
    else:
        tag.lingering = math.copysign(LINGERS * pace, tag.size)
    tag.phase, tag.fault = CALM, Fault.NONE


@njit(cache=True)
def judge(tags: Table, gain: Vec, upset: bool, pace: float) -> bool:
    """Move each open case on by a period. Returns whether a shift was just confirmed.

    `gain` is the share of each anchor that still holds.
    """
    confirmed = False
    for i in range(tags.size):
        tag = tags[i]
        if tag.phase == CALM or math.isnan(tag.residual):
            continue
        anchored = gain[i] * tag.anchor
        jump = _add_evidence(tags, i, tag.residual - anchored)
        if jump and tag.age == 1 and _was_cleaned(tags, i, jump):
            # It may only look like a cleaning, so the old level stays as good as the new one.
            _start_afresh(tags, i, tag.residual if tag.residual * jump > 0 else 0.0)
            _forget_levels(tags)
        elif tag.phase == DOUBTED:
            _try_doubted(tags, i, anchored, jump, upset)
            confirmed = confirmed or (tag.phase == BLAMED and not tag.onset)
        else:
            _review_blamed(tags, i, anchored, jump, pace)
    return confirmed


@njit(cache=True)
def steps_to_count(tags: Table, every: bool) -> Vec:
    """As statistics, this period's doubted steps: `every` one, or those that the neighbours find
    nothing wrong with. If they recur they are in the tag's nature, as a pump's starts are.
    """
    statistics = np.full((tags.size, STATISTICS), np.nan)
    for i in range(tags.size):
        tag = tags[i]
        stepped = tag.phase != CALM and tag.age == 1 and tag.onset
        if stepped and (every or abs(tag.residual) < tag.limit[0]):
            statistics[i, RECURRING_SURPRISE] = tag.opened_by
    return statistics


@njit(cache=True)
def report(tags: Table) -> tuple[Vec, Codes, Codes]:
    """Each tag's score, evidence and fault."""
    score = np.empty(tags.size)
    evidence, fault = np.zeros(tags.size, np.uint8), np.zeros(tags.size, np.uint8)
    for i in range(tags.size):
        tag = tags[i]
        score[i] = tag.step if tag.step > tag.shift else tag.shift
        if tag.phase != CALM:
            score[i] = score[i] if score[i] > 1.0 else 1.0
            proven = tag.phase == BLAMED or (tag.age == 1 and tag.onset >= WILD)
            evidence[i] = Evidence.STATISTICAL if proven else Evidence.DOUBT
            fault[i] = tag.fault
        elif tag.disputed:
            evidence[i] = Evidence.WARNING if tag.warned else Evidence.HINT
            fault[i] = Fault.UNCLASSIFIED
    return score, evidence, fault
