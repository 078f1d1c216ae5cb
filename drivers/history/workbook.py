"""Excel workbooks. The library holds a whole page in memory, so its size is checked first."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.numbers import EXACT
from weirwatch.drivers.history.sheets import Block, NoTable, Progress, Sheet

MOST_UNPACKED = 400 * 2**20
MOST_PACKED = 100  # times
MOST_CELLS = 10_000_000  # in the rectangle from A1 that holds a page's filled cells
BLOCK_CELLS = 100_000

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,10})["'][^>/]{0,200}>""")


def workbook_sheets(path: Path, label: str, name: str) -> list[Sheet]:
    """The visible pages."""
    try:
        _check_size(path, label)
        with path.open("rb") as file:
            pages = CalamineWorkbook.from_filelike(file).sheets_metadata
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        OSError,
        CalamineError,
    ) as error:
        raise InputError(f"{label}: cannot read this workbook: {error}") from None
    titles = [
        page.name
        for page in pages
        if page.typ == SheetTypeEnum.WorkSheet and page.visible == SheetVisibleEnum.Visible
    ]
    sheets = []
    for title in titles:
        where, called = (f"{label}[{title}]", title) if len(titles) > 1 else (label, name)
        blocks = partial(_blocks, path, where, title, path.stat().st_size // len(titles))
        sheets.append(Sheet(where, called, "a workbook", "", blocks))
    return sheets


def _check_size(path: Path, label: str) -> None:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise NoTable(
                f"{label}: this is no xlsx workbook. Unpack it, or save it as xlsx or CSV"
            )
        unpacked = sum(part.file_size for part in archive.infolist())
        if unpacked > min(MOST_UNPACKED, max(MOST_PACKED * path.stat().st_size, 2**24)):
            raise InputError(
                f"{label}: a workbook may unpack to {MOST_UNPACKED // 2**20} MB and "
                f"{MOST_PACKED} times its size at most. Save it as CSV"
            )
        for part in archive.infolist():
            height = width = 0
            with archive.open(part) as file:
                text = b""
                while piece := file.read(2**20):
                    text = text[-300:] + piece
                    if cells := _FILLED_CELL.findall(text):
                        columns, rows = map(set, zip(*cells, strict=True))
                        height = max(height, *map(int, rows))
                        width = max(width, *map(_column_number, columns))
                    if height * width > MOST_CELLS:
                        limit = f"a sheet may span {MOST_CELLS:,} cells at most"
                        raise InputError(f"{label}: {limit}. Save it as CSV")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _blocks(path: Path, label: str, title: str, size: int, progress: Progress) -> Iterator[Block]:
    try:
        with path.open("rb") as file:
            page = CalamineWorkbook.from_filelike(file).get_sheet_by_name(title)
    except (OSError, CalamineError) as error:
        raise InputError(f"{label}: cannot read this workbook: {error}") from None
    if page.end is None:
        return
    rows, first = page.iter_rows(), 1
    while some := list(islice(rows, max(1, BLOCK_CELLS // page.width))):
        yield Block(first, [list(map(_text, row)) for row in some].copy)
        first += len(some)
        progress(size * len(some) // (page.end[0] + 1))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + EXACT if "." in text and "e" not in text else text
    if isinstance(cell, timedelta):
        return (
            _text(datetime.combine(date.min, time()) + abs(cell))
            if cell != timedelta(1)
            else "24:00:00"
        )
    if isinstance(cell, time):
        return _text(datetime.combine(date.min, cell))
    if isinstance(cell, datetime):
        # Times that were filled down a column drift by a few milliseconds.
        if not 5000 < cell.microsecond < 995_000 and cell.year < 9999:
            cell = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(cell if cell.year > 1904 else cell.time())
    return str(cell).replace("\n", " ")
