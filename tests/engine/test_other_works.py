"""Scenes of the benchmark's works of four lanes, in weather that misleads a judge."""

import numpy as np
import pytest

import field
from harness import run, train
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.agent.training.history import History
from weirwatch.agent.training.proposal import propose
from weirwatch.drivers.vocabulary import State

SCENES = {
    "a blip soon after a new set point": ("set_point", 3, 0, 0.7),
    "an idle lane that the others hardly feel": ("idle_lane", 9, 1, 0.5),
    "ammonium that shows a loop's drift first": ("do_reads_high", 10, 0, 1.0),
    "a low probe while the air wanders": ("nh4_reads_low", 6, 1, 0.8),
    "the cleaning of a probe whose fade was taken for the process": ("nh4_fades", 12, 1, 1.0),
}


def times_of(recording):
    return recording.times.astype("datetime64[ns]").astype(np.int64)


@pytest.mark.parametrize("scene", SCENES)
def test_sound_probes_are_left_alone_and_faulty_ones_are_told(scene):
    case = field.lane_scene(*SCENES[scene])
    units = dict(heading.rstrip("]").split(" [") for heading in case.train.tags)
    history = History(tuple(units), 300 * 10**9, times_of(case.train), case.train.values)
    site = Site.model_validate(propose(history, "works", "UTC", units).data)
    engine = Engine(site, train(site, times_of(case.train), case.train.values)[0])
    told = run(engine, times_of(case.test), case.test.values).state > State.GOOD
    assert ((told & case.sound).sum(axis=0) < 0.1 * case.sound.sum(axis=0) + 1).all()
    if SCENES[scene][0].startswith("nh4"):
        assert told[case.faulty].mean() > 0.75
