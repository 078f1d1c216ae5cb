"""Paper mode's arithmetic for each period. Readings are in standard deviations from their mean."""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.vocabulary import Fault, Table, Vec

WINDOW = 5  # samples in the cumulative variance, as in the paper
LEAST_SHARE = 1e-4  # of a fault's square: with less in the residual space, it cannot be seen
LEVEL_CAP = 2.0  # limits: or a large fault would stay in the filter long after it has ended
LONGEST_STILL = 30.0  # periods without a change after which any fault is a stuck value

CASE = record(
    [
        ("fault", "u1"),  # NONE while the tag is not blamed
        ("last", "f8"),  # the reading
        ("still", "f8"),  # periods for which it has not changed
        ("size", "f8"),  # the fault's estimate, Eq. 15
        ("level", "f8"),  # that, filtered
        ("relief", "f8"),  # periods in a row with both within their limits
        ("age", "f8"),  # sizes in the sums below
        ("counted", "f8"),  # the last of them
        ("total", "f8"),
        ("moment", "f8"),  # of age times size
        ("jitter", "f8"),  # of the size's changes, squared
    ],
)


@kernel
def push(filtered: Vec, window: Vec, z: Vec, smoothing: float) -> Vec:
    """Add a sample to the filter and the window, in place. Returns the window less its mean.

    Eq. 11, filtered' = g filtered + (1 - g) z. It is linear, so filtering the readings filters
    every residual that is made from them.
    """
    centred = np.empty_like(window)
    for i in range(z.size):
        filtered[i] = smoothing * filtered[i] + (1.0 - smoothing) * z[i]
        total = 0.0
        for k in range(WINDOW):
            window[k, i] = window[k + 1, i] if k + 1 < WINDOW else z[i]
            total += window[k, i]
        for k in range(WINDOW):
            centred[k, i] = window[k, i] - total / WINDOW
    return centred


@kernel
def energies(directions: Vec, samples: Vec) -> Vec:
    """For each direction d, the sum over the samples z of (d.z)^2.

    Over the rows of B these add up to the SPE (Eq. 5). With rows w_i B they are the numerators
    of the FSR index (Eq. 12) and, on a centred window, of the CVI (Eq. 13).
    """
    sums = np.zeros(directions.shape[0])
    for d in range(directions.shape[0]):
        for k in range(samples.shape[0]):
            product = 0.0
            for i in range(samples.shape[1]):
                product += directions[d, i] * samples[k, i]
            sums[d] += product * product
    return sums


@kernel
def likeliest(projector: Vec, samples: Vec) -> tuple[int, int, int]:
    """The tag, and then the pair, whose reconstruction takes most off the SPE; -1 for none.

    With C = B'B and g = C z, reconstructing a set F takes off g_F' inv(C_FF) g_F (Eq. 14, 15).
    """
    count = projector.shape[0]
    g = np.zeros((count, samples.shape[0]))
    own = np.zeros(count)
    for i in range(count):
        for k in range(samples.shape[0]):
            for j in range(count):
                g[i, k] += projector[i, j] * samples[k, j]
            own[i] += g[i, k] ** 2
    single, first, second, single_gain, pair_gain = -1, -1, -1, 0.0, 0.0
    for i in range(count):
        a = projector[i, i]
        if a < LEAST_SHARE:
            continue
        if own[i] / a > single_gain:
            single, single_gain = i, own[i] / a
        for j in range(i + 1, count):
            b, c = projector[i, j], projector[j, j]
            determinant = a * c - b * b
            if determinant < LEAST_SHARE * max(a, c):
                continue
            shared = 0.0
            for k in range(samples.shape[0]):
                shared += g[i, k] * g[j, k]
            gain = (c * own[i] - 2.0 * b * shared + a * own[j]) / determinant
            if gain > pair_gain:
                first, second, pair_gain = i, j, gain
    return single, first, second


@kernel
def shape(age: float, total: float, moment: float, jitter: float) -> tuple[float, float, float]:
    """From a case's sums: the sizes' mean, their least-squares slope and their roughness."""
    if age < 2:
        return total, 0.0, 0.0
    mean = total / age
    slope = 12.0 * (moment / age - mean * (age + 1.0) / 2.0) / (age * age - 1.0)
    return mean, slope, math.sqrt(jitter / (2.0 * (age - 1.0)))


@kernel
def follow_cases(
    cases: Table, x: Vec, size: Vec, size_limit: Vec, level_limit: Vec, smoothing: float
) -> None:
    """Name each blamed tag's fault from its sizes so far, and release it once they are small."""
    for i in range(x.size):
        case = cases[i]
        case.size = size[i]
        if math.isnan(size[i]):
            continue
        case.still = case.still + 1.0 if x[i] == case.last else 0.0
        case.last = x[i]
        if case.fault == Fault.NONE:
            continue
        cap = LEVEL_CAP * level_limit[i]
        case.level = min(max(smoothing * case.level + (1.0 - smoothing) * size[i], -cap), cap)
        small = abs(size[i]) < size_limit[i]
        case.relief = case.relief + 1.0 if small and abs(case.level) < level_limit[i] else 0.0
        if case.relief >= WINDOW:
            case.fault = Fault.NONE
            continue
        if small and abs(size[i]) * case.age < 0.25 * abs(case.total):
            continue  # the fault seems over, and its end says nothing of its type
        case.jitter += (size[i] - case.counted) ** 2 if case.age else 0.0
        case.age, case.counted = case.age + 1.0, size[i]
        case.total += size[i]
        case.moment += case.age * size[i]
        if case.age < WINDOW:
            continue
        mean, slope, roughness = shape(case.age, case.total, case.moment, case.jitter)
        rise = slope * case.age * math.copysign(1.0, mean)
        if case.still + 1.0 >= min(case.age, LONGEST_STILL):
            case.fault = Fault.STUCK
        elif roughness > max(0.5 * abs(mean), size_limit[i]):
            case.fault = Fault.NOISE
        elif rise > max(0.5 * abs(mean), size_limit[i]):
            case.fault = Fault.DRIFT
        else:
            case.fault = Fault.BIAS
