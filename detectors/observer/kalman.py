"""The filter's belief about the basin, and how far each part of it may move."""

import math

import numpy as np

from weirwatch.detectors.observer import kernels, model
from weirwatch.detectors.observer.model import FACTORS, INPUTS, PARAMETERS, SIZE, STATES
from weirwatch.detectors.vocabulary import Mask, Vec

# Standard deviations, as shares of the value. The parameters are in the order of the point.
#                 mu_max mu_s k_s k_do  y  alpha do_sat do_in r   beta  v   v_s
DOUBT = np.array([0.15, 0.15, 0.15, 0.15, 0.1, 0.15, 0.1, 0.15, 0.1, 0.15, 0.0, 0.15])
DAILY_WANDER = np.array([0.015, 0.01, 0.01, 0.01, 0.003, 0.015, 0.003, 0.01, 0.005, 0.01, 0, 0.01])
UNMEASURED_DOUBT = 0.5
HOURLY_STATE_WANDER = np.array([0.001, 0.002, 0.005, 0.001])
LONE_WANDER = 10.0  # times as much for the others, when one state alone cannot pin them down
# An unmeasured state may start far from rest. It is let loose at first, or the filter would grow
# sure of parameters that only make up for that.
FIRST_WANDER, FIRST_HOURS = 0.05, 24.0
HOURLY_INPUT_WANDER = 0.05  # while it has no reading
HOURLY_FACTOR_WANDER = np.array([0.03, 0.06, 0.03])  # while it is followed

PARAMETER_RANGE = 10.0  # times, either way
FACTOR_RETURN = 48.0  # h: a factor that is left alone hands its change over to the parameters


class Limits:
    """What follows from the parameters that the filter starts with, and the signals it has."""

    def __init__(self, point: Vec, mapped: Mask) -> None:
        loose = ~mapped[:STATES] & (mapped[:STATES].sum() == 1)
        self._first_wander = FIRST_WANDER * ~mapped[:STATES]
        self._state_wander = HOURLY_STATE_WANDER * np.where(loose, LONE_WANDER, 1)
        parameters = point[PARAMETERS]
        self.doubt = (DOUBT * parameters) ** 2
        self._hourly_wander = np.zeros(SIZE)
        self._hourly_wander[PARAMETERS] = DAILY_WANDER * parameters / math.sqrt(24)
        self.low, self.high = np.zeros(SIZE), np.full(SIZE, 2.0)
        self.high[: model.SIGNALS] = model.HIGHEST
        self.low[PARAMETERS] = parameters / PARAMETER_RANGE
        self.high[PARAMETERS] = parameters * PARAMETER_RANGE
        self.high[model.Y] = max(model.HIGHEST_YIELD, point[model.Y])

    def wander(self, point: Vec, followed: Mask, top: Vec, age_h: float) -> Vec:
        """The variance that an hour adds. `top` is the highest level of each signal so far."""
        wander = self._hourly_wander.copy()
        shares = self._state_wander + self._first_wander * math.exp(-age_h / FIRST_HOURS)
        wander[:STATES] = shares * point[:STATES]
        wander[INPUTS] = HOURLY_INPUT_WANDER * top[INPUTS]
        if np.count_nonzero(followed):
            wander[FACTORS] = followed * HOURLY_FACTOR_WANDER
        return wander * wander

    def enforce(self, point: Vec) -> None:
        np.minimum(np.maximum(point, self.low, out=point), self.high, out=point)


def anchor(
    point: Vec, covariance: Vec, limits: Limits, readings: Vec, noise: Vec, alarmed: Mask
) -> None:
    """Start again from the readings that are not NaN, and doubt the parameters anew.

    A state without a reading starts where the model would come to rest.
    """
    known = np.isfinite(readings)
    point[INPUTS] = np.where(known[INPUTS], readings[INPUTS], point[INPUTS]).clip(0)
    states = point[:STATES]
    if not known[:STATES].all() and (point[INPUTS] > 0).all():
        states[:] = rest = model.steady_states(point)
        for one, other in (model.X, model.X_R), (model.X_R, model.X):
            if known[other] and rest[other] > model.RESOLUTION[other]:
                states[one] = readings[other] * rest[one] / rest[other]
    variance = np.zeros(SIZE)
    variance[: model.SIGNALS] = np.where(
        known, noise, (UNMEASURED_DOUBT * point[: model.SIGNALS] + 10 * model.RESOLUTION) ** 2
    )
    variance[PARAMETERS] = limits.doubt
    variance[FACTORS] = alarmed * UNMEASURED_DOUBT**2
    states[:] = np.where(known[:STATES], readings[:STATES], states).clip(0)
    covariance[:] = np.diag(variance)


def predict(
    point: Vec, covariance: Vec, leads: Vec, hours: float, wander: Vec, followed: Mask
) -> None:
    """Move on by `hours`, in each of which the variances grow by `wander`."""
    kernels.propagate(covariance, leads, model.move(point, hours), wander * hours)
    for place in range(model.GROWTH, SIZE):
        if point[place] != 1 and not followed[place - model.GROWTH]:
            _hand_over(point, covariance, place, min(hours / FACTOR_RETURN, 1.0))


def _hand_over(point: Vec, covariance: Vec, place: int, share: float) -> None:
    """Move a factor towards 1 and its parameter the other way, so that their product holds."""
    parameter = (model.MU_MAX, model.R, model.ALPHA)[place - model.GROWTH]
    before = point[place]
    point[place] += share * (1 - before)
    point[parameter] *= before / point[place]
    for side in (covariance, covariance.T):
        side[parameter] += share * point[parameter] * side[place]
        side[place] *= 1 - share
