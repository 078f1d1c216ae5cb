"""The judge, second step: is it the probe, or the process?"""

from weirwatch.agent.engine import departures
from weirwatch.agent.engine import thresholds as at
from weirwatch.agent.engine.cleanings import is_swept
from weirwatch.agent.engine.departures import follows_a_loop, has_crept
from weirwatch.agent.engine.probes import forget, is_bad_signal
from weirwatch.detectors.compiling import borrowed, kernel
from weirwatch.detectors.vocabulary import Evidence, Fault, Indices, Table, Vec


@kernel
def _may_be_true(records: Table, heard: Table, i: int) -> bool:
    """Whether it is doubted for something that the water could have done."""
    return bool(records[i].doubted and not is_bad_signal(heard, i))


@kernel
def _is_young(records: Table, rules: Table, i: int) -> bool:
    return bool(0 < records[i].age < at.FOLLOWS_WITHIN * rules[i].pace)


@kernel
def _is_response(records: Table, rules: Table, i: int, move: float) -> bool:
    """Whether a controller has moved the tag so, in answer to a probe that failed before it."""
    age = records[i].age
    for _ in range(at.LONGEST_CASCADE):
        i, move = rules[i].driver, move * rules[i].response
        if i < 0:
            break
        probe = records[i]
        if probe.rejected_for or (probe.sharpness and probe.age >= age and move * probe.onset > 0):
            return True
    return False


@kernel
def _moves_its_probe(records: Table, heard: Table, rules: Table, i: int) -> bool:
    """Whether it is an actuator, and the tag that it controls has gone where it sends it."""
    held = rules[i].driver
    if held < 0:
        return False
    young = _may_be_true(records, heard, held) and _is_young(records, rules, held)
    sent = records[i].onset * rules[i].response * heard[held].offset < 0
    return bool(sent and (young or heard[held].moving))


@kernel
def _counts(records: Table, heard: Table, rules: Table, members: Indices, i: int) -> bool:
    """An instrument is one witness of the process, or none if it has been failing."""
    for j in members:
        counted = j < i and (records[j].doubted or heard[j].moving)
        if rules[j].instrument == rules[i].instrument and (counted or records[j].failing):
            return False
    return True


@kernel
def _changes_mode(
    records: Table, heard: Table, rules: Table, habits: Table, i: int, x: float
) -> bool:
    move = x - habits[i].last
    least = min(at.NEW_SETPOINT * habits[i].usual_move, at.SETPOINT_STEP * habits[i].spread)
    commanded = rules[i].setpoint and abs(move) > least
    return bool(heard[i].switched or (commanded and not _is_response(records, rules, i, move)))


@kernel
def _is_newly_set(rules: Table, habits: Table, i: int) -> bool:
    """Whether it is a set point that has stepped of late, which the models have yet to learn."""
    rule, habit = rules[i], habits[i]
    recent = at.LASTING < 1e9 * habit.run_s / rule.pace < at.LONGEST_EXCUSE
    stepped = abs(habit.last - habit.lately) > at.SETPOINT_STEP * habit.spread
    return bool(rule.setpoint and rule.driver < 0 and recent and stepped)


