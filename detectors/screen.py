"""The checks that every tag gets: quality, range, silence, and a reading that is dead or held."""

import math
from collections.abc import Sequence

import numpy as np

from weirwatch.detectors import habits, quantiles, scales, signs
from weirwatch.detectors.base import Context
from weirwatch.detectors.habits import SPAN, STUCK_MARGIN, Sign
from weirwatch.detectors.kinds import Kind
from weirwatch.detectors.signs import LARGEST_READING, SENTINELS
from weirwatch.detectors.snapshots import LEARNED, adopt, nested, unnested
from weirwatch.detectors.vocabulary import Codes, Fault, Indices, Mask, Quality, Snapshot, Vec

# Of runs of one value, of still spells, and of runs again: the longest that recurs.
USUAL_SHARES = np.array([0.998, 0.99, 1.0])
RUNS_NEEDED = np.full(3, 60.0)
UNTRAINED_STILLNESS = 2.0  # times: the few still spells that it has seen understate the longest
LONGEST_REST = 8.0  # times the usual run: what recurs and is longer is a fault that recurs

_MEANING = {
    Sign.NONE: (Fault.NONE, ""),
    Sign.NO_DATA: (Fault.NO_DATA, "No data"),
    Sign.BAD_QUALITY: (Fault.BAD_QUALITY, "The source gives no valid reading"),
    Sign.IMPOSSIBLE: (Fault.OUT_OF_RANGE, "Reads {}, which is impossible"),
    Sign.SENTINEL: (Fault.OUT_OF_RANGE, "Reads {}, a code for having no value"),
    Sign.DEAD: (Fault.OUT_OF_RANGE, "Fell to exactly 0 at once, as a dead instrument does"),
    Sign.FROZEN: (Fault.STUCK, "Reads exactly {} for far longer than usual"),
    Sign.ZEROED: (Fault.STUCK, "Fell to exactly 0 at once, and is not known to rest there"),
    Sign.WILD: (Fault.UNCLASSIFIED, "Jumped far beyond all its readings, as with a wrong unit"),
    Sign.FULL_SCALE: (Fault.OUT_OF_RANGE, "Reads {}, the top of its range, and may be higher"),
    Sign.STILL: (Fault.STUCK, "Has hardly moved for far longer than usual"),
}
FAULT_OF = np.array([_MEANING[sign][0] for sign in Sign], np.uint8)


def _sentinels(rows: Vec) -> Mask:
    """Numbers that stand for "no value": the usual ones where they do not fit, and absurd ones."""
    usual = np.isin(np.abs(rows), SENTINELS)
    others = np.where(usual | (np.abs(rows) > LARGEST_READING), np.nan, rows)
    spread = scales.robust_spread(others)
    middle = [np.median(c[np.isfinite(c)]) if np.isfinite(c).any() else 0 for c in others.T]
    away = np.abs(rows - middle)
    found: Mask = (usual & (away > 10 * spread)) | ((away > 1000 * spread) & (rows != 0))
    return found


def span_of(
    kind: Kind, unit: str, span: tuple[float, float] | None, *rest: int
) -> tuple[float, ...]:
    """A row of `SPAN`. `rest` are the fields after `nature`."""
    scale, (low, high) = kind.scale(unit), span or (-math.inf, math.inf)
    return low, high, scale.lowest, scale.highest, scale.accuracy, kind.nature, *rest


