"""Following the reactor through its batches, phases and gaps."""

import math

import numpy as np

from weirwatch.detectors.kinetics import kernels, model, noise
from weirwatch.detectors.kinetics.model import Q_IN, S_C, S_O, V
from weirwatch.detectors.vocabulary import HOUR, MINUTE, Snapshot, Vec

LONGEST_GAP = 10 * MINUTE  # that the balances are integrated across; or three periods
STALE = HOUR  # after a longer gap the parameters are estimated afresh
OPEN_EVERY = 0.02  # hours between new windows, unless a reading surprises
SURPRISE = 3.0  # standard deviations
DRAWN = 0.75  # of the batch's largest volume: what is left when a new batch begins
FILLING = 0.1  # volumes per hour: the least inflow that begins it
LIKE_THE_LAST = 0.9  # the odds of a new batch being so, against its being normal
VOLUME_JUMP = 0.15
LEAST_DILUTION = 0.01  # per hour: less is no inflow
STEP = 0.25  # of the fastest time constant
MOST_STEPS = 500
OXYGEN_LAG = 15 / 3600  # hours that a probe may trail by
LAG_HOURS = 0.05  # how long the error of trailing lasts
# How far a sound reactor may be from the configured values.
NORMAL_DOUBT = 0.03
OXYGEN_DOUBTS = {kernels.TRANSFER: 0.03, kernels.SATURATION: 0.005, kernels.RESPIRATION: 0.03}


