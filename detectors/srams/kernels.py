"""The measurements on each tag's residual.

A *jump* is a one-period surprise. A *shift* is a level, that is a running mean of the residual,
beyond its limit. Every limit is a margin over the tag's own recent quantile, widened while its
neighbours are unusual themselves, as a multivariate t distribution would have it. A shift's limit
also widens while they imply an unusual value: the error of a gain grows with the swing.
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.persistence import forecast, rehearse
from weirwatch.detectors.quantiles import observe
from weirwatch.detectors.scales import floored, is_move
from weirwatch.detectors.srams import views
from weirwatch.detectors.srams.layout import COPIES, Group, Projection
from weirwatch.detectors.srams.record import (
    DISTANCE,
    HORIZONS,
    LEVEL,
    RECURRING_SURPRISE,
    STATISTICS,
    SURPRISE,
    TYPICAL_LEVEL,
    TYPICAL_SURPRISE,
)
from weirwatch.detectors.srams.rhythm import follow_pulse
from weirwatch.detectors.vocabulary import MINUTE, Codes, Evidence, Fault, Mask, Table, Vec

STEP_MARGIN = 1.7  # times the 99% point of the surprise
RECURRING_MARGIN = 1.3  # times the largest surprise that recurs, as when a pump starts
STEP_FLOOR = 0.3  # spreads
OWN_MOVE = 0.5  # the share of a jump that the reading itself must make
SHIFT_MARGINS = (3.0, 2.6, 2.2, 1.95)  # times the 98% point of each level
SHIFT_FLOOR = 0.5  # spreads
GAIN_ERROR = 0.1  # what each squared reach of the expected value adds to a level's variance
FURTHEST, LEAST_REACH = 20.0, 0.1  # reaches, and spreads
MIDDLE_MEMORY, REACH_MEMORY = 36.0, 60.0  # paces
GATHERED = 0.5  # of its horizon: what a level must hold before it can find a shift
CREEP_MARGIN = 8.0  # times the median of the slowest level
CREEP_FLOOR = 0.08  # spreads
CONTROLLED_CREEP = 0.7  # times the 98% point of the slowest level
SHORT_HANDED = 1.7  # how far limits open while a neighbour is left out: they were not measured so
MISLEARNED = 2.0  # times its limits: what a probe is allowed besides, when it has just revived
SETTLE = 3.0  # periods without a surprise after the lags were disturbed
LONGEST_GAP = 24.0  # periods across which a jump is measured, as for a cleaning
QUICKEST_SERVICE = MINUTE  # a shorter gap is a lost sample, and hides no repair
GAP_MARGIN = 3.0  # times what the residual usually changes in such a time
VOLATILITY_RATE = 0.15
MAX_UNREST = 100.0
STALE_ERROR, STALE_AFTER = 0.5, 24.0  # how much worse an estimate gets, in this many paces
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
def begin(group: Group, x: Vec, second_of_day: int) -> None:
    """Start from what the last period kept, with this one's readings and time of day."""
    tags, features, skipped = group.base, group.features, group.model.state[0].skipped
    for i in range(tags.size):
        tags[i] = group.kept[i]
        tag = tags[i]
        tag.jump, tag.step, tag.singled_out, tag.rival = 0.0, np.nan, False, -1
        if skipped:
            tag.away, tag.absent = tag.away + skipped, tag.absent + skipped
            tag.settle = max(tag.settle, SETTLE) + skipped
    for j in range(features.size):
        features[j] = group.last[j]
    load(features, tags, x)
    angle = 2 * math.pi * second_of_day / 86400
    features[-4], features[-3] = math.sin(angle), math.cos(angle)
    features[-2], features[-1] = math.sin(2 * angle), math.cos(2 * angle)


