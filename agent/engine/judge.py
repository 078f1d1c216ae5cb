"""The judge, last step: from what is believed to a verdict. Tell early; replace only on proof."""

import math

import numpy as np

from weirwatch.agent.engine import thresholds as at
from weirwatch.agent.engine.probes import wear
from weirwatch.agent.engine.record import SCREEN, Duty, Ground
from weirwatch.agent.engine.rules import BOTH, HARMLESS, HIGH, LOW, UNSAID
from weirwatch.detectors.compiling import borrowed, kernel
from weirwatch.detectors.habits import is_too_long
from weirwatch.detectors.vocabulary import Codes, Evidence, Fault, Mask, Quality, Table, Vec
from weirwatch.drivers.vocabulary import State

WEIGHED = Evidence.WARNING | Evidence.PROOF | Evidence.REFUTED  # by the check itself, over time


@kernel
def _has_stepped(records: Table, heard: Table, habits: Table, i: int, x: float) -> bool:
    """Whether it jumped and is still there. If no check can tell, it has not jumped back."""
    probe, offset = records[i], heard[i].offset
    stepped = probe.sharpness > 0 and probe.looks in (Fault.SPIKE.value, Fault.BIAS.value)
    left = offset if math.isfinite(offset) else probe.onset + x - habits[i].last
    return bool(stepped and left / probe.onset > at.KEPT)


@kernel
def _is_dangerous(rules: Table, habits: Table, i: int, extreme: float) -> bool:
    """Whether an extreme reading is on the tag's dangerous side, or may be."""
    safe = HIGH if extreme < habits[i].mean else LOW
    return bool(rules[i].danger not in (HARMLESS, safe))


@kernel
def _errs_on_the_safe_side(rules: Table, habits: Table, i: int, x: float) -> bool:
    """Whether its controller is working flat out against it, as the safe output would not."""
    rule = rules[i]
    if not (rule.controlled and rule.driver >= 0):
        return False
    error = x - habits[rule.driver].last
    return bool(
        abs(error) > at.FLAT_OUT * rule.accuracy > 0 and rule.danger == (HIGH if error > 0 else LOW)
    )


@kernel
def _may_be_rough_water(heard: Table, i: int) -> bool:
    """A plant in trouble can swing as wildly as a bad signal, and smoothing would hide that."""
    return bool(heard[i].fault == Fault.NOISE and heard[i].process_alarm)


@kernel
def _has_only_crept(records: Table, heard: Table, i: int) -> bool:
    """Whether just the long memory shows its offset, which the quicker model has learned."""
    return bool(heard[i].departed and not (records[i].doubted and heard[i].evidence))


@kernel
def _settle_estimate(
    records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float
) -> None:
    """A probe that has stepped still responds, so the reading less the step is its estimate."""
    probe, news, rule = records[i], heard[i], rules[i]
    unpredicted = math.isinf(news.sigma) and probe.sharpness >= 1 and abs(probe.swings) < 2
    stepped = unpredicted or _has_stepped(records, heard, habits, i, x)
    if stepped and not news.evidence & Evidence.REFUTED:
        reach, corrected = at.CORRECTION_WITHIN * news.sigma, x - probe.onset
        if math.isfinite(reach):
            corrected = min(max(corrected, news.estimate - reach), news.estimate + reach)
        error = abs(probe.onset) / probe.sharpness / at.JUMP_SIGMAS * wear(records, rules, i)
        news.estimate = corrected
        news.sigma = (
            min(news.sigma, error) if _has_stepped(records, heard, habits, i, x) else np.inf
        )
    elif _has_only_crept(records, heard, i):
        news.offset, news.limit = news.departure, news.departure_limit
        if not news.lost_swing:
            news.estimate = x - news.departure
    if _may_be_rough_water(heard, i):
        news.estimate, news.sigma = np.nan, np.inf
    if news.fault == Fault.OUT_OF_RANGE and math.isfinite(news.estimate):
        for end in (rule.low, rule.high):  # a reading that has crept past one is at least there
            if abs(habits[i].last - end) < habits[i].spread and _is_dangerous(
                rules, habits, i, end
            ):
                news.estimate = end
    if math.isfinite(news.estimate):
        low = rule.low if habits[i].goes_negative else min(max(rule.low, 0.0), rule.high)
        news.estimate = min(max(news.estimate, low), rule.high)


