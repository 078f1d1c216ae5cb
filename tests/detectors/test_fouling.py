"""Probes that foul and are cleaned, and seasons that look like that."""

import numpy as np
import pytest

from support import data
from support.outcomes import blamed, raised, told
from weirwatch.drivers.vocabulary import Action, State

DAY, WEEK = 288, 7 * 288  # periods
LOOP = {"do_1": {"control": {"actuators": ["air", "flow"]}}}


def cleanings():
    actions = {}
    for cleaned in range(WEEK, 6 * WEEK, WEEK):
        actions[cleaned - 2] = [Action("maintenance_on", "do_1", "kim")]
        actions[cleaned + 1] = [Action("maintenance_off", "do_1", "kim")]
    return actions


@pytest.mark.parametrize("flagged", [False, True])
@pytest.mark.parametrize("weekly", [1.0, 2.5])
def test_slow_fouling_is_told_and_the_cleaned_probe_is_good(plant, weekly, flagged):
    rows, age = plant.rows[: 4 * WEEK].copy(), np.arange(4 * WEEK) % WEEK
    rows[:, 0] -= weekly * plant.spreads[0] * age / WEEK
    outcome = plant.run(rows, cleanings() if flagged else {})
    assert set(raised(outcome)) == {("do_1", "fouling")} and told(outcome)[age == WEEK - 3, 0].all()
    assert np.abs(outcome.estimate - plant.rows[: 4 * WEEK])[age == WEEK - 3, 0].max() < 0.15
    assert not told(outcome)[(age > 8) & (age < DAY), 0].any()


@pytest.fixture(scope="module")
def wandering():
    """Each tag also wanders by itself for hours, as real ones do, so slow fouling is learned."""
    rows, spreads = data.related(10 * WEEK, seed=5)
    for tag, spread in enumerate(spreads):
        own = data.related(len(rows), seed=10 + tag, cycle=150)[0][:, 4]
        rows[:, tag] += 0.45 * spread * (own - own.mean()) / own.std()
    trained = data.Trained(rows, 4 * WEEK)
    trained.spreads = spreads
    return trained


def fouled(plant, weeks, of=6):
    """`do_1` loses three spreads a week, and is cleaned after each of the first `weeks`."""
    rows, age = plant.rows[: of * WEEK].copy(), np.arange(of * WEEK) % WEEK
    rows[: weeks * WEEK, 0] -= 3 * plant.spreads[0] * age[: weeks * WEEK] / WEEK
    return rows, age


@pytest.mark.parametrize("flagged", [False, True])
def test_fouling_that_the_model_has_learned_is_found_and_its_cleaning_is_no_fault(
    wandering, flagged
):
    rows, age = fouled(wandering, 3, of=3)
    outcome = wandering.run(rows, cleanings() if flagged else {})
    assert {name for name, _ in raised(outcome)} == {"do_1"}
    assert (told(outcome)[:, 0].reshape(3, WEEK).sum(axis=1) > DAY).all()
    assert (outcome.state[(age > 8) & (age < DAY), 0] == State.GOOD).all()


def test_fouling_that_is_too_slight_to_see_is_foretold_from_the_last_cleaning(wandering):
    rows, age = wandering.rows[: 3 * WEEK].copy(), np.arange(3 * WEEK) % WEEK
    rows[:, 0] -= 1.3 * wandering.spreads[0] * age / WEEK
    outcome = wandering.run(rows)
    assert told(outcome)[(age > WEEK - DAY) & (np.arange(3 * WEEK) > WEEK), 0].all()
    assert not told(outcome)[(age > 8) & (age < DAY), 0].any()
    said = {cycle.reason[0].partition(", and")[0] for cycle in outcome.cycles}
    assert "Fouls as it did before its last cleaning" in said


@pytest.mark.parametrize(("weekly", "was_told"), [(0.9, False), (3, True)])
def test_a_probe_that_steps_back_after_a_cleaning_is_as_it_was_before(wandering, weekly, was_told):
    rows, age = wandering.rows[: WEEK + DAY].copy(), np.arange(WEEK + DAY)
    fouling = np.minimum(age / WEEK, 1) * ((age < WEEK) | (age >= WEEK + 100))
    rows[:, 0] -= weekly * wandering.spreads[0] * fouling
    doubted = told(wandering.run(rows))[:, 0]
    assert doubted[[WEEK - 1, WEEK + 50, WEEK + 150]].tolist() == [was_told, False, was_told]


def test_a_meter_that_creeps_away_from_its_valve_is_at_fault_and_not_the_loop(wandering):
    rows = wandering.rows[: 10 * DAY].copy()
    rows[:, 4] -= 2 * wandering.spreads[4] * np.arange(10 * DAY) / WEEK
    assert set(raised(wandering.run(rows, tags=LOOP))) == {("flow", "fouling")}
    rows[-DAY : 4 - DAY] = np.nan
    assert told(wandering.run(rows, tags=LOOP))[-DAY:, 4].all()


