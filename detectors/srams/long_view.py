"""The long view: how far each tag has crept, whatever the group's model has learned of it.

The model follows the plant within a day or two, and so takes in slow fouling. A far stiffer one
is kept beside it: a ridge regression of the readings alone, as means between reviews. It is too
coarse to estimate by, but it remembers where each tag stood weeks ago, or when it was accepted.
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.snapshots import adopt
from weirwatch.detectors.srams.model import Lesson
from weirwatch.detectors.srams.record import HORIZONS
from weirwatch.detectors.vocabulary import Indices, Snapshot, Table, Vec

# In memories of the group's model.
MEMORY = 4.0
EXPERIENCE = 1.0  # before it has an opinion
SMOOTHING = 0.15  # of the offsets. A new level is averaged for as long.
CHRONIC = 0.3  # what is off for less than this is the weather, not fouling

RIDGE = 0.15
UNSEEN = 1.75  # how much larger a creep of many days is than the long view makes it
OUTLIER = 8.0  # standard deviations
UNEXPLAINED = 0.6  # of a tag's variance: with more, its creep may just as well be the season

# Limits on an offset, as a multiple of its usual size and a floor in spreads.
NOTICED = 2.0, 0.4
FOULED = 4.0, 1.0

TAG = record(
    [
        ("mean", "f8"),
        ("followed", "f8"),  # periods in all, since it was accepted, and with a noticed offset
        ("since_service", "f8"),
        ("off_for", "f8"),
        ("offset", "f8"),  # of the reading from the long view
        ("usual", "f8"),  # size of the offset
        ("explained", "?"),
    ]
)


@kernel
def _limit(rule: tuple[float, float], usual: float, scale: float) -> float:
    return math.hypot(rule[0] * usual, rule[1] * scale)


@kernel
def _regress(precision: Vec, z: Vec, i: int) -> float:
    """Tag i's distance from its regression on the others."""
    total = 0.0
    for j in range(z.size):
        total += precision[i, j] * z[j]
    return float(total / precision[i, i])


@kernel
def _follow(
    owns: Table,
    covariance: Vec,
    precision: Vec,
    scale: Vec,
    tags: Table,
    lesson: Lesson,
    unseen: Vec,
    unit: float,
) -> None:
    """Move each tag's offset on, and learn the lesson. `unit` is the model's memory."""
    z, periods, slowest = np.empty(owns.size), lesson.periods, 1.0
    for i in range(owns.size):
        z[i] = lesson.readings[i] - owns[i].mean
        z[i] = min(max(z[i], -OUTLIER * scale[i]), OUTLIER * scale[i])
    for i in range(owns.size):
        own, tag = owns[i], tags[i]
        if own.since_service <= max(SMOOTHING * unit, periods):
            own.offset = 0.0
        else:
            rate = min(periods / (SMOOTHING * unit), 1.0)
            own.offset += rate * (_regress(precision, z, i) + unseen[i] - own.offset)
        size, unexplained = abs(own.offset), 1 / precision[i, i] - RIDGE * scale[i] ** 2
        own.explained = unexplained < UNEXPLAINED * covariance[i, i]
        own.off_for = (own.off_for + periods) * (size > _limit(NOTICED, own.usual, tag.scale))
        own.followed += periods
        rate = periods / max(min(own.followed, MEMORY * unit), periods)
        own.mean, slowest = own.mean + rate * z[i], min(slowest, rate)
        if own.followed > 2 * EXPERIENCE * unit:  # fouling must not raise its own limit
            size = min(size, 2 * own.usual + 0.05 * tag.scale)
        if not abs(tag.long_offset) > tag.long_limit:
            own.usual += rate * (size - own.usual)
    for i in range(z.size):
        for j in range(z.size):
            covariance[i, j] += slowest * (z[i] * z[j] - covariance[i, j])


@kernel
def _measure(owns: Table, tags: Table, unit: float, sensitivity: float) -> None:
    """One tag's creep shows in its neighbours' offsets too, so only the worst gets a limit."""
    worst, most, its_limit = -1, 0.0, np.nan
    for i in range(owns.size):
        own, tag = owns[i], tags[i]
        knows = own.followed > EXPERIENCE * unit and tag.scale > 0
        tag.long_offset, tag.long_limit = own.offset if knows and own.off_for else 0.0, np.nan
        tag.long_at_most = UNSEEN * own.offset * knows
        # In a control loop, other tags creep when the controlled probe does.
        if knows and own.off_for > CHRONIC * unit and own.explained and tag.prior <= 1.0:
            limit = _limit(FOULED, own.usual, tag.scale) / sensitivity
            if abs(own.offset) / limit > most:
                worst, most, its_limit = i, abs(own.offset) / limit, limit
    if worst >= 0:
        tags[worst].long_limit = its_limit


class LongView:
    """It reads the detector's `tags`, and fills in their fields that begin with `long_`."""

    def __init__(self, count: int, model_memory: float) -> None:
        self._unit = model_memory
        self._own, self._covariance = np.zeros(count, TAG), np.zeros((count, count))

    def follow(self, tags: Table, lesson: Lesson, spread: Vec, sensitivity: float) -> None:
        """Learn what the model was taught since its last review."""
        scale = np.maximum(np.sqrt(self._covariance.diagonal()), np.where(spread > 0, spread, 1.0))
        both = scale[:, None] * scale
        shrunk = self._covariance / both
        shrunk.flat[:: scale.size + 1] += RIDGE
        precision = np.linalg.inv(shrunk) / both
        # A lesson lacks the residual of a tag that was filled in. Other faults are no creep.
        unseen = lesson.filled * tags["level"][:, HORIZONS - 1] * ~tags["left_out"]
        self._settle(lesson, unseen, precision)
        _follow(self._own, self._covariance, precision, scale, tags, lesson, unseen, self._unit)
        _measure(self._own, tags, self._unit, sensitivity)

    def accept(self, tag: int) -> None:
        self._own["since_service"][tag] = 0

    def snapshot(self) -> Snapshot:
        return {"tags": self._own.copy(), "covariance": self._covariance.copy()}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        adopt(self._own, stored["tags"], origin)
        kept = origin >= 0
        self._covariance[:] = stored["covariance"][np.ix_(origin, origin)] * np.outer(kept, kept)

    def _settle(self, lesson: Lesson, unseen: Vec, precision: Vec) -> None:
        """Move the means of new and accepted tags, until their offsets since then average 0."""
        since, mean = self._own["since_service"], self._own["mean"]
        since += lesson.periods
        if (new := np.flatnonzero(since <= max(SMOOTHING * self._unit, lesson.periods))).size:
            z = lesson.readings - mean
            z[new] += unseen[new]
            move = np.linalg.solve(precision[np.ix_(new, new)], precision[new] @ z)
            mean[new] += move * lesson.periods / since[new]
