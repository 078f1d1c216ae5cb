"""What the shape of a tag's history says about it: set by hand, following, or under control."""

from dataclasses import dataclass

import numpy as np

from weirwatch.agent.training.history import History
from weirwatch.detectors.vocabulary import DAY, HOUR, MINUTE, Indices, Vec

MOST_LEVELS = 12  # of a set point that people change
MOST_STEPS_A_DAY = 4  # a schedule for day and night has two; a batch's phases have more
SAMPLE_PERIOD = 5 * MINUTE  # finer data shows no more of an aeration loop
FEWEST_ROWS, MOST_ROWS = 2_000, 8_000
FEWEST_SPANS = 6  # a history of fewer days is cut into this many
CONTROL_HORIZON = 2 * HOUR  # long enough for an integral to outgrow the actuator's noise


def is_round(value: float, digits: int = 2) -> bool:
    """Whether a person would have typed it.

    >>> [is_round(value) for value in (2.0, 1.2000000477, 1.75, 3500, 7.13, 9999)]
    [True, True, True, True, False, False]
    """
    return any(abs(float(f"{x:.{digits}g}") - x) <= 1e-6 * abs(x) for x in (value, 2 * value))


def settings_in(values: Vec, period_ns: int) -> Vec:
    """The few values that a tag rests at. Empty unless it only steps among them, and seldom."""
    steps = np.flatnonzero(np.diff(values)) + 1
    # A step that falls within a period shows as two.
    if steps.size > 2 * MOST_STEPS_A_DAY * max(values.size * period_ns / DAY, 2):
        return np.empty(0)
    starts = np.append(0, steps)
    rests: Vec = values[starts[np.diff(starts, append=values.size) > 2]]
    brief = starts.size - rests.size
    return rests if np.unique(rests).size <= MOST_LEVELS and brief <= rests.size else np.empty(0)


def is_coarse(rests: Vec) -> bool:
    """Whether it moves by its last digit, or by equal steps, as a probe of low resolution does.

    >>> [is_coarse(np.array(each)) for each in ([7.1, 7.2], [14, 14.5, 15, 14.5], [2, 1.5, 2])]
    [True, True, False]
    """
    levels, steps = np.unique(rests), np.abs(np.diff(rests))
    if levels.size < 2:
        return False
    digits = (10.0**power for power in range(6, -7, -1))
    last = next((d for d in digits if np.allclose(levels, np.rint(levels / d) * d, 1e-6, 0)), 0)
    least = np.diff(levels).min() if levels.size > 2 else last
    return bool((steps[steps > 0] < 1.01 * least).mean() > 0.75)


@dataclass(frozen=True, slots=True)
class Signals:
    """The end of a history, thinned, with gaps and wild values bridged. A row for each tag."""

    values: Vec
    span: int  # samples in a day, or in a part of a short history
    horizon: int  # samples
    means: Vec  # over each span
    spread: Vec
    noise: Vec

    @staticmethod
    def of(history: History) -> "Signals":
        step = max(1, min(SAMPLE_PERIOD // history.period_ns, len(history.rows) // FEWEST_ROWS))
        values = np.array([_bridged(each) for each in history.rows[::step][-MOST_ROWS:].T])
        count, period_ns = values.shape[1], step * history.period_ns
        span = max(1, min(DAY // period_ns, count // FEWEST_SPANS))
        horizon = max(2, min(CONTROL_HORIZON // period_ns, count // 50))
        means = _in_spans(values, span).mean(axis=-1)
        noise = np.array([np.abs(np.diff(each, 2)).sum() / count for each in values])
        return Signals(values, span, horizon, means, values.std(axis=1), noise)

    def offsets(self, setpoint: int, tags: Indices) -> Vec:
        """How far each tag's mean is from the set point's on most days, in the tag's spreads.

        A controller's integral takes this to 0. Two instruments always differ a little.
        """
        apart = np.median(np.abs(self.means[tags] - self.means[setpoint]), axis=1)
        return np.asarray(apart / np.maximum(self.spread[tags], 1e-300))

    def error(self, setpoint: int, tag: int) -> Vec:
        return np.asarray(self.values[setpoint] - self.values[tag])

    def lead(self, first: int, second: int) -> float:
        """Above 0 if the first moves before the second, and below if after. At most 1."""
        slope = self.values[first, 2:] - self.values[first, :-2]
        error = self.error(first, second)[1:-1]
        return float(slope @ error / (np.linalg.norm(slope) * np.linalg.norm(error) + 1e-300))

    def is_clamped(self, tag: int) -> bool:
        """Whether it spends time on a round limit, other than 0."""
        values = self.values[tag]
        limits = (limit for limit in (values.min(), values.max()) if limit and is_round(limit))
        return any((values == limit).mean() > 0.02 for limit in limits)

    def is_held(self, tag: int) -> bool:
        """Whether it returns to one round value day after day, as if to a set point."""
        days = np.sort(_in_spans(self.values[tag], self.span), axis=-1)
        # A loop that is at its limit for some hours a day is a loop all the same.
        middles = days[:, self.span // 4 : self.span - self.span // 4].mean(axis=-1)
        targets = np.unique(np.round(middles, 1))[:, None]
        near = np.abs(middles - targets) < 0.015 * targets
        return bool(near.mean(axis=1).max() >= 1 / 3 and near.sum(axis=1).max() > 3)

    def control_law(self, error: Vec, output: int) -> float:
        """How much of the output's movement a PI controller that sees this error explains.

        It is at most 1, and negative if the output falls with the error.
        """
        moved, horizon = self.values[output], self.horizon
        starts = np.arange(0, moved.size - horizon, max(1, horizon // 2))
        at_limit = np.cumsum((moved == moved.min()) | (moved == moved.max()))
        starts = starts[at_limit[starts + horizon] == at_limit[starts]]
        if starts.size < 30:
            return 0.0
        series = np.array([error, np.cumsum(error), moved])
        moments = np.cov(series[:, starts + horizon] - series[:, starts])
        scale = np.sqrt(np.diag(moments))
        if not (scale > 1e-9 * np.abs(series).max(axis=1)).all():
            return 0.0
        moments /= np.outer(scale, scale)
        gains = np.linalg.solve(moments[:2, :2] + 1e-9 * np.eye(2), moments[:2, 2])
        strongest = gains[np.abs(gains).argmax()]
        # Gains of opposite sign describe a tag that moves with the water, not a controller.
        if (gains / strongest).min() < -0.05 if strongest else True:
            return 0.0
        return float(np.sign(strongest) * (gains @ moments[:2, 2]))


def _in_spans(values: Vec, span: int) -> Vec:
    return values[..., values.shape[-1] % span :].reshape(*values.shape[:-1], -1, span)


def _bridged(values: Vec) -> Vec:
    usable = np.abs(values) < 1e30
    if not usable.any():
        return np.zeros(values.size)
    ordered = np.sort(values[usable][:: 1 + values.size // 500])
    low, high = ordered[[ordered.size // 20, -1 - ordered.size // 20]]
    reach = 10 * max(high - low, 0.1 * abs(high))
    usable &= (values >= low - reach) & (values <= high + reach)
    if usable.all():
        return values
    return np.interp(np.arange(values.size), np.flatnonzero(usable), values[usable])
