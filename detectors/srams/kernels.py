"""The tests on each tag's residual, and the case that is kept against a tag that fails one.

Two tests open a case. A *step* is a one-period surprise that then holds against the neighbours.
A *shift* is a running mean of the residual beyond its limit, over any of four horizons. Every
limit is a margin over the tag's own recent quantile, widened while its neighbours are unusual
themselves, as a multivariate t distribution would have it.
"""

import math

import numpy as np
from numba import njit

from weirwatch.detectors.vocabulary import Codes, Evidence, Fault, Mask, Table, Vec

COPIES = 6
HORIZONS = 4

# The statistics whose quantiles are tracked. The level at each horizon follows.
DISTANCE, TYPICAL_SURPRISE, SURPRISE, LEVEL = 0, 1, 2, 3

CALM, DOUBTED, BLAMED = 0, 1, 2

STEP_MARGIN = 1.7  # times the 99% point of the surprise
STEP_FLOOR = 0.3  # spreads
STEP_HOLD = 9.0  # periods that a step just at the limit must hold; less for a larger one
STEP_KEPT = 0.55  # the share of a step that must remain for it to hold
WILD = 5.0  # limits: a step this large is replaced at once
SHIFT_MARGINS = (3.0, 2.4, 1.9, 1.7)  # times the 98% point of each level
SHIFT_FLOOR = 0.5  # spreads
SHIFT_HOLD = 3.0  # periods
RELEASE_HOLD = 3.0  # periods
STALE_WIDENING = 0.8  # how far limits open while a tag's model cannot learn
SETTLE = 3.0  # periods without a step test after the lags were disturbed
VOLATILITY_RATE = 0.15
MAX_UNREST = 100.0

TAG = np.dtype(
    [
        ("centre", "f8"),
        ("scale", "f8"),  # the spread, or the tolerance if that is smaller
        ("usual", "f8", LEVEL + HORIZONS),
        ("last", "f8"),
        ("still", "f8"),  # periods for which the reading has not changed
        ("residual", "f8"),
        ("level", "f8", HORIZONS),
        ("unrest", "f8", HORIZONS),
        ("limit", "f8", HORIZONS),
        ("widening", "f8"),
        ("volatility", "f8"),
        ("settle", "f8"),
        ("stale", "f8"),  # 0 to 1
        ("anchor", "f8"),  # the residual when the reading was last sound
        ("away", "f8"),  # periods since then
        ("surprise", "f8"),
        ("step_limit", "f8"),
        ("step", "f8"),  # this period's scores
        ("shift", "f8"),
        ("statistics", "f8", LEVEL + HORIZONS),
        # The case against the tag.
        ("phase", "u1"),
        ("fault", "u1"),
        ("onset", "f8"),  # the step's score, or 0 if a shift opened the case
        ("size", "f8"),
        ("age", "f8"),
        ("relief", "f8"),
        ("offset", "f8"),
        ("sums", "f8", 4),  # of the offset, age times it, its square, and its change squared
    ],
    align=True,
)


@njit(cache=True)
def load(features: Vec, tags: Table, x: Vec, day: float) -> None:
    """Put this period's readings and the time of day into the features."""
    for i in range(x.size):
        if math.isfinite(x[i]):
            if math.isnan(tags[i].centre):
                tags[i].centre = x[i]
            features[i * COPIES] = x[i] - tags[i].centre
    angle = 2 * math.pi * day
    features[-4], features[-3] = math.sin(angle), math.cos(angle)
    features[-2], features[-1] = math.sin(2 * angle), math.cos(2 * angle)