class Tracker:
    """Feeds whole rows of readings to the bank of windows."""

    def __init__(self, normal: Vec, period_ns: int) -> None:
        self.bank = np.zeros(len(kernels.HAZARDS) * kernels.WINDOWS_PER_CHANGE, kernels.WINDOW)
        self.bank["weight"] = -np.inf
        self.fed = self.starved = self.exhausted = False  # in the last step
        self._normal, self._scales = normal, normal[[model.K_S, model.S_O_SAT]]
        self._longest_gap = max(LONGEST_GAP, 3 * period_ns)
        self.probes = noise.probes()
        self._last, self._misses = np.full(len(model.ROLES), np.nan), np.zeros(2)
        self._odd = self._last.copy()
        self._time_ns = self._odd_ns = 0
        self._fullest = self._unopened = 0.0

    def follows(self, time_ns: int) -> bool:
        """Whether the last row is recent enough to go on from."""
        return 0 < time_ns - self._time_ns <= self._longest_gap and self._last[V] > 0

    def take(self, time_ns: int, row: Vec) -> bool:
        """Use a row in which everything is finite. False if it does not follow from the last.

        One such row may be a spike, and is put aside. With a second, the first is a new start.
        """
        followed = self._follow(time_ns, row)
        if not followed and self._odd[V] > 0:
            self._start(self._odd_ns, self._odd.copy())
            followed = self._follow(time_ns, row)
        self._odd[:], self._odd_ns = np.nan if followed else row, time_ns
        return followed

    def recalibrated(self, role: int) -> None:
        """A probe's level may have jumped: start again from its next reading."""
        self._last[V] = self._odd[V] = np.nan
        if role == S_O:
            covariance = self.bank["covariance"]
            covariance[:, kernels.SATURATION, kernels.SATURATION] += kernels.PROBE_JUMP**2

    def snapshot(self) -> Snapshot:
        return {
            **{name: array.copy() for name, array in self._arrays().items()},
            "times_ns": np.array([self._time_ns, self._odd_ns]),
            "progress": np.array([self._fullest, self._unopened]),
        }

    def restore(self, stored: Snapshot) -> None:
        for name, array in self._arrays().items():
            array[:] = stored[name]
        self._time_ns, self._odd_ns = stored["times_ns"].tolist()
        self._fullest, self._unopened = stored["progress"].tolist()

    def _arrays(self) -> Snapshot:
        return {
            "bank": self.bank,
            "probes": self.probes,
            "last": self._last,
            "odd": self._odd,
            "misses": self._misses,
        }

    def _refilling(self, row: Vec) -> bool:
        return bool(row[V] < DRAWN * self._fullest and row[Q_IN] > FILLING * row[V])

    def _follow(self, time_ns: int, row: Vec) -> bool:
        if not self.follows(time_ns) or self._refilling(row):
            return False
        hours = (time_ns - self._time_ns) / HOUR
        if not (steps := self._steps(row, hours)):
            return False
        self._update(self._last, row, hours, steps)
        if self.bank["weight"].max() < 0:  # absurd readings have overflowed every window
            self._last[V] = np.nan
            return False
        self._last, self._time_ns = row.copy(), time_ns
        self._fullest = max(self._fullest, float(row[V]))
        return True

    def _steps(self, row: Vec, hours: float) -> int:
        """How many steps integrate the balances up to this row; 0 if it does not follow on."""
        biomass, _, _, volume, flow = row.tolist()
        last_biomass, _, _, last_volume, last_flow = self._last.tolist()
        _, _, mu_0, k_s, k_1, _, _, k_la, _ = self._normal.tolist()
        smallest = min(volume, last_volume)
        dilution = max(abs(flow), abs(last_flow)) / smallest
        if abs(volume - last_volume) / smallest > VOLUME_JUMP + dilution * hours:
            return 0
        fastest = dilution + max(k_la, k_1 * mu_0 * max(biomass, last_biomass) / k_s)
        steps = fastest * hours / STEP
        return math.ceil(steps) if steps <= MOST_STEPS else 0

    def _update(self, last: Vec, row: Vec, hours: float, steps: int) -> None:
        bank, normal = self.bank, self._normal
        self._unopened += hours
        if self._unopened >= OPEN_EVERY or max(map(abs, self._misses.tolist())) > SURPRISE:
            kernels.open_windows(bank, normal, last, self._unopened)
            self._unopened = 0.0
        self.starved = bool(min(last[S_O], row[S_O]) < model.STARVED * normal[model.S_O_SAT])
        least = model.EXHAUSTED * normal[model.K_S] + 2 * math.sqrt(self.probes["variance"][0])
        self.exhausted = bool(max(last[S_C], row[S_C]) < least)
        self.fed = bool(min(last[Q_IN], row[Q_IN]) > LEAST_DILUTION * row[V])
        moved = kernels.predict(
            bank, normal, last, row, hours, steps, self.starved, self.exhausted, self.fed
        )
        variances = noise.measure(self.probes, row, moved, self._misses, self._scales)
        trailing = OXYGEN_LAG * moved[kernels.OXYGEN] / hours
        variances[kernels.OXYGEN] += trailing * trailing * max(1.0, LAG_HOURS / hours)
        self._misses = kernels.correct(bank, row, variances)

    def _start(self, time_ns: int, row: Vec) -> None:
        """Keep only the likeliest window, and take its concentrations from the readings.

        A new batch may be normal or like the last one, and gets a window for each.
        """
        afresh = self._refilling(row) or not 0 < time_ns - self._time_ns < STALE
        self._last, self._time_ns = row, time_ns
        bank = self.bank
        bank[0] = bank[bank["weight"].argmax()]
        window, known = bank[0], bank["weight"][0] == 0
        mean, covariance = window["mean"], window["covariance"]
        if not known:
            mean[:], covariance[:], afresh = 0, 0, True
            for which, doubt in OXYGEN_DOUBTS.items():
                covariance[which, which] = doubt**2
        bank["weight"], window["weight"] = -np.inf, 0
        for probe, reading in enumerate(row[[S_C, S_O]].tolist()):
            mean[probe] = reading
            doubt = noise.FIRST_GUESS * math.hypot(reading, self._scales[probe])
            kernels.forget(covariance, probe, doubt**2 + self.probes["variance"][probe])
        mean[kernels.ACTIVITY] = 1
        kernels.forget(covariance, kernels.ACTIVITY, 0.0)
        if afresh:
            window["hours"], window["air"], self._fullest = 0, True, 0.0
            if known:
                bank[-1], bank["weight"][-1] = window, math.log(LIKE_THE_LAST)
            self._expect_normal(mean, covariance, row[S_C])
        self.probes["last"] = np.nan
        # New windows open at once: the air may be off, and a new batch may be unlike any before.
        self._misses, self._unopened = np.zeros(2), math.inf if afresh else OPEN_EVERY

    def _expect_normal(self, mean: Vec, covariance: Vec, substrate: float) -> None:
        """Forget the last batch, but not what it showed of the oxygen balance."""
        for which in (kernels.FEED, kernels.INHIBITION, kernels.RATE):
            mean[which] = 0
            kernels.forget(covariance, which, NORMAL_DOUBT**2)
        kernels.blur_factors(covariance, self._normal, substrate)
