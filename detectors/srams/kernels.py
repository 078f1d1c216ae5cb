"""The tests on each tag's residual.

A *step* is a one-period surprise. A *shift* is a level, that is a running mean of the residual,
beyond its limit. Every limit is a margin over the tag's own recent quantile, widened while its
neighbours are unusual themselves, as a multivariate t distribution would have it.
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.persistence import forecast, rehearse
from weirwatch.detectors.quantiles import observe
from weirwatch.detectors.scales import floored
from weirwatch.detectors.srams.cases import report
from weirwatch.detectors.srams.model import COPIES, project
from weirwatch.detectors.srams.record import (
    BLAMED,
    CALM,
    DISTANCE,
    DOUBTED,
    HORIZONS,
    LEVEL,
    RECURRING_SURPRISE,
    STATISTICS,
    SURPRISE,
    TYPICAL_LEVEL,
    TYPICAL_SURPRISE,
)
from weirwatch.detectors.srams.upset import signs
from weirwatch.detectors.vocabulary import Codes, Mask, Table, Vec

STEP_MARGIN = 1.7  # times the 99% point of the surprise
RECURRING_MARGIN = 1.3  # times the largest surprise that recurs, as when a pump starts
STEP_FLOOR = 0.3  # spreads
SHIFT_MARGINS = (3.0, 2.6, 2.2, 1.95)  # times the 98% point of each level
SHIFT_FLOOR = 0.5  # spreads
CREEP_MARGIN = 8.0  # times the median of the slowest level
CREEP_FLOOR = 0.08  # spreads
CONTROLLED_CREEP = 0.7  # times the 98% point of the slowest level
LONGEST_CREEP = 14.0  # days: an offset that stays below the limit for this long is learned
LOOSE_CREEP = 8.0  # paces: the same for a loosely predicted tag, which also wanders by itself
WARY = 12.0  # paces
PARDON_FADES = 3.0  # days
STALE_WIDENING = 0.8  # how far limits open while a tag's model cannot learn
SHORT_HANDED = 1.7  # and while a neighbour is left out, since they were not measured so
SETTLE = 3.0  # periods without a step test after the lags were disturbed
VOLATILITY_RATE = 0.15
MAX_UNREST = 100.0
STALE_ERROR = 0.5  # how much worse an estimate gets while its model cannot learn
LEAST_SKILL = 0.8  # an estimate's error over the tag's deviation: above this it knows nothing


@kernel
def load(features: Vec, tags: Table, x: Vec) -> None:
    """Put this period's readings into the features."""
    for i in range(x.size):
        if math.isfinite(x[i]):
            if math.isnan(tags[i].centre):
                tags[i].centre = x[i]
            features[i * COPIES] = x[i] - tags[i].centre


@kernel
def begin(tags: Table, kept: Table, features: Vec, last: Vec, x: Vec, second_of_day: int) -> None:
    """Start from what the last period kept, with this one's readings and time of day."""
    for i in range(tags.size):
        tags[i] = kept[i]
    for j in range(features.size):
        features[j] = last[j]
    load(features, tags, x)
    angle = 2 * math.pi * second_of_day / 86400
    features[-4], features[-3] = math.sin(angle), math.cos(angle)
    features[-2], features[-1] = math.sin(2 * angle), math.cos(2 * angle)


@kernel
def _unpardoned(level: float, pardon: float) -> float:
    return max(abs(level) - abs(pardon), 0.0) if level * pardon > 0 else abs(level)


