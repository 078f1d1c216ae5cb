"""Telling a change in the process from a fault in a sensor."""

import math

import numpy as np
from numba import njit

from weirwatch.detectors import quantiles, scales
from weirwatch.detectors.vocabulary import Mask, Snapshot, Vec

DISORDER_MARGIN = 6.0  # times the 98% point
EXCURSION_MARGIN = 1.5
LEAST_EXCURSION = 3.5  # standard deviations
HOLD = 3  # periods
SHARES = np.array([0.98, 0.98])
NEEDED = np.full(2, scales.EXPERIENCE_NEEDED)
EVERY = np.ones(1, bool)


@njit(cache=True)
def gauge(distance: Vec, features: Vec, mean: Vec, deviation: Vec, usable: Mask) -> Vec:
    """Two signs of a change that no one sensor can explain, as a row.

    Disorder: how unusual the group still is without its worst tag.
    Excursion: how far from their means the quarter of its tags are that are furthest.
    """
    copies = features.size // distance.size
    signs, count = np.full((1, 2), np.nan), 0
    far = np.zeros(distance.size)
    for i in range(distance.size):
        first = i * copies
        if usable[first]:
            count += 1
            far[i] = abs(features[first] - mean[first]) / deviation[i]
            if not distance[i] >= signs[0, 0]:
                signs[0, 0] = distance[i]
    if count < 2:
        signs[0, 0] = np.nan
        return signs
    for _ in range(max(3 if count > 4 else 2, math.ceil(count / 4))):
        furthest = far.argmax()
        signs[0, 1], far[furthest] = far[furthest], 0.0
    return signs


class Upset:
    """Whether many tags are moving together. It ends when they calm down or are learned."""

    def __init__(self) -> None:
        self._histograms = quantiles.histograms(1, 2)
        self._limits = [math.nan, math.nan]
        self._excited = self._calm = 0
        self.announced = False

    def score(self, signs: Vec) -> float:
        disorder, excursion = signs[0].tolist()
        score = max(math.sqrt(disorder / self._limits[0]), excursion / self._limits[1])
        return score if math.isfinite(score) else 0.0

    def is_announced(self, score: float) -> bool:
        """Including this period, whose score `advance` has not been told yet."""
        return self.announced or (score >= 1 and self._excited + 1 >= HOLD)

    def advance(self, signs: Vec, pace: float) -> None:
        score = self.score(signs)
        self._calm = self._calm + 1 if score < 0.8 else 0
        self.announced = self.is_announced(score) and self._calm < pace
        self._excited = self._excited + 1 if score >= 1 else 0
        quantiles.observe(self._histograms, signs, EVERY)

    def review(self, memory: float) -> None:
        disorder, excursion = quantiles.review(self._histograms, SHARES, NEEDED, memory)[0].tolist()
        self._limits = [
            DISORDER_MARGIN * disorder,
            max(EXCURSION_MARGIN * excursion, LEAST_EXCURSION),
        ]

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
