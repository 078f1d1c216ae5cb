"""A small table as text, whose columns can be read as times or as numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np
import polars as pl

from weirwatch.detectors.vocabulary import Indices, Times, Vec
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.date_order import date_order
from weirwatch.drivers.history.decimal_mark import settle_marks
from weirwatch.drivers.history.files import sheets_of
from weirwatch.drivers.history.header import find_header
from weirwatch.drivers.history.numbers import Forms, Numbers
from weirwatch.drivers.history.sheets import NoTable, Warn
from weirwatch.drivers.history.times import counted_times, is_written_time, written_times
from weirwatch.drivers.history.zones import NONE


@dataclass(frozen=True, slots=True)
class TextTable:
    """The rows under the header that are not blank. A stored number may end in `e0`."""

    label: str
    separator: str
    headings: list[str]
    columns: list[list[str]]
    lines: Indices

    def times(
        self, cells: Sequence[str], zone: tzinfo, warn: Warn, order: str | None = None
    ) -> Times:
        """A cell for each row, as UTC; NONE for one that is no time."""
        texts = pl.Series(cells, dtype=pl.String)
        stamps = written_times(texts, zone)
        if not any(map(is_written_time, cells)) and (stamps.local() == NONE).all():
            stamps = counted_times(texts)
        dated = np.flatnonzero(stamps.local() != NONE)
        examples = {
            date: f'{self.label}:{self.lines[dated[row]]}: "{cells[dated[row]]}"'
            for date, row in stamps.dates[dated].firsts().items()
        }
        return stamps.utc(date_order(examples, stamps.clock[dated], warn, order), zone)

    def numbers(self, cells: Sequence[str], warn: Warn, decimal: str | None = None) -> Vec:
        """A cell for each row; NaN for one that is no number. Take off a `<` first."""
        forms = Forms(stores_numbers=not self.separator)
        values, codes = forms.read(pl.Series(cells, dtype=pl.String))
        read = np.isfinite(values)
        column = Numbers(values, codes, list(forms), int(read.sum()))
        settle_marks(
            [column], self.lines, self.label, warn, given=decimal, separator=self.separator
        )
        return np.where(read, column.values(), np.nan)


def read_tables(path: Path, encoding: str | None = None) -> list[TextTable]:
    """The file's table, or that of each page of a workbook. Each needs a column of times."""
    tables, refusal = [], NoTable(f"{path}: the workbook shows no sheet")
    with sheets_of(path, encoding, int) as sheets:
        for sheet in sheets:
            try:
                header = find_header(sheet)
            except NoTable as error:
                refusal = error
                continue
            every = (row for block in sheet.blocks for row in block.rows())
            rows = {n: row for n, row in enumerate(every, 1) if n > header.line and any(row)}
            for line, row in rows.items():
                if re.search("[0-9]", "".join(row[len(header.columns) :])):
                    raise InputError(f"{sheet.label}:{line}: it has more cells than the header")
            headings, lines = [column.heading for column in header.columns], np.array([*rows])
            columns = [["".join(x[i : i + 1]) for x in rows.values()] for i in range(len(headings))]
            tables.append(TextTable(sheet.label, sheet.separator, headings, columns, lines))
    if not tables:
        raise refusal
    return tables