@kernel
def _is_proven(records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float) -> bool:
    """Whether it is off beyond doubt, by neighbours that predict it well."""
    probe, news, rule = records[i], heard[i], rules[i]
    if news.evidence & Evidence.PROOF:
        return True
    if math.isnan(news.score):  # as in the first period after a restart
        return bool(probe.rejected_for and _has_stepped(records, heard, habits, i, x))
    if not probe.doubted or probe.calm or probe.undone >= at.MAYBE_REPAIR:
        return False
    if probe.rejected_for and probe.sharpness and probe.looks == Fault.STUCK:
        return True  # what seemed a step was its death
    bar = at.RELEASE if probe.rejected_for else 1.0  # or it would flicker at the bar
    looseness, score = news.looseness * bar, news.score / bar / wear(records, rules, i)
    if _has_stepped(records, heard, habits, i, x):
        asked = at.UNKNOWN_KIND if rule.danger == UNSAID else 1.0
        steady = probe.rejected_for or abs(news.latest / probe.onset - 1.0) < at.STEADY
        held = steady and probe.age > (at.HOLD - 1) * rule.period
        if held and probe.sharpness >= at.CLEAR * asked and score >= asked and looseness < at.CLOSE:
            return True
    if rule.danger == UNSAID or score < at.DRIFT_SIZE or probe.looks == Fault.NOISE:
        return False
    if rule.controlled:
        return bool(probe.age > at.LOOP_DRIFT_LASTS * rule.pace and looseness < at.CLOSE)
    # An actuator that drifts may be doing just what its controller asks.
    return bool(rule.driver < 0 and probe.age > at.DRIFT_LASTS * rule.pace and looseness < at.TWIN)


@kernel
def _hides_danger(heard: Table, rules: Table, habits: Table, i: int, x: float) -> bool:
    side, estimate, mean = rules[i].danger, heard[i].estimate, habits[i].mean
    if side == BOTH:
        far_out = abs(x - mean) > at.FAR_OUT * habits[i].spread or abs(x) < at.STOPPED * abs(mean)
        return bool(far_out and abs(estimate - mean) < abs(x - mean))
    return bool((side == LOW and estimate > x) or (side == HIGH and estimate < x))


@kernel
def _fitness(records: Table, heard: Table, rules: Table, i: int, spread: float) -> Ground:
    """Whether the estimate may be the value: `NONE` or `ENDING` if so."""
    probe, news, rule = records[i], heard[i], rules[i]
    tolerance = rule.tolerance if rule.tolerance > 0 else max(spread, rule.accuracy)
    if news.fault == Fault.NOISE and not rule.tolerance > 0:
        tolerance *= at.SMOOTHED  # it follows the water, as a held value would not
    if not rule.substitute:
        return Ground.FORBIDDEN
    if math.isinf(news.sigma):
        return Ground.NO_ESTIMATE
    if news.upset and (rule.controlled or rule.danger > HARMLESS):
        return Ground.TOO_UNCERTAIN  # the models have not seen such a plant, and would hide it
    if probe.rejected_for >= rule.max_substitute:
        return Ground.TOO_LONG
    if not news.sigma <= tolerance * (
        at.RETURN_SHARE if probe.ground == Ground.TOO_UNCERTAIN else 1
    ):
        return Ground.TOO_UNCERTAIN
    return (
        Ground.ENDING if probe.rejected_for >= at.WARN_SHARE * rule.max_substitute else Ground.NONE
    )


@kernel
def _may_be_steady(
    records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float
) -> bool:
    """Whether it has only just come to count as frozen, and its neighbours expect just that."""
    probe, news, habit = records[i], heard[i], habits[i]
    if not (news.check == SCREEN and news.fault == Fault.STUCK and math.isfinite(news.offset)):
        return False
    lasting = is_too_long(habits, i, habit.run_s / at.STEADY_WATER, rules[i].period / 1e9)
    within = max(at.CORRECTION_WITHIN * news.sigma, rules[i].accuracy)
    agrees = abs(x - news.estimate) < within < np.inf
    return bool(agrees and not (lasting or probe.alarming))


