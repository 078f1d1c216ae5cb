"""Reading history: CSV, a time in the first column and a tag in each of the others."""

import _csv
import csv
import gzip
import io
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from zoneinfo import ZoneInfo

import numpy as np

from weirwatch.detectors.vocabulary import Times, Vec, iso_time
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.times import parse_time

CHUNK_CELLS = 200_000
LONGEST_LINE = 4 * 2**20
MOST_COLUMNS = 50_000


@dataclass(frozen=True, slots=True)
class Rows:
    times_ns: Times  # never falling
    values: Vec  # a column per tag; NaN for an empty cell


class HistoryFiles:
    """Files that follow each other in time. Their columns are matched by name."""

    def __init__(self, paths: Sequence[Path], zone: ZoneInfo) -> None:
        self._zone = zone
        self.warnings: list[str] = []
        starts, self._names = {}, {}
        for path in paths:
            with _lines(path) as (lines, _):
                self._names[path] = _header(path, lines)
                first = next((cells for cells in lines if any(cells)), None)
                if first is None:
                    raise InputError(f"{path}: there are no rows under the header")
                starts[path] = self._time(path, lines.line_num, first[0], None)
        self._paths = sorted(starts, key=starts.__getitem__)
        self.tags = tuple(dict.fromkeys(tag for names in self._names.values() for tag in names))
        self.size = sum(path.stat().st_size for path in self._paths)
        self.label = ", ".join(map(str, paths))

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.label}: {message}")

    def chunks(self, tags: Sequence[str], progress: Callable[[int], object]) -> Iterator[Rows]:
        """The rows, with a column for each of `tags`. `progress` is told of bytes."""
        self.warnings = []
        last_ns = None
        for path in self._paths:
            for rows in self._file_chunks(path, tags, last_ns, progress):
                last_ns = int(rows.times_ns[-1])
                yield rows

    def _file_chunks(
        self,
        path: Path,
        tags: Sequence[str],
        last_ns: int | None,
        progress: Callable[[int], object],
    ) -> Iterator[Rows]:
        names = self._names[path]
        places = {name: index for index, name in enumerate(names, start=1)}
        wanted = [places[tag] for tag in tags if tag in places]
        present = [index for index, tag in enumerate(tags) if tag in places]
        unread: dict[int, tuple[int, str, int]] = {}  # column -> first line, its text, how many
        times: list[int] = []
        numbers: list[list[float]] = []

        def take() -> Rows:
            values = np.full((len(times), len(tags)), np.nan)
            values[:, present] = numbers
            rows = Rows(np.array(times, np.int64), values)
            times.clear()
            numbers.clear()
            return rows

        def number(cells: list[str], column: int) -> float:
            text = cells[column].strip() if column < len(cells) else ""
            try:
                return float(text or "nan")
            except ValueError:
                line, example, count = unread.get(column, (lines.line_num, text, 0))
                unread[column] = line, example, count + 1
                return math.nan

        with _lines(path) as (lines, raw):
            _header(path, lines)
            done = 0
            for cells in lines:
                if not any(cells):
                    continue
                if any(cells[len(names) + 1 :]):
                    found = f"{len(cells)} cells, but the header has {len(names) + 1}"
                    raise InputError(f"{path}:{lines.line_num}: {found}")
                last_ns = self._time(path, lines.line_num, cells[0], last_ns)
                times.append(last_ns)
                try:
                    numbers.append([float(cells[column]) for column in wanted])
                except (ValueError, IndexError):
                    numbers.append([number(cells, column) for column in wanted])
                if len(times) * len(tags) >= CHUNK_CELLS:
                    progress(raw.tell() - done)
                    done = raw.tell()
                    yield take()
            progress(raw.tell() - done)
        if times:
            yield take()
        for column, (line, example, count) in unread.items():
            self.warnings.append(
                f'{path}:{line}: "{example[:40]}" in {names[column - 1]} is not a number; '
                f"{count} such {'cell counts' if count == 1 else 'cells count'} as missing"
            )

    def _time(self, path: Path, line: int, text: str, last_ns: int | None) -> int:
        try:
            time_ns = parse_time(text, self._zone, last_ns)
        except ValueError as error:
            raise InputError(f"{path}:{line}: {error}") from None
        if last_ns is not None and time_ns < last_ns:
            raise InputError(
                f"{path}:{line}: the time goes back from {iso_time(last_ns)} to "
                f"{iso_time(time_ns)}. Sort the rows, or give the time zone if the clocks changed"
            )
        return time_ns


@contextmanager
def _lines(path: Path) -> Iterator[tuple["_csv.Reader", BinaryIO]]:
    lines = None
    try:
        with path.open("rb") as raw:
            unpacked = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            text = io.TextIOWrapper(unpacked, "utf-8-sig", newline="")
            lines = csv.reader(_bounded(text), skipinitialspace=True)
            yield lines, raw
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: this is not UTF-8 text. Save it as CSV UTF-8") from None
    except (csv.Error, EOFError, zlib.error) as error:
        raise InputError(f"{path}:{lines.line_num + 1 if lines else 1}: {error}") from None


def _bounded(text: io.TextIOBase) -> Iterator[str]:
    while line := text.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise csv.Error(f"a line may have {LONGEST_LINE:,} characters at most")
        if line.count('"') % 2:  # or the cell would swallow the rest of the file
            raise csv.Error("a quote is opened and not closed")
        yield line


def _header(path: Path, lines: "_csv.Reader") -> list[str]:
    header = next((cells for cells in lines if any(cells)), None)
    if header is None:
        raise InputError(f"{path}: the file is empty")
    where = f"{path}:{lines.line_num}"
    names = [cell.strip() for cell in header[1:]]
    while names and not names[-1]:
        names.pop()
    if not names:
        raise InputError(f"{where}: expected a header of time and tags, separated by commas")
    if len(names) > MOST_COLUMNS:
        raise InputError(f"{where}: a file may have {MOST_COLUMNS:,} tags at most")
    try:
        parse_time(header[0], ZoneInfo("UTC"), None)
    except ValueError:
        pass
    else:
        raise InputError(f"{where}: the header is missing. Add a first line that names the tags")
    seen = set()
    for column, name in enumerate(names, start=2):
        if not 0 < len(name) <= 200:
            raise InputError(f"{where}: column {column} needs a name of 1 to 200 characters")
        if name in seen:
            raise InputError(f'{where}: two columns are named "{name}". Rename one')
        seen.add(name)
    return names
