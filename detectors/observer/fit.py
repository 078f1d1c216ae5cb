"""Calibration: the parameters with which the model, run open loop, best follows a history."""

from collections.abc import Callable

import numpy as np

from weirwatch.detectors.base import Ability, Context, Training
from weirwatch.detectors.observer import model
from weirwatch.detectors.observer.model import INPUTS, PARAMETERS, STATES
from weirwatch.detectors.observer.options import ObserverParameters
from weirwatch.detectors.observer.roles import Roles
from weirwatch.detectors.vocabulary import DAY, HOUR, Times, Vec

LONGEST_HISTORY = 30 * DAY  # the parameters of a plant move with the seasons
MOST_ROWS = 10_000
FEWEST_ROWS, FEWEST_HOURS = 100, 24.0
LONGEST_GAP = 24.0  # h: all that is simulated of a longer one

# The standard deviation of the logarithm of each state's start, and of each parameter. The history
# cannot part all of them, and this keeps those that it says nothing about as configured.
#                 x    s    do   x_r mu_max mu_s k_s k_do y   alpha do_sat do_in r  beta  v_s
PRIOR = np.array([0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.3, 0.2, 0.5, 0.1, 0.1, 0.2, 0.3, 0.3])
FITTED = np.array([*range(STATES), *range(model.MU_MAX, model.V), model.V_S])
ROUNDS, STEPS = 5, 8
OUTLIER = 3.0  # times the usual error: a fault in the history counts for little

# The model does not describe a signal if what it misses, noise aside, is more than both of these.
POOR_SHARE = 0.5  # of the signal's spread
POOR_NOISES = 1.5
KEPT = "The configured parameters are kept"


def calibrate(
    start: Vec, times_ns: Times, rows: Vec, roles: Roles, context: Context
) -> tuple[Vec | None, Training]:
    """`start` with fitted parameters, or None if the history does not support any."""
    readings = np.full((len(rows), model.SIGNALS), np.nan)
    readings[:, roles.places] = rows
    hours, inputs, states = _prepared(times_ns, readings)
    seen = np.flatnonzero(np.isfinite(states).sum(axis=0) >= FEWEST_ROWS)
    usable_h = np.minimum(hours, np.median(hours)).sum() if hours.size else 0.0
    if not seen.size or usable_h < FEWEST_HOURS:
        needed = f"{FEWEST_HOURS:g} h and {FEWEST_ROWS} periods with every input and a state"
        return None, Training(warnings=[f"too little history: it needs {needed}. {KEPT}"])
    measured = states[:, seen]
    if not (moving := np.nanmax(measured, axis=0) > np.nanmin(measured, axis=0)).any():
        return None, Training(warnings=[f"no state moves in the history. {KEPT}"])
    flat, seen, measured = seen[~moving], seen[moving], measured[:, moving]

    guess = start.copy()
    guess[INPUTS] = inputs.mean(axis=0)
    guess[:STATES] = model.steady_states(guess)
    guess[seen] = [np.median(column[np.isfinite(column)][:5]) for column in measured.T]
    guess[:STATES] = np.maximum(guess[:STATES], model.RESOLUTION[:STATES])

    def point_at(shift: Vec) -> Vec:
        point = guess.copy()
        point[FITTED] *= np.exp(np.clip(shift * PRIOR, -5, 5))
        point[model.Y] = min(point[model.Y], model.HIGHEST_YIELD)
        return point

    def errors_at(shift: Vec) -> Vec:
        return model.simulate(point_at(shift), inputs, hours)[:, seen] - measured

    noise = np.maximum(_typical(np.diff(measured, 2, axis=0)) / 6**0.5, model.RESOLUTION[seen])
    shift = np.zeros(FITTED.size)
    before = _typical(errors_at(shift))
    for _ in range(ROUNDS):
        shift = _descend(errors_at, shift, np.fmax(_typical(errors_at(shift)), noise))
    after, spread = _typical(errors_at(shift)), _typical(measured - np.nanmedian(measured, axis=0))

    training, tags = Training(), np.searchsorted(roles.places, seen).tolist()
    for tag, place in enumerate(roles.places.tolist()):
        if place in flat:
            training.warnings.append(f"{context.tags[tag]} never changes in the history")
        elif place < STATES and place not in seen:
            name = context.tags[tag]
            training.warnings.append(f"too few usable readings of {name}. Check the units")
    for tag, error, old, varies in zip(tags, after, before, spread, strict=True):
        now, was, usual = (context.amount(tag, size) for size in (error, old, varies))
        training.notes.append(
            f"the model follows {context.tags[tag]} within {now} ({was} as configured); "
            f"its spread is {usual}"
        )
    missed = np.sqrt(np.maximum(after**2 - noise**2, 0))
    poor = (missed > POOR_SHARE * spread) & (missed > POOR_NOISES * noise)
    if poor.any() or (spread < POOR_NOISES * noise).all():
        names = ", ".join(context.tags[tags[index]] for index in np.flatnonzero(poor))
        trouble = f"the model does not describe {names}" if names else "the states are only noise"
        training.warnings.append(f"{trouble}. Check the tags' roles and units. {KEPT}")
        return None, training

    point = start.copy()
    point[PARAMETERS] = point_at(shift)[PARAMETERS]
    values = zip(ObserverParameters.model_fields, point[PARAMETERS], strict=True)
    training.notes.append("fitted " + ", ".join(f"{name} {value:.3g}" for name, value in values))
    for tag, error, own in zip(tags, after, noise, strict=True):
        training.abilities[context.tags[tag]] = Ability(4 * max(error, own), error, ())
    return point, training


