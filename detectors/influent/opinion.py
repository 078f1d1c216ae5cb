"""What one row says about its channels, and what the mass balance alone can say."""

from dataclasses import dataclass, field

import numpy as np

from weirwatch.detectors.influent import asm2d
from weirwatch.detectors.influent.asm2d import OPTICAL
from weirwatch.detectors.influent.balance import ExactBalance
from weirwatch.detectors.influent.paper import HarmonyBalance
from weirwatch.detectors.vocabulary import Mask, Vec

ALONE = np.eye(OPTICAL.size, dtype=bool)


def _nobody() -> Mask:
    return np.zeros(OPTICAL.size, bool)


def _unknown() -> Vec:
    return np.full(OPTICAL.size, np.nan)


@dataclass(slots=True)
class Opinion:
    score: float = np.nan  # 1 is the limit
    judged: Mask = field(default_factory=_nobody)
    suspect: Mask = field(default_factory=_nobody)
    sure: Mask = field(default_factory=_nobody)  # enough to replace it, should that last
    low: Vec = field(default_factory=_unknown)  # the range in which each would be consistent
    high: Vec = field(default_factory=_unknown)
    jointly: Mask = field(default_factory=_nobody)  # only with the other optical channel
    deviation: Vec = field(default_factory=_unknown)  # log of reading over expectation

    def accuse(self, channels: Mask) -> None:
        """Add channels whose readings are wrong whatever the others say."""
        if channels.any():
            self.score = np.inf
            self.judged, self.suspect = self.judged | channels, self.suspect | channels


def balance_opinion(
    balance: ExactBalance | HarmonyBalance, x: Vec, error: float, ceilings: Vec
) -> Opinion:
    """Judge four normal readings. Of the channels that could mend them, fouling's come first."""
    opinion = Opinion(error / asm2d.VALID_ERROR, judged=~_nobody())
    valid = error <= asm2d.VALID_ERROR
    if valid and isinstance(balance, HarmonyBalance):
        return opinion  # a sweep is 80 searches
    low, high = np.array([balance.factors(x, moved) for moved in ALONE]).T
    mends = low * x <= ceilings
    opinion.low[mends], opinion.high[mends] = (
        (low * x)[mends],
        np.minimum(high * x, ceilings)[mends],
    )
    if valid:
        return opinion
    too_high = OPTICAL & (high < 1)
    least, most = balance.factors(x, OPTICAL)
    if most < 1:
        opinion.suspect, opinion.jointly = OPTICAL.copy(), OPTICAL & ~too_high
        jointly = opinion.jointly
        opinion.low[jointly], opinion.high[jointly] = least * x[jointly], most * x[jointly]
    else:
        opinion.suspect = next(named for named in (too_high, mends, ~_nobody()) if named.any())
    return opinion
