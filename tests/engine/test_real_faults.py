"""What real probes do: they fade, hold, die, saturate and go wild."""

import numpy as np
import pytest

from harness import run, train
from support import data
from support.data import kinds
from support.outcomes import told
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.vocabulary import Fault
from weirwatch.drivers.vocabulary import State

DAY = 288
DO, NH4, AIR, FLOW = 0, 2, 3, 4


@pytest.fixture(scope="module")
def quick():
    rows, spreads = data.related(4200, cycle=1800)
    trained = data.Trained(rows, 4000, period="5s")
    trained.spreads = spreads
    return trained


def raised(outcome):
    return [event for _, event in outcome.events("raised")]


def test_a_fouled_probe_is_still_called_so_after_a_gap_noise_or_a_freeze():
    rows, spreads = data.related(44 * DAY, noise=0.3)
    loose = data.Trained(rows, 14 * DAY)
    rows = loose.rows.copy()
    rows[:, NH4] -= np.minimum(np.arange(30 * DAY) / (20 * DAY), 1) * 1.5 * spreads[NH4]
    rows[[20 * DAY, 29 * DAY], NH4] = np.nan
    rows[22 * DAY : 22 * DAY + 6, NH4] += [6, -6] * 3
    rows[24 * DAY : 24 * DAY + 20, NH4] = rows[24 * DAY, NH4]
    outcome = loose.run(rows, tags=kinds())
    for day in 21, 23, 28:
        assert "Has crept" in outcome.cycles[day * DAY].reason[NH4]
        assert outcome.fault[day * DAY, NH4] == Fault.FOULING
        assert outcome.estimate[day * DAY, NH4] - rows[day * DAY, NH4] > spreads[NH4]
    assert outcome.state[29 * DAY, NH4] == State.RECONSTRUCTED


def test_a_probe_that_fades_to_nothing_stays_told_until_it_is_cleaned(plant):
    rows = plant.rows[: 22 * DAY].copy()
    rows[: 20 * DAY, DO] *= np.exp(-np.arange(20 * DAY) / (2 * DAY))
    rows[: 20 * DAY, DO] += np.random.default_rng(0).normal(0, 0.005, 20 * DAY)
    outcome = plant.run(rows, tags=kinds())
    assert told(outcome)[DAY : 20 * DAY, DO].all() and not told(outcome)[:, 1:].any()
    assert not told(outcome)[20 * DAY + 24 :].any()
    assert (outcome.value[:, DO] == rows[:, DO])[20 * DAY :].all()


