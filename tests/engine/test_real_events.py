"""Things that really happen in a plant, under the settings that `init` proposes."""

import copy

import numpy as np
import pytest

from harness import outcome_of, run, train
from support import data
from support.lane import AIR, DAY, DO, NH4, TAGS, Lanes
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.agent.training.history import History
from weirwatch.agent.training.proposal import propose
from weirwatch.drivers.vocabulary import Action, State


@pytest.fixture(scope="module", params=["named", "anonymous"])
def commissioned(request):
    plant = Lanes()
    rows, times = (
        np.array([plant.scan() for _ in range(8 * DAY)])[DAY:],
        data.times(8 * DAY + 1)[DAY + 1 :],
    )
    tags = TAGS if request.param == "named" else tuple(f"T{i:02}" for i in range(len(TAGS)))
    site = Site.model_validate(propose(History(tags, 300 * 10**9, times, rows), "a", "UTC").data)
    return plant, site, train(site, times, rows)[0]


def befall(commissioned, periods, **changes):
    """Two days, with the changes in force from the second hour."""
    plant, engine = copy.deepcopy(commissioned[0]), Engine(*commissioned[1:])
    cycles = plant.operate(engine, 12)
    vars(plant).update({name: np.array(value) for name, value in changes.items()})
    cycles += plant.operate(engine, periods)
    plant.restore()
    outcome = outcome_of(cycles + plant.operate(engine, 2 * DAY - periods))
    return outcome, [event for _, event in outcome.events("raised")]


EVENTS = {  # the changes, for how long, the most alarms, and whether one is about the process
    "calm": ({}, DAY, 0, False),
    "a lower set point": ({"setpoint": [1.2, 2]}, 2 * DAY, 1, False),
    "a higher set point": ({"setpoint": [3, 2]}, 2 * DAY, 1, False),
    "air loss": ({"blower": [0.15, 1]}, DAY // 2, 3, True),
    "an idle lane": ({"blower": [0, 1], "share": [0, 1.3]}, 3 * DAY // 2, 3, True),
    "inhibition": ({"vigour": [0.4, 1]}, DAY, 3, True),
    "a storm": ({"rain": 2.5}, DAY // 2, 3, True),
}


@pytest.mark.parametrize("event", EVENTS)
def test_a_real_event_replaces_nothing(commissioned, event):
    changes, periods, most, abnormal = EVENTS[event]
    outcome, alarms = befall(commissioned, periods, **changes)
    assert np.array_equal(outcome.value, [cycle.raw for cycle in outcome.cycles])
    assert (outcome.state != State.GOOD).mean(axis=0).max() <= 0.2 and len(alarms) <= most
    assert not abnormal or "process_change" in [alarm.fault for alarm in alarms]


def test_the_air_that_a_controller_cuts_for_a_wrong_probe_is_no_witness_for_it(commissioned):
    outcome, alarms = befall(commissioned, DAY, error=1.5)
    assert alarms[0].name == outcome.cycles[0].tags[DO]
    assert (outcome.state[12 : 12 + DAY, DO] > State.GOOD).all()
    assert (outcome.state[: 12 + DAY, AIR] == State.GOOD).all()


def test_maintenance_does_not_approve_a_probe_that_its_controller_holds_at_its_set_point(
    commissioned,
):
    plant, engine = copy.deepcopy(commissioned[0]), Engine(*commissioned[1:])
    plant.operate(engine, 12)
    plant.error = 1.5
    plant.operate(engine, 100)
    for kind in ("maintenance_on", "maintenance_off"):
        engine.act(engine.time_ns, Action(kind, engine.tags[DO], "kim"))
        cycles = plant.operate(engine, 1 if kind == "maintenance_on" else 100)
    assert (outcome_of(cycles).state[:, DO] > State.GOOD).all()


def test_a_lane_that_starts_up_after_days_is_good_although_its_loop_overshoots(commissioned):
    plant, engine = copy.deepcopy(commissioned[0]), Engine(*commissioned[1:])
    plant.operate(engine, 12)
    plant.blower = plant.share = np.array([0, 1])
    cycles = plant.operate(engine, 4 * DAY)
    plant.restore()
    outcome = outcome_of(cycles + plant.operate(engine, 2 * DAY))
    assert (outcome.state != State.GOOD).mean(axis=0).max() < 0.02


def test_the_ammonium_of_an_idle_lane_is_not_raised_to_that_of_the_working_one(commissioned):
    plant, engine = copy.deepcopy(commissioned[0]), Engine(*commissioned[1:])
    rows = [plant.scan() for _ in range(DAY)]
    plant.blower = plant.share = np.array([0, 1])
    plant.ammonium[0] = 0.1
    rows = np.array(rows + [plant.scan() for _ in range(3 * DAY)])
    rows[DAY // 2 : DAY // 2 + 6, NH4] = 0  # so it is in doubt as its lane stops
    rows[DAY // 2 + 6 : DAY + DAY // 4, NH4] = np.nan
    outcome = run(engine, data.times(12 * DAY + 1)[8 * DAY + 1 :], rows)
    assert not (outcome.state[2 * DAY :] == State.RECONSTRUCTED).any()


@pytest.mark.parametrize(("error", "days"), [(1.2, 4), (1.6, 4), (1.5, 2), (-1.5, 4), (-2.5, 2)])
def test_a_probe_that_drifts_inside_its_loop_is_named_as_the_first_thing_to_check(
    commissioned, error, days
):
    plant, engine = copy.deepcopy(commissioned[0]), Engine(*commissioned[1:])
    cycles = []
    for plant.error in np.interp(np.arange(7 * 24), [0, days * 24], [0, error]):
        cycles += plant.operate(engine, DAY // 24)
    outcome = outcome_of(cycles)
    loops = [alarm for _, alarm in outcome.events("raised") if alarm.fault == "loop"]
    assert [alarm.details["tags"] for alarm in loops] == [[engine.tags[DO]]]
    assert "hand-held" in loops[0].message and (outcome.state <= State.SUSPECT).all()
    assert (outcome.state != State.GOOD).mean(axis=0).max() <= 0.2
