"""The basin's mass balances: Miron et al. (2019), eq. 1 to 7, with time in hours.

All that they depend on is one vector, a "point": the states, the inputs, the parameters, and three
factors that are 1 in a sound plant. The first seven places follow `ROLES`.
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.observer.options import ObserverParameters
from weirwatch.detectors.vocabulary import Mask, Vec

X, S, DO, X_R, D, S_IN, W = range(7)
MU_MAX, MU_S, K_S, K_DO, Y, ALPHA, DO_SAT, DO_IN, R, BETA, V, V_S = range(7, 19)
GROWTH, RECIRCULATION, AERATION = range(19, 22)
STATES, SIGNALS, SIZE = 4, 7, 22
INPUTS, PARAMETERS, FACTORS = slice(D, MU_MAX), slice(MU_MAX, GROWTH), slice(GROWTH, SIZE)

LONGEST_STEP = 0.025  # h
SETTLING_TIME = 500.0  # h: many sludge ages
HIGHEST_YIELD = 0.99
# No basin gives a signal beyond these. Below zero they leave room for noise.
LOWEST = np.array([-1.0, -1.0, -5.0, -1.0, -1.0, -1.0, -1e3])
HIGHEST = np.array([200.0, 200.0, 100.0, 200.0, 100.0, 200.0, 1e9])
RESOLUTION = np.array([1e-3, 5e-4, 1e-2, 1e-3, 1e-5, 1e-4, 1e-3])  # no instrument does better


def sound_point(parameters: ObserverParameters) -> Vec:
    """With the states and inputs still at 0."""
    return np.array([*[0.0] * SIGNALS, *parameters.model_dump().values(), 1.0, 1.0, 1.0])


def possible(signals: Vec) -> Mask:
    """False for NaN too."""
    return (signals >= LOWEST) & (signals <= HIGHEST)


def steady_states(point: Vec) -> Vec:
    """Where the states come to rest if the point's inputs hold."""
    seeded = point.copy()
    seeded[:STATES] = point[S_IN] / 2, point[S_IN] / 4, point[DO_SAT] / 2, point[S_IN] / 2
    return np.array(integrate(seeded, SETTLING_TIME))


@kernel
def _relax(value: float, rate: float, stiffness: float, hours: float) -> float:
    """An exponential Euler step, which stays stable when oxygen or substrate runs out."""
    damping = stiffness * hours
    share = -math.expm1(-damping) / damping if damping > 0.05 else 1 - damping / (2 + damping / 1.5)
    return min(max(value + hours * rate * share, 0.0), 1e3)


@kernel
def integrate(point: Vec, hours: float) -> tuple[float, float, float, float]:
    """The states after `hours`, with all else held.

    mu = mu_max S / (k_s + S) DO / (k_do + DO);  g = (mu - mu_s) X
    X'   = g - D (1 + r) X + r D X_r
    S'   = -g / Y - D (1 + r) S + D S_in
    DO'  = -1000 g (1 - Y) / Y - D (1 + r) DO + 60 alpha W (DO_sat - DO) + D DO_in
    X_r' = D V / V_s ((1 + r) X - (beta + r + (1 + beta) / 2) X_r)
    """
    x, s, do, x_r = point[X], point[S], point[DO], point[X_R]
    d, r, y = point[D], point[R] * point[RECIRCULATION], point[Y]
    mu_max, k_s, k_do = point[MU_MAX] * point[GROWTH], point[K_S], point[K_DO]
    outflow, demand = d * (1 + r), 1000 * (1 - y) / y
    transfer = 60 * point[ALPHA] * point[AERATION] * point[W]
    settler = d * point[V] / point[V_S]
    drawn = settler * (point[BETA] + r + (1 + point[BETA]) / 2)
    steps = max(1, math.ceil(hours / LONGEST_STEP - 1e-9))
    step = hours / steps
    for _ in range(steps):
        food, air = s / (k_s + s), do / (k_do + do)
        growth = (mu_max * food * air - point[MU_S]) * x
        s_rate = d * point[S_IN] - growth / y - outflow * s
        s_stiffness = outflow + mu_max * x * air * (1 - food) / (k_s + s) / y
        do_rate = transfer * (point[DO_SAT] - do) + d * point[DO_IN]
        do_rate -= demand * growth + outflow * do
        do_stiffness = transfer + outflow + demand * mu_max * x * food * (1 - air) / (k_do + do)
        x, s, do, x_r = (
            _relax(x, growth - outflow * x + r * d * x_r, outflow, step),
            _relax(s, s_rate, s_stiffness, step),
            _relax(do, do_rate, do_stiffness, step),
            _relax(x_r, settler * (1 + r) * x - drawn * x_r, drawn, step),
        )
    return x, s, do, x_r


@kernel
def move(point: Vec, hours: float) -> Vec:
    """Integrate in place. Returns the new states' derivatives by each place of the old point."""
    moved, jacobian = integrate(point, hours), np.empty((STATES, SIZE))
    for j in range(SIZE):
        kept = point[j]
        nudge = 1e-6 * max(abs(kept), 1e-3)
        point[j] = kept + nudge
        nudged = integrate(point, hours)
        point[j] = kept
        for i in range(STATES):
            jacobian[i, j] = (nudged[i] - moved[i]) / nudge
    for i in range(STATES):
        point[i] = moved[i]
    return jacobian


@kernel
def simulate(start: Vec, inputs: Vec, hours: Vec) -> Vec:
    """The states at the end of each span of `hours`, driven by a row of `inputs` for each."""
    point, states = start.copy(), np.empty((hours.size, STATES))
    for k in range(hours.size):
        for j in range(SIGNALS - STATES):
            point[D + j] = inputs[k, j]
        moved = integrate(point, hours[k])
        for i in range(STATES):
            point[i] = states[k, i] = moved[i]
    return states
