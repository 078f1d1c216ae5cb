"""One pass over a sheet, turning its blocks of rows into columns."""

from collections.abc import Collection, Sequence
from itertools import compress
from typing import Any

import numpy as np

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.layout import Layout
from weirwatch.drivers.history.numbers import is_number
from weirwatch.drivers.history.reading import ParsedTable
from weirwatch.drivers.history.sheets import Block, Progress
from weirwatch.drivers.history.spill import Spill

_GAP = "+nAn"  # a number to the parser, and spelled as no file would


def read_sheet(layouts: Sequence[Layout], spill: Spill, progress: Progress) -> list[ParsedTable]:
    """`layouts` are those of one sheet."""
    readings = [ParsedTable(layout, spill) for layout in layouts]
    sheet, width = layouts[0].sheet, len(layouts[0].header.cells)
    for block in sheet.blocks(progress):
        plain = {column for reading in readings for column in reading.plain_columns()}
        if columns := _in_bulk(block.plain, sheet.separator, width, plain):
            lines = block.first_line + np.arange(len(block.plain))
            for reading in readings:
                reading.take(columns, lines, np.full(lines.size, width))
        else:
            _by_rows(block, readings)
    for reading in readings:
        reading.finish()
    return readings


def _in_bulk(lines: Sequence[str], separator: str, width: int, plain: Collection[int]) -> list[Any]:
    """Nothing, unless every line is complete and the `plain` columns hold only numbers and gaps."""
    if not plain or not lines or not all(lines):
        return []
    dtype = np.dtype([(f"c{i}", float if i in plain else object) for i in range(width)])
    for has_gaps in (False, True):
        filled = [_filled(line, separator) for line in lines] if has_gaps else lines
        try:
            table = np.loadtxt(filled, dtype, comments=None, delimiter=separator, ndmin=1)
        except ValueError:
            continue
        if table.size == len(lines):
            return [
                table[f"c{i}"] if i in plain else _texts(table[f"c{i}"].tolist(), has_gaps)
                for i in range(width)
            ]
    return []


def _filled(line: str, separator: str) -> str:
    gap, filled = 2 * separator, f"{separator}{_GAP}{separator}"
    return f"{separator}{line}{separator}".replace(gap, filled).replace(gap, filled)[1:-1]


def _texts(cells: list[str], has_gaps: bool) -> list[str]:
    return ["" if cell == _GAP else cell for cell in cells] if has_gaps else cells


def _by_rows(block: Block, readings: Sequence[ParsedTable]) -> None:
    sheet, header = readings[0].layout.sheet, readings[0].layout.header
    rows, width = block.rows(), len(header.cells)
    lines = block.first_line + np.arange(len(rows))
    kept = (lines >= header.first_line) & np.fromiter(map(any, rows), bool, len(rows))
    rows, lines = list(compress(rows, kept.tolist())), lines[kept]
    if not rows:
        return
    widths = np.fromiter(map(len, rows), np.intp, len(rows))
    too_long = {}
    for place in np.flatnonzero(widths != width).tolist():
        row = rows[place]
        if any(map(is_number, row[width:])):
            too_long[int(lines[place])] = len(row)
        rows[place] = row[:width] + [""] * (width - len(row))
    if block.unended and widths[0] < width and header.cells[widths[0]]:
        widths[0] = 1  # its last number may be only the start of one
    columns = list(zip(*rows, strict=True))
    for reading in readings:
        taken = reading.take(columns, lines, widths)
        if too_long and (line := min(too_long.keys() & taken.tolist(), default=0)):
            advice = ". A number with a comma needs quotes" * (sheet.separator == ",")
            found = f"{too_long[line]} cells, but the header has {width}{advice}"
            raise InputError(f"{sheet.label}:{line}: {found}")
