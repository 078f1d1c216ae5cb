"""A bank of windows over the reactor's substrate and oxygen balances.

A window opens with the guess that one thing has just changed. It estimates the parameters from the
readings since then by recursive least squares (an extended Kalman filter), and is weighed by how
well it has predicted them. This is Bayesian online detection of change points.
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.kinetics.model import (
    K_1,
    K_2,
    K_I,
    K_LA,
    K_S,
    MU_0,
    Q_IN,
    S_C,
    S_C_IN,
    S_O,
    S_O_SAT,
    B,
    V,
    X,
)
from weirwatch.detectors.vocabulary import Table, Vec

# What a window estimates: two concentrations, the logarithms of six parameters over their normal
# values, and the share of the modelled growth that takes place.
SUBSTRATE, OXYGEN, FEED, INHIBITION, RATE, TRANSFER, SATURATION, RESPIRATION, ACTIVITY = range(9)
SIZE = 9

# What may have changed when a window opens, and how often per hour each is expected to.
NEW_FEED, NEW_INHIBITION, NEW_RATE, NEW_AERATION, AIR_SWITCHED, PROBE_JUMPED = range(6)
HAZARDS = (0.05, 0.05, 0.05, 0.01, 1.0, 0.05)
LIKELIEST_CHANGE = 0.1  # odds against no change
WINDOWS_PER_CHANGE = 4

UNKNOWN = 0.3  # standard deviation of the logarithm of a parameter that has changed
PROBE_JUMP = 0.05  # of the reading
WANDER = (0.0, 0.0, 0.003, 0.0, 0.01, 0.005, 0.0003, 0.005, 0.0)  # in an hour, by estimate
UNSEEN_WANDER = 0.15  # in an hour, of whatever the readings do not show at present
BALANCE_ERROR = 0.005  # of each term of a balance
K_S_ERROR = 0.05
ERROR_HOURS = 0.01  # how long such an error lasts
OXYGEN_AFFINITY = 0.08  # mg/L: how far low oxygen may slow growth
ACTIVITY_HOURS = 0.1
OUTLIER = 4.0  # standard deviations
FARTHEST = 5.0  # bound on the logarithms

WINDOW = record(
    [
        ("mean", "f8", SIZE),
        ("covariance", "f8", (SIZE, SIZE)),
        ("weight", "f8"),  # logarithm, 0 for the likeliest; minus infinity marks a free place
        ("hours", "f8"),  # since it opened
        ("air", "?"),
        ("limited", "?"),  # growth lacks air or substrate, so it says nothing about the parameters
    ],
)

# The rows and the columns of `summarise`.
WATCHED = ("s_c_in", "k_i", "mu_0", "k_i_mu_0")
PRODUCT = 3
MEAN, SIGMA, BEYOND, MOVED = range(4)
SYSTEMATIC = (0.01, 0.03, 0.03, 0.015)  # from the constants that no window estimates
MOVED_SHARE = 0.4  # of the limit


@kernel
def forget(covariance: Vec, which: int, variance: float) -> None:
    """Untie one estimate from the others, and give it a new variance."""
    for j in range(SIZE):
        covariance[which, j] = covariance[j, which] = 0.0
    covariance[which, which] = variance


@kernel
def blur_factors(covariance: Vec, normal: Vec, substrate: float) -> None:
    """Well past the peak of growth only k_i mu_0 shows, so claim to know neither factor."""
    if substrate > 2 * math.sqrt(normal[K_S] * normal[K_I]):
        for i in (INHIBITION, RATE):
            for j in (INHIBITION, RATE):
                covariance[i, j] += UNKNOWN**2 if i == j else -(UNKNOWN**2)


@kernel
def integrate(
    mean: Vec,
    slopes: Vec,
    normal: Vec,
    before: Vec,
    after: Vec,
    hours: float,
    steps: int,
    air: bool,
) -> tuple[float, float, float]:
    """Move both concentrations on, and put their derivatives by every estimate in `slopes`.

    S' = D (s_c_in - S) - k_1 r;  O' = k_la (s_o_sat - O) - D O - b X - k_2 r;  D = q_in / V;
    r = mu_0 S X / (k_s + S + S^2 / k_i). Che Mid and Dua (2018), equations 17, 18 and 20, by the
    midpoint rule. Returns r, inhibition's share of its denominator, and s_c_in.
    """
    feed, k_i = normal[S_C_IN] * math.exp(mean[FEED]), normal[K_I] * math.exp(mean[INHIBITION])
    mu_0, k_s = normal[MU_0] * math.exp(mean[RATE]), normal[K_S]
    k_la = normal[K_LA] * math.exp(mean[TRANSFER]) if air else 0.0
    saturation = normal[S_O_SAT] * math.exp(mean[SATURATION])
    b = normal[B] * math.exp(mean[RESPIRATION])
    k_1, k_2, activity = normal[K_1], normal[K_2], mean[ACTIVITY]
    for j in range(SIZE):
        slopes[SUBSTRATE, j], slopes[OXYGEN, j] = j == SUBSTRATE, j == OXYGEN
    h, growth, inhibited = hours / steps, 0.0, 0.0
    for step in range(steps):
        part = (step + 0.5) / steps
        biomass = 1 / ((1 - part) / before[X] + part / after[X])  # exact for dilution
        volume = before[V] + part * (after[V] - before[V])
        dilution = (before[Q_IN] + part * (after[Q_IN] - before[Q_IN])) / volume
        s, o = mean[SUBSTRATE], mean[OXYGEN]
        s_rate = o_rate = full = denominator = 0.0
        for stage in range(2):
            if stage:
                s, o = s + h / 2 * s_rate, o + h / 2 * o_rate
            denominator = k_s + abs(s) + s * s / k_i
            full = mu_0 * s * biomass / denominator
            growth = activity * full
            s_rate = dilution * (feed - s) - k_1 * growth
            o_rate = k_la * (saturation - o) - dilution * o - b * biomass - k_2 * growth
        mean[SUBSTRATE] += h * s_rate
        mean[OXYGEN] += h * o_rate
        inhibited = s * s / k_i / denominator
        by_substrate = activity * mu_0 * biomass * (k_s - s * s / k_i) / denominator**2
        s_decay, o_decay = h / 2 * (dilution + k_1 * by_substrate), h / 2 * (dilution + k_la)
        for j in range(SIZE):
            grown = growth * ((j == RATE) + inhibited * (j == INHIBITION)) + full * (j == ACTIVITY)
            fed = dilution * feed * (j == FEED)
            aired = k_la * ((saturation - o) * (j == TRANSFER) + saturation * (j == SATURATION))
            aired -= b * biomass * (j == RESPIRATION)
            old = slopes[SUBSTRATE, j]
            slopes[SUBSTRATE, j] = ((1 - s_decay) * old + h * (fed - k_1 * grown)) / (1 + s_decay)
            grown += by_substrate * (old + slopes[SUBSTRATE, j]) / 2
            slopes[OXYGEN, j] = (1 - o_decay) * slopes[OXYGEN, j] + h * (aired - k_2 * grown)
            slopes[OXYGEN, j] /= 1 + o_decay
    return growth, inhibited, feed


@kernel
def spread(covariance: Vec, slopes: Vec, scratch: Vec) -> None:
    """P = F P F', where F is the identity with `slopes` for its first two rows."""
    for row in range(2):
        for j in range(SIZE):
            total = 0.0
            for k in range(SIZE):
                total += slopes[row, k] * covariance[k, j]
            scratch[row, j] = total
    for row in range(2):
        for j in range(2, SIZE):
            covariance[row, j] = covariance[j, row] = scratch[row, j]
        for other in range(row + 1):
            total = 0.0
            for k in range(SIZE):
                total += scratch[row, k] * slopes[other, k]
            covariance[row, other] = covariance[other, row] = total


