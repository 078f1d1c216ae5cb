"""The judge, first step: following each probe's disagreement over time."""

import math

import numpy as np

from weirwatch.agent.engine import cleanings, departures, repairs
from weirwatch.agent.engine import thresholds as at
from weirwatch.agent.engine.record import SCREEN, Duty, Level
from weirwatch.agent.engine.rules import harmless_error
from weirwatch.detectors.compiling import borrowed, kernel
from weirwatch.detectors.vocabulary import Codes, Evidence, Fault, Mask, Quality, Table, Vec

SINGLED_OUT = Evidence.DOUBT | Evidence.PROOF | Evidence.REFUTED


@kernel
def forget(records: Table, i: int) -> None:
    """End the disagreement."""
    probe = records[i]
    probe.age = probe.calm = probe.swings = 0
    probe.onset = probe.sharpness = probe.undone = 0.0
    probe.doubted = probe.afresh = probe.announced = False
    probe.looks = Fault.NONE


@kernel
def _is_no_witness(heard: Table, i: int) -> bool:
    """Whether its signal is odd, has faded or refutes itself."""
    news = heard[i]
    return bool(news.evidence & Evidence.REFUTED or news.odd or (news.faded and news.departed))


@kernel
def is_bad_signal(heard: Table, i: int) -> bool:
    """One that is no witness, or is noisy, says nothing of the water."""
    return bool(_is_no_witness(heard, i) or heard[i].fault == Fault.NOISE)


@kernel
def _is_failing(heard: Table, i: int) -> bool:
    """Whether it gives a signal, and a bad one."""
    news = heard[i]
    return bool(news.odd or (news.evidence & Evidence.REFUTED and news.fault > Fault.BAD_QUALITY))


@kernel
def wear(records: Table, rules: Table, i: int) -> float:
    """How much the limits have grown with the age of the evidence. A frozen reading is no news."""
    probe = records[i]
    return 1.0 if probe.looks == Fault.STUCK else 1.0 + probe.stood / (at.AGEING * rules[i].pace)


@kernel
def _follows_setpoint(heard: Table, rules: Table, habits: Table, i: int, x: Vec) -> bool:
    """Whether its set point has moved, and taken it to where it is. One at rest shows nothing."""
    setpoint, offset = rules[i].driver, heard[i].offset
    if setpoint < 0 or not rules[setpoint].setpoint:
        return False
    freedom = max(
        (x[setpoint] - habits[setpoint].lately) * np.sign(offset), habits[setpoint].spread
    )
    tracks = abs(x[i] - x[setpoint]) < freedom and not abs(heard[i].jump / offset) > at.KEPT
    return bool(tracks and freedom > at.KEPT * abs(offset))


@kernel
def _is_hidden(records: Table, heard: Table, rules: Table, i: int) -> bool:
    """Whether it jumped, and a controller pulls it back to where loose neighbours expect it."""
    probe = records[i]
    loose = rules[i].controlled and heard[i].looseness > at.CLOSE
    held = probe.age > (at.HOLD - 1) * rules[i].period
    jumped = held and probe.sharpness > at.CLEAR * wear(records, rules, i)
    return bool(loose and jumped and probe.undone < at.MAYBE_REPAIR)


@kernel
def _is_off(records: Table, heard: Table, rules: Table, i: int, x: float, last: float) -> bool:
    """Whether this period speaks for a disagreement."""
    probe, news, rule = records[i], heard[i], rules[i]
    if x == last == 0 and not (probe.age or news.claimed):
        return False  # it has stopped, and nothing was wrong with that
    if news.claimed or news.departed or (probe.looks == Fault.STUCK and x == last):
        return True
    worn = wear(records, rules, i)
    if _is_hidden(records, heard, rules, i):
        return True
    if not abs(news.offset) > harmless_error(rules, i, x):
        return False
    if not probe.doubted and probe.age < at.HOLD * rule.period:
        wary = 1.0 if probe.shaken and not probe.excused else probe.stood / (at.RELAPSE * rule.pace)
        needed = at.RELEASE + max(worn - 1, min(wary, 1.0) * (at.SHAKEN - at.RELEASE))
        grounds = news.offset / news.jump > at.KEPT if news.jump else news.score >= needed
        return bool(news.evidence and grounds)
    step_holds = probe.sharpness > 0 and news.offset / probe.onset > at.KEPT * worn
    return bool(news.jump or step_holds or news.score >= at.RELEASE * worn)


