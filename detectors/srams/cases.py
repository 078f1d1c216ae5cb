"""The case against a tag that fails a test: who is accused, of what, and when it is over."""

import math

import numpy as np
from numba import njit

from weirwatch.detectors.srams.record import BLAMED, CALM, CREEP, DOUBTED, HORIZONS, LEVEL, LEVELS
from weirwatch.detectors.vocabulary import Codes, Evidence, Fault, Mask, Table, Vec

EXPLAINED = 0.4  # the share of a shift that may remain once another tag's fault accounts for it
STEP_HOLD = 9.0  # periods that a step just at the limit must hold; fewer for a larger one
STEP_KEPT = 0.55  # the share of a step that must remain for it to hold
WILD = 5.0  # limits: a step this large is replaced at once
NOISE_JUMPS = 4.0
PASSING_STEP = 6.0  # the volatility that a step adds if it does not hold
SHIFT_HOLD = 3.0  # periods
RELEASE_HOLD = 3.0  # periods
RELEASE_LINE = 0.7  # of the limit
CLEANED = 0.2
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
def _is_echo(tags: Table, usable: Mask, gains: Vec, i: int) -> bool:
    """Whether a fault in another tag explains this one's shift, and the group's, better."""
    k = tags[i].horizon
    own = _misfit(tags, usable, gains, i, k)
    for j in range(tags.size):
        if usable[j] and j != i:
            left = tags[i].level[k] - gains[i, j] * tags[j].level[k]
            explains = abs(left) < EXPLAINED * abs(tags[i].level[k])
            if explains and _misfit(tags, usable, gains, j, k) < own:
                return True
    return False


@njit(cache=True)
def worst_offender(tags: Table, accusable: Mask, usable: Mask, gains: Vec) -> int:
    """The tag without a case that is furthest past a limit, or -1."""
    suspects = usable & accusable
    offender, worst, shift_pending = -1, 1.0, False
    for i in range(tags.size):
        shift_pending = shift_pending or (tags[i].phase == DOUBTED and not tags[i].onset)
    for i in range(tags.size):
        tag = tags[i]
        if tag.phase == CALM and accusable[i]:
            if tag.step >= worst:
                offender, worst = i, tag.step
            if tag.shift >= worst and not (shift_pending or _is_echo(tags, suspects, gains, i)):
                offender, worst = i, tag.shift
    return offender


@njit(cache=True)
def _forget_levels(tags: Table) -> None:
    """A shift has leaked into the levels of the tags that were checked against it."""
    for i in range(tags.size):
        if tags[i].phase == CALM:
            for k in range(LEVELS):
                tags[i].level[k] = 0.0


@njit(cache=True)
def _unlearn_creep(tags: Table, i: int) -> None:
    """Move the baseline back to where it was after the last service."""
    tag = tags[i]
    tag.centre -= tag.creep
    tag.residual += tag.creep
    for k in range(HORIZONS):
        tag.level[k] += tag.creep
    tag.anchor, tag.settle, tag.serviced = 0.0, np.inf, True
    for j in range(tags.size):  # the others' was an echo of this one's, until the next review
        tags[j].creep = 0.0


@njit(cache=True)
def open_case(tags: Table, offender: int, measured: Table) -> None:
    """Doubt the offender on the strength of what was `measured` while it was still relied on."""
    tag, found = tags[offender], measured[offender]
    tag.phase, tag.age, tag.held, tag.relief, tag.jumps = DOUBTED, 0.0, 0.0, 0.0, 0.0
    tag.last_jump = 0.0
    for j in range(3):
        tag.sums[j] = 0.0
    if found.step >= 1.0:
        tag.onset, tag.size, tag.fault = found.step, found.surprise, Fault.SPIKE
        tag.step_limit = found.step_limit
        return
    tag.onset, tag.size, tag.anchor = 0.0, found.level[found.horizon], 0.0
    tag.fault = Fault.FOULING if found.horizon == CREEP else Fault.UNCLASSIFIED
    if found.horizon == CREEP:
        _unlearn_creep(tags, offender)


@njit(cache=True)
def _classify(tags: Table, i: int) -> int:
    """Name the fault from the offset so far: its mean, its rise and its roughness."""
    tag = tags[i]
    n, before = tag.age, int(tag.fault)
    if tag.still >= max(5.0, min(n - 1.0, 30.0)):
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
    line = min(0.5 * abs(tag.size), limit)
    return bool(abs(offset) < (line if tag.onset else max(line, RELEASE_LINE * limit)))