@kernel
def _loosen_activity(mean: Vec, covariance: Vec, hours: float, doubt: float, limited: bool) -> None:
    """Limited growth may do anything. Otherwise it returns to within `doubt` of the model."""
    if limited:
        variance = covariance[ACTIVITY, ACTIVITY]
        covariance[ACTIVITY, ACTIVITY] = max(variance, min(variance + hours / ERROR_HOURS, 1.0))
        mean[ACTIVITY] = min(max(mean[ACTIVITY], -0.5), 2.0)
        return
    keep = math.exp(-hours / ACTIVITY_HOURS)
    mean[ACTIVITY] = 1 + keep * (mean[ACTIVITY] - 1)
    for j in range(SIZE):
        covariance[ACTIVITY, j] *= keep
        covariance[j, ACTIVITY] *= keep
    covariance[ACTIVITY, ACTIVITY] += doubt**2 * (1 - keep**2)


@kernel
def _wander(covariance: Vec, hours: float, inhibited: float, fed: bool) -> None:
    """Let the parameters drift, and fast where no reading could show it."""
    for j in range(SIZE):
        covariance[j, j] += WANDER[j] ** 2 * hours
    unseen = min(UNSEEN_WANDER**2 * hours, UNKNOWN**2)
    if not fed and covariance[FEED, FEED] < UNKNOWN**2:
        covariance[FEED, FEED] += unseen
    if covariance[INHIBITION, INHIBITION] < UNKNOWN**2:  # along the line of equal growth
        covariance[INHIBITION, INHIBITION] += unseen
        covariance[RATE, RATE] += unseen * inhibited**2
        covariance[RATE, INHIBITION] -= unseen * inhibited
        covariance[INHIBITION, RATE] -= unseen * inhibited


