"""A pilot activated sludge plant: an aerated basin, and a settler that returns its sludge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from weirwatch.detectors.vocabulary import HOUR, MINUTE, Vec
from weirwatch.drivers.sim.plant import ProbeFault, Scan

# Tag: unit, instrument span, noise.
INSTRUMENTS = {
    "x": ("g/L", (0, 5), 0.005),
    "s": ("g/L", (0, 2), 0.003),
    "do": ("mg/L", (0, 12), 0.05),
    "x_r": ("g/L", (0, 10), 0.008),
    "d": ("1/h", (0, 0.2), 0.0001),
    "s_in": ("g/L", (0, 3), 0.003),
    "w": ("L/min", (0, 20), 0.02),
}
NOMINAL = {
    "mu_max": 0.11,
    "mu_s": 0.02,
    "k_s": 0.18,
    "k_do": 0.2,
    "y": 0.67,
    "alpha": 0.0033,
    "do_sat": 8.0,
    "do_in": 2.0,
    "r": 1.0,
    "beta": 0.2,
    "v": 35.0,
    "v_s": 6.0,
}
UNCERTAIN = ("mu_max", "mu_s", "k_s", "alpha")  # those that no plant knows well
MEAN_INPUTS = (0.025, 0.8, 5.0)
LONGEST_STEP = 0.0125  # h, by the midpoint rule
RUN_IN = 48  # h before the first scan

_NOISE = np.array([noise for _, _, noise in INSTRUMENTS.values()])
_LOW, _HIGH = np.array([span for _, span, _ in INSTRUMENTS.values()], float).T

States = tuple[float, float, float, float]


@dataclass(frozen=True, slots=True)
class ProcessFault:
    """Scales a parameter: `r` for the pump, `mu_max` for a toxic load, `alpha` for the air."""

    parameter: Literal["r", "mu_max", "alpha"]
    factor: float
    start_ns: int
    end_ns: int


@dataclass(frozen=True, slots=True)
class DeadProbe:
    tag: int
    start_ns: int
    end_ns: int

    def apply(self, readings: Vec, time_ns: int, rng: np.random.Generator) -> None:
        if self.start_ns <= time_ns < self.end_ns:
            readings[self.tag] = 0.0


def mismatched(seed: int, share: float, names: tuple[str, ...] = UNCERTAIN) -> dict[str, float]:
    """Parameters that are each `share` above or below their nominal value."""
    signs = np.random.default_rng([seed, 1]).choice([-1, 1], len(names)).tolist()
    return {name: NOMINAL[name] * (1 + share * signs[k]) for k, name in enumerate(names)}


class Sludge:
    """The plant of Miron et al. (2019). Each input swings by 10 to 20% over about a day.

    A process fault acts from the period that ends at its start, so that scan is the first to show
    it.
    """

    tags = tuple(INSTRUMENTS)

    def __init__(
        self,
        start_ns: int,
        seed: int = 0,
        parameters: Mapping[str, float] | None = None,
        period_ns: int = 6 * MINUTE,
        noise: float = 1.0,  # times the usual
    ) -> None:
        self.time_ns, self.period_ns = start_ns, period_ns
        self.parameters = NOMINAL | dict(parameters or {})
        self.faults: list[ProbeFault | DeadProbe] = []
        self.upsets: list[ProcessFault] = []
        self._rng = rng = np.random.default_rng(seed)
        self._noise = noise * _NOISE
        swings, days = rng.uniform(0.1, 0.2, 3), rng.uniform(20, 30, 3)
        waves = np.column_stack((MEAN_INPUTS, swings, math.tau / days, rng.uniform(0, math.tau, 3)))
        self._waves: list[list[float]] = waves.tolist()
        x, s, do, x_r = (rng.uniform(0.8, 1.2, 4) * (0.41, 0.13, 3.4, 0.45)).tolist()
        self._states: States = x, s, do, x_r
        self._hours = 0.0
        self._run(RUN_IN, self.parameters)

    def scan(self, used: Vec | None = None) -> Scan:
        self.time_ns += self.period_ns
        parameters = dict(self.parameters)
        for upset in self.upsets:
            if upset.start_ns <= self.time_ns < upset.end_ns:
                parameters[upset.parameter] *= upset.factor
        self._run(self.period_ns / HOUR, parameters)
        truth = np.array([*self._states, *self._inputs(self._hours)])
        readings = truth + self._noise * self._rng.normal(size=truth.size)
        for fault in self.faults:
            fault.apply(readings, self.time_ns, self._rng)
        return Scan(truth, np.minimum(np.maximum(readings, _LOW), _HIGH))

    def _inputs(self, hours: float) -> list[float]:
        return [
            mean * (1 + swing * math.sin(speed * hours + phase))
            for mean, swing, speed, phase in self._waves
        ]

    def _run(self, hours: float, parameters: dict[str, float]) -> None:
        steps = math.ceil(hours / LONGEST_STEP - 1e-9)
        step = hours / steps
        for _ in range(steps):
            inputs, now = self._inputs(self._hours + step / 2), self._states
            halfway = _stepped(now, _rates(now, inputs, parameters), step / 2)
            self._states = _stepped(now, _rates(halfway, inputs, parameters), step)
            self._hours += step


def _stepped(states: States, rates: States, hours: float) -> States:
    return (
        states[0] + hours * rates[0],
        max(states[1] + hours * rates[1], 0.0),
        max(states[2] + hours * rates[2], 0.0),
        states[3] + hours * rates[3],
    )


def _rates(states: States, inputs: list[float], p: dict[str, float]) -> States:
    (x, s, do, x_r), (d, s_in, w) = states, inputs
    r, beta, y = p["r"], p["beta"], p["y"]
    net = p["mu_max"] * s / (p["k_s"] + s) * do / (p["k_do"] + do) - p["mu_s"]
    aeration = 60 * p["alpha"] * w * (p["do_sat"] - do)
    return (
        net * x - d * (1 + r) * x + r * d * x_r,
        -net * x / y - d * (1 + r) * s + d * s_in,
        -1000 * (1 - y) * net * x / y - d * (1 + r) * do + aeration + d * p["do_in"],
        d * p["v"] / p["v_s"] * ((1 + r) * x - (beta + r) * x_r - 0.5 * (1 + beta) * x_r),
    )
