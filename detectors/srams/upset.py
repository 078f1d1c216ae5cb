"""How unusual a group is as a whole, which no fault in one sensor can make it."""

import math

import numpy as np

from weirwatch.detectors import quantiles, scales
from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.srams.model import COPIES
from weirwatch.detectors.vocabulary import Mask, Snapshot, Vec

UNREST, EXCURSION = 0, 1

UNREST_MARGIN = 6.0  # times the 98% point
EXCURSION_MARGIN = 1.5
LEAST_EXCURSION = 3.5  # standard deviations
# Lags that were guessed after an outage make a sound group restless, until readings replace them.
GUESSED_FOR, GUESSED_LIMIT = 12, 1.5  # paces, and the score that unrest must reach meanwhile
SHARES = 0.98, 0.98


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
    def __init__(self) -> None:
        self._usual = quantiles.Quantiles(SHARES, scales.EXPERIENCE_NEEDED)
        self._limits = [math.nan] * len(SHARES)
        self._guessed = 0  # periods
        self._signs = math.nan, math.nan  # as last gauged

    def gauge(self, unrest: float, excursion: float) -> float:
        """This period's score. 1 is the limit."""
        self._signs = unrest, excursion
        restless = math.sqrt(unrest / self._limits[UNREST]) / (
            GUESSED_LIMIT if self._guessed else 1
        )
        score = max(restless, excursion / self._limits[EXCURSION])
        return score if math.isfinite(score) else 0.0

    def advance(self) -> None:
        self._guessed = max(self._guessed - 1, 0)
        self._usual.observe(*self._signs)

    def allow_for_guessed_lags(self, pace: float) -> None:
        self._guessed = round(GUESSED_FOR * pace)

    def review(self, memory: float) -> None:
        limits = self._usual.review(memory) * [UNREST_MARGIN, EXCURSION_MARGIN]
        self._limits = np.maximum(limits, [0, LEAST_EXCURSION]).tolist()

    def snapshot(self) -> Snapshot:
        return {
            "histograms": self._usual.snapshot(),
            "limits": np.array(self._limits),
            "guessed": np.array(self._guessed),
        }

    def restore(self, stored: Snapshot) -> None:
        self._usual.restore(stored["histograms"])
        self._limits, self._guessed = stored["limits"].tolist(), int(stored["guessed"])
