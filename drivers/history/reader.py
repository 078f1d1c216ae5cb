"""History files of any usual kind, as rows in order of time.

Every sheet is parsed into a temporary file when it is opened. So whatever the files leave open is
settled or refused before any row is used, and their order does not matter.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path

import numpy as np

from weirwatch.detectors.vocabulary import Indices, Times, Vec
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history import account
from weirwatch.drivers.history.columns import NamedTable, judge_statuses, name_tags
from weirwatch.drivers.history.files import files_in, sheets_of, size_of
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.layout import Layout, find_layouts
from weirwatch.drivers.history.reading import ParsedTable
from weirwatch.drivers.history.rows import Rows
from weirwatch.drivers.history.scan import read_sheet
from weirwatch.drivers.history.settle import Settler
from weirwatch.drivers.history.sheets import MOST_COLUMNS, NoTable, Progress, no_progress
from weirwatch.drivers.history.spill import Spill
from weirwatch.drivers.history.words import loose
from weirwatch.drivers.phrases import counted
from weirwatch.drivers.vocabulary import iso_time

CHUNK_CELLS = 200_000
MOST_WARNINGS = 20
NO_HINTS = Hints()

Piece = tuple[Times, Indices, Vec]  # times, and each value's column in the chunk or -1


class HistoryFiles:
    """Files and folders, whose tags are matched by name. `progress` is told of bytes."""

    def __init__(
        self,
        paths: Sequence[Path],
        zone: tzinfo,
        hints: Hints = NO_HINTS,
        progress: Progress = no_progress,
    ) -> None:
        self.paths = files_in(paths)
        self.size = size_of(self.paths)
        more = f" and {len(paths) - 3} more" * (len(paths) > 3)
        self.label = ", ".join(map(str, paths[:3])) + more
        self._spill = Spill()
        self._not_history: list[str] = []
        found: list[str] = []
        named = set(paths)
        with ExitStack() as stack:
            sheets = [
                read_sheet(layouts, self._spill, progress)
                for path in self.paths
                for layouts in self._layouts(path, path in named, zone, hints, stack)
            ]
            readings = self._settled(sheets, zone, hints, found.append)
        self._check(readings, hints)
        readings = [reading for reading in readings if reading.runs]
        readings.sort(
            key=lambda each: (min(r.first_ns for r in each.runs), each.layout.sheet.label)
        )
        names, self.units = name_tags(readings, hints, found.append)
        rejects = judge_statuses(readings, self.label, hints, found.append)
        self._sources = [NamedTable(*each) for each in zip(readings, names, rejects, strict=True)]
        self.tags = tuple(dict.fromkeys(t for each in names for row in each for t in row if t))
        self.unwanted = tuple(dict.fromkeys(n for each in readings for n in each.layout.unwanted))
        if not self.tags and not self.unwanted:
            raise InputError(f"{self.label}: no column holds a number")
        if len(self.tags) > MOST_COLUMNS:
            raise InputError(f"{self.label}: {MOST_COLUMNS:,} tags can be read at most")
        self.rows = sum(reading.rows for reading in readings)
        self.notes = account.understood(self._sources, self.label, len(self.tags))
        found += self._not_history
        found += [doubt for source in self._sources for doubt in account.doubts(source)]
        found += [cells for source in self._sources for cells in account.unread_cells(source)]
        found = list(dict.fromkeys(found))
        if len(found) > MOST_WARNINGS:
            found[MOST_WARNINGS:] = [f"and {len(found) - MOST_WARNINGS:,} more warnings like these"]
        self._found, self.warnings = found, list(found)

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.label}: {message}")

    def chunks(self, tags: Sequence[str], progress: Progress) -> Iterator[Rows]:
        """The rows, with a column for each of `tags`. `progress` is told of bytes."""
        self.warnings = list(self._found)
        wanted = {tag: index for index, tag in enumerate(tags)}
        runs, owners = [], []
        for source in self._sources:
            places = np.array([[wanted.get(t, -1) for t in row] for row in source.tags], np.intp)
            runs += source.reading.runs
            owners += [(source, places)] * len(source.reading.runs)
        total, done, clashes = sum(run.count for run in runs), 0, _Clashes()
        for window in self._spill.merged(runs):
            pieces = []
            for index, records in window:
                source, places = owners[index]
                columns = places[records["key"]] if source.reading.layout.keys else places
                pieces.append((records["time"], columns, source.values(records)))
            yield from _rows(pieces, tags, clashes)
            before, done = done, done + sum(records.size for _, records in window)
            progress(self.size * done // total - self.size * before // total)
        if clashes.count:
            self.warn(
                f"{counted(clashes.count, 'reading')} gave way to a later one of the same "
                f"tag and time, first of {clashes.first_tag} at {iso_time(clashes.first_ns)}"
            )

    def _layouts(
        self, path: Path, named: bool, zone: tzinfo, hints: Hints, stack: ExitStack
    ) -> list[list[Layout]]:
        """Those of each sheet. Only a file that the user names must hold history."""
        found, errors = [], []
        try:
            sheets = sheets_of(path, hints.encoding, stack)
        except NoTable as error:
            sheets, errors = [], [error]
        for sheet in sheets:
            try:
                found.append(find_layouts(sheet, zone, hints))
            except NoTable as error:
                errors.append(error)
        if named and not found:
            raise errors[0] if errors else InputError(f"{path}: the workbook shows no sheet")
        if path.suffix:  # not a licence or the like
            self._not_history += [f"skipped {error}" for error in errors]
        return found

    def _settled(
        self,
        sheets: list[list[ParsedTable]],
        zone: tzinfo,
        hints: Hints,
        warn: Callable[[str], object],
    ) -> list[ParsedTable]:
        # Twice for the spelling, since rows that a wrong order of dates hid may show the marks.
        for step in (Settler.spelling, Settler.spelling, Settler.structure):
            settler = Settler([each for sheet in sheets for each in sheet], zone, hints, warn)
            for index, sheet in enumerate(sheets):
                layouts = [step(settler, reading) for reading in sheet]
                if layouts != [reading.layout for reading in sheet]:
                    sheets[index] = read_sheet(layouts, self._spill, no_progress)
        return [reading for sheet in sheets for reading in sheet]

    def _check(self, readings: Sequence[ParsedTable], hints: Hints) -> None:
        for reading in readings:
            account.check_times(reading)
        if not any(reading.runs for reading in readings):
            why = "".join(f" ({message})" for message in self._not_history[:1])
            raise InputError(f"{self.label}: no row has a time, a tag and a reading{why}")
        headings = {loose(cell) for reading in readings for cell in reading.layout.header.cells}
        for heading in hints.columns:
            if loose(heading) not in headings:
                raise InputError(f'--column: {self.label} has no column "{heading}"')


@dataclass(slots=True)
class _Clashes:
    count: int = 0
    first_ns: int = 0
    first_tag: str = ""


def _is_wide(places: Indices) -> bool:
    """Whether all rows are alike, and have no tag twice."""
    return len(places) == 1 and np.bincount(places[places >= 0], minlength=1).max() <= 1


def _rows(pieces: list[Piece], tags: Sequence[str], clashes: _Clashes) -> Iterator[Rows]:
    """One row for each time. Of a tag's samples at one time, the last in the files counts."""
    step = max(1, CHUNK_CELLS // max(len(tags), 1))
    every = np.concatenate([times for times, _, _ in pieces])
    if all(_is_wide(places) for _, places, _ in pieces) and (np.diff(every) > 0).all():
        for times, (places,), values in pieces:
            for start in range(0, times.size, step):
                some = values[start : start + step]
                chunk = np.full((len(some), len(tags)), np.nan)
                chunk[:, places[places >= 0]] = some[:, places >= 0]
                yield Rows(times[start : start + step].copy(), chunk)
        return
    every = np.unique(every)
    cells, samples = [], []
    for times, places, values in pieces:
        present = (places >= 0) & ~np.isnan(values)
        cells.append((np.searchsorted(every, times)[:, None] * len(tags) + places)[present])
        samples.append(values[present])
    order = np.argsort(cell := np.concatenate(cells), kind="stable")
    cell, sample = cell[order], np.concatenate(samples)[order]
    last = np.diff(cell, append=-1) != 0
    if (lost := np.flatnonzero(~last & (sample != np.roll(sample, -1)))).size:
        row, column = divmod(int(cell[lost[0]]), len(tags))
        if not clashes.count:
            clashes.first_ns, clashes.first_tag = int(every[row]), tags[column]
        clashes.count += lost.size
    cell, sample = cell[last], sample[last]
    for start, end in pairwise([*range(0, every.size, step), every.size]):
        low, high = np.searchsorted(cell, [start * len(tags), end * len(tags)])
        chunk = np.full((end - start, len(tags)), np.nan)
        chunk.flat[cell[low:high] - start * len(tags)] = sample[low:high]
        yield Rows(every[start:end], chunk)
