"""What the detector keeps for each tag."""

import numpy as np

from weirwatch.detectors.vocabulary import Table

HORIZONS = 4  # running means of the residual, from one period to a few hours

# The statistics whose quantiles are tracked. Each horizon's level follows.
DISTANCE, TYPICAL_SURPRISE, SURPRISE, RECURRING_SURPRISE, TYPICAL_LEVEL, LEVEL = range(6)
STATISTICS = LEVEL + HORIZONS

CALM, DOUBTED, BLAMED = 0, 1, 2

TAG = np.dtype(
    [
        ("centre", "f8"),  # taken off each reading; moving it makes a new level normal
        ("scale", "f8"),  # the spread, or the tolerance if that is smaller
        ("prior", "f8"),  # scales its limits: below 1 if it is the likelier one to drift
        ("usual", "f8", STATISTICS),
        ("last", "f8"),
        ("lowest", "f8"),  # of the readings that it has reached and left again
        ("highest", "f8"),
        ("still", "f8"),  # periods for which the reading has not changed
        ("residual", "f8"),
        ("creeping", "f8"),  # periods for which its slowest level has been too far off to learn
        ("lingering", "f8"),  # counts down after a shift that merely faded, with its sign
        ("pardon", "f8"),  # the residual just after a cleaning, fading as the model learns it
        ("wary", "f8"),  # counts down after a shift: periods in which it is not yet learned again
        ("level", "f8", HORIZONS),
        ("unrest", "f8", HORIZONS),  # of the neighbours, over the same horizons
        ("limit", "f8", HORIZONS),
        ("widening", "f8"),
        ("volatility", "f8"),
        ("settle", "f8"),  # periods until the lags count again; it grows while distrusted
        ("stale", "f8"),  # the share of the last day or so in which it could not be learned
        ("anchor", "f8"),  # the residual when the reading was last sound
        ("away", "f8"),  # periods since then
        ("surprise", "f8"),
        ("step_limit", "f8"),
        ("step", "f8"),  # this period's scores
        ("shift", "f8"),
        ("horizon", "i8"),  # the level that gave `shift`
        ("statistics", "f8", STATISTICS),
        # Fouling, which the baseline follows.
        ("crept", "f8"),  # its offset from the long view, or 0 if that is only scatter
        ("chronic", "?"),  # it has been off for days
        ("fouled", "f8"),  # that offset's score
        ("overgrown", "?"),  # the score has passed 1, and not fallen well below it again
        ("fouls", "f8"),  # the offset that its last cleaning undid, or 0
        ("fouls_age", "f8"),
        ("serviced", "?"),  # since the last review
        # A dispute: it disagrees with a rival, and either of the two may be wrong.
        ("rival", "i8"),
        ("torn", "?"),  # in this period
        ("disputed", "f8"),  # rises in such periods, and falls in others
        ("warned", "?"),
        # The case against the tag.
        ("phase", "u1"),
        ("fault", "u1"),
        ("onset", "f8"),  # the step's score, or 0 if a shift opened the case
        ("opened_by", "f8"),  # the step's surprise, or the shift's score up to 1
        ("size", "f8"),
        ("age", "f8"),
        ("held", "f8"),  # periods in a row that speak for the case, and against it
        ("relief", "f8"),
        ("jumps", "f8"),
        ("quiet", "f8"),  # periods since the last one
        ("last_jump", "f8"),
        ("offset", "f8"),
        ("undoing", "f8"),  # a jump that looks like a cleaning, the offset before it, and its age
        ("undone_from", "f8"),
        ("undone_for", "f8"),
        ("sums", "f8", 3),  # of the offset, of age times it, and of its change squared
    ],
)


def new_tags(count: int) -> Table:
    tags = np.zeros(count, TAG)
    for name in ("centre", "usual", "last", "limit", "step_limit"):
        tags[name] = np.nan
    tags["widening"] = tags["volatility"] = 1
    tags["lowest"], tags["highest"] = np.inf, -np.inf
    return tags
