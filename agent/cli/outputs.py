"""The files that commands write."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from weirwatch.agent.store import models
from weirwatch.agent.store.database import Database
from weirwatch.agent.store.journal import Journal
from weirwatch.drivers.errors import InputError, RunError

BUFFER = 2**18  # bytes
_STORED = (models.FILE, models.PREVIOUS, Database.NAME, Journal.NAME)


def refuse_overwriting(
    outputs: Iterable[Path | None], inputs: Iterable[Path], state_dir: Path
) -> None:
    taken = [os.path.realpath(path) for path in (*inputs, *(state_dir / n for n in _STORED))]
    for path in filter(None, outputs):
        real = os.path.realpath(path)
        if real in taken:
            raise InputError(f"{path}: this command uses that file already. Choose another name")
        taken.append(real)


@contextmanager
def whole_file(path: Path) -> Iterator[TextIO]:
    """A file that appears complete or not at all. A pipe or a device is written directly."""
    direct = os.path.islink(path) or (os.path.exists(path) and not os.path.isfile(path))
    draft = path if direct else path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("w", BUFFER, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    try:
        with file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise RunError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        if not direct:
            draft.unlink(missing_ok=True)