def test_a_probe_that_its_loop_comes_to_hold_still_has_not_lost_its_response(wandering):
    rows = wandering.rows[: 3 * DAY].copy()
    free = np.interp(np.arange(3 * DAY), [0, DAY // 2], [1, 0])
    rows[:, 0] = 2 + free * (rows[:, 0] - 2) + 0.1 * np.sin(np.arange(3 * DAY) / 4)
    assert told(wandering.run(rows))[:, 0].any()
    outcome = wandering.run(rows, tags={"do_1": {"control": {"actuators": ["air"]}}})
    assert not any("Swings" in cycle.reason[0] for cycle in outcome.cycles)


def test_a_probe_that_sinks_slowly_does_not_raise_the_limit_for_its_lost_swing():
    rows, spreads = data.related(36 * DAY, seed=5)
    own = data.related(len(rows), seed=10, cycle=150)[0][:, 4]
    rows[:, 2] = np.maximum(rows[:, 2] + 0.7 * spreads[2] * (own - own.mean()) / own.std() - 5, 0)
    trained = data.Trained(rows + [0, 0, 0.2, 0, 0, 0], 4 * WEEK)
    trained.rows[:, 2] *= np.exp(-np.arange(8 * DAY) / (4 * DAY))
    assert trained.run(trained.rows).cycles[-1].reason[2].startswith("Swings")


def test_a_gross_departure_stays_told_when_other_tags_depart_a_little(wandering):
    rows, ramp = wandering.rows[: 3 * WEEK].copy(), np.minimum(np.arange(3 * WEEK) / WEEK, 1)
    rows[:, 0] += 6 * wandering.spreads[0] * ramp
    rows[WEEK:, [2, 4]] += 1.5 * ramp[: 2 * WEEK, None] * wandering.spreads[[2, 4]]
    assert told(wandering.run(rows))[WEEK:, 0].all()


def test_a_step_that_wears_off_within_hours_foretells_no_fouling(wandering):
    rows, age = wandering.rows[: 2 * WEEK].copy(), np.arange(2 * WEEK)
    fouling = np.interp(age, [0, WEEK - 1, WEEK, WEEK + 12, WEEK + 60], [0, 1, 0, 0, 1])
    rows[:, 0] -= 0.9 * wandering.spreads[0] * fouling
    assert not any("Fouls as" in cycle.reason[0] for cycle in wandering.run(rows).cycles)


def test_a_step_too_small_to_matter_foretells_no_fouling(wandering):
    rows, age = wandering.rows[: 3 * WEEK].copy(), np.arange(3 * WEEK)
    rows[:, 0] -= 1.3 * wandering.spreads[0] * (age / WEEK - (age >= WEEK))
    outcome = wandering.run(rows, tags={"do_1": {"kind": "cod", "unit": "mg/L", "tolerance": 0.7}})
    assert not any("Fouls as" in cycle.reason[0] for cycle in outcome.cycles)


def test_a_tag_that_cycles_quickly_and_by_itself_is_told_when_it_creeps():
    rows, clock = data.related(4 * WEEK, seed=1)[0], np.arange(4 * WEEK)
    rows[:, 5] = data.related(4 * WEEK, seed=9)[0][:, 4] / 600 + np.sin(clock / 2)
    rows[:, 5] += np.random.default_rng(0).normal(5, 0.2, clock.size)
    rows[:, 5] -= 1.3 * np.maximum(clock / WEEK - 3, 0)
    trained = data.Trained(rows, 3 * WEEK)
    assert told(trained.run(trained.rows))[-2 * DAY :, 5].all()


def test_a_creep_of_many_days_is_a_low_alarm(wandering):
    rows = wandering.rows[: 2 * WEEK].copy()
    rows[:, 4] -= 2 * wandering.spreads[4] * np.arange(2 * WEEK) / WEEK
    outcome = wandering.run(rows)
    (_, alarm), *_ = outcome.events("raised")
    assert (alarm.name, alarm.fault, alarm.severity) == ("flow", "fouling", "low")
    assert alarm.message.startswith("Has crept over days to ") and " below what " in alarm.message
    assert told(outcome)[WEEK:, 4].mean() > 0.5 and not blamed(outcome).any()


def test_a_probe_that_stops_fouling_is_left_alone_and_a_bias_of_it_is_still_found(wandering):
    rows, _ = fouled(wandering, 2)
    rows[5 * WEEK :, 0] -= 3 * wandering.spreads[0]
    outcome = wandering.run(rows)
    assert (outcome.state[2 * WEEK + 6 : 5 * WEEK] == State.GOOD).all()
    assert told(outcome)[5 * WEEK : 5 * WEEK + DAY, 0].all()


@pytest.mark.parametrize("cleaned", [False, True])
@pytest.mark.parametrize(("meanwhile", "periods"), [(-7, 18), (7, 18), ("off", 100), ("held", 70)])
def test_a_fouled_probe_that_was_away_is_good_only_if_it_was_cleaned(
    wandering, meanwhile, periods, cleaned
):
    rows, age = wandering.rows[: WEEK + DAY].copy(), np.arange(WEEK + DAY)
    left = max(range(WEEK - DAY, WEEK), key=lambda at: rows[at + periods, 0] - rows[at, 0])
    back, spread = left + periods, wandering.spreads[0]
    rows[:, 0] -= 3 * spread * np.minimum(age / (5 * DAY), 1) * ~(cleaned & (age >= back))
    readings = {"off": -3.0, "held": rows[left, 0]}
    rows[left:back, 0] = readings.get(meanwhile) or rows[left:back, 0] + meanwhile * spread
    states = wandering.run(rows).state[:, 0]
    assert states[left - 1] == State.SUSPECT
    assert (states[back + 6 :] == (State.GOOD if cleaned else State.SUSPECT)).all()


def test_a_peak_soon_after_a_cleaning_is_not_kept_as_the_right_level(wandering):
    rows, _ = fouled(wandering, 1, of=2)
    rows[WEEK + DAY :][:60, 0] += 12 * wandering.spreads[0] * np.hanning(60)
    assert not told(wandering.run(rows))[WEEK + 3 * DAY :].any()


def test_gross_fouling_is_not_foretold_where_the_neighbours_would_show_it(wandering):
    rows, age = wandering.rows[: 3 * WEEK].copy(), np.arange(3 * WEEK)
    rows[:, 0] -= np.where(age < 2 * WEEK, 8, 2) * wandering.spreads[0] * (age % WEEK) / WEEK
    assert not any("Fouls as" in each.reason[0] for each in wandering.run(rows).cycles[2 * WEEK :])


def test_a_new_set_point_is_no_fouling_while_a_valve_rests_for_some_hours(wandering):
    rows = wandering.rows[: 6 * DAY].copy()
    rows[:, 0] += 1.1 * wandering.spreads[0] * np.minimum(np.arange(6 * DAY) / (2 * DAY), 1)
    rows[-100:, 4] = rows[-100, 4]
    assert told(wandering.run(rows))[-100:, 0].all()
    assert not told(wandering.run(rows, tags=LOOP))[-100:, 0].any()


def test_a_spike_does_not_pass_for_a_cleaning(wandering):
    rows, _ = fouled(wandering, 2, of=2)
    rows[2 * WEEK - 100 : 2 * WEEK - 98, 0] += 3 * wandering.spreads[0]
    assert told(wandering.run(rows))[2 * WEEK - 90 :, 0].all()


def test_an_old_offset_stays_told_and_its_repair_is_no_fault(plant):
    rows = plant.rows[: 3 * WEEK].copy()
    rows[DAY : 2 * WEEK + DAY, 0] -= 1.2 * plant.spreads[0]
    outcome = plant.run(rows)
    assert told(outcome)[DAY : 2 * WEEK + DAY, 0].all() and raised(outcome) == [("do_1", "bias")]
    assert told(outcome)[2 * WEEK + DAY :].sum() < 6 and not blamed(outcome).any()


def test_the_season_is_not_fouling_in_a_tag_that_no_neighbour_predicts():
    rows, spreads = data.related(8 * WEEK, seed=1)
    rows[:, 5] = data.related(len(rows), seed=2, cycle=600)[0][:, 4]
    rows[4 * WEEK :, 5] += spreads[4] * np.arange(4 * WEEK) / WEEK * 1.5
    trained = data.Trained(rows, 4 * WEEK)
    assert not raised(trained.run(trained.rows))


def test_the_season_does_not_stand_as_fouling_in_a_tag_that_neighbours_half_predict():
    rows, spreads = data.related(12 * WEEK, seed=5)
    own = data.related(len(rows), seed=10, cycle=150)[0][:, 4]
    season = np.interp(np.arange(len(rows)), [4 * WEEK, 8 * WEEK], [0, 6])
    rows[:, 0] += spreads[0] * (season + 0.8 * (own - own.mean()) / own.std())
    trained = data.Trained(rows, 4 * WEEK)
    doubted = told(trained.run(trained.rows[: 5 * WEEK]))[:, 0]
    assert doubted[: 3 * WEEK].sum() > DAY and not doubted[4 * WEEK :].any()


def test_a_shift_that_comes_and_goes_is_not_learned_in_between(wandering):
    rows, age = wandering.rows[:WEEK].copy(), np.arange(WEEK) % DAY
    rows[:, 0] += 4 * wandering.spreads[0] * np.sin(np.pi * age / DAY) ** 2
    assert told(wandering.run(rows))[age == DAY // 2 + 36, 0].all()
