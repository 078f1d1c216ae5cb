"""How the default pipeline behaves in the situations that real plants put it in."""

import numpy as np
import pytest

from harness import run, train
from support import data
from support.outcomes import blamed, raised, told
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.agent.training import proposal
from weirwatch.agent.training.history import History
from weirwatch.agent.training.proposal import GROUP_SIZE, propose, related_groups
from weirwatch.detectors.vocabulary import MINUTE, SECOND, Fault
from weirwatch.drivers.vocabulary import Action, State

DAY, WEEK = 288, 7 * 288  # periods


def test_a_sound_plant_raises_no_alarm(plant):
    outcome = plant.run(plant.rows[: 2 * WEEK])
    assert not raised(outcome) and (outcome.state == State.GOOD).mean() > 0.999


@pytest.mark.parametrize("kind", [Fault.BIAS, Fault.DRIFT, Fault.STUCK, Fault.NOISE])
def test_each_kind_of_fault_is_named_estimated_and_released(plant, kind):
    rows, spread = plant.rows[:450].copy(), plant.spreads[2]
    rows[100:388, 2] = {
        Fault.BIAS: rows[100:388, 2] - 2 * spread,
        Fault.DRIFT: rows[100:388, 2] + np.linspace(0, 4 * spread, DAY),
        Fault.STUCK: rows[100, 2],
        Fault.NOISE: rows[100:388, 2] + np.random.default_rng(0).normal(0, spread, DAY),
    }[kind]
    outcome = plant.run(rows)
    assert [name for name, _ in raised(outcome)] == ["nh4"]
    hides_danger = kind == Fault.DRIFT  # it reads high
    assert (outcome.state[170:388, 2] == State.RECONSTRUCTED - hides_danger).all()
    assert outcome.fault[387, 2] == kind
    assert np.abs(outcome.estimate - plant.rows[:450])[170:388, 2].mean() < 0.15 * spread
    assert (outcome.state[410:] == State.GOOD).all()


def test_a_lone_spike_is_marked_without_an_alarm(plant):
    rows = plant.rows[:100].copy()
    rows[50, 0] += 10 * plant.spreads[0]
    outcome = plant.run(rows)
    assert (outcome.state[50, 0], outcome.fault[50, 0]) == (State.SUSPECT, Fault.SPIKE)
    assert not raised(outcome) and (outcome.state[55:] == State.GOOD).all()


def test_a_bias_that_lasts_a_week_is_not_learned_nor_withheld(plant):
    rows = plant.rows[: WEEK + 200].copy()
    rows[100 : 100 + WEEK, 0] += 2 * plant.spreads[0]
    outcome = plant.run(rows)
    assert blamed(outcome)[102 : 3 * DAY, 0].all() and raised(outcome) == [("do_1", "bias")]
    assert (outcome.state[4 * DAY : 100 + WEEK, 0] == State.SUSPECT).all()
    assert (outcome.state[110 + WEEK :] == State.GOOD).all()


def test_a_long_bias_ends_with_its_step_back_however_far_its_estimate_wandered(plant):
    rows, spread = plant.rows[: WEEK + 200].copy(), plant.spreads[0]
    rows[100 : 100 + WEEK, 0] += spread * (3 + 3 * np.sin(np.linspace(0, np.pi, WEEK)))
    rows[WEEK, 0] += 3 * spread  # a spike, whose end is no step back
    outcome = plant.run(rows)
    assert told(outcome)[100 : 100 + WEEK, 0].all()
    assert (outcome.state[110 + WEEK :] == State.GOOD).all()


@pytest.mark.parametrize("outage", ["of the agent", "of the link"])
@pytest.mark.parametrize("faulty", [[0], [3], [0, 4]])
@pytest.mark.parametrize("size", [8, 50])
def test_a_gross_fault_that_begins_in_an_outage_is_no_process_change(plant, outage, faulty, size):
    times, rows = plant.times[:200], plant.rows[:200].copy()
    rows[100:, faulty] += size * plant.spreads[faulty]
    rows[50:100] = np.nan
    kept = np.isfinite(rows[:, 0]) | (outage == "of the link")
    outcome = run(plant.engine(), times[kept], rows[kept])
    assert ("group", "process_change") not in raised(outcome)
    assert (outcome.state[-90:] == State.GOOD + np.isin(range(6), faulty)).all()


