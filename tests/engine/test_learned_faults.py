"""A fault that began beside a change of the plant is learned with it. Its end is no fault."""

import numpy as np
import pytest

from harness import run
from support import data
from support.data import kinds
from support.outcomes import blamed, told
from weirwatch.agent.engine.engine import Engine
from weirwatch.drivers.vocabulary import Action

DAY, HOUR = 288, 12
NH4, OTHERS = 2, [0, 1, 3]
ONSET, END = 50, 50 + 5 * DAY


def beside_an_event(plant, error, start=0):
    """`error` is in spreads, for each period from the onset."""
    rows = plant.rows[: start + ONSET + error.size].copy()
    event = np.interp(np.arange(error.size), [0, 12, 60, 80], [0, 4, 4, 0])
    rows[start + ONSET :, NH4] += error * plant.spreads[NH4]
    rows[start + ONSET :, OTHERS] += np.outer(event, plant.spreads[OTHERS] * [1, -1, 1])
    return rows


def steps(first, then):
    return np.repeat([first, then], [END - ONSET, 2 * DAY])


@pytest.mark.parametrize("size", [3, -3])
def test_a_probe_that_steps_back_to_its_old_level_is_good_within_hours(plant, size):
    outcome = plant.run(beside_an_event(plant, steps(size, 0)), tags=kinds())
    assert not told(outcome)[END - DAY : END].any()
    assert not told(outcome)[END + 8 * HOUR :].any() and not blamed(outcome)[END:].any()


def test_so_it_is_after_a_restart_and_without_training(plant):
    start, site = 7 * DAY, data.default_site(tags=kinds())
    rows, first = beside_an_event(plant, steps(3, 0), start), Engine(site, {})
    cut = start + END - DAY
    run(first, plant.times[:cut], rows[:cut])
    outcome = run(Engine(site, first.snapshot()), plant.times[cut : len(rows)], rows[cut:])
    assert not told(outcome)[DAY + 8 * HOUR :].any()


def test_one_that_steps_to_another_level_stays_told(plant):
    outcome = plant.run(beside_an_event(plant, steps(3, -2)), tags=kinds())
    assert told(outcome)[END:, NH4].all()


def test_the_old_level_is_wrong_if_an_operator_has_accepted_the_new_one(plant):
    accept = {END - 2 * DAY: [Action("accept", "nh4", "kim")]}
    outcome = plant.run(beside_an_event(plant, steps(3, 0)), accept, tags=kinds())
    assert told(outcome)[END:, NH4].all()


def test_a_fade_is_told_though_it_began_beside_an_event(plant):
    rows = beside_an_event(plant, np.zeros(8 * DAY))
    rows[:, NH4] *= np.exp(-np.arange(len(rows)) / DAY)
    rows[:, NH4] += np.random.default_rng(0).normal(0, 0.03, len(rows))
    outcome = plant.run(rows, tags=kinds())
    assert told(outcome)[4 * DAY :, NH4].all()


@pytest.mark.parametrize("size", [3, -3])
def test_a_slug_that_passed_for_a_cleaning_is_not_kept_as_the_right_level(plant, size):
    """It repeats the step of a real one, and then ebbs away."""
    days = np.arange(19 * DAY) / DAY
    error = np.interp(days, [0, 7 - 1 / DAY, 7], [0, -1, 0])
    error += np.interp(days, [15 - 1 / DAY, 15, 15.1, 15.6], [0, 1, 1, 0])
    rows = plant.rows[: days.size].copy()
    rows[:, NH4] += size * plant.spreads[NH4] * error
    assert not told(plant.run(rows, tags=kinds()))[17 * DAY :].any()
