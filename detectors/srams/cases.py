"""The case against a tag that fails a test: what it is accused of, and when that is over."""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.persistence import forecast
from weirwatch.detectors.srams.record import (
    BLAMED,
    CALM,
    DOUBTED,
    HORIZONS,
    LEVEL,
    RECURRING_SURPRISE,
    STATISTICS,
)
from weirwatch.detectors.vocabulary import Codes, Evidence, Fault, Table, Vec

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
FADE_SHARE = 0.15  # of the age of a case that has lasted for days
UNMISTAKABLE = 1.6  # limits
RELEASE_LINE = 0.7  # of the limit
FOULING_TAKES = 24.0  # paces, at least
CLEANED = 0.35  # the share of a jump that must only undo an offset from before
UNSEEN = 1.75  # how much larger a creep of many days is than the baseline makes it
CLEANING_HOLD = 4.0  # periods
PLAIN_CLEANING = 1.5  # limits: after such a step the probe is expected to foul again
UNDONE = 0.3  # the share of a jump by which it may miss the level that it returns to


@kernel
def _forget_levels(tags: Table) -> None:
    """A shift has leaked into the levels of the tags that were checked against it."""
    for i in range(tags.size):
        if tags[i].phase == CALM:
            for k in range(HORIZONS):
                tags[i].level[k] = 0.0


@kernel
def _clear_case(tags: Table, i: int) -> None:
    tag = tags[i]
    tag.age = tag.held = tag.relief = tag.jumps = tag.last_jump = tag.undoing = 0.0
    for j in range(3):
        tag.sums[j] = 0.0


@kernel
def open_case(tags: Table, offender: int, measured: Table, pace: float) -> None:
    """Doubt the offender on the strength of what was `measured` while it was still relied on."""
    tag, found = tags[offender], measured[offender]
    _clear_case(tags, offender)
    tag.phase = DOUBTED
    if found.step >= 1.0:
        tag.onset, tag.size, tag.fault = found.step, found.surprise, Fault.SPIKE
        tag.step_limit, tag.opened_by = found.step_limit, found.statistics[RECURRING_SURPRISE]
        return
    tag.onset, tag.size, tag.anchor = 0.0, found.level[found.horizon], 0.0
    tag.opened_by = min(found.shift, 1.0)
    again = tag.fouls * tag.size > 0  # as it did before its last cleaning
    crept = tag.crept * tag.size > 0 and (tag.chronic or again)
    slow = crept or tag.creeping > FOULING_TAKES * pace / (1 + again)
    tag.fault = Fault.FOULING if slow else Fault.UNCLASSIFIED


@kernel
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


@kernel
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


@kernel
def _is_old_step(tags: Table, i: int, pace: float) -> bool:
    """Whether the case began with a step, so long ago that its estimate may have wandered."""
    tag = tags[i]
    return bool(tag.onset and tag.fault != Fault.NOISE and tag.age > 2 * FOULING_TAKES * pace)


@kernel
def _steps_back(tags: Table, i: int, anchored: float, jump: float, pace: float) -> bool:
    """Whether the jump undoes the offset, or the step that began it."""
    tag = tags[i]
    if not abs(tag.offset) < abs(tag.offset - jump):
        return False
    fall = tag.level[HORIZONS - 2] - anchored - tag.offset  # a spike's end is no fall
    if (
        _is_old_step(tags, i, pace)
        and min(-jump / tag.opened_by, fall / tag.opened_by) > 1 - UNDONE
    ):
        return True
    return bool(abs(jump + tag.size) < UNDONE * abs(tag.size))


@kernel
def _restart_levels(tags: Table, i: int, level: float) -> None:
    for k in range(1, HORIZONS):
        tags[i].level[k] = level


