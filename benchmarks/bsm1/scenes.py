"""What happens to the plant, or to one of its two controlling probes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bsm1.clock import SCANS_PER_HOUR
from bsm1.controllers import AMMONIUM_SETPOINT
from bsm1.influent import add_rain
from bsm1.tags import AMMONIUM, OXYGEN, TAGS
from weirwatch.detectors.vocabulary import Vec

# From a sound probe's reading now, its reading at the onset, and the days since then.
Distortion = Callable[[float, float, float], float]
MORNING = 9  # o'clock on the first day, as the load rises
PEAK, TROUGH = 13, 8  # when ammonium is high and low, and the oxygen set point with it


@dataclass
class Conditions:
    """All that comes from outside, with a row for each scan."""

    influent: Vec
    noise: Vec
    air_capacity: Vec = field(init=False)  # as a share of full air
    nitrifier_activity: Vec = field(init=False)
    ammonium_setpoint: Vec = field(init=False)
    manual_oxygen_setpoint: Vec = field(init=False)  # NaN while the cascade sets it

    def __post_init__(self) -> None:
        scans = len(self.influent)
        self.air_capacity, self.nitrifier_activity = np.ones(scans), np.ones(scans)
        self.ammonium_setpoint = np.full(scans, AMMONIUM_SETPOINT)
        self.manual_oxygen_setpoint = np.full(scans, np.nan)


@dataclass(frozen=True)
class Fault:
    """Nobody repairs it, and the transmitter goes on reporting good quality."""

    tag: int
    distort: Distortion


@dataclass(frozen=True)
class Scene:
    event: Callable[[Conditions, Vec], None] | None = None  # given the hours since the onset
    fault: Fault | None = None
    onset_hour: int = MORNING

    @property
    def onset_scan(self) -> int:
        return self.onset_hour * SCANS_PER_HOUR


def _rain(conditions: Conditions, hours: Vec) -> None:
    """About as in BSM1's rain weather: twice the flow for two days."""
    add_rain(conditions.influent, hours, 48, 20_000)


def _new_oxygen_setpoint(setpoint: float, conditions: Conditions, hours: Vec) -> None:
    """An operator switches the cascade off."""
    conditions.manual_oxygen_setpoint[hours >= 0] = setpoint


def _new_ammonium_setpoint(conditions: Conditions, hours: Vec) -> None:
    conditions.ammonium_setpoint[hours >= 0] = 1.5


def _blower_trip(conditions: Conditions, hours: Vec) -> None:
    """Only a small blower is left, for a shift."""
    conditions.air_capacity[(hours >= 0) & (hours < 8)] = 0.2


def _inhibition(conditions: Conditions, hours: Vec) -> None:
    """A discharge halves the nitrifiers' growth for a day, and washes out in another."""
    conditions.nitrifier_activity[:] = np.interp(hours, [0, 3, 24, 48], [1, 0.5, 0.5, 1])


def _faults(name: str, tag: int, step: float, drift_per_day: float) -> dict[str, Scene]:
    def scene(distort: Distortion, onset_hour: int = MORNING) -> Scene:
        return Scene(fault=Fault(tag, distort), onset_hour=onset_hour)

    return {
        f"{name}_step_high": scene(lambda reading, first, days: reading + step),
        f"{name}_step_low": scene(lambda reading, first, days: reading - step),
        f"{name}_drift_high": scene(lambda reading, first, days: reading + drift_per_day * days),
        f"{name}_drift_low": scene(lambda reading, first, days: reading - drift_per_day * days),
        f"{name}_frozen_high": scene(lambda reading, first, days: first, PEAK),
        f"{name}_frozen_low": scene(lambda reading, first, days: first, TROUGH),
        f"{name}_dead_high": scene(lambda reading, first, days: TAGS[tag].top),
        f"{name}_dead_low": scene(lambda reading, first, days: 0.0),
    }


CALM = "calm"
SCENES = {
    CALM: Scene(),
    "rain": Scene(_rain),
    "setpoint_oxygen": Scene(partial(_new_oxygen_setpoint, 1.2)),
    # The cascade passes 1.2 every day. These two lie outside all that the history holds.
    "setpoint_oxygen_low": Scene(partial(_new_oxygen_setpoint, 0.5)),
    "setpoint_oxygen_high": Scene(partial(_new_oxygen_setpoint, 3.5)),
    "setpoint_ammonium": Scene(_new_ammonium_setpoint),
    "blower_trip": Scene(_blower_trip),
    "inhibition": Scene(_inhibition),
    **_faults("oxygen", OXYGEN, step=1.0, drift_per_day=0.3),
    **_faults("ammonium", AMMONIUM, step=2.0, drift_per_day=0.7),
}
