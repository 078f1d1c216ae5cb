"""The checks that every tag gets: quality, range, silence and a stuck value."""

import math
from collections.abc import Sequence

import numpy as np

from weirwatch.detectors import quantiles, scales
from weirwatch.detectors.base import Context
from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.kinds import Kind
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
DEAD_DROP = 0.25  # of a tag's mean
MOVE_RATE = 0.01
LATELY_S = 2 * scales.MODEL_MEMORY / 1e9
ZERO_ERROR = 5.0, 0.25  # accuracies and spreads, by which a sound probe may pass its kind's bounds
SENTINELS = (999, 9999, 99999, 999999, 32767, 32768, 65535)

TAG = record(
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
        ("spread", "f8"),  # that, or else its deviation so far
        ("lately", "f8"),  # its mean over the last days
        ("usual_move", "f8"),  # when it changes
        ("goes_negative", "?"),  # clearly so, while it is trusted
    ]
)

SPAN = record(
    [
        ("low", "f8"),  # the instrument's range
        ("high", "f8"),
        ("lowest", "f8"),  # what its kind makes possible
        ("highest", "f8"),
        ("accuracy", "f8"),
        ("rests_at_zero", "?"),
    ]
)


@kernel
def _is_at(value: float, end: float) -> bool:
    """A PLC's REAL cannot hold 1.2, and gives a little more."""
    return value == end or value == float(np.float32(end))


@kernel
def _may_rest(tags: Table, spans: Table, i: int) -> bool:
    """A pump that is off, a valve at its stop or a full tank holds still as long as it likes.

    Such a tag is at 0, at an end of its range, at an extreme that it has reached and left before,
    or at the end of a long climb or fall.
    """
    tag, span = tags[i], spans[i]
    beyond = abs(tag.trend) >= STEADY_TREND and not tag.lowest < tag.last < tag.highest
    at_an_end = _is_at(tag.last, span.low) or _is_at(tag.last, span.high)
    at_zero = abs(tag.last) <= span.accuracy * span.rests_at_zero
    return bool(at_zero or tag.last in (tag.lowest, tag.highest) or at_an_end or beyond)


@kernel
def _is_possible(tags: Table, spans: Table, i: int, value: float) -> bool:
    span, spread = spans[i], tags[i].spread
    margin = ZERO_ERROR[0] * span.accuracy + ZERO_ERROR[1] * spread
    of_its_kind = span.lowest - margin <= value <= span.highest + margin or not margin
    # Water that always holds some of it does not lose all of it at once.
    if value == span.lowest == 0 and not span.rests_at_zero:
        of_its_kind = not tags[i].last > max(DEAD_DROP * tags[i].mean, margin)
    in_range = span.low <= value <= span.high or _is_at(value, span.low) or _is_at(value, span.high)
    return bool(in_range and of_its_kind and abs(value) <= LARGEST_READING)


