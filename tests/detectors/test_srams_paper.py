"""Paper mode in the engine."""

import re

import numpy as np
import pytest
from pydantic import ValidationError

import harness
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.base import Context
from weirwatch.detectors.srams.options import SramsOptions
from weirwatch.detectors.srams.paper import LIVE_ROWS, PaperSrams
from weirwatch.detectors.vocabulary import DAY, MINUTE, Fault
from weirwatch.drivers.vocabulary import Action, State

TAGS = list("abcdefgh")
ANGLES = np.arange(8) * np.pi / 8
MIXING = np.array([np.cos(ANGLES), np.sin(ANGLES)])
NOISE = 0.05


def readings(count, seed=1):
    """Eight tags with two sources between them."""
    rng = np.random.default_rng(seed)
    return 10 + rng.normal(size=(count, 2)) @ MIXING + rng.normal(0, NOISE, (count, 8))


def times(count, start=DAY):
    return start + MINUTE * np.arange(count)


def site(tags=TAGS, **settings):
    group = {"type": "srams", "mode": "paper", "tags": tags, "confidence": 0.999, **settings}
    return Site(period="1min", tags={tag: {} for tag in tags}, detectors={"group": group})


def train(history, **settings):
    own = site(TAGS[: history.shape[1]], **settings)
    models, reports = harness.train(own, times(len(history), 0), history)
    return Engine(own, models), reports["group"]


def run(rows, actions=None):
    return harness.run(train(readings(1000, 0))[0], times(len(rows)), rows, actions)


def alarms(outcome):
    return [event.name for _, event in outcome.events("raised")]


@pytest.mark.parametrize(
    ("fault", "spoil", "words"),
    [
        (Fault.BIAS, lambda x, rng: x - 2, r"Reads (2|1\.9\d|2\.0\d) below"),
        (Fault.DRIFT, lambda x, rng: x + 0.3 * np.arange(x.size), r"Drifts by 0\.[23]\d* a period"),
        (Fault.NOISE, lambda x, rng: x + rng.normal(0, 2, x.size), "Scatters by"),
        (Fault.STUCK, lambda x, rng: x * 0 + 13, "Is frozen"),
    ],
)
def test_a_fault_is_named_sized_replaced_and_released(fault, spoil, words):
    truth = readings(110)
    rows = truth.copy()
    rows[20:70, 3] = spoil(rows[20:70, 3], np.random.default_rng(2))
    outcome = run(rows)
    assert alarms(outcome) == ["d"]
    assert (outcome.state[25:70, 3] == State.RECONSTRUCTED).all()
    assert (outcome.fault[40:70, 3] == fault).all()
    assert np.abs(outcome.value[25:70] - truth[25:70]).max() < 5 * NOISE
    assert outcome.uncertainty[50, 3] == pytest.approx(1.15 * NOISE, rel=0.1)
    assert re.search(words, outcome.cycles[69].reason[3])
    assert (outcome.state[90:] == State.GOOD).all()


def test_two_sensors_that_fail_together_are_both_named_at_once():
    truth = readings(60)
    rows = truth.copy()
    rows[20:, [1, 5]] += [4, -4]
    outcome = run(rows)
    assert [(index, e.name) for index, e in outcome.events("raised")] == [(20, "b"), (20, "f")]
    assert (outcome.state[20:, [1, 5]] == State.SUSPECT).all()
    assert np.abs(outcome.estimate - truth)[20:, [1, 5]].max() < 5 * NOISE


def test_a_third_faulty_sensor_is_suspect_and_not_replaced():
    rows = readings(80)
    for start, tag in ((10, 0), (30, 3), (50, 6)):
        rows[start:, tag] += 2
    outcome = run(rows)
    assert alarms(outcome) == ["a", "d", "g"]
    assert outcome.state[-1, 6] == State.SUSPECT


def test_a_change_in_many_tags_is_one_alarm_on_the_group():
    rows = readings(120)
    rows[20:50] += [1, -1, 1, -1, 1, -1, 1, -1]
    outcome = run(rows)
    events = [(e.event, e.fault) for _, e in outcome.events()]
    assert events == [("raised", "process_change"), ("cleared", "process_change")]
    assert (outcome.state == State.GOOD).all()


def test_spe_shows_a_broken_relation_and_t2_an_unusual_state():
    rows = readings(30)
    rows[10] += 8 * MIXING[0]
    rows[20:, 2] += 1
    outcome = run(rows)
    assert np.flatnonzero(outcome.derived("group", "t2") > 1).tolist() == [10]
    assert np.flatnonzero(outcome.derived("group", "spe") > 1).tolist() == list(range(20, 30))


@pytest.mark.parametrize("value", [np.nan, 1e15, -1e9])
def test_missing_and_absurd_readings_harm_no_other_tag(value):
    truth = readings(70)
    rows = truth.copy()
    rows[10:15, 2], rows[50:53] = value, np.nan
    outcome = run(rows)
    assert np.abs(outcome.value[:50] - truth[:50]).max() < 5 * NOISE
    assert (np.delete(outcome.state[:50], 2, axis=1) == State.GOOD).all()
    assert (outcome.state[50:53] == State.FAILED).all()
    assert (outcome.state[53:] == State.GOOD).all()


