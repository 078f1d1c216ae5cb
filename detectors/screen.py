"""The checks that every tag gets: quality, range, silence and a stuck value."""

import math

import numpy as np

from weirwatch.detectors import quantiles, scales
from weirwatch.detectors.base import Context
from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.quantiles import observe
from weirwatch.detectors.snapshots import LEARNED, adopt, nested, unnested
from weirwatch.detectors.vocabulary import (
    Codes,
    Fault,
    Indices,
    Mask,
    Quality,
    Snapshot,
    Table,
    Vec,
)

LARGEST_READING = 1e15  # beyond any instrument, and small enough to square and sum safely
SHORTEST_STUCK_RUN = 6  # periods
SHORTEST_STUCK_S = 5.0  # at short periods a link that stalls would pass for stuck tags
USUAL_RUN_SHARE = 0.998
STUCK_MARGIN = 2.5  # times the longest usual run
STEADY_TREND = 50.0
RUNS_NEEDED = 60.0
SENTINELS = (999, 9999, 99999, 999999, 32767, 32768, 65535)

TAG = np.dtype(
    [
        ("last", "f8"),
        ("run_s", "f8"),  # how long the reading has been `last`
        ("usual_run_s", "f8"),
        ("trend", "f8"),  # changes in a row that went the same way; negative if down
        ("lowest", "f8"),
        ("highest", "f8"),
        ("count", "f8"),
        ("mean", "f8"),
        ("variance", "f8"),
        ("trained_spread", "f8"),
    ]
)


@kernel
def _is_at(value: float, end: float) -> bool:
    """A PLC's REAL cannot hold 1.2, and gives a little more."""
    return value == end or value == float(np.float32(end))


@kernel
def _may_rest(tags: Table, i: int, low: float, high: float) -> bool:
    """A pump that is off, a valve at its stop or a full tank holds still as long as it likes.

    Such a tag is at 0, at an end of its range, at an extreme that it has reached and left before,
    or at the end of a long climb or fall.
    """
    tag = tags[i]
    beyond = abs(tag.trend) >= STEADY_TREND and not tag.lowest < tag.last < tag.highest
    at_an_end = _is_at(tag.last, low) or _is_at(tag.last, high)
    return bool(tag.last in (0.0, tag.lowest, tag.highest) or at_an_end or beyond)


@kernel
def inspect_samples(
    tags: Table,
    values: Vec,
    quality: Codes,
    low: Vec,
    high: Vec,
    period_s: float,
    x: Vec,
    faults: Codes,
) -> None:
    """Fill in the readings, NaN where they say nothing, and the fault of each."""
    for i in range(values.size):
        tag, value = tags[i], values[i]
        x[i], faults[i] = np.nan, Fault.NONE
        if quality[i] >= Quality.MISSING:
            faults[i] = Fault.NO_DATA
        elif quality[i] == Quality.BAD or not math.isfinite(value):
            faults[i] = Fault.BAD_QUALITY
        elif abs(value) > LARGEST_READING or not (
            low[i] <= value <= high[i] or _is_at(value, low[i]) or _is_at(value, high[i])
        ):
            faults[i] = Fault.OUT_OF_RANGE
        else:
            x[i] = value
            if value != tag.last or _may_rest(tags, i, low[i], high[i]):
                continue
            run_s = tag.run_s + period_s
            shortest_s = max(SHORTEST_STUCK_RUN * period_s, SHORTEST_STUCK_S)
            if run_s >= shortest_s and run_s > STUCK_MARGIN * tag.usual_run_s:
                faults[i] = Fault.STUCK


@kernel
def follow_runs(
    tags: Table, runs: Table, x: Vec, learn: Mask, low: Vec, high: Vec, period_s: float
) -> None:
    """Move each tag's run and moments on, and count the runs that have just ended."""
    ended = np.full((x.size, 1), np.nan)
    for i in range(x.size):
        tag = tags[i]
        if math.isnan(x[i]):
            continue
        if x[i] == tag.last:
            tag.run_s += period_s
        else:
            if math.isfinite(tag.last):
                if not _may_rest(tags, i, low[i], high[i]):
                    ended[i, 0] = tag.run_s
                if not tag.run_s > STUCK_MARGIN * tag.usual_run_s:
                    tag.lowest, tag.highest = min(tag.lowest, tag.last), max(tag.highest, tag.last)
                direction = 1.0 if x[i] > tag.last else -1.0
                tag.trend = tag.trend + direction if tag.trend * direction > 0 else direction
            tag.last, tag.run_s = x[i], period_s
        if learn[i]:
            tag.count += 1.0
            change = x[i] - tag.mean
            tag.mean += change / tag.count
            tag.variance += (change * (x[i] - tag.mean) - tag.variance) / tag.count
    observe(runs, ended, learn)


