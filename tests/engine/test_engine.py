"""The safety rules, and what operators can ask for."""

import numpy as np
import pytest

from harness import outcome_of, run
from support import data
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.archive import pack, unpack
from weirwatch.detectors.vocabulary import HOUR, MINUTE, Fault, Quality
from weirwatch.drivers.vocabulary import Action, Complaint, Frame, State

FAULTY, PROVEN = slice(50, 150), slice(52, 150)


@pytest.fixture
def biased(plant):
    rows = plant.rows[:200].copy()
    rows[FAULTY, 0] += 3 * plant.spreads[0]
    return rows


def lone_tag(values, quality=None, **options):
    engine = Engine(Site(period="1min", tags={"do": options}))
    quality = quality or [Quality.GOOD] * len(values)
    return outcome_of(
        [
            engine.step(Frame((i + 1) * MINUTE, np.array([float(v)]), np.array([q], np.uint8)))
            for i, (v, q) in enumerate(zip(values, quality, strict=True))
        ]
    )


def same(a, b):
    fields = ("state", "fault", "value", "uncertainty", "estimate")
    columns = all(getattr(a, f).tobytes() == getattr(b, f).tobytes() for f in fields)
    return columns and [(c.reason, c.events) for c in a.cycles] == [
        (c.reason, c.events) for c in b.cycles
    ]


@pytest.mark.parametrize(
    ("value", "quality", "state", "fault"),
    [
        (2, Quality.GOOD, State.GOOD, Fault.NONE),
        (2, Quality.UNCERTAIN, State.SUSPECT, Fault.BAD_QUALITY),
        (2, Quality.BAD, State.FAILED, Fault.BAD_QUALITY),
        (np.nan, Quality.GOOD, State.FAILED, Fault.BAD_QUALITY),
        (32767, Quality.GOOD, State.FAILED, Fault.OUT_OF_RANGE),
        (np.nan, Quality.MISSING, State.FAILED, Fault.NO_DATA),
        (np.nan, Quality.PENDING, State.UNKNOWN, Fault.NONE),
    ],
)
def test_every_tag_is_screened_without_a_detector(value, quality, state, fault):
    (cycle,) = lone_tag([value], [quality], range=[0, 12]).cycles
    assert (cycle.state[0], cycle.fault[0]) == (state, fault)
    assert np.isfinite(cycle.value[0]) == (state in (State.GOOD, State.SUSPECT))
    assert bool(cycle.reason[0]) == (state != State.GOOD)


def test_a_value_that_freezes_is_stuck_but_a_constant_or_a_pump_at_rest_is_not():
    lively = np.random.default_rng(0).normal(5, 1, 100).tolist()
    assert lone_tag([*lively, *[5.1] * 6]).fault[-2:, 0].tolist() == [Fault.NONE, Fault.STUCK]
    assert (lone_tag([*lively, *[0] * 300]).state == State.GOOD).all()
    assert (lone_tag([5.1] * 300).state == State.GOOD).all()


def test_at_a_short_period_a_value_must_freeze_for_five_seconds_to_be_stuck():
    rows = np.append(np.random.default_rng(0).normal(5, 1, 100), [5.1] * 21)[:, None]
    engine = Engine(Site(period="0.25s", tags={"do": {}}))
    faults = run(engine, data.times(len(rows), "0.25s"), rows).fault[:, 0]
    assert np.flatnonzero(faults == Fault.STUCK).tolist() == [119, 120]


@pytest.mark.parametrize("end", [0.7, 1.2])
def test_a_real_may_rest_at_an_end_of_its_range_that_it_cannot_hold_exactly(end):
    moving = np.random.default_rng(0).uniform(0.8, 1.1, 400).tolist()
    outcome = lone_tag(moving + [np.float32(end)] * 50, range=[0.7, 1.2])
    assert (outcome.state == State.GOOD).all()


def test_a_passing_dropout_raises_no_alarm_and_a_lasting_one_raises_one():
    assert not lone_tag([1, np.nan, np.nan, 2, 3]).events()
    events = lone_tag([1, *[np.nan] * 5, 2, np.nan, 3, 4, 5]).events()
    assert [(period, e.event, e.severity) for period, e in events] == [
        (3, "raised", "high"),
        (10, "cleared", "high"),
    ]
    assert events[0][1].id == events[1][1].id


def test_a_lost_source_is_one_alarm(plant):
    engine, lost = plant.engine(), np.full(6, Quality.NO_LINK, np.uint8)
    frames = [
        Frame(t, np.full(6, np.nan), lost, None, {("plc", ""): Complaint("Gone.")})
        for t in plant.times.tolist()
    ]
    outcome = outcome_of([engine.step(frame) for frame in frames[:40]])
    assert [(e.about, e.name, e.fault) for _, e in outcome.events()] == [("source", "plc", "link")]
    assert (outcome.state[-1] == State.FAILED).all()


