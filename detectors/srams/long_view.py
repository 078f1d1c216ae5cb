"""The long memory: how each tag stands against what held when it was last known to be right.

The group's model follows the plant within a day or two, and so takes in slow fouling. A far
stiffer one is kept beside it: a ridge regression of the readings alone, as means between reviews.
It learns hardly anything from a tag that has departed, so such a fault stays in view.
"""

import numpy as np

from weirwatch.detectors.compiling import record
from weirwatch.detectors.snapshots import adopt
from weirwatch.detectors.srams.past import Past
from weirwatch.detectors.srams.witnesses import NOTICED, Witnesses
from weirwatch.detectors.vocabulary import Indices, Mask, Snapshot, Table, Vec

# In memories of the group's model.
MEMORY = 4.0
EXPERIENCE = 1.0  # before it has an opinion
SMOOTHING = 0.1  # of offsets and gains
SETTLING = 2.5  # times that: how long an accepted level is averaged
CHRONIC = 0.25  # what is off for less than this is the weather, not fouling
SPELL = 1.5  # after which a creep that may be the season is learned
KEPT_EVERY = 2.0  # so the past is 10 to 20 days old

OUTLIER = 8.0  # standard deviations
UNEXPLAINED = 0.5  # of a tag's variance: with more, its creep may just as well be the season
SURELY = 1 / 3  # with less, it is no season
LEAST_VARIANCE = 0.5  # squared spreads: the means of a tag that cycles hardly vary

MARGIN = 6.5  # times the usual size of an offset, or of a swing that is lost
OFFSET_FLOOR, SWING_FLOOR = 0.6, 0.4  # spreads
STILL_OFF = 0.4  # of the smoothed offset
WIDEST_SWING = 1.5  # standard deviations: one event must not decide a gain
FADED = 0.55  # the gain below which a probe has lost its response
STAYS_FADED = 0.8  # of both limits

TAG = record(
    [
        ("mean", "f8"),
        ("followed", "f8"),  # periods in all, since it was accepted, and with a noticed offset
        ("since_service", "f8"),
        ("off_for", "f8"),
        ("alone_for", "f8"),  # of those, the last in which the plant as a whole has not changed
        ("expected", "f8"),  # smoothed, by the group's model, less the mean
        ("usual", "f8"),  # size of the offset
        # Smoothed moments of what its neighbours imply, and of its distance from that.
        ("implied", "f8"),
        ("miss", "f8"),
        ("swing", "f8"),
        ("shared", "f8"),
        ("own_swing", "f8"),
        ("usual_loss", "f8"),
    ]
)