@kernel
def _measure_jump(
    tags: Table, rehearsals: Table, i: int, x: float, surprise: float, scale: float, lenience: float
) -> None:
    """By the surprise; or by the residual's change, for a tag whose own past is not relied on."""
    tag = tags[i]
    if tag.jump:  # it was singled out for it, and its neighbours may be calmer without it
        tag.step = max(abs(tag.jump) / (tag.step_limit * scale), tag.step)
        return
    if not is_move(x - tag.last, tag.usual[TYPICAL_SURPRISE]) or tag.absent > LONGEST_GAP:
        return
    if math.isfinite(surprise) and tag.settle <= 0:
        tag.statistics[TYPICAL_SURPRISE] = tag.statistics[RECURRING_SURPRISE] = surprise / scale
        recurring = RECURRING_MARGIN * tag.usual[RECURRING_SURPRISE] * scale
        scale *= math.sqrt(0.5 + 0.5 * tag.volatility)
        tag.statistics[SURPRISE] = surprise / scale
        limit = (
            floored(STEP_MARGIN * tag.usual[SURPRISE] * scale, STEP_FLOOR * tag.scale) * lenience
        )
        tag.step_limit = limit = recurring if recurring > limit else limit
    else:
        surprise, limit = tag.residual - tag.previous, tag.step_limit * scale
        if tag.absent > SETTLE:
            wander = math.sqrt(forecast(rehearsals, i, tag.absent)[1])
            limit = math.hypot(limit, GAP_MARGIN * wander)
    tag.step = abs(surprise) / limit
    if tag.step >= 1.0 and (x - tag.last) / surprise > OWN_MOVE:
        tag.jump = surprise


@kernel
def _measure_levels(
    tags: Table, i: int, miss: float, unrest: float, widening: float, rates: Vec, lenience: float
) -> None:
    tag = tags[i]
    tag.gathered = 1.0 if tag.jump or tag.absent > SETTLE else tag.gathered + 1.0
    far_out = min(abs(tag.expected) / tag.reach, FURTHEST) ** 2 if tag.reach else 1.0
    most = np.inf
    for k in range(HORIZONS):
        if not tag.left_out and widening < tag.widening:
            tag.level[k] *= widening / tag.widening  # gathered with fewer neighbours
        rate = rates[k] * (1.0 if k == 0 or unrest < MAX_UNREST else MAX_UNREST / unrest)
        rate = max(rate, 1.0 / tag.gathered)
        tag.level[k] += rate * (miss - tag.level[k])
        tag.unrest[k] += rate * (unrest - tag.unrest[k])
        tag.far_out[k] += rate * (far_out - tag.far_out[k])
        if abs(tag.level[k]) > most:  # a quicker mean shows that it is over
            tag.level[k] = math.copysign(most, tag.level[k])
        # What a neighbour that is left out used to explain does not average away.
        lasting = tag.usual[LEVEL] / tag.usual[LEVEL + k] if tag.usual[LEVEL + k] > 0 else 1.0
        unexplained = (widening**2 - 1.0) * (lasting**2 if lasting > 1.0 else 1.0)
        variance = max(1.0, tag.unrest[k]) + GAIN_ERROR * tag.far_out[k]
        scale = math.sqrt(variance * (1.0 + unexplained))
        usual = tag.usual[LEVEL + k] * scale
        tag.limit[k] = floored(SHIFT_MARGINS[k] * usual, SHIFT_FLOOR * tag.scale) * lenience
        most = abs(tag.level[k]) + usual
        if tag.gathered * rates[k] >= GATHERED:
            tag.statistics[LEVEL + k] = tag.level[k] / scale
            score = abs(tag.level[k]) / tag.limit[k]
            if math.isfinite(score) and not score <= tag.shift:
                tag.shift, tag.horizon = score, k
    tag.statistics[TYPICAL_LEVEL] = tag.statistics[LEVEL + HORIZONS - 1]
    tag.widening = widening