class Screen:
    """Checks that need no model of the neighbours. See `signs`.

    >>> from weirwatch.detectors.kinds import KINDS
    >>> span = span_of(KINDS["oxygen"], "", (0, 12), False, 0, 0, -1)
    >>> screen = Screen(Context.plain(["do"], 10**9), [span])
    >>> x, found = screen.inspect(np.array([32767.0]), np.zeros(1, np.uint8))
    >>> Sign(found[0]).name
    'IMPOSSIBLE'
    """

    def __init__(self, context: Context, spans: Sequence[tuple[float, ...]]) -> None:
        self._context, self._spans = context, np.array(spans, SPAN)
        self._period_s = context.period_ns / 1e9
        self.habits = habits.new_habits(len(spans))
        self._runs = quantiles.histograms(len(spans), USUAL_SHARES.size)
        self._signs, self._tick = np.zeros(len(spans), np.uint8), 0
        self._training = False

    def inspect(self, values: Vec, quality: Codes) -> tuple[Vec, Codes]:
        """The readings, NaN where they say nothing, and their signs until the next call."""
        x = np.empty(values.size)
        signs.inspect(self.habits, self._spans, values, quality, self._period_s, x, self._signs)
        return x, self._signs

    def advance(self, x: Vec, learn: Mask) -> None:
        habits.follow(self.habits, self._runs, self._spans, x, self._signs, learn, self._period_s)
        self._tick += 1
        if self._tick % 32 == 0:
            self._review()

    def accept(self, tag: int) -> None:
        if (habit := self.habits[tag])["sign"] == Sign.WILD:
            habit["sign_s"] = signs.WILD_FOR_S

    def resume_run(self, tag: int, value: float, lasted_ns: int) -> None:
        """Tell a new model that the tag has held a value, for at least so long."""
        habit = self.habits[tag]
        if math.isnan(habit["last"]):
            habit["last"] = value
            habit["run_s"] = lasted_ns / 1e9 + np.fmax(STUCK_MARGIN * habit["usual_run_s"], 0)

    def explain(self, tag: int, raw: float) -> str:
        sign, (low, high) = Sign(self._signs[tag]), self._spans[tag].item()[:2]
        reading = f"{raw:g} {self._context.units[tag]}".rstrip()
        if sign == Sign.IMPOSSIBLE and not low <= raw <= high:
            return f"Reads {reading}, outside its range of {low:g} to {high:g}"
        return _MEANING[sign][1].format(reading)

    def train(self, rows: Vec) -> Codes:
        """Learn from history, and return the fault of each of its readings."""
        quality = np.where(np.isnan(rows), Quality.MISSING, Quality.GOOD).astype(np.uint8)
        quality[_sentinels(rows)] = Quality.BAD
        found, self._training = np.empty(rows.shape, np.uint8), True
        for index, values in enumerate(rows):
            x, found[index] = self.inspect(values, quality[index])
            self.advance(x, found[index] == 0)
        for index in range(len(rows) - 1, 0, -1):  # a run was frozen from its start
            held = (found[index] == Sign.FROZEN.value) & (rows[index] == rows[index - 1])
            found[index - 1, held] = Sign.FROZEN
        self._review()
        self._training = False
        self.habits["trained_spread"] = scales.robust_spread(np.where(found, np.nan, rows))
        self.habits["last"] = self.habits["smoothed"] = np.nan
        self.habits[["still_s", "sign", "zeroings", "zeroed_s"]] = 0
        faults: Codes = FAULT_OF[found]
        return faults

    def snapshot(self) -> Snapshot:
        learned = nested(LEARNED, {"runs": self._runs.copy()})
        return {"tags": self.habits.copy(), "tick": np.array(self._tick), **learned}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        adopt(self.habits, stored["tags"], origin)
        runs = unnested(LEARNED, stored)["runs"]
        adopt(self._runs[:, : runs.shape[1]], runs, origin)
        self._tick = int(stored["tick"])

    def _review(self) -> None:
        memory = scales.memory(3 * scales.LIMIT_MEMORY, self._context.period_ns)
        usual = quantiles.review(self._runs, USUAL_SHARES, RUNS_NEEDED, memory)
        run, still, recurring = usual.T
        trained = self._training | (self.habits["trained_spread"] > 0)
        self.habits["usual_still_s"] = np.where(trained, still, UNTRAINED_STILLNESS * still)
        self.habits["usual_run_s"] = np.minimum(np.fmax(run, recurring), LONGEST_REST * run)