@njit(cache=True)
def measure(
    tags: Table,
    x: Vec,
    implied: Vec,
    surprise: Vec,
    distance: Vec,
    widening: Vec,
    step_widening: Vec,
    rates: Vec,
    sensitivity: float,
) -> int:
    """Update each tag's residual, levels and scores. Returns the worst new offender, or -1."""
    offender, worst = -1, 1.0
    for i in range(x.size):
        tag = tags[i]
        tag.step = tag.shift = np.nan
        checkable = tag.scale > 0 and math.isfinite(distance[i])
        tag.residual = x[i] - tag.centre - implied[i * COPIES] if checkable else np.nan
        for j in range(LEVEL + HORIZONS):
            tag.statistics[j] = np.nan
        if math.isnan(tag.residual):
            continue
        tag.statistics[DISTANCE] = distance[i]
        unrest = distance[i] / tag.usual[DISTANCE] if tag.usual[DISTANCE] > 0 else 1.0
        lenience = (1.0 + STALE_WIDENING * tag.stale) / sensitivity

        tag.surprise = surprise[i]
        scale = math.sqrt(max(1.0, unrest)) * step_widening[i]
        if math.isfinite(surprise[i]) and x[i] != tag.last and tag.settle <= 0:
            tag.statistics[TYPICAL_SURPRISE] = surprise[i] / scale
            scale *= math.sqrt(0.5 + 0.5 * tag.volatility)
            tag.statistics[SURPRISE] = surprise[i] / scale
            tag.step_limit = math.hypot(
                STEP_MARGIN * tag.usual[SURPRISE] * scale, STEP_FLOOR * tag.scale
            )
            tag.step = abs(surprise[i]) / tag.step_limit * sensitivity

        for k in range(HORIZONS):
            if tag.phase == CALM and widening[i] < tag.widening:
                tag.level[k] *= widening[i] / tag.widening  # gathered with fewer neighbours
            # A step on trial stays out of the running means until it has held.
            if k == 0 or not (tag.step >= 1.0 or (tag.phase == DOUBTED and tag.onset > 0)):
                weight = 1.0 if k == 0 or unrest < MAX_UNREST else MAX_UNREST / unrest
                tag.level[k] += weight * rates[k] * (tag.residual - tag.level[k])
                tag.unrest[k] += weight * rates[k] * (unrest - tag.unrest[k])
            scale = math.sqrt(max(1.0, tag.unrest[k])) * widening[i]
            tag.statistics[LEVEL + k] = tag.level[k] / scale
            margin = SHIFT_MARGINS[k] * tag.usual[LEVEL + k] * scale
            tag.limit[k] = math.hypot(margin, SHIFT_FLOOR * tag.scale) * lenience
            score = abs(tag.level[k]) / tag.limit[k]
            if math.isfinite(score) and not score <= tag.shift:
                tag.shift = score
        tag.widening = widening[i]
        for score in (tag.step, tag.shift):
            if tag.phase == CALM and score >= worst:
                offender, worst = i, score
    return offender


@njit(cache=True)
def open_case(tags: Table, offender: int, measured: Table) -> None:
    """Doubt the offender on the strength of what was `measured` while it was still relied on."""
    tag, found = tags[offender], measured[offender]
    tag.phase, tag.age, tag.relief = DOUBTED, 0.0, 0.0
    for j in range(4):
        tag.sums[j] = 0.0
    if found.step >= 1.0:
        tag.onset, tag.size, tag.fault = found.step, found.surprise, Fault.SPIKE
        return
    tag.onset, tag.size, tag.fault, tag.anchor = 0.0, 0.0, Fault.UNCLASSIFIED, 0.0
    for k in range(HORIZONS):
        if abs(found.level[k]) / found.limit[k] == found.shift:
            tag.size = found.level[k]
    for i in range(tags.size):  # its shift has leaked into its neighbours' levels
        if tags[i].phase == CALM:
            for k in range(HORIZONS):
                tags[i].level[k] = 0.0


@njit(cache=True)
def _classify(tags: Table, i: int) -> int:
    """Name the fault from the offset so far: its mean, its slope and its roughness."""
    tag = tags[i]
    n = tag.age
    if tag.still >= max(5.0, min(n - 1.0, 30.0)):
        return Fault.STUCK.value
    if n < 6:
        if tag.onset == 0:
            return Fault.UNCLASSIFIED.value
        return Fault.BIAS.value if n > 1 else Fault.SPIKE.value
    mean = tag.sums[0] / n
    rise = 12.0 * (tag.sums[1] / n - mean * (n + 1.0) / 2.0) * n / (n * n - 1.0)
    roughness = math.sqrt(tag.sums[3] / (2.0 * (n - 1.0)))
    if roughness > max(abs(mean), tag.usual[LEVEL]):
        return Fault.NOISE.value
    if rise / mean > 0.3 and abs(rise) > tag.usual[LEVEL + 1] if mean else False:
        return Fault.DRIFT.value
    if tag.onset > 0 or tag.fault == Fault.BIAS or n > 30:
        return Fault.DRIFT.value if tag.fault == Fault.DRIFT else Fault.BIAS.value
    return tag.fault  # type: ignore[no-any-return]


@njit(cache=True)
def _is_back(tags: Table, i: int, anchored: float) -> bool:
    """Judge by the quickest running mean that can tell a fault of this size from none."""
    tag = tags[i]
    horizon = 0
    for k in range(HORIZONS):
        if math.isfinite(tag.limit[k]):
            horizon = k
            if abs(tag.size) > RELEASE_PICK * tag.limit[k]:
                break
    offset, limit = tag.level[horizon] - anchored, tag.limit[horizon]
    if abs(offset) > abs(tag.size):
        tag.size += 0.25 * (offset - tag.size)
    line = min(0.5 * abs(tag.size), RELEASE_CAP * limit)
    if tag.onset == 0:
        line = max(line, RELEASE_LINE * limit)
    return bool(abs(offset) < line)


RELEASE_PICK = 0.8
RELEASE_CAP = 1.0
RELEASE_LINE = 0.7


