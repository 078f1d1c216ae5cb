"""What the simulated PLC needs of a plant."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from weirwatch.detectors.vocabulary import Times, Vec


@dataclass(frozen=True, slots=True)
class Scan:
    truth: Vec
    readings: Vec  # with noise, and with whatever is wrong with the probes


class Plant(Protocol):
    tags: tuple[str, ...]
    period_ns: int
    time_ns: int  # of the last scan

    def scan(self, used: Vec | None = None) -> Scan | None:
        """Move on a period, with controllers acting on `used`, or else on the last readings.

        None when there is no more.
        """


@dataclass(frozen=True, slots=True)
class ProbeFault:
    """Added to one tag's readings from `start_ns` until `end_ns`."""

    tag: int
    start_ns: int
    end_ns: int
    bias: float = 0.0
    drift: float = 0.0  # reached at the end
    noise: float = 0.0

    def apply(self, readings: Vec, time_ns: int, rng: np.random.Generator) -> None:
        if self.start_ns <= time_ns < self.end_ns:
            age = (time_ns - self.start_ns) / (self.end_ns - self.start_ns)
            readings[self.tag] += self.bias + self.drift * age + self.noise * rng.normal()


def record(plant: Plant, periods: int) -> tuple[Times, Vec]:
    """The times and readings of the next periods, as a historian would have them."""
    times: list[int] = []
    rows: list[Vec] = []
    while len(rows) < periods and (scan := plant.scan()):
        times.append(plant.time_ns)
        rows.append(scan.readings)
    return np.array(times, np.int64), np.array(rows)
