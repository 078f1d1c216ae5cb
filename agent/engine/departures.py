"""The judge on the long memory: a probe that has crept or faded, and a loop that hides one."""

from weirwatch.agent.engine import thresholds as at
from weirwatch.agent.engine.cleanings import is_swept
from weirwatch.agent.engine.rules import harmless_error
from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.vocabulary import Fault, Indices, Table, Vec


@kernel
def is_actuator(rules: Table, i: int) -> bool:
    return bool(rules[i].driver >= 0 and not (rules[i].controlled or rules[i].setpoint))


@kernel
def _may_be_held(rules: Table, habits: Table, i: int) -> bool:
    """Whether it is where a loop would hold it, at a set point that no tag gives."""
    near = 1 / at.SETPOINT_RANGE < habits[i].smoothed / habits[i].mean < at.SETPOINT_RANGE
    return bool(rules[i].controlled and rules[i].driver < 0 and near)


@kernel
def _is_in_control(rules: Table, habits: Table, i: int, paces: float) -> bool:
    """Whether a loop does hold it there: all its actuators have modulated within that time."""
    if not _may_be_held(rules, habits, i):
        return False
    for j in range(rules.size):
        if rules[j].driver == i and 1e9 * habits[j].still_s > paces * rules[i].pace:
            return False
    return True


@kernel
def note_idle_lane(records: Table, rules: Table, habits: Table, members: Indices, i: int) -> None:
    """An actuator that has stopped, as it does not usually, leaves its loop and its lane idle."""
    stopped = abs(habits[i].last) < at.STOPPED * abs(habits[i].mean)
    unusual = habits[i].lowest > 0 or habits[i].still_s > habits[i].usual_still_s
    if stopped and unusual and is_actuator(rules, i):
        for j in members:
            if j == rules[i].driver or (j != i and rules[j].lane == rules[i].lane >= 0):
                records[j].idle = int(at.STARTS_UP * rules[j].pace)


@kernel
def _has_eased(records: Table, heard: Table, i: int) -> bool:
    """Whether it left its neighbours gradually, and nothing else speaks against it."""
    return not (records[i].sharpness or heard[i].claimed or records[i].rejected_for)


@kernel
def has_a_new_setpoint(records: Table, heard: Table, rules: Table, habits: Table, i: int) -> bool:
    """A loop would have undone a fault. So a level that it has eased to, and holds, is meant."""
    probe = records[i]
    settled = probe.looks == Fault.BIAS and probe.age > at.DRIFT_LASTS * rules[i].pace
    eased = _has_eased(records, heard, i)
    return bool(settled and eased and _is_in_control(rules, habits, i, at.LASTING))


@kernel
def _speaks_for_its_loop(records: Table, heard: Table, rules: Table, i: int) -> bool:
    """Whether it is an actuator whose departure may be its controller's work. That would move the
    loop's other actuators too, as a valve moves with its air.
    """
    if not is_actuator(rules, i) or heard[i].foreseen:
        return False
    for j in range(rules.size):
        fellow = j != i and rules[j].driver == rules[i].driver and is_actuator(rules, j)
        sound = not (records[j].doubted or records[j].failing)
        if fellow and sound and heard[j].departure_limit and not heard[j].lasted:
            return False
    return True


@kernel
def _has_departed(
    records: Table, heard: Table, rules: Table, habits: Table, i: int, x: Vec
) -> bool:
    """Whether it has long been off, or has lost its response, by an amount that matters."""
    probe, news, rule = records[i], heard[i], rules[i]
    told = probe.doubted or probe.strained > 0 or probe.looks == Fault.FOULING
    told = told or news.foreseen
    if (probe.shaken or probe.excused) and not (told or news.faded or is_actuator(rules, i)):
        return False
    if probe.reworked and not (told or news.faded):
        return False
    held = rule.controlled and rule.driver >= 0 and not probe.doubted
    if held and abs(habits[i].smoothed - x[rule.driver]) < at.FAR_OUT * habits[i].spread:
        return False  # a probe at its set point shows its fault in the actuator
    unproven = news.chronic and not (probe.doubted or news.foreseen)
    if unproven and _is_in_control(rules, habits, i, at.NEW_STATE):
        return False  # that may be its new set point
    matters = harmless_error(rules, i, x[i])
    limit = max(news.departure_limit, matters) * (at.RELEASE if told else 1.0)
    # One that has sunk to nothing stays told, whatever else has departed since.
    own = news.chronic or (told and abs(habits[i].smoothed) < at.STOPPED * abs(habits[i].mean))
    faded = news.lost_swing > matters and not _may_be_held(rules, habits, i)
    departed = (own and abs(news.departure) > limit > 0) or faded
    return bool(departed and (told or not probe.idle))


