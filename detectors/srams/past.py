"""The long memory as it was some weeks ago.

A fault that begins beside a change of the plant is learned with it, by the long memory too. Its
repair would then look like a fault, if the past did not show that the reading is back where it was.
"""

import numpy as np

from weirwatch.detectors.snapshots import adopt
from weirwatch.detectors.srams.witnesses import Witnesses
from weirwatch.detectors.vocabulary import Indices, Mask, Snapshot, Vec

OLDER, NEWER = range(2)


class Past:
    """Two copies, of which the older is consulted. A tag that it does not know has no variance."""

    def __init__(self, witnesses: Witnesses, count: int, interval: float) -> None:
        self._witnesses, self._interval, self._age = witnesses, interval, 0.0
        self._means, self._covariances = np.zeros((2, count)), np.zeros((2, count, count))

    def follow(self, mean: Vec, covariance: Vec, periods: float) -> None:
        """Keep a copy, if that is due after so many more periods."""
        self._age += periods
        if self._age > self._interval or not self._covariances[OLDER].any():
            self._means, self._age = np.stack([self._means[NEWER], mean]), 0.0
            self._covariances = np.stack([self._covariances[NEWER], covariance])

    def implied(self, levels: Vec, limit: Vec, out: Mask, scale: Vec) -> Vec:
        """What each tag's neighbours, at these levels, would have implied then. NaN if unknown."""
        mean, covariance = self._means[OLDER], self._covariances[OLDER]
        known = covariance.diagonal() > 0
        moved = np.where(known & ~out, levels - mean, 0)
        weights, _, _ = self._witnesses.regress(covariance, moved, limit, out | ~known, scale)
        return np.where(known, mean + weights @ moved, np.nan)

    def forget(self, tag: int) -> None:
        self._covariances[:, tag] = self._covariances[:, :, tag] = 0

    def snapshot(self) -> Snapshot:
        return {
            "means": self._means.T.copy(),
            "covariances": self._covariances.copy(),
            "age": np.array(self._age),
        }

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        if stored:
            adopt(self._means.T, stored["means"], origin)
            kept = np.outer(origin >= 0, origin >= 0)
            self._covariances[:] = stored["covariances"][:, origin][..., origin] * kept
            self._age = float(stored["age"])
