"""The method as published: an open-loop model against NLMS predictions of its outputs."""

import numpy as np

from weirwatch.detectors.base import Context, Progress, Training
from weirwatch.detectors.nlms.kernels import adapt, predict
from weirwatch.detectors.observer import fit, model
from weirwatch.detectors.observer.model import INPUTS, SIGNALS, STATES
from weirwatch.detectors.observer.options import STATE_ROLES, ObserverOptions
from weirwatch.detectors.observer.roles import Roles
from weirwatch.detectors.vocabulary import (
    HOUR,
    Evidence,
    Fault,
    Findings,
    Indices,
    Mask,
    Snapshot,
    Times,
    Vec,
)

WINDOW = 10  # the paper's N
THRESHOLDS = np.array([4e-4, 2e-4, 0.1, 5.5e-4])
# The paper gives none of these.
TAPS = 4
NLMS_STEP = 0.1
SIGN_STEP = 2e-4
EPS = np.full(STATES, 1e-4)


class PaperObserver:
    """R is the mean squared difference between prediction and model, over the last ten periods.

    Miron et al. (2019), "Fault detection using NLMS adaptive filtering for a wastewater treatment
    process", eq. 8 to 13. It cannot tell a probe from the process, so it only warns.

    >>> tags = {role: role for role in ("x", "d", "s_in", "w")}
    >>> options = ObserverOptions(type="observer", mode="paper", tags=tags)
    >>> period, trusted = 360 * 10**9, np.ones(4, bool)
    >>> observer = PaperObserver(options, Context.plain(options.tag_names(), period))
    >>> for tick, biomass in enumerate([0.41] * 20 + [0.0, 0.0]):
    ...     x = np.array([biomass, 0.025, 0.8, 5.0])
    ...     found = observer.assess(tick * period, x, trusted)
    ...     observer.advance(tick * period, x, trusted, trusted)
    >>> Evidence(found.evidence[0]).name
    'WARNING'
    """

    derived_names: tuple[str, ...] = tuple(f"residual_{role}" for role in STATE_ROLES)

    def __init__(self, options: ObserverOptions, context: Context) -> None:
        self._context, self._roles, self._rule = context, Roles(options), options.rule
        self._thresholds = THRESHOLDS / context.sensitivity
        self._longest_gap_ns = max(HOUR, 3 * context.period_ns)
        self._point = model.sound_point(options.parameters)
        self._weights = np.full((STATES, TAPS), 1 / TAPS)
        self._lags = np.zeros((STATES, TAPS))
        self._squares = np.zeros((STATES, WINDOW))  # a ring
        self._time_ns = self._tick = 0  # the tick is 0 until the model has started

    @property
    def ready(self) -> bool:
        return self._tick > 0

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        score, residuals = np.full(SIGNALS, np.nan), np.full(STATES, np.nan)
        if self._continues(time_ns):
            known = self._known(x, trusted)
            squares = self._compared(
                self._moved(time_ns, known), predict(self._weights, self._lags)
            )
            residuals = np.where(np.isnan(known[:STATES]), np.nan, squares.sum(axis=1) / WINDOW)
            score[:STATES] = residuals / self._thresholds
        score = score[self._roles.places]
        over = (score > 1).view(np.uint8)
        evidence, fault = over * Evidence.WARNING.value, over * Fault.UNCLASSIFIED.value
        return Findings(score, evidence, fault, (), residuals)

    def estimate(self, x: Vec, trusted: Mask) -> tuple[Vec, Vec]:
        return np.full(x.size, np.nan), np.full(x.size, np.nan)

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        known = self._known(x, trusted)
        if not self._continues(time_ns):
            self._start(time_ns, known)
            return
        self._point, predicted = self._moved(time_ns, known), predict(self._weights, self._lags)
        self._squares = self._compared(self._point, predicted)
        # The model stands in for a missing reading, which would otherwise enter the lags as 0.
        sample = np.where(np.isnan(known[:STATES]), self._point[:STATES], known[:STATES])
        error, step = known[:STATES] - predicted, NLMS_STEP
        power = EPS + (self._lags**2).sum(axis=1)
        if self._rule == "sign":
            error, step = np.sign(error) * power, SIGN_STEP  # the power cancels the normalisation
        else:
            # A probe that comes back from 0 would otherwise wreck the weights.
            error = np.copysign(np.minimum(np.abs(error), np.sqrt(power)), error)
        adapt(self._weights, self._lags, sample, error, self._roles.mask(learn)[:STATES], step, EPS)
        self._time_ns, self._tick = time_ns, self._tick + 1

    def explain(self, tag: int) -> str:
        size = self._context.amount(tag, np.sqrt(self._squares[self._roles.places[tag]].mean()))
        return f"Is {size} away from the basin's model, through a fault of the probe or the process"

    def accept(self, tag: int) -> None:
        """The model starts again from the next readings."""
        self._tick = 0

    def train(self, times_ns: Times, rows: Vec, progress: Progress) -> Training:
        point, training = fit.calibrate(self._point, times_ns, rows, self._roles, self._context)
        if point is not None:
            self._point = point
        progress(len(rows))
        return Training(training.notes, training.warnings)

    def snapshot(self) -> Snapshot:
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        return arrays | {"clock": np.array([self._time_ns, self._tick])}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        for name, array in self._arrays().items():
            array[:] = stored[name]
        self._time_ns, self._tick = stored["clock"].tolist()
        if self._roles.remapped(origin).size:
            self._tick = 0

    def _arrays(self) -> Snapshot:
        return {
            "point": self._point,
            "weights": self._weights,
            "lags": self._lags,
            "squares": self._squares,
        }

    def _continues(self, time_ns: int) -> bool:
        return self.ready and 0 < time_ns - self._time_ns <= self._longest_gap_ns

    def _known(self, x: Vec, trusted: Mask) -> Vec:
        readings = self._roles.readings(np.where(trusted, x, np.nan))
        readings[INPUTS][~model.possible(readings)[INPUTS]] = np.nan
        return readings.clip(model.LOWEST, model.HIGHEST)

    def _moved(self, time_ns: int, known: Vec) -> Vec:
        """An input without a reading holds."""
        point, inputs = self._point.copy(), np.maximum(known[INPUTS], 0)
        np.copyto(point[INPUTS], inputs, where=np.isfinite(inputs))
        point[:STATES] = model.integrate(point, (time_ns - self._time_ns) / HOUR)
        return point

    def _compared(self, point: Vec, predicted: Vec) -> Vec:
        squares = self._squares.copy()
        squares[:, self._tick % WINDOW] = (predicted - point[:STATES]) ** 2
        return squares

    def _start(self, time_ns: int, known: Vec) -> None:
        self._tick = 0
        if np.isnan(known[INPUTS]).any():
            return
        point, measured = self._point, known[:STATES] > 0
        point[INPUTS] = known[INPUTS].clip(0)
        point[:STATES] = np.where(measured, known[:STATES], model.steady_states(point))
        self._weights[:], self._lags[:], self._squares[:] = 1 / TAPS, point[:STATES, None], 0
        self._time_ns, self._tick = time_ns, 1
