"""A probe that swings far less than it used to, while the rest of the plant moves as ever.

This needs no neighbour that predicts it, and holds for a batch plant's cycles as for a day's. Each
tag's `pulse` is compared with its usual one as a logarithm, so a half is as far off as a double.
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.vocabulary import Indices, Mask, Table, Vec

# In memories of the group's model.
MEMORY = 4.0
WARM_UP = 0.2  # for a pulse to show its size
KNOWN = 0.5  # for the usual one to
RELEARNING = 0.6  # for the model to learn a probe's swing again
STIRS_WITHIN = 0.1  # after the others, when calm water moves again
EXPERIENCE = 1.0  # before a tag is judged

STILL, WIDEST = 1e-3, 3.0  # spreads: the least pulse, and the most that one event adds

# In usual pulses.
FADED, AT_ANY_SENSITIVITY, BACK = 1 / 3, 0.5, 0.7
GONE = 0.1  # less counts no more, so a tag that often rests is never past its limit
WIDE, REVIVAL = 1.5, 6.0  # a swing that a faded probe hardly makes, and what it then adds

MARGIN = 4.0  # times its usual distance from what the others' pulses imply
NOTICED = 0.5  # of the limit: a probe's further fall is learned no faster
COMPARABLE = 0.5  # of its score: another instrument with more shows that the water has calmed


@kernel
def follow_pulse(tags: Table, i: int, x: float, rate: float, pace: float) -> None:
    tag = tags[i]
    swing = x - tag.hourly if math.isfinite(tag.hourly) else 0.0
    tag.hourly = x - swing * (1 - 1 / pace)
    size = min(abs(swing), WIDEST * tag.scale)
    if tag.lost_pulse and size > WIDE * tag.usual_pulse:
        size += REVIVAL * tag.usual_pulse
    tag.pulse += rate * (size - tag.pulse)
    if tag.lost_pulse and tag.pulse > BACK * tag.usual_pulse:
        # One that was not left out may only have been held still by its loop.
        tag.lost_pulse, tag.mislearned = 0.0, 1.0 if tag.left_out else 0.0


def accept(tags: Table, tag: int) -> None:
    """A faded probe may have been cleaned just now. If it stays as it is, that is its new usual."""
    if tags["lost_pulse"][tag]:
        tags["pulse_pardoned"][tag] = WARM_UP
        tags["lost_pulse"][tag], tags["mislearned"][tag] = 0, tags["left_out"][tag]


class Rhythm:
    def __init__(self, instruments: Indices, probes: Mask, model_memory: float) -> None:
        self._apart: Mask = instruments[:, None] != instruments
        self._probes, self._unit = probes, model_memory

    def review(self, tags: Table, sensitivity: float) -> None:
        """Find the probes that have faded, and learn what is usual."""
        span, pardoned = tags["periods"] / self._unit, tags["pulse_pardoned"] > 0
        tags["pulse_followed"] += span
        tags["pulse_pardoned"] -= span * pardoned
        tags["mislearned"] = np.fmax(tags["mislearned"] - span / RELEARNING, 0)
        followed, told = tags["pulse_followed"], tags["lost_pulse"] > 0
        least = STILL * np.where(tags["scale"] > 0, tags["scale"], 1)
        usual = np.fmax(tags["usual_pulse"], least)
        share = np.fmax(tags["pulse"], least) / usual

        known, change = (followed > KNOWN) & ~pardoned, np.log(share)
        others = self._apart & known
        fall = np.fmin(_calming(change, others) - change, -math.log(GONE))
        limit = np.fmax(MARGIN * tags["pulse_scatter"], -math.log(FADED))
        score = fall / limit * sensitivity
        matched = (others & ~told & (score > COMPARABLE * score[:, None])).any(axis=1)
        tags["calm_for"] = np.where(matched & (score > 1), STIRS_WITHIN, tags["calm_for"] - span)
        judged = self._probes & known & (followed > EXPERIENCE) & others.any(axis=1)
        judged &= told | ~(matched | (tags["calm_for"] > 0))
        faded = judged & (told | (score > 1) & (share < AT_ANY_SENSITIVITY)) & (share < BACK)
        tags["lost_pulse"] = np.where(faded, (1 - share) * tags["scale"], 0)

        most = NOTICED * limit
        change = np.where(judged, np.fmax(change, -most), change)
        change = np.where(tags["left_out"], np.fmin(change, 0), change)  # noise is no pulse
        as_accepted = (tags["pulse_pardoned"] <= 0) & (score > NOTICED)
        rate = np.where(pardoned, as_accepted, _rate(span, followed - WARM_UP))
        tags["usual_pulse"] = usual * np.exp(rate * change)
        rate = _rate(span, followed - KNOWN) * (known & ~faded & ~tags["left_out"])
        tags["pulse_scatter"] += rate * (np.fmin(np.abs(fall), most) - tags["pulse_scatter"])


def _rate(span: Vec, age: Vec) -> Vec:
    """Of a mean over `age`, or over the memory if that is shorter."""
    rate: Vec = span / np.fmax(np.fmin(age, MEMORY), np.fmax(span, 1e-9))
    return rate


def _calming(change: Vec, others: Mask) -> Vec:
    """For each tag, the median change of its `others`, unless that is a rise."""
    ranked, count = np.sort(np.where(others, change, np.inf), axis=1), others.sum(axis=1)
    middle = ranked[np.arange(change.size), [(count - 1) // 2, count // 2]].mean(axis=0)
    calming: Vec = np.fmin(middle, 0)
    return calming
