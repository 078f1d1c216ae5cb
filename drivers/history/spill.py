"""Parsed rows, kept in a temporary file and handed back in order of time."""

import tempfile
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from weirwatch.detectors.vocabulary import Table
from weirwatch.drivers.errors import RunError

IN_MEMORY = 4 * 2**20  # bytes; less than this needs no disk
WINDOW = 2 * 2**20
FEWEST_RECORDS = 8


@dataclass(frozen=True, slots=True)
class Run:
    """Records that are sorted by their `time` field."""

    offset: int
    count: int
    dtype: np.dtype[Any]
    first_ns: int
    last_ns: int


@dataclass(slots=True)
class _Cursor:
    index: int
    run: Run
    records: Table  # read, and not yet handed on
    read: int = 0


class Spill:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, prefix="weirwatch-")  # noqa: SIM115
        self._size = 0
        weakref.finalize(self, self._file.close)

    def add(self, records: Table) -> Run:
        if (np.diff(records["time"]) < 0).any():
            records = records[np.argsort(records["time"], kind="stable")]
        run = Run(self._size, records.size, records.dtype, *records["time"][[0, -1]].tolist())
        try:
            self._file.seek(self._size)
            self._size += self._file.write(records.tobytes())
            self._file.flush()
        except OSError as error:
            advice = "Make room, or set TMPDIR to another folder"
            raise RunError(f"cannot write a temporary file: {error.strerror}. {advice}") from None
        return run

    def merged(self, runs: Sequence[Run]) -> Iterator[list[tuple[int, Table]]]:
        """Windows of time, each with the records that fall in it, by the index of their run."""
        waiting = deque(sorted(enumerate(runs), key=lambda each: each[1].first_ns))
        cursors: list[_Cursor] = []
        while waiting or cursors:
            for cursor in cursors:
                self._top_up(cursor, WINDOW // len(cursors))
            known = min(map(_known_until, cursors), default=2**63)
            start = min((int(cursor.records["time"][0]) for cursor in cursors), default=2**63)
            held = sum(cursor.records.nbytes for cursor in cursors)
            while waiting and waiting[0][1].first_ns <= (known if held < WINDOW else start):
                index, run = waiting.popleft()
                cursors.append(cursor := _Cursor(index, run, np.empty(0, run.dtype)))
                self._top_up(cursor, WINDOW // len(cursors))
                known, start = min(known, _known_until(cursor)), min(start, run.first_ns)
                held += cursor.records.nbytes
            end = min(known, waiting[0][1].first_ns - 1 if waiting else 2**63 - 1)
            window = []
            for cursor in sorted(cursors, key=lambda cursor: cursor.index):
                if count := int(np.searchsorted(cursor.records["time"], end, "right")):
                    window.append((cursor.index, cursor.records[:count]))
                    cursor.records = cursor.records[count:]
            cursors = [each for each in cursors if each.records.size or each.read < each.run.count]
            yield window

    def _top_up(self, cursor: _Cursor, size: int) -> None:
        run, width = cursor.run, cursor.run.dtype.itemsize
        start = cursor.read - cursor.records.size
        count = min(max(size // width, FEWEST_RECORDS), run.count - start)
        if count > cursor.records.size:
            self._file.seek(run.offset + start * width)
            cursor.records = np.frombuffer(self._file.read(count * width), run.dtype)
            cursor.read = start + count


def _known_until(cursor: _Cursor) -> int:
    return int(cursor.records["time"][-1]) if cursor.read < cursor.run.count else 2**63
