"""Fitting the reactor's nine constants to its history.

The balances are averaged over spans of three lengths, under a weight that fades to zero at both
ends. By parts, the mean of a derivative is then a weighted sum of the readings, so that noise is
averaged rather than differenced. This is the method of modulating functions.
"""

from dataclasses import dataclass, replace

import numpy as np

from weirwatch.detectors.base import Training
from weirwatch.detectors.kinetics import model
from weirwatch.detectors.kinetics.model import Q_IN, S_C, S_O, V, X
from weirwatch.detectors.vocabulary import HOUR, Mask, Times, Vec

SPAN_HOURS = (0.03, 0.15, 0.75)
SHORTEST_SPAN = 7  # periods
MOST_ROWS = 100_000  # the latest
HOURS_NEEDED, SPANS_NEEDED = 2.0, 20
BALANCE_ERROR = 0.02  # of a balance's terms
PRIOR = np.array([1.5, 1.0, 1.0, 0.25, 0.2, 1.0, 1.0, 1.5, 0.5])  # of each constant's logarithm
ITERATIONS, NUDGE = 40, 1e-5
ABSURD = 20.0  # times the 99% point of a tag
UNDETERMINED = 0.15  # standard deviation of the logarithm
WORST_MISFIT = 0.35  # of the growth term
KEPT = "The configured parameters are kept"


@dataclass(frozen=True, slots=True)
class Spans:
    """Stretches of history of one length. `rows` is indexed by role, span and period."""

    rows: Vec
    weights: Vec
    rates: Vec  # of ln(X V), S and O, by span
    noise: Vec  # of `rates`
    hours: float  # the noise of a span's mean over that of its rate

    def only(self, kept: Mask) -> "Spans":
        return replace(
            self, rows=self.rows[:, kept], rates=self.rates[:, kept], noise=self.noise[:, kept]
        )

    def terms(self, p: Vec) -> tuple[Vec, Vec, Vec]:
        """What growth, the inflow and the rest add to each of `rates`."""
        s_c_in, k_i, mu_0, k_s, k_1, k_2, b, k_la, s_o_sat = p
        x, s, o, v, q_in = self.rows
        mu = mu_0 * s / (k_s + np.abs(s) + s * s / k_i)
        weights, dilution, none = self.weights, q_in / v, np.zeros(len(x))
        grown = mu * x @ weights
        return (
            np.array([mu @ weights, -k_1 * grown, -k_2 * grown]),
            np.array([none, dilution * (s_c_in - s) @ weights, -dilution * o @ weights]),
            np.array([none, none, k_la * (s_o_sat - o @ weights) - b * (x @ weights)]),
        )

    def residuals(self, p: Vec) -> Vec:
        growth, inflow, rest = self.terms(p)
        return self.rates - growth - inflow - rest

    def residual_noise(self, p: Vec) -> Vec:
        """k_la multiplies the oxygen probe's noise. A fit that ignored this would shrink it."""
        return np.vstack([self.noise[:2], self.noise[2] * np.hypot(1, p[model.K_LA] * self.hours)])

    def model_error(self, p: Vec) -> Vec:
        growth, inflow, _ = self.terms(p)
        return np.array(BALANCE_ERROR * np.hypot(growth, inflow))

    def aerated(self, p: Vec) -> Mask:
        """Whether the oxygen balance needs most of the modelled supply to close."""
        supply = p[model.K_LA] * (p[model.S_O_SAT] - self.rows[S_O] @ self.weights)
        return np.array(self.residuals(p)[2] > -0.3 * supply - 3 * self.residual_noise(p)[2])