@kernel
def measure(
    tags: Table,
    base: Table,
    x: Vec,
    view: Table,
    seen: Projection,
    rehearsals: Table,
    rates: Vec,
    sensitivity: float,
) -> bool:
    """Fill `tags` from `base`, with new residuals, jumps, levels and limits.

    Returns whether all the witnesses are within their limits.
    """
    implied, surprise, distance = seen
    quiet = True
    for i in range(x.size):
        tags[i] = base[i]
        tag, witness, widening = tags[i], view[i].usable, view[i].widening
        checkable = tag.scale > 0 and math.isfinite(distance[i])
        residual = x[i] - tag.centre - implied[i * COPIES] if checkable else np.nan
        # A valve at its stop stays there, however much further its neighbours would have it.
        stopped = x[i] == (tag.highest if residual < 0 else tag.lowest)
        tag.residual = miss = 0.0 * residual if stopped else residual
        tag.expected, tag.shift = implied[i * COPIES] - tag.middle, np.nan
        for j in range(STATISTICS):
            tag.statistics[j] = np.nan
        if math.isfinite(miss):
            tag.statistics[DISTANCE] = distance[i]
            unrest = distance[i] / tag.usual[DISTANCE] if tag.usual[DISTANCE] > 0 else 1.0
            short_handed = widening > 1.0 and witness
            lenience = (SHORT_HANDED if short_handed else 1.0) / sensitivity
            scale = math.sqrt(max(1.0, unrest)) * (view[i].step_widening if witness else 1.0)
            _measure_jump(tags, rehearsals, i, x[i], surprise[i], scale, lenience)
            if not witness and not stopped:
                miss -= forecast(rehearsals, i, tag.away + 1.0)[0] * tag.anchor
            lenience *= tag.prior * (1 + MISLEARNED * tag.mislearned)
            _measure_levels(tags, i, miss, unrest, widening, rates, lenience)
            quiet = quiet and not (witness and (tag.jump or tag.shift >= 1.0))
        tag.left_out = not witness
    return quiet


@kernel
def _creep_allowed(tags: Table, i: int) -> float:
    tag = tags[i]
    if tag.prior < 1.0:  # under control its drift moves the whole group, and is learned fast
        return float(CONTROLLED_CREEP * tag.usual[STATISTICS - 1])
    allowed = floored(CREEP_MARGIN * tag.usual[TYPICAL_LEVEL], CREEP_FLOOR * tag.scale)
    return float(min(allowed, max(tag.usual[STATISTICS - 1], SHIFT_FLOOR * tag.scale)))


@kernel
def report(tags: Table, period_ns: int, findings: tuple[Vec, Codes, Codes, Table]) -> None:
    """Fill in each tag's score, evidence, fault and measure, from its worst level."""
    score, evidence, fault, measures = findings
    for i in range(tags.size):
        tag, found = tags[i], measures[i]
        score[i], evidence[i], fault[i] = np.nan, Evidence.NONE, Fault.NONE
        found.offset = found.limit = np.nan
        unwatched = tag.absent * period_ns >= QUICKEST_SERVICE
        found.unseen = tag.gathered <= 2 * SETTLE and (unwatched or not tag.jump)
        found.jump, found.sharpness = tag.jump, tag.step if tag.jump else 0.0
        if found.unseen and tag.shift > 0 and not tag.jump:
            found.sharpness = tag.shift
        found.latest, found.wandered = tag.level[1], tag.wandered
        creep = abs(tag.statistics[TYPICAL_LEVEL])
        found.creeping = creep > _creep_allowed(tags, i) and not tag.mislearned
        found.departure = tag.long_absorbed + tag.recent if tag.long_limit > 0 else 0.0
        found.departure_limit, found.chronic = tag.long_limit, tag.long_chronic
        found.lasted, found.lost_swing = tag.long_lasted, max(tag.long_loss, tag.lost_pulse)
        found.learned = tag.past_absorbed if tag.past_limit > 0 else 0.0
        found.as_of_old = abs(tag.past_absorbed + tag.recent) / tag.past_limit
        found.faded = tag.lost_pulse > 0
        found.looseness = tag.usual[LEVEL] * tag.widening / tag.scale
        if math.isnan(tag.residual):
            continue
        for k in range(HORIZONS):
            if math.isfinite(tag.limit[k]) and not abs(tag.level[k]) / tag.limit[k] <= score[i]:
                found.offset, found.limit = tag.level[k], tag.limit[k]
                score[i] = abs(found.offset) / found.limit
        if tag.singled_out or (tag.left_out and (tag.jump or tag.shift >= 1.0)):
            evidence[i], fault[i] = Evidence.DOUBT, Fault.SPIKE if tag.jump else Fault.UNCLASSIFIED
        elif tag.rival >= 0:
            evidence[i], fault[i] = Evidence.HINT, Fault.UNCLASSIFIED