@kernel
def _start_afresh(tags: Table, i: int, pardon: float) -> None:
    tag = tags[i]
    tag.phase, tag.fault, tag.settle, tag.pardon = CALM, Fault.NONE, np.inf, pardon
    tag.anchor = tag.creeping = tag.lingering = tag.disputed = tag.wary = tag.undoing = 0.0
    _restart_levels(tags, i, 0.0)


@kernel
def _serviced(tags: Table, i: int, undone: float) -> None:
    """Have the baseline take a new level, and expect an offset that was `undone` to come back."""
    tag = tags[i]
    tag.serviced, tag.overgrown, tag.chronic = True, False, False
    tag.crept = tag.fouled = 0.0
    if undone:
        tag.fouls, tag.fouls_age = undone, 0.0


@kernel
def blame_fouling(tags: Table, i: int) -> None:
    """Open a case on the baseline's word, which needs no more proof and cannot merely fade."""
    tag = tags[i]
    _clear_case(tags, i)
    tag.phase, tag.fault, tag.offset, tag.quiet = BLAMED, Fault.FOULING, tag.residual, np.inf
    tag.onset = tag.opened_by = tag.anchor = tag.pardon = 0.0


@kernel
def rebase(tags: Table, i: int) -> None:
    """Close any case, and take the tag's present level as right."""
    tag = tags[i]
    steady = abs(tag.level[1] - tag.residual) < tag.usual[LEVEL]
    offset = tag.level[1] if steady else tag.residual
    step = tag.undoing or offset - tag.level[HORIZONS - 1]
    cleaned = min(step * tag.crept, offset * tag.crept) < -CLEANED * tag.crept**2
    if abs(offset) > tag.usual[LEVEL + 1 if steady else LEVEL]:  # else it is only scatter
        tag.centre, tag.residual = tag.centre + offset, tag.residual - offset
    _serviced(tags, i, tag.crept * cleaned)
    _start_afresh(tags, i, 0.0)


@kernel
def _undoes(tags: Table, i: int, jump: float, pace: float) -> bool:
    """A cleaned probe jumps back from an offset that built up slowly, and that may be learned."""
    tag = tags[i]
    if tag.phase == BLAMED and tag.onset:  # the same step again days later, and none back between
        alike = abs(jump / tag.opened_by - 1.0) < UNDONE
        return bool(alike and tag.jumps == 1 and _is_old_step(tags, i, pace))
    if tag.phase == BLAMED:
        beyond = tag.fault == Fault.FOULING or tag.offset * jump > 0
        return bool(-jump / tag.size > 1.0 - CLEANED and beyond)
    level = (tag.level[HORIZONS - 2] + tag.level[HORIZONS - 1]) / 2
    undone = max(-level / jump, -tag.crept * (UNSEEN if tag.chronic else 1.0) / jump)
    as_before = -jump / tag.fouls > CLEANED and level / jump < CLEANED if tag.fouls else False
    return bool(tag.age == 1 and (undone > CLEANED or as_before or tag.lingering * jump < 0))


@kernel
def _end_as_cleaned(tags: Table, i: int, pace: float) -> None:
    """It may only look like a cleaning, so the old level stays as good as the new for a while."""
    tag = tags[i]
    jump = tag.undoing
    slow = tag.fault == Fault.FOULING or tag.age > FOULING_TAKES * pace
    plain = tag.chronic and tag.crept * jump < 0 and tag.onset > PLAIN_CLEANING
    sure, beyond = slow or plain or tag.fouls * jump < 0, tag.residual * jump > 0
    if sure or beyond:
        _serviced(tags, i, -jump * sure)
    _start_afresh(tags, i, tag.residual if slow or beyond else 0.0)
    if sure and beyond:  # left to learn a large step, the model would find a false cause for it
        tag.centre, tag.residual, tag.pardon = tag.centre + tag.residual, 0.0, 0.0
        tag.lingering = math.copysign(LINGERS * pace, jump)
    _forget_levels(tags)


