"""What `train` says about a paper-mode model."""

import numpy as np

from weirwatch.detectors.base import Ability, Context, Training
from weirwatch.detectors.srams.paper_model import PaperModel, View
from weirwatch.detectors.vocabulary import Vec

USEFUL_ERROR = 0.9  # standard deviations: an estimate that is worse says no more than the mean
LEAST_EXPLAINED = 0.5
ROWS_PER_TAG = 10


def neighbours(view: View, tag: int) -> list[int]:
    """The tags that weigh most in an absent tag's reconstruction, up to three."""
    weights = np.abs(view.reconstruction[tag])
    return [int(i) for i in np.argsort(-weights)[:3] if weights[i] > 0.1 * weights.max()]


def largest_useful_error(context: Context, deviation: Vec) -> Vec:
    return np.where(context.tolerance > 0, context.tolerance, USEFUL_ERROR * deviation)


def _smallest_fault(view: View, tag: int) -> float:
    """The bias that both stands out in the SPE and lifts some other tag's index to 1."""
    square = view.fsr.telling / view.projector[tag, tag]
    indices = view.fsr.indices(np.eye(1, view.absent.size, tag))
    if (others := indices[view.visible & ~view.mistakable(tag)]).size:
        square = max(square, 1 / max(others.max(), 1e-12))
    return float(np.sqrt(square))


def report(model: PaperModel, deviation: Vec, rows: int, context: Context) -> Training:
    whole, count = model.view(~model.modelled), int(model.modelled.sum())
    training = Training(
        notes=[
            f"Components kept: {model.components} of {count}, which explain "
            f"{model.explained:.0%} of the variance in {rows} rows."
        ]
    )
    warn = training.warnings.append
    if rows < ROWS_PER_TAG * count:
        warn(f"Only {rows} rows are complete, so the limits will be too tight. Give more history.")
    if model.explained < LEAST_EXPLAINED:
        warn('The model leaves most of the variance out. Raise "components", or regroup the tags.')
    if left_out := context.listed(np.flatnonzero(~model.modelled)):
        warn(f"Left out, as constant or mostly missing: {left_out}.")
    if len(whole.residuals) == 2:
        warn("Two faulty sensors at once cannot be named: that takes 3 more tags than components.")

    useful, groups = largest_useful_error(context, deviation), set()
    for tag in np.flatnonzero(model.modelled).tolist():
        name, view = context.tags[tag], whole.without(tag)
        if not whole.visible[tag]:
            warn(f"{name} has too little redundancy to be checked or replaced.")
            continue
        error = float(view.error[tag] * deviation[tag])
        if error > useful[tag]:
            warn(
                f"{name} has too little redundancy to be replaced: "
                f"its estimate would be off by {context.amount(tag, error)}."
            )
        groups.add(tuple(np.flatnonzero(whole.mistakable(tag)).tolist()))
        smallest = _smallest_fault(whole, tag) * float(deviation[tag])
        names = tuple(context.tags[i] for i in neighbours(view, tag))
        training.abilities[name] = Ability(smallest, error, names)
    for group in sorted(groups):
        if len(group) > 1:
            warn(f"Faults in {context.listed(group)} cannot be told apart. Add a related tag.")
    return training
