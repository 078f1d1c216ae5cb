"""The extended Kalman filter, and a likelihood ratio for each cause and time of onset.

A "lead" supposes that one cause set in at one time. Its signature is the error that a fault of size
1 would by now have left in the filter's point. Willsky and Jones (1976), "A generalized likelihood
ratio approach to the detection and estimation of jumps in linear systems".
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.observer.model import SIGNALS, SIZE, STATES
from weirwatch.detectors.vocabulary import Mask, Table, Vec

# A factor's step or ramp; a jump that an input did not make; a probe's step, ramp or outlier.
STEP, FADE, INPUT, BIAS, DRIFT, SPIKE = range(6)

# A lead is a row: its signature, then these. Its age is in periods, and 0 marks an unused row.
# An input's lead has the jump that it questions, and a step's the factor's level before it.
MATCH, INFORMATION, AGE, JUMP, LEVEL = range(SIZE, SIZE + 5)
LEAD_SIZE = SIZE + 5

CAUSE = record(
    [
        ("kind", "i8"),
        ("place", "i8"),  # in the point
        ("low", "f8"),  # bounds on the size; for a step, on the factor afterwards
        ("high", "f8"),
        ("lifetime", "f8"),  # of a lead, in periods
    ]
)


@kernel
def _weigh(leads: Vec, c: int, k: int, low: float, high: float) -> tuple[float, float]:
    """Twice the log likelihood ratio at the likeliest size within bounds, and that size."""
    match, information = leads[c, k, MATCH], leads[c, k, INFORMATION]
    if leads[c, k, AGE] == 0 or information <= 0:
        return 0.0, 0.0
    level = leads[c, k, LEVEL]
    size = min(max(match / information, low - level), high - level)
    return size * (2 * match - size * information), size


@kernel
def open_leads(leads: Vec, causes: Table, point: Vec, row: int) -> None:
    """Age all leads, and start one in `row` for each cause but the inputs.

    The last row takes over the displaced lead if that is the stronger of the two.
    """
    last = leads.shape[1] - 1
    for c in range(causes.size):
        cause = causes[c]
        for k in range(last + 1):
            age = leads[c, k, AGE]
            leads[c, k, AGE] = age + 1 if 0 < age < cause.lifetime else 0
        if cause.kind == INPUT:
            continue
        low, high = cause.low, cause.high
        keep = _weigh(leads, c, row, low, high)[0] > _weigh(leads, c, last, low, high)[0]
        for j in range(LEAD_SIZE):
            if keep:
                leads[c, last, j] = leads[c, row, j]
            leads[c, row, j] = 0.0
        leads[c, row, AGE] = 1.0
        if cause.kind == STEP:
            leads[c, row, cause.place], leads[c, row, LEVEL] = 1.0, point[cause.place]
        elif cause.kind == FADE:
            for k in range(last + 1):
                leads[c, k, cause.place] += 1.0


@kernel
def take_inputs(
    point: Vec, covariance: Vec, leads: Vec, causes: Table, before: Vec, now: Vec, noise: Vec
) -> None:
    """Set each input that is not NaN to the middle of its last two readings.

    When in the period it changed is unknown, so half of the change adds to its noise.
    """
    for i in range(STATES, SIGNALS):
        if math.isnan(now[i]):
            continue
        last = point[i] if math.isnan(before[i]) else before[i]
        point[i] = max((last + now[i]) / 2, 0.0)
        for j in range(SIZE):
            covariance[i, j] = covariance[j, i] = 0.0
        covariance[i, i] = noise[i] + (now[i] - last) ** 2 / 4
        for c in range(causes.size):
            own = causes[c].kind == INPUT and causes[c].place == i
            for k in range(leads.shape[1]):
                share = 0.5 if leads[c, k, AGE] == 1 else 1.0
                leads[c, k, i] = -share * leads[c, k, JUMP] if own else 0.0


@kernel
def propagate(covariance: Vec, leads: Vec, jacobian: Vec, wander: Vec) -> None:
    """P = F P F' + diag(wander), and e = F e for each signature e.

    F is the identity but for its first rows, which are `jacobian`.
    """
    top = np.zeros((STATES, SIZE))
    for i in range(STATES):
        for k in range(SIZE):
            for j in range(SIZE):
                top[i, j] += jacobian[i, k] * covariance[k, j]
    for i in range(STATES):
        for j in range(STATES, SIZE):
            covariance[i, j] = covariance[j, i] = top[i, j]
        for j in range(i + 1):
            total = 0.0
            for k in range(SIZE):
                total += top[i, k] * jacobian[j, k]
            covariance[i, j] = covariance[j, i] = total
    for i in range(SIZE):
        covariance[i, i] += wander[i]
    moved = np.empty(STATES)
    for c in range(leads.shape[0]):
        for k in range(leads.shape[1]):
            if leads[c, k, AGE] > 0:
                for i in range(STATES):
                    total = 0.0
                    for j in range(SIZE):
                        total += jacobian[i, j] * leads[c, k, j]
                    moved[i] = total
                for i in range(STATES):
                    leads[c, k, i] = moved[i]


@kernel
def surprise(
    point: Vec, covariance: Vec, leads: Vec, causes: Table, readings: Vec, noise: Vec
) -> tuple[Vec, Vec, Vec]:
    """Each reading's distance from the point, its standard deviation, and how many of those lie
    beyond the most that a fault of the process or of an input could explain.
    """
    miss, sigma, beyond = np.empty(SIGNALS), np.empty(SIGNALS), np.zeros(SIGNALS)
    for i in range(SIGNALS):
        miss[i], sigma[i] = readings[i] - point[i], math.sqrt(covariance[i, i] + noise[i])
    for i in range(STATES):
        reach = 0.0
        for c in range(causes.size):
            if causes[c].kind in (STEP, INPUT):
                for k in range(leads.shape[1]):
                    if leads[c, k, AGE] > 0:
                        towards = leads[c, k, i] if miss[i] > 0 else -leads[c, k, i]
                        size = causes[c].high if towards > 0 else causes[c].low
                        reach = max(reach, towards * (size - leads[c, k, LEVEL]))
        beyond[i] = (abs(miss[i]) - reach) / sigma[i]
    return miss, sigma, beyond


@kernel
def correct(
    point: Vec, covariance: Vec, leads: Vec, causes: Table, readings: Vec, noise: Vec, used: Mask
) -> None:
    """Take in the states' readings one at a time.

    v = y - z_i;  V = P_ii + R;  K = P_i / V;  z += K v;  P -= K K' V
    A lead expects g = e_i + its probe's offset:  match += g v / V;  information += g^2 / V;
    e -= K g.
    """
    gain = np.empty(SIZE)
    for i in range(STATES):
        if not used[i]:
            continue
        innovation, variance = readings[i] - point[i], covariance[i, i] + noise[i]
        for j in range(SIZE):
            gain[j] = covariance[i, j] / variance
            point[j] += gain[j] * innovation
        for j in range(SIZE):
            for k in range(SIZE):
                covariance[j, k] -= gain[j] * gain[k] * variance
        for c in range(causes.size):
            kind = causes[c].kind if causes[c].place == i else STEP
            for k in range(leads.shape[1]):
                age, expected = leads[c, k, AGE], leads[c, k, i]
                if age == 0:
                    continue
                if kind == DRIFT:
                    expected += age
                elif kind == BIAS or (kind == SPIKE and age == 1):
                    expected += 1.0
                leads[c, k, MATCH] += expected * innovation / variance
                leads[c, k, INFORMATION] += expected * expected / variance
                for j in range(SIZE):
                    leads[c, k, j] -= gain[j] * expected


@kernel
def strongest(leads: Vec, causes: Table) -> tuple[Vec, Vec, Vec]:
    """For each cause, its best lead's doubled log likelihood ratio, size and row."""
    ratios, sizes, rows = np.zeros(causes.size), np.zeros(causes.size), np.zeros(causes.size)
    for c in range(causes.size):
        low, high = causes[c].low, causes[c].high
        for k in range(leads.shape[1]):
            ratio, size = _weigh(leads, c, k, low, high)
            if ratio > ratios[c]:
                ratios[c], sizes[c], rows[c] = ratio, size, k
    return ratios, sizes, rows