@kernel
def _holds_its_probe(records: Table, rules: Table, habits: Table, i: int) -> bool:
    held = rules[i].driver
    running = abs(habits[i].smoothed) > at.STOPPED * abs(habits[i].mean)
    in_place = abs(habits[held].smoothed - habits[held].lately) < at.FAR_OUT * habits[held].spread
    return bool(running and in_place and not records[held].doubted)


@kernel
def strain(records: Table, rules: Table, habits: Table, i: int) -> None:
    """An actuator that departs while its probe sits where it should is all that shows of a probe
    that drifts inside a loop.
    """
    if _holds_its_probe(records, rules, habits, i) and not records[i].doubted:
        records[i].strained = int(at.STRAIN_STANDS * rules[i].pace)


@kernel
def note_departure(
    records: Table, heard: Table, rules: Table, habits: Table, i: int, x: Vec
) -> None:
    """Put it down to the tag, or to its loop."""
    probe, news = records[i], heard[i]
    departed = _has_departed(records, heard, rules, habits, i, x)
    lasts = departed or (news.lasted and probe.strained)
    in_loop = lasts and _speaks_for_its_loop(records, heard, rules, i)
    if in_loop:
        strain(records, rules, habits, i)
    news.departed = departed and not rules[i].commanded and (probe.doubted or not in_loop)


@kernel
def works_harder(records: Table, heard: Table, rules: Table, habits: Table, i: int) -> bool:
    """Whether an actuator that was doubted for a drift has shown it to be its loop's."""
    eased = records[i].doubted and _has_eased(records, heard, i)
    in_loop = eased and heard[i].lasted and _speaks_for_its_loop(records, heard, rules, i)
    return bool(in_loop and _holds_its_probe(records, rules, habits, i))


@kernel
def has_crept(records: Table, heard: Table, rules: Table, habits: Table, i: int) -> bool:
    """Whether it is an actuator that is `strained`, or on its way there."""
    if not is_actuator(rules, i):
        return False
    crept = max(abs(heard[i].departure), abs(heard[i].wandered))
    to_a_setpoint = rules[rules[i].driver].driver >= 0
    return bool(records[i].strained or (to_a_setpoint and crept > at.LOOP_CREEP * habits[i].spread))


@kernel
def follows_a_loop(
    records: Table, heard: Table, rules: Table, habits: Table, members: Indices, i: int
) -> bool:
    """Whether an actuator of its lane has crept, so that the water has changed there."""
    probe = records[i]
    recent = probe.since_step < at.LONGEST_EXCUSE * rules[i].pace and not probe.cleanings
    if recent and probe.last_step * heard[i].departure > 0:
        return False  # it began with a jump of its own, and has misled the actuator's model
    for j in members:
        held = rules[j].driver
        beside = rules[j].lane == rules[i].lane and j != i and held != i
        if beside and has_crept(records, heard, rules, habits, j) and not records[held].doubted:
            return True
    return False


@kernel
def is_in_a_new_state(records: Table, heard: Table, rules: Table, i: int) -> bool:
    """Whether its water has changed for good. It may have shown that before its lane's loop did."""
    probe, news, rule = records[i], heard[i], rules[i]
    if not ((news.lasted or news.lost_swing) and probe.reworked) or probe.strained or news.faded:
        return False
    young = probe.age < at.NEW_STATE * rule.pace
    if young and _has_eased(records, heard, i) and not rule.controlled:
        for j in range(rules.size):
            if records[j].strained and rules[j].lane == rule.lane:
                return True
    return not probe.age


@kernel
def has_moved_for_good(records: Table, heard: Table, rules: Table, members: Indices) -> bool:
    """Whether a tag has moved with the process for so long that this is the plant's new state."""
    for_good = False
    for i in members:
        lasted = records[i].unlearned >= at.NEW_STATE * rules[i].pace
        for_good |= heard[i].moving and lasted and is_swept(records, rules, i)
    return for_good


@kernel
def look_for_a_loop(
    records: Table, heard: Table, rules: Table, habits: Table, members: Indices, for_good: bool
) -> None:
    """If the water has changed in one lane alone, less of a departure puts its loop in doubt."""
    for i in members:
        if not ((for_good or heard[i].lasted) and has_crept(records, heard, rules, habits, i)):
            continue
        held = rules[i].driver
        beside, elsewhere = False, bool(heard[held].moving)
        for j in members:
            involved = records[j].excused / (at.FOLLOWS_WITHIN * rules[j].pace)
            beside |= involved > 1 and j != held and rules[j].lane == rules[i].lane
            # A probe that a set point holds shows a change of its lane in its actuator.
            free = rules[j].lane >= 0 and not (rules[j].controlled and rules[j].driver >= 0)
            elsewhere |= involved > 2 and free and rules[j].lane != rules[i].lane
        if beside and not elsewhere:
            strain(records, rules, habits, i)
