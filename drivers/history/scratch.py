"""Arrays that wait in a temporary file, so that a long history needs little memory.

They are read back, not mapped: each `numpy.memmap` would hold a file descriptor and its pages.
"""

import os
import tempfile
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from weirwatch.drivers.errors import RunError

IN_MEMORY = 2**20  # bytes; less than this needs no disk
BATCH_ROWS, BATCH_CELLS = 5000, 1_000_000  # that wait, since short columns are slow to read back


class Scratch:
    """The file, which is gone once its last array is."""

    def __init__(self) -> None:
        self.file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def keep(self, array: NDArray[Any]) -> "Kept":
        try:
            offset = self.file.seek(0, os.SEEK_END)
            self.file.write(array.ravel().data)
            self.file.flush()
        except OSError as error:
            advice = "Make room, or name another folder in TMPDIR"
            raise RunError(f"cannot write a temporary file: {error.strerror}. {advice}") from None
        return Kept(self, offset, array.dtype, array.size)


@dataclass(frozen=True, slots=True)
class Kept:
    """A flat array in the file. A slice of it, such as `[:]`, is an ordinary, read-only one."""

    scratch: Scratch
    offset: int
    dtype: np.dtype[Any]
    size: int

    def __getitem__(self, part: slice) -> NDArray[Any]:
        start, stop, _ = part.indices(self.size)
        file, width = self.scratch.file, self.dtype.itemsize
        file.seek(self.offset + start * width)
        return np.frombuffer(file.read((stop - start) * width), self.dtype)


class Columns:
    """A table that grows by rows, and after a last `flush` is read by columns."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._batches: list[tuple[Kept, int]] = []  # each with its number of rows
        self._waiting: list[NDArray[Any]] = []

    def extend(self, columns: NDArray[Any]) -> None:
        self._waiting.append(columns)
        rows = sum(each.shape[1] for each in self._waiting)
        if rows >= BATCH_ROWS or rows * len(columns) >= BATCH_CELLS:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            batch, self._waiting = np.hstack(self._waiting), []
            self._batches.append((self._scratch.keep(batch), batch.shape[1]))

    def column(self, n: int) -> NDArray[Any]:
        return np.concatenate([batch[n * rows : (n + 1) * rows] for batch, rows in self._batches])
