"""A SHARON reactor, with the ten variables and the sensor faults of Yoo et al."""

import math
from dataclasses import dataclass

import numpy as np

from weirwatch.detectors.vocabulary import DAY, HOUR, Vec
from weirwatch.drivers.sim.plant import ProbeFault, Scan

# Tag: unit, instrument span, noise.
INSTRUMENTS = {
    "hrt": ("d", (0, 5), 0.015),
    "nh4_in": ("mg/L", (0, 2000), 10.0),
    "hco3_ratio": ("mol/mol", (0, 3), 0.01),
    "do": ("mg/L", (0, 20), 0.05),
    "ph": ("", (0, 14), 0.01),
    "base": ("mmol/L/d", (0, 100), 0.1),
    "acid": ("mmol/L/d", (0, 100), 0.1),
    "nh4": ("mg/L", (0, 1500), 5.0),
    "no2": ("mg/L", (0, 1500), 5.0),
    "no3": ("mg/L", (0, 200), 0.5),
}
DO, PH, NH4, NO2 = map(list(INSTRUMENTS).index, ("do", "ph", "nh4", "no2"))
SUBSTEPS = 12
RUN_IN = 240  # periods before the first scan, so that no two seeds start alike

PH_SET_POINT = 6.75
SATURATION = 7.0  # mg/L of oxygen at 35 degrees
PK_AMMONIUM, PK_NITROUS, PK_CARBONIC = 8.95, 3.24, 6.31
NITROGEN = 14.0  # mg per mmol
AMMONIUM_YIELD, NITRITE_YIELD = 0.15, 0.04  # mg of biomass COD per mg of nitrogen
DECAY = 0.05  # per day
NITRITE_OXIDISERS_IN = 0.5  # mg/L: they would wash out, but the feed brings some

# Of the feed's flow, ammonium and bicarbonate ratio; then of oxygen transfer and growth.
WANDER_SIZE = np.array([0.08, 0.08, 0.04, 0.03, 0.02])
WANDER_DAYS = np.array([1.5, 2.0, 2.0, 0.5, 1.0])

_NOISE = np.array([noise for _, _, noise in INSTRUMENTS.values()])
_LOW, _HIGH = np.array([span for _, span, _ in INSTRUMENTS.values()], float).T


@dataclass(slots=True)
class FrozenProbe:
    """From `start_ns` until `end_ns` one tag holds its first reading, plus `offset`."""

    tag: int
    start_ns: int
    end_ns: int
    offset: float
    held: float | None = None

    def apply(self, readings: Vec, time_ns: int, rng: np.random.Generator) -> None:
        if self.start_ns <= time_ns < self.end_ns:
            if self.held is None:
                self.held = float(readings[self.tag]) + self.offset
            readings[self.tag] = self.held


def paper_faults(start_ns: int, end_ns: int) -> dict[str, list[ProbeFault | FrozenProbe]]:
    """The paper's Table 1, and its double fault, for which it gives no size."""
    periods = (end_ns - start_ns) / Sharon.period_ns
    return {
        "bias": [ProbeFault(DO, start_ns, end_ns, bias=2.0)],
        "drift": [ProbeFault(DO, start_ns, end_ns, drift=0.3 * periods)],
        "stuck": [FrozenProbe(PH, start_ns, end_ns, offset=1.0)],
        "noise": [ProbeFault(DO, start_ns, end_ns, noise=2.0)],
        "double": [ProbeFault(tag, start_ns, end_ns, noise=150.0) for tag in (NH4, NO2)],
    }


