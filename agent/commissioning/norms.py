"""What each tag was like in training."""

import math
from dataclasses import dataclass

from weirwatch.agent.engine.parts import SCREEN
from weirwatch.agent.store.models import Models

FAR, VERY_FAR = 3.0, 6.0  # spreads from the mean
OTHER_MAGNITUDE = 10.0


@dataclass(frozen=True, slots=True)
class Norm:
    mean: float
    spread: float
    lowest: float
    highest: float

    def is_unlike(self, value: float) -> bool:
        """A unit that is too small may leave a lively tag only a few spreads from its mean.

        >>> flow = Norm(mean=2000, spread=800, lowest=600, highest=5000)
        >>> [flow.is_unlike(value) for value in (500, 2.0, 9000)]
        [False, True, True]
        """
        distance = abs(value - self.mean) / self.spread
        if self.lowest <= value <= self.highest:
            return distance > VERY_FAR and value != 0  # the extremes may have been faults
        return distance > FAR or 0 < OTHER_MAGNITUDE * value < self.lowest


def norms_of(models: Models) -> dict[str, Norm]:
    """Without the tags that never moved."""
    if not (screen := models.parts.get(SCREEN)):
        return {}
    norms = {}
    for tag, row in zip(screen.tags, screen.arrays["tags"], strict=True):
        if row["variance"] > 0:
            spread = max(math.sqrt(row["variance"]), float(row["trained_spread"]))
            norms[tag] = Norm(
                float(row["mean"]), spread, float(row["lowest"]), float(row["highest"])
            )
    return norms


def constants_of(models: Models) -> dict[str, float]:
    """The tags that never moved, and where they stood."""
    if not (screen := models.parts.get(SCREEN)):
        return {}
    rows = zip(screen.tags, screen.arrays["tags"], strict=True)
    return {tag: float(row["mean"]) for tag, row in rows if row["count"] and not row["variance"]}
