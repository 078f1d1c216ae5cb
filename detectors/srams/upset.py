"""Telling a change in the process from a fault in a sensor."""

import math

import numpy as np

from weirwatch.detectors import quantiles, scales
from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.srams.model import COPIES
from weirwatch.detectors.vocabulary import Condition, Mask, Snapshot, Vec

UNREST, EXCURSION = 0, 1

UNREST_MARGIN = 6.0  # times the 98% point
EXCURSION_MARGIN = 1.5
LEAST_EXCURSION = 3.5  # standard deviations
HOLD = 3  # periods
CALM_FOR = 3  # paces
# Lags that were guessed after an outage make a sound group restless, until readings replace them.
GUESSED_FOR, GUESSED_LIMIT = 12, 1.5  # paces, and the score that unrest must reach meanwhile
SHARES = 0.98, 0.98

PROCESS_CHANGE = Condition(
    "process_change",
    "low",
    "Several related tags have moved together, so the process has changed. No reading is "
    "replaced for it. Look for a storm, a lost blower or an unusual load.",
)


@kernel
def signs(
    distance: Vec, features: Vec, mean: Vec, deviation: Vec, usable: Mask
) -> tuple[float, float]:
    """The two signs of a process change.

    Unrest: how unusual the group still is without its worst tag.
    Excursion: how far from their means the quarter of its tags are that are furthest.
    """
    unrest, excursion, count = np.nan, np.nan, 0
    far = np.zeros(distance.size)
    for i in range(distance.size):
        if usable[i] and math.isfinite(distance[i]):
            count += 1
            far[i] = abs(features[i * COPIES] - mean[i * COPIES]) / deviation[i]
            if not distance[i] >= unrest:
                unrest = distance[i]
    if count:
        for _ in range(max(3 if count > 4 else 2, math.ceil(count / 4))):
            furthest = far.argmax()
            excursion, far[furthest] = far[furthest], 0.0
    return unrest, excursion


class Upset:
    """Whether many tags are moving together. It ends when they calm down or are learned."""

    def __init__(self) -> None:
        self._usual = quantiles.Quantiles(SHARES, scales.EXPERIENCE_NEEDED)
        self._limits = [math.nan] * len(SHARES)
        self._excited = self._calm = self._guessed = 0
        self.announced = False
        self._signs, self._score, self._beyond = (math.nan, math.nan), 0.0, False  # as last gauged

    def gauge(self, unrest: float, excursion: float) -> float:
        """This period's score. 1 is the limit."""
        self._signs = unrest, excursion
        restless = math.sqrt(unrest / self._limits[UNREST])
        far = excursion / self._limits[EXCURSION]
        self._score = score if math.isfinite(score := max(restless, far)) else 0.0
        doubtful = self._guessed > 0 and restless < GUESSED_LIMIT and not far >= 1
        self._beyond = self._score >= 1 and not doubtful
        return self._score

    def is_announced(self) -> bool:
        """Including this period, which has been gauged and has not ended."""
        return self.announced or (self._beyond and self._excited + 1 >= HOLD)

    def advance(self, pace: float) -> None:
        self._calm = self._calm + 1 if self._score < 0.8 else 0
        self.announced = self.is_announced() and self._calm < CALM_FOR * pace
        self._excited = self._excited + 1 if self._beyond else 0
        self._guessed = max(self._guessed - 1, 0)
        self._usual.observe(*self._signs)

    def allow_for_guessed_lags(self, pace: float) -> None:
        self._guessed = round(GUESSED_FOR * pace)

    def review(self, memory: float) -> None:
        limits = self._usual.review(memory) * [UNREST_MARGIN, EXCURSION_MARGIN]
        self._limits = np.maximum(limits, [0, LEAST_EXCURSION]).tolist()

    def reset(self) -> None:
        self._excited, self._calm, self._guessed, self.announced = 0, 0, 0, False

    def snapshot(self) -> Snapshot:
        return {
            "histograms": self._usual.snapshot(),
            "limits": np.array(self._limits),
            "counts": np.array([self._excited, self._calm, self._guessed, self.announced]),
        }

    def restore(self, stored: Snapshot) -> None:
        self._usual.restore(stored["histograms"])
        self._limits = stored["limits"].tolist()
        self._excited, self._calm, self._guessed, announced = stored["counts"].tolist()
        self.announced = bool(announced)