@kernel
def estimate(group: Group, x: Vec, trusted: Mask, value: Vec, sigma: Vec, useless: Mask) -> int:
    """Fill the last three, and return the view. An estimate that is no better than the tag's mean
    is `useless`, and only bridges a gap.
    """
    model, tags, rehearsals = group.model, group.tags, group.rehearsals
    # A slow detector estimates from the latest readings, but must learn its period's means.
    features = group.features.copy()
    load(features, tags, x)
    view, pace = views.view_for(model, trusted), model.state[0].pace
    implied, _, distance = views.projected(model, view, features)
    ready = False
    for i in range(tags.size):
        ready = ready or math.isfinite(tags[i].usual[LEVEL])
    for i in range(tags.size):
        tag, age, widening = tags[i], tags[i].away + 1.0, model.views[view, i].widening
        gain, variance = forecast(rehearsals, i, age)
        value[i] = tag.centre + implied[i * COPIES] + gain * tag.anchor
        if value[i] < 0 <= tag.lowest:  # as a concentration
            value[i] = 0.0
        lasting = math.sqrt(rehearsals[i, 0].signal_power) * widening
        useless[i] = lasting > LEAST_SKILL * model.fits[i].deviation
        growth = 1.0 + STALE_ERROR * -math.expm1(-age / pace / STALE_AFTER)
        growth += useless[i] * (age / pace / 6) ** 2
        sigma[i] = math.sqrt(variance) * widening * growth
        if not (ready and model.fits[i].modelled and math.isfinite(distance[i])):
            value[i] = sigma[i] = np.nan
    return view


@kernel
def follow(group: Group, x: Vec, trusted: Mask, learn: Mask) -> tuple[Mask, bool]:
    """End the period: count its statistics, and rehearse.

    Returns the tags that are trusted again after so long that their lags mean nothing, and whether
    one has just been left out for good over a shift.
    """
    tags, state, returned = group.tags, group.model.state[0], np.empty(x.size, np.bool_)
    statistics = np.full((x.size, STATISTICS), np.nan)
    residual, anchor = np.empty(x.size), np.empty(x.size)
    shifted = False
    for i in range(x.size):
        tag = tags[i]
        moved = is_move(x[i] - tag.last, tag.usual[TYPICAL_SURPRISE])
        if math.isfinite(tag.residual) and (trusted[i] or moved):  # a frozen one may thaw
            follow_pulse(tags, i, x[i], state.slow_rate, state.pace)
        if trusted[i]:
            # A creep must not raise its own limit, unless it is in the tag's nature to wander.
            close = tag.prior >= 1.0 and _creep_allowed(tags, i) < SHIFT_FLOOR * tag.scale
            departed = tag.long_chronic or tag.long_loss > 0 or tag.lost_pulse > 0
            creeps = departed or (close and not (learn[i] or state.training))
            for j in range(TYPICAL_LEVEL if creeps else STATISTICS):
                statistics[i, j] = tag.statistics[j]
        # Jumps that the neighbours find nothing wrong with may be in its nature, as a pump's are.
        if tag.jump and tag.settle <= 0 and (state.training or abs(tag.residual) < tag.limit[0]):
            statistics[i, RECURRING_SURPRISE] = tag.jump
        residual[i] = tag.residual / tag.widening
        anchor[i] = (0.7 * tag.residual + 0.3 * tag.level[1]) / tag.widening
        if trusted[i] and moved and math.isfinite(tag.last):
            tag.lowest, tag.highest = min(tag.lowest, tag.last), max(tag.highest, tag.last)
        surprise = statistics[i, RECURRING_SURPRISE] / tag.usual[TYPICAL_SURPRISE]
        if math.isfinite(surprise):
            tag.volatility += VOLATILITY_RATE * (min(surprise**2, 100.0) - tag.volatility)
        tag.absent += 1.0
        if math.isfinite(tag.residual):
            tag.last, tag.previous, tag.absent = x[i], tag.residual, 0.0
        returned[i] = trusted[i] and tag.settle > 2 * SETTLE
        if trusted[i]:
            tag.settle = max(min(tag.settle, SETTLE) - 1.0, 0.0)
        else:
            tag.settle = max(tag.settle, SETTLE) + 1.0
        shifted = shifted or (tag.settle == 2 * SETTLE < tag.gathered and tag.shift >= 1.0)
        tag.away += 1.0
        # A frozen or jumpy reading is no anchor, even before it is found out.
        if trusted[i] and moved and tag.shift < 1.0 and not tag.step > 0.5:
            tag.anchor, tag.away = anchor[i] * tag.widening, 0.0
            tag.wandered = (tag.level[HORIZONS - 2] + tag.level[HORIZONS - 1]) / 2
    observe(group.histograms, statistics, np.ones(x.size, np.bool_))
    rehearse(group.rehearsals, state.tick, residual, anchor, trusted, state.memory)
    return returned, shifted


