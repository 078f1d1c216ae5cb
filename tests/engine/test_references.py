"""What reference samples and service records do to verdicts."""

import json
from dataclasses import replace

import numpy as np
import pytest

from harness import outcome_of
from support import data
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.engine.parts import VERDICTS
from weirwatch.agent.engine.references import ledger
from weirwatch.agent.engine.references.hindsight import corrected_record
from weirwatch.agent.engine.references.results import Basis, Past
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.vocabulary import DAY, HOUR, Fault, Quality
from weirwatch.drivers.references import Reference, Service, Withdrawal
from weirwatch.drivers.vocabulary import Action, Frame, State

GOOD, SUSPECT, CORRECTED = State.GOOD, State.SUSPECT, State.RECONSTRUCTED
TIMES = data.times(24 * 30, "1h")
_DAILY = np.sin(np.arange(TIMES.size) * np.pi / 12)
TRUTH = 3 + 0.3 * _DAILY + np.random.default_rng(0).normal(0, 0.005, TIMES.size)


def site_of(**options):
    """A probe without neighbours, so that only references can show its offset."""
    return Site(period="1h", tags={"do": {"kind": "oxygen", "unit": "mg/L"} | options, "flow": {}})


def sample(hour, truth=TRUTH, times=1.0):
    return Reference("do", int(TIMES[hour]), float(truth[hour] * times))


def play(engine, rows, entries, start=0, times=TIMES, actions=None):
    """`entries` are by the period in which they become known."""
    cycles = []
    for period, row in enumerate(rows, start):
        if period in entries:
            assert engine.enter(int(times[period]), entries[period])
        frame = Frame(int(times[period]), row.copy(), np.zeros(row.size, np.uint8))
        cycles.append(engine.step(frame, (actions or {}).get(period, ())))
    return outcome_of(cycles)


def with_flow(readings):
    return np.column_stack([readings, 100 + 90 * _DAILY[: readings.size]])


def run(readings, entries, **options):
    return play(Engine(site_of(**options)), with_flow(readings), entries)


TWO = {30: sample(20), 50: sample(45)}


def test_one_reference_tells_and_a_second_corrects_for_as_long_as_they_are_recent():
    outcome = run(TRUTH[:450] + 1, TWO)
    states = outcome.state[:, 0].tolist()
    assert states == [GOOD] * 30 + [SUSPECT] * 20 + [CORRECTED] * 380 + [SUSPECT] * 20
    assert "take another" in outcome.cycles[30].reason[0]
    assert outcome.events("raised")[0][0] == 30 and not outcome.events("cleared")
    assert outcome.value[50, 0] == pytest.approx(TRUTH[50] + 1), "it fades in"
    assert np.abs(outcome.value[51:430, 0] - TRUTH[51:430]).max() < 0.1
    assert outcome.uncertainty[400, 0] > 3 * outcome.uncertainty[51, 0]
    assert outcome.cycles[60].corrected.tolist() == [True, False]
    assert outcome.cycles[440].corrected is None and outcome.value[440, 0] == TRUTH[440] + 1


@pytest.mark.parametrize("gain, zero", [(0.5, 0), (1, -1)])
def test_references_at_two_levels_tell_gain_from_offset(gain, zero):
    truth = TRUTH + 1.5 * _DAILY
    entries = {hour + 1: sample(hour, truth) for hour in (30, 42, 54, 66)}
    outcome = run(truth[:100] * gain + zero, entries, reference={"uncertainty": 0.03})
    assert np.abs(outcome.value[70:, 0] - truth[70:100]).max() < 0.25


@pytest.mark.parametrize(
    "ending",
    [{}, {80: Service("do", int(TIMES[80]), "calibrated")}, {85: sample(79)}],
    ids=["unflagged", "recorded", "a late result from before"],
)
def test_a_correction_ends_when_the_probe_steps_back(ending):
    outcome = run(TRUTH[:100] + (np.arange(100) < 80), TWO | ending)
    assert outcome.state[79, 0] == CORRECTED and (outcome.state[80:, 0] == GOOD).all()


def test_a_spike_only_interrupts_a_correction_and_an_impossible_reading_is_never_corrected():
    readings = TRUTH[:100] + 1
    readings[60], readings[80] = 2.5, 99
    outcome = run(readings, TWO)
    assert outcome.state[[65, 80, 85], 0].tolist() == [CORRECTED, State.FAILED, CORRECTED]


