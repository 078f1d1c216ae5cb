"""The judge on a probe's steps: which were cleanings, and what fouling they foretell.

A cleaning's step measures the fouling far better than neighbours can while it builds up.
"""

import numpy as np

from weirwatch.agent.engine import thresholds as at
from weirwatch.agent.engine.rules import harmless_error
from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.vocabulary import Fault, Table


@kernel
def _is_alike(step: float, other: float) -> bool:
    return bool(1 / at.ALIKE < step / other < at.ALIKE)


@kernel
def is_familiar(records: Table, rules: Table, i: int, step: float) -> bool:
    """Whether its last lasting step was a cleaning like this one, or the fault that this ends."""
    probe = records[i]
    if probe.since_step > at.STEP_FORGOTTEN * rules[i].pace:
        return False
    if not probe.cleanings:
        return _is_alike(abs(step), abs(probe.last_step))
    most = abs(probe.fouling) * probe.since_step * at.ALIKE
    return bool(step * probe.last_step > 0 and abs(probe.last_step) / at.ALIKE < abs(step) < most)


@kernel
def is_swept(records: Table, rules: Table, i: int) -> bool:
    """Whether it has itself moved with the process of late. Its group's excuse is shorter."""
    return bool(records[i].excused > at.FOLLOWS_WITHIN * rules[i].pace)


@kernel
def slow_offset(records: Table, heard: Table, rules: Table, i: int) -> float:
    """How far off it is known to have been before this period: by the long memory, if it has one.

    What the process accounts for, or what a sound probe shows too, is no offset of the probe's.
    """
    probe, news = records[i], heard[i]
    if is_swept(records, rules, i) and not (probe.looks == Fault.FOULING or news.lasted):
        return 0.0
    if not news.departure_limit:
        return float(news.wandered)
    return float(news.departure * (abs(news.departure) > at.NOTABLE * news.departure_limit))


@kernel
def _is_cleaning(records: Table, heard: Table, rules: Table, i: int, step: float) -> bool:
    """Whether it undoes what had slowly built up, or repeats a step that was never undone."""
    probe = records[i]
    share, left = -probe.fouled_by / step, abs(probe.fouled_by + step)
    again = step * probe.last_step > 0 and is_familiar(records, rules, i, step)
    undoes = at.REPAIR / at.UNSEEN_CREEP < share < at.ALIKE and not probe.was_faulty
    undoes = undoes and not left > at.NEVER_SO * heard[i].departure_limit > 0
    return bool(undoes or (again and share > -at.MAYBE_REPAIR))


@kernel
def remember(records: Table, i: int, step: float, age: int, cleaning: bool) -> None:
    """A step that was made `age` ago, and has not been undone."""
    probe = records[i]
    if cleaning or not probe.cleanings:
        probe.cleanings = (1 + probe.cleanings * (step * probe.last_step > 0)) * cleaning
        probe.fouling = -step / (probe.since_step - age)
        probe.last_step, probe.since_step = step, age


@kernel
def _await_step(
    records: Table, heard: Table, rules: Table, i: int, elapsed: int, responds: bool
) -> None:
    """Note how it stands, in case it steps now. A frozen reading does not show that."""
    probe, news = records[i], heard[i]
    rate = min(elapsed / (at.CREEP_MEMORY * rules[i].pace), 1.0)
    probe.crept += rate * (news.departure - probe.crept)
    probe.was_good = not probe.age
    probe.was_faulty = not (probe.trusted or probe.looks == Fault.FOULING or news.lasted)
    probe.step, probe.fouled_by = 0.0, slow_offset(records, heard, rules, i)
    if responds and not news.jump and np.isfinite(news.latest):
        probe.before_step = news.latest
    soon = probe.since_step < at.STAYS_CLEAN * rules[i].pace
    if probe.cleanings == 1 and soon and -news.wandered / probe.last_step > at.KEPT:
        probe.cleanings = 0  # no fouling comes back so fast, but a pump does