@kernel
def rebase(tags: Table, i: int) -> float:
    """Take the tag's present level as right. Returns how far that moves its centre."""
    tag = tags[i]
    k = 0  # the slowest level that still holds
    while k + 1 < HORIZONS and abs(tag.level[k + 1] - tag.level[k]) < tag.usual[LEVEL + k]:
        k += 1
    offset = tag.previous + tag.level[k] - tag.level[0]
    offset = offset if abs(offset) > tag.usual[LEVEL + k] else 0.0  # or it is only scatter
    tag.centre, tag.previous = tag.centre + offset, tag.previous - offset
    tag.settle, tag.anchor, tag.wandered, tag.recent = np.inf, 0.0, 0.0, 0.0
    tag.past_absorbed, tag.since_rebase = tag.past_absorbed + offset, 0.0
    for k in range(HORIZONS):
        tag.level[k] = 0.0
    return float(offset)


@kernel
def _shift_lags(features: Vec, implied: Vec, trusted: Mask, rates: Vec) -> None:
    """Move each tag's copies on: by its reading, or if it is not trusted by what is implied."""
    for i in range(trusted.size):
        first = i * COPIES
        value = features[first] if trusted[i] else implied[first]
        for c in range(1, COPIES):
            features[first + c] += rates[c - 1] * (value - features[first + c])


@kernel
def _follow_middle(tags: Table, i: int, pace: float) -> None:
    """Medians, by small steps towards each sample: a rare peak must not widen what is usual."""
    tag = tags[i]
    if not tag.reach:
        tag.middle, tag.reach = tag.middle + tag.expected, tag.scale
    elif math.isfinite(tag.residual):
        tag.middle += math.copysign(tag.reach, tag.expected) / (MIDDLE_MEMORY * pace)
        growth = math.copysign(tag.reach, abs(tag.expected) - tag.reach) / (REACH_MEMORY * pace)
        tag.reach = max(tag.reach + growth, LEAST_REACH * tag.scale)


@kernel
def _gather(tags: Table, i: int, expected: float, rate: float) -> None:
    """For the long view. After a step that holds, `recent` starts again."""
    tag = tags[i]
    tag.periods += 1.0
    tag.expected_sum += expected
    if math.isfinite(tag.residual):
        tag.recent += rate * (tag.residual - tag.recent)
        stepped = abs(tag.level[1] - tag.recent) > tag.usual[LEVEL + 1]
        if tag.gathered == SETTLE and stepped:
            tag.recent, tag.long_loss, tag.stepped = tag.level[1], 0.0, 2
        # A spike has passed, or a step has been undone.
        most = abs(tag.level[HORIZONS - 1]) + tag.usual[LEVEL + HORIZONS - 1]
        if tag.gathered > SETTLE and abs(tag.recent) > most:
            tag.recent = math.copysign(most, tag.recent)
        tag.residual_sum += tag.residual


@kernel
def keep(group: Group, trusted: Mask) -> None:
    """Move the lags on, and keep the working copies for the next `begin`."""
    tags, implied, state = group.tags, group.seen.implied, group.model.state[0]
    _shift_lags(group.features, implied, trusted, state.copy_rates)
    for i in range(tags.size):
        if tags[i].scale > 0:
            _follow_middle(tags, i, state.pace)
            _gather(tags, i, implied[i * COPIES], state.slow_rate)
        group.kept[i] = tags[i]
    for j in range(group.last.size):
        group.last[j] = group.features[j]
