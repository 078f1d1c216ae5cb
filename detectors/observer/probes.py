"""Holding a probe that is blamed, naming its fault, and letting it go."""

import math
from typing import Any

import numpy as np

from weirwatch.detectors.vocabulary import Fault

AGREEMENT = 3.5  # standard deviations
CALM_NEEDED = 5  # periods in a row that agree
CALM_NEEDED_AFTER_NOISE = 15
SHRINKAGE = 0.4  # of its largest size: what the offset must fall to
SMOOTHING = 0.3
LONG_ENOUGH = 6  # periods, to tell noise and drift from a bias

PROBE = np.dtype(
    [
        ("fault", "u1"),
        ("accepted", "?"),  # by an operator, since the last period
        ("age", "i8"),  # of the fault, in readings
        ("calm", "i8"),
        ("reading", "f8"),
        ("miss", "f8"),  # the reading less the estimate
        ("first_offset", "f8"),
        ("offset", "f8"),  # the smoothed miss
        ("largest_offset", "f8"),
        ("roughness", "f8"),  # the mean change of the miss
    ],
)


def blame(probe: Any, fault: Fault, reading: float, miss: float) -> None:
    """`probe` is a record of `PROBE`."""
    probe["fault"], probe["age"], probe["calm"], probe["roughness"] = fault, 1, 0, 0
    probe["reading"], probe["largest_offset"] = reading, abs(miss)
    probe["miss"] = probe["first_offset"] = probe["offset"] = miss


def review(probe: Any, reading: float, miss: float, sigma: float) -> None:
    """Follow a blamed probe through a period. `sigma` is that of a sound probe's miss."""
    if math.isnan(miss):
        return
    # An estimate grows vague with time, and must not come to cover a probe that is dead.
    dead = reading == 0 and probe["reading"] == 0
    agrees = abs(miss) < AGREEMENT * sigma and not dead
    probe["age"] += 1
    probe["calm"] = probe["calm"] + 1 if agrees else 0
    probe["offset"] += SMOOTHING * (miss - probe["offset"])
    probe["largest_offset"] = max(probe["largest_offset"], abs(probe["offset"]))
    change = abs(miss - probe["miss"])
    probe["roughness"] += (change - probe["roughness"]) / min(probe["age"] - 1, 30)
    before, probe["reading"], probe["miss"] = probe["reading"], reading, miss

    small = SHRINKAGE * probe["largest_offset"]
    passed = probe["fault"] == Fault.SPIKE and agrees and abs(miss) < abs(probe["first_offset"]) / 2
    needed = CALM_NEEDED_AFTER_NOISE if probe["fault"] == Fault.NOISE else CALM_NEEDED
    if passed or (probe["calm"] >= needed and abs(probe["offset"]) < small):
        probe["fault"] = Fault.NONE
    elif dead:
        probe["fault"] = Fault.STUCK
    elif probe["fault"] == Fault.SPIKE:
        repeated = not agrees and miss * probe["first_offset"] > 0
        probe["fault"] = Fault.BIAS if repeated or probe["age"] > 2 else Fault.SPIKE
    elif probe["age"] >= LONG_ENOUGH and not agrees and reading != before:
        probe["fault"] = _revised(probe, sigma)


def _revised(probe: Any, sigma: float) -> Fault:
    """Noise and drift are final, so that the name does not flicker."""
    fault, offset = Fault(probe["fault"]), abs(probe["offset"])
    if fault in (Fault.NOISE, Fault.DRIFT):
        return fault
    if probe["roughness"] > max(3 * sigma, 1.5 * offset):
        return Fault.NOISE
    grown = offset > 2 * abs(probe["first_offset"]) + AGREEMENT * sigma
    return Fault.DRIFT if grown and probe["roughness"] < 3 * sigma else Fault.BIAS
