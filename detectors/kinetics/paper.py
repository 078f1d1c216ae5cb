"""The explicit one-step estimates, as published."""

import math

import numpy as np

from weirwatch.detectors.base import Context, Progress, Training
from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.kinetics import model
from weirwatch.detectors.kinetics.base import ParameterWatch, findings, parameter_fault
from weirwatch.detectors.kinetics.fit import calibrate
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
from weirwatch.detectors.kinetics.options import KineticsOptions
from weirwatch.detectors.vocabulary import HOUR, Findings, Indices, Mask, Snapshot, Times, Vec

LEAKS = "Each estimate takes the other two as normal, so one change can show in several."


@kernel
def rates(row: Vec, p: Vec) -> tuple[float, float, float]:
    """The model's X', S' and O' at a row of readings: equations 16 to 18 and 20."""
    x, s, o, dilution = row[X], row[S_C], row[S_O], row[Q_IN] / row[V]
    growth = p[MU_0] * s * x / (p[K_S] + s + s * s / p[K_I])
    return (
        growth - dilution * x,
        dilution * (p[S_C_IN] - s) - p[K_1] * growth,
        p[K_LA] * (p[S_O_SAT] - o) - dilution * o - p[B] * x - p[K_2] * growth,
    )


@kernel
def solve(row: Vec, p: Vec, x_miss: float, s_miss: float, o_miss: float) -> Vec:
    """Each of s_c_in, k_i and mu_0 that best explains what X', S' and O' are above the model's.

    A step is linear in s_c_in and in the growth r = mu X, so least squares gives equations 39 to
    41 as s_c_in + s_miss V / q_in and r + (x_miss - k_1 s_miss - k_2 o_miss) / (1 + k_1^2 + k_2^2),
    the second then solved for k_i and for mu_0.
    """
    x, s = row[X], row[S_C]
    denominator = p[K_S] + s + s * s / p[K_I]
    growth = p[MU_0] * s * x / denominator
    growth += (x_miss - p[K_1] * s_miss - p[K_2] * o_miss) / (1 + p[K_1] ** 2 + p[K_2] ** 2)
    estimates = np.empty(3)
    estimates[S_C_IN] = p[S_C_IN] + s_miss * row[V] / row[Q_IN]
    estimates[K_I] = s * s / (p[MU_0] * s * x / growth - p[K_S] - s)
    estimates[MU_0] = growth * denominator / (s * x)
    return estimates


@kernel
def one_step(before: Vec, after: Vec, p: Vec, hours: float, limit: float) -> Vec:
    """The estimates from one Euler step. NaN where Euler's own error would use half the limit."""
    x_rate, s_rate, o_rate = rates(before, p)
    o_miss = (after[S_O] - before[S_O]) / hours - o_rate
    x_miss = (after[X] - before[X]) / hours - x_rate
    estimates = solve(before, p, x_miss, (after[S_C] - before[S_C]) / hours - s_rate, o_miss)
    x_next, s_next, o_next = rates(after, p)
    sound = solve(before, p, (x_next - x_rate) / 2, (s_next - s_rate) / 2, (o_next - o_rate) / 2)
    supply = p[K_LA] * (p[S_O_SAT] - before[S_O])
    aerated = o_miss > -supply / 2 and min(before[S_O], after[S_O]) > model.STARVED * p[S_O_SAT]
    drawn = after[V] < before[V] and after[Q_IN] <= 0 or after[V] < 0.9 * before[V]
    for i in range(3):
        exact = abs(sound[i] / p[i] - 1) < limit / 2 and math.isfinite(estimates[i])
        seen = i == S_C_IN or before[S_C] > model.EXHAUSTED * p[K_S]
        if drawn or not (exact and aerated and seen):
            estimates[i] = np.nan
    return estimates


class PaperKinetics(ParameterWatch):
    """Che Mid and Dua (2018): an alarm whenever an estimate is 10% off its normal value.

    >>> tags = {role: role for role in model.ROLES}
    >>> options = KineticsOptions(type="kinetics", mode="paper", tags=tags)
    >>> paper = PaperKinetics(options, Context.plain(model.ROLES, HOUR // 1000))
    >>> sound = np.ones(5, bool)
    >>> paper.advance(0, np.array([300, 130, 5.7, 47.4, 14.8]), sound, sound)
    >>> row = np.array([299.90792, 129.99025, 5.69984, 47.4148, 14.8])
    >>> round(paper.assess(HOUR // 1000, row, sound).derived[0])
    118
    """

    derived_names: tuple[str, ...] = model.PARAMETERS[:3]

    def __init__(self, options: KineticsOptions, context: Context) -> None:
        super().__init__(options, context)
        self._last, self._time_ns = np.full(len(model.ROLES), np.nan), 0

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        period_ns = self._context.period_ns
        if time_ns - self._time_ns != period_ns or not trusted.all():
            return findings((), np.full(3, np.nan))
        estimates = one_step(self._last, x, self._normal, period_ns / HOUR, self._limit)
        ratios = zip(self.derived_names, (estimates / self._normal[:3]).tolist(), strict=True)
        changed = {name: ratio for name, ratio in ratios if abs(ratio - 1) > self._limit}
        if not changed:
            return findings((), estimates)
        remark = LEAKS if len(changed) > 1 else ""
        return findings((parameter_fault(changed, list(changed), remark),), estimates)

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        self._last, self._time_ns = np.where(trusted, x, np.nan), time_ns

    def accept(self, tag: int) -> None:
        self._last[tag] = np.nan

    def train(self, times_ns: Times, rows: Vec, progress: Progress) -> Training:
        fitted, report = calibrate(self._normal, times_ns, rows, self._context.period_ns)
        if fitted is not None:
            self._normal = fitted
        progress(len(rows))
        return report

    def snapshot(self) -> Snapshot:
        return {
            "normal": self._normal.copy(),
            "last": self._last.copy(),
            "time_ns": np.array(self._time_ns),
        }

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        self._normal, self._time_ns = stored["normal"].copy(), int(stored["time_ns"])
        self._last = np.where(origin == np.arange(origin.size), stored["last"], np.nan)
