"""Scenes of the benchmark's works of four lanes, in weather that misleads a judge."""

from dataclasses import replace

import numpy as np
import pytest

import field
from harness import Commissioned
from weirwatch.drivers.vocabulary import State

DAY, COD = 288, 3
SCENES = {
    "a blip soon after a new set point": ("set_point", 3, 0, 0.7),
    "an idle lane that the others hardly feel": ("idle_lane", 9, 1, 0.5),
    "ammonium that shows a loop's drift first": ("do_reads_high", 10, 0, 1.0),
    "a low probe while the air wanders": ("nh4_reads_low", 6, 1, 0.8),
    "the cleaning of a probe whose fade was taken for the process": ("nh4_fades", 12, 1, 1.0),
}


def test_an_idle_lane_stays_good_while_a_probe_fails_elsewhere():
    case, rows = field.lane_scene("idle_lane", 8, 1, 1.0), slice(6 * DAY, 11 * DAY)
    values = case.test.values.copy()
    values[rows, COD] = 0
    told = Commissioned(case.train).run(replace(case.test, values=values)).state > State.GOOD
    assert told[rows, COD].all() and np.delete(told, COD, axis=1).mean(axis=0).max() < 0.1


@pytest.mark.parametrize("scene", SCENES)
def test_sound_probes_are_left_alone_and_faulty_ones_are_told(scene):
    case = field.lane_scene(*SCENES[scene])
    told = Commissioned(case.train).run(case.test).state > State.GOOD
    assert ((told & case.sound).sum(axis=0) < 0.1 * case.sound.sum(axis=0) + 1).all()
    if SCENES[scene][0].startswith("nh4"):
        assert told[case.faulty].mean() > 0.75