@njit(cache=True)
def judge(tags: Table, x: Vec, gain: Vec, upset: bool) -> bool:
    """Move each open case on by a period. Returns whether a shift was just confirmed."""
    confirmed = False
    for i in range(tags.size):
        tag = tags[i]
        if tag.phase == CALM or math.isnan(tag.residual):
            continue
        anchored = gain[i] * tag.anchor
        offset = tag.residual - anchored
        change = offset - tag.offset if tag.age else 0.0
        tag.age, tag.offset = tag.age + 1.0, offset
        for j, term in enumerate((offset, tag.age * offset, offset**2, change**2)):
            tag.sums[j] += term
        tag.fault = _classify(tags, i)
        hold = 1.0 + STEP_HOLD / tag.onset**2 if tag.onset else SHIFT_HOLD
        if tag.onset and (tag.phase == DOUBTED or tag.age <= 2):
            over = tag.age > 1 and offset / tag.size < STEP_KEPT and not tag.shift >= 1.0
        elif tag.phase == DOUBTED:
            over = not tag.shift >= 0.9
        else:
            tag.relief = tag.relief + 1.0 if _is_back(tags, i, anchored) else 0.0
            # A fault that ends as it began, with a step of its own size, is over at once.
            undone = abs(change) > tag.step_limit and abs(change + tag.size) < 0.3 * abs(tag.size)
            if undone and abs(offset) < abs(offset - change) and not abs(offset) > tag.limit[0]:
                for k in range(1, HORIZONS):
                    tag.level[k] = anchored
            over = tag.relief >= RELEASE_HOLD
        if over or (upset and tag.phase == DOUBTED):
            if tag.phase == BLAMED:
                for k in range(1, HORIZONS):
                    tag.level[k] = 0.0
            tag.phase, tag.fault = CALM, Fault.NONE
        elif tag.phase == DOUBTED and (tag.age >= hold or tag.onset >= WILD):
            tag.phase = BLAMED
            confirmed = confirmed or tag.onset == 0
            if tag.onset:
                for k in range(1, HORIZONS):
                    tag.level[k] = anchored + tag.sums[0] / tag.age
    return confirmed


@njit(cache=True)
def report(tags: Table) -> tuple[Vec, Codes, Codes]:
    """Each tag's score, evidence and fault."""
    score = np.empty(tags.size)
    evidence, fault = np.zeros(tags.size, np.uint8), np.zeros(tags.size, np.uint8)
    for i in range(tags.size):
        tag = tags[i]
        score[i] = max(tag.shift, tag.step)
        if tag.phase != CALM:
            if not score[i] > 1.0:
                score[i] = 1.0
            evidence[i] = Evidence.STATISTICAL if tag.phase == BLAMED else Evidence.DOUBT
            fault[i] = tag.fault
    return score, evidence, fault


@njit(cache=True)
def follow(
    tags: Table, x: Vec, trusted: Mask, learn: Mask, stale_rate: float
) -> tuple[Vec, Vec, Vec, Mask]:
    """End the period. Returns the statistics to count, the residual and anchor to rehearse, and
    the tags that are back after so long that their lags mean nothing.
    """
    statistics = np.empty((x.size, LEVEL + HORIZONS))
    residual, anchor = np.empty(x.size), np.empty(x.size)
    returned = np.zeros(x.size, np.bool_)
    for i in range(x.size):
        tag = tags[i]
        for j in range(LEVEL + HORIZONS):
            statistics[i, j] = tag.statistics[j]
        residual[i] = tag.residual / tag.widening
        anchor[i] = (0.7 * tag.level[0] + 0.3 * tag.level[1]) / tag.widening
        tag.still = tag.still + 1.0 if x[i] == tag.last else 0.0
        tag.last = x[i]
        tag.stale += stale_rate * ((0.0 if learn[i] else 1.0) - tag.stale)
        surprise = tag.statistics[TYPICAL_SURPRISE] / tag.usual[TYPICAL_SURPRISE]
        if math.isfinite(surprise):
            tag.volatility += VOLATILITY_RATE * (min(surprise**2, 100.0) - tag.volatility)
        returned[i] = trusted[i] and tag.settle > SETTLE + 3.0
        if not trusted[i]:
            tag.settle = max(tag.settle, SETTLE) + 1.0
        else:
            tag.settle = max(min(tag.settle, SETTLE) - 1.0, 0.0)
        tag.away += 1.0
        # A frozen reading is no anchor, even before it is found out.
        if trusted[i] and tag.still == 0 and math.isfinite(residual[i]):
            tag.anchor, tag.away = anchor[i] * tag.widening, 0.0
    return statistics, residual, anchor, returned


@njit(cache=True)
def shift_lags(features: Vec, implied: Vec, trusted: Mask, rates: Vec) -> None:
    """Move each tag's copies on: by its reading, or if it is not trusted by what is implied."""
    for i in range(trusted.size):
        first = i * COPIES
        value = features[first] if trusted[i] else implied[first]
        for c in range(1, COPIES):
            features[first + c] += rates[c - 1] * (value - features[first + c])