@kernel
def predict(
    bank: Table,
    normal: Vec,
    before: Vec,
    after: Vec,
    hours: float,
    steps: int,
    starved: bool,
    exhausted: bool,
    fed: bool,
) -> Vec:
    """Move every window on. Returns how far the likeliest has moved the two concentrations."""
    slopes, scratch, moved = np.empty((2, SIZE)), np.empty((2, SIZE)), np.zeros(2)
    dilution = after[Q_IN] / after[V]
    # When between two readings the inflow or the biomass changed is not known.
    switched = abs(after[Q_IN] - before[Q_IN]) / min(before[V], after[V]) * hours / 2
    shifted = (after[X] * after[V] / (before[X] * before[V]) - 1) * hours / 2
    lasting = hours * max(hours, ERROR_HOURS)
    rough = BALANCE_ERROR**2 * lasting
    doubt = OXYGEN_AFFINITY / (OXYGEN_AFFINITY + max(after[S_O], 0.0))
    doubt -= OXYGEN_AFFINITY / (OXYGEN_AFFINITY + normal[S_O_SAT])
    for window in bank:
        if window.weight == -math.inf:
            continue
        mean, covariance = window.mean, window.covariance
        limited = starved or exhausted or not window.air
        if window.limited and not limited:
            mean[ACTIVITY] = 1.0
            forget(covariance, ACTIVITY, doubt**2)
        window.limited, window.hours = limited, window.hours + hours
        _loosen_activity(mean, covariance, hours, doubt, limited)
        s, o = mean[SUBSTRATE], mean[OXYGEN]
        growth, inhibited, feed = integrate(
            mean, slopes, normal, before, after, hours, steps, window.air
        )
        for row in range(2):
            if limited:
                slopes[row, INHIBITION] = slopes[row, RATE] = 0.0
            if starved or not window.air:
                slopes[row, FEED] = 0.0
        if starved:
            mean[OXYGEN] = o
            for j in range(SIZE):
                slopes[OXYGEN, j] = j == OXYGEN
        spread(covariance, slopes, scratch)
        eaten, breathed = normal[K_1] * growth, normal[K_2] * growth + normal[B] * after[X]
        # The filter is linear in logarithms that may be far off, and k_s is taken as given.
        vague = covariance[RATE, RATE] + inhibited**2 * covariance[INHIBITION, INHIBITION]
        vague += 2 * inhibited * covariance[RATE, INHIBITION]
        growth_error = rough + shifted**2 + lasting * (K_S_ERROR * (1 - inhibited)) ** 2
        growth_error += (vague * hours) ** 2 / 2
        covariance[SUBSTRATE, SUBSTRATE] += growth_error * eaten**2
        covariance[SUBSTRATE, SUBSTRATE] += (
            covariance[FEED, FEED] * dilution * feed * hours
        ) ** 2 / 2
        covariance[SUBSTRATE, SUBSTRATE] += (rough * dilution**2 + switched**2) * (feed - s) ** 2
        covariance[OXYGEN, OXYGEN] += growth_error * breathed**2
        covariance[OXYGEN, OXYGEN] += (rough * dilution**2 + switched**2) * o**2
        if starved:
            supply = normal[K_LA] * normal[S_O_SAT]
            covariance[OXYGEN, OXYGEN] += supply**2 * lasting / 4
        _wander(covariance, hours, inhibited, fed)
        if window.weight == 0:
            moved[SUBSTRATE], moved[OXYGEN] = mean[SUBSTRATE] - s, mean[OXYGEN] - o
    return moved


@kernel
def correct(bank: Table, readings: Vec, variances: Vec) -> Vec:
    """The Kalman update by each reading that has a variance, and the windows' new weights.

    A reading further off than OUTLIER is taken as just so much noisier. Returns the misses of the
    window that was likeliest, in standard deviations.
    """
    misses, column, best = np.zeros(2), np.empty(SIZE), -math.inf
    for window in bank:
        if window.weight == -math.inf:
            continue
        mean, covariance, likeliest = window.mean, window.covariance, window.weight == 0
        for probe in range(2):
            if math.isnan(variances[probe]):
                continue
            miss = readings[S_C + probe] - mean[probe]
            variance = max(covariance[probe, probe], 0.0) + variances[probe]
            if likeliest:
                misses[probe] = miss / math.sqrt(variance)
            variance = max(variance, (miss / OUTLIER) ** 2)
            window.weight -= (math.log(variance) + miss**2 / variance) / 2
            for j in range(SIZE):
                column[j] = covariance[probe, j] / math.sqrt(variance)
            for j in range(SIZE):
                mean[j] += column[j] * miss / math.sqrt(variance)
                for k in range(SIZE):
                    covariance[j, k] -= column[j] * column[k]
        for j in range(FEED, ACTIVITY):
            mean[j] = min(max(mean[j], -FARTHEST), FARTHEST)
        if not math.isfinite(window.weight + mean[SUBSTRATE] + mean[OXYGEN]):
            window.weight = -math.inf
        best = max(best, window.weight)
    for window in bank:
        if window.weight > -math.inf:
            window.weight -= best
    return misses


