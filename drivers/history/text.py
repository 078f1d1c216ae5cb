"""Delimited text, plain or gzipped."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.encodings import guessed_encoding, marked_encoding
from weirwatch.drivers.history.header import time_rows
from weirwatch.drivers.history.sheets import (
    FEWEST_ROWS,
    HEAD_ROWS,
    Block,
    NoTable,
    Progress,
    Sheet,
    no_progress,
)

PIECE = 2**20
LONGEST_LINE = 4 * 2**20
MOST_PACKED = 250  # times; real history packs to between a third and a fiftieth
LINES_IN_A_CELL = 20
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
SPACES = ("  ", " ")  # columns that are lined up may have single spaces in their headings

_WITHIN_TIME = r"(?!\s|\d\d?:\d\d|[AaPp][Mm]\b)"


def text_sheet(path: Path, label: str, name: str, encoding: str | None) -> Sheet:
    start = next(_pieces(path, label), b"")
    marked = marked_encoding(start)
    if not marked and len(re.findall(rb"[\0-\x08]", start[:1000])) > len(start[:1000]) / 50:
        raise NoTable(f"{label}: this is neither text nor an xlsx workbook")
    encoding = marked or encoding or guessed_encoding(_pieces(path, label))
    lines = partial(_lines, path, label, encoding)
    separator = _separator(_first_lines(lines(no_progress)))

    def blocks(progress: Progress) -> Iterator[Block]:
        first, held = 1, list[str]()
        for more, unended in lines(progress):
            if held or separator in SPACES or '"' in "".join(more):
                rows, held = _split(held + more, separator, label, first)
                yield Block(first, rows.copy, (), unended)
                first += len(rows)
            else:
                yield Block(first, partial(_cells, more, separator), more, unended)
                first += len(more)
        if held:
            raise InputError(f"{label}:{first}: a quote is opened and not closed")

    shown = encoding.removesuffix("-sig").upper().replace("CP12", "Windows-12")
    form = f"{shown} text with {SEPARATORS.get(separator, 'spaces')}"
    return Sheet(label, name, form, separator, blocks)


def _pieces(path: Path, label: str, progress: Progress = no_progress) -> Iterator[bytes]:
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            done = unpacked = 0
            while piece := file.read(PIECE if unpacked else PIECE // 16):
                progress(raw.tell() - done)
                done, unpacked = raw.tell(), unpacked + len(piece)
                if unpacked > max(MOST_PACKED * done, 16 * PIECE):
                    raise InputError(
                        f"{label}: it unpacks to over {MOST_PACKED} times its size, which is the "
                        "limit. If it is history, unpack it first"
                    )
                yield piece
    except OSError as error:
        raise InputError(f"{label}: cannot read it: {error.strerror or error}") from None
    except (EOFError, zlib.error) as error:
        raise InputError(f"{label}: cannot unpack it: {error}") from None


def _lines(
    path: Path, label: str, encoding: str, progress: Progress
) -> Iterator[tuple[list[str], bool]]:
    """Lines in batches, and whether a batch is a last line without a line end."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    rest, count = "", 0
    for piece in _pieces(path, label, progress):
        try:
            text = decoder.decode(piece)
        except UnicodeError as error:
            raise InputError(f"{label}: it is not {encoding} text: {error}") from None
        *lines, rest = (rest + text).split("\n")
        if max(len(rest), len(lines[0]) if lines else 0) > LONGEST_LINE:
            limit = f"a line may have {LONGEST_LINE:,} characters at most"
            raise InputError(f"{label}:{count + 1}: {limit}")
        count += len(lines)
        if lines:
            yield lines, False
    if rest := (rest + decoder.decode(b"", True)).strip("\0\x1a"):
        yield [rest.rstrip("\n")], not rest.endswith("\n")


def _first_lines(batches: Iterator[tuple[list[str], bool]]) -> list[str]:
    lines: list[str] = []
    for more, _ in batches:
        lines += more
        if len(lines) > 3 * FEWEST_ROWS or sum(map(len, lines)) > LONGEST_LINE:
            break
    return lines[:HEAD_ROWS]


def _separator(lines: list[str]) -> str:
    """The one that gives most rows a time and something beside it."""
    sample = [line[:20_000] for line in lines[:50] + lines[50::10]]

    def score(separator: str) -> int:
        try:
            rows = [_cells([line], separator)[0] for line in sample if separator in line]
        except csv.Error:
            return 0
        return len(time_rows(rows)[1])

    for choices in (tuple(SEPARATORS), SPACES):
        scores = [score(separator) for separator in choices]
        if best := max(scores):  # commas come last, since they also split numbers
            return next(x for x, found in zip(choices, scores, strict=True) if found > 0.8 * best)
        if any(2 * sum(mark in line for line in sample) > len(sample) for mark in "\t;|"):
            break
    return max(",;\t|", key=lambda separator: sum(separator in line for line in sample))


def _cells(lines: list[str], separator: str) -> list[list[str]]:
    if separator in SPACES:
        gap = re.compile(rf"\s{{{len(separator)},}}{_WITHIN_TIME}")
        lines, separator = [gap.sub("\t", line.strip()) for line in lines], "\t"
    if any('"' in line for line in lines):
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return [line.split(separator) for line in lines]


def _split(
    lines: list[str], separator: str, label: str, first: int
) -> tuple[list[list[str]], list[str]]:
    """A row for each line, and the last lines if they end inside a quoted cell.

    A cell that runs over several lines is joined into the first, and the others are left blank.
    """
    held: list[str] = []
    place = 0
    try:
        for place in [i for i, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
            end, record = place + 1, lines[place]
            while len(_cells([record, "."], separator)) == 1 and end < len(lines):
                if end - place == LINES_IN_A_CELL or re.match(r"\d+[-/.]\d+[-/.]\d", lines[end]):
                    raise csv.Error("a quote is opened and not closed")
                record, end = f"{record} {lines[end]}", end + 1
            if len(_cells([record, "."], separator)) == 1:
                lines, held = lines[:place], lines[place:]
                break
            lines[place:end] = [record, *[""] * (end - place - 1)]
        place = 0
        rows = _cells(lines, separator)
        if len(rows) != len(lines):
            place = next(i for i, x in enumerate(lines) if len(_cells([x, "."], separator)) == 1)
            raise csv.Error("a quote is opened and not closed")
    except csv.Error as error:
        raise InputError(f"{label}:{first + place}: {error}") from None
    return rows, held
