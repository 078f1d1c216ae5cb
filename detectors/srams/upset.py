"""Telling a change in the process from a fault in a sensor."""

import math

import numpy as np
from numba import njit

from weirwatch.detectors import quantiles, scales
from weirwatch.detectors.srams.model import COPIES, GroupModel, Projection
from weirwatch.detectors.vocabulary import Condition, Mask, Snapshot, Vec

UNREST, EXCURSION = 0, 1

UNREST_MARGIN = 6.0  # times the 98% point
EXCURSION_MARGIN = 1.5
LEAST_EXCURSION = 3.5  # standard deviations
HOLD = 3  # periods
CALM = 3  # paces
SHARES = np.array([0.98, 0.98])
NEEDED = np.full(2, scales.EXPERIENCE_NEEDED)
EVERY = np.ones(1, bool)

PROCESS_CHANGE = Condition(
    "process_change",
    "low",
    "Several related tags have moved together, so the process has changed. No reading is "
    "replaced for it. Look for a storm, a lost blower or an unusual load.",
)


@njit(cache=True)
def _gauge(
    signs: Vec, distance: Vec, features: Vec, mean: Vec, deviation: Vec, usable: Mask
) -> tuple[float, float]:
    """Return the two signs, and put them in `signs` to be counted.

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
    signs[0, UNREST], signs[0, EXCURSION] = unrest, excursion
    return unrest, excursion


class Upset:
    """Whether many tags are moving together. It ends when they calm down or are learned."""

    def __init__(self) -> None:
        self._histograms = quantiles.histograms(1, SHARES.size)
        self._limits = [math.nan] * SHARES.size
        self._excited = self._calm = 0
        self.announced = False
        self._signs, self._score = np.full((1, SHARES.size), np.nan), 0.0  # as last gauged

    def gauge(self, seen: Projection, features: Vec, model: GroupModel) -> float:
        """This period's score. 1 is the limit."""
        unrest, excursion = _gauge(
            self._signs, seen.distance, features, model.mean, model.deviation, seen.view.tags
        )
        score = max(math.sqrt(unrest / self._limits[UNREST]), excursion / self._limits[EXCURSION])
        self._score = score if math.isfinite(score) else 0.0
        return self._score

    def is_announced(self) -> bool:
        """Including this period, which has been gauged and has not ended."""
        return self.announced or (self._score >= 1 and self._excited + 1 >= HOLD)

    def advance(self, pace: float) -> None:
        self._calm = self._calm + 1 if self._score < 0.8 else 0
        self.announced = self.is_announced() and self._calm < CALM * pace
        self._excited = self._excited + 1 if self._score >= 1 else 0
        quantiles.observe(self._histograms, self._signs, EVERY)

    def review(self, memory: float) -> None:
        usual = quantiles.review(self._histograms, SHARES, NEEDED, memory)[0]
        limits = usual * [UNREST_MARGIN, EXCURSION_MARGIN]
        self._limits = np.maximum(limits, [0, LEAST_EXCURSION]).tolist()

    def reset(self) -> None:
        self._excited, self._calm, self.announced = 0, 0, False

    def snapshot(self) -> Snapshot:
        return {
            "histograms": self._histograms.copy(),
            "limits": np.array(self._limits),
            "counts": np.array([self._excited, self._calm, self.announced]),
        }

    def restore(self, stored: Snapshot) -> None:
        self._histograms[:] = stored["histograms"]
        self._limits = stored["limits"].tolist()
        self._excited, self._calm, announced = stored["counts"].tolist()
        self.announced = bool(announced)
