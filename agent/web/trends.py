"""Every tag's recent past, in a fixed amount of memory."""

import math
from typing import Any

import numpy as np

from weirwatch.detectors.options import format_duration
from weirwatch.detectors.vocabulary import DAY, HOUR, MINUTE
from weirwatch.drivers.vocabulary import STATE_NAMES, Cycle, State, iso_time

ROOM = 24_000_000  # bytes
FEWEST_POINTS, MOST_POINTS = 9, 360  # in a span
SPANS = (15 * MINUTE, 2 * HOUR, DAY, 7 * DAY, 60 * DAY, 365 * DAY, 1825 * DAY)
SPANS_KEPT, FEWEST_PERIODS = 3, 60

WORST_LAST = (
    State.UNKNOWN,
    State.GOOD,
    State.MAINTENANCE,
    State.SUSPECT,
    State.RECONSTRUCTED,
    State.FAILED,
)
_RANK = np.argsort(WORST_LAST).astype(np.uint8)  # by state code
_FIELDS = ("low", "high", "estimate", "uncertainty")
_BYTES_PER_POINT = 4 * len(_FIELDS) + 1
_LARGEST = float(np.finfo(np.float32).max)


class Span:
    """A ring of steps, each with the reading's extremes, the last estimate and the worst state."""

    def __init__(self, length_ns: int, period_ns: int, most_points: int, tags: int) -> None:
        self._step_ns = math.ceil(length_ns / most_points / period_ns) * period_ns
        self._points = math.ceil(length_ns / self._step_ns)
        self._numbers = np.full((self._points, len(_FIELDS), tags), np.nan, np.float32)
        self._ranks = np.empty((self._points, tags), np.uint8)
        self._steps = range(0)  # those that are held, counted from the epoch

    def add(self, time_ns: int, numbers: Any, ranks: Any) -> None:
        step = -(-time_ns // self._step_ns)  # like a period, it is named by its end
        held = self._steps if self._steps and step >= self._steps[-1] else range(step, step)
        self._steps = range(max(held.start, step + 1 - self._points), step + 1)
        for fresh in range(max(held.stop, self._steps.start), step + 1):
            self._numbers[fresh % self._points], self._ranks[fresh % self._points] = np.nan, 0
        kept, worst = self._numbers[step % self._points], self._ranks[step % self._points]
        np.fmin(kept[0], numbers[0], out=kept[0])
        np.fmax(kept[1], numbers[0], out=kept[1])
        np.copyto(kept[2:], numbers[1:], where=~np.isnan(numbers[1]))
        np.maximum(worst, ranks, out=worst)

    def of(self, tag: int, most: int = MOST_POINTS) -> dict[str, Any]:
        steps = self._steps[-most:]
        rows = np.array(steps, np.int64) % self._points
        columns = self._numbers[rows, :, tag].T.tolist()
        return {
            "start": iso_time(steps[0] * self._step_ns) if steps else None,
            "step_seconds": self._step_ns / 1e9,
            **{
                field: [None if math.isnan(each) else float(f"{each:.7g}") for each in column]
                for field, column in zip(_FIELDS, columns, strict=True)
            },
            "state": [STATE_NAMES[WORST_LAST[rank]] for rank in self._ranks[rows, tag].tolist()],
        }


class Trends:
    """The more tags there are, the fewer points each span has."""

    def __init__(self, tags: int, period_ns: int) -> None:
        room = ROOM // (_BYTES_PER_POINT * SPANS_KEPT * tags)
        points = min(max(room, FEWEST_POINTS), MOST_POINTS)
        lengths = [each for each in SPANS if each >= FEWEST_PERIODS * period_ns][:SPANS_KEPT]
        self.spans = {format_duration(n): Span(n, period_ns, points, tags) for n in lengths}

    def add(self, cycle: Cycle) -> None:
        estimate = np.where(cycle.stands_in(), cycle.value, cycle.estimate)
        numbers = np.stack([cycle.raw, estimate, cycle.uncertainty])
        numbers = np.where(np.isfinite(numbers), numbers.clip(-_LARGEST, _LARGEST), np.nan)
        for span in self.spans.values():
            span.add(cycle.time_ns, numbers.astype(np.float32), _RANK[cycle.state])