@kernel
def _note_onset(
    records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float
) -> None:
    probe, news = records[i], heard[i]
    if news.evidence & SINGLED_OUT and not probe.doubted:
        probe.doubted, probe.onset = True, news.jump or news.latest
        probe.undone = repairs.undone(records, heard, rules, habits, i, x)
        probe.sharpness = news.sharpness if news.jump or news.sharpness >= at.CLEAR else 0.0
        probe.age, probe.afresh = 1, False
    elif probe.afresh and not probe.sharpness and news.latest / probe.onset < 0:
        # It was cleaned, and the models had learned some of the fouling.
        probe.undone, probe.onset = -probe.onset / news.latest, news.latest
        probe.sharpness = news.score
        probe.age, probe.afresh = 1, False
    elif news.jump / probe.onset > 0 and probe.sharpness and probe.age < 2 * rules[i].period:
        probe.sharpness *= 1 + news.jump / probe.onset  # a step can straddle two periods
        probe.onset += news.jump
        probe.undone = repairs.undone(records, heard, rules, habits, i, x)


@kernel
def _looks(records: Table, heard: Table, rules: Table, i: int, still: float) -> int:
    """The fault that the course of a doubted reading suggests."""
    probe, news, rule = records[i], heard[i], rules[i]
    if still >= at.STILL * rule.period and still >= min(probe.age, at.SETTLED * rule.period):
        return Fault.STUCK.value
    # A departure keeps the doubt open, and with it the count of swings that have long passed.
    swinging = abs(probe.swings) >= at.SWINGS and abs(news.offset) < 2 * news.limit
    if (swinging and not news.departed) or news.fault == Fault.NOISE:
        return Fault.NOISE.value
    again = probe.cleanings and probe.onset * probe.fouling > 0
    slow = again or news.faded or probe.unlearned > at.FOULING_TAKES * rule.pace
    crept = slow and not probe.sharpness
    if crept or swinging or probe.looks == Fault.FOULING:
        return Fault.FOULING.value
    grown = news.latest / probe.onset > at.GROWN and abs(news.latest - probe.onset) > news.limit / 2
    if grown or probe.looks == Fault.DRIFT:
        return Fault.DRIFT.value
    if probe.sharpness:
        return Fault.BIAS.value if probe.age > rule.period else Fault.SPIKE.value
    return Fault.BIAS.value if probe.age > at.SETTLED * rule.period else Fault.UNCLASSIFIED.value


@kernel
def _patience(records: Table, heard: Table, rules: Table, i: int) -> float:
    """How long a reading must agree again: the longer, the longer it was off."""
    probe, rule = records[i], rules[i]
    lasted = probe.age - probe.calm
    if lasted < rule.period or (math.isnan(heard[i].offset) and not abs(probe.onset) > 0):
        return 0.0
    fitful = probe.fault in (Fault.NOISE.value, Fault.STUCK.value) and not probe.afresh
    if fitful or math.isnan(heard[i].offset):  # or a new model has no opinion yet
        return float(rule.pace)
    fading = 0.0 if probe.afresh else min(at.PATIENCE * lasted, at.LONGEST_PATIENCE * rule.pace)
    return float(max(at.HOLD * rule.period, fading))