def calibrate(
    configured: Vec, times_ns: Times, rows: Vec, period_ns: int
) -> tuple[Vec | None, Training]:
    """The fitted constants, or None if the history gives none, and what there is to say."""
    times_ns, rows = times_ns[-MOST_ROWS:], _plausible(rows[-MOST_ROWS:])
    lengths = {max(SHORTEST_SPAN, round(hours * HOUR / period_ns)) for hours in SPAN_HOURS}
    with np.errstate(all="ignore"):  # a hopeless fit overflows, and is refused below
        groups = [_spans(times_ns, rows, period_ns, length) for length in sorted(lengths)]
        # Oxygen that does not fall proves that the air is on, whatever the constants are.
        proven = [spans.only(spans.rates[2] > -spans.noise[2]) for spans in groups]
        if _hours(groups, period_ns) < HOURS_NEEDED or _count(proven) < SPANS_NEEDED:
            return None, Training(warnings=[_too_little(_hours(groups, period_ns))])
        if not _fills(groups[0], period_ns):
            advice = "Give q_in in the unit of v per hour"
            return None, Training(warnings=[f"the volume v does not follow q_in. {advice}. {KEPT}"])
        try:
            fitted, _ = _fit(proven, configured, configured)
            groups = [spans.only(spans.aerated(fitted)) for spans in groups]
            fitted, sigma = _fit(groups, configured, fitted)
        except np.linalg.LinAlgError:
            return None, Training(warnings=[f"the model does not describe the plant. {KEPT}"])
        misfit = _misfit(groups, fitted)
    unexplained = (
        f"beyond noise, the substrate balance is off by {misfit[0]:.0%} of what growth uses, "
        f"and the oxygen balance by {misfit[1]:.0%}"
    )
    if not misfit.max() <= WORST_MISFIT:
        warning = f"the model does not describe the plant: {unexplained}. Check the units. {KEPT}"
        return None, Training(warnings=[warning])
    values = ", ".join(
        f"{name} {value:.4g} ({share:.0%})"
        for name, value, share in zip(model.PARAMETERS, fitted, sigma, strict=True)
    )
    hours = _hours(groups, period_ns)
    notes = [f"fitted to {hours:.3g} h with air, with standard errors: {values}", unexplained]
    if vague := np.array(model.PARAMETERS)[sigma > UNDETERMINED].tolist():
        notes.append(
            f"the history hardly shows {', '.join(vague)}, so the config has a say in them"
        )
    return fitted, Training(notes)


def _too_little(hours: float) -> str:
    return (
        f"too little to calibrate on: {hours:.2g} h with oxygen, substrate, all five readings and "
        f"a volume that rises by q_in per hour. It takes {HOURS_NEEDED:g} h and {SPANS_NEEDED} "
        f"spans of at least {SHORTEST_SPAN} periods. {KEPT}"
    )


def _plausible(rows: Vec) -> Vec:
    rows = rows.copy()
    for column in rows.T:
        if (sizes := np.abs(column[np.abs(column) > 0])).size:
            column[np.abs(column) > ABSURD * np.quantile(sizes, 0.99)] = np.nan
    return rows


def _fills(spans: Spans, period_ns: int) -> bool:
    """Noise can hide from each span that the volume ignores the inflow, but not from all."""
    volume, flow = spans.rows[V], spans.rows[Q_IN]
    filled = flow[:, 1:].sum() * period_ns / HOUR
    risen = np.sum(volume[:, -1] - volume[:, 0])
    return bool(abs(risen - filled) <= 0.3 * filled + 0.002 * volume[:, 0].sum())


def _count(groups: list[Spans]) -> int:
    return max(len(spans.rows[X]) for spans in groups)


def _hours(groups: list[Spans], period_ns: int) -> float:
    return float(max(spans.rows[X].size for spans in groups) / 2 * period_ns / HOUR)


