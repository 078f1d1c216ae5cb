import json

import numpy as np
import pytest

from harness import run
from support import data
from weirwatch.agent.engine.alarms import Alarms, Trouble
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.vocabulary import HOUR, MINUTE, SECOND
from weirwatch.drivers.vocabulary import Action

DO = ("tag", "do", "")
BIAS = Trouble("bias", "medium", "Reads high.")


def play(alarms, pattern, start=0):
    """A minute for each mark: `x` has the trouble and `.` has not. Returns (minute, event)."""
    return [
        (minute, event.event)
        for minute, mark in enumerate(pattern, start)
        for event in alarms.update(minute * MINUTE, {DO: BIAS} if mark == "x" else {})
    ]


def out_of_range(count, faulty, **tags):
    """Events of `count` tags at 1 s. `faulty` marks the readings that are out of range."""
    names = [f"t{i}" for i in range(count)]
    site = Site(period="1s", tags={n: {"range": [0, 9], **tags.get(n, {})} for n in names})
    rows = np.random.default_rng(0).uniform(1, 2, faulty.shape) + 99 * faulty
    return run(Engine(site), SECOND * np.arange(1, len(rows) + 1), rows).events()


def test_an_alarm_that_clears_unseen_waits_to_be_acknowledged():
    alarms = Alarms()
    assert play(alarms, "xx....") == [(0, "raised"), (4, "cleared")]
    (listed,) = alarms.listing()
    assert (listed["tag"], listed["active"], listed["acknowledged"]) == ("do", False, False)
    (event,) = alarms.act(9 * MINUTE, Action("ack", listed["id"], "kim"))
    assert (event.event, event.id, alarms.listing()) == ("acknowledged", listed["id"], [])


def test_an_acknowledged_alarm_that_gets_worse_wants_attention_again():
    alarms = Alarms()
    play(alarms, "x")
    alarms.act(0, Action("ack", "do", "kim"))
    alarms.update(MINUTE, {DO: Trouble("drift", "medium", "")})
    assert alarms.listing()[0]["acknowledged"]
    failed = Trouble("drift", "high", "", {"state": "failed"})
    events = [alarms.update(minute * MINUTE, {DO: failed}) for minute in (2, 3, 4)]
    assert list(map(len, events)) == [0, 0, 1] and not alarms.listing()[0]["acknowledged"]


@pytest.mark.parametrize("restarted", [False, True])
def test_a_pause_or_a_restart_is_no_news_about_an_acknowledged_alarm(plant, restarted):
    rows, engine = plant.rows[:60].copy(), plant.engine()
    rows[20:, 0] = np.nan
    run(engine, plant.times[:40], rows[:40], {30: [Action("ack", "do_1", "kim")]})
    if restarted:
        engine = Engine(data.default_site(), engine.snapshot())
    assert not run(engine, plant.times[46:60], rows[46:]).events()
    assert engine.alarms()[0]["acknowledged"]


def test_a_shelf_outlasts_the_alarm_and_a_restart_and_then_ends():
    alarms, restarted = Alarms(), Alarms()
    play(alarms, "x")
    alarms.act(0, Action("shelve", "do", "kim", HOUR))
    assert play(alarms, "....xx....", start=1) == [(3, "cleared")]
    restarted.restore(json.loads(json.dumps(alarms.snapshot())))
    assert play(restarted, "x" * 60, start=11) == [(60, "raised")]


def test_an_alarm_that_chatters_stays_up():
    events = play(Alarms(), "xx...." * 50 + "." * 40)
    assert [kind for _, kind in events] == ["raised", "cleared"] * 4
    assert events[-1][0] > 300


def changes(troubles):
    """Of one alarm that has a trouble each minute. Returns (minute, fault)."""
    alarms = Alarms()
    events = [e for n, each in enumerate(troubles) for e in alarms.update(n * MINUTE, {DO: each})]
    assert alarms.listing()[0]["fault"] == events[-1].fault
    return [(event.time_ns // MINUTE, event.fault) for event in events[1:]]


def test_an_alarm_that_keeps_changing_its_mind_is_not_sent_again_each_time():
    noise, drift = Trouble("noise", "medium", ""), Trouble("drift", "medium", "")
    told = changes([BIAS, noise] * 720 + [drift] * 120)
    assert [minute for minute, _ in told[:6]] == [1, 2, 3, 4, 5, 122] and len(told) < 20
    assert told[-1][1] == "drift"


def test_it_still_gets_worse_at_once_and_then_stays_so():
    noise, dead = Trouble("noise", "medium", ""), Trouble("no_data", "high", "")
    assert changes([BIAS, noise] * 10 + [dead, noise] * 40)[5:] == [(20, "no_data")]


def test_a_tag_has_its_own_delay_and_severity():
    faulty = np.zeros((100, 2), bool)
    faulty[10:30] = faulty[40:] = True
    events = out_of_range(2, faulty, t0={"alarm": {"delay": "30s", "severity": "low"}})
    raised = [(period, e.name, e.severity) for period, e in events if e.event == "raised"]
    assert raised == [(12, "t1", "high"), (42, "t1", "high"), (70, "t0", "low")]


def test_a_burst_is_one_alarm_until_few_of_its_tags_are_left():
    faulty = np.zeros((100, 60), bool)
    faulty[10:50, :58] = faulty[10:80, :2] = faulty[30:80, 59] = True
    events = out_of_range(60, faulty, t7={"alarm": {"severity": "high"}})
    assert [(period, e.name) for period, e in events if e.event == "raised"] == [
        (12, "t7"),
        (12, "agent"),
        (32, "t59"),
        (50, "t0"),
        (50, "t1"),
    ]
    flood = [event for _, event in events if event.fault == "flood"]
    assert [event.event for event in flood] == ["raised", "cleared"]
    assert flood[0].details["count"] == 57 and "t0, t1, t2, t3, t4 and 52 more" in flood[0].message


def test_a_trickle_of_troubles_raises_ten_alarms_and_one_more_in_ten_minutes():
    faulty = np.arange(590)[:, None] > 10 * np.arange(50)
    raised = [event.name for _, event in out_of_range(50, faulty) if event.event != "cleared"]
    assert raised == [*(f"t{i}" for i in range(10)), "agent"]


def test_a_shelf_that_outlasts_its_alarm_stays_listed_and_can_be_ended():
    alarms = Alarms()
    play(alarms, "x")
    alarms.act(0, Action("shelve", "do", "kim", HOUR))
    assert play(alarms, ".....xxx", 1) == [(3, "cleared")]
    assert [each["active"] for each in alarms.listing()] == [False]
    assert alarms.act(8 * MINUTE, Action("shelve", "do", "kim", 0))
    assert play(alarms, "x", 9) == [(9, "raised")]
