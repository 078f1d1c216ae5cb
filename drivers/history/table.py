"""A layout's rows that have a time and a tag. Their readings go to disk, block by block."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import polars as pl

from weirwatch.detectors.vocabulary import Indices, Mask, Times, Vec
from weirwatch.drivers.history.coded import ALL, Coded, coded, stacked
from weirwatch.drivers.history.header import Column
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.layout import WHOLE, Layout, find_layouts
from weirwatch.drivers.history.numbers import Forms, Numbers, is_number
from weirwatch.drivers.history.scratch import Columns, Kept, Scratch
from weirwatch.drivers.history.sheets import Block, Sheet
from weirwatch.drivers.history.skipped_rows import SkippedRows
from weirwatch.drivers.history.times import Date, Stamps
from weirwatch.drivers.history.words import tidy
from weirwatch.drivers.history.zones import NONE

LONGEST_TEXT = 300


@dataclass(eq=False)
class Table:
    sheet: Sheet
    layout: Layout
    lines: Indices
    stamps: Stamps  # until `times` are settled
    examples: dict[Date, str]  # the file, line and time of each date's first row
    texts: dict[Column, Coded[str]]  # of keys, labels, qualities and units
    numbers: dict[Column, Numbers]
    skipped: SkippedRows
    # What is settled once all files are read:
    order: str = field(init=False)  # of a date's numbers
    keys: Coded[str] = field(init=False)  # whose each row is
    zone: tzinfo = field(init=False)  # of the times that state none
    times: Times = field(init=False)  # as the clock showed them, and in the end as UTC
    rejected: dict[Column, set[str]] = field(default_factory=dict)  # each quality's bad codes

    @property
    def label(self) -> str:
        return self.sheet.label

    def span(self) -> tuple[int, int]:
        last = int(self.times.max())
        return int(self.times.min(where=self.times != NONE, initial=last)), last


def tables_of(sheet: Sheet, zone: tzinfo, hints: Hints, scratch: Scratch) -> list[Table]:
    layouts, done = find_layouts(sheet, hints), 0
    builders = [_Builder(sheet, layout, zone, scratch) for layout in layouts]
    for block in sheet.blocks:
        first, done = max(done + 1, layouts[0].header.first_line), done + block.widths.size
        if (lines := np.arange(first, done + 1)).size:
            block.drop(block.widths.size - lines.size)
            for builder in builders:
                builder.take(block, lines)
    return [builder.table() for builder in builders]


class _Builder:
    def __init__(self, sheet: Sheet, layout: Layout, zone: tzinfo, scratch: Scratch) -> None:
        self._sheet, self._layout, self._zone = sheet, layout, zone
        self._skipped = SkippedRows(sheet.label, layout)
        self._known = Forms(stores_numbers=not sheet.separator)
        self._readings = np.zeros(len(layout.series), int)
        self._values, self._forms = Columns(scratch, float), Columns(scratch, np.uint16)
        self._examples: dict[Date, str] = {}
        # Of each block:
        self._lines: list[Indices] = []
        self._stamps: list[Stamps] = []
        self._texts: dict[Column, list[Coded[str]]] = defaultdict(list)

    def take(self, block: Block, lines: Indices) -> None:
        layout, shape = self._layout, (len(self._layout.series), lines.size)
        written = layout.clock.text(lambda column: block.cells(column.index))
        stamps = layout.clock.read(written, self._zone)
        values, forms = self._known.read(block.cells(*(x.index for x in layout.series)))
        values, forms = values.reshape(shape), forms.reshape(shape)
        usable = self._usable(block, lines, written, stamps.local() != NONE, values)
        self._refuse_spare_cells(block, lines, usable)
        rows = ALL if usable.all() else usable
        lines, stamps, written = lines[rows], stamps[rows], written.filter(usable)
        self._lines.append(lines.astype(np.int32))
        self._stamps.append(stamps)
        self._readings += np.count_nonzero(np.isfinite(values[:, rows]), axis=1)
        self._values.extend(values[:, rows])
        self._forms.extend(forms[:, rows])
        for date, row in stamps.dates.firsts().items():
            example = f'{self._sheet.label}:{lines[row]}: "{written[row].strip()[:40]}"'
            self._examples.setdefault(date, example)
        for column in filter(None, {*layout.keys, *layout.labels, *layout.judges, layout.units}):
            self._texts[column].append(coded(block.cells(column.index).filter(usable)))

    def _usable(
        self, block: Block, lines: Indices, written: pl.Series, dated: Mask, values: Vec
    ) -> Mask:
        """The rows with a time and a tag. The others are noted, unless they are blank."""
        layout = self._layout
        named = block.widths > 1
        for key in layout.keys[-1:]:  # a logger marks its own events with names such as $RT_OFF$
            named &= ~block.cells(key.index).str.contains(r"^\s*(\$.*\$)?\s*$").to_numpy()
        unreached = layout.header.columns[block.widths[-1] :]
        is_cut = block.unended and bool(unreached and unreached[0].heading)
        usable: Mask = named & dated
        usable[-1] &= not is_cut
        if usable.all():
            return usable
        filled = ~np.isnan(values).all(axis=0)
        for column in (*layout.keys, *layout.clock.parts):
            filled |= (block.cells(column.index).str.strip_chars() != "").to_numpy()
        has_reading = np.isfinite(values).any(axis=0) & named
        has_reading[-1] |= is_cut
        for row in np.flatnonzero(filled & ~usable).tolist():
            time = written[row] if has_reading[row] else ""
            self._skipped.add(int(lines[row]), block.rows(row, 1)[0], time)
        return usable

    def _refuse_spare_cells(self, block: Block, lines: Indices, usable: Mask) -> None:
        """A number beyond the header shows that the row's cells have slipped."""
        width = len(self._layout.header.columns)
        if not (spare := range(width, min(int(block.widths.max()), 2 * width + 20))):
            return
        digits = block.cells(*spare).str.contains("[0-9]").to_numpy().reshape(len(spare), -1)
        for row in np.flatnonzero(digits.any(axis=0) & usable).tolist():
            if any(map(is_number, block.rows(row, 1)[0][width:])):
                why = f"{block.widths[row]} cells, but the header has {width}"
                if self._sheet.separator == ",":
                    why += ". A number with a comma needs quotes"
                self._skipped.refuse(int(lines[row]), why)
                return

    def table(self) -> Table:
        layout, lines = self._layout, np.concatenate(self._lines)
        dates = stacked([each.dates for each in self._stamps])
        stamps = Stamps(dates, np.concatenate([each.clock for each in self._stamps]))
        texts = {x: stacked(parts).mapped(_tidied) for x, parts in self._texts.items()}
        for label in layout.labels:  # station 1.0 is station 1
            texts[label] = texts[label].mapped(lambda text: WHOLE.sub(r"\1", text))
        self._values.flush()
        self._forms.flush()
        known = list(self._known)
        numbers = {
            column: Numbers(Kept(self._values, n), Kept(self._forms, n), known, int(readings))
            for n, (column, readings) in enumerate(zip(layout.series, self._readings, strict=True))
        }
        skipped = self._skipped
        skipped.judge(lines.size, int(lines.max(initial=0)))
        return Table(self._sheet, layout, lines, stamps, self._examples, texts, numbers, skipped)


def _tidied(cell: str) -> str:
    return tidy(cell[:LONGEST_TEXT])
