"""From the paths that a command is given to sheets."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.sheets import NoTable, Sheet
from weirwatch.drivers.history.text import text_sheet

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


def sheets_of(path: Path, encoding: str | None, stack: ExitStack) -> list[Sheet]:
    """The content tells the format, whatever the name. `stack` holds the copy of a pipe."""
    label, name = str(path), re.sub(r"(\.[A-Za-z]{2,4})?(\.gz)?$", "", path.name, flags=re.I)
    try:
        if path.is_fifo():
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "pipe")
            with path.open("rb") as pipe, copy.open("wb") as file:
                shutil.copyfileobj(pipe, file)
            path = copy
        with path.open("rb") as start:
            magic = start.read(4)
    except OSError as error:
        raise InputError(f"{label}: cannot read it: {error.strerror}") from None
    if magic == b"\xd0\xcf\x11\xe0":
        raise NoTable(f"{label}: this is an old or locked Office file. Save it as xlsx or CSV")
    if magic == b"PK\x03\x04":
        from weirwatch.drivers.history.workbook import workbook_sheets

        return workbook_sheets(path, label, name)
    return [text_sheet(path, label, name, encoding)]