@kernel
def _survey(
    records: Table, heard: Table, rules: Table, habits: Table, members: Indices, x: Vec, check: int
) -> tuple[bool, bool]:
    """Whether several tags move, and whether they move far. A loop's response does not count.

    A check that gives no measures tells a probe from the process by its own model.
    """
    moving, like_water, far_out, worst = 0, 0, 0, 0.0
    for i in members:
        probe, news = records[i], heard[i]
        if news.measured_by != check:
            continue
        doubted = _may_be_true(records, heard, i)
        young = doubted and _is_young(records, rules, i) and not probe.calm
        if x[i] != 0 and not (rules[i].commanded or probe.failing or is_bad_signal(heard, i)):
            far_out += abs(x[i] - habits[i].lately) > at.FAR_OUT * habits[i].spread
        held = rules[i].driver
        crept = has_crept(records, heard, rules, habits, i)
        if crept and records[held].onset * rules[i].response * news.departure < 0:
            records[held].undone = max(records[held].undone, at.MAYBE_REPAIR)  # as by a cleaning
        if (doubted or news.moving) and _is_response(records, rules, i, news.offset):
            records[held].calm = 0  # a set point hides its fault, but the actuator still shows it
            forget(records, i)
            news.moving = False
        elif young and _moves_its_probe(records, heard, rules, i):
            moving, worst = moving + at.SEVERAL, max(worst, news.score, heard[held].score)
        elif (young or (news.moving and news.evidence & Evidence.DOUBT)) and x[i] != 0:
            if not _counts(records, heard, rules, members, i):
                continue
            held_on = news.moving or probe.age > (at.HOLD - 1) * rules[i].period
            like_water += held_on and probe.sharpness < at.CLEAR
            gradual = held_on and not (probe.sharpness or probe.shaken)
            if gradual and follows_a_loop(records, heard, rules, habits, members, i):
                like_water, worst = like_water + 1, max(worst, at.CLEAR)
            moving, worst = moving + 1, max(worst, news.score)
    return moving >= at.SEVERAL or like_water >= 2, worst >= at.CLEAR or far_out >= at.SEVERAL


@kernel
def _leads(records: Table, heard: Table, rules: Table, members: Indices, i: int) -> bool:
    """Whether it is a controlled probe that went first: the rest is its controller's work."""
    probe, jumped = records[i], records[i].sharpness >= at.CLEAR
    early = probe.doubted and not probe.calm and probe.age > at.LASTING * rules[i].pace
    if not (rules[i].controlled and (jumped or early)):
        return False
    for j in members:
        together = records[j].sharpness and abs(records[j].age - probe.age) <= rules[i].period
        rival = together if jumped else records[j].age > probe.age / 2
        if j != i and rival and _may_be_true(records, heard, j):
            return False
    return True


@kernel
def _trails(records: Table, heard: Table, rules: Table, members: Indices, i: int) -> bool:
    """Whether it has gone gradually, in the lane of a probe that `_leads`."""
    if records[i].doubted and records[i].sharpness < at.CLEAR:
        for j in members:
            if heard[j].leads and rules[j].lane == rules[i].lane:
                return True
    return False


@kernel
def _has_failed_meanwhile(
    records: Table, heard: Table, rules: Table, members: Indices, i: int
) -> bool:
    """Whether it has jumped clearly and alone, in a process that had changed before that."""
    probe = records[i]
    jumped = (probe.excused or probe.amid_event) and probe.sharpness >= at.SHAKEN
    if not jumped or _moves_its_probe(records, heard, rules, i):
        return False
    for j in members:
        together = abs(records[j].age - probe.age) <= at.HOLD * rules[i].period
        if rules[j].instrument != rules[i].instrument and records[j].sharpness and together:
            return False
    return True


@kernel
def _excuse(
    records: Table, heard: Table, rules: Table, i: int, swept: bool, others: int, elapsed: int
) -> None:
    """Begin a tag's excuse if it is `swept` along, or renew it while it moves with `others`."""
    probe, news, rule = records[i], heard[i], rules[i]
    shortest = int(at.FOLLOWS_WITHIN * rule.pace)
    own = is_bad_signal(heard, i) or news.leads or probe.amid_event
    if own or (probe.age and not _is_young(records, rules, i)):
        return
    involved = news.moving and is_swept(records, rules, i)
    strays = probe.excused > 0 and (news.moving or news.creeping) and not probe.age
    if swept or (probe.age and probe.excused and others):
        forget(records, i)
        probe.excused = max(probe.excused, shortest)
    if involved or (strays and (swept or others)):
        grown = max(probe.excused, shortest) + at.EXCUSE_GROWS * elapsed
        probe.excused = int(min(grown, at.LONGEST_EXCUSE * rule.pace))