def _sentinels(rows: Vec) -> Mask:
    """Numbers that stand for "no value": the usual ones where they do not fit, and absurd ones."""
    usual = np.isin(np.abs(rows), SENTINELS)
    others = np.where(usual | (np.abs(rows) > LARGEST_READING), np.nan, rows)
    spread = scales.robust_spread(others)
    middle = [np.median(c[np.isfinite(c)]) if np.isfinite(c).any() else 0 for c in others.T]
    away = np.abs(rows - middle)
    found: Mask = (usual & (away > 10 * spread)) | ((away > 1000 * spread) & (rows != 0))
    return found


class Screen:
    """Checks that need no neighbours. A value is stuck when it outlasts the tag's usual runs.

    >>> screen = Screen(Context.plain(["do"], 10**9), np.array([0.0]), np.array([12.0]))
    >>> x, faults = screen.inspect(np.array([32767.0]), np.zeros(1, np.uint8))
    >>> Fault(faults[0]).name
    'OUT_OF_RANGE'
    """

    def __init__(self, context: Context, low: Vec, high: Vec) -> None:
        self._context, self._low, self._high = context, low, high
        self._period_s = context.period_ns / 1e9
        self._tags = np.zeros(low.size, TAG)
        for name in ("last", "usual_run_s", "trained_spread"):
            self._tags[name] = np.nan
        self._tags["lowest"], self._tags["highest"] = np.inf, -np.inf
        self._runs = quantiles.histograms(low.size, 1)
        self._tick = 0

    def inspect(self, values: Vec, quality: Codes) -> tuple[Vec, Codes]:
        x, faults = np.empty(values.size), np.empty(values.size, np.uint8)
        low, high = self._low, self._high
        inspect_samples(self._tags, values, quality, low, high, self._period_s, x, faults)
        return x, faults

    def advance(self, x: Vec, learn: Mask) -> None:
        follow_runs(self._tags, self._runs, x, learn, self._low, self._high, self._period_s)
        self._tick += 1
        if self._tick % 32 == 0:
            self._review()

    def spread(self) -> Vec:
        """Each tag's usual variation: in its training history, or else so far."""
        trained = self._tags["trained_spread"]
        return np.where(trained > 0, trained, np.sqrt(self._tags["variance"]))

    def explain(self, tag: int, fault: int, raw: float) -> str:
        if fault == Fault.NO_DATA:
            return "No data"
        if fault == Fault.BAD_QUALITY:
            return "The source gives no valid reading"
        reading = f"{raw:g} {self._context.units[tag]}".rstrip()
        if fault == Fault.STUCK:
            return f"Reads exactly {reading} for far longer than usual"
        if math.isinf(self._low[tag]):
            return f"Reads {reading}, which no instrument can"
        return f"Reads {reading}, outside its range of {self._low[tag]:g} to {self._high[tag]:g}"

    def train(self, rows: Vec) -> Codes:
        """Learn from history, and return the fault of each of its readings."""
        quality = np.where(np.isnan(rows), Quality.MISSING, Quality.GOOD).astype(np.uint8)
        quality[_sentinels(rows)] = Quality.BAD
        faults = np.empty(rows.shape, np.uint8)
        for index, values in enumerate(rows):
            x, faults[index] = self.inspect(values, quality[index])
            self.advance(x, faults[index] == Fault.NONE)
        for index in range(len(rows) - 1, 0, -1):  # a run was stuck from its start
            held = (faults[index] == Fault.STUCK) & (rows[index] == rows[index - 1])
            faults[index - 1, held] = Fault.STUCK
        self._review()
        self._tags["trained_spread"] = scales.robust_spread(np.where(faults, np.nan, rows))
        self._tags["last"] = np.nan
        return faults

    def snapshot(self) -> Snapshot:
        learned = nested(LEARNED, {"runs": self._runs.copy()})
        return {"tags": self._tags.copy(), "tick": np.array(self._tick), **learned}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        adopt(self._tags, stored["tags"], origin)
        adopt(self._runs, unnested(LEARNED, stored)["runs"], origin)
        self._tick = int(stored["tick"])

    def _review(self) -> None:
        memory = scales.memory(3 * scales.LIMIT_MEMORY, self._context.period_ns)
        shares, needed = np.array([USUAL_RUN_SHARE]), np.array([RUNS_NEEDED])
        self._tags["usual_run_s"] = quantiles.review(self._runs, shares, needed, memory)[:, 0]