@kernel
def inspect_samples(
    tags: Table,
    values: Vec,
    quality: Codes,
    spans: Table,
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
        elif not _is_possible(tags, spans, i, value):
            faults[i] = Fault.OUT_OF_RANGE
        else:
            x[i] = value
            if value != tag.last or _may_rest(tags, spans, i):
                continue
            run_s = tag.run_s + period_s
            shortest_s = max(SHORTEST_STUCK_RUN * period_s, SHORTEST_STUCK_S)
            if run_s >= shortest_s and run_s > STUCK_MARGIN * tag.usual_run_s:
                faults[i] = Fault.STUCK


@kernel
def follow_runs(
    tags: Table, runs: Table, x: Vec, learn: Mask, spans: Table, period_s: float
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
                if not _may_rest(tags, spans, i):
                    ended[i, 0] = tag.run_s
                if not tag.run_s > STUCK_MARGIN * tag.usual_run_s:
                    tag.lowest, tag.highest = min(tag.lowest, tag.last), max(tag.highest, tag.last)
                tag.usual_move += MOVE_RATE * (abs(x[i] - tag.last) - tag.usual_move)
                direction = 1.0 if x[i] > tag.last else -1.0
                tag.trend = tag.trend + direction if tag.trend * direction > 0 else direction
            tag.last, tag.run_s = x[i], period_s
        if learn[i]:
            tag.count += 1.0
            change = x[i] - tag.mean
            tag.mean += change / tag.count
            tag.variance += (change * (x[i] - tag.mean) - tag.variance) / tag.count
            tag.lately += max(1 / tag.count, period_s / LATELY_S) * (x[i] - tag.lately)
            tag.goes_negative |= x[i] < -ZERO_ERROR[1] * tag.spread
        tag.spread = tag.trained_spread if tag.trained_spread > 0 else math.sqrt(tag.variance)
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


def span_of(kind: Kind, unit: str, span: tuple[float, float] | None) -> tuple[float, ...]:
    """A row of `SPAN`."""
    scale, (low, high) = kind.scale(unit), span or (-math.inf, math.inf)
    return low, high, scale.lowest, scale.highest, scale.accuracy, kind.rests_at_zero


class Screen:
    """Checks that need no neighbours. A value is stuck when it outlasts the tag's usual runs.

    >>> from weirwatch.detectors.kinds import KINDS
    >>> screen = Screen(Context.plain(["do"], 10**9), [span_of(KINDS["oxygen"], "", (0, 12))])
    >>> x, faults = screen.inspect(np.array([32767.0]), np.zeros(1, np.uint8))
    >>> Fault(faults[0]).name
    'OUT_OF_RANGE'
    """

    def __init__(self, context: Context, spans: Sequence[tuple[float, ...]]) -> None:
        self._context, self._spans = context, np.array(spans, SPAN)
        self._period_s = context.period_ns / 1e9
        self.habits = np.zeros(len(spans), TAG)
        for name in ("last", "usual_run_s", "trained_spread"):
            self.habits[name] = np.nan
        self.habits["lowest"], self.habits["highest"] = np.inf, -np.inf
        self._runs = quantiles.histograms(len(spans), 1)
        self._tick = 0

    def inspect(self, values: Vec, quality: Codes) -> tuple[Vec, Codes]:
        x, faults = np.empty(values.size), np.empty(values.size, np.uint8)
        inspect_samples(self.habits, values, quality, self._spans, self._period_s, x, faults)
        return x, faults

    def advance(self, x: Vec, learn: Mask) -> None:
        follow_runs(self.habits, self._runs, x, learn, self._spans, self._period_s)
        self._tick += 1
        if self._tick % 32 == 0:
            self._review()

    def resume_run(self, tag: int, value: float, lasted_ns: int) -> None:
        """Tell a new model that the tag has held a value, for at least so long."""
        habit = self.habits[tag]
        if math.isnan(habit["last"]):
            habit["last"] = value
            habit["run_s"] = lasted_ns / 1e9 + np.fmax(STUCK_MARGIN * habit["usual_run_s"], 0)

    def explain(self, tag: int, fault: int, raw: float) -> str:
        if fault == Fault.NO_DATA:
            return "No data"
        if fault == Fault.BAD_QUALITY:
            return "The source gives no valid reading"
        reading = f"{raw:g} {self._context.units[tag]}".rstrip()
        if fault == Fault.STUCK:
            return f"Reads exactly {reading} for far longer than usual"
        low, high = self._spans[tag].item()[:2]
        if low <= raw <= high:
            return f"Reads {reading}, which is impossible"
        return f"Reads {reading}, outside its range of {low:g} to {high:g}"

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
        self.habits["trained_spread"] = scales.robust_spread(np.where(faults, np.nan, rows))
        self.habits["last"] = np.nan
        return faults

    def snapshot(self) -> Snapshot:
        learned = nested(LEARNED, {"runs": self._runs.copy()})
        return {"tags": self.habits.copy(), "tick": np.array(self._tick), **learned}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        adopt(self.habits, stored["tags"], origin)
        adopt(self._runs, unnested(LEARNED, stored)["runs"], origin)
        self._tick = int(stored["tick"])

    def _review(self) -> None:
        memory = scales.memory(3 * scales.LIMIT_MEMORY, self._context.period_ns)
        shares, needed = np.array([USUAL_RUN_SHARE]), np.array([RUNS_NEEDED])
        self.habits["usual_run_s"] = quantiles.review(self._runs, shares, needed, memory)[:, 0]
