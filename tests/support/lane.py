"""Two aeration lanes that share their load. Each PLC loop acts on the values that it is given."""

import numpy as np

from support import data
from weirwatch.drivers.vocabulary import Frame

LANE = ("DO", "DO_SP", "Air", "NH4")
TAGS = ("Inflow", "Inlet_NH4", *(f"L{lane}_{name}" for lane in "12" for name in LANE))
DO, SETPOINT, AIR, NH4 = range(2, 6)  # of the first lane
DAY, SCANS = 288, 5  # periods, and scans in each


class Lanes:
    def __init__(self):
        self.rng, self.period = np.random.default_rng(3), 0
        self.oxygen, self.ammonium, self.integral = (
            np.full(2, 2.0),
            np.full(2, 2.0),
            np.full(2, 60.0),
        )
        self.weather = np.zeros(4)  # of the flow, its strength, and each lane's diffusers
        self.restore()

    def restore(self):
        self.setpoint, self.blower, self.vigour, self.share = np.full(2, 2.0), *np.ones((3, 2))
        self.rain, self.error = 0.0, 0.0  # the error is the first oxygen probe's
        self.overruled = 0.0  # what the PLC is given for it, less its reading

    def scan(self):
        """One period on. Returns the readings."""
        self.period += 1
        self.weather += self.rng.normal(0, [0.01, 0.01, 0.004, 0.004]) - self.weather / 100
        wave = np.sin(2 * np.pi * self.period / DAY + np.array([0, 0.5]))
        flow, inlet = np.array([100, 30]) * (1 + 0.2 * wave + self.weather[:2])
        flow, inlet = flow * (1 + self.rain), inlet / (1 + self.rain / 2)
        for _ in range(SCANS):
            short = self.setpoint - self.oxygen - [self.error + self.overruled, 0]
            self.integral = np.clip(self.integral + 0.8 * short, 10, 150)
            air = np.minimum(np.clip(self.integral + 8 * short, 10, 150), 150 * self.blower)
            nitrified = (
                5
                * self.vigour
                * self.ammonium
                / (1 + self.ammonium)
                * self.oxygen
                / (0.5 + self.oxygen)
            )
            uptake = (
                (4.3 * nitrified + 0.15 * flow * self.share) * self.oxygen / (0.1 + self.oxygen)
            )
            self.oxygen = np.maximum(
                self.oxygen
                + (0.06 * (1 + self.weather[2:]) * air * (9 - self.oxygen) - uptake) / 60,
                0.01,
            )
            fed = flow * self.share / 1100 * (inlet - self.ammonium)
            self.ammonium = np.maximum(self.ammonium + (fed - nitrified) / 60, 0.01)
        noise = self.rng.normal(size=8)
        oxygen = self.oxygen + [self.error, 0] + 0.03 * noise[:2]
        lanes = (
            oxygen,
            self.setpoint,
            air * (1 + 0.01 * noise[2:4]),
            self.ammonium + 0.04 * noise[4:6],
        )
        readings = [flow + noise[6], inlet + 0.3 * noise[7], *np.transpose(lanes).ravel()]
        return np.maximum(readings, 0).round(2)

    def operate(self, engine, periods):
        """The cycles, with the first loop on the engine's value."""
        cycles = []
        for _ in range(periods):
            readings = self.scan()
            time_ns = data.START_NS + self.period * 300 * 10**9
            cycles.append(engine.step(Frame(time_ns, readings, np.zeros(len(TAGS), np.uint8))))
            self.overruled = np.nan_to_num(cycles[-1].value[DO] - readings[DO])
        return cycles
