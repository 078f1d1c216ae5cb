"""What paper mode keeps of its training data."""

from typing import NamedTuple

import numpy as np

from weirwatch.detectors import scales
from weirwatch.detectors.vocabulary import Indices, Mask, Snapshot, Vec

FEWEST_ROWS = 50
WILD = 20.0  # spreads from the median: a sentinel or a spike, which would become a component


class Moments(NamedTuple):
    """The covariances are of standardised readings. A tag that is left out has no deviation."""

    mean: Vec
    deviation: Vec
    covariance: Vec
    filtered_covariance: Vec

    @property
    def modelled(self) -> Mask:
        return np.isfinite(self.deviation)


def rows_needed(tags: int) -> int:
    return max(FEWEST_ROWS, 2 * tags)


def fit_moments(rows: Vec, smoothing: float) -> tuple[Moments, int] | None:
    """Also returns how many rows were complete. None unless two tags vary over enough of them."""
    spread = scales.robust_spread(rows)
    kept = spread > 0
    if kept.sum() < 2:
        return None
    usable = np.zeros(rows.shape, bool)
    distance = np.abs(rows[:, kept] - np.nanmedian(rows[:, kept], axis=0))
    usable[:, kept] = distance <= WILD * spread[kept]
    # A tag that is mostly missing is given up, rather than the rows of all the others.
    enough = max(rows_needed(int(kept.sum())), usable.sum(axis=0).max() // 4)
    while (complete := usable[:, kept].all(axis=1)).sum() < enough and kept.any():
        kept[np.where(kept, usable.sum(axis=0), np.inf).argmin()] = False
    rows = np.where(kept, rows[complete], 0.0)
    kept &= np.ptp(rows, axis=0) > 0
    if kept.sum() < 2:
        return None
    mean, deviation = rows.mean(axis=0), np.where(kept, rows.std(axis=0, ddof=1), np.nan)
    z = np.nan_to_num((rows - mean) / deviation)
    filtered = (1 - smoothing) * z
    for index in range(1, len(z)):
        filtered[index] += smoothing * filtered[index - 1]
    covariances = (each.T @ each / (len(z) - 1) for each in (z, filtered))
    return Moments(mean, deviation, *covariances), len(z)


def restored_moments(stored: Snapshot, origin: Indices) -> Moments | None:
    """Those of the tags that are still in the group, if at least two are."""
    if not stored:
        return None
    known = origin >= 0
    both, pairs = np.ix_(origin, origin), np.outer(known, known)
    moments = Moments(
        stored["mean"][origin] * known,
        np.where(known, stored["deviation"][origin], np.nan),
        stored["covariance"][both] * pairs,
        stored["filtered_covariance"][both] * pairs,
    )
    return moments if moments.modelled.sum() >= 2 else None