@kernel
def _is_waived(records: Table, heard: Table, rules: Table, habits: Table, i: int, x: Vec) -> bool:
    """Whether the process, or its set point, accounts for its being off."""
    probe, news = records[i], heard[i]
    nearer = probe.unlearned and abs(news.latest) < abs(probe.before_step)
    overshot = -1 < news.jump / news.offset < 0  # as when a loop starts up, and then settles
    returning = nearer or overshot or news.jump * probe.written_off < 0
    sudden = news.jump and news.sharpness >= at.SHAKEN and not returning
    if probe.age or (sudden and not probe.idle) or is_bad_signal(heard, i):
        return False
    return bool(probe.excused or probe.strained or _follows_setpoint(heard, rules, habits, i, x))


@kernel
def _pardon_restlessness(records: Table, heard: Table, rules: Table, i: int) -> None:
    """Water that an event has stirred up is rough too. Only electrical noise counts meanwhile."""
    probe, news = records[i], heard[i]
    rough = news.fault == Fault.NOISE and not news.evidence & Evidence.REFUTED
    if rough and not probe.age and cleanings.is_swept(records, rules, i):
        news.evidence = news.strongest = Evidence.NONE
        news.fault, news.claimed = Fault.NONE, False


@kernel
def _note_jump(records: Table, heard: Table, i: int) -> None:
    probe, jump = records[i], heard[i].jump
    probe.afresh = jump / probe.onset < 0 and abs(probe.swings) < at.SWINGS
    if jump * probe.swings <= 0:
        probe.swings = (abs(probe.swings) + 1) * (1 if jump > 0 else -1)


@kernel
def _follow_one(
    records: Table,
    heard: Table,
    rules: Table,
    habits: Table,
    i: int,
    x: Vec,
    elapsed: int,
    free: bool,
) -> Level:
    """Returns what to make of its present level. Unless `free`, that is `AS_IT_IS`."""
    probe, news, rule = records[i], heard[i], rules[i]
    _pardon_restlessness(records, heard, rules, i)
    repairs.note_hints(records, heard, rules, habits, i, x[i])
    cleanings.foresee(records, heard, rules, i, x[i])
    if free and cleanings.is_cleaned(records, heard, rules, habits, i, x[i], elapsed):
        repairs.note_repair(records, heard, i)
        forget(records, i)
        return Level.NORMAL
    if free and departures.is_in_a_new_state(records, heard, rules, i):
        forget(records, i)
        probe.written_off += news.departure
        return Level.NORMAL
    if departures.works_harder(records, heard, rules, habits, i):
        forget(records, i)
        departures.strain(records, rules, habits, i)
    departures.note_departure(records, heard, rules, habits, i, x)
    off = _is_off(records, heard, rules, i, x[i], habits[i].last)
    news.moving = off and _is_waived(records, heard, rules, habits, i, x)
    probe.stood = max(probe.stood + int(elapsed * (1 if probe.doubted else -at.RECOVERY)), 0)

    due = (
        news.moving
        and not probe.strained
        and probe.unlearned < at.NEW_STATE * rule.pace <= probe.unlearned + elapsed
    )
    written_off = due and free and math.isfinite(news.offset)
    if not probe.doubted and written_off == due:
        rate = 1 if news.creeping or news.moving else -at.RELEARNS
        probe.unlearned = max(probe.unlearned + rate * elapsed, 0)

    if off and not news.moving:
        probe.age, probe.calm = max(probe.age, 1), 0
        _note_onset(records, heard, rules, habits, i, x[i])
        if probe.doubted and math.isfinite(news.offset):
            still = 1e9 * habits[i].run_s * (x[i] == habits[i].last)
            probe.looks = _looks(records, heard, rules, i, still)
        elif news.departed:
            probe.looks = Fault.FOULING.value
        if free and repairs.is_put_right(records, heard, rules, i):
            repairs.note_repair(records, heard, i)
            forget(records, i)
            return Level.NORMAL
        if free and departures.has_a_new_setpoint(records, heard, rules, habits, i):
            forget(records, i)
            return Level.NORMAL
    elif probe.age:
        probe.calm += min(elapsed, rule.period)
    if probe.age and news.jump:
        _note_jump(records, heard, i)

    if probe.calm and probe.calm >= _patience(records, heard, rules, i):
        written_off = free and news.score >= 1.0 and probe.age > at.NEW_STATE * rule.pace
        if probe.afresh:
            probe.stood = probe.unlearned = 0
        elif probe.sharpness and abs(probe.swings) < 2 and probe.age > at.DRIFT_LASTS * rule.pace:
            cleanings.remember(records, i, probe.onset, probe.age, False)
        forget(records, i)
    if written_off:
        probe.written_off += news.offset
        return Level.NORMAL if due and probe.reworked else Level.WRITTEN_OFF
    return Level.AS_IT_IS


