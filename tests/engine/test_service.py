"""Maintenance, `accept` and lanes: what operators and the plant's flags can say, and what not."""

import numpy as np
import pytest

from harness import outcome_of, run
from support import data
from weirwatch.agent.engine.engine import Engine
from weirwatch.detectors.vocabulary import Fault
from weirwatch.drivers.vocabulary import Action, Frame, State

ON, OFF, ACCEPT = (
    Action(kind, "do_1", "kim") for kind in ("maintenance_on", "maintenance_off", "accept")
)
LANES = {"lane": {"tags": ["do_1", "do_2", "air"]}}


def raised(outcome):
    return [event.name for _, event in outcome.events("raised")]


def test_a_probe_in_maintenance_is_estimated_and_is_good_afterwards_if_it_agrees(plant):
    rows = plant.rows[:150].copy()
    rows[20:52, 0] += 3 * plant.spreads[0]
    rows[52:60, 0] = 9.0
    outcome = plant.run(rows, {50: [ON], 60: [OFF]})
    assert (outcome.state[50:62, 0] == State.MAINTENANCE).all()
    assert np.abs(outcome.value[50:62, 0] - plant.rows[50:62, 0]).max() < 0.2 * plant.spreads[0]
    assert (outcome.state[65:] == State.GOOD).all() and raised(outcome) == ["do_1"]
    assert outcome.cycles[62].steps["do_1"] == pytest.approx(-3 * plant.spreads[0], abs=0.1)


@pytest.mark.parametrize("onset", [20, 50], ids=["from before", "left by it"])
def test_maintenance_does_not_approve_a_bias(plant, onset):
    rows = plant.rows[:300].copy()
    rows[onset:, 0] += 5 * plant.spreads[0]
    outcome = plant.run(rows, {50: [ON], 51: [OFF]})
    # One that appears in maintenance may be a calibration, so it is told and not replaced.
    assert (outcome.state[55:, 0] == (State.SUSPECT if onset == 50 else State.RECONSTRUCTED)).all()


def test_a_flag_every_six_hours_does_not_hide_a_drift(plant):
    rows = plant.rows[:576].copy()
    rows[:, 0] += np.linspace(0, 3 * plant.spreads[0], 576)
    flags = {at + end: [(ON, OFF)[end]] for at in range(30, 576, 72) for end in (0, 1)}
    assert (plant.run(rows, flags).state[200:, 0] > State.GOOD).all()


def test_a_hold_that_outlasts_maintenance_moves_no_estimate(plant):
    rows = plant.rows[:200].copy()
    rows[50:120, 0] = rows[50, 0]
    outcome = plant.run(rows, {50: [ON], 70: [OFF]})
    assert np.abs(outcome.value - plant.rows[:200])[:, 0].max() < 0.25 * plant.spreads[0]
    assert (outcome.state[121:] == State.GOOD).all()


def test_maintenance_that_is_forgotten_raises_an_alarm(plant):
    policy = {"do_1": {"maintenance": {"max": "1h", "settle": "0s"}}}
    ((period, event),) = plant.run(plant.rows[:40], {5: [ON]}, tags=policy).events()
    assert period == 17 and "longer than planned" in event.message


@pytest.mark.parametrize(
    ("reading", "why"), [(np.nan, "no reading"), (2.5, "held at one value"), (-3, "impossible")]
)
def test_accept_is_refused_for_a_reading_that_cannot_be_right(plant, reading, why):
    rows, engine = plant.rows[:150].copy(), plant.engine(tags={"do_1": {"kind": "oxygen"}})
    rows[50:100, 0] = reading
    run(engine, plant.times[:80], rows[:80])
    assert why in engine.refusal(ACCEPT)
    outcome = run(engine, plant.times[80:150], rows[80:], {0: [ACCEPT]})
    assert np.abs(outcome.value - plant.rows[80:150])[:, 0].max() < 0.25 * plant.spreads[0]
    assert (outcome.state[25:] == State.GOOD).all() and engine.refusal(ACCEPT) is None


@pytest.mark.parametrize("by", ["its flag", "an operator"])
def test_a_lane_out_of_service_is_passed_on_without_an_alarm_and_teaches_nothing(plant, by):
    rows, engine, cycles = plant.rows[:900].copy(), plant.engine(lanes=LANES), []
    rows[50:700, [0, 1, 3]] = 0.31, 0.27, 0
    actions = {50: "out_of_service", 700: "in_service"} if by == "an operator" else {}
    for at, time_ns in enumerate(plant.times[:900].tolist()):
        if at == 300:
            engine = Engine(data.default_site(lanes=LANES), engine.snapshot())
            assert engine.lanes() == {"lane": "out_of_service"}
        flagged = frozenset(LANES if by == "its flag" and 50 <= at < 700 else ())
        frame = Frame(time_ns, rows[at], np.zeros(6, np.uint8), out_of_service=flagged)
        cycles.append(
            engine.step(frame, [Action(actions[at], "lane", "kim")] if at in actions else ())
        )
    outcome = outcome_of(cycles)
    assert np.array_equal(outcome.value, rows) and not outcome.events()
    assert (outcome.state[50:700, [0, 1, 3]] == State.SUSPECT).all()
    assert (outcome.fault[50:700] == Fault.NONE).all() and (outcome.state[705:] == State.GOOD).all()
    assert cycles[60].reason[0].startswith("Its lane is out of service, since ")
