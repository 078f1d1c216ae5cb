"""Gathering what the checks say of each tag in one period. Nothing is decided here."""

import math

import numpy as np

from weirwatch.agent.engine import thresholds as at
from weirwatch.agent.engine.record import SCREEN, Duty
from weirwatch.detectors.compiling import borrowed, kernel
from weirwatch.detectors.habits import Sign
from weirwatch.detectors.screen import FAULT_OF
from weirwatch.detectors.vocabulary import Codes, Evidence, Fault, Indices, Mask, Table, Vec

# Between equally strong findings the more specific fault wins. Indexed by fault code.
SPECIFICITY = np.array([0, 10, 9, 8, 7, 2, 3, 4, 6, 5, 1])


@kernel
def _is_meant(heard: Table, rules: Table, habits: Table, x: Vec, i: int, sign: int) -> bool:
    """Whether a reading that does not move is meant not to."""
    if rules[i].commanded or heard[i].duty == Duty.IDLE:
        return bool(sign >= Sign.FROZEN)
    setpoint = rules[i].driver
    held = setpoint >= 0 and rules[setpoint].setpoint and sign == Sign.STILL
    return bool(held and abs(x[i] - x[setpoint]) < habits[i].spread)


@kernel
def begin(
    heard: Table,
    records: Table,
    rules: Table,
    habits: Table,
    screened: tuple[Vec, Codes],
    shown: Vec,
    relied_on: Mask,
) -> None:
    """Start from the screen's word. Fills in what the other checks are shown, and may rely on."""
    heard, rules, habits, screened = borrowed((heard, rules, habits, screened))
    x, signs = screened
    for i in range(heard.size):
        news = heard[i]
        sign = Sign.NONE.value if _is_meant(heard, rules, habits, x, i, signs[i]) else signs[i]
        news.fault = FAULT_OF[sign]
        news.claimed = news.odd = sign > Sign.FROZEN
        refuted = Evidence.REFUTED if sign else Evidence.NONE
        news.evidence = news.strongest = Evidence.WARNING if news.odd else refuted
        news.check = news.measured_by = SCREEN
        news.unseen = news.creeping = news.lasted = news.chronic = news.departed = False
        news.moving = news.upset = news.process_alarm = news.crowded = news.foreseen = False
        news.score = news.offset = news.limit = news.latest = news.estimate = np.nan
        news.jump, news.sharpness, news.sigma = 0.0, 0.0, np.inf
        news.wandered = news.departure = news.departure_limit = news.lost_swing = 0.0
        news.faded, news.learned = False, 0.0
        shown[i] = x[i] if news.duty == Duty.MEASURING else np.nan
        relied_on[i] = records[i].trusted and not news.fault and news.duty == Duty.MEASURING


@kernel
def hear(
    heard: Table,
    rules: Table,
    columns: Indices,
    findings: tuple[Vec, Codes, Codes, Table],
    checks: Indices,
    unrest: Vec,
    unrest_by_check: Vec,
) -> None:
    """Add each column's check's evidence, and its measure if that is the worst so far."""
    (score, evidence, fault, measures), member = findings, 0
    for j in range(columns.size):
        news, measure, check = heard[columns[j]], measures[j], checks[j]
        member += j > 0 and check != checks[j - 1]
        unrest_by_check[check] = unrest[member]
        if news.duty != Duty.MEASURING:
            continue
        if abs(measure.departure) > abs(news.departure):
            news.departure, news.departure_limit = measure.departure, measure.departure_limit
            news.lasted, news.chronic = measure.lasted, measure.chronic
        news.lost_swing = max(news.lost_swing, measure.lost_swing)
        news.faded |= measure.faded
        if rules[columns[j]].commanded:
            continue
        measured = math.isfinite(measure.offset)
        news.evidence |= evidence[j]
        news.claimed = news.claimed or (evidence[j] != Evidence.NONE and not measured)
        specific = evidence[j] == news.strongest and SPECIFICITY[fault[j]] > SPECIFICITY[news.fault]
        if evidence[j] > news.strongest or specific:
            news.strongest, news.fault, news.check = evidence[j], fault[j], check
        if measured and not score[j] <= news.score:
            news.score, news.measured_by = score[j], check
            news.offset, news.limit, news.latest = measure.offset, measure.limit, measure.latest
            news.jump, news.sharpness = measure.jump, measure.sharpness
            news.wandered, news.creeping = measure.wandered, measure.creeping
            news.learned, news.as_of_old = measure.learned, measure.as_of_old
            news.looseness, news.unseen = measure.looseness, measure.unseen


@kernel
def offer(heard: Table, columns: Indices, estimate: Vec, sigma: Vec) -> None:
    """Keep the least uncertain estimate. For a noisy reading the first is that reading smoothed:
    others err differently, so those that agree with it are merged into it.
    """
    for j in range(columns.size):
        news = heard[columns[j]]
        better = sigma[j] < news.sigma or (sigma[j] == news.sigma and math.isnan(news.estimate))
        if news.fault == Fault.NOISE and math.isfinite(news.sigma):
            apart, variance = estimate[j] - news.estimate, news.sigma**2 + sigma[j] ** 2
            if apart**2 < at.AGREES**2 * variance < np.inf:
                news.estimate += apart * news.sigma**2 / variance
                news.sigma *= sigma[j] / math.sqrt(variance)
        elif better and math.isfinite(estimate[j]):
            news.estimate, news.sigma = estimate[j], sigma[j]