# The rows of the array of noise statistics, which has a column per signal.
COUNT, SCATTER, SMOOTHED, SLOW, VARIANCE = range(5)
SLOW_ALLOWANCE = 1.5  # white noise alone makes `SLOW` wander this far above `SCATTER`
OUTLIER = 4.0  # standard deviations


@kernel
def learn_noise(
    noise: Vec, miss: Vec, sigma: Vec, learn: Mask, floor: Vec, smoothing: float, memory: float
) -> None:
    """Follow each signal's noise variance from the share of its misses that is the probe's.

    Misses that last, from a damped probe or a poor model, say less than as many independent ones.
    So a state's variance is at least that of the white noise that would move their smoothed value
    as much.
    """
    for i in range(SIGNALS):
        if not learn[i]:
            continue
        own = min(max(miss[i] / sigma[i], -OUTLIER), OUTLIER) * math.sqrt(noise[VARIANCE, i])
        noise[COUNT, i] += 1.0
        rate = 1 / min(noise[COUNT, i] + 1, memory)
        noise[SCATTER, i] += rate * (own * own - noise[SCATTER, i])
        if i < STATES:
            noise[SMOOTHED, i] += smoothing * (own - noise[SMOOTHED, i])
            slow = noise[SMOOTHED, i] ** 2 * (2 - smoothing) / smoothing
            noise[SLOW, i] += rate * (slow - noise[SLOW, i])
        noise[VARIANCE, i] = max(noise[SCATTER, i], noise[SLOW, i] / SLOW_ALLOWANCE, floor[i] ** 2)