@kernel
def measure(
    tags: Table,
    base: Table,
    x: Vec,
    implied: Vec,
    surprise: Vec,
    distance: Vec,
    widening: Vec,
    rates: Vec,
    sensitivity: float,
) -> bool:
    """Fill `tags` from `base`, with new residuals, levels, limits and scores.

    Returns whether all is quiet: no tag is past a limit, or has a case.
    """
    quiet = True
    for i in range(x.size):
        tags[i] = base[i]
        tag = tags[i]
        quiet = quiet and tag.phase == CALM
        checkable = tag.scale > 0 and math.isfinite(distance[i])
        residual = x[i] - tag.centre - implied[i * COPIES] if checkable else np.nan
        # A valve at its stop stays there, however much further its neighbours would have it.
        stopped = x[i] == (tag.highest if residual < 0 else tag.lowest)
        tag.residual = residual = 0.0 * residual if stopped else residual
        tag.step, tag.shift, tag.torn = np.nan, np.nan, False
        for j in range(STATISTICS):
            tag.statistics[j] = np.nan
        if math.isnan(residual):
            continue
        tag.statistics[DISTANCE] = distance[i]
        unrest = distance[i] / tag.usual[DISTANCE] if tag.usual[DISTANCE] > 0 else 1.0
        lenience = (
            SHORT_HANDED if widening[0, i] > 1.0 and tag.phase == CALM else 1.0
        ) / sensitivity

        tag.surprise = surprise[i]
        # A reading that holds is no news, so a coarse or slow signal is judged by its moves.
        if math.isfinite(surprise[i]) and x[i] != tag.last and tag.settle <= 0:
            scale = math.sqrt(max(1.0, unrest)) * widening[1, i]
            tag.statistics[TYPICAL_SURPRISE] = surprise[i] / scale
            tag.statistics[RECURRING_SURPRISE] = surprise[i] / scale
            recurring = RECURRING_MARGIN * tag.usual[RECURRING_SURPRISE] * scale
            scale *= math.sqrt(0.5 + 0.5 * tag.volatility)
            tag.statistics[SURPRISE] = surprise[i] / scale
            margin = STEP_MARGIN * tag.usual[SURPRISE] * scale
            tag.step_limit = floored(margin, STEP_FLOOR * tag.scale) * lenience
            tag.step_limit = recurring if recurring > tag.step_limit else tag.step_limit
            tag.step = abs(surprise[i]) / tag.step_limit

        on_trial = tag.step >= 1.0 or (tag.phase == DOUBTED and tag.onset > 0)
        for k in range(HORIZONS):
            if tag.phase == CALM and widening[0, i] < tag.widening:
                tag.level[k] *= widening[0, i] / tag.widening  # gathered with fewer neighbours
            if k == 0 or not on_trial:  # a step stays out of the means until it has held
                rate = rates[k] * (1.0 if k == 0 or unrest < MAX_UNREST else MAX_UNREST / unrest)
                tag.level[k] += rate * (residual - tag.level[k])
                tag.unrest[k] += rate * (unrest - tag.unrest[k])
            # What a neighbour that is left out used to explain does not average away.
            lasting = tag.usual[LEVEL] / tag.usual[LEVEL + k] if tag.usual[LEVEL + k] > 0 else 1.0
            unexplained = (widening[0, i] ** 2 - 1.0) * (lasting**2 if lasting > 1.0 else 1.0)
            scale = math.sqrt(max(1.0, tag.unrest[k]) * (1.0 + unexplained))
            tag.statistics[LEVEL + k] = tag.level[k] / scale
            margin = SHIFT_MARGINS[k] * tag.usual[LEVEL + k] * scale
            tag.limit[k] = floored(margin, SHIFT_FLOOR * tag.scale) * lenience
            tag.limit[k] *= tag.prior * (1.0 + STALE_WIDENING * tag.stale)
            score = _unpardoned(tag.level[k], tag.pardon) / tag.limit[k]
            if math.isfinite(score) and not score <= tag.shift:
                tag.shift, tag.horizon = score, k
        tag.statistics[TYPICAL_LEVEL] = tag.statistics[LEVEL + HORIZONS - 1]
        tag.widening = widening[0, i]
        quiet = quiet and not (tag.step >= 1.0 or tag.shift >= 1.0)
    return quiet