def test_a_probe_that_loses_most_of_its_swing_about_its_mean_is_told(plant):
    rows = plant.rows[: 4 * DAY].copy()
    rows[:, NH4] = 8 + (rows[:, NH4] - 8) * np.interp(np.arange(4 * DAY), [0, DAY], [1, 0.35])
    outcome = plant.run(rows, tags=kinds())
    assert told(outcome)[5 * DAY // 2 :, NH4].all() and {e.name for e in raised(outcome)} == {"nh4"}


@pytest.mark.parametrize(("kind", "is_fault"), [("nitrate", True), (None, True), ("flow", False)])
def test_a_value_held_with_noise_is_told_without_neighbours_unless_a_machine_can_hold_it(
    plant, kind, is_fault
):
    rows = plant.rows[: 2 * DAY].copy()
    rows[:, NH4] = rows[0, NH4] + np.random.default_rng(0).normal(0, 0.03, 2 * DAY)
    outcome = plant.run(rows, tags={"nh4": {"kind": kind}}, detectors={})
    assert (told(outcome)[DAY:, NH4] == is_fault).all()
    assert [event.fault for event in raised(outcome)] == ["stuck"] * is_fault


def test_an_actuator_of_unknown_kind_may_rest_at_its_stop(plant):
    rows = plant.rows[: 2 * DAY].copy()
    rows[:, AIR] = rows[0, AIR] + np.random.default_rng(0).normal(0, 0.03, 2 * DAY)
    loop = {"do_1": {"control": {"actuators": ["air"]}}}
    assert not told(plant.run(rows, tags=loop, detectors={})).any()


def test_a_probe_of_unknown_kind_that_lies_at_0_with_clipped_noise_stays_told(plant):
    rows = plant.rows[: 4 * DAY].copy()
    rows[:, NH4] *= np.exp(-np.arange(4 * DAY) / 20)
    rows[:, NH4] = np.maximum(rows[:, NH4] + np.random.default_rng(0).normal(0, 0.03, 4 * DAY), 0)
    outcome = plant.run(rows, detectors={})
    assert told(outcome)[3 * DAY :, NH4].all() and len(raised(outcome)) == 1


def test_the_channels_of_a_dead_instrument_are_rejected_with_one_alarm(plant):
    rows = plant.rows[:60].copy()
    rows[20:40, [DO, NH4]] = 0
    sonde = {"instrument": "sonde"}
    outcome = plant.run(rows, tags=kinds(do_1=sonde, nh4=sonde))
    assert (outcome.state[20:40, [DO, NH4]] == State.RECONSTRUCTED).all()
    assert np.abs((outcome.value - plant.rows[:60]) / plant.spreads).max() < 0.5
    assert [event.details["tags"] for event in raised(outcome)] == [["do_1", "nh4"]]
    assert not told(outcome)[45:].any()


@pytest.mark.parametrize("tags", [{}, kinds()], ids=["unknown", "known"])
def test_a_dead_input_card_is_told_and_rejected_if_its_kinds_cannot_all_stop(plant, tags):
    rows = plant.rows[:60].copy()
    rows[20:] = 0
    outcome = plant.run(rows, tags=tags)
    assert told(outcome)[20:].all() and ((outcome.state[20:] > State.SUSPECT) == bool(tags)).all()
    assert {event.about for event in raised(outcome)} == {"tag"}


def test_the_air_and_oxygen_of_an_idle_lane_are_zero_and_true(plant):
    rows = plant.rows[: 3 * DAY].copy()
    rows[20:, [DO, 1, AIR]] = 0
    outcome = plant.run(rows, tags=kinds())
    assert (outcome.value == rows).all() and not (outcome.fault == Fault.STUCK).any()


def test_a_reading_at_full_scale_is_told_and_not_lowered(plant):
    rows = plant.rows[: 2 * DAY].copy()
    rows[:, NH4] = np.minimum(rows[:, NH4] + np.arange(2 * DAY) / 6, 30)
    outcome = plant.run(rows, tags=kinds(nh4={"range": [0, 30]}), detectors={})
    assert (told(outcome)[:, NH4] == (rows[:, NH4] == 30))[: DAY + 1].all()
    assert (outcome.value == rows).all() and "may be higher" in raised(outcome)[0].message


@pytest.mark.parametrize("wild", [32767, 123456.7])
def test_a_wild_row_teaches_nothing(plant, wild):
    rows = plant.rows[:120].copy()
    rows[20:24, 1:5] = wild
    rows[80:, DO] += 3 * plant.spreads[DO]
    outcome = plant.run(rows, tags=kinds())
    assert told(outcome)[20:24, 1:5].all() and not told(outcome)[40:80].any()
    assert (outcome.state[85:, DO] == State.RECONSTRUCTED).all()
    assert np.abs(outcome.value - plant.rows[:120])[85:, DO].max() < 0.1


@pytest.mark.parametrize("factor", [1000, 0.001, 3.6])
def test_a_day_in_the_wrong_unit_ends_when_it_is_put_right(plant, factor):
    rows = plant.rows[: 2 * DAY].copy()
    rows[20 : 20 + DAY, FLOW] *= factor
    outcome = plant.run(rows, tags=kinds())
    assert told(outcome)[20 : 20 + DAY, FLOW].all() and not told(outcome)[DAY + 48 :].any()


def test_a_sentinel_in_a_tag_that_never_moved_is_rejected():
    rows = np.full((260, 2), 5.0)
    rows[250:, 0] = 9999
    trained = data.Trained(rows, 200, names=("dose", "other"))
    assert trained.run(trained.rows).fault[49:, 0].tolist() == [0] + [Fault.OUT_OF_RANGE] * 10


@pytest.mark.parametrize(("factor", "is_wild"), [(3, False), (1000, True)])
def test_an_hour_of_an_untrained_tag_shows_a_wrong_unit_but_not_its_spread(factor, is_wild):
    rows = np.random.default_rng(0).normal(50, 0.05, (260, 1))
    rows[240:] *= factor
    times = data.times(260, "15s")
    outcome = run(Engine(Site(period="15s", tags={"inlet": {}})), times, rows)
    assert not told(outcome)[:240].any() and (told(outcome)[240:] == is_wild).all()


def test_a_counter_that_creeps_up_is_not_held():
    flow = data.related(21 * DAY, seed=6)[0][:, FLOW]
    trained = data.Trained(np.column_stack([flow, flow.cumsum()]), 14 * DAY, names=("q", "total"))
    assert not told(trained.run(trained.rows, detectors={})).any()


def test_a_long_rest_is_judged_alike_wherever_a_replay_begins():
    rows = data.related(3000)[0][:, [0, 5]].round(2)
    rows[2200:, 0] = 0.01
    trained = data.Trained(rows, 2000, names=("do", "level"))
    oxygen = {"do": {"kind": "oxygen", "unit": "mg/L"}}
    whole, part = (trained.run(trained.rows[first:], tags=oxygen) for first in (0, 400))
    assert (whole.state[-200:, 0] == State.SUSPECT).all()
    assert (part.state[-200:, 0] == State.SUSPECT).all()


def test_a_replaced_probe_keeps_its_estimate_through_a_pause(plant):
    rows = plant.rows[:60].copy()
    rows[20:, DO] = np.nan
    kept = np.r_[:30, 36:60]
    outcome = run(plant.engine(), plant.times[kept], rows[kept])
    assert (outcome.state[20:, DO] == State.RECONSTRUCTED).all()


@pytest.mark.parametrize("start", [30, 100, 170])
def test_a_step_that_ends_is_not_taken_for_a_lost_response(plant, start):
    rows = plant.rows[: 2 * DAY].copy()
    rows[start : start + 60, NH4] += 6 * plant.spreads[NH4]
    assert not told(plant.run(rows))[start + 66 :].any()


def test_a_probe_that_is_dead_from_the_start_is_rejected(plant):
    rows = plant.rows[:10].copy()
    rows[:, NH4] = 0
    assert (plant.run(rows, tags={"nh4": {"kind": "ph"}}).fault[:, NH4] == Fault.OUT_OF_RANGE).all()


def test_zeros_of_unknown_kind_that_have_become_routine_are_told_if_they_last(plant):
    rows = plant.rows[: 2 * DAY].copy()
    rows[np.arange(2 * DAY) % 40 >= 30, :3] = rows[DAY:, :3] = 0
    stuck = plant.run(rows, detectors={}).fault[:, :3] == Fault.STUCK
    assert stuck[30:40].all() and not stuck[130 : DAY + 30].any() and stuck[DAY + 50 :].all()


def test_a_pump_that_often_stops_is_no_dead_input_card():
    rows = data.related(400)[0][:, 3:] * (np.arange(400) % 40 < 30)[:, None]
    trained = data.Trained(rows, 300, names=("a", "b", "c"))
    outcome = trained.run(trained.rows)
    assert (outcome.value == trained.rows).all() and not (outcome.fault == Fault.STUCK).any()


@pytest.mark.parametrize(("stopped_at", "is_fault"), [(400, False), (100, True)])
def test_a_level_may_rest_from_when_its_pump_stops(plant, stopped_at, is_fault):
    rows = plant.rows[:500].copy()
    rows[stopped_at:, FLOW], rows[400:, 5] = 0, rows[400, 5]
    lanes = {"wet_well": {"tags": ["flow", "level"]}}
    outcome = plant.run(rows, tags=kinds(), lanes=lanes, detectors={})
    assert (told(outcome)[410:, 5] == is_fault).all()


def test_an_oxygen_probe_that_no_longer_rises_in_a_batch_plant_is_told():
    minutes = np.arange(4 * DAY)
    rows = np.maximum(3 * np.sin(minutes / 2) - 1.5, 0)[:, None]
    rows[3 * DAY :] = 0
    site = Site(period="5min", tags={"do": {"kind": "oxygen"}})
    models = train(site, data.times(2 * DAY), rows[: 2 * DAY])[0]
    outcome = run(Engine(site, models), data.times(4 * DAY)[2 * DAY :], rows[2 * DAY :])
    assert not told(outcome)[:DAY].any() and told(outcome)[DAY + 84 :].all()


def test_a_probe_that_jumps_alone_in_the_middle_of_an_event_is_told(plant):
    rows = plant.rows[:200].copy()
    rows[:, 2:] += np.clip(np.arange(200) / 24, 0, 1)[:, None] * 1.5 * plant.spreads[2:]
    rows[100:, DO] += 12 * plant.spreads[DO]
    outcome = plant.run(rows)
    assert not told(outcome)[60:100].any() and told(outcome)[100:, DO].all()
    assert (outcome.value[:, DO] == rows[:, DO]).all()


def test_a_noisy_reading_is_neither_smoothed_nor_withheld_while_the_process_is_abnormal(plant):
    rows = plant.rows[:150].copy()
    rows[:, 2:] += np.clip(np.arange(150) / 24, 0, 1)[:, None] * 8 * plant.spreads[2:]
    rows[40:, DO] += np.random.default_rng(0).normal(0, plant.spreads[DO], 110)
    outcome = plant.run(rows, tags=kinds())
    assert told(outcome)[70:, DO].all() and (outcome.value[:, DO] == rows[:, DO]).all()


def test_a_noisy_reading_is_smoothed_without_losing_a_real_move(plant):
    truth = plant.rows[:200, :1] + np.interp(np.arange(200), [120, 126], [0, 4])[:, None]
    rows = plant.rows[:200].copy()
    rows[:, :1] = truth
    rows[20:, DO] += np.random.default_rng(0).normal(0, plant.spreads[DO], 180)
    errors = np.abs(plant.run(rows).estimate[:, :1] - truth) / plant.spreads[DO]
    assert errors[40:120].mean() < 0.25 and errors[130:].mean() < 0.6


def test_slight_noise_that_keeps_coming_back_is_not_learned():
    rows = data.related(24 * DAY, noise=0.15)[0][:, :2]
    trained, age = data.Trained(rows, 14 * DAY, names=("do", "other")), np.arange(10 * DAY) % DAY
    noise = np.random.default_rng(0).normal(0, 0.3, age.size) * (age >= DAY // 2)
    outcome = trained.run(trained.rows + noise[:, None] * [1, 0])
    assert told(outcome)[age >= DAY - 50, 0].mean() > 0.8


def test_a_doubt_that_only_outlasts_a_gap_raises_no_alarm_of_its_own(plant):
    rows = plant.rows[:100].copy()
    rows[20:22, DO] += 3 * plant.spreads[DO]
    rows[22:60, DO] = np.nan
    events = [(event.event, event.fault) for _, event in plant.run(rows).events()]
    assert events == [("raised", "no_data"), ("cleared", "no_data")]


@pytest.mark.parametrize(
    ("lost", "state"), [(1, State.RECONSTRUCTED), (5, State.RECONSTRUCTED), (14, State.SUSPECT)]
)
def test_a_jump_across_a_gap_may_be_a_repair_only_if_there_was_time_for_one(quick, lost, state):
    rows = quick.rows[:150].copy()
    rows[30:, DO] += 3 * quick.spreads[DO]
    heard = np.r_[: 30 - lost, 30:150]
    skipped = run(quick.engine(), quick.times[heard], rows[heard])
    rows[30 - lost : 30] = np.nan
    assert skipped.state[-1, DO] == quick.run(rows).state[-1, DO] == state


def test_a_reading_that_freezes_where_it_is_expected_is_not_replaced_at_once(plant):
    rows = plant.rows[:DAY].copy()
    calm = min(range(20, DAY - 40), key=lambda start: np.ptp(rows[start : start + 16, NH4]))
    rows[calm:, NH4] = rows[calm : calm + 16, NH4].mean()
    states = plant.run(rows, tags=kinds()).state[calm:, NH4]
    assert (states[7:12] == State.SUSPECT).all() and (states[20:40] == State.RECONSTRUCTED).all()