@kernel
def open_windows(bank: Table, normal: Vec, readings: Vec, hours: float) -> None:
    """For each kind of change, put a copy of the likeliest window in place of the least likely.

    `hours` is the time since windows were last opened, and `readings` are those last used.
    """
    parent = 0
    for i in range(bank.size):
        if bank[i].weight > bank[parent].weight:
            parent = i
    for change in range(len(HAZARDS)):
        place = -1
        for i in range(change * WINDOWS_PER_CHANGE, (change + 1) * WINDOWS_PER_CHANGE):
            if i != parent and (place < 0 or bank[i].weight < bank[place].weight):
                place = i
        bank[place] = bank[parent]
        window = bank[place]
        window.weight += math.log(min(HAZARDS[change] * hours, LIKELIEST_CHANGE))
        mean, covariance = window.mean, window.covariance
        if change <= NEW_RATE:
            covariance[FEED + change, FEED + change] += UNKNOWN**2
            window.hours = 0.0
            if change != NEW_FEED:
                blur_factors(covariance, normal, readings[S_C])
        elif change == NEW_AERATION:
            covariance[TRANSFER, TRANSFER] += UNKNOWN**2
        elif change == AIR_SWITCHED:
            window.air = not window.air
            supply = normal[K_LA] * (normal[S_O_SAT] - mean[OXYGEN]) * min(hours / 2, ERROR_HOURS)
            covariance[OXYGEN, OXYGEN] += supply**2 + (readings[S_O] - mean[OXYGEN]) ** 2
        else:
            for probe in range(2):
                miss = readings[S_C + probe] - mean[probe]
                covariance[probe, probe] += (PROBE_JUMP * mean[probe]) ** 2 + miss**2
            covariance[SATURATION, SATURATION] += PROBE_JUMP**2


@kernel
def _between(mean: float, sigma: float, limit: float) -> float:
    """The chance that a normal variable is the logarithm of a ratio within `limit` of 1."""
    low, high = math.log(1 - limit) - mean, math.log(1 + limit) - mean
    return (math.erf(high / (sigma * math.sqrt(2))) - math.erf(low / (sigma * math.sqrt(2)))) / 2


@kernel
def summarise(bank: Table, limit: float) -> tuple[Vec, float, float]:
    """Pool the windows by their weights.

    Returns a row for each of WATCHED, the chance that the air is on, and the mean length
    of the windows in hours. A row has the mean and the standard deviation of the logarithm, and
    the chances that the parameter is beyond the limit and beyond MOVED_SHARE of it.
    """
    summary, total, aerated, hours = np.zeros((len(WATCHED), 4)), 0.0, 0.0, 0.0
    for window in bank:
        if window.weight < -14:  # less than one in a million
            continue
        weight, covariance = math.exp(window.weight), window.covariance
        total += weight
        aerated += weight * window.air
        hours += weight * window.hours
        for row in range(len(WATCHED)):
            if row == PRODUCT:
                mean = window.mean[INHIBITION] + window.mean[RATE]
                variance = covariance[INHIBITION, INHIBITION] + covariance[RATE, RATE]
                variance += 2 * covariance[INHIBITION, RATE]
            else:
                mean, variance = window.mean[FEED + row], covariance[FEED + row, FEED + row]
            sigma = math.sqrt(max(variance, 0.0) + SYSTEMATIC[row] ** 2)
            summary[row, MEAN] += weight * mean
            summary[row, SIGMA] += weight * (mean**2 + sigma**2)
            summary[row, BEYOND] += weight * (1 - _between(mean, sigma, limit))
            summary[row, MOVED] += weight * (1 - _between(mean, sigma, MOVED_SHARE * limit))
    for row in range(len(WATCHED)):
        for column in range(4):
            summary[row, column] /= total
        summary[row, SIGMA] = math.sqrt(summary[row, SIGMA] - summary[row, MEAN] ** 2)
    return summary, aerated / total, hours / total
