"""Reading a layout: its rows go to the spill as records, and what they show is kept."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from weirwatch.detectors.vocabulary import Indices, Table, Vec
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.clocks import Columns
from weirwatch.drivers.history.layout import Layout
from weirwatch.drivers.history.numbers import (
    ENOUGH_EVIDENCE,
    NumberColumn,
    Seen,
    distinct,
    is_number,
)
from weirwatch.drivers.history.sheets import MOST_COLUMNS
from weirwatch.drivers.history.spill import Run, Spill
from weirwatch.drivers.history.timeline import Timeline
from weirwatch.drivers.history.times import NONE
from weirwatch.drivers.history.words import bare, tidy

MOST_CODES = 5000


class ParsedTable:
    """The reading of one layout."""

    def __init__(self, layout: Layout, spill: Spill) -> None:
        self.layout, self._spill = layout, spill
        self.timeline = Timeline(layout.clock, layout.order)
        self.numbers = [
            NumberColumn(layout.thousands.get(series.column, ""), one_unit=not layout.keys)
            for series in layout.series
        ]
        self.keys: dict[str, int] = {} if layout.keys else {"": 0}
        self.units: dict[str, dict[str, None]] = {}  # by key
        self.codes: dict[int, Counter[str]] = {column: Counter() for column in layout.statuses}
        self.labels: dict[int, dict[int, str]] = {column: {} for column in layout.labels}  # by key
        self.varied: set[int] = set()  # labels that differ between the rows of one key
        self.runs: list[Run] = []
        self.footer = Seen()  # rows without a time since the last reading
        self.strays = Seen()  # rows without a time, or without a tag, among the readings
        self.mistimed = Seen()  # those of them whose time has digits
        self.header_again = 0  # the line
        self._other_header = 0
        self._date = ""
        self._dtype = np.dtype(
            [
                ("time", "i8"),
                ("key", "i4"),
                ("labels", "u4", (len(layout.labels),)),  # hashes
                ("codes", "u2", (len(self.codes),)),
                ("values", "f8", (len(self.numbers),)),
            ],
            align=True,
        )

    @property
    def rows(self) -> int:
        return sum(run.count for run in self.runs)

    def plain_columns(self) -> list[int]:
        """Those that a bulk parser may read, since their points are known to be decimal ones."""
        layout = self.layout
        points = sum(numbers.decimals["."].count for numbers in self.numbers)
        if layout.thousands or (layout.sheet.separator != "," and points < ENOUGH_EVIDENCE):
            return []
        return [
            series.column
            for series, numbers in zip(layout.series, self.numbers, strict=True)
            if numbers.plain and not (numbers.decimals[","].count or numbers.doubts[","].count)
        ]

    def take(self, columns: Columns, lines: Indices, widths: Indices) -> Indices:
        """Returns the lines that held readings. The plain columns may be arrays of numbers."""
        layout = self.layout
        texts = layout.clock.texts(columns, self._date)
        self._date = next(filter(str.strip, reversed(columns[layout.clock.columns[0]])), self._date)
        times, leeway = self.timeline.place(texts, lines)
        kept = (times != NONE) & (widths > 1)
        if layout.keys:
            names, _, places = distinct(columns[layout.keys[-1]])
            kept &= np.array(list(map(_names_tag, names)))[places]
        self._pass_over(columns, texts, lines, np.flatnonzero(~kept), np.flatnonzero(kept))
        lines = np.compress(kept, lines)
        if not lines.size:
            return lines
        mask = None if kept.all() else kept.tolist()

        def cells(column: int) -> Any:
            every = columns[column]
            if mask is None:
                return every
            return every[kept] if isinstance(every, np.ndarray) else list(compress(every, mask))

        records = np.zeros(lines.size, self._dtype)
        records["time"] = times[kept]
        if layout.keys:
            records["key"] = self._key_codes([cells(column) for column in layout.keys])
        if layout.unit_column is not None:
            names = list(self.keys)
            pairs = zip(records["key"].tolist(), cells(layout.unit_column), strict=True)
            for key, unit in dict.fromkeys(pairs):
                if bare(unit) and len(known := self.units.setdefault(names[key], {})) < 2:
                    known[bare(unit)] = None
        for place, (column, first) in enumerate(self.labels.items()):
            records["labels"][:, place] = np.fromiter(map(hash, cells(column)), np.int64) % 2**32
            for key, label in dict.fromkeys(
                zip(records["key"].tolist(), cells(column), strict=True)
            ):
                if first.setdefault(key, label) != label:
                    self.varied.add(column)
        for place, column in enumerate(self.codes):
            records["codes"][:, place] = self._status_codes(column, cells(column))
        for place, (series, numbers) in enumerate(zip(layout.series, self.numbers, strict=True)):
            records["values"][:, place] = numbers.read(cells(series.column), lines)
        self._store(self.timeline.settled(records, leeway[kept]))
        return lines

    def finish(self) -> None:
        for records in self.timeline.held():
            self._store(records)

    def repeated_share(self, labels: Sequence[int] = ()) -> float:
        """Of the rows, those that have the time, the key and these labels of another."""
        repeats, places = 0, [self.layout.labels.index(column) for column in labels]
        for window in self._spill.merged(self.runs):
            rows = np.concatenate(
                [np.column_stack([r["time"], r["key"], r["labels"][:, places]]) for _, r in window]
            )
            rows = rows[np.lexsort(rows.T)]
            repeats += int((rows[1:] == rows[:-1]).all(axis=1).sum())
        return repeats / max(self.rows, 1)

    def _store(self, records: Table) -> None:
        if records.size:
            self.runs.append(self._spill.add(records))

    def _key_codes(self, columns: Columns) -> Indices:
        joined = columns[0] if len(columns) == 1 else map("\0".join, zip(*columns, strict=True))
        texts, _, places = distinct(joined)
        names = (".".join(filter(None, map(tidy, text.split("\0")))) for text in texts)
        codes = np.array([self.keys.setdefault(name, len(self.keys)) for name in names], np.intp)
        if len(self.keys) * len(self.numbers) > MOST_COLUMNS:
            where = self.layout.sheet.label
            raise InputError(f"{where}: a file may have {MOST_COLUMNS:,} tags at most")
        return codes[places]

    def _status_codes(self, column: int, cells: Sequence[str]) -> Indices:
        """Each cell's place among the column's codes, which are in order of appearance."""
        counts = self.codes[column]
        texts, _, places = distinct(cells)
        texts = [tidy(text[:80]) for text in texts]
        for text, count in zip(texts, np.bincount(places).tolist(), strict=True):
            counts[text] += count
        if len(counts) > MOST_CODES:
            heading = self.layout.header.cells[column]
            raise InputError(
                f'{self.layout.sheet.label}: "{heading}" has over {MOST_CODES:,} different quality '
                f'codes. If it is no quality, give --column "{heading}=skip"'
            )
        known = {code: index for index, code in enumerate(counts)}
        return np.array([known[text] for text in texts], np.intp)[places]

    def _pass_over(
        self, columns: Columns, texts: Sequence[str], lines: Indices, rows: Indices, kept: Indices
    ) -> None:
        """Account for the rows that hold no readings."""
        layout, headings = self.layout, self.layout.header.cells
        first = layout.clock.columns[0]
        own = [*layout.keys, *layout.clock.columns, *(series.column for series in layout.series)]
        if kept.size and self.footer.count:
            self.strays.add(self.footer.count, self.footer.line, self.footer.text)
            self.footer = Seen()
        for row in rows.tolist():
            cells = [_cell(columns[column], row) for column in own]
            if not (text := next(filter(None, cells), "")):
                continue
            whole = [tidy(_cell(column, row)) for column in columns]
            if whole == headings:
                self.header_again = self.header_again or int(lines[row])
                continue  # files that were joined end to end
            if headings[first] and headings[first] in whole:
                self._other_header = self._other_header or int(lines[row])
            among = kept.size and row < kept[-1]
            (self.strays if among else self.footer).add(1, lines[row], text)
            dated = re.match(r"\s*\d+\W+\w+\W+\d", texts[row]) and any(map(is_number, cells))
            if dated and (not layout.keys or _names_tag(columns[layout.keys[-1]][row])):
                self.mistimed.add(1, lines[row], texts[row])
        if self._other_header and kept.size and lines[kept[-1]] > self._other_header:
            raise InputError(
                f"{layout.sheet.label}:{self._other_header}: a table with other columns starts "
                "here. Put each table in a file of its own"
            )


def _cell(column: Sequence[str] | Vec, row: int) -> str:
    text = str(column[row]).strip()
    return "" if text == "nan" else text


def _names_tag(cell: str) -> bool:
    """A logger marks its own events with names such as $RT_OFF$."""
    name = cell.strip()
    return bool(name) and not name[0] == name[-1] == "$"
