"""The tests on each tag's residual.

A *step* is a one-period surprise. A *shift* is a level beyond its limit: a running mean of the
residual, or the residual against the last service. Every limit is a margin over the tag's own
recent quantile, widened while its neighbours are unusual themselves, as a multivariate t
distribution would have it.
"""

import math

import numpy as np
from numba import njit

from weirwatch.detectors.srams.model import COPIES
from weirwatch.detectors.srams.record import (
    CALM,
    CREEP,
    DISTANCE,
    DOUBTED,
    LEVEL,
    LEVELS,
    STATISTICS,
    SURPRISE,
    TYPICAL_SURPRISE,
)
from weirwatch.detectors.vocabulary import Mask, Table, Vec

STEP_MARGIN = 1.7  # times the 99% point of the surprise
STEP_FLOOR = 0.3  # spreads
SHIFT_MARGINS = (3.0, 2.4, 1.9, 1.7, 3.0)  # times the 98% point of each level
SHIFT_FLOORS = (0.5, 0.5, 0.5, 0.5, 0.7)  # spreads
STALE_WIDENING = 0.8  # how far limits open while a tag's model cannot learn
SHORT_HANDED = 1.7  # and while a neighbour is left out, since they were not measured so
SETTLE = 3.0  # periods without a step test after the lags were disturbed
VOLATILITY_RATE = 0.15
MAX_UNREST = 100.0


@njit(cache=True)
def load(features: Vec, tags: Table, x: Vec) -> None:
    """Put this period's readings into the features."""
    for i in range(x.size):
        if math.isfinite(x[i]):
            if math.isnan(tags[i].centre):
                tags[i].centre = x[i]
            features[i * COPIES] = x[i] - tags[i].centre


@njit(cache=True)
def set_clock(features: Vec, second_of_day: int) -> None:
    angle = 2 * math.pi * second_of_day / 86400
    features[-4], features[-3] = math.sin(angle), math.cos(angle)
    features[-2], features[-1] = math.sin(2 * angle), math.cos(2 * angle)


@njit(cache=True)
def measure(
    tags: Table,
    x: Vec,
    implied: Vec,
    surprise: Vec,
    distance: Vec,
    widening: Vec,
    rates: Vec,
    sensitivity: float,
) -> None:
    """Update each tag's residual, levels, limits and scores."""
    for i in range(x.size):
        tag = tags[i]
        checkable = tag.scale > 0 and math.isfinite(distance[i])
        residual = x[i] - tag.centre - implied[i * COPIES] if checkable else np.nan
        tag.change, tag.residual = residual - tag.residual, residual
        tag.step = tag.shift = np.nan
        for j in range(STATISTICS):
            tag.statistics[j] = np.nan
        if math.isnan(residual):
            continue
        tag.statistics[DISTANCE] = distance[i]
        unrest = distance[i] / tag.usual[DISTANCE] if tag.usual[DISTANCE] > 0 else 1.0
        lenience = (
            SHORT_HANDED if widening[0, i] > 1.0 and tag.phase == CALM else 1.0
        ) / sensitivity

        tag.surprise = surprise[i]
        # A reading that holds is no news, so a coarse or slow signal is judged by its moves.
        if math.isfinite(surprise[i]) and x[i] != tag.last and tag.settle <= 0:
            scale = math.sqrt(max(1.0, unrest)) * widening[1, i]
            tag.statistics[TYPICAL_SURPRISE] = surprise[i] / scale
            scale *= math.sqrt(0.5 + 0.5 * tag.volatility)
            tag.statistics[SURPRISE] = surprise[i] / scale
            margin = STEP_MARGIN * tag.usual[SURPRISE] * scale
            tag.step_limit = math.hypot(margin, STEP_FLOOR * tag.scale) * lenience
            tag.step = abs(surprise[i]) / tag.step_limit

        on_trial = tag.step >= 1.0 or (tag.phase == DOUBTED and tag.onset > 0)
        for k in range(LEVELS):
            if tag.phase == CALM and widening[0, i] < tag.widening:
                tag.level[k] *= widening[0, i] / tag.widening  # gathered with fewer neighbours
            if k == CREEP:
                tag.level[k], tag.unrest[k] = tag.level[k - 1] + tag.creep, tag.unrest[k - 1]
            elif k == 0 or not on_trial:  # a step stays out of the means until it has held
                rate = rates[k] * (1.0 if k == 0 or unrest < MAX_UNREST else MAX_UNREST / unrest)
                tag.level[k] += rate * (residual - tag.level[k])
                tag.unrest[k] += rate * (unrest - tag.unrest[k])
            scale = math.sqrt(max(1.0, tag.unrest[k])) * widening[0, i]
            tag.statistics[LEVEL + k] = tag.level[k] / scale
            margin = SHIFT_MARGINS[k] * tag.usual[LEVEL + k] * scale
            tag.limit[k] = math.hypot(margin, SHIFT_FLOORS[k] * tag.scale) * lenience
            tag.limit[k] *= 1.0 + STALE_WIDENING * tag.stale
            score = abs(tag.level[k]) / tag.limit[k]
            if math.isfinite(score) and not score <= tag.shift:
                tag.shift, tag.horizon = score, k
        tag.widening = widening[0, i]


@njit(cache=True)
def follow(
    tags: Table, x: Vec, trusted: Mask, learn: Mask, stale_rate: float
) -> tuple[Vec, Vec, Vec, Mask]:
    """End the period. Returns the statistics to count, the residual and anchor to rehearse, and
    the tags that are back after so long that their lags mean nothing.
    """
    statistics = np.empty((x.size, STATISTICS))
    residual, anchor = np.empty(x.size), np.empty(x.size)
    returned = np.zeros(x.size, np.bool_)
    for i in range(x.size):
        tag = tags[i]
        for j in range(STATISTICS):
            statistics[i, j] = tag.statistics[j]
        residual[i] = tag.residual / tag.widening
        anchor[i] = (0.7 * tag.level[0] + 0.3 * tag.level[1]) / tag.widening
        tag.still = tag.still + 1.0 if x[i] == tag.last else 0.0
        tag.last = x[i]
        tag.stale += stale_rate * ((0.0 if learn[i] else 1.0) - tag.stale)
        surprise = tag.statistics[TYPICAL_SURPRISE] / tag.usual[TYPICAL_SURPRISE]
        if math.isfinite(surprise) and trusted[i]:
            tag.volatility += VOLATILITY_RATE * (min(surprise**2, 100.0) - tag.volatility)
        returned[i] = trusted[i] and tag.settle > 2 * SETTLE
        if trusted[i]:
            tag.settle = max(min(tag.settle, SETTLE) - 1.0, 0.0)
        else:
            tag.settle = max(tag.settle, SETTLE) + 1.0
        tag.away += 1.0
        # A frozen or jumpy reading is no anchor, even before it is found out.
        if trusted[i] and tag.still == 0 and tag.shift < 1.0 and not tag.step > 0.5:
            tag.anchor, tag.away = anchor[i] * tag.widening, 0.0
    return statistics, residual, anchor, returned


@njit(cache=True)
def shift_lags(features: Vec, implied: Vec, trusted: Mask, rates: Vec) -> None:
    """Move each tag's copies on: by its reading, or if it is not trusted by what is implied."""
    for i in range(trusted.size):
        first = i * COPIES
        value = features[first] if trusted[i] else implied[first]
        for c in range(1, COPIES):
            features[first + c] += rates[c - 1] * (value - features[first + c])
