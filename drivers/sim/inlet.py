"""A plant's inlet, watched by an optical analyzer."""

import math
from dataclasses import dataclass

import numpy as np

from weirwatch.detectors.vocabulary import DAY, HOUR, MINUTE, Vec
from weirwatch.drivers.sim.plant import Scan

SPANS = {"cod_in": (0, 3000), "tn_in": (0, 200), "tp_in": (0, 40), "tss_in": (0, 2000)}  # mg/L
NOISE = 0.015  # of a reading
GAIN_WANDER = 0.01
SUBSTEPS = 10
RETENTION = 0.5  # hours in the sewer and the wet well, at the mean dry flow

# What the sewer carries, in mg/L at the mean dry flow, and the TCOD, TN, TP and TSS in each unit.
# Unlike in the detector's model there is biomass and grit, and the contents are not ASM2d's.
COMPONENTS = {
    "dissolved organics": (150.0, (1, 0.022, 0.005, 0)),
    "particles": (175.0, (1, 0.033, 0.008, 0.70)),
    "biomass": (30.0, (1, 0.07, 0.02, 0.90)),
    "grit": (18.0, (0, 0, 0.001, 1)),
    "ammonium": (29.0, (0, 1, 0, 0)),
    "phosphate": (1.3, (0, 0, 1, 0)),
}
SWINGS = np.array([0.42, 0.50, 0.42, 0.50, 0.45, 0.43])  # of each load over the day
PEAKS = np.array([13.0, 12.6, 13.0, 12.6, 12.0, 12.4])  # hours
RUNOFF = np.array([12.0, 35.0, 0.0, 20.0, 0.8, 0.05])  # mg/L in storm water
PLANT_SPREAD = 0.15  # between seeds, of each load

# The loads wander together, as do the solids, and each on its own; so do the analyzer's gains.
WANDER_HOURS = np.array([10.0, 4.0, *[6.0] * 6, *[48.0] * 4])
WANDER_SIZES = np.array([0.12, 0.05, 0.08, 0.04, 0.08, 0.15, 0.04, 0.08, *[GAIN_WANDER] * 4])
SOLIDS = np.array([0, 1, 1, 1, 0, 0])

_LOADS = np.array([load for load, _ in COMPONENTS.values()])
_CONTENTS = np.array([contents for _, contents in COMPONENTS.values()], float)
_HIGH = np.array([high for _, high in SPANS.values()], float)


@dataclass(frozen=True, slots=True)
class Fouling:
    """Multiplies the readings from `start_ns` until the window is cleaned at `end_ns`."""

    start_ns: int
    end_ns: int
    factors: tuple[float, float, float, float]
    growth_ns: int = 1  # how long it takes to reach them

    def gains(self, time_ns: int) -> Vec:
        if not self.start_ns <= time_ns < self.end_ns:
            return np.ones(len(self.factors))
        grown = min(1.0, (time_ns - self.start_ns + 1) / self.growth_ns)
        return np.array([1 + grown * (factor - 1) for factor in self.factors])


@dataclass(frozen=True, slots=True)
class Storm:
    start_ns: int
    end_ns: int
    peak: float  # its flow, in mean dry flows

    def flow(self, time_ns: int) -> float:
        age = (time_ns - self.start_ns) / (self.end_ns - self.start_ns)
        return self.peak * math.sin(math.pi * age) if 0 < age < 1 else 0.0


class Inlet:
    """Sewage and storm water mixing on their way to the analyzer. Each seed is another town."""

    tags = tuple(SPANS)
    period_ns = 10 * MINUTE

    def __init__(self, start_ns: int, seed: int = 0) -> None:
        self.time_ns = start_ns
        self.foulings: list[Fouling] = []
        self.storms: list[Storm] = []
        self._rng = np.random.default_rng(seed)
        self._loads = _LOADS * self._rng.lognormal(0, PLANT_SPREAD, _LOADS.size)
        self._contents = _CONTENTS.copy()
        self._contents[:4, 1:3] *= self._rng.lognormal(0, PLANT_SPREAD, 2)
        self._wander = WANDER_SIZES * self._rng.normal(size=WANDER_SIZES.size)
        self._mixed = self._loads.copy()

    def scan(self, used: Vec | None = None) -> Scan:
        keep = np.exp(-self.period_ns / HOUR / WANDER_HOURS)
        shocks = WANDER_SIZES * self._rng.normal(size=WANDER_SIZES.size)
        self._wander = keep * self._wander + np.sqrt(1 - keep**2) * shocks
        common, solids = self._wander[:2]
        own, gains = self._wander[2:8], self._wander[8:]
        self._mix(self._loads * np.exp(common + solids * SOLIDS + own))
        self.time_ns += self.period_ns
        truth = self._mixed @ self._contents
        readings = truth * np.exp(gains + NOISE * self._rng.normal(size=truth.size))
        for fouling in self.foulings:
            readings *= fouling.gains(self.time_ns)
        return Scan(truth, readings.clip(0, _HIGH))

    def _mix(self, loads: Vec) -> None:
        """A stirred tank, solved exactly over each substep's steady inflow."""
        step_ns = self.period_ns // SUBSTEPS
        times_ns = self.time_ns + step_ns * np.arange(SUBSTEPS) + step_ns // 2
        hours = times_ns % DAY / HOUR
        rain = np.zeros(SUBSTEPS)
        for storm in self.storms:
            if storm.start_ns < times_ns[-1] and times_ns[0] < storm.end_ns:
                rain += [storm.flow(time_ns) for time_ns in times_ns.tolist()]
        flow = 1 + 0.25 * np.cos(2 * np.pi * (hours - 12.5) / 24) + rain
        daily = 1 + SWINGS * np.cos(2 * np.pi * (hours[:, None] - PEAKS) / 24)
        inflow = (loads * daily + rain[:, None] * RUNOFF) / flow[:, None]
        kept = np.exp(-flow * step_ns / HOUR / RETENTION)
        for share, entering in zip(kept.tolist(), inflow, strict=True):
            self._mixed = entering + share * (self._mixed - entering)