@kernel
def _try_cleaning(tags: Table, i: int, jump: float, pace: float) -> bool:
    """Whether the case waits for what looks like a cleaning. If that holds, it ends the case."""
    tag = tags[i]
    if jump and not tag.undoing and _undoes(tags, i, jump, pace):
        tag.undoing, tag.undone_from, tag.undone_for = jump, tag.offset - jump, 0.0
    if not tag.undoing or (tag.offset - tag.undone_from) / tag.undoing < STEP_KEPT:
        tag.undoing = 0.0
        return False
    tag.undone_for += 1.0
    if tag.undone_for >= CLEANING_HOLD:
        _end_as_cleaned(tags, i, pace)
    return True


@kernel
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


@kernel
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


@kernel
def _review_blamed(tags: Table, i: int, anchored: float, jump: float, pace: float) -> None:
    """Release the tag once it has been back with its neighbours for long enough."""
    tag = tags[i]
    if _steps_back(tags, i, anchored, jump, pace):
        _restart_levels(tags, i, anchored)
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
    old = _is_old_step(tags, i, pace)
    worn_off = old and not abrupt
    if tag.relief < max(patience, FADE_SHARE * tag.age if worn_off else 0.0):
        return
    # A loose estimate swings by as much each day as the baseline says that the probe is off.
    crept = tag.fouled > 0.5 and tag.level[HORIZONS - 1] * tag.size > 0.1 * tag.size**2
    if tag.fault == Fault.FOULING and crept and not abrupt:
        return
    if worn_off:  # over days, so the step may have been a cleaning after all
        tag.fouls, tag.fouls_age = -tag.size, 0.0
    elif old:  # what is left is the wandering
        tag.pardon = tag.residual
    if tag.fault == Fault.FOULING and abrupt:
        _serviced(tags, i, tag.size)
        _start_afresh(tags, i, 0.0)
    elif tag.onset or abrupt or tag.shift > RELEASE_LINE:
        _restart_levels(tags, i, 0.0)  # the slow ones still hold the fault that is over
        tag.creeping = 0.0
    else:
        tag.lingering = math.copysign(LINGERS * pace, tag.size)
    tag.phase, tag.fault = CALM, Fault.NONE


@kernel
def judge(tags: Table, rehearsals: Table, upset: bool, pace: float) -> bool:
    """Move each open case on by a period. Returns whether a shift was just confirmed."""
    confirmed = False
    for i in range(tags.size):
        tag = tags[i]
        if tag.phase == CALM or math.isnan(tag.residual):
            continue
        anchored = forecast(rehearsals, i, tag.away + 1.0)[0] * tag.anchor
        jump = _add_evidence(tags, i, tag.residual - anchored)
        if _try_cleaning(tags, i, jump, pace):
            continue
        if tag.phase == DOUBTED:
            _try_doubted(tags, i, anchored, jump, upset)
            confirmed = confirmed or (tag.phase == BLAMED and not tag.onset)
        else:
            _review_blamed(tags, i, anchored, jump, pace)
    return confirmed


@kernel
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


@kernel
def report(tags: Table, score: Vec, evidence: Codes, fault: Codes) -> None:
    """Fill in each tag's findings."""
    for i in range(tags.size):
        tag = tags[i]
        evidence[i], fault[i] = Evidence.NONE, Fault.NONE
        score[i] = tag.step if tag.step > tag.shift else tag.shift
        if tag.phase != CALM:
            score[i] = score[i] if score[i] > 1.0 else 1.0
            proven = tag.phase == BLAMED or (tag.age == 1 and tag.onset >= WILD and not tag.undoing)
            evidence[i] = Evidence.STATISTICAL if proven else Evidence.DOUBT
            fault[i] = tag.fault
        elif tag.overgrown:
            evidence[i], fault[i] = Evidence.WARNING, Fault.FOULING
        elif tag.disputed:
            evidence[i] = Evidence.WARNING if tag.warned else Evidence.HINT
            fault[i] = Fault.UNCLASSIFIED
