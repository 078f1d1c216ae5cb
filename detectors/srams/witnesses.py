"""Which tags may speak for which in the long memory, and with what weight."""

import numpy as np

from weirwatch.detectors.vocabulary import Indices, Mask, Vec

RIDGE = 0.06
SEVERAL = 3  # instruments: if so many depart, the plant has changed
NOTICED = 0.55  # of the limit: from here on a tag is no witness, and is hardly learned
COMPARABLE = 0.25  # of a tag's departure: smaller ones beside it are no sign of a change


class Witnesses:
    def __init__(self, instruments: Indices) -> None:
        self._instrument = instruments
        self._together: Mask = instruments[:, None] == instruments

    def are_several(self, tags: Mask) -> bool:
        return len(set(self._instrument[tags].tolist())) >= SEVERAL

    def alone(self, departed: Mask, score: Vec) -> Mask:
        """The tags whose departure too few others match for it to be a change of the plant."""
        if not self.are_several(departed):
            return np.ones(score.size, bool)
        company = departed & (score > COMPARABLE * score[:, None])
        return np.array([not self.are_several(each) for each in company])

    def regress(
        self, covariance: Vec, level: Vec, limit: Vec, out: Mask, scale: Vec
    ) -> tuple[Vec, Vec, Mask]:
        """Each tag's weights on its witnesses, the variance that they leave, and who has departed.

        One tag's creep shows in its neighbours' offsets too, so the one that explains most is set
        aside before the next is looked for. An instrument's channels never witness each other.
        """
        ridge = RIDGE * scale**2
        covariance, departed = covariance + np.diag(ridge), np.zeros(out.size, bool)
        while True:
            witness = ~(out | departed)
            both = np.outer(witness, witness)
            precision = np.linalg.inv(np.where(both, covariance, np.eye(out.size)))
            blocks = np.linalg.inv(precision * self._together)
            weights = np.where(
                witness[:, None],
                np.eye(out.size) - blocks @ precision,
                covariance @ (precision * both),
            )
            variance = np.where(
                witness, blocks.diagonal(), covariance.diagonal() - (weights * covariance).sum(1)
            )
            offset = level - weights @ level
            noticed = witness & (np.abs(offset) > NOTICED * limit)
            if not noticed.any() or self.are_several(departed):
                return weights, variance - ridge, departed
            departed |= self._together[np.argmax(noticed * offset**2 / variance)]