@kernel
def _share_a_window(heard: Table, i: int, j: int) -> bool:
    """Whether the check that has proven the first to be fouled puts both down to that."""
    fouled = heard[i].fault == heard[j].fault == Fault.FOULING
    return bool(heard[i].evidence & Evidence.PROOF and fouled and heard[i].check == heard[j].check)


@kernel
def _is_crowded(records: Table, heard: Table, rules: Table, members: Indices, i: int) -> bool:
    """Whether another tag went with it, moves with the process, or was replaced before it."""
    for j in members:
        if heard[j].moving and heard[j].evidence & Evidence.DOUBT:
            return True
        if j != i and _may_be_true(records, heard, j) and not _share_a_window(heard, i, j):
            together = abs(records[i].age - records[j].age) < at.FOLLOWS_WITHIN * rules[i].pace
            if together or records[j].rejected_for > records[i].rejected_for:
                return True
    return False


@kernel
def compare(
    records: Table,
    heard: Table,
    rules: Table,
    habits: Table,
    x: Vec,
    groups: Table,
    all_members: Indices,
    unrests: Vec,
    elapsed: int,
) -> None:
    """Excuse the tags of each group in which several move, or a set point or a lane has changed,
    and mark those that are doubted but not alone. `unrests` are by check; 1 is the limit.
    """
    records, heard, rules, habits, x, all_members = borrowed(
        (records, heard, rules, habits, x, all_members)
    )
    for g in range(groups.size):
        group = groups[g]
        members = all_members[group.first : group.end]
        clock = rules[members[0]]
        several, far = _survey(records, heard, rules, habits, members, x, group.check)
        restless = unrests[group.check] >= 1 or several
        group.restless = group.restless + elapsed if restless else 0
        lasting = group.restless >= at.HOLD * clock.period
        abnormal = lasting and (far or unrests[group.check] >= at.UPHEAVAL)
        changed, unheard_of, unsettled, moving = False, False, False, 0
        for i in members:
            if _changes_mode(records, heard, rules, habits, i, x[i]):
                known = habits[i].lowest <= x[i] <= habits[i].highest  # as on a schedule
                changed, unheard_of = True, unheard_of or heard[i].switched or not known
            moving += heard[i].moving
            departures.note_idle_lane(records, rules, habits, members, i)
            involved = records[i].excused > at.FOLLOWS_WITHIN * clock.pace
            unsettled = unsettled or involved or _is_newly_set(rules, habits, i)
            heard[i].leads = _leads(records, heard, rules, members, i)
            records[i].amid_event = _has_failed_meanwhile(records, heard, rules, members, i)
        group.new_mode = max(group.new_mode - elapsed, 0)
        for_good = group.abnormal > 0 and departures.has_moved_for_good(
            records, heard, rules, members
        )
        if group.abnormal and not group.new_mode:
            departures.look_for_a_loop(records, heard, rules, habits, members, for_good)
        if unheard_of or for_good:
            group.new_mode = int(at.LONGEST_EXCUSE * clock.pace)
        for i in members:
            records[i].reworked = group.new_mode > 0 or (
                heard[i].lasted and follows_a_loop(records, heard, rules, habits, members, i)
            )
        for i in members:
            caused = changed and records[i].age <= at.HOLD * clock.period  # and did not precede it
            swept = abnormal or caused or (lasting and (records[i].doubted or heard[i].moving))
            swept = swept or _trails(records, heard, rules, members, i)
            others = moving - heard[i].moving + (heard[i].moving and records[i].idle > 0)
            _excuse(records, heard, rules, i, swept, others, elapsed)
        for i in members:
            records[i].shaken = unsettled
            heard[i].upset = heard[i].upset or abnormal or (group.abnormal > 0 and moving > 0)
            heard[i].upset |= records[i].idle > 0
            heard[i].process_alarm |= abnormal or group.abnormal > 0
            if records[i].doubted and (restless or _is_crowded(records, heard, rules, members, i)):
                heard[i].crowded = True
        stands = abnormal or (group.abnormal and moving)
        left = at.NEW_STATE * clock.pace if stands else group.abnormal - elapsed
        group.abnormal = max(int(left), 0)