class LongView:
    """It takes the sums of the detector's `tags`, and fills in their fields that begin `long_`."""

    def __init__(self, instruments: Indices, included: Mask, model_memory: float) -> None:
        count = instruments.size
        self._unit, self._included, self._witnesses = model_memory, included, Witnesses(instruments)
        self.past = Past(self._witnesses, count, KEPT_EVERY * model_memory)
        self._own, self._covariance = np.zeros(count, TAG), np.zeros((count, count))
        self.rate = 1 / (SMOOTHING * model_memory)  # of each tag's `recent` residual

    def follow(self, tags: Table, spread: Vec, sensitivity: float) -> None:
        """Take in the periods since the last review."""
        own, periods = self._own, float(tags["periods"].max())
        if periods < 1:
            return
        known = self._included & (tags["periods"] > 0)
        scale = np.fmax(np.sqrt(self._covariance.diagonal()), np.where(spread > 0, spread, 1.0))
        most, quick = OUTLIER * scale, min(periods * self.rate, 1.0)
        expected, residual = self._take_means(tags, known, periods)
        own["expected"] += quick * (np.clip(expected, -most, most) - own["expected"])

        # A tag that is left out bears witness only by what is expected of it.
        out = tags["left_out"] | ~known
        witnessed = own["expected"] + tags["recent"] * ~out
        limit = np.hypot(MARGIN * own["usual"], OFFSET_FLOOR * tags["scale"]) / sensitivity
        weights, unexplained, departed = self._witnesses.regress(
            self._covariance, witnessed, limit, ~known, scale
        )
        self._look_back(tags, witnessed, limit, ~known, scale)
        offset = own["expected"] + tags["recent"] - weights @ witnessed
        settling = own["since_service"] <= max(SETTLING / self.rate, periods)
        moved = self._anchor(offset * settling, limit, periods)
        expected, offset = expected - moved, offset - moved
        z = np.clip(expected + residual, -most, most)
        implied = weights @ np.where(out, expected, z)

        score = np.abs(offset) / np.where(limit > 0, limit, np.inf)
        alone = self._witnesses.alone(departed, score)
        still_off = (z - implied) * offset > STILL_OFF * offset**2  # or it is the echo of an event
        own["off_for"] = (own["off_for"] + periods * still_off) * (score > NOTICED)
        own["alone_for"] = np.fmin(own["alone_for"] + periods, own["off_for"]) * alone
        knows = (own["followed"] > EXPERIENCE * self._unit) & (tags["scale"] > 0) & ~settling
        variance = np.fmax(self._covariance.diagonal(), LEAST_VARIANCE * scale**2)
        explained = unexplained < UNEXPLAINED * variance
        judged = knows & explained & alone
        tags["long_absorbed"], tags["long_limit"] = offset - tags["recent"], knows * limit
        tags["long_lasted"] = own["off_for"] > CHRONIC * self._unit
        tags["long_chronic"] = judged & (departed | out) & (own["alone_for"] > CHRONIC * self._unit)
        faded = self._follow_gain(tags, implied, z - implied, quick, judged, sensitivity)
        faded |= out & (tags["lost_pulse"] > 0)

        no_season = (unexplained < SURELY * variance) | (own["off_for"] < SPELL * self._unit)
        held_back = (judged & ((departed & no_season) | faded)) | (out & knows)
        share = np.where(held_back, (NOTICED / np.fmax(score + faded, NOTICED)) ** 4, 1.0)
        self._learn(implied + share * (z - implied), np.abs(offset), share, periods, tags["scale"])
        self.keep(tags, periods)

    def keep(self, tags: Table, periods: float = np.inf) -> None:
        """For the past: now, or if that is due after so many more periods."""
        known = self._own["followed"] > EXPERIENCE * self._unit
        mean = tags["centre"] + self._own["mean"]
        self.past.follow(mean, self._covariance * np.outer(known, known), periods)

    def accept(self, tags: Table, tag: int) -> None:
        own = self._own[tag]
        own["since_service"] = own["off_for"] = own["shared"] = own["miss"] = 0
        for name in ("long_limit", "long_loss", "long_lasted", "long_chronic", "residual_sum"):
            tags[name][tag] = 0

    def shift(self, tags: Table, tag: int, offset: float) -> None:
        """The detector now takes `offset` off the tag's readings, but they have departed as far."""
        self._own["mean"][tag] -= offset
        self._own["expected"][tag] += offset
        tags["long_absorbed"][tag] += offset
        tags["residual_sum"][tag] = 0

    def gain(self, tag: int) -> float:
        return max(1 + float(self._own["shared"][tag] / self._own["swing"][tag]), 0.0)

    def snapshot(self) -> Snapshot:
        return {"tags": self._own.copy(), "covariance": self._covariance.copy()}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        adopt(self._own, stored["tags"], origin)
        kept = origin >= 0
        self._covariance[:] = stored["covariance"][np.ix_(origin, origin)] * np.outer(kept, kept)

    def _take_means(self, tags: Table, known: Mask, periods: float) -> tuple[Vec, Vec]:
        """What the group's model expected of each tag, less its long mean, and what that missed."""
        own, count = self._own, np.fmax(tags["periods"], 1)
        expected = np.where(known, tags["expected_sum"] / count, own["mean"])
        residual = known * tags["residual_sum"] / count
        tags["periods"] = tags["expected_sum"] = tags["residual_sum"] = 0
        own["mean"] = np.where(own["followed"] > 0, own["mean"], expected)
        own["followed"] += periods * known
        own["since_service"] += periods
        tags["since_rebase"] += periods
        return expected - own["mean"], residual

    def _anchor(self, offset: Vec, limit: Vec, periods: float) -> Vec:
        """Move the means to the average level since a service, which one event must not decide."""
        own = self._own
        most = np.where(own["since_service"] > periods, limit, np.inf)
        moved: Vec = np.clip(offset, -most, most) * periods / own["since_service"]
        own["mean"] += moved
        own["expected"] -= moved
        return moved

    def _look_back(self, tags: Table, witnessed: Vec, limit: Vec, out: Mask, scale: Vec) -> None:
        """What a tag has wandered to by itself is the season, and a jump that undoes it a fault."""
        tags["past_limit"] = 0
        if (moved := tags["since_rebase"] < 2 * KEPT_EVERY * self._unit).any():
            mean = tags["centre"] + self._own["mean"]
            implied = self.past.implied(mean + witnessed, limit, out, scale)
            tags["past_absorbed"] = mean + self._own["expected"] - implied
            tags["past_limit"] = np.where(moved & np.isfinite(implied), limit, 0)

    def _follow_gain(
        self, tags: Table, implied: Vec, miss: Vec, rate: float, judged: Mask, sensitivity: float
    ) -> Mask:
        """How much of the swing that its neighbours imply does each tag still make?"""
        own = self._own
        stepped = tags["stepped"] > 0  # which says nothing of its gain
        tags["stepped"] -= stepped
        own["miss"][stepped], own["shared"][stepped] = miss[stepped], 0
        most = WIDEST_SWING * np.sqrt(self._covariance.diagonal())
        swing, miss = (
            np.clip(a, -most, most) for a in (implied - own["implied"], miss - own["miss"])
        )
        own["implied"] += rate * swing
        own["miss"] += rate * miss
        own["swing"] += rate * (swing**2 - own["swing"])
        own["shared"] += rate * (swing * miss - own["shared"])
        own["own_swing"] += rate * ((swing + miss) ** 2 - own["own_swing"])
        variance = np.where(own["swing"] > 0, own["swing"], np.inf)
        gain, loss = 1 + own["shared"] / variance, -own["shared"] / np.sqrt(variance)
        limit = np.hypot(MARGIN * own["usual_loss"], SWING_FLOOR * tags["scale"]) / sensitivity
        ease = np.where(tags["long_loss"] > 0, STAYS_FADED, 1.0)
        quiet = own["own_swing"] * ease**2 < FADED**2 * self._covariance.diagonal()
        fading = quiet & (gain * ease < FADED)
        low = fading & (loss > ease * limit)
        faded: Mask = judged & low & (not self._witnesses.are_several(low))
        tags["long_loss"] = loss * faded
        slow = rate * SMOOTHING / np.clip(own["followed"] / self._unit, SMOOTHING, MEMORY)
        sinking = judged & fading & (own["off_for"] > 0)  # which must not raise its own limit
        own["usual_loss"] += slow * ~(faded | sinking) * (np.fmax(loss, 0) - own["usual_loss"])
        return faded

    def _learn(self, z: Vec, size: Vec, share: Vec, periods: float, scale: Vec) -> None:
        own = self._own
        rate = periods / np.clip(own["followed"], periods, max(MEMORY * self._unit, periods))
        own["mean"] += rate * z
        own["expected"] -= rate * z
        own["implied"] -= rate * z
        seasoned = own["followed"] > 2 * EXPERIENCE * self._unit  # fouling must not raise its limit
        size = np.where(seasoned, np.fmin(size, 2 * own["usual"] + 0.05 * scale), size)
        own["usual"] += rate * np.sqrt(share) * (size - own["usual"])
        self._covariance += rate.min() * (np.outer(z, z) - self._covariance)
