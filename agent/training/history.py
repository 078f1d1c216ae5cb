"""History on the time grid, in memory."""

from dataclasses import dataclass

import numpy as np

from weirwatch.detectors.vocabulary import Quality, Times, Vec


@dataclass(frozen=True, slots=True)
class History:
    tags: tuple[str, ...]
    period_ns: int
    times_ns: Times
    rows: Vec  # a row per period; NaN where there is no sample

    def quality(self) -> "np.ndarray[tuple[int, ...], np.dtype[np.uint8]]":
        return np.where(np.isnan(self.rows), Quality.MISSING, Quality.GOOD).astype(np.uint8)