def test_a_biased_reading_is_told_at_once_then_replaced_and_explained(plant, biased):
    tags = {"do_1": {"unit": "mg/L", "kind": "oxygen"}}
    outcome = plant.run(biased, tags=tags, timezone="Asia/Tokyo")
    assert (outcome.state[50:52, 0] == State.SUSPECT).all()
    assert (outcome.state[PROVEN, 0] == State.RECONSTRUCTED).all()
    assert np.abs(outcome.estimate - plant.rows[:200])[FAULTY, 0].max() < 0.2 * plant.spreads[0]
    assert (outcome.state[:, 1:] == State.GOOD).all() and outcome.state[155, 0] == State.GOOD
    reason = outcome.cycles[100].reason[0]
    assert (
        float(reason.split()[1]) == pytest.approx(1.2, abs=0.05)
        and " mg/L above what " in reason
        and "do_2" in reason
    )
    assert ", since 2024-10-18 13:10. Compare it with a hand-held meter" in reason
    assert outcome.cycles[100].offset[0] == pytest.approx(1.2, abs=0.05)
    assert 0.1 < outcome.cycles[100].limit[0] < 0.4
    assert outcome.cycles[150].reason[0].endswith("It agrees again, and is being watched.")


def test_a_rejected_reading_teaches_no_model_and_feeds_no_estimate(plant, biased):
    biased[80:120, 1] = np.nan
    worse = biased.copy()
    worse[FAULTY, 0] += 50
    one, other = plant.run(biased[:150]), plant.run(worse[:150])
    assert (one.state[80:120, 1] == State.RECONSTRUCTED).all()
    assert np.array_equal(one.value[:, 1:], other.value[:, 1:])


def test_an_estimate_stays_inside_the_range(plant):
    rows = plant.rows[:300].copy()
    rows[10:, 0] = np.nan
    outcome = plant.run(rows, tags={"do_1": {"range": [1.8, 2.2]}})
    assert (np.nanmin(outcome.value[10:, 0]), np.nanmax(outcome.value[10:, 0])) == (1.8, 2.2)


@pytest.mark.parametrize(("live", "state"), [(True, State.SUSPECT), (False, State.FAILED)])
def test_an_estimate_that_is_too_uncertain_is_only_offered(plant, biased, live, state):
    biased[FAULTY, 0] += 0 if live else np.nan
    outcome = plant.run(biased, tags={"do_1": {"tolerance": 0.005}})
    assert outcome.state[100, 0] == state
    assert np.array_equal(outcome.value[:, 0], biased[:, 0], equal_nan=True)
    assert outcome.estimate[100, 0] == pytest.approx(plant.rows[100, 0], abs=0.1)


@pytest.mark.parametrize(("live", "state"), [(True, State.SUSPECT), (False, State.FAILED)])
def test_an_estimate_stands_in_for_a_limited_time_with_a_warning_before(plant, biased, live, state):
    biased[FAULTY, 0] += 0 if live else np.nan
    outcome = plant.run(biased[:150], max_substitute="4h")
    first = (outcome.state[:, 0] == State.RECONSTRUCTED).argmax()
    assert outcome.state[first:, 0].tolist() == [State.RECONSTRUCTED] * 48 + [state] * (102 - first)
    (warned, warning), _ = outcome.events("changed")
    assert (warned, warning.severity) == (first + 36, "high") and "will soon" in warning.message


@pytest.mark.parametrize("policy", [{"substitute": False}, {"trust_above": 1.5}])
def test_a_reading_that_may_not_be_replaced_is_suspect_with_an_alarm(plant, biased, policy):
    outcome = plant.run(biased, tags={"do_1": policy})
    assert (outcome.state[FAULTY, 0] == State.SUSPECT).all()
    assert np.array_equal(outcome.value[:, 0], biased[:, 0])
    assert [event.name for _, event in outcome.events("raised")] == ["do_1"]


def test_trust_below_spares_only_low_readings_and_only_from_statistics(plant):
    rows, policy = (
        plant.rows[:100].copy(),
        {"do_1": {"trust_below": 0.3, "range": [0, 12], "danger": "none"}},
    )
    rows[20:40, 0] = np.linspace(0.01, 0.1, 20)
    rows[40:60, 0] = -1
    rows[80:, 0] += 4
    states = plant.run(rows, tags=policy).state[[30, 50, 90], 0]
    assert states.tolist() == [State.SUSPECT, State.RECONSTRUCTED, State.RECONSTRUCTED]


def test_acknowledging_and_shelving_change_no_verdict(plant, biased):
    actions = {60: [Action("ack", "do_1", "kim")], 70: [Action("shelve", "do_1", "kim", HOUR)]}
    outcome = plant.run(biased, actions)
    assert np.array_equal(outcome.value, plant.run(biased).value)
    assert [(period, e.event, e.details.get("who")) for period, e in outcome.events()[1:4]] == [
        (60, "acknowledged", "kim"),
        (70, "shelved", "kim"),
        (82, "changed", None),
    ]