def test_a_cleaning_that_leaves_the_offset_asks_for_a_sample_and_accept_ends_it():
    entries = TWO | {60: Service("do", int(TIMES[60]), "cleaned", as_found=4.0, as_left=3.9)}
    accept = {70: [Action("accept", "do", "kim")]}
    outcome = play(Engine(site_of()), with_flow(TRUTH[:80] + 1), entries, actions=accept)
    assert outcome.state[[59, 65, 75], 0].tolist() == [CORRECTED, SUSPECT, GOOD]


@pytest.mark.parametrize("times", [10, 0.1, 1.8])
def test_a_mistyped_reference_changes_no_value(times):
    sound = run(TRUTH[:70], {30: sample(20, times=times), 50: sample(45)})
    assert (sound.value[:, 0] == TRUTH[:70]).all() and sound.state[-1, 0] == GOOD
    off = run(TRUTH[:70] + 1, TWO | {60: sample(58, times=times)})
    assert (off.value == run(TRUTH[:70] + 1, TWO).value).all()


def test_two_references_beyond_what_the_kind_drifts_ask_for_a_person():
    outcome = run(TRUTH[:60], {30: sample(20, times=5), 50: sample(45, times=5)})
    assert outcome.state[-1, 0] == SUSPECT and "calibrate" in outcome.cycles[-1].reason[0]


def test_a_withdrawn_reference_loses_its_effect_and_does_not_come_back():
    engine = Engine(site_of())
    entries = TWO | {60: Withdrawal(TWO[50].id, 0), 70: Withdrawal(TWO[30].id, 0)}
    outcome = play(engine, with_flow(TRUTH[:80] + 1), entries)
    assert outcome.state[[59, 60, 70], 0].tolist() == [CORRECTED, SUSPECT, GOOD]
    assert not engine.enter(int(TIMES[80]), TWO[30]) and not engine.entries("do")


@pytest.mark.parametrize(
    "options, state",
    [
        ({"write": {"value": "i=1", "state": "i=2"}}, SUSPECT),
        ({"write": {"value": "i=1", "state": "i=2", "corrected": "i=3"}}, CORRECTED),
        ({"substitute": False}, SUSPECT),
    ],
)
def test_a_plc_without_the_flag_gets_the_reading(options, state):
    outcome = run(TRUTH[:60] + 1, TWO, **options)
    assert outcome.state[-1, 0] == state
    assert outcome.estimate[-1, 0] == pytest.approx(TRUTH[59], abs=0.1)


def test_composites_limits_of_detection_and_fast_water_are_compared_fairly():
    truth, engine = TRUTH + 2 * _DAILY, Engine(site_of(reference={"flow": "flow"}))
    rows = with_flow(truth[:60])
    rows[40:, 0] += 5
    weighted = float(np.average(truth[1:25], weights=rows[1:25, 1]))
    entries = {
        30: Reference("do", int(TIMES[0]), weighted, until_ns=int(TIMES[24])),
        31: Reference("do", int(TIMES[25]), 6, below=True),
        32: Reference("do", int(TIMES[26]), 2, below=True),
        45: Reference("do", int(TIMES[40]), float(truth[40] + 4.4)),
        46: Reference("do", int(TIMES[0]) - DAY, 1),
    }
    play(engine, rows, entries)
    old, composite, below, not_below, at_a_step = engine.comparisons("do")
    assert old.standing == "unmatched" and composite.offset == pytest.approx(0, abs=1e-5)
    assert (below.offset, not_below.offset) == pytest.approx((0, truth[26] - 2))
    assert at_a_step.standing == "agrees" and at_a_step.offset > 0.5


@pytest.mark.parametrize(
    "entry, words",
    [
        (Reference("doo", 0, 1), 'Did you mean "do"'),
        (Reference("do", 2 * DAY, 1), "in the future"),
        (Reference("do", 0, -1), "impossible"),
        (Reference("flow", 0, float("nan")), "impossible"),
        (Reference("do", HOUR, 1, until_ns=0), "ends before"),
        (Withdrawal("nothing", 0), "no recent reference"),
    ],
)
def test_what_cannot_be_is_refused(entry, words):
    engine = Engine(site_of())
    assert words in engine.entry_refusal(DAY, entry) and not engine.enter(DAY, entry)


