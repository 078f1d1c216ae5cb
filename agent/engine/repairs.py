"""The judge on a new offset: is it a fault, or the end of one that the models had learned?"""

import numpy as np

from weirwatch.agent.engine import thresholds as at
from weirwatch.agent.engine.cleanings import is_due, is_familiar, slow_offset
from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.vocabulary import Table


@kernel
def _comes_back(habits: Table, i: int, x: float, step: float) -> bool:
    """Whether a step has brought the reading towards its mean, from far out."""
    habit = habits[i]
    was_out = abs(x - step - habit.mean)
    return bool(was_out > max(abs(x - habit.mean), at.UNUSUAL * habit.spread))


@kernel
def note_hints(records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float) -> None:
    """A doubted probe that jumps back may have been put right, though it disagrees for now."""
    probe, news = records[i], heard[i]
    back = min(news.jump / probe.onset, news.latest / probe.onset) < -at.KEPT
    back = back and rules[i].controlled and probe.sharpness > 0  # its loop takes time to undo that
    if back or (probe.age and news.jump and _comes_back(habits, i, x, news.jump)):
        probe.undone = max(probe.undone, at.MAYBE_REPAIR)


@kernel
def undone(records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float) -> float:
    """The share of a disagreement that has just begun that only undoes an older offset."""
    probe, news = records[i], heard[i]
    before = slow_offset(records, heard, rules, i) if news.jump or news.unseen else news.wandered
    share = max(-at.UNSEEN_CREEP * before / probe.onset, -probe.written_off / probe.onset)
    left = abs(before + probe.onset) / news.departure_limit if news.departure_limit else np.nan
    went_further = before / probe.onset >= at.MAYBE_REPAIR
    plausible = not went_further and (probe.cleanings or not left > at.NEVER_SO)
    if plausible and is_familiar(records, rules, i, probe.onset):
        return 1.0
    hinted = -at.UNSEEN_CREEP * min(news.wandered / probe.onset, news.departure / probe.onset)
    hinted = max(hinted, -news.learned / probe.onset)
    may_be = hinted > at.MAYBE_REPAIR or news.unseen or left < at.AS_OF_OLD
    if may_be or _comes_back(habits, i, x, probe.onset):
        return float(max(share, at.MAYBE_REPAIR))
    return float(share)


@kernel
def _is_as_of_old(records: Table, heard: Table, rules: Table, i: int) -> bool:
    """Whether it is off only by what the models have learned in the last weeks. One that gets
    there gradually may be fouling again, unless that is too soon after what seemed a repair.
    """
    probe, news = records[i], heard[i]
    soon = probe.since_step - probe.age < at.CLEANED_EVERY * rules[i].pace
    jumped = probe.sharpness > 0 or probe.swings or news.latest / probe.onset < 0
    undoes = -news.learned / news.latest > at.REPAIR
    stays = probe.age > at.FOLLOWS_WITHIN * rules[i].pace and news.as_of_old < at.AS_OF_OLD
    return bool((jumped or soon) and undoes and stays and not (news.claimed or news.foreseen))


@kernel
def is_put_right(records: Table, heard: Table, rules: Table, i: int) -> bool:
    probe, news = records[i], heard[i]
    held = probe.age > at.HOLD * rules[i].period and probe.doubted
    if not held or (probe.step_age and not is_due(records, heard, rules, i)):
        return False
    steady = abs(probe.swings) < 2 and 0 < news.latest / probe.onset < at.GROWN
    steady = steady and (probe.sharpness > 0 or not news.faded)  # or it is the water that moved
    absurd = abs(news.departure) > at.NEVER_SO * news.departure_limit > 0 or news.claimed
    undid = probe.undone > at.REPAIR and steady and not absurd
    return bool(undid or _is_as_of_old(records, heard, rules, i))


@kernel
def note_repair(records: Table, heard: Table, i: int) -> None:
    """It leaves what it has not undone of the offsets that were written off."""
    probe = records[i]
    left = probe.written_off + heard[i].offset
    probe.written_off = left if 0 < left / probe.written_off < 1 else 0.0
    probe.before_step, probe.step_age = 0.0, 0
    if not probe.cleanings:  # if it fouls, that begins now
        probe.last_step, probe.since_step = 0.0, 0
    probe.repair, probe.crept = probe.step * probe.was_good, 0.0
    probe.stood = probe.unlearned = probe.strained = 0
