"""What the detector keeps for each tag."""

import numpy as np

from weirwatch.detectors.vocabulary import Table

HORIZONS = 4  # running means of the residual, from one period to a few hours
CREEP = HORIZONS  # one more level follows them: the residual against the last service
LEVELS = HORIZONS + 1

# The statistics whose quantiles are tracked. Each level's follows.
DISTANCE, TYPICAL_SURPRISE, SURPRISE, LEVEL = 0, 1, 2, 3
STATISTICS = LEVEL + LEVELS

CALM, DOUBTED, BLAMED = 0, 1, 2

TAG = np.dtype(
    [
        ("centre", "f8"),  # taken off each reading; moving it moves the baseline
        ("scale", "f8"),  # the spread, or the tolerance if that is smaller
        ("usual", "f8", STATISTICS),
        ("last", "f8"),
        ("still", "f8"),  # periods for which the reading has not changed
        ("residual", "f8"),
        ("change", "f8"),  # of the residual, in this period
        ("creep", "f8"),  # the offset that the model has learned since the last service
        ("serviced", "?"),  # since the last review
        ("level", "f8", LEVELS),
        ("unrest", "f8", LEVELS),  # of the neighbours, over the same horizons
        ("limit", "f8", LEVELS),
        ("widening", "f8"),
        ("volatility", "f8"),
        ("settle", "f8"),  # periods until the lags can be believed again
        ("stale", "f8"),  # 0 to 1: how long the model has not learned this tag
        ("anchor", "f8"),  # the residual when the reading was last sound
        ("away", "f8"),  # periods since then
        ("surprise", "f8"),
        ("step_limit", "f8"),
        ("step", "f8"),  # this period's scores
        ("shift", "f8"),
        ("horizon", "i8"),  # the level that gave `shift`
        ("statistics", "f8", STATISTICS),
        # The case against the tag.
        ("phase", "u1"),
        ("fault", "u1"),
        ("onset", "f8"),  # the step's score, or 0 if a shift opened the case
        ("size", "f8"),
        ("age", "f8"),
        ("held", "f8"),  # periods in a row that speak for the case, and against it
        ("relief", "f8"),
        ("jumps", "f8"),
        ("last_jump", "f8"),
        ("offset", "f8"),
        ("sums", "f8", 3),  # of the offset, of age times it, and of its change squared
    ],
)


def new_tags(count: int) -> Table:
    tags = np.zeros(count, TAG)
    for name in ("centre", "usual", "last", "limit", "step_limit"):
        tags[name] = np.nan
    tags["widening"] = tags["volatility"] = 1
    return tags
