"""An aerobic sequencing batch reactor with Haldane kinetics."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.vocabulary import HOUR, Vec
from weirwatch.drivers.sim.plant import ProbeFault, Scan

UNITS = {"x": "mg/L", "s_c": "mg/L", "s_o": "mg/L", "v": "L", "q_in": "L/h"}
START = (4734.0, 0.0, 6.0, 3.0)  # biomass, substrate, oxygen and volume

# Che Mid and Dua (2018), Table 1. Name: value, and how far a real reactor may be from it.
CONSTANTS = {
    "s_c_in": (168.0, 0.02),
    "k_i": (3.753, 0.02),
    "mu_0": (0.1916, 0.02),
    "k_s": (60.0, 0.03),
    "k_1": (3.7, 0.02),
    "k_2": (1.0363, 0.02),
    "b": (0.0059, 0.05),
    "k_la": (16.8, 0.05),
    "s_o_sat": (6.0, 0.005),
}
OXYGEN_AFFINITY = 0.05  # mg/L
PROBE_LAG = 10 / 3600  # hours, of the oxygen probe
METER_ERROR = 0.02  # of the flow
FEED_WANDER, FEED_WANDER_HOURS = 0.005, 4.0
LONGEST_STEP = 0.00025  # hours


@dataclass(frozen=True, slots=True)
class Phase:
    hours: float
    inflow: float = 0.0  # L/h
    air: bool = True
    draw: bool = False  # clear water leaves, down to the starting volume


FED_BATCH = (Phase(6, inflow=14.8),)
FULL_CYCLE = (
    Phase(2, inflow=14.8),  # fill
    Phase(1),  # react
    Phase(0.5, air=False),  # settle
    Phase(0.5, air=False, draw=True),
)


@dataclass(frozen=True, slots=True)
class Change:
    """One constant is `factor` times what it was, after `start_ns` and until `end_ns`."""

    name: str
    factor: float
    start_ns: int
    end_ns: float = math.inf


@kernel
def _derivative(state: Vec, constants: Vec, flows: Vec, affinity: float, out: Vec) -> None:
    x, s, o, v = state[0], max(state[1], 0.0), max(state[2], 0.0), state[3]
    s_c_in, k_i, mu_0, k_s, k_1, k_2, b, k_la, s_o_sat = constants
    inflow, outflow, air = flows
    breathing = o / (affinity + o) if o > 0 else 0.0
    grown = breathing * x * mu_0 * s / (k_s + s + s * s / k_i)
    out[0] = grown + (outflow - inflow) / v * x
    out[1] = inflow / v * (s_c_in - s) - k_1 * grown
    out[2] = air * k_la * (s_o_sat - o) - inflow / v * o - k_2 * grown - breathing * b * x
    out[3] = inflow - outflow


@kernel
def _react(state: Vec, constants: Vec, flows: Vec, mismatch: float, hours: float) -> None:
    """Heun's method. The fifth state is what the oxygen probe shows."""
    steps = math.ceil(hours / LONGEST_STEP)
    h, first, second, trial = hours / steps, np.empty(4), np.empty(4), np.empty(4)
    follow = 1 - math.exp(-h / (mismatch * PROBE_LAG)) if mismatch else 1.0
    for _ in range(steps):
        _derivative(state, constants, flows, mismatch * OXYGEN_AFFINITY, first)
        for i in range(4):
            trial[i] = state[i] + h * first[i]
        _derivative(trial, constants, flows, mismatch * OXYGEN_AFFINITY, second)
        for i in range(4):
            state[i] = max(state[i] + h * (first[i] + second[i]) / 2, 0.0)
        state[4] += follow * (state[2] - state[4])


class BatchReactor:
    """Runs through its phases again and again, each batch from the same start.

    `noise` is a share of each reading. With a `mismatch` of 0 the reactor follows the published
    equations. At 1 its constants are a few percent off, low oxygen slows the sludge, the oxygen
    probe lags, the flow meter has a gain error and the inflow's strength wanders.
    """

    tags = tuple(UNITS)

    def __init__(
        self,
        start_ns: int = 0,
        seed: int = 0,
        *,
        period_ns: int = HOUR // 1000,
        phases: Sequence[Phase] = FED_BATCH,
        noise: float = 0.001,
        mismatch: float = 1.0,
        constants: Mapping[str, float] | None = None,
    ) -> None:
        self.time_ns, self.period_ns = start_ns, period_ns
        self.changes: list[Change] = []
        self.faults: list[ProbeFault] = []
        self._rng, self._noise, self._mismatch = np.random.default_rng(seed), noise, float(mismatch)
        self.constants = {
            name: (constants or {}).get(name, value) * self._off_by(error)
            for name, (value, error) in CONSTANTS.items()
        }
        self._meter_gain, self._wander = self._off_by(METER_ERROR), 0.0
        self._phases, self._phase = phases, -1
        self._phase_end_ns = start_ns
        self._state, self._flows = np.zeros(5), np.zeros(3)

    def scan(self, used: Vec | None = None) -> Scan:
        end_ns = self.time_ns + self.period_ns
        keep = math.exp(-self.period_ns / HOUR / FEED_WANDER_HOURS)
        shocks = self._rng.normal(size=len(self.tags) + 1)
        self._wander = keep * self._wander + math.sqrt(1 - keep**2) * FEED_WANDER * shocks[-1]
        while self.time_ns < end_ns:
            if self.time_ns >= self._phase_end_ns:
                self._next_phase()
            until_ns = min(end_ns, self._phase_end_ns)
            hours = (until_ns - self.time_ns) / HOUR
            _react(self._state, self._present_constants(), self._flows, self._mismatch, hours)
            self.time_ns = until_ns
        x, s, o, v, shown = self._state.tolist()
        inflow = self._flows[0]
        readings = np.array([x, s, shown, v, inflow * self._meter_gain])
        readings *= 1 + self._noise * shocks[:-1]
        for fault in self.faults:
            fault.apply(readings, self.time_ns, self._rng)
        return Scan(np.array([x, s, o, v, inflow]), readings)

    def _off_by(self, error: float) -> float:
        return 1 + self._mismatch * self._rng.uniform(-error, error)

    def _present_constants(self) -> Vec:
        constants = self.constants.copy()
        constants["s_c_in"] *= 1 + self._mismatch * self._wander
        for change in self.changes:
            if change.start_ns <= self.time_ns < change.end_ns:
                constants[change.name] *= change.factor
        return np.array(list(constants.values()))

    def _next_phase(self) -> None:
        self._phase = (self._phase + 1) % len(self._phases)
        if self._phase == 0:
            self._state[:] = (*START, START[2])
        phase = self._phases[self._phase]
        outflow = (self._state[3] - START[3]) / phase.hours if phase.draw else 0.0
        self._flows[:] = phase.inflow, outflow, phase.air
        self._phase_end_ns += round(phase.hours * HOUR)