@kernel
def _judge_step(records: Table, heard: Table, rules: Table, i: int, step: float) -> bool:
    """Remember a step that has held. Returns whether the level that it led to is right."""
    probe = records[i]
    recent = probe.since_step < at.CLEANED_EVERY * rules[i].pace
    if recent and abs(step / probe.repair + 1) < at.SAME_STEP:  # so that was none after all
        probe.last_step, probe.cleanings, probe.was_good = 0.0, 0, False
        return True
    cleaned = not (recent or heard[i].claimed) and _is_cleaning(records, heard, rules, i, step)
    if _is_alike(-step, probe.last_step) and probe.cleanings < 2:  # a fault, and its end
        probe.last_step, probe.since_step, probe.cleanings = 0.0, 0, 0
    elif cleaned and (-probe.crept / step > at.CREPT or is_familiar(records, rules, i, step)):
        remember(records, i, step, probe.step_age, True)
    return bool(cleaned)


@kernel
def has_held(records: Table, rules: Table, i: int) -> bool:
    """Whether its last jump was more than a spike, or noise."""
    return bool(records[i].step_age > (at.HOLD + 0.5) * rules[i].period)


@kernel
def is_due(records: Table, heard: Table, rules: Table, i: int) -> bool:
    """Whether its step can be judged. One that goes too far may be only the start of a service."""
    probe = records[i]
    beyond = (probe.fouled_by + probe.step) * -np.sign(probe.fouled_by)
    if beyond > heard[i].departure_limit > 0 and not is_familiar(records, rules, i, probe.step):
        return bool(probe.step_age > at.SERVICE_TAKES * rules[i].pace)
    return has_held(records, rules, i)


@kernel
def is_cleaned(
    records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float, elapsed: int
) -> bool:
    """Follow its jumps until they have held. True in the period in which they prove a cleaning.

    A probe that is lifted out, or loses power, comes back with a jump too. So its step stays open
    while it is away, and is measured from where it was before it left.
    """
    probe, news = records[i], heard[i]
    if not probe.step_age:
        _await_step(records, heard, rules, i, elapsed, x != habits[i].last)
        if not news.jump:
            return False
    judged = is_due(records, heard, rules, i) and not news.jump
    if news.jump:
        probe.step = np.nan if has_held(records, rules, i) else probe.step + news.jump
    probe.step_age = elapsed if news.jump else probe.step_age + elapsed
    if not is_due(records, heard, rules, i):
        return False
    moved, least = news.latest - probe.before_step, at.SMALLEST_CLEANING * habits[i].spread
    if not judged:
        probe.step = step = probe.step if abs(probe.step) > 0 else moved  # a service can hide it
        if not 1 / at.STEP_LASTS < moved / step < at.STEP_LASTS:
            probe.undone = min(probe.undone, at.MAYBE_REPAIR)  # as when a frozen reading thaws
        elif min(abs(step), abs(moved)) > least and _judge_step(records, heard, rules, i, step):
            return True
    away = probe.doubted and abs(moved) > least
    if not (away and probe.step_age < at.CLEANED_EVERY * rules[i].pace):
        probe.step_age, probe.before_step = 0, news.latest
    return False


@kernel
def foresee(records: Table, heard: Table, rules: Table, i: int, x: float) -> None:
    """A probe that has fouled before fouls again. Its neighbours need only bear that out."""
    probe, news = records[i], heard[i]
    built, step = probe.fouling * probe.since_step, abs(probe.last_step)
    limit = at.DUE * step
    seen = news.chronic and abs(news.departure) > news.departure_limit
    in_view = abs(probe.fouling) * at.FORESEEN_WITHIN * rules[i].pace > step
    matters = step > harmless_error(rules, i, x)
    if not (probe.cleanings and in_view and matters) or abs(built) <= limit or seen:
        return
    told, shown = probe.looks == Fault.FOULING, news.departure / built
    if abs(built) > at.ALIKE * step:  # its cleaning is long overdue, or it fouls no more
        borne_out = told and shown > at.BORNE_OUT
    elif told:
        borne_out = max(shown, probe.crept / built) > at.STILL_BORNE_OUT
    else:
        borne_out = min(shown, probe.crept / built / at.CREEP_LAGS) > at.BORNE_OUT / probe.cleanings
    unseen = abs(built) * (1 - at.UNSEEN_CREEP * shown)
    may_hide = unseen * (at.RELEASE if told else 1.0) < news.departure_limit
    if borne_out and may_hide and (told or not is_swept(records, rules, i)):
        news.departure, news.departure_limit = built, limit
        news.foreseen = news.chronic = True
