"""Reporting by exception: what differs enough from what was last sent."""

from collections.abc import Sequence

import numpy as np

from weirwatch.detectors.vocabulary import Mask, Vec
from weirwatch.drivers.vocabulary import Cycle


class Moves:
    """Numbers that have left their deadband, appeared or vanished."""

    def __init__(self, count: int, deadband: float) -> None:
        self._deadband, self._sent = deadband, np.full(count, np.nan)

    def take(self, values: Vec, anyway: Mask) -> Mask:
        values = np.where(np.isfinite(values), values, np.nan)
        with np.errstate(over="ignore"):
            due: Mask = anyway | (np.abs(values - self._sent) > self._deadband)
        due |= np.isnan(values) != np.isnan(self._sent)
        self._sent[due] = values[due]
        return due


class Revisions:
    """Tags with another state, fault or reason. At first that is all of them."""

    def __init__(self, count: int) -> None:
        self._codes = np.full(count, -1)
        self._reasons: Sequence[str] = [""] * count

    def take(self, cycle: Cycle) -> Mask:
        codes = cycle.state.astype(int) * 256 + cycle.fault
        due: Mask = codes != self._codes
        if cycle.reason is not self._reasons:
            due |= [new != old for new, old in zip(cycle.reason, self._reasons, strict=True)]
        self._codes, self._reasons = codes, cycle.reason
        return due
