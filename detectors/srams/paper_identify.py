"""Reading the indices: one sensor, two, or the process. The paper does this by eye."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from weirwatch.detectors.srams.paper_kernels import likeliest
from weirwatch.detectors.srams.paper_model import LEFT_OVER, Statistic, View
from weirwatch.detectors.vocabulary import Vec

RISEN = 0.5  # the share of the indices that a change in the process lifts above 1

Choice = Callable[[View], Statistic]
FSR: Choice = attrgetter("fsr")
CVI: Choice = attrgetter("cvi")


class Identity(NamedTuple):
    faulty: tuple[int, ...] = ()
    suspects: tuple[int, ...] = ()  # too alike to choose between, or one fault too many
    upset: bool = False  # the indices have risen, and no sensor explains it


def identify(view: View, filtered: Vec, centred: Vec, room: int) -> Identity:
    """Look for a change of mean, and then of variance, and blame at most `room` sensors."""
    by_mean = _explain(view, FSR, filtered, room)
    if by_mean.faulty or by_mean.suspects:
        return by_mean
    by_variance = _explain(view, CVI, centred, room)
    return by_variance if by_variance.faulty or by_variance.suspects else by_mean


def _explain(view: View, test: Choice, samples: Vec, room: int) -> Identity:
    if test(view).spe(samples) <= 1:
        return Identity()
    single, first, second = likeliest(view.projector, samples)
    if single < 0:
        return Identity()
    # Telling k faults apart takes k + 1 residual dimensions.
    if (
        room > 1
        and first >= 0
        and len(view.residuals) > 2
        and test(view.without(single)).spe(samples) > 1
        and _stands_out(first, view.without(second), test, samples)
        and _stands_out(second, view.without(first), test, samples)
    ):
        return _blame(view, first, second)
    if _stands_out(single, view, test, samples):
        return _blame(view, single) if room else Identity(suspects=(single,))
    indices = test(view).indices(samples)
    risen = np.sum(indices > 1) >= RISEN * np.isfinite(indices).sum()
    return Identity(upset=bool(risen) and test(view.without(single)).spe(samples) > 1)


def _stands_out(tag: int, view: View, test: Choice, samples: Vec) -> bool:
    """Its index stays low while another rises, and reconstructing it ends most of the SPE."""
    before, after = test(view), test(view.without(tag))
    if before.spe(samples) <= 1 or after.energy(samples) > LEFT_OVER * before.energy(samples):
        return False
    indices = before.indices(samples)
    others = indices[view.visible & ~view.mistakable(tag)]
    return others.size == 0 or bool(indices[tag] <= max(1, others.min()) and others.max() > 1)


def _blame(view: View, *tags: int) -> Identity:
    alike = tuple(np.flatnonzero(view.mistakable(*tags)).tolist())
    return Identity(suspects=alike) if len(alike) > len(tags) else Identity(faulty=tags)
