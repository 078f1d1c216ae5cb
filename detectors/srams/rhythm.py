"""Tags that swing within the hour, as a batch plant's do, and a probe that stops doing so.

The long view goes by means of two hours, which hardly show such a swing, and the group's model
soon learns that it has gone. But the plant's other tags go on cycling.
"""

import numpy as np

from weirwatch.detectors.vocabulary import Mask, Table, Vec

CYCLES = 0.4  # spreads: the usual pulse from which a tag counts
AS_USUAL = 0.6  # of that pulse: with less, a tag is no longer learned, and may show an idle lane
FADED, STAYS_FADED = 0.2, 0.35  # of that pulse


def shares(tags: Table) -> Vec:
    """Of its usual pulse, for each tag that cycles; NaN for the others."""
    usual = tags["usual_pulse"]
    found: Vec = tags["pulse"] / np.where(usual > CYCLES * tags["scale"], usual, np.nan)
    return found


def review(tags: Table, probes: Mask, together: Mask, rates: Vec) -> None:
    """Find the `probes` whose pulse has faded while that of all other instruments has not."""
    share = shares(tags)
    weak, cycling = share < AS_USUAL, share >= AS_USUAL
    alone = ~(weak & ~together).any(axis=1) & (cycling & ~together).any(axis=1)
    told = tags["lost_pulse"] > 0
    faded = probes & (alone | told) & (share < np.where(told, STAYS_FADED, FADED))
    tags["lost_pulse"] = faded * (tags["usual_pulse"] - tags["pulse"])
    learned = ~(faded | (probes & alone & weak))
    tags["usual_pulse"] += rates * learned * (tags["pulse"] - tags["usual_pulse"])
