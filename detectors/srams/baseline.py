"""The long view: how far each tag has crept, whatever the group's model has learned of it.

The model follows the plant within a day or two, and so takes in slow fouling. A far stiffer one
is kept beside it: a ridge regression of the readings alone, as means between reviews. It is too
coarse to estimate by, but it remembers where each tag stood weeks ago, or after its last service.
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.snapshots import adopt
from weirwatch.detectors.srams.cases import blame_fouling
from weirwatch.detectors.srams.model import Lesson
from weirwatch.detectors.srams.record import BLAMED, CALM, HORIZONS
from weirwatch.detectors.vocabulary import Fault, Indices, Mask, Snapshot, Table, Vec

# In memories of the group's model.
MEMORY = 4.0
EXPERIENCE = 1.0  # before it has an opinion
SMOOTHING = 0.15  # of the offsets. A new level is averaged for as long.
CHRONIC = 0.3  # what is off for less than this is the weather, not fouling
FOULS_FOR = 12.0  # how long after its last cleaning a tag is expected to foul again

RIDGE = 0.15
OUTLIER = 8.0  # standard deviations
UNEXPLAINED = 0.6  # of a tag's variance: with more, its creep may just as well be the season

# Limits on an offset, as a multiple of its usual size and a floor in spreads.
NOTICED = 2.0, 0.4
FOULED_AGAIN = 3.0, 0.6
FOULED = 4.0, 1.0
RELEASE = 0.7  # of the limit

TAG = np.dtype(
    [
        ("mean", "f8"),
        ("followed", "f8"),  # periods in all, since its last service, and with a noticed offset
        ("since_service", "f8"),
        ("off_for", "f8"),
        ("offset", "f8"),  # of the reading from the long view
        ("absorbed", "f8"),  # the part of that which the model has learned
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
def _unseen(tags: Table, i: int, filled: float) -> float:
    """A lesson lacks the residual of a tag that was filled in. Other faults are no creep."""
    creeping = tags[i].phase == CALM or tags[i].fault == Fault.FOULING
    return float(filled * tags[i].level[HORIZONS - 1] * creeping)


@kernel
def _follow(
    owns: Table,
    covariance: Vec,
    precision: Vec,
    scale: Vec,
    tags: Table,
    lesson: Lesson,
    unit: float,
) -> None:
    """Move each tag's offsets on, and learn the lesson. `unit` is the model's memory."""
    z, periods, slowest = np.empty(owns.size), lesson.periods, 1.0
    for i in range(owns.size):
        z[i] = lesson.readings[i] - owns[i].mean
        z[i] = min(max(z[i], -OUTLIER * scale[i]), OUTLIER * scale[i])
    for i in range(owns.size):
        own, tag, offset = owns[i], tags[i], _regress(precision, z, i)
        settling = own.since_service <= max(SMOOTHING * unit, periods)
        rate = 1.0 if settling else min(periods / (SMOOTHING * unit), 1.0)
        own.absorbed += rate * (offset + lesson.implied[i] - lesson.readings[i] - own.absorbed)
        offset = 0.0 if settling else offset + _unseen(tags, i, lesson.filled[i])
        own.offset += rate * (offset - own.offset)
        size, unexplained = abs(own.offset), 1 / precision[i, i] - RIDGE * scale[i] ** 2
        own.explained = unexplained < UNEXPLAINED * covariance[i, i]
        own.off_for = (own.off_for + periods) * (size > _limit(NOTICED, own.usual, tag.scale))
        own.followed, tag.fouls_age = own.followed + periods, tag.fouls_age + periods
        rate = periods / max(min(own.followed, MEMORY * unit), periods)
        own.mean, slowest = own.mean + rate * z[i], min(slowest, rate)
        if own.followed > 2 * EXPERIENCE * unit:  # fouling must not raise its own limit
            size = min(size, 2 * own.usual + 0.05 * tag.scale)
        if not own.offset * tag.fouls > 0:
            own.usual += rate * (size - own.usual)
    for i in range(z.size):
        for j in range(z.size):
            covariance[i, j] += slowest * (z[i] * z[j] - covariance[i, j])


@kernel
def _judge(owns: Table, tags: Table, unit: float, sensitivity: float) -> None:
    """One tag's creep shows in its neighbours' offsets too, so only the worst is warned of."""
    worst = 1.0
    for i in range(owns.size):
        own, tag = owns[i], tags[i]
        tag.fouls *= tag.fouls_age < FOULS_FOR * unit
        knows, again = (
            own.followed > EXPERIENCE * unit and tag.scale > 0,
            own.offset * tag.fouls > 0,
        )
        tag.crept = own.offset if knows and own.off_for else 0.0
        tag.chronic, tag.fouled = knows and own.off_for > CHRONIC * unit, 0.0
        # In a control loop, other tags creep when the controlled probe does.
        if tag.chronic and tag.prior <= 1.0 and (again or tag.overgrown or own.explained):
            limit = _limit(FOULED_AGAIN if again else FOULED, own.usual, tag.scale)
            tag.fouled = abs(tag.crept) * sensitivity / limit
        worst = max(worst, tag.fouled)
    for i in range(owns.size):
        tag = tags[i]
        limit = RELEASE if tag.overgrown else 1.0 if tag.crept * tag.fouls > 0 else worst
        tag.overgrown = tag.fouled >= limit


@kernel
def _act(owns: Table, tags: Table, accusable: Mask, unit: float) -> None:
    """Blame a tag that is fouling as it did before. Of any that is blamed for fouling, take back
    what the model has absorbed, by moving its centre: then its estimate is of the clean probe.
    """
    for i in range(owns.size):
        own, tag = owns[i], tags[i]
        again = tag.fouled >= 1.0 and tag.crept * tag.fouls > 0 and accusable[i]
        if again and tag.phase == CALM and (tag.level[HORIZONS - 1] + own.absorbed) / tag.crept > 1:
            blame_fouling(tags, i)
        if tag.phase == BLAMED and tag.fault == Fault.FOULING and own.followed > EXPERIENCE * unit:
            excess = own.absorbed - min(max(own.absorbed, -own.usual), own.usual)
            own.mean, own.absorbed = own.mean + excess, own.absorbed - excess
            tag.centre, tag.offset = tag.centre - excess, tag.offset + excess
            for k in range(HORIZONS):
                tag.level[k] += excess
            tag.size = tag.crept if tag.fouled >= 1.0 else tag.size


class Baseline:
    """It reads the detector's `tags`, and fills in their fields about fouling."""

    def __init__(self, count: int, model_memory: float) -> None:
        self._unit = model_memory
        self._own, self._covariance = np.zeros(count, TAG), np.zeros((count, count))

    def follow(self, tags: Table, lesson: Lesson, spread: Vec) -> None:
        """Learn what the model was taught since its last review."""
        scale = np.maximum(np.sqrt(self._covariance.diagonal()), np.where(spread > 0, spread, 1.0))
        both = scale[:, None] * scale
        shrunk = self._covariance / both
        shrunk.flat[:: scale.size + 1] += RIDGE
        precision = np.linalg.inv(shrunk) / both
        self._settle(tags, lesson, precision)
        _follow(self._own, self._covariance, precision, scale, tags, lesson, self._unit)

    def judge(self, tags: Table, accusable: Mask, sensitivity: float) -> None:
        _judge(self._own, tags, self._unit, sensitivity)
        _act(self._own, tags, accusable, self._unit)

    def snapshot(self) -> Snapshot:
        return {"tags": self._own.copy(), "covariance": self._covariance.copy()}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        adopt(self._own, stored["tags"], origin)
        kept = origin >= 0
        self._covariance[:] = stored["covariance"][np.ix_(origin, origin)] * np.outer(kept, kept)

    def _settle(self, tags: Table, lesson: Lesson, precision: Vec) -> None:
        """Move the means of new and serviced tags, until their offsets since then average 0."""
        since, mean = self._own["since_service"], self._own["mean"]
        since[:] = since * ~tags["serviced"] + lesson.periods
        tags["serviced"] = False
        if (new := np.flatnonzero(since <= max(SMOOTHING * self._unit, lesson.periods))).size:
            z = lesson.readings - mean
            z[new] += [_unseen(tags, i, lesson.filled[i]) for i in new.tolist()]
            move = np.linalg.solve(precision[np.ix_(new, new)], precision[new] @ z)
            mean[new] += move * lesson.periods / since[new]