@kernel
def examine(
    tags: Table,
    base: Table,
    x: Vec,
    features: Vec,
    view: tuple[Mask, Mask, Vec, Vec, Vec],
    fit: tuple[Vec, Vec, Vec, Vec, Vec],
    rates: Vec,
    sensitivity: float,
    findings: tuple[Vec, Codes, Codes],
) -> tuple[bool, float, float]:
    """Project, measure and report in one call, since a call costs as much as any of them.

    Returns whether all is quiet, and the signs of a process change.
    """
    relied_on, usable, sweep, blocks, widening = view
    mean, deviation, implied, surprise, distance = fit
    project(sweep, blocks, usable, mean, features, implied, surprise, distance)
    quiet = measure(tags, base, x, implied, surprise, distance, widening, rates, sensitivity)
    report(tags, *findings)
    unrest, excursion = signs(distance, features, mean, deviation, relied_on)
    return quiet, unrest, excursion


@kernel
def estimate(
    tags: Table,
    fit: tuple[Vec, Vec, Vec, Vec, Mask],
    rehearsals: Table,
    pace: float,
    value: Vec,
    sigma: Vec,
    useless: Mask,
) -> None:
    """Fill the last three. An estimate that is no better than the tag's mean is `useless`, and
    only bridges a gap.
    """
    implied, distance, widening, deviation, modelled = fit
    ready = False
    for i in range(tags.size):
        ready = ready or math.isfinite(tags[i].usual[LEVEL])
    for i in range(tags.size):
        tag, age = tags[i], tags[i].away + 1.0
        gain, variance = forecast(rehearsals, i, age)
        value[i] = tag.centre + implied[i * COPIES] + gain * tag.anchor
        if value[i] < 0 <= tag.lowest:  # as a concentration
            value[i] = 0.0
        lasting = math.sqrt(rehearsals[i, 0].signal_power) * widening[0, i]
        useless[i] = lasting > LEAST_SKILL * deviation[i]
        growth = 1.0 + STALE_ERROR * tag.stale + useless[i] * (age / pace / 6) ** 2
        sigma[i] = math.sqrt(variance) * widening[0, i] * growth
        if not (ready and modelled[i] and math.isfinite(distance[i])):
            value[i] = sigma[i] = np.nan