def test_an_operator_can_accept_a_new_level(plant):
    rows = plant.rows[: 3 * DAY].copy()
    rows[100:, 0] += 2 * plant.spreads[0]
    outcome = plant.run(rows, {DAY: [Action("accept", "do_1", "kim")]})
    assert blamed(outcome)[DAY - 1, 0] and (outcome.state[DAY + 2 :] == State.GOOD).all()


@pytest.mark.parametrize("ramp", [1, 24])
@pytest.mark.parametrize(
    "move",
    [np.array([1, 0.8, -0.9, 0.5, 0.3, -0.6]) * 8, np.array([-5, -5, 4, -6, 0, 0])],
    ids=["a storm", "the air is lost"],
)
def test_tags_that_move_together_are_one_alarm_and_the_new_state_is_learned(plant, move, ramp):
    rows = plant.rows[: 2 * WEEK].copy()
    rows += np.clip((np.arange(len(rows)) - 100) / ramp, 0, 1)[:, None] * move * plant.spreads
    rows[10 * DAY : 10 * DAY + 50, 4] += 3 * plant.spreads[4]
    outcome = plant.run(rows)
    assert not blamed(outcome)[: 10 * DAY].any()
    assert raised(outcome) == [("group", "process_change"), ("flow", "bias")]
    assert [event.name for _, event in outcome.events("cleared")] == ["group", "flow"]


def test_a_storm_that_begins_in_an_outage_is_still_a_process_change(plant):
    rows = plant.rows[:200].copy()
    rows[100:] += np.array([1, 0.8, -0.9, 0.5, 0.3, -0.6]) * 8 * plant.spreads
    kept = np.r_[:50, 100:200]
    outcome = run(plant.engine(), plant.times[kept], rows[kept])
    assert raised(outcome) == [("group", "process_change")] and not blamed(outcome).any()


@pytest.mark.parametrize("gap", [5, 130])
def test_an_outage_of_a_sound_and_smooth_plant_is_no_process_change(gap):
    rng, names = np.random.default_rng(25), [f"tag{i}" for i in range(20)]
    causes = np.sin(2 * np.pi * np.arange(1300)[:, None] / rng.uniform(100, 300, 3))
    rows = 100 + 5 * causes @ rng.normal(size=(3, 20)) + rng.normal(0, 0.3, (1300, 20))
    smooth = data.Trained(rows, 1000, names, "1s")
    outcome = run(smooth.engine(), smooth.times[gap:], smooth.rows[gap:])
    assert not raised(outcome) and not blamed(outcome).any()


def test_a_process_change_clears_no_older_fault_and_excuses_no_stuck_one(plant):
    rows = plant.rows[:200].copy()
    rows[100:] += np.array([1, 0.8, -0.9, 0.5, 0.3, -0.6]) * 8 * plant.spreads
    rows[20:, 0] += 4 * plant.spreads[0]
    rows[110:, 4] = rows[110, 4]
    outcome = plant.run(rows)
    assert ("group", "process_change") in raised(outcome)
    assert told(outcome)[20:, 0].all() and (outcome.fault[120:, 4] == Fault.STUCK).all()


@pytest.mark.parametrize("second", ["at once", "later", "missing"])
def test_two_faults_in_a_group_are_both_told_and_no_estimate_runs_away(plant, second):
    rows, start = plant.rows[: 3 * DAY].copy(), 100 if second == "at once" else 200
    rows[100:, 0] += 3 * plant.spreads[0]
    rows[start:, 3] += np.nan if second == "missing" else 3 * plant.spreads[3]
    outcome = plant.run(rows)
    assert sorted(name for name, _ in raised(outcome)) == ["air", "do_1"]
    errors = np.abs(outcome.estimate - plant.rows[: 3 * DAY]) / plant.spreads
    assert errors[start + 3 :, [0, 3]].max() < 0.5
    replaced = {"at once": [], "later": [0], "missing": [0, 3]}[second]
    assert blamed(outcome)[start + 3 :].any(axis=0).nonzero()[0].tolist() == replaced


