"""The exact mass balance, the test on the channels' ratios, and the delays."""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.vocabulary import Indices, Mask, Table, Vec

ROUNDING = 1e-9

# Packed, since a copy would leave padding undefined, and snapshots must repeat byte for byte.
CHANNEL = record(
    [
        ("suspect", "?"),  # in this period's row
        ("sure", "?"),
        ("suspect_count", "i8"),  # periods in which it was, less those in which it was not
        ("sure_count", "i8"),
        ("calm", "i8"),  # periods in a row without suspicion
        ("lasting", "?"),
        ("replacing", "?"),
        ("doubted", "?"),  # the engine distrusts it on this detector's evidence
        ("last", "f8"),
        ("deviation", "f8"),  # of its logarithm, from what the sound channels call for
        ("anchor", "f8"),  # its residual in the last sound row
        ("away", "f8"),  # periods since then
        # What was seen when it was last suspect.
        ("reading", "f8"),
        ("error", "f8"),
        ("low", "f8"),
        ("high", "f8"),
        ("jointly", "?"),  # that range needs the other optical channel to fall with it
    ]
)


@kernel
def balance_error(excess: Vec, slack: Vec, x: Vec) -> float:
    """The least e >= 0 with excess_k.x <= e slack_k.x on every face k."""
    error = 0.0
    for k in range(excess.shape[0]):
        over = room = 0.0
        for j in range(x.size):
            over += excess[k, j] * x[j]
            room += slack[k, j] * x[j]
        if over > error * room:
            error = over / room
    return error


@kernel
def valid_factors(faces: Vec, x: Vec, moved: Mask) -> tuple[float, float]:
    """The least and greatest factor on the `moved` channels with faces.x <= 0; NaN for none."""
    low, high = 0.0, math.inf
    for k in range(faces.shape[0]):
        moving = fixed = 0.0
        for j in range(x.size):
            if moved[j]:
                moving += faces[k, j] * x[j]
            else:
                fixed += faces[k, j] * x[j]
        if moving > 0:
            high = min(high, -fixed / moving)
        elif moving < 0:
            low = max(low, -fixed / moving)
        elif fixed > 0:
            return math.nan, math.nan
    return (low, high) if low < high else (math.nan, math.nan)


@kernel
def extents(bases: Indices, maps: Vec, low: Vec, high: Vec) -> tuple[Vec, Vec]:
    """The least and greatest that each of some linear forms takes while all keep their bounds.

    Extremes lie at corners, where the forms `bases[b]` each rest on a bound. `maps[b]` gives
    every form from those, with a constant in its last column. NaN if there is no corner.
    """
    forms, free = low.size, bases.shape[1]
    least, most, values = np.full(forms, np.nan), np.full(forms, np.nan), np.empty(forms)
    for b in range(bases.shape[0]):
        for sides in range(1 << free):
            inside = True
            for i in range(forms):
                value = maps[b, i, free]
                for j in range(free):
                    bound = high[bases[b, j]] if sides >> j & 1 else low[bases[b, j]]
                    value += maps[b, i, j] * bound
                values[i] = value
                if not low[i] - ROUNDING <= value <= high[i] + ROUNDING:
                    inside = False
                    break
            if inside:
                for i in range(forms):
                    if not values[i] >= least[i]:
                        least[i] = values[i]
                    if not values[i] <= most[i]:
                        most[i] = values[i]
    return least, most


@kernel
def relax(precision: Vec, direction: Vec, variance: float) -> float:
    """Add variance along a direction w, in place; infinite variance ignores that direction.

    L' = L - L w w'L / (1 / variance + w'L w), by Sherman and Morrison. Returns w'L w.
    """
    size = direction.size
    pull, weight = np.zeros(size), 0.0
    for i in range(size):
        for j in range(size):
            pull[i] += precision[i, j] * direction[j]
        weight += direction[i] * pull[i]
    if variance > 0 and weight > ROUNDING:
        for i in range(size):
            for j in range(size):
                precision[i, j] -= pull[i] * pull[j] / (1 / variance + weight)
    return weight


@kernel
def distance(precision: Vec, residual: Vec, known: Mask) -> tuple[float, Vec]:
    """The Mahalanobis distance of the known channels, and the precision that is left to them."""
    left, axis = precision.copy(), np.zeros(known.size)
    for i in range(known.size):
        if not known[i]:
            axis[i] = 1.0
            relax(left, axis, math.inf)
            axis[i] = 0.0
    square = 0.0
    for i in range(known.size):
        for j in range(known.size):
            if known[i] and known[j]:
                square += residual[i] * left[i, j] * residual[j]
    return math.sqrt(max(square, 0.0)), left


@kernel
def surprises(precision: Vec, residual: Vec, known: Mask, directions: Vec, sizes: Vec) -> Vec:
    """-2 log likelihood, less a constant, of each cause.

    Cause c moves the residual along each direction d by a normal amount of deviation sizes[c, d].
    """
    surprise = np.zeros(sizes.shape[0])
    for c in range(sizes.shape[0]):
        left = distance(precision, residual, known)[1]
        for d in range(sizes.shape[1]):
            variance = sizes[c, d] ** 2
            surprise[c] += math.log1p(variance * relax(left, directions[d], variance))
        surprise[c] += distance(left, residual, known)[0] ** 2
    return surprise


@kernel
def regress(precision: Vec, residual: Vec, known: Mask) -> tuple[Vec, Vec, Vec]:
    """Each channel's residual as the other known ones predict it, the deviation of that, and
    those others' own distance. NaN where there is no other.

    mean_i = -sum(L_ij r_j) / L_ii over j other than i;  deviation_i = L_ii^-1/2
    """
    size = known.size
    mean, deviation, rest = np.full(size, np.nan), np.full(size, np.nan), np.full(size, np.nan)
    for i in range(size):
        used = known.copy()
        used[i] = True
        left = distance(precision, residual, used)[1]
        used[i] = False
        pull, others = 0.0, 0
        for j in range(size):
            if used[j]:
                pull += left[i, j] * residual[j]
                others += 1
        if others:
            mean[i], deviation[i] = -pull / left[i, i], 1 / math.sqrt(left[i, i])
            rest[i] = distance(precision, residual, used)[0]
    return mean, deviation, rest


@kernel
def persist(channels: Table, judged: Mask, on_delay: int, off_delay: int) -> None:
    """Count this period for or against each judged channel, in place.

    The count falls again rather than starting anew, so that fouling which shows in most periods
    but not in all becomes lasting too.
    """
    for i in range(channels.size):
        channel = channels[i]
        if not judged[i]:
            continue
        channel.calm = 0 if channel.suspect else channel.calm + 1
        suspect_count = channel.suspect_count + (1 if channel.suspect else -1)
        sure_count = channel.sure_count + (1 if channel.sure else -1)
        channel.suspect_count = min(max(suspect_count, 0), on_delay)
        channel.sure_count = min(max(sure_count, 0), on_delay)
        channel.lasting = channel.lasting or suspect_count >= on_delay
        channel.replacing = channel.replacing or sure_count >= on_delay
        if channel.lasting and channel.calm >= off_delay:
            channel.lasting = channel.replacing = False
            channel.suspect_count = channel.sure_count = 0
