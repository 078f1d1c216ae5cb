"""The demo's basin, with its PLC controlling oxygen on the values that the engine gives."""

import copy
from functools import cache

import numpy as np
import pytest

from harness import outcome_of, run, train
from weirwatch.agent.demo.plants import basin as scene
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.vocabulary import DAY, HOUR
from weirwatch.drivers.sim.basin import DO_1, SET_POINT, Basin
from weirwatch.drivers.sim.plant import ProbeFault, record
from weirwatch.drivers.vocabulary import Frame, State

ONE_DAY = 1440  # periods


@cache
def commissioned(tags):
    plant, settings = Basin(20_000 * DAY), scene.site()
    times, rows = record(plant, 7 * ONE_DAY)
    settings["tags"] = {tag: settings["tags"][tag] for tag in tags}
    settings["detectors"] = {n: d | {"tags": tags} for n, d in settings["detectors"].items()}
    site, columns = Site.model_validate(settings), [Basin.tags.index(tag) for tag in tags]
    return plant, site, train(site, times, rows[:, columns])[0], columns


def operate(tags, with_agent=True, **fault):
    """Two days with a faulty probe. Also returns how far true oxygen strays on the second."""
    plant, site, models, columns = commissioned(tags)
    plant, engine = copy.deepcopy(plant), Engine(site, models)
    plant.faults.append(ProbeFault(DO_1, plant.time_ns + HOUR, plant.time_ns + 49 * HOUR, **fault))
    used, cycles, oxygen = None, [], []
    for _ in range(2 * ONE_DAY):
        scan = plant.scan(used)
        oxygen.append(scan.truth[DO_1])
        if with_agent:
            good = np.zeros(len(tags), np.uint8)
            cycles.append(engine.step(Frame(plant.time_ns, scan.readings[columns], good)))
            # On `failed` a PLC holds its output, as it does when there is no error.
            used = np.nan_to_num(cycles[-1].value, nan=SET_POINT)
    return outcome_of(cycles), np.sqrt(np.mean((np.array(oxygen[ONE_DAY:]) - SET_POINT) ** 2))


def alarmed(outcome):
    return [event.name for _, event in outcome.events("raised")]


def test_a_probe_that_drifts_up_is_replaced_and_control_on_its_estimate_holds_the_true_oxygen():
    outcome, error = operate(Basin.tags, drift=1.8)
    assert set(alarmed(outcome)) == {"do_1"}
    assert (outcome.state[ONE_DAY:, DO_1] == State.RECONSTRUCTED).all()
    assert error < operate(Basin.tags, with_agent=False, drift=1.8)[1] / 3


def test_a_probe_that_drifts_down_is_told_and_the_basin_keeps_its_air():
    outcome, _ = operate(Basin.tags, drift=-1.8)
    assert alarmed(outcome) == ["do_1"] and (outcome.state[ONE_DAY:, DO_1] == State.SUSPECT).all()


def test_a_sound_loop_raises_no_alarm():
    assert not alarmed(operate(Basin.tags)[0])


@pytest.mark.parametrize(
    "tags", [("do_1", "do_2", "nh4", "air", "valve"), ("do_1", "air", "valve")], ids=len
)
def test_a_step_stays_told_though_the_controller_hides_it_from_loose_neighbours(tags):
    outcome, _ = operate(tags, bias=1.5)
    assert alarmed(outcome) == ["do_1"] and (outcome.state[62:, DO_1] > State.GOOD).all()


def test_a_controller_s_output_is_never_blamed():
    plant, site, models, _ = commissioned(Basin.tags)
    times, rows = record(copy.deepcopy(plant), 100)
    rows[30:, Basin.tags.index("valve")] = 30.0
    outcome = run(Engine(site, models), times, rows)
    assert (outcome.state[:, Basin.tags.index("valve")] == State.GOOD).all()