class Sharon:
    """A stirred tank without sludge retention, in which half of the ammonium becomes nitrite.

    Ammonium oxidisers grow on free ammonia, and nitrite oxidisers are all but washed out. The feed
    wanders and is measured. Oxygen transfer and the growth rate wander too, and no instrument
    shows them. The air flow is fixed, and acid and base are dosed on a pH probe of their own, so
    that, as in the paper, a sensor's fault does not reach the process.
    """

    tags = tuple(INSTRUMENTS)
    period_ns = HOUR

    def __init__(self, start_ns: int, seed: int = 0) -> None:
        self.time_ns = start_ns
        self.faults: list[ProbeFault | FrozenProbe] = []
        self._rng = np.random.default_rng(seed)
        self._ammonium, self._nitrite, self._nitrate, self._oxygen = 480.0, 500.0, 20.0, 3.5  # mg/L
        self._bicarbonate, self._carbon_dioxide = 1.2, 0.4  # mmol/L
        self._ammonium_oxidisers, self._nitrite_oxidisers = 72.0, 1.3  # mg/L
        self._shocks, self._wander = np.zeros((2, WANDER_SIZE.size))
        for _ in range(RUN_IN):
            self._move_on()

    def scan(self, used: Vec | None = None) -> Scan:
        self.time_ns += self.period_ns
        truth = self._move_on()
        readings = truth + _NOISE * self._rng.normal(size=truth.size)
        for fault in self.faults:
            fault.apply(readings, self.time_ns, self._rng)
        return Scan(truth, readings.clip(_LOW, _HIGH))

    @property
    def _ph(self) -> float:
        return PK_CARBONIC + math.log10(self._bicarbonate / self._carbon_dioxide)

    def _move_on(self) -> Vec:
        """One period. Returns the true values at its end, and the mean doses."""
        days = self.period_ns / DAY
        keep = np.exp(-days / WANDER_DAYS)
        fresh = WANDER_SIZE * self._rng.normal(size=keep.size)
        self._shocks = keep * self._shocks + np.sqrt(1 - keep**2) * fresh
        self._wander += 0.25 * (self._shocks - self._wander)  # a buffer tank smooths them
        flow, strength, ratio, transfer, vigour = np.exp(self._wander).tolist()
        dilution, ammonium_in = flow / 1.5, 1000 * strength
        base = acid = 0.0
        for _ in range(SUBSTEPS):
            doses = self._doses()
            base, acid = base + doses[0] / SUBSTEPS, acid + doses[1] / SUBSTEPS
            feed = ammonium_in, ratio * ammonium_in / NITROGEN
            self._react(dilution, feed, doses, 330 * transfer, vigour, days / SUBSTEPS)
        effluent = self._ammonium, self._nitrite, self._nitrate
        return np.array(
            [1 / dilution, ammonium_in, ratio, self._oxygen, self._ph, base, acid, *effluent]
        )

    def _doses(self) -> tuple[float, float]:
        """Proportional control of base and acid, whose ranges overlap at the set point."""
        error = (PH_SET_POINT - self._ph) / 0.15
        return 4 * math.log1p(math.exp(error)), 2 * math.log1p(math.exp(-error))

    def _react(
        self,
        dilution: float,
        feed: tuple[float, float],
        doses: tuple[float, float],
        transfer: float,
        vigour: float,
        days: float,
    ) -> None:
        """Two-step nitrification, with rates per day. The fast states take implicit steps."""
        (ammonium_in, bicarbonate_in), (base, acid) = feed, doses
        ph, oxygen, bicarbonate = self._ph, self._oxygen, self._bicarbonate
        ammonia = self._ammonium / (1 + 10 ** (PK_AMMONIUM - ph))
        nitrous_acid = self._nitrite / (1 + 10 ** (ph - PK_NITROUS))
        growth = 1.35 * vigour * _monod(ammonia, 0.75) * _monod(oxygen, 0.94)
        growth *= 1 - _monod(nitrous_acid, 2.04)
        second_growth = 0.7 * vigour * _monod(self._nitrite, 30) * _monod(oxygen, 1.1)
        second_growth *= 1 - _monod(ammonia, 20)
        to_nitrite = growth * self._ammonium_oxidisers / AMMONIUM_YIELD
        to_nitrate = second_growth * self._nitrite_oxidisers / NITRITE_YIELD

        self._ammonium += days * (dilution * (ammonium_in - self._ammonium) - to_nitrite)
        self._nitrite += days * (to_nitrite - to_nitrate - dilution * self._nitrite)
        self._nitrate += days * (to_nitrate - dilution * self._nitrate)
        self._ammonium_oxidisers *= 1 + days * (growth - DECAY - dilution)
        self._nitrite_oxidisers *= 1 + days * (second_growth - DECAY - dilution)
        self._nitrite_oxidisers += days * dilution * NITRITE_OXIDISERS_IN

        uptake = (3.43 - AMMONIUM_YIELD) * to_nitrite + (1.14 - NITRITE_YIELD) * to_nitrate
        self._oxygen += days * transfer * SATURATION
        self._oxygen /= 1 + days * (transfer + dilution + uptake / oxygen)
        protons = 2 * to_nitrite / NITROGEN + acid  # each turns bicarbonate into carbon dioxide
        self._bicarbonate += days * (dilution * bicarbonate_in + base)
        self._bicarbonate /= 1 + days * (dilution + protons / bicarbonate)
        self._carbon_dioxide += days * protons
        self._carbon_dioxide /= 1 + days * (0.3 * transfer + dilution)


def _monod(level: float, half: float) -> float:
    return level / (half + level)