def test_of_two_tags_that_only_predict_each_other_neither_is_replaced_by_the_other():
    rows, spreads = data.related(2 * WEEK + 2 * DAY, seed=1)
    twin = data.related(len(rows), seed=2, cycle=200)[0][:, 4] / spreads[4]
    rows[:, 4:] = twin[:, None] + np.random.default_rng(0).normal(0, 0.03, (len(rows), 2))
    rows[2 * WEEK :, 5] += np.clip(np.arange(2 * DAY) / DAY, 0, 1)
    trained = data.Trained(rows, 2 * WEEK)
    outcome = trained.run(trained.rows)
    assert not blamed(outcome)[:, 4].any() and (outcome.state[DAY:, 5] != State.GOOD).all()
    assert "Disagrees with flow, and the other tags cannot tell" in outcome.cycles[DAY].reason[5]
    assert {name for name, _ in raised(outcome)} == {"flow", "level"}


@pytest.fixture(scope="module")
def peaking():
    """Two probes that rest near one level, and peak together now and then, but not by one gain."""
    count, rng = 3 * WEEK, np.random.default_rng(0)
    rows = data.related(count, seed=1)[0]
    peaks = np.maximum(data.related(count, seed=2, cycle=200)[0][:, 4] / 80 - 6.3, 0)
    gain = 1 + 0.3 * np.repeat(rng.normal(size=count // 144), 144)
    calm = data.related(count, seed=3)[0][:, 4] / 800
    rows[:, 4:] = (calm + 4 * peaks * [gain, np.ones(count)]).T + rng.normal(0, 0.02, (count, 2))
    trained = data.Trained(rows, 2 * WEEK)
    trained.calm = np.flatnonzero(np.convolve(peaks[2 * WEEK :], np.ones(DAY), "valid") == 0)[0]
    return trained


@pytest.mark.parametrize("tag", [4, 5])
def test_of_two_such_tags_the_one_that_leaves_its_usual_level_is_told(peaking, tag):
    rows = peaking.rows[: peaking.calm + DAY].copy()
    rows[-DAY:, tag] += np.linspace(0, 0.6, DAY)
    doubted = told(peaking.run(rows))[-DAY:]
    assert doubted[:, tag].sum() == doubted.sum() > DAY / 4


def test_a_concentration_is_not_estimated_below_zero(plant):
    rows = plant.rows[: 3 * DAY].copy()
    rows[:, 1:] -= (
        np.linspace(0, 5, 3 * DAY)[:, None] * [0.8, -0.9, 0.5, 0.3, -0.6] * plant.spreads[1:]
    )
    rows[10:, 0] = np.nan
    assert np.nanmin(plant.run(rows, tags={"do_1": {"tolerance": 9}}).value[:, 0]) == 0


def test_the_truth_lies_within_two_uncertainties_of_the_estimate(plant):
    rows, lost = plant.rows[: 2 * WEEK].copy(), np.arange(2 * WEEK) % DAY > 200
    tags = np.arange(2 * WEEK) // DAY % 6
    rows[lost, tags[lost]] = np.nan
    outcome = plant.run(rows)
    errors = (np.abs(outcome.value - plant.rows[: 2 * WEEK]) / outcome.uncertainty)[np.isnan(rows)]
    assert 0.9 <= (errors <= 2).mean() <= 0.99


def test_a_tag_that_no_neighbour_predicts_is_told_but_not_replaced():
    rows, spreads = data.related(2 * WEEK + DAY, seed=1)
    rows[:, 5] = data.related(len(rows), seed=2, cycle=200)[0][:, 4]
    rows[2 * WEEK + 50 :, 5] += 6 * spreads[4]
    trained = data.Trained(rows, 2 * WEEK)
    outcome = trained.run(trained.rows)
    assert (outcome.state[50:, 5] == State.SUSPECT).all()


def proposed(names, rows, period_ns=5 * MINUTE):
    history = History(
        tuple(names), period_ns, data.START_NS + period_ns * np.arange(len(rows)), rows
    )
    return Site.model_validate(propose(history, "works", "UTC").data), history


def test_signals_raise_no_alarm_for_being_what_they_are():
    count, rng = 4 * WEEK, np.random.default_rng(0)
    (rows, _), clock = data.related(count, seed=4), np.arange(count)
    running = np.repeat(rng.random(count // 48) < 0.5, 48)
    signals = {
        "pump_flow": running * rng.normal(120, 2, count),
        "pump_on": running * 1.0,
        "valve": np.clip(rows[:, 3] / 40 + rng.normal(0, 0.3, count), 60, 90),
        "coarse": np.round(rows[:, 5] * 4 + rng.normal(0, 0.02, count)),
        "analyzer": np.repeat((rows[:, 2] + rng.normal(0, 0.1, count))[::3], 3),
        "batch_level": 2 + clock % 50 / 25 + rng.normal(0, 0.01, count),
        "copy": rows[:, 1],
        "counter": np.cumsum(rows[:, 4]),
        "set_point": 2 + 0.5 * (clock // (5 * DAY) % 2),
    }
    every = np.column_stack([rows, *signals.values()])
    site, history = proposed([*data.TAGS, *signals], every[: 2 * WEEK])
    models, _ = train(site, history.times_ns, history.rows)
    assert not raised(run(Engine(site, models), data.times(count)[2 * WEEK :], every[2 * WEEK :]))


@pytest.mark.parametrize(
    ("added", "noisy"),
    [
        pytest.param(lambda rng, k: k % 2, False, id="flicker"),
        pytest.param(lambda rng, k: rng.integers(2, size=k.size), False, id="random flicker"),
        pytest.param(lambda rng, k: np.round(0.5 * k), False, id="even stairs"),
        pytest.param(lambda rng, k: np.cumsum(rng.random(k.size) < 0.7), False, id="uneven stairs"),
        pytest.param(lambda rng, k: rng.normal(0, 2.5, k.size), True, id="noise"),
    ],
)
def test_a_coarse_signal_may_flicker_and_climb_but_not_be_noisy(added, noisy):
    count, lasts = 2 * WEEK + DAY, DAY // 2
    rows = np.round(60 + 2 * np.sin(2 * np.pi * np.arange(count) / DAY))[:, None]
    rows[-lasts:, 0] += added(np.random.default_rng(0), np.arange(lasts))
    site, history = proposed(["temperature"], rows[: 2 * WEEK])
    models, _ = train(site, history.times_ns, history.rows)
    outcome = run(Engine(site, models), data.times(count)[2 * WEEK :], rows[2 * WEEK :])
    share = (outcome.fault[-lasts:] == Fault.NOISE).mean()
    assert share > 0.7 if noisy else share == 0


def test_a_coarse_signal_that_creeps_between_its_steps_does_not_spike():
    rows = data.related(2 * WEEK + 3 * DAY, seed=3)[0]
    rows[:, 5] = np.round(rows[:, 5] * 4)
    rows[2 * WEEK :, 5] += 1e-5 * np.arange(3 * DAY)
    trained = data.Trained(rows, 2 * WEEK)
    assert not told(trained.run(trained.rows)).any()


def test_a_copy_of_a_faulty_probe_does_not_vouch_for_it():
    rows, spreads = data.related(2 * WEEK + DAY, seed=4)
    rows[2 * WEEK + 50 :, 1] += 3 * spreads[1]
    rows = np.column_stack([rows, rows[:, 1]])
    site, history = proposed([*data.TAGS, "copy"], rows[: 2 * WEEK])
    models, _ = train(site, history.times_ns, history.rows)
    outcome = run(Engine(site, models), data.times(len(rows))[2 * WEEK :], rows[2 * WEEK :])
    assert blamed(outcome)[55:, 1].all() and raised(outcome) == [("do_2", "bias")]


def test_dirty_history_gives_nearly_the_same_model_as_clean(plant):
    rows = data.related(56 * DAY)[0]
    rows[100:300, 0] += 3 * plant.spreads[0]
    rows[3000:3250, 1] += np.linspace(0, 5 * plant.spreads[1], 250)
    rows[3500:3700, 2] = rows[3500, 2]
    rows[2000:2200] = np.nan
    rows[: 2 * WEEK : 97, 3], rows[3800:3900, 4], rows[:40, 5] = -9999, 32767, -9999
    dirty = data.Trained(rows, 2 * WEEK)
    for tag, spread in zip(data.TAGS, plant.spreads, strict=True):
        clean = plant.reports["group"].abilities[tag]
        ability = dirty.reports["group"].abilities[tag]
        assert ability.smallest_fault == pytest.approx(clean.smallest_fault, rel=0.15)
        assert ability.estimate_error == pytest.approx(clean.estimate_error, abs=0.04 * spread)
    assert not raised(dirty.run(dirty.rows[: 2 * DAY]))


def test_a_wide_export_is_split_into_groups_of_related_tags():
    basins = [data.related(2000, seed, cycle=100 + 7 * seed)[0] for seed in range(40)]
    order = np.random.default_rng(0).permutation(240)
    groups = related_groups(np.hstack(basins)[:, order])
    assert sorted(tag for group in groups for tag in group) == list(range(240))
    assert max(map(len, groups)) <= GROUP_SIZE
    basin_of = [{int(order[tag]) // 6 for tag in group} for group in groups]
    assert sum(map(len, basin_of)) <= 44  # 40 if no basin is split


def test_a_very_wide_export_is_grouped_in_parts_that_keep_a_loop_whole(monkeypatch):
    monkeypatch.setattr(proposal, "MOST_COMPARED", 30)
    groups = related_groups(np.random.default_rng(0).normal(size=(50, 90)), [[3, 88], []])
    assert sorted(tag for group in groups for tag in group) == list(range(90))
    across = [group for group in groups if len({tag // 30 for tag in group}) > 1]
    assert len(across) == 1 and {3, 88} <= set(across[0])


def test_a_model_trained_on_averages_runs_on_raw_samples_without_a_flood(plant):
    slow, rng = plant.rows[:200], np.random.default_rng(0)
    fast = np.column_stack([np.interp(np.arange(6000) / 30, np.arange(200), x) for x in slow.T])
    fast += rng.normal(0, 0.15, fast.shape) * plant.spreads
    fast[4000:, 0] += 3 * plant.spreads[0]
    engine = Engine(data.default_site(period="10s"), plant.models)
    outcome = run(engine, plant.times[0] + 10 * SECOND * np.arange(6000), fast)
    assert [name for name, _ in raised(outcome)] == ["do_1"] and blamed(outcome)[4100:, 0].all()


def test_a_cold_start_checks_what_it_can_at_once_and_says_when_it_is_ready(plant):
    engine, rows = Engine(data.default_site()), plant.rows[: WEEK + 50].copy()
    rows[5:10, 1] = np.nan
    rows[WEEK:, 0] += 3 * plant.spreads[0]
    assert not any(engine.readiness().values())
    outcome = run(engine, plant.times[: len(rows)], rows)
    assert all(engine.readiness().values())
    assert raised(outcome) == [("do_2", "no_data"), ("do_1", "bias")]


def test_sensitivity_decides_whether_a_small_fault_is_found(plant):
    rows = plant.rows[:200].copy()
    rows[100:, 0] += 0.45 * plant.spreads[0]
    found = [told(plant.run(rows, sensitivity=each))[-1, 0] for each in (0.5, 2)]
    assert found == [False, True]
