"""From the paths that a command is given to sheets."""

import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from polars.exceptions import PanicException, PolarsError
from python_calamine import CalamineError

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.parquet import parquet_sheet
from weirwatch.drivers.history.sheets import NoTable, Progress, Sheet
from weirwatch.drivers.history.text import text_sheet
from weirwatch.drivers.history.workbook import workbook_sheets

MOST_FILES = 20_000


def files_in(paths: Sequence[Path]) -> list[Path]:
    """Each file once. A folder stands for the files in and below it, hidden ones aside."""
    found: dict[str, Path] = {}
    for given in paths:
        for path in _walk(given) if os.path.isdir(given) else [given]:
            found.setdefault(os.path.realpath(path), path)
            if len(found) > MOST_FILES:
                raise InputError(f"{given}: {MOST_FILES:,} files can be read at most")
    return list(found.values())


def _walk(top: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot read it: {error.strerror}")

    for folder, folders, names in os.walk(top, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        shown = (Path(folder, name) for name in sorted(names) if not name.startswith((".", "~$")))
        yield from filter(os.path.isfile, shown)


def size_of(files: Sequence[Path]) -> int:
    return sum(os.path.getsize(path) for path in files if os.path.isfile(path))


@contextmanager
def sheets_of(path: Path, encoding: str | None, progress: Progress) -> Iterator[Iterator[Sheet]]:
    """The content tells the format, whatever the name. `progress` is told of bytes."""
    label, name = str(path), re.sub(r"(?i)(\.[a-z]{2,4}|\.parquet)?(\.gz)?$", "", path.name)
    damage = (EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, UnicodeError)
    try:
        with path.open("rb") as opened, ExitStack() as stack:
            file: BinaryIO = opened
            if not opened.seekable():
                shutil.copyfileobj(opened, file := stack.enter_context(tempfile.TemporaryFile()))
                file.seek(0)
            magic = file.read(4)
            if magic == b"\xd0\xcf\x11\xe0":
                raise NoTable(f"{label}: this is an old or locked Office file. Save it as xlsx")
            if magic == b"PK\x03\x04":
                yield workbook_sheets(file, label, name)
            elif magic == b"PAR1":
                yield iter([parquet_sheet(file, label, name)])
            else:
                yield iter([text_sheet(file, label, name, encoding, progress)])
                return
            progress(file.seek(0, 2))
    except (OSError, CalamineError, PolarsError, PanicException, *damage) as error:
        why = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"{label}: cannot read it: {why}") from None