def test_a_repeat_adds_nothing_and_only_the_latest_are_kept():
    engine = Engine(site_of())
    assert all(engine.enter(int(TIMES[99]), sample(hour)) for hour in range(99))
    assert not any(engine.enter(int(TIMES[99]), sample(hour)) for hour in range(99))
    assert len(engine.entries("do")) == ledger.MOST_REFERENCES


@pytest.mark.parametrize("stop", [25, 40, 51, 81])
def test_a_restart_changes_nothing(stop):
    rows, engine = with_flow(TRUTH[:90] + (np.arange(90) < 80)), Engine(site_of())
    play(engine, rows[:stop], TWO)
    parts = engine.snapshot()
    facts = json.loads(json.dumps(parts[VERDICTS].facts, allow_nan=False))
    resumed = Engine(site_of(), parts | {VERDICTS: replace(parts[VERDICTS], facts=facts)})
    one, other = (play(each, rows[stop:], TWO, stop) for each in (engine, resumed))
    assert (one.value == other.value).all() and one.events() == other.events()


@pytest.mark.parametrize("faulty", [True, False])
def test_one_reference_settles_what_the_neighbours_suspect(plant, faulty):
    rows, engine = plant.rows[:420].copy(), plant.engine(tags={"do_1": {"kind": "oxygen"}})
    rows[20:, 0] -= 0.8
    reference = Reference("do_1", int(plant.times[60]), rows[60, 0] + 0.8 * faulty)
    before = play(engine, rows[:70], {}, times=plant.times)
    assert before.state[-1, 0] == SUSPECT
    assert engine.work(int(plant.times[70]))[0].task == "sample"
    after = play(engine, rows[70:], {70: reference}, 70, plant.times)
    assert (after.state[:, 0] == (CORRECTED if faulty else GOOD)).all()
    assert np.abs(after.value[10:, 0] - rows[80:, 0] - 0.8 * faulty).mean() < 0.25


@pytest.mark.parametrize("by_sample", [False, True], ids=["calibrated", "sampled"])
def test_a_doubt_comes_back_when_what_cleared_it_is_withdrawn(plant, by_sample):
    rows, engine = plant.rows[:460].copy(), plant.engine(tags={"do_1": {"kind": "oxygen"}})
    rows[20:, 0] -= 0.8
    wrong, right = (Service("do_1", int(plant.times[n]), "calibrated") for n in (60, 440))
    if by_sample:
        wrong = Reference("do_1", wrong.time_ns, rows[60, 0])
    entries = {70: wrong, 400: Withdrawal(wrong.id, 0)}
    outcome = play(engine, rows[:440], entries, times=plant.times)
    assert outcome.state[[69, 399], 0].tolist() == [SUSPECT, GOOD]
    assert (outcome.state[400:, 0] == SUSPECT).all() and "withdrawn" in engine.alarms()[0][
        "message"
    ]
    assert outcome.estimate[-1, 0] == pytest.approx(rows[439, 0] + 0.8, abs=0.3)
    assert engine.work(int(plant.times[440]))[0].task == "sample"
    assert (play(engine, rows[440:], {440: right}, 440, plant.times).state[:, 0] == GOOD).all()


def test_a_sample_that_comes_twice_does_not_confirm_itself():
    outcome = run(TRUTH[:60] + 1, {30: sample(20), 40: sample(20, times=1.01), 50: sample(45)})
    assert outcome.state[[45, 55], 0].tolist() == [SUSPECT, CORRECTED]


@pytest.mark.parametrize("offset, state", [(0, GOOD), (3.2, CORRECTED)])
def test_a_sample_without_a_time_of_day_allows_for_the_days_swing(offset, state):
    truth = TRUTH + 0.7 * _DAILY
    entries = {
        hour + 7: replace(
            sample(hour), value=truth[hour + 6], until_ns=int(TIMES[hour + 24]), sometime=True
        )
        for hour in (0, 24, 48)
    }
    outcome = run(truth[:80] + offset, entries)
    assert outcome.state[-1, 0] == state and set(outcome.state[:24, 0]) == {GOOD}


