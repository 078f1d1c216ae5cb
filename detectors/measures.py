"""What a check measures of a reading, for the judge to follow over time."""

import numpy as np

from weirwatch.detectors.compiling import record
from weirwatch.detectors.vocabulary import Table

# Sizes are in the tag's unit, and positive if the reading is too high.
MEASURE = record(
    [
        ("offset", "f8"),  # from what is expected, averaged since the last jump; NaN if unknown
        ("limit", "f8"),  # how large that is for a sound probe, at most
        ("latest", "f8"),  # the offset in the last few periods
        ("jump", "f8"),  # in this period, if it is beyond its own limit; else 0
        ("sharpness", "f8"),  # the jump over that limit
        ("unseen", "?"),  # the offset appeared during a gap; `sharpness` is then its score
        ("wandered", "f8"),  # the slow part of the offset, when the reading was last sound
        # Against what held when the probe was last known to be right:
        ("departure", "f8"),  # over the last half day
        ("departure_limit", "f8"),
        ("lasted", "?"),  # the departure has, for over a day
        ("chronic", "?"),  # and it is this tag's own
        ("lost_swing", "f8"),  # 0 unless it has lost its response
        ("faded", "?"),  # its own history shows that, and not just its neighbours
        # Against what held some weeks ago, if the models were given a new level since:
        ("learned", "f8"),  # the departure that the models have taken in; 0 if unknown
        ("as_of_old", "f8"),  # the reading's own, in limits
        # And of its offset:
        ("creeping", "?"),  # it is within the limit, and further off than it usually is for long
        ("looseness", "f8"),  # how far a sound reading strays from the expected one, in spreads
    ]
)


def unmeasured(count: int) -> Table:
    measures = np.zeros(count, MEASURE)
    measures["offset"] = measures["limit"] = measures["looseness"] = np.nan
    return measures