def _spans(times_ns: Times, rows: Vec, period_ns: int, length: int) -> Spans:
    """The half-overlapping spans in which the model could hold."""
    index = np.arange(0, len(rows) - length + 1, (length + 1) // 2)[:, None] + np.arange(length)
    whole = np.isfinite(rows).all(axis=1) & (rows[:, X] > 0) & (rows[:, V] > 0)
    index = index[whole[index].all(axis=1) & (np.diff(times_ns[index]) == period_ns).all(axis=1)]
    cut, hours = rows.T[:, index], period_ns / HOUR
    angle = np.pi * (np.arange(length) + 0.5) / length
    weights = np.sin(angle) ** 2 / np.sum(np.sin(angle) ** 2)
    slopes = np.sin(2 * angle) / (np.sin(2 * angle) @ np.arange(length) * hours)
    states = np.array([np.log(cut[X] * cut[V]), cut[S_C], cut[S_O], cut[V]])
    rates = states @ slopes
    ratio = float(np.linalg.norm(weights) / np.linalg.norm(slopes))
    if not len(index):
        return Spans(cut, weights, rates[:3], rates[:3], ratio)
    noise = np.sqrt(np.mean(np.diff(states, 3) ** 2, axis=2) / 20)
    typical = np.median(noise, axis=1, keepdims=True)
    flow, volume = cut[Q_IN] @ weights, cut[V].min(axis=1)
    slack = 4 * typical[3] * np.linalg.norm(slopes) + 0.15 * flow + 0.01 * volume
    filling = (np.abs(rates[3] - flow) < slack) & (np.diff(cut[V]) > -0.15 * volume[:, None]).all(1)
    breathing = cut[S_O].min(axis=1) > model.STARVED * np.quantile(cut[S_O], 0.95)
    eating = cut[S_C] @ weights > np.maximum(3 * noise[1], 0.02 * np.quantile(cut[S_C], 0.95))
    noise = np.hypot(noise, typical) / np.sqrt(2) * np.linalg.norm(slopes) + 1e-9
    return Spans(cut, weights, rates[:3], noise[:3], ratio).only(filling & breathing & eating)


def _fit(groups: list[Spans], configured: Vec, start: Vec) -> tuple[Vec, Vec]:
    """Gauss-Newton on the logarithms, with Cauchy weights. Returns them with standard errors."""
    groups = [spans for spans in groups if spans.rates.size]
    if not groups:
        raise np.linalg.LinAlgError("no span is left")

    def standardised(p: Vec, model_error: Vec) -> Vec:
        noise = np.hstack([spans.residual_noise(p) for spans in groups])
        return np.hstack([spans.residuals(p) for spans in groups]) / np.hypot(noise, model_error)

    p, precision, offsets = start, np.diag(PRIOR**-2), np.zeros(PRIOR.size)
    for _ in range(ITERATIONS):
        model_error = np.hstack([spans.model_error(p) for spans in groups])
        misses = standardised(p, model_error)
        scale = np.maximum(1, 1.5 * np.median(np.abs(misses), axis=1, keepdims=True))
        # Each reading is in spans of every length, so it must count for less in each.
        weights = 1 / np.hypot(scale, misses / 2.5) / np.sqrt(len(groups))
        nudged = [standardised(each, model_error) for each in p * np.exp(NUDGE * np.eye(p.size))]
        slopes = ((misses - np.array(nudged)) * weights).reshape(p.size, -1) / NUDGE
        np.log(p / configured, out=offsets, where=configured > 0)
        precision = slopes @ slopes.T + np.diag(PRIOR**-2)
        step = np.linalg.solve(precision, slopes @ (misses * weights).ravel() - offsets / PRIOR**2)
        p = p * np.exp(step / max(1, 2 * np.abs(step).max()))
        if np.abs(step).max() < 1e-3:
            break
    return p, np.sqrt(np.diag(np.linalg.inv(precision)))


def _misfit(groups: list[Spans], p: Vec) -> Vec:
    """The substrate and oxygen balances' typical residuals, less noise, over growth's term."""
    spans = [each for each in groups if 4 * each.rows[X].size >= groups[0].rows[X].size][-1]
    if not spans.rates.size:
        return np.full(2, np.inf)
    excess = np.maximum(np.abs(spans.residuals(p)) - 2 * spans.residual_noise(p), 0)
    return np.array(np.quantile(excess / np.abs(spans.terms(p)[0]), 0.7, axis=1)[1:])