def _prepared(times_ns: Times, readings: Vec) -> tuple[Vec, Vec, Vec]:
    """The hours, mean inputs and final states of each span between rows that have all inputs."""
    readings = np.where(model.possible(readings), readings, np.nan)
    readings[:, :STATES][readings[:, :STATES] == 0] = np.nan  # as a dead probe reads
    whole = np.flatnonzero(np.isfinite(readings[:, INPUTS]).all(axis=1))
    if whole.size < 2:
        return np.empty(0), np.empty((0, 3)), np.empty((0, STATES))
    whole = whole[times_ns[whole] > times_ns[whole[-1]] - LONGEST_HISTORY]
    inputs = readings[whole, INPUTS].clip(0)
    ends = np.arange(0, whole.size, -(-whole.size // MOST_ROWS))
    totals = np.cumsum((inputs + np.roll(inputs, 1, axis=0)) / 2, axis=0)[ends]
    means = np.diff(totals, axis=0) / np.diff(ends)[:, None]
    hours = (np.diff(times_ns[whole[ends]]) / HOUR).clip(0, LONGEST_GAP)
    return hours, np.ascontiguousarray(means), readings[whole[ends[1:]], :STATES]


def _typical(errors: Vec) -> Vec:
    """Each column's standard deviation about 0, from its median size. 0 if it is all NaN."""
    sizes = (np.abs(column[np.isfinite(column)]) for column in errors.T)
    return np.array([1.4826 * np.median(size) if size.size else 0.0 for size in sizes])


def _descend(errors_at: Callable[[Vec], Vec], shift: Vec, scale: Vec) -> Vec:
    """Levenberg-Marquardt steps on a Cauchy loss, with a unit normal prior on `shift`."""

    def residuals(at: Vec) -> Vec:
        return np.nan_to_num(errors_at(at) / scale).ravel()

    def cost(scaled: Vec, at: Vec) -> float:
        return float(OUTLIER**2 * np.log1p((scaled / OUTLIER) ** 2).sum() + at @ at)

    unit, damping, here = np.eye(shift.size), 1.0, residuals(shift)
    for _ in range(STEPS):
        slopes = np.array([residuals(shift + 1e-5 * axis) - here for axis in unit]) / 1e-5
        weighted = slopes / (1 + (here / OUTLIER) ** 2)
        curvature, gradient = weighted @ slopes.T + unit, weighted @ here + shift
        for _ in range(12):
            trial = shift - np.linalg.solve(curvature + damping * unit, gradient)
            there = residuals(trial)
            if (gain := cost(here, shift) - cost(there, trial)) > 0:
                shift, here, damping = trial, there, damping / 5
                break
            damping *= 8
        if gain < 0.1:
            break
    return shift