@pytest.mark.parametrize("slow", [False, True])
@pytest.mark.parametrize("cut", [30, 51, 100, 151])
def test_a_stored_snapshot_goes_on_bit_for_bit(plant, biased, cut, slow):
    site = data.default_site(period="1min" if slow else "5min")
    rows = biased.repeat(5, axis=0) if slow else biased
    times = plant.times[0] + site.period * np.arange(len(rows))
    cut = cut * 5 + 2 if slow else cut
    first = Engine(site, plant.models)
    run(first, times[:cut], rows[:cut])
    second = Engine(site, unpack(pack(first.snapshot())))
    assert same(run(first, times[cut:], rows[cut:]), run(second, times[cut:], rows[cut:]))


def test_leaving_out_what_is_only_trended_changes_no_verdict(plant, biased):
    full, lean = (
        run(Engine(data.default_site(), plant.models, trended=each), plant.times[:200], biased)
        for each in (True, False)
    )
    assert same(full, lean) and full.events("raised")
    assert full.cycles[-1].derived and not lean.cycles[-1].derived


def test_a_fault_outlasts_a_restart_and_is_not_raised_twice(plant, biased):
    first = plant.engine()
    run(first, plant.times[:80], biased[:80])
    second = Engine(data.default_site(), first.snapshot())
    for time_ns in plant.times[100:110].tolist():
        second.step(Frame(time_ns, np.full(6, np.nan), np.full(6, Quality.PENDING, np.uint8)))
    outcome = run(second, plant.times[110:150], biased[110:150])
    assert (outcome.state[:, 0] == State.RECONSTRUCTED).all()
    assert not outcome.events("raised") and not outcome.events("cleared")


def test_models_follow_tags_by_name_when_some_are_added_removed_or_moved(plant, biased):
    names = ("new", "level", "flow", "air", "do_2", "do_1")
    rows = np.column_stack([np.sin(np.arange(200)), biased[:, [5, 4, 3, 1, 0]]])
    outcome = run(Engine(data.default_site(names), plant.models), plant.times[:200], rows)
    assert (outcome.state[52:150, 5] == State.RECONSTRUCTED).all()
    assert {event.name for _, event in outcome.events()} == {"do_1"}


def test_a_model_from_another_period_is_set_aside(plant):
    engine = Engine(data.default_site(period="7min"), plant.models)
    assert engine.unused_models["group"] == "it was trained at a period of 5min"
    assert not any(engine.readiness().values())


def test_a_source_that_is_still_connecting_keeps_its_alarm_and_raises_no_other(plant):
    first, values = plant.engine(), plant.rows[0].copy()
    values[0], times = np.nan, plant.times.tolist()
    lost, pending = (np.array([q, 0, 0, 0, 0, 0], "u1") for q in (Quality.NO_LINK, Quality.PENDING))
    for time_ns in times[:4]:
        first.step(Frame(time_ns, values, lost, None, {("plc", ""): Complaint("Gone.")}))
    second = Engine(data.default_site(), first.snapshot())
    frames = [Frame(times[i], plant.rows[i], pending, connecting={"plc"}) for i in range(4, 12)]
    assert not outcome_of([second.step(frame) for frame in frames]).events()


def test_a_slower_detector_learns_no_mean_that_holds_a_rejected_reading():
    detectors = {"each": {"type": "nlms", "tags": ["do"], "period": "10min"}}
    site = Site(period="1min", tags={"do": {"maintenance": {"settle": "0s"}}}, detectors=detectors)
    engine, rows = Engine(site), np.random.default_rng(0).normal(2, 0.1, (40, 1))
    rows[12:16] = 100
    on, off = Action("maintenance_on", "do", "kim"), Action("maintenance_off", "do", "kim")
    run(engine, data.times(40, "1min"), rows, {12: [on], 16: [off]})
    assert engine.snapshot()["detector:each"].arrays["tags"]["mean"] == pytest.approx(2, abs=0.2)


def test_new_models_that_catch_up_carry_an_estimate_on_without_a_break(plant):
    truth = plant.rows[:1020]
    rows = truth.copy()
    rows[980:, 0] += 3 * plant.spreads[0]
    old = plant.engine()
    run(old, plant.times[:1000], rows[:1000])
    site = data.default_site()
    new = Engine(site, plant.models | old.snapshot({"verdicts"}))
    new.catch_up(old, plant.models)
    outcome = run(new, plant.times[1000:1020], rows[1000:])
    assert (outcome.state[:, 0] == State.RECONSTRUCTED).all()
    assert (outcome.state[:, 1:] == State.GOOD).all()
    assert outcome.value[:, 0] == pytest.approx(truth[1000:, 0], abs=0.3 * plant.spreads[0])