@kernel
def _verdict(
    records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float
) -> tuple[State, Ground]:
    """The judge's table, as in `docs/detection.md`. The first row that applies decides."""
    probe, news, rule = records[i], heard[i], rules[i]
    fitness = _fitness(records, heard, rules, i, habits[i].spread)
    fit = fitness in (Ground.NONE, Ground.ENDING)
    if news.duty == Duty.IDLE:
        return State.SUSPECT if math.isfinite(x) else State.FAILED, Ground.OUT_OF_SERVICE
    if news.duty == Duty.SERVICED:
        return State.MAINTENANCE, fitness
    if probe.age and _may_be_rough_water(heard, i):
        return State.SUSPECT, Ground.NOT_ALONE
    if news.evidence & Evidence.REFUTED:
        if _may_be_steady(records, heard, rules, habits, i, x):
            return State.SUSPECT, Ground.STEADY
        if fitness == Ground.FORBIDDEN and math.isfinite(x):
            return State.SUSPECT, fitness
        saturated = news.fault == Fault.STUCK and not habits[i].lowest <= x <= habits[i].highest
        if saturated and news.check == SCREEN and _is_dangerous(rules, habits, i, x):
            return State.SUSPECT, Ground.DANGER
        if news.fault == Fault.STUCK and not fit and _errs_on_the_safe_side(rules, habits, i, x):
            return State.SUSPECT, Ground.DANGER
        return State.RECONSTRUCTED if fit else State.FAILED, fitness
    if not probe.age:
        return State.GOOD, Ground.NONE
    if not _is_proven(records, heard, rules, habits, i, x):
        agrees = probe.calm or (news.score < at.RELEASE and not news.departed)
        was_replaced = probe.state == State.RECONSTRUCTED or probe.ground == Ground.GIVEN_BACK
        return State.SUSPECT, Ground.GIVEN_BACK if agrees and was_replaced else Ground.UNPROVEN
    if news.crowded:
        return State.SUSPECT, Ground.NOT_ALONE
    if x < rule.trust_below or x > rule.trust_above:
        return State.SUSPECT, Ground.TRUSTED_ZONE
    if _hides_danger(heard, rules, habits, i, x):
        return State.SUSPECT, Ground.DANGER
    return State.RECONSTRUCTED if fit else State.SUSPECT, fitness


@kernel
def _is_alarming(records: Table, heard: Table, rules: Table, i: int, state: State) -> bool:
    probe, news, rule = records[i], heard[i], rules[i]
    if state == State.GOOD or news.duty != Duty.MEASURING:
        return False
    if state == State.SUSPECT and news.upset and news.fault == Fault.NOISE:
        return bool(probe.alarming)  # a plant in trouble is restless, and has its own alarm
    if state != State.SUSPECT or news.evidence & WEIGHED or news.departed or probe.announced:
        return True
    clear = probe.sharpness >= at.CLEAR and probe.undone <= at.REPAIR and not news.crowded
    faded = abs(news.latest) < at.KEPT * min(news.limit, abs(probe.onset))
    back = faded or (news.jump and probe.afresh)
    if probe.calm or back or not (probe.sharpness or news.score >= at.RELEASE):
        return False
    if clear:
        return bool(probe.age > (at.HOLD - 1) * rule.period)
    plain = probe.sharpness or news.score >= at.MARGINAL
    return bool(probe.age > (at.LASTING if plain else at.LINGERING) * rule.pace)


@kernel
def _fault(records: Table, heard: Table, i: int) -> tuple[int, int]:
    """And on whose word. A check that has weighed it over time knows best."""
    probe, news = records[i], heard[i]
    if news.duty != Duty.MEASURING and not (news.duty == Duty.IDLE and news.fault):
        return Fault.NONE.value, SCREEN
    if news.strongest & WEIGHED or (news.strongest and probe.age and not probe.looks):
        return int(news.fault), int(news.check)
    if not probe.age:
        return Fault.NONE.value, SCREEN
    return int(probe.looks or probe.fault or Fault.UNCLASSIFIED.value), int(news.measured_by)


