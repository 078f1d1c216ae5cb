"""How noisy the substrate and oxygen probes are, found from their readings."""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.kinetics.model import S_C
from weirwatch.detectors.vocabulary import Table, Vec

KEPT = 64  # readings that the noise level rests on
NEEDED = 6
FIRST_GUESS = 0.03  # of the reading, until there are enough
FINEST = 2e-4  # of the reading: the model is no better than this, whatever the probe is
CLIP = 9.0  # variances: a spike or a step counts for no more
SMOOTHING = 1 / 8
WHITE_POWER = 1.5  # of the smoothed misses: white noise gives 1
MOST_CORRELATED = 400.0  # readings that are worth one

PROBE = record(
    [
        ("last", "f8"),
        ("held", "?"),  # `last` has been repeated
        ("expected", "f8"),  # the model's change since `last`
        ("excess", "f8"),  # the change that led to `last`, less the model's
        ("count", "i8"),
        ("squares", "f8", KEPT),
        ("levels", "f8", KEPT),
        ("variance", "f8"),
        ("smoothed_miss", "f8"),
        ("correlated", "f8"),
    ],
)


def probes() -> Table:
    table = np.zeros(2, PROBE)
    table["last"], table["excess"], table["correlated"] = np.nan, np.nan, 1.0
    return table


@kernel
def measure(table: Table, readings: Vec, moved: Vec, misses: Vec, scales: Vec) -> Vec:
    """The variance to give each probe's reading; NaN if it only repeats the last one.

    With e the change of a reading less the model's, white noise has the variance E[(e - e_last)^2]
    / 6, whatever steady error the model has. Damped probes look quieter than they are, so the
    variance is raised until the `misses` of the readings before average out as it says they should.
    """
    variances = np.full(table.size, np.nan)
    for i in range(table.size):
        probe, reading = table[i], readings[S_C + i]
        if misses[i] != 0:
            probe.smoothed_miss += SMOOTHING * (misses[i] - probe.smoothed_miss)
            probe.smoothed_miss = min(max(probe.smoothed_miss, -1.0), 1.0)
            power = min(probe.smoothed_miss**2 * (2 / SMOOTHING - 1), 2 * WHITE_POWER**2)
            raised = probe.correlated * math.exp((power - WHITE_POWER) / KEPT)
            probe.correlated = min(max(raised, 1.0), MOST_CORRELATED)
        probe.expected += moved[i]
        if reading == probe.last:
            probe.held = True
            continue
        excess = reading - probe.last - probe.expected
        if math.isfinite(excess - probe.excess):
            rounding = (reading - probe.last) ** 2 / 12 if probe.held else 0.0
            square = (excess - probe.excess) ** 2 / 6 + rounding
            if probe.count >= NEEDED:  # or a few absurd readings would lift the clip itself
                square = min(square, CLIP**2 * (probe.variance + (FINEST * scales[i]) ** 2))
            probe.squares[probe.count % KEPT] = square
            probe.levels[probe.count % KEPT] = reading**2
            probe.count += 1
        probe.last, probe.held, probe.expected, probe.excess = reading, False, 0.0, excess
        floor = FINEST**2 * (reading**2 + scales[i] ** 2)
        count, bound = min(probe.count, KEPT), CLIP * max(probe.variance, floor)
        squares = levels = 0.0
        for k in range(count):
            squares += min(probe.squares[k], bound)
            levels += probe.levels[k]
        probe.variance = variance = squares / max(count, 1)
        if levels > 0:  # noise may grow with the reading
            variance *= max(1.0, min(count * reading**2 / levels, CLIP)) * (1 + NEEDED / count)
        if count < NEEDED:
            variance = max(variance, floor * (FIRST_GUESS / FINEST) ** 2)
        variances[i] = (variance + floor) * probe.correlated
    return variances