@kernel
def follow(
    records: Table, heard: Table, rules: Table, habits: Table, x: Vec, elapsed: int
) -> tuple[int, int]:
    """Open, move on or end each tag's disagreement. Without a reading to go by, it stands.

    Returns a tag whose present level the models are to go on from, or -1, and as what `Level`.
    There is one at a time, since that may settle another's disagreement too.
    """
    records, heard, rules, habits, x = borrowed((records, heard, rules, habits, x))
    rebase, taken_as = -1, Level.AS_IT_IS
    for i in range(records.size):
        probe, news = records[i], heard[i]
        probe.excused = max(probe.excused - elapsed, 0)
        probe.strained = max(probe.strained - elapsed, 0)
        probe.idle = max(probe.idle - elapsed, 0)
        probe.failing = max(probe.failing - elapsed, 0)
        if _is_failing(heard, i):
            probe.failing = int(at.FOLLOWS_WITHIN * rules[i].pace)
        probe.since_step += elapsed
        probe.age += elapsed if probe.age else 0
        if news.duty != Duty.MEASURING or (news.check == SCREEN and news.fault and not news.odd):
            probe.afresh = probe.afresh or (probe.age > 0 and news.duty != Duty.UNHEARD)
            if cleanings.has_held(records, rules, i):  # it is away, and may come back unseen
                probe.step, probe.step_age = np.nan, 1
            probe.step_age = 1 if news.duty == Duty.SERVICED else probe.step_age
            continue
        level = _follow_one(records, heard, rules, habits, i, x, elapsed, rebase < 0)
        if level != Level.AS_IT_IS:
            rebase, taken_as = i, level
    return rebase, taken_as.value


@kernel
def trust(
    records: Table, heard: Table, rules: Table, quality: Codes, marks: tuple[Mask, Mask, Mask]
) -> bool:
    """Fills in who is a witness now, who may be learned from, and who by a model that adapts.

    Returns whether any tag needs an estimate.
    """
    trusted, learn, adapt = marks
    wanted, unsound = False, np.zeros(records.size, np.bool_)
    for i in range(records.size):  # one channel's fault is reason to distrust its instrument
        probe = records[i]
        recent = max(probe.age, probe.rejected_for) < at.LONGEST_EXCUSE * rules[i].pace
        unsound[rules[i].instrument] |= recent and (probe.doubted or _is_failing(heard, i))
    for i in range(records.size):
        probe, news = records[i], heard[i]
        if news.duty == Duty.UNHEARD:  # it stays as it was, as does its alarm
            trusted[i] = learn[i] = adapt[i] = False
            continue
        own = probe.doubted or _is_no_witness(heard, i)
        sound = not (own or unsound[rules[i].instrument])
        trusted[i] = probe.trusted = news.duty == Duty.MEASURING and sound
        learn[i] = trusted[i] and quality[i] == Quality.GOOD
        longest = at.UNLEARNED_CLOSE if news.looseness < at.CREEP_SHOWS else at.UNLEARNED_LOOSE
        longest = at.NEW_STATE if probe.excused or news.moving else longest
        held_back = (news.creeping or news.moving) and probe.unlearned < longest * rules[i].pace
        adapt[i] = learn[i] and not held_back
        wanted = wanted or not learn[i] or probe.age > 0
    return wanted