@pytest.mark.parametrize("jump", [DAY, -DAY])
def test_what_came_before_a_jump_in_time_is_forgotten(jump):
    rows, clock = readings(60), times(60)
    rows[27:30] += [3, -3, 3, -3, 3, -3, 3, -3]
    clock[30:] += jump
    assert not harness.run(train(readings(1000, 0))[0], clock, rows).events()


def test_an_accepted_level_is_right_from_then_on():
    rows = readings(100)
    rows[10:, 4] += 2
    outcome = run(rows, {40: [Action("accept", "e", "me")]})
    assert outcome.state[39, 4] == State.RECONSTRUCTED
    assert (outcome.state[40:] == State.GOOD).all()


def test_assess_changes_nothing():
    srams = PaperSrams(site().detectors["group"], Context.plain(TAGS, MINUTE))
    srams.train(times(500), readings(500), lambda rows: None)
    before = {name: array.tobytes() for name, array in srams.snapshot().items()}
    assert srams.assess(DAY, readings(1)[0] + 5 * np.eye(8)[0], np.ones(8, bool)).evidence[0]
    assert {name: array.tobytes() for name, array in srams.snapshot().items()} == before


@pytest.mark.parametrize("cut", [100, LIVE_ROWS + 40])
def test_untrained_it_collects_and_then_judges_across_a_restart(cut):
    rows, clock = readings(LIVE_ROWS + 100), times(LIVE_ROWS + 100)
    rows[LIVE_ROWS + 20 : LIVE_ROWS + 60, 1] += 2
    whole, first = harness.run(Engine(site()), clock, rows), Engine(site())
    harness.run(first, clock[:cut], rows[:cut])
    assert first.readiness() == {"group": cut >= LIVE_ROWS}
    rest = harness.run(Engine(site(), first.snapshot()), clock[cut:], rows[cut:])
    assert alarms(whole) == ["b"]
    np.testing.assert_array_equal(rest.value, whole.value[cut:])
    np.testing.assert_array_equal(rest.fault, whole.fault[cut:])


def test_a_model_follows_its_tags_when_the_group_is_edited():
    engine, _ = train(readings(1000, 0))
    truth = np.column_stack([readings(30)[:, :0:-1], np.arange(30)])
    rows = truth.copy()
    rows[10:, 0] += 2
    outcome = harness.run(Engine(site([*TAGS[:0:-1], "new"]), engine.snapshot()), times(30), rows)
    assert alarms(outcome) == ["h"]
    assert np.abs(outcome.value - truth).max() < 5 * NOISE


def test_train_reports_what_it_can_find_despite_sentinels():
    history = readings(1000, 0)
    history[::100, 0] = -9999
    engine, report = train(history)
    assert not report.warnings
    assert report.abilities["a"].estimate_error == pytest.approx(1.15 * NOISE, rel=0.1)
    rows = readings(100)
    rows[:, 0] += 1.5 * report.abilities["a"].smallest_fault
    assert set(alarms(harness.run(engine, times(100), rows))) == {"a"}


def test_sensors_that_cannot_be_told_apart_are_named_together_and_not_replaced():
    rows = readings(1050)[:, [0, 0, 0, 4, 4]] + np.random.default_rng(3).normal(0, NOISE, (1050, 5))
    engine, report = train(rows[:1000])
    assert [w for w in report.warnings if "apart" in w] == [
        "Faults in d and e cannot be told apart. Add a related tag."
    ]
    rows[1020:, 3] += 2
    last = harness.run(engine, times(50), rows[1000:]).cycles[-1]
    assert last.state.tolist() == [State.GOOD] * 3 + [State.SUSPECT] * 2
    assert "One of d and e is wrong" in last.reason[4]
    engine, _ = train(rows[:1000])
    accepted = harness.run(engine, times(50), rows[1000:], {30: [Action("accept", "d", "me")]})
    assert (accepted.state[35:] == State.GOOD).all()


@pytest.mark.parametrize("components", [2, 3])
def test_a_tag_without_redundancy_is_reported_and_gets_no_estimate(components):
    rows = readings(1010)
    rows[:, 7] = np.random.default_rng(3).normal(size=1010)
    engine, report = train(rows[:1000], components=components)
    assert [w[:27] for w in report.warnings] == ["h has too little redundancy"]
    rows[:, 7] = np.nan
    assert harness.run(engine, times(10), rows[1000:]).state[-1, 7] == State.FAILED


def test_constant_and_empty_tags_are_left_out():
    history = readings(1000)
    history[:, 0], history[20:, 1] = 0, np.nan
    _, report = train(history)
    assert report.warnings == ["Left out, as constant or mostly missing: a and b."]


@pytest.mark.parametrize("history", [readings(10), np.zeros((500, 8)), np.full((500, 8), np.nan)])
def test_useless_history_is_a_warning(history):
    engine, report = train(history)
    assert "live periods" in report.warnings[0]
    assert engine.readiness() == {"group": False}


@pytest.mark.parametrize("settings", [{"components": 3}, {"mode": "paper", "components": 8}])
def test_settings_that_cannot_apply_are_refused(settings):
    with pytest.raises(ValidationError, match="components"):
        SramsOptions(type="srams", tags=TAGS, **settings)


@pytest.mark.parametrize("changed", [{"components": 3}, {"smoothing": 0.5}])
def test_a_model_is_not_used_under_other_settings(changed):
    engine, _ = train(readings(1000))
    assert "group" in Engine(site(**changed), engine.snapshot()).unused_models