def test_the_list_of_work_forecasts_from_the_third_cleaning():
    engine, now_ns = Engine(site_of(tolerance=0.5)), int(TIMES[0])
    for weeks_ago, found in (4, 2.0), (2, 1.3), (0, 1.3):
        assert "too little history" in engine.work(now_ns)[0].message
        time_ns = now_ns - 7 * weeks_ago * DAY
        engine.enter(now_ns, Service("do", time_ns, "cleaned", as_found=found, as_left=2.0))
    due = engine.work(now_ns + 4 * DAY)[0]
    assert (due.tag, due.task, due.this_week) == ("do", "clean", True)
    assert (due.fouling, due.days.likely) == pytest.approx((-0.05, 6))
    assert due.days.earliest < 4 and due.days.latest > 9


def test_hindsight_spreads_a_drift_and_marks_a_freeze_from_its_start():
    hours = np.arange(TIMES.size)
    raw = TRUTH + np.where(hours < 400, hours / 300, 0)
    raw[600:620] = raw[600]
    state, fault = np.full(raw.size, GOOD, np.uint8), np.zeros(raw.size, np.uint8)
    state[610:620], fault[610:620] = State.FAILED, Fault.STUCK
    entries = [*map(sample, (5, 170, 340, 500)), wrong := sample(250, times=0.7)]
    past = Past(TIMES, raw, np.where(state == GOOD, raw, np.nan), state, fault)
    record = corrected_record(site_of(), "do", past, [*entries, Withdrawal(wrong.id, 0)])
    assert np.abs(record.value - TRUTH)[:600].max() < 0.2 and len(record.comparisons) == 4
    assert record.basis[[399, 400, 601]].tolist() == [
        Basis.CORRECTED,
        Basis.MEASURED,
        Basis.MISSING,
    ]
    assert "references from" in record.reason[200] and record.fault[601] == Fault.STUCK


def test_a_dropout_and_a_source_that_is_slow_to_connect_leave_a_correction_as_it_is():
    site = site_of().model_dump(by_alias=True, exclude_unset=True) | {"period": "1h"}
    engine = Engine(Site(**site, detectors={"each": {"type": "nlms", "tags": ["do"]}}))
    rows = with_flow(TRUTH[:400] + 1)
    play(engine, rows[:390], {300: sample(290), 320: sample(310)})
    for hour, quality in enumerate([Quality.BAD, *[Quality.PENDING] * 5, Quality.GOOD], 390):
        cycle = engine.step(Frame(int(TIMES[hour]), rows[hour], np.array([quality, 0], np.uint8)))
        assert [alarm["active"] for alarm in engine.alarms() if alarm.get("tag") == "do"] == [True]
        if quality != Quality.PENDING:
            assert cycle.value[0] == pytest.approx(TRUTH[hour], abs=0.25)
            assert (cycle.corrected is not None) == (quality == Quality.GOOD)


def test_a_corrected_probe_that_comes_to_look_held_passes_on_its_reading_as_it_is(plant):
    rows = plant.rows[:600].copy()
    rows[:, 0] += 1
    rows[200:, 0] = rows[200, 0] + np.random.default_rng(0).normal(0, 0.003, 400)
    entries = {k + 10: Reference("do_1", int(plant.times[k]), plant.rows[k, 0]) for k in (20, 100)}
    engine = plant.engine(detectors={"each": {"type": "nlms", "tags": list(data.TAGS)}})
    outcome = play(engine, rows, entries, times=plant.times)
    assert outcome.state[[190, -1], 0].tolist() == [CORRECTED, SUSPECT]
    assert outcome.value[-1, 0] == rows[-1, 0]
    assert outcome.estimate[-1, 0] < rows[-1, 0]


def test_at_a_short_period_a_step_back_ends_a_correction_in_that_period():
    times, engine = (
        data.times(900, "30s"),
        Engine(Site(period="30s", tags={"do": {"kind": "oxygen"}})),
    )
    truth = np.random.default_rng(0).normal(3, 0.02, (900, 1))
    entries = {row: Reference("do", int(times[row]), 3) for row in (603, 655)}
    outcome = play(engine, truth + (np.arange(900) < 803)[:, None], entries, times=times)
    assert (outcome.state[655:803] == CORRECTED).all() and (outcome.state[803:] == GOOD).all()
    assert np.abs(np.diff(outcome.value[:, 0])).max() < 0.2