@njit(cache=True)
def _was_cleaned(tags: Table, i: int, jump: float) -> bool:
    """A cleaned probe jumps back, from an offset that built up slowly, to its sound level.

    The model may have learned some of that offset, and then unlearns it.
    """
    tag = tags[i]
    usual, left = tag.usual[LEVEL + HORIZONS - 1], abs(tag.residual)
    if abs(tag.residual + tag.creep) < min(left, CLEANED * abs(jump)) and usual < CLEANED * abs(
        jump
    ):
        _unlearn_creep(tags, i)
        return True
    undoes = -tag.level[HORIZONS - 1] / jump > UNDONE
    return bool(tag.age == 1 and undoes and left < max(UNDONE * abs(jump), 1.2 * usual))


@njit(cache=True)
def _restart_levels(tags: Table, i: int, level: float) -> None:
    for k in range(1, LEVELS):
        tags[i].level[k] = level


@njit(cache=True)
def judge(tags: Table, gain: Vec, upset: bool) -> bool:
    """Move each open case on by a period. Returns whether a shift was just confirmed.

    `gain` is the share of each anchor that still holds.
    """
    confirmed = False
    for i in range(tags.size):
        tag = tags[i]
        if tag.phase == CALM or math.isnan(tag.residual):
            continue
        anchored = gain[i] * tag.anchor
        offset, before = tag.residual - anchored, tag.offset if tag.age else 0.0
        change = offset - before if tag.age or tag.onset else 0.0
        jumped = abs(change) > tag.step_limit
        tag.age, tag.offset = tag.age + 1.0, offset
        if jumped and change * tag.last_jump <= 0:  # to and fro: a steep ramp is not noise
            tag.jumps, tag.last_jump = tag.jumps + 1.0, change
        for j, term in enumerate((offset, tag.age * offset, change**2 * (tag.age > 1))):
            tag.sums[j] += term

        may_be_cleaning = tag.age == 1 or (tag.phase == BLAMED and not tag.onset)
        if jumped and may_be_cleaning and _was_cleaned(tags, i, change):
            tag.phase, tag.fault = CALM, Fault.NONE
            _forget_levels(tags)
            continue

        if tag.phase == BLAMED and tag.age > 2:
            undone = abs(change + tag.size) < UNDONE * abs(tag.size) and abs(offset) < abs(before)
            if jumped and undone:
                _restart_levels(tags, i, anchored)  # it ended as it began
            back, patience = _is_back(tags, i, anchored), RELEASE_HOLD
        elif tag.onset:
            back, patience = tag.age > 1 and offset / tag.size < STEP_KEPT, 1.0
        else:
            back, patience = not tag.shift >= 0.9, 1.0
        if not back or tag.phase == DOUBTED:
            tag.fault = _classify(tags, i)
        tag.held = 0.0 if back else tag.held + 1.0
        tag.relief = tag.relief + 1.0 if back and not jumped else 0.0
        if tag.phase == BLAMED and tag.age == 2 and back:
            tag.phase = DOUBTED  # a wild reading that did not last

        hold = 1.0 + STEP_HOLD / tag.onset**2 if tag.onset else SHIFT_HOLD
        wild = tag.age == 1 and tag.onset >= WILD
        proven = tag.held >= hold or tag.fault == Fault.NOISE or wild
        if tag.relief >= patience or (upset and tag.phase == DOUBTED):
            if tag.phase == BLAMED:
                _restart_levels(tags, i, 0.0)
            elif tag.onset:  # it was the process, which may well do so again
                tag.volatility += PASSING_STEP
            tag.phase, tag.fault = CALM, Fault.NONE
        elif tag.phase == DOUBTED and proven:
            tag.phase, confirmed = BLAMED, confirmed or not tag.onset
            if tag.onset:
                _restart_levels(tags, i, anchored + tag.sums[0] / tag.age)
            else:
                _forget_levels(tags)
    return confirmed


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
            evidence[i] = Evidence.STATISTICAL if tag.phase == BLAMED else Evidence.DOUBT
            fault[i] = tag.fault
    return score, evidence, fault
