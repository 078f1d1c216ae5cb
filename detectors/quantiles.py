"""Rolling empirical quantiles, from which the statistical detectors take their limits.

Residuals of real plants are heavy-tailed and autocorrelated, so limits from theory are far too
tight. A fading histogram on a logarithmic scale needs no unit and a fixed amount of memory.
"""

import math
from collections.abc import Sequence

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.vocabulary import Mask, Table, Vec

BINS = 128
BINS_PER_OCTAVE = 2.0  # as `observe` finds them, by squaring. They span 2^-32 to 2^32.

BATCH = 64  # periods
RECURRING = 4.0  # how many samples a share of 1 leaves above it: the largest value that recurs

HISTOGRAM = record(
    [("counts", "f4", BINS), ("seen", "f8"), ("added", "f8")],  # added: since the last review
)


def histograms(tags: int, statistics: int) -> Table:
    return np.zeros((tags, statistics), HISTOGRAM)


@kernel
def observe(table: Table, values: Vec, learn: Mask) -> None:
    """Count the magnitude of each statistic, of the tags that may be learned. NaN is skipped."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            if learn[i] and math.isfinite(values[i, j]):
                # Squared, a number has twice the octaves, and its float's exponent counts them.
                square = np.float64(values[i, j] ** 2)
                place = BINS // 2 + (square.view(np.int64) >> 52) - 1023
                histogram = table[i, j]
                histogram.counts[min(max(place, 0), BINS - 1)] += 1.0
                histogram.added += 1.0


@kernel
def _observe_each(table: Table, rows: Vec) -> None:
    every = np.ones(1, np.bool_)
    for row in range(len(rows)):
        observe(table, rows[row : row + 1], every)


@kernel
def review(table: Table, shares: Vec, needed: Vec, memory: float) -> Vec:
    """Fade what is old, and return each quantile; NaN until it has `needed` samples.

    Early samples come from a model that knew little, so the memory grows with experience.
    """
    quantiles = np.full(table.shape, np.nan)
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            histogram = table[i, j]
            histogram.seen += histogram.added
            fade = math.exp(-histogram.added / min(memory, 1.0 + histogram.seen / 3.0))
            histogram.added = 0.0
            total = 0.0
            for place in range(BINS):
                histogram.counts[place] *= fade
                total += histogram.counts[place]
            if histogram.seen < needed[j]:
                continue
            wanted = shares[j] * total if shares[j] < 1 else max(total - RECURRING, 0.5 * total)
            for place in range(BINS):
                count = histogram.counts[place]
                if count > 0 and count >= wanted:
                    quantiles[i, j] = 2.0 ** ((place + wanted / count - BINS / 2) / BINS_PER_OCTAVE)
                    break
                wanted -= count
    return quantiles


class Quantiles:
    """Of a few statistics that belong to no tag. They are counted in batches, to save calls."""

    def __init__(self, shares: Sequence[float], needed: float) -> None:
        self._shares, self._needed = np.array(shares), np.full(len(shares), needed)
        self._table = histograms(1, len(shares))
        self._waiting: list[tuple[float, ...]] = []

    def observe(self, *values: float) -> None:
        self._waiting.append(values)
        if len(self._waiting) >= BATCH:
            self._count()

    def review(self, memory: float) -> Vec:
        self._count()
        found: Vec = review(self._table, self._shares, self._needed, memory)[0]
        return found

    def snapshot(self) -> Table:
        self._count()
        return self._table.copy()

    def restore(self, stored: Table) -> None:
        self._table[:], self._waiting = stored, []

    def _count(self) -> None:
        if self._waiting:
            _observe_each(self._table, np.array(self._waiting, float))
            self._waiting = []
