"""Calibration: a plant's conversion factors and composition, from its history."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from weirwatch.detectors.base import Ability, Context, Training
from weirwatch.detectors.influent import asm2d
from weirwatch.detectors.influent.balance import ExactBalance
from weirwatch.detectors.influent.composition import LIMITS, Composition
from weirwatch.detectors.vocabulary import DAY, Mask, Times, Vec

ROWS_NEEDED = 30
MOST_ROWS = 5000  # evenly spread; more would tell no more
ROWS_FOR_FACTORS = 500

CORE_SHARE = 0.7  # the first fit takes the rows that agree best, in case the rest were fouled
CORE_STEPS = 10
MEDIAN_SQUARE = 2.366  # of the distance between three normal ratios and their mean
OUTLIER = 5.0  # distance
COVERED = 0.998  # of the rows that are kept, the limit takes in at least this share
LEAST_DEVIATION = 0.015  # no analyzer holds its calibration better
UNSEEN_DAYS = 3.0  # widens the variance by this over the days of history
DRY_SHARE = 0.1

MISFIT_WEIGHT = 200.0  # on the mean error, against the squared log factors
MOVES = np.array(sorted(product((-1, 0, 1), repeat=3), key=np.count_nonzero), float)

# When to warn.
MOST_LEFT_OUT = 0.1
LARGEST_FACTOR = 2.0
BLUNT, USELESS = 2.0, 4.0  # the factor by which a channel must be off before it is found

KEPT = "It keeps the configured parameters, and only warns"
EVERY = np.ones(len(asm2d.CHANNELS), bool)
RATIOS = np.eye(4)[1:] - np.eye(4)[0]  # logarithms to log ratios with TCOD


@dataclass(frozen=True, slots=True)
class Calibration:
    contents: Vec
    ceilings: Vec
    composition: Composition


def calibrate(
    contents: Vec, times_ns: Times, rows: Vec, context: Context
) -> tuple[Calibration | None, Training]:
    """None if the history is of no use."""
    complete = (rows >= asm2d.SMALLEST_READING).all(axis=1)
    times_ns, rows = times_ns[complete], rows[complete]
    if len(rows) < ROWS_NEEDED or np.ptp(times_ns) + context.period_ns < DAY:
        lack = f"it needs {ROWS_NEEDED} periods with all four readings, over at least a day"
        return None, Training(warnings=[f"too little history: {lack}. {KEPT}"])
    if (flat := (rows == np.median(rows, axis=0)).mean(axis=0) > CORE_SHARE).any():
        tag = context.tags[flat.argmax()]
        return None, Training(warnings=[f"{tag} hardly ever changes in the history. {KEPT}"])

    days = min(len(rows), (np.ptp(times_ns) + context.period_ns) / DAY)
    sample = _thinned(rows, MOST_ROWS)
    composition, usual = _composition(np.log(sample), days)
    deviation = np.diag(composition.precision) ** -0.5
    found_from = np.exp(LIMITS[-1] * deviation)
    unsteady = "the model does not describe this plant well: its channels keep no steady ratios"
    if found_from.min() > USELESS:
        return None, Training(warnings=[f"{unsteady}. {KEPT}"])
    composition.memory = _memory(composition, rows)

    before = ExactBalance(contents)
    factors = fit_factors(before, _thinned(sample[usual], ROWS_FOR_FACTORS))
    after = ExactBalance(contents * factors[:, None])
    closed = [(each.errors(sample) <= asm2d.VALID_ERROR).mean() for each in (before, after)]
    report = Training()
    report.notes.append(
        f"fitted to {len(rows):,} periods: i_tss {after.contents[2, -1]:.3g}, nitrogen contents "
        f"times {factors[0]:.2f}, phosphorus contents times {factors[1]:.2f}. The mass balance "
        f"closes in {closed[1]:.1%} of them, and did in {closed[0]:.1%}."
    )
    if np.abs(np.log(factors)).max() > np.log(LARGEST_FACTOR):
        report.warnings.append(
            "the model does not describe this plant well: a conversion factor had to change more "
            f"than {LARGEST_FACTOR:g}-fold. Check each tag's role, and that all are in mg/L"
        )
    if np.median(found_from) > BLUNT:
        size = f"a channel must be off {np.median(found_from):.1f}-fold to be found"
        report.warnings.append(f"{unsteady}, so {size}")
    if (left_out := 1 - usual.mean()) > MOST_LEFT_OUT:
        report.warnings.append(
            f"{left_out:.0%} of the history does not fit the rest and was left out. "
            "If the window was not fouled then, expect false alarms"
        )
    for i, (tag, level) in enumerate(zip(context.tags, np.exp(composition.centre), strict=True)):
        others = context.tags[:i] + context.tags[i + 1 :]
        smallest = level * np.expm1(LIMITS[-1] * deviation[i] / context.sensitivity)
        report.abilities[tag] = Ability(float(smallest), float(level * deviation[i]), others)
    ceilings = raised_ceilings(asm2d.CEILINGS, sample[usual].max(axis=0))
    return Calibration(after.contents, ceilings, composition), report


def fit_factors(balance: ExactBalance, rows: Vec) -> Vec:
    """The factors nearest 1 on the TN, TP and TSS contents with which the rows balance.

    Four totals bound the contents and do not fix them, so they move only as far as they must.
    """

    def cost(logs: Vec) -> float:
        # A factor on a total's contents does what its inverse on the reading does.
        errors = balance.errors(rows / np.exp(np.append(0, logs)))
        return float(MISFIT_WEIGHT * np.log1p(errors).mean() + logs @ logs)

    logs, step = np.zeros(3), 8.0  # wide enough to cross a wrong unit
    while step > 0.002:
        best = min(MOVES, key=lambda move: cost(logs + step * move))
        logs, step = logs + step * best, step if best.any() else step / 2
    return np.asarray(np.exp(logs))


def raised_ceilings(ceilings: Vec, sound: Vec) -> Vec:
    """Ceilings that leave room above readings which are known to be sound."""
    return np.asarray(np.maximum(ceilings, 1.5 * sound))


def _thinned(rows: Vec, most: int) -> Vec:
    places = np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)
    return np.asarray(rows[places])


def _composition(logs: Vec, days: float) -> tuple[Composition, Mask]:
    """Also returns which rows it was fitted to."""
    usual = _usual(logs @ RATIOS.T)
    centre = logs[usual].mean(axis=0)
    residuals = logs[usual] - centre
    precision = RATIOS.T @ np.linalg.inv(_covariance(residuals @ RATIOS.T)) @ RATIOS
    dry = np.quantile(residuals, DRY_SHARE, axis=0)
    composition = Composition(centre, precision, dry, np.ones(centre.size))
    tail = np.quantile([composition.score(row, EVERY) for row in residuals], COVERED)
    composition.precision /= max(1 + UNSEEN_DAYS / days, float(tail) ** 2)
    return composition, usual


def _usual(ratios: Vec) -> Mask:
    """The rows that are no outliers to the tightest core of them."""
    squares = np.square(ratios - np.median(ratios, axis=0)).sum(axis=1)
    for _ in range(CORE_STEPS):
        squares = _squares(ratios, squares <= np.quantile(squares, CORE_SHARE))
    squares *= MEDIAN_SQUARE / max(float(np.median(squares)), 1.0)
    return _squares(ratios, squares <= LIMITS[-1] ** 2) <= OUTLIER**2


def _squares(ratios: Vec, fitted: Mask) -> Vec:
    """Each row's squared Mahalanobis distance from the `fitted` ones."""
    centred = ratios - ratios[fitted].mean(axis=0)
    weighted = centred @ np.linalg.inv(_covariance(centred[fitted]))
    return np.asarray((weighted * centred).sum(axis=1))


def _covariance(centred: Vec) -> Vec:
    return np.asarray(centred.T @ centred / len(centred) + LEAST_DEVIATION**2 * RATIOS @ RATIOS.T)


def _memory(composition: Composition, rows: Vec) -> Vec:
    """The lag at which each channel's miss of its estimate has lost most of its correlation."""
    misses = composition.residual(rows) @ composition.precision
    misses = misses.clip(*np.quantile(misses, [0.05, 0.95], axis=0))
    misses -= misses.mean(axis=0)
    memory, lag = np.full(EVERY.size, 0.1), 1
    alike = EVERY.copy()
    while alike.any() and lag < len(rows) / 4:
        alike &= (misses[lag:] * misses[:-lag]).mean(axis=0) > misses.var(axis=0) / np.e
        memory[alike], lag = lag, lag + 1 + lag // 4
    return memory
