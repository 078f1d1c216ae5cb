"""The judge on the long memory: a probe that has crept or faded, and a loop that hides one."""

from weirwatch.agent.engine import thresholds as at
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
def has_a_new_setpoint(records: Table, heard: Table, rules: Table, habits: Table, i: int) -> bool:
    """A loop would have undone a fault. So a level that it has eased to, and holds, is meant."""
    probe = records[i]
    settled = probe.looks == Fault.BIAS and probe.age > at.DRIFT_LASTS * rules[i].pace
    eased = not (probe.sharpness or heard[i].claimed or probe.rejected_for)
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
    if (probe.shaken or probe.excused) and not (told or is_actuator(rules, i)):
        return False
    if probe.reworked and not told:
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
    return bool((own and abs(news.departure) > limit > 0) or faded)


@kernel
def strain(records: Table, rules: Table, habits: Table, i: int) -> None:
    """An actuator that departs while its probe sits where it should is all that shows of a probe
    that drifts inside a loop.
    """
    held = rules[i].driver
    running = abs(habits[i].smoothed) > at.STOPPED * abs(habits[i].mean)
    in_place = abs(habits[held].smoothed - habits[held].lately) < at.FAR_OUT * habits[held].spread
    if running and in_place and not (records[held].doubted or records[i].doubted):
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
    for j in members:
        held = rules[j].driver
        beside = rules[j].lane == rules[i].lane and j != i and held != i
        if beside and has_crept(records, heard, rules, habits, j) and not records[held].doubted:
            return True
    return False


@kernel
def has_moved_for_good(records: Table, heard: Table, rules: Table, members: Indices) -> bool:
    """Whether a tag has moved with the process for so long that this is the plant's new state."""
    for_good = False
    for i in members:
        for_good |= heard[i].moving and records[i].unlearned >= at.NEW_STATE * rules[i].pace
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
            elsewhere |= involved > 2 and rules[j].lane >= 0 and rules[j].lane != rules[i].lane
        if beside and not elsewhere:
            strain(records, rules, habits, i)
