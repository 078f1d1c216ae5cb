"""What the plant logs, and how well its instruments measure."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from bsm2_python.bsm2.asm1_bsm2 import SI, SNH, SNO, SO, TEMP, TSS, XP, Q

from bsm1.clock import SCAN_S, SCENE
from bsm1.influent import wander
from bsm1.plant import FULL_AIR_FLOW, Plant
from weirwatch.detectors.vocabulary import Vec


class Tag(NamedTuple):
    name: str
    unit: str
    top: float  # of its range, which starts at 0
    decimals: int
    lag_s: float = 0.0
    noise: float = 0.0  # as a standard deviation, in its unit
    relative_noise: float = 0.0  # and as a share of the reading


PROBES = (
    Tag("Inflow", "m3/h", 4000, 0, 30, 5, 0.01),
    Tag("Inlet_NH4", "mg/L", 100, 1, 300, 0.2, 0.015),
    Tag("Inlet_COD", "mg/L", 1500, 0, 300, 4, 0.02),
    Tag("Temperature", "°C", 40, 2, 120, 0.02),
    Tag("Zone2_NO3", "mg/L", 30, 2, 180, 0.08, 0.015),
    Tag("Zone3_DO", "mg/L", 10, 2, 45, 0.03, 0.015),
    Tag("Zone4_DO", "mg/L", 10, 2, 45, 0.03, 0.015),
    Tag("Zone5_DO", "mg/L", 10, 2, 45, 0.03, 0.015),
    Tag("Zone3_Airflow", "m3/h", 6000, 0, 10, 10, 0.01),
    Tag("Zone4_Airflow", "m3/h", 6000, 0, 10, 10, 0.01),
    Tag("Zone5_Airflow", "m3/h", 6000, 0, 10, 10, 0.01),
    Tag("Zone5_NH4", "mg/L", 50, 2, 180, 0.06, 0.015),
    Tag("Zone5_NO3", "mg/L", 30, 2, 180, 0.08, 0.015),
    Tag("Zone5_MLSS", "mg/L", 10000, 0, 60, 10, 0.01),
    Tag("Effluent_NH4", "mg/L", 50, 2, 600, 0.03, 0.01),
    Tag("Effluent_TSS", "mg/L", 100, 1, 60, 0.2, 0.02),
)
PLC_VALUES = (
    Tag("Zone5_NH4_Setpoint", "mg/L", 50, 2),
    Tag("Zone4_DO_Setpoint", "mg/L", 10, 2),
    Tag("Blower_Output", "%", 100, 1),
)
TAGS = PROBES + PLC_VALUES
NAMES = tuple(tag.name for tag in TAGS)
OXYGEN, AMMONIUM = NAMES.index("Zone4_DO"), NAMES.index("Zone5_NH4")  # the two that control
EFFLUENT_AMMONIUM, INFLOW = NAMES.index("Effluent_NH4"), NAMES.index("Inflow")
WANDER_HOURS = 24

_TOP, _DECIMALS, _LAG_S, _NOISE, _RELATIVE_NOISE = np.array([tag[2:] for tag in PROBES]).T
_RESPONSE, _COUNTS_PER_UNIT = 1 - np.exp(-SCAN_S / _LAG_S), 10**_DECIMALS


def true_values(plant: Plant, influent: Vec) -> Vec:
    """In the order of `PROBES`."""
    zones, effluent = plant.zones, plant.effluent
    inlet = influent[Q] / 24, influent[SNH], influent[SI : XP + 1].sum()
    aeration = *zones[2:, SO].tolist(), *(plant.air * FULL_AIR_FLOW[2:]).tolist()
    outlet = zones[4, SNH], zones[4, SNO], zones[4, TSS], effluent[SNH], effluent[TSS]
    return np.array([*inlet, zones[3, TEMP], zones[1, SNO], *aeration, *outlet])


def generate_noise(rng: np.random.Generator) -> Vec:
    """For each scan and probe. A sound probe also wanders, by about as much as it jitters."""
    slow = np.column_stack([wander(rng, SCENE.stop, WANDER_HOURS) for _ in PROBES])
    return slow + rng.normal(size=slow.shape)


@dataclass
class Probes:
    sensed: Vec = field(default_factory=lambda: np.zeros(len(PROBES)))

    def read(self, truth: Vec, noise: Vec) -> Vec:
        self.sensed += _RESPONSE * (truth - self.sensed)
        return np.asarray(self.sensed + noise * np.hypot(_NOISE, _RELATIVE_NOISE * self.sensed))


def transmitted(readings: Vec) -> Vec:
    """Within each probe's range, and to its last digit."""
    in_range = np.minimum(np.maximum(readings, 0), _TOP)
    return np.asarray(np.rint(in_range * _COUNTS_PER_UNIT) / _COUNTS_PER_UNIT)
