"""From the pooled estimates to an alarm, and to the parameters that it names."""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.kinetics.base import parameter_fault
from weirwatch.detectors.kinetics.kernels import (
    BEYOND,
    MEAN,
    MOVED,
    PRODUCT,
    SIGMA,
    WATCHED,
)
from weirwatch.detectors.kinetics.model import K_I, MU_0, S_C_IN
from weirwatch.detectors.vocabulary import Condition, Table, Vec

SURE_OF_MOVE, SURE_OF_LIMIT = 0.995, 0.9  # a case opens on both
SURE_OF_RETURN = 0.8
DELAY = 0.05  # hours for which the evidence must last
LONGEST_STEP = DELAY / 2.5  # so that the delay takes three readings at least
LARGEST_SIGMA = 0.1  # of the value: an estimate that is less certain is not published
ALIKE = "k_i and mu_0 cannot be told apart until the substrate is low, as when a batch begins."

CASE = record(
    [
        ("changed", "?"),
        ("hours", "f8"),  # for which the evidence has been against `changed`
        ("ratio", "f8"),  # to the normal value, when last seen to be changed
    ],
)


@kernel
def judge(cases: Table, summary: Vec, normal: Vec, fed: bool, growing: bool, hours: float) -> Vec:
    """Open and close each parameter's case. One that cannot be seen at present stays as it is.

    Returns the estimates and then their standard deviations, NaN for those that are not known.
    """
    published = np.full(2 * cases.size, np.nan)
    for i in range(cases.size):
        case = cases[i]
        if not (fed if i == S_C_IN else growing):
            case.hours = 0.0
            continue
        ratio = math.exp(summary[i, MEAN])
        changed = summary[i, MOVED] > SURE_OF_MOVE and summary[i, BEYOND] > SURE_OF_LIMIT
        if summary[i, SIGMA] <= LARGEST_SIGMA:
            published[i] = ratio * (normal[K_I] * normal[MU_0] if i == PRODUCT else normal[i])
            published[cases.size + i] = published[i] * summary[i, SIGMA]
        if changed:
            case.ratio = ratio
        against = 1 - summary[i, BEYOND] > SURE_OF_RETURN if case.changed else changed
        case.hours = case.hours + min(hours, LONGEST_STEP) if against else 0.0
        if case.hours >= DELAY:
            case.changed, case.hours = not case.changed, 0.0
            if i == PRODUCT and not case.changed:  # its factors might not show again for hours
                cases[K_I].changed = cases[MU_0].changed = False
    return published


def conditions(cases: Table) -> tuple[Condition, ...]:
    ratios = {
        name: ratio
        for name, (changed, _, ratio) in zip(WATCHED, cases.tolist(), strict=True)
        if changed
    }
    if not ratios:
        return ()
    product, factors = WATCHED[PRODUCT], [WATCHED[K_I], WATCHED[MU_0]]
    if any(name in ratios for name in factors):
        ratios.pop(product, None)
    named = [name for name in ratios if name != product]
    if product in ratios:
        return (parameter_fault(ratios, named + factors, ALIKE),)
    return (parameter_fault(ratios, named, ""),)
