"""Which tag to accuse, when one fault shows in the residuals of several."""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.srams.record import CALM, DOUBTED, LEVEL, SURPRISE
from weirwatch.detectors.vocabulary import Mask, Table, Vec

TELLING = 2.0  # the unrest, summed over the tags, by which two culprits differ if they can be told
SECONDED = 0.6  # of its limit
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
def worst_offender(tags: Table, accusable: Mask, usable: Mask, gains: Vec) -> int:
    """The tag without a case that is furthest past a limit, or -1.

    A shift may be the echo of a fault in a neighbour with wider limits, which is then accused if
    it is well on the way to its own. Shifts are tried one at a time, for the same reason.
    """
    suspects = usable & accusable
    offender, worst, shift_pending = -1, 1.0, False
    for i in range(tags.size):
        shift_pending = shift_pending or (tags[i].phase == DOUBTED and not tags[i].onset)
    for i in range(tags.size):
        tag = tags[i]
        if tag.phase == CALM and accusable[i]:
            if tag.step >= worst:
                offender, worst = i, tag.step
            if tag.shift >= worst and not shift_pending:
                origin = _origin(tags, suspects, gains, i)
                rival = _rival(tags, suspects, gains, origin, tag.horizon)
                if rival >= 0:
                    tags[origin].rival, tags[rival].rival = rival, origin
                    tags[origin].torn = tags[rival].torn = True
                elif tags[origin].phase == CALM and tags[origin].shift >= SECONDED:
                    offender, worst = origin, tag.shift
    return offender


@kernel
def surprises(tags: Table, relied_on: Mask, accusable: Mask) -> Vec:
    """Over its 99% point, the surprise of each tag that was tested for a step; else 0."""
    found = np.zeros(tags.size)
    for i in range(tags.size):
        surprise = abs(tags[i].surprise) / tags[i].usual[SURPRISE]
        if relied_on[i] and accusable[i] and math.isfinite(tags[i].step) and surprise > 0:
            found[i] = surprise
    return found