@kernel
def _is_held_back(records: Table, habits: Table, i: int, time_ns: int) -> bool:
    """Whether it has been replaced for the doubt that stands, and not just while its signal was
    lost or frozen. That time runs on, so that it is not replaced anew.
    """
    probe = records[i]
    lost = 1e9 * habits[i].run_s if probe.fault == Fault.STUCK else time_ns - probe.since
    return bool(probe.doubted and probe.rejected_for > lost * (probe.check == SCREEN))


@kernel
def decide(
    records: Table,
    heard: Table,
    rules: Table,
    habits: Table,
    period: tuple[int, int, Vec, Codes],
    codes: Codes,
    numbers: Vec,
    changed: Mask,
) -> bool:
    """Fills in rows of `codes` (state, fault) and of `numbers` (value, uncertainty, estimate,
    offset, limit), and whose verdict has changed. Returns whether anyone's has.
    """
    records, heard, rules, habits = borrowed((records, heard, rules, habits))
    time_ns, elapsed, x, quality = period
    numbers[:] = np.nan
    for i in range(records.size):
        probe, news = records[i], heard[i]
        if news.duty == Duty.UNHEARD:
            codes[0, i], codes[1, i], changed[i] = State.UNKNOWN, Fault.NONE, False
            continue
        _settle_estimate(records, heard, rules, habits, i, x[i])
        state, ground = _verdict(records, heard, rules, habits, i, x[i])
        fault, check = _fault(records, heard, i)
        alarming = ground != Ground.STEADY and _is_alarming(records, heard, rules, i, state)
        stands = probe.age > 0 and state != State.MAINTENANCE
        probe.announced = stands and (probe.announced or (alarming and check != SCREEN))
        if state == State.GOOD and quality[i] == Quality.UNCERTAIN:
            state, fault = State.SUSPECT, Fault.BAD_QUALITY.value
        if state in (State.GOOD, State.SUSPECT):
            numbers[0, i] = x[i]
        elif ground in (Ground.NONE, Ground.ENDING):
            numbers[0, i] = news.estimate
        if state != State.GOOD and news.duty != Duty.IDLE:
            numbers[1, i] = news.sigma if math.isfinite(news.sigma) else np.nan
            numbers[2, i], numbers[4, i] = news.estimate, news.limit
            numbers[3, i] = news.offset if math.isfinite(news.offset) else x[i] - news.estimate

        replacing = state.value > State.SUSPECT.value
        held_back = _is_held_back(records, habits, i, time_ns)
        probe.rejected_for = probe.rejected_for + elapsed if replacing or held_back else 0
        anew = Fault.NONE < fault <= Fault.OUT_OF_RANGE and fault != probe.fault
        anew = anew or (state == State.MAINTENANCE) != (probe.state == State.MAINTENANCE)
        anew = anew or (ground == Ground.OUT_OF_SERVICE) != (probe.ground == Ground.OUT_OF_SERVICE)
        probe.since = time_ns if probe.state <= State.GOOD or anew else probe.since
        verdict = state.value, fault, ground.value, alarming
        changed[i] = verdict != (probe.state, probe.fault, probe.ground, probe.alarming)
        quick = probe.doubted and not _has_only_crept(records, heard, i)
        offset = news.latest if quick and news.limit > 0 else numbers[3, i]
        limit = news.limit if news.limit > 0 else min(news.sigma, habits[i].spread)
        if check != SCREEN and abs(offset - probe.stated) > at.RESTATED * (abs(offset) + limit):
            changed[i] = True
        probe.stated = offset if changed[i] and math.isfinite(offset) else probe.stated
        probe.state, probe.fault, probe.ground, probe.alarming = verdict
        probe.check, codes[0, i], codes[1, i] = check, state.value, fault
    return bool(changed.any())
