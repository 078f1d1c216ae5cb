"""Excel workbooks. They are packed, so their size is checked before they are read."""

import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import BinaryIO

import polars as pl
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.numbers import EXACT
from weirwatch.drivers.history.sheets import BETWEEN, BLOCK_CELLS, Block, NoTable, Sheet

MOST_UNPACKED = 400 * 2**20
MOST_PACKED = 100  # times
MOST_CELLS = 10_000_000  # in the rectangle from A1 that holds a page's filled cells

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,10})["'][^>/]{0,200}>""")
_SHARED_TEXT = re.compile(rb"""\st=["']s["'][^>]{0,200}>\s*<(?:\w+:)?v[^>]{0,50}>\s*(\d{1,10})""")


def workbook_sheets(file: BinaryIO, label: str, name: str) -> Iterator[Sheet]:
    """The visible pages."""
    _check_size(file, label)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
    titles = [each.name for each in book.sheets_metadata if (each.typ, each.visible) == shown]
    for title in titles:
        where, called = (f"{label}[{title}]", title) if len(titles) > 1 else (label, name)
        page = book.get_sheet_by_name(title, load_merged_cells=False)
        yield Sheet(where, called, "a workbook", _blocks(page))


def _check_size(file: BinaryIO, label: str) -> None:
    most = min(MOST_UNPACKED, max(MOST_PACKED * file.seek(0, 2), 2**24))
    limit = f"a workbook may unpack to {MOST_UNPACKED // 2**20} MB and {MOST_PACKED} times its size"
    archive = zipfile.ZipFile(file)
    if "xl/workbook.xml" not in archive.namelist():
        raise NoTable(f"{label}: this is no xlsx workbook. Unpack it, or save it as xlsx or CSV")
    if (unpacked := sum(part.file_size for part in archive.infolist())) > most:
        raise InputError(f"{label}: {limit} at most. Save it as CSV")
    shared = b"".join(archive.read(n) for n in archive.namelist() if "sharedstrings" in n.lower())
    lengths = dict(enumerate(map(len, re.split(rb"<(?:\w+:)?si\b", shared)[1:])))
    for part in archive.infolist():
        height, width, text, source = 0, 0, b"", archive.open(part)
        while piece := source.read(2**20):
            text = text[-300:] + piece
            if cells := _FILLED_CELL.findall(text):
                columns, rows = map(set, zip(*cells, strict=True))
                height = max(height, *map(int, rows))
                width = max(width, *map(_column_number, columns))
            if height * width > MOST_CELLS:
                raise InputError(f"{label}: a sheet may span {MOST_CELLS:,} cells at most")
            unpacked += sum(lengths.get(int(use), 0) for use in _SHARED_TEXT.findall(text))
            if unpacked > most:
                raise InputError(f"{label}: {limit} at most, and its cells repeat a long text")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _blocks(page: CalamineSheet) -> Iterator[Block]:
    rows = page.iter_rows() if page.end else iter(())
    while some := list(islice(rows, BLOCK_CELLS // (page.width + 1) + 1)):
        yield Block(pl.Series([BETWEEN.join(map(_text, row)) for row in some]))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + EXACT if "." in text and "e" not in text else text
    if cell == timedelta(days=1):
        return "24:00:00"
    if isinstance(cell, timedelta):
        cell = datetime.combine(date.min, time()) + abs(cell)
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell)
    if isinstance(cell, datetime):
        # Times that were filled down a column drift by a few milliseconds.
        if not 5000 < cell.microsecond < 995_000 and cell.year < 9999:
            cell = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(cell if cell.year > 1904 else cell.time())
    return str(cell)
