"""Arrays that wait in a temporary file, so that a long history needs little memory.

They are read back, not mapped: each `numpy.memmap` would hold a file descriptor and its pages.
"""

import os
import tempfile
import weakref
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from weirwatch.drivers.errors import RunError

IN_MEMORY = 2**20  # bytes; less than this needs no disk
BATCH_ROWS, BATCH_CELLS = 5000, 1_000_000  # that wait, since short columns are slow to read back


class Scratch:
    """The file, which is gone once its last array is."""

    def __init__(self) -> None:
        self.file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def keep(self, array: NDArray[Any]) -> "Kept":
        columns = Columns(self, array.dtype)
        columns.extend(array[None])
        columns.flush()
        return Kept(columns, 0)


class Columns:
    """A table in the file. It grows by rows, and after a last `flush` is read by columns."""

    def __init__(self, scratch: Scratch, dtype: DTypeLike) -> None:
        self._scratch, self._dtype = scratch, np.dtype(dtype)
        self._waiting: list[NDArray[Any]] = []
        self._offsets: list[int] = []  # of each batch, which has one column after the other
        self._starts = [0]  # each batch's first row, and the end

    def extend(self, columns: NDArray[Any]) -> None:
        self._waiting.append(columns)
        rows = sum(each.shape[1] for each in self._waiting)
        if rows >= BATCH_ROWS or rows * len(columns) >= BATCH_CELLS:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        batch = np.hstack(self._waiting) if len(self._waiting) > 1 else self._waiting[0]
        file, self._waiting = self._scratch.file, []
        self._starts.append(self._starts[-1] + batch.shape[1])
        try:
            self._offsets.append(file.seek(0, os.SEEK_END))
            file.write(batch.ravel().data)
            file.flush()
        except OSError as error:
            advice = "Make room, or name another folder in TMPDIR"
            raise RunError(f"cannot write a temporary file: {error.strerror}. {advice}") from None

    def read(self, column: int, rows: slice) -> NDArray[Any]:
        start, stop, _ = rows.indices(self._starts[-1])
        file, array = self._scratch.file, np.empty(stop - start, self._dtype)
        for batch in range(bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop)):
            first, end = self._starts[batch : batch + 2]
            before = column * (end - first) + max(start - first, 0)
            file.seek(self._offsets[batch] + before * array.itemsize)
            file.readinto(array[max(first - start, 0) : end - start].data)
        return array


@dataclass(frozen=True, slots=True)
class Kept:
    """An array in the file. A slice of it, such as `[:]`, is an ordinary one."""

    columns: Columns
    index: int

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        return self.columns.read(self.index, rows)