@kernel
def follow(
    tags: Table,
    x: Vec,
    trusted: Mask,
    learn: Mask,
    period_days: float,
    pace: float,
    upset: bool,
    histograms: Table,
    rehearsals: Table,
    tick: int,
    memory: float,
    returned: Mask,
    teach: Mask,
) -> bool:
    """End the period: count its statistics, rehearse, and fill the last two. They are the tags
    that are back after so long that their lags mean nothing, and those to learn. Returns whether
    any tag is back.

    A tag that creeps away from neighbours that usually predict it closely is not learned, or
    slow fouling would become its normal level and cleaning it would look like the fault. Nor is
    one that was blamed for a shift of late: a fault that comes and goes would be learned between.
    """
    statistics = np.empty((x.size, STATISTICS))
    residual, anchor = np.empty(x.size), np.empty(x.size)
    for i in range(x.size):
        tag, teach[i] = tags[i], learn[i]
        for j in range(STATISTICS):
            statistics[i, j] = tag.statistics[j]
        residual[i] = tag.residual / tag.widening
        anchor[i] = (0.7 * tag.level[0] + 0.3 * tag.level[1]) / tag.widening
        allowed = floored(CREEP_MARGIN * tag.usual[TYPICAL_LEVEL], CREEP_FLOOR * tag.scale)
        longest = LONGEST_CREEP / period_days
        if tag.prior < 1.0:  # under control its drift moves the whole group, and is learned fast
            allowed = CONTROLLED_CREEP * tag.usual[STATISTICS - 1]
        elif allowed > SHIFT_FLOOR * tag.scale:
            allowed = max(tag.usual[STATISTICS - 1], SHIFT_FLOOR * tag.scale)
            longest = LOOSE_CREEP * pace
        if upset and tag.phase == CALM:  # the model is about to learn the new state of the plant
            tag.creeping = 0.0
            for k in range(1, HORIZONS):
                tag.level[k] = 0.0
        elif _unpardoned(tag.statistics[TYPICAL_LEVEL], tag.pardon) > allowed:
            tag.creeping += 1.0
            if tag.creeping < longest:
                teach[i] = False
                if tag.creeping > 6 * pace:
                    statistics[i, TYPICAL_LEVEL] = statistics[i, STATISTICS - 1] = np.nan
        else:
            tag.creeping = max(tag.creeping - 3.0, 0.0)
        tag.wary = WARY * pace if tag.phase == BLAMED and not tag.onset else max(tag.wary - 1, 0.0)
        tag.disputed = min(max(tag.disputed + (1.0 if tag.torn else -1.0), 0.0), 3 * pace)
        tag.warned = tag.disputed > (0.0 if tag.warned else pace)
        if tag.disputed or (tag.wary and not upset):
            teach[i] = False
            for j in range(TYPICAL_LEVEL, STATISTICS):
                statistics[i, j] = np.nan
        if trusted[i] and x[i] != tag.last and math.isfinite(tag.last):
            tag.lowest, tag.highest = min(tag.lowest, tag.last), max(tag.highest, tag.last)
        tag.still = tag.still + 1.0 if x[i] == tag.last else 0.0
        tag.last = x[i]
        tag.stale += period_days * ((0.0 if learn[i] else 1.0) - tag.stale)
        surprise = tag.statistics[TYPICAL_SURPRISE] / tag.usual[TYPICAL_SURPRISE]
        if math.isfinite(surprise) and trusted[i]:
            tag.volatility += VOLATILITY_RATE * (min(surprise**2, 100.0) - tag.volatility)
        returned[i] = trusted[i] and tag.settle > 2 * SETTLE
        if trusted[i]:
            tag.settle = max(min(tag.settle, SETTLE) - 1.0, 0.0)
        else:
            tag.settle = max(tag.settle, SETTLE) + 1.0
        tag.away += 1.0
        tag.pardon *= 1.0 - min(period_days / PARDON_FADES, 1.0)
        tag.lingering = math.copysign(max(abs(tag.lingering) - 1.0, 0.0), tag.lingering)
        # A frozen or jumpy reading is no anchor, even before it is found out.
        if trusted[i] and tag.still == 0 and tag.shift < 1.0 and not tag.step > 0.5:
            tag.anchor, tag.away = anchor[i] * tag.widening, 0.0
    observe(histograms, statistics, learn)
    rehearse(rehearsals, tick, residual, anchor, learn, memory)
    return bool(returned.any())


@kernel
def _shift_lags(features: Vec, implied: Vec, trusted: Mask, rates: Vec) -> None:
    """Move each tag's copies on: by its reading, or if it is not trusted by what is implied."""
    for i in range(trusted.size):
        first = i * COPIES
        value = features[first] if trusted[i] else implied[first]
        for c in range(1, COPIES):
            features[first + c] += rates[c - 1] * (value - features[first + c])


@kernel
def keep(
    kept: Table, tags: Table, last: Vec, features: Vec, implied: Vec, trusted: Mask, rates: Vec
) -> None:
    """Move the lags on, and keep the working copies for the next `begin`."""
    _shift_lags(features, implied, trusted, rates)
    for i in range(tags.size):
        kept[i] = tags[i]
    for j in range(features.size):
        last[j] = features[j]


@kernel
def follow_all(lagged: Vec, features: Vec, everyone: Mask, rates: Vec, restart: bool) -> None:
    """Move lags on by every reading among the features, or restart them from the features' own."""
    for j in range(0, lagged.size, 1 if restart else COPIES):
        lagged[j] = features[j]
    _shift_lags(lagged, lagged, everyone, rates)
