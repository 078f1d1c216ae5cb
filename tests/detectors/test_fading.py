"""Probes that lose their response where no neighbour predicts them."""

import numpy as np
import pytest

from support import data
from support.data import kinds
from support.outcomes import raised, told
from weirwatch.drivers.vocabulary import Action

DAY, HOUR = 288, 12  # periods
DO, NH4, AIR = 0, 2, 3


def gains(days, values):
    return np.interp(np.arange(days[-1] * DAY) / DAY, days, values)


def peaks(periods, pace, seed=0):
    """At a pace of their own, which no other tag and no clock predicts."""
    phase = np.random.default_rng(seed).uniform(0, 2 * pace, periods).cumsum()
    return np.maximum(3 * np.sin(phase) - 1, 0.02)


@pytest.fixture(scope="module")
def aloof():
    """Ammonium peaks every ten hours or so."""
    rows, _ = data.related(44 * DAY, noise=0.15)
    rows[:, NH4] = 1 + 4 * peaks(44 * DAY, 0.05) + np.random.default_rng(1).normal(0, 0.1, 44 * DAY)
    return data.Trained(rows, 14 * DAY)


def damped(trained, gain, tags=NH4, about=0.0):
    rows = trained.rows[: gain.size].copy()
    rows.T[tags] = about + (rows.T[tags] - about) * gain
    return rows


@pytest.mark.parametrize("about", [0, 3])
def test_a_probe_that_loses_its_response_is_told_for_weeks_and_good_once_it_is_back(aloof, about):
    rows = damped(aloof, gains([0, 2, 21, 21.001, 24], [1, 0.15, 0.15, 1, 1]), about=about)
    outcome = aloof.run(rows, tags=kinds())
    assert told(outcome)[3 * DAY : 21 * DAY, NH4].all() and raised(outcome) == [("nh4", "fouling")]
    assert "as far as usual" in outcome.cycles[20 * DAY].reason[NH4]
    assert not told(outcome)[21 * DAY + 8 * HOUR :].any() and (outcome.value == rows).all()
    rows[5 * DAY, NH4] = np.nan  # so that its reason is worded again
    assert "as far as usual" in aloof.run(rows[: 6 * DAY], tags=kinds()).cycles[-1].reason[NH4]


def test_a_probe_that_fades_again_straight_after_its_cleaning_is_told_as_soon(aloof):
    rows = damped(aloof, gains([0, 2, 5, 5.001, 6, 8, 10], [1, 0.1, 0.1, 1, 1, 0.1, 0.1]))
    accept = {5 * DAY + 6: [Action("accept", "nh4", "kim")]}
    doubted = told(aloof.run(rows, accept, tags=kinds()))[:, NH4]
    assert doubted[5 * DAY - 1] and not doubted[5 * DAY + 6 : 7 * DAY].any()
    assert doubted[9 * DAY :].all()


def test_water_that_has_calmed_for_good_stays_good_once_it_is_accepted(aloof):
    rows = damped(aloof, gains([0, 2, 10], [1, 0.15, 0.15]), about=3)
    doubted = told(aloof.run(rows, {4 * DAY: [Action("accept", "nh4", "kim")]}, tags=kinds()))
    assert doubted[4 * DAY - 1, NH4] and not doubted[4 * DAY :].any()


def test_the_weather_may_hold_a_temperature_steady(aloof):
    rows = damped(aloof, gains([0, 2, 5], [1, 0.15, 0.15]), about=3)
    assert not told(aloof.run(rows, tags=kinds(nh4={"kind": "temperature"}))).any()


def test_a_probe_that_calms_with_the_whole_plant_is_good(aloof):
    rows = damped(aloof, gains([0, 2, 5], [1, 0.2, 0.2]), np.s_[:], aloof.rows.mean(0)[:, None])
    assert not told(aloof.run(rows, tags=kinds())).any()


def test_a_zone_that_is_often_anoxic_for_days_may_be_so_again():
    rows, _ = data.related(32 * DAY, noise=0.15)
    days = np.arange(32 * DAY) / DAY
    aerated = (days % 5 > 2) & (days < 27)
    rows[:, NH4] = 0.1 + np.where(aerated, 4, 0.2) * peaks(32 * DAY, 0.05)
    trained = data.Trained(rows, 25 * DAY)
    assert not told(trained.run(trained.rows, tags=kinds(nh4={"kind": "nitrate"}))).any()


@pytest.fixture(scope="module")
def batches():
    """Tags that cycle in two hours."""
    rows, spreads = data.related(27 * DAY, noise=0.15)
    rows += 3 * spreads * np.sin(np.arange(27 * DAY)[:, None] * np.pi / 12 + np.arange(6))
    rows[:, DO] = peaks(27 * DAY, 0.3)
    return data.Trained(rows + np.array([0, 2, 6, 2000, 300, 0]), 14 * DAY)


@pytest.mark.parametrize(
    ("tags", "kind", "is_fault"),
    [([DO], "oxygen", True), ([DO], "flow", False), ([DO, AIR], "oxygen", False)],
)
def test_a_probe_that_fades_in_a_batch_plant_is_told_while_the_rest_go_on_cycling(
    batches, tags, kind, is_fault
):
    rows = damped(batches, gains([0, 3, 5, 5.001, 7], [1, 0.1, 0.1, 1, 1]), tags)
    outcome = batches.run(rows, tags=kinds(do_1={"kind": kind}))
    assert ("as far as usual" in outcome.cycles[5 * DAY - 1].reason[DO]) == is_fault
    if is_fault:
        assert told(outcome)[4 * DAY : 5 * DAY, DO].all() and not told(outcome)[:, 1:].any()
        assert not told(outcome)[5 * DAY + 6 * HOUR :].any()


def test_a_batch_plants_probe_that_is_cleaned_and_accepted_is_told_when_it_fades_again(batches):
    rows = damped(batches, gains([0, 2, 3.99, 4, 9, 11, 13], [1, 0.05, 0.05, 1, 1, 0.05, 0.05]), DO)
    accept = {4 * DAY + 6: [Action("accept", "do_1", "kim")]}
    doubted = told(batches.run(rows, accept, tags=kinds()))[:, DO]
    assert doubted[[4 * DAY - 9, -1]].all() and not doubted[5 * DAY : 9 * DAY].any()


def test_a_probe_that_comes_back_without_a_jump_is_good_within_hours():
    rows, _ = data.related(25 * DAY, noise=0.15)
    rows[:, NH4] = 10 + (data.related(25 * DAY, seed=3, cycle=1500, noise=0.1)[0][:, 4] - 400) / 80
    trained = data.Trained(rows, 14 * DAY)
    rows = damped(trained, gains([0, 4, 8, 8.1, 11], [1, 0.05, 0.05, 1, 1]))
    doubted = told(trained.run(rows, tags=kinds(nh4={"kind": "solids"})))[:, NH4]
    assert doubted[6 * DAY : 8 * DAY].all() and not doubted[8 * DAY + 6 * HOUR :].any()


def test_weeks_of_electrical_noise_do_not_make_the_mended_probe_look_faded(plant):
    rows = plant.rows[: 34 * DAY].copy()
    rows[: 30 * DAY, NH4] += np.random.default_rng(0).normal(0, 6, 30 * DAY)
    outcome = plant.run(rows, tags=kinds())
    assert told(outcome)[30 * DAY - 1, NH4] and not told(outcome)[31 * DAY :].any()
