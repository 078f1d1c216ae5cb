"""What the detector keeps for each tag: running measurements, and no opinion."""

import numpy as np

from weirwatch.detectors.compiling import record
from weirwatch.detectors.vocabulary import Table

HORIZONS = 4  # running means of the residual, from one period to a few hours

# The statistics whose quantiles are tracked. Each horizon's level follows.
DISTANCE, TYPICAL_SURPRISE, SURPRISE, RECURRING_SURPRISE, TYPICAL_LEVEL, LEVEL = range(6)
STATISTICS = LEVEL + HORIZONS

TAG = record(
    [
        # What is usual.
        ("centre", "f8"),  # taken off each reading; moving it makes a new level normal
        ("scale", "f8"),  # the spread, or the tolerance if that is smaller
        ("prior", "f8"),  # scales its limits: below 1 if it is the likelier one to drift
        ("usual", "f8", STATISTICS),
        ("lowest", "f8"),  # of the readings that it has reached and left again
        ("highest", "f8"),
        ("volatility", "f8"),
        ("middle", "f8"),  # the median of what its neighbours imply
        ("reach", "f8"),  # and their median distance from it; 0 until there is one
        # The last periods.
        ("last", "f8"),  # reading that could be compared with the neighbours
        ("previous", "f8"),  # its residual
        ("absent", "f8"),  # periods since then
        ("settle", "f8"),  # periods until the lags count again; it grows while distrusted
        ("anchor", "f8"),  # the residual when the reading was last sound
        ("away", "f8"),  # periods since then
        ("wandered", "f8"),  # and its slow level then
        ("level", "f8", HORIZONS),
        ("unrest", "f8", HORIZONS),  # of the neighbours, over the same horizons
        ("far_out", "f8", HORIZONS),  # `expected` in reaches, squared, likewise
        ("gathered", "f8"),  # periods in the levels, which start again at a jump
        ("widening", "f8"),
        ("left_out", "?"),  # of its neighbours' expected values
        ("recent", "f8"),  # the residual over the last half day
        # For its rhythm.
        ("hourly", "f8"),  # the reading, smoothed over a pace
        ("pulse", "f8"),  # how far it has been from that, over the last half day
        ("usual_pulse", "f8"),
        ("pulse_scatter", "f8"),  # of its logarithm, about what the others' pulses imply
        ("pulse_followed", "f8"),  # in model memories: for how long,
        ("pulse_pardoned", "f8"),  # and for how much longer since it was accepted
        ("calm_for", "f8"),  # and for how much longer the water accounts for its fall
        ("mislearned", "f8"),  # from 1 to 0, while the model unlearns a fade that has ended
        ("lost_pulse", "f8"),  # as that share of its scale; 0 unless it has faded
        # For the long view: sums since the last review, and what it makes of them.
        ("periods", "f8"),
        ("expected_sum", "f8"),
        ("residual_sum", "f8"),
        ("stepped", "i8"),  # reviews that a step still shows in
        ("long_absorbed", "f8"),  # of the tag's departure, what the model has learned
        ("long_limit", "f8"),  # 0 until the long view has an opinion
        ("long_lasted", "?"),
        ("long_chronic", "?"),
        ("long_loss", "f8"),
        ("past_absorbed", "f8"),  # as `long_absorbed` and `long_limit`, against some weeks ago
        ("past_limit", "f8"),
        ("since_rebase", "f8"),  # periods since its centre was moved
        # This period.
        ("expected", "f8"),  # what its neighbours imply, less `middle`
        ("residual", "f8"),
        ("statistics", "f8", STATISTICS),
        ("jump", "f8"),
        ("step", "f8"),  # its score
        ("step_limit", "f8"),
        ("limit", "f8", HORIZONS),
        ("shift", "f8"),  # the score of the worst level that has gathered enough
        ("horizon", "i8"),  # that level
        ("singled_out", "?"),
        ("rival", "i8"),  # a tag that could just as well be the wrong one, or -1
    ],
)


def new_tags(count: int) -> Table:
    tags = np.zeros(count, TAG)
    for name in ("centre", "usual", "hourly", "last", "previous", "limit", "step_limit"):
        tags[name] = np.nan
    tags["widening"] = tags["volatility"] = 1
    tags["lowest"], tags["highest"], tags["rival"] = np.inf, -np.inf, -1
    tags["since_rebase"] = np.inf
    return tags
