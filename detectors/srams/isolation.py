"""Which tag to single out, when one fault shows in the residuals of several."""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.srams import views
from weirwatch.detectors.srams.layout import Model
from weirwatch.detectors.srams.record import HORIZONS, LEVEL
from weirwatch.detectors.vocabulary import Mask, Table, Vec

TELLING = 2.0  # the unrest, summed over the tags, by which two culprits differ if they can be told
SECONDED = 0.7  # of its limit
AMBIGUOUS = 1.2  # limits, for a shift that puts two tags in doubt: as it grows they often part
ODDER = 4.0  # the log of the odds at which the less usual of two readings is taken for the culprit
EXPLAINED = 0.6  # the share of a shift that may remain once another tag's fault accounts for it


@kernel
def _misfit(tags: Table, usable: Mask, gains: Vec, culprit: int, k: int) -> float:
    """What is left of the group's levels if the culprit's is its own fault: the sum of squares
    of the residuals that are structured to be blind to it.
    """
    total = 0.0
    for i in range(tags.size):
        if usable[i] and tags[i].usual[LEVEL + k] > 0:
            left = tags[i].level[k] - gains[i, culprit] * tags[culprit].level[k]
            total += (left / math.hypot(tags[i].usual[LEVEL + k], 0.05 * tags[i].scale)) ** 2
    return total


@kernel
def _origin(tags: Table, usable: Mask, gains: Vec, i: int) -> int:
    """The tag whose fault best explains this one's shift, and the group's. Mostly it is itself."""
    k = tags[i].horizon
    origin, least = i, _misfit(tags, usable, gains, i, k)
    for j in range(tags.size):
        left = tags[i].level[k] - gains[i, j] * tags[j].level[k]
        explains = abs(left) < EXPLAINED * abs(tags[i].level[k])
        calmer = tags[j].unrest[k] < tags[i].unrest[k]
        if usable[j] and j != i and explains and calmer:
            misfit = _misfit(tags, usable, gains, j, k)
            if misfit < least:
                origin, least = j, misfit
    return origin


@kernel
def _oddness(tags: Table, i: int, k: int) -> float:
    """How much less usual its reading is than what its neighbours imply, as a log of odds.

    Tails are heavy here. In the model, a few peaks make any small move look usual.
    """
    tag = tags[i]
    reading = tag.expected + tag.level[k]
    return math.log((tag.reach**2 + reading**2) / (tag.reach**2 + tag.expected**2))


@kernel
def _rival(tags: Table, usable: Mask, gains: Vec, i: int, k: int) -> int:
    """A tag whose fault would account for this one's shift just as well, or -1."""
    unrest = tags[i].unrest[k]
    rival, least = -1, float(unrest + TELLING * max(unrest, 1.0) / usable.sum())
    for j in range(tags.size):
        left = tags[i].level[k] - gains[i, j] * tags[j].level[k]
        explains = abs(left) < EXPLAINED * abs(tags[i].level[k])
        alike = usable[j] and j != i and tags[j].prior == tags[i].prior
        if alike and explains and tags[j].unrest[k] < least:
            rival, least = j, tags[j].unrest[k]
    return rival


@kernel
def worst_offender(model: Model, tags: Table, suspects: Mask) -> int:
    """The suspect that is furthest past a limit, or -1. Marks those that cannot be told apart.

    A shift may be the echo of a fault in a neighbour with wider limits, which is then the
    offender if it is well on the way to its own.
    """
    offender, worst, gains = -1, 1.0, np.empty((0, 0))
    for i in range(tags.size):
        tag = tags[i]
        if suspects[i] and tag.jump and tag.step >= worst:
            offender, worst = i, tag.step
        if suspects[i] and tag.shift >= worst and not tag.jump:
            gains = gains if gains.size else views.gains(model, model.state[0].projected)
            origin = _origin(tags, suspects, gains, i)
            rival = _rival(tags, suspects, gains, origin, tag.horizon)
            if rival >= 0:
                odds = _oddness(tags, origin, tag.horizon) - _oddness(tags, rival, tag.horizon)
                if abs(odds) > ODDER:
                    origin, rival = origin if odds > 0 else rival, -1
            if rival >= 0 and tag.shift >= AMBIGUOUS:
                tags[origin].rival, tags[rival].rival = rival, origin
            elif rival < 0 and tags[origin].shift >= SECONDED:
                offender, worst = origin, tag.shift
    return offender


@kernel
def leave_out(model: Model, tags: Table, offender: int, measured: Table) -> None:
    """Prepare `tags` to be measured again without the offender, which keeps its jump."""
    tag, found = tags[offender], measured[offender]
    tag.singled_out = True
    tag.jump, tag.step = found.jump, found.step
    if found.jump:
        return
    tag.anchor = 0.0  # it was taken when the shift had already begun
    gains = views.gains(model, model.state[0].projected)
    for i in range(tags.size):
        if not (tag.left_out or tags[i].left_out or i == offender):
            for k in range(HORIZONS):  # take back the shift's echo
                tags[i].level[k] -= gains[i, offender] * tag.level[k]
