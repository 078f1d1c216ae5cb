"""The long view: how far each tag has crept, whatever the group's model has learned of it.

The model follows the plant within a day or two, and so takes in slow fouling. A far stiffer one
is kept beside it: a ridge regression of the readings alone, as means between reviews. It is too
coarse to estimate by, but it remembers where each tag stood weeks ago, or after its last service.
"""

import numpy as np

from weirwatch.detectors.snapshots import adopt
from weirwatch.detectors.srams.model import Lesson
from weirwatch.detectors.srams.record import BLAMED, CALM
from weirwatch.detectors.vocabulary import Fault, Indices, Mask, Snapshot, Table, Vec

# In memories of the group's model.
MEMORY = 4.0
SMOOTHING = 0.15  # of the offsets. A new level is averaged for as long.
LASTING = 0.3  # what is off for less than this is the weather, not fouling
FOULER_FOR = 12.0  # how long after its last cleaning a tag is expected to foul again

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


class Baseline:
    """Its methods read the detector's `tags`, and fill their fields about fouling."""

    def __init__(self, count: int, model_memory: float) -> None:
        self._unit = model_memory
        self._own, self._covariance = np.zeros(count, TAG), np.zeros((count, count))

    def follow(self, tags: Table, lesson: Lesson, spread: Vec) -> None:
        """Learn what the model was taught since its last review, and move the offsets on."""
        own, periods, smoothing = self._own, lesson.periods, SMOOTHING * self._unit
        own["since_service"][tags["serviced"]], tags["serviced"] = 0, False
        own["followed"] += periods
        own["since_service"] += periods
        tags["fouls_age"] += periods
        variance = np.diag(self._covariance)
        scale = np.maximum(np.sqrt(variance), np.where(spread > 0, spread, 1.0))
        unit = np.outer(scale, scale)
        precision = np.linalg.inv(self._covariance / unit + RIDGE * np.eye(own.size)) / unit
        own["explained"] = 1 / np.diag(precision) - RIDGE * scale**2 < UNEXPLAINED * variance

        # Of a tag that was filled in, the lesson lacks the residual. Other faults are no creep.
        creeping = (tags["phase"] == CALM) | (tags["fault"] == Fault.FOULING)
        unseen = lesson.filled * tags["level"][:, -1] * creeping
        if (fresh := own["since_service"] <= max(smoothing, periods)).any():
            pull = precision[fresh] @ (lesson.readings + unseen * fresh - own["mean"])
            move = np.linalg.solve(precision[np.ix_(fresh, fresh)], pull)
            own["mean"][fresh] += move * periods / own["since_service"][fresh]
        z = np.clip(lesson.readings - own["mean"], -OUTLIER * scale, OUTLIER * scale)
        offset, rate = precision @ z / np.diag(precision), min(periods / smoothing, 1.0)
        absorbed = offset + lesson.implied - lesson.readings
        own["offset"] += rate * (offset + unseen - own["offset"])
        own["absorbed"] += rate * (absorbed - own["absorbed"])
        own["offset"][fresh], own["absorbed"][fresh] = 0, absorbed[fresh]

        rates = periods / np.clip(own["followed"], periods, MEMORY * self._unit)
        own["mean"] += rates * z
        self._covariance += rates.min() * (np.outer(z, z) - self._covariance)
        size, noticed = np.abs(own["offset"]), self._limit(NOTICED, tags)
        own["off_for"] = (own["off_for"] + periods) * (size > noticed)
        # Fouling must not raise its own limit.
        most = np.where(own["followed"] > 2 * self._unit, 2 * own["usual"] + 0.05 * spread, np.inf)
        own["usual"] += rates * (np.minimum(size, most) - own["usual"]) * ~self._expected(tags)

    def judge(self, tags: Table, sensitivity: float) -> None:
        """One tag's creep shows in its neighbours' offsets too, so only the worst is warned of."""
        own, knows = self._own, self._knows(tags)
        tags["fouls"] *= tags["fouls_age"] < FOULER_FOR * self._unit
        tags["crept"] = own["offset"] * (knows & (own["off_for"] > 0))
        tags["chronic"] = knows & (own["off_for"] > LASTING * self._unit)
        expected, warned = self._expected(tags), tags["overgrown"]
        # An actuator creeps when the probe that it follows does.
        judged = tags["chronic"] & (expected | warned | own["explained"]) & (tags["prior"] <= 1)
        limit = np.where(expected, self._limit(FOULED_AGAIN, tags), self._limit(FOULED, tags))
        tags["fouled"] = score = (
            np.abs(tags["crept"]) * sensitivity / np.where(judged, limit, np.inf)
        )
        worst = expected | (score == score.max())
        tags["overgrown"] = (worst & (score >= 1)) | (warned & (score >= RELEASE))

    def fouled_again(self, tags: Table) -> Indices:
        """Tags without a case that are past their limit, on the side that they fouled to before."""
        now = tags["level"][:, -1] + self._own["absorbed"]
        growing = now * tags["crept"] > tags["crept"] ** 2
        fouled = self._expected(tags) & (tags["fouled"] >= 1) & growing
        return np.flatnonzero(fouled & (tags["phase"] == CALM))

    def unlearn(self, tags: Table) -> None:
        """Take back what the model has absorbed of a blamed fouling, by moving the tag's centre."""
        own = self._own
        fouled = self._knows(tags) & (tags["phase"] == BLAMED) & (tags["fault"] == Fault.FOULING)
        if not fouled.any():
            return
        excess = fouled * (own["absorbed"] - np.clip(own["absorbed"], -own["usual"], own["usual"]))
        own["mean"] += excess
        own["absorbed"] -= excess
        tags["centre"] -= excess
        tags["offset"] += excess
        tags["level"] += excess[:, None]
        tags["size"] = np.where(fouled & (tags["fouled"] >= 1), tags["crept"], tags["size"])

    def snapshot(self) -> Snapshot:
        return {"tags": self._own.copy(), "covariance": self._covariance.copy()}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        adopt(self._own, stored["tags"], origin)
        kept = origin >= 0
        self._covariance[:] = stored["covariance"][np.ix_(origin, origin)] * np.outer(kept, kept)

    def _knows(self, tags: Table) -> Mask:
        knows: Mask = (self._own["followed"] > self._unit) & (tags["scale"] > 0)
        return knows

    def _expected(self, tags: Table) -> Mask:
        expected: Mask = self._own["offset"] * tags["fouls"] > 0
        return expected

    def _limit(self, rule: tuple[float, float], tags: Table) -> Vec:
        limit: Vec = np.hypot(rule[0] * self._own["usual"], rule[1] * tags["scale"])
        return limit
