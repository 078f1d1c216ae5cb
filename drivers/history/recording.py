"""Each tag's samples, from whatever source, as rows in order of time.

Most historians store a value only when it has changed by more than a dead band. Such a value holds
until the next, as it does live, except through a silence of all tags that is an outage.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from weirwatch.detectors.options import format_duration
from weirwatch.detectors.vocabulary import DAY, SECOND, Mask, Times, Vec
from weirwatch.drivers.history.on_change import dead_band, is_on_change, samples_of, scan_period
from weirwatch.drivers.history.rows import Rows
from weirwatch.drivers.history.scratch import Kept
from weirwatch.drivers.phrases import counted, some_of

BAD = np.inf  # a sample whose source calls it bad
GAP = -np.inf  # a sample that says there is no value, so the last one holds no longer
CHUNK_CELLS, FEWEST_ROWS, MOST_ROWS = 500_000, 64, 5000
OUTAGE = 2.5  # times a usual day's longest silence


class Series(NamedTuple):
    times_ns: Times  # rising; series that share the array are quicker
    values: Vec | Kept  # NaN for no sample; BAD; GAP


class Recording:
    """A `Recorded`. Without `on_change`, each tag's samples show how it was stored.

    `dead_bands` has the tags whose values hold, each with the least change that was stored, or 0.
    `scan_ns` is a period that suits them, if no tag that is logged evenly sets one.
    """

    def __init__(
        self, label: str, series: Mapping[str, Series], on_change: bool | None = None
    ) -> None:
        self.label, self.tags, self._series = label, tuple(series), series
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._times = _all_times(series.values())
        self.size, self._period_ns, self.scan_ns = self._times.size, 0, 0
        self._outages = np.empty(0, np.intp)  # the last row before each
        held = self._held_tags(on_change) if self.size > 1 and on_change is not False else []
        self.dead_bands = {tag: dead_band(*self._samples(tag)) for tag in held}
        if held:
            self._find_pace()

    def _samples(self, tag: str) -> tuple[Times, Vec]:
        times, values = self._series[tag]
        return samples_of(times, values[:])

    def _held_tags(self, on_change: bool | None) -> list[str]:
        shown, full = {}, set()
        for tag, (times, kept) in self._series.items():
            if np.isfinite(values := kept[:]).any():
                shown[tag] = on_change or is_on_change(times, values, self._times)
                if not np.isnan(values).any():
                    full.add(tag)
        most = 2 * sum(shown.values()) > len(shown)  # then the others just change at every scan
        return [tag for tag in shown if shown[tag] or (most and tag in full)]

    def _find_pace(self) -> None:
        silences = np.diff(self._times)
        days = min(max(5, int(np.ptp(self._times)) // DAY), silences.size)
        longest = OUTAGE * np.median([day.max() for day in np.array_split(silences, days)])
        self._outages = np.flatnonzero(silences > longest)
        busiest = max(self.tags, key=lambda tag: self._samples(tag)[0].size)
        if busiest in self.dead_bands:
            self.scan_ns = scan_period(self._samples(busiest)[0])
        bands = [f"{t} (dead band {b:.2g})" if b else t for t, b in self.dead_bands.items()]
        silence = format_duration(-(-int(longest) // SECOND) * SECOND)
        self.notes += [
            f"  Stored on change: {some_of(bands)}",
            f"    A value holds until the next, unless all tags are silent for over {silence} "
            f"({counted(self._outages.size, 'outage')}). If not, give --stored periodic",
        ]

    def warn(self, message: str) -> None:
        if (message := f"{self.label}: {message}") not in self.warnings:
            self.warnings.append(message)

    def held_every(self, period_ns: int) -> Self:
        """The same, with rows that repeat the values that hold at the end of every period."""
        other = copy.copy(self)
        other._period_ns = period_ns if self.dead_bands else 0
        return other

    def chunks(self, tags: Sequence[str], progress: Callable[[int], object]) -> Iterator[Rows]:
        series = {n: self._series[tag] for n, tag in enumerate(tags) if tag in self._series}
        held = {n: np.nan for n in series if self._period_ns and tags[n] in self.dead_bands}
        most = min(max(FEWEST_ROWS, CHUNK_CELLS // max(len(tags), 1)), MOST_ROWS)
        for times, done in self._chunk_times(most):
            columns, last = np.full((len(tags), times.size), np.nan), None
            for n, (own, values) in series.items():
                if own is not last:
                    low, high = own.searchsorted([times[0], times[-1] + 1]).tolist()
                    whole, last = high - low == times.size, own
                    places = slice(None) if whole else times.searchsorted(own[low:high])
                columns[n, places] = values[low:high]
            for n in held:
                held[n] = _hold(columns[n], times % self._period_ns == 0, held[n])
            columns[columns == GAP] = np.nan
            yield Rows(times, np.ascontiguousarray(columns.T))
            progress(done)

    def _chunk_times(self, most: int) -> Iterator[tuple[Times, int]]:
        """The times of the rows, and how many of them are those of samples."""
        period = self._period_ns
        for spell in np.split(self._times, self._outages + 1 if period else []):
            start = int(spell[0]) if spell.size else 0
            while spell.size:
                end = min(int(spell[:most][-1]), start + most * period if period else 2**63)
                own, spell = np.split(spell, [spell.searchsorted(end, "right")])
                last = -(-end // period) * period if period and end == self._times[-1] else end
                ends = np.arange(-(-start // period), last // period + 1) * period if period else ()
                yield np.union1d(own, ends) if period else own.copy(), own.size
                start = end + 1


def _all_times(series: Iterable[Series]) -> Times:
    every = {id(times): times for times, _ in series}
    times = np.concatenate([np.empty(0, np.int64), *every.values()])
    times.sort(kind="stable")
    return np.concatenate([times[:1], times[1:][times[1:] > times[:-1]]])


def _hold(values: Vec, due: Mask, before: float) -> float:
    """Give the empty rows that are `due` the last sample, and return the last of all."""
    present = ~np.isnan(values)
    samples = np.append(before, values[present])
    values[due] = samples[present.cumsum()[due]]
    return float(samples[-1])
