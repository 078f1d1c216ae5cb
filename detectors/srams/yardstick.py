"""How unlike its recent past a whole group is: the classic monitoring statistic, whitened."""

import math

import numpy as np

from weirwatch.detectors import quantiles, scales
from weirwatch.detectors.vocabulary import Indices, Snapshot, Vec

SMOOTHING = 0.2
SHARE, NEEDED = np.array([0.99]), np.array([scales.EXPERIENCE_NEEDED])
_EVERY = np.ones(1, bool)


class Yardstick:
    """z' L z over every reading, blamed or not, over its 99% point.

    It keeps a copy of the model for days at a time, since the adapting one takes in a new
    operating point within hours. It is published for trending, and decides nothing.
    """

    def __init__(self, size: int) -> None:
        self._mean, self._precision = np.zeros(size), np.zeros((size, size))
        self._histogram = quantiles.histograms(1, 1)
        self._smoothed = self._limit = math.nan
        self.renewed_at = 0  # the detector's tick

    def measure(self, features: Vec) -> float:
        z = features - self._mean
        distance = float(z @ self._precision @ z) or math.nan
        if math.isnan(self._smoothed):
            return distance
        return self._smoothed + SMOOTHING * (distance - self._smoothed)

    def disorder(self, smoothed: float) -> Vec:
        return np.array([smoothed / self._limit])

    def advance(self, smoothed: float) -> None:
        self._smoothed = smoothed
        quantiles.observe(self._histogram, np.array([[smoothed]]), _EVERY)

    def renew(self, mean: Vec, precision: Vec, tick: int, memory: float) -> None:
        self._mean, self._precision, self.renewed_at = mean, precision, tick
        self._limit = float(quantiles.review(self._histogram, SHARE, NEEDED, memory)[0, 0])

    def snapshot(self) -> Snapshot:
        return {
            "mean": self._mean.copy(),
            "precision": self._precision.copy(),
            "histogram": self._histogram.copy(),
            "numbers": np.array([self._smoothed, self._limit, self.renewed_at]),
        }

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        """`origin` follows the features. A group of other tags starts afresh."""
        if np.array_equal(np.sort(origin), np.arange(stored["mean"].size)):
            self._mean = stored["mean"][origin]
            self._precision = stored["precision"][np.ix_(origin, origin)]
            self._histogram[:] = stored["histogram"]
            self._smoothed, self._limit, renewed_at = stored["numbers"].tolist()
            self.renewed_at = int(renewed_at)
