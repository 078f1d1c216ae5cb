"""What can go wrong, and which of those things the evidence points to."""

import math
from typing import NamedTuple

import numpy as np

from weirwatch.detectors.observer import kernels, model
from weirwatch.detectors.observer.kernels import BIAS, DRIFT, FADE, INPUT, SPIKE, STEP
from weirwatch.detectors.vocabulary import Mask, Vec

LIMIT = 32.0  # of twice the log likelihood ratio
MARGIN = 6.0  # by which a cause must beat every other culprit
MARGIN_SHARE = 0.03  # of the ratio, on top: the signatures are only linear
# What is likelier beforehand, in the same unit, by kind. That a reading jumped just then speaks
# for an input; a ramp is general enough to mimic the start of anything.
HEAD_START = np.array([0.0, -2.0, 10.0, -1.0, -4.0, -1.5])
RECOVERY_HEAD_START = 10.0  # a fault's end is likelier than a second fault

HIGHEST_FACTORS = (1.1, 1.5, 1.05)
FASTEST_DRIFT = np.array([0.03, 0.02, 0.3, 0.03])  # per hour; faster is a step
FASTEST_FADE = 0.2  # of the growth rate, per hour
JUMP_EFFECT = (0.7, 2.5)  # times the linear effect, which misjudges a large jump
LOOK_BACK = 24.0  # h: about as long as a lead may be kept
SPIKE_LIFETIME = 8  # periods


class Suspicion(NamedTuple):
    kind: int
    place: int
    ratio: float
    size: float
    lead: Vec
    clear: bool  # no other culprit explains the readings about as well


class Causes:
    """The causes that a basin with these states mapped can show, and the rows of their leads.

    A lead starts every period. They are thinned as they age, so that the last four are all kept,
    every second of the last eight, and so on.
    """

    def __init__(self, states: list[int], period_h: float) -> None:
        self._levels = max(4, math.ceil(math.log2(LOOK_BACK / period_h)) - 1)
        lifetime = 2 ** (self._levels + 1)
        rows: list[tuple[int, int, float, float, float]] = [
            (STEP, model.GROWTH + index, 0.0, highest, lifetime)
            for index, highest in enumerate(HIGHEST_FACTORS)
        ]
        rows.append((FADE, model.GROWTH, -FASTEST_FADE * period_h, 0.0, lifetime))
        for place in states:
            fastest = FASTEST_DRIFT[place] * period_h
            rows.append((BIAS, place, -math.inf, math.inf, lifetime))
            rows.append((DRIFT, place, -fastest, fastest, lifetime))
            rows.append((SPIKE, place, -math.inf, math.inf, SPIKE_LIFETIME))
        rows += [
            (INPUT, place, *JUMP_EFFECT, lifetime / 2) for place in range(model.D, model.SIGNALS)
        ]
        self.table = np.array(rows, kernels.CAUSE)
        self._kinds, self._places = self.table["kind"], self.table["place"]

    def no_leads(self) -> Vec:
        return np.zeros((self.table.size, 2 * self._levels + 1, kernels.LEAD_SIZE))

    def row(self, tick: int) -> int:
        """Where the lead of period `tick`, which counts from 1, is kept."""
        level = (tick & -tick).bit_length() - 1
        if level >= self._levels - 1:
            return 2 * self._levels - 2 + (tick >> (self._levels - 1) & 1)
        return 2 * level + (tick >> (level + 1) & 1)

    def question_jump(self, leads: Vec, place: int, jump: float) -> None:
        """Start a lead that this period's jump in an input's reading is false."""
        own = leads[place - model.SIGNALS]
        lead = own[np.argmin(np.where(own[:, kernels.AGE] > 0, own[:, kernels.MATCH], -np.inf))]
        # Leads on earlier jumps suppose that the reading has been off by as much ever since.
        own[own[:, kernels.JUMP] * jump < 0, kernels.AGE] = 0
        lead[:] = 0
        lead[kernels.AGE], lead[kernels.JUMP] = 1, jump

    def likeliest(self, leads: Vec, alarmed: Mask, limit: float) -> Suspicion | None:
        ratios, sizes, rows = kernels.strongest(leads, self.table)
        if max(ratios.tolist()) < limit:
            return None
        ranks = ratios + HEAD_START[self._kinds]
        ranks[: alarmed.size] += RECOVERY_HEAD_START * (alarmed & (sizes[: alarmed.size] > 0))
        best = int(ranks.argmax())
        kind, place = int(self._kinds[best]), int(self._places[best])
        margin = MARGIN + MARGIN_SHARE * ratios[best] * (place < model.STATES)
        ahead = ranks[best] - ranks[self._places != place].max()
        clear = ahead >= margin and ratios[best] >= limit
        lead = leads[best, int(rows[best])].copy()
        return Suspicion(kind, place, ratios[best], sizes[best], lead, bool(clear))
