"""Delimited text, plain or gzipped."""

import csv
import gzip
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO, AnyStr, BinaryIO, cast

import chardet
import polars as pl

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.header import time_rows
from weirwatch.drivers.history.sheets import BETWEEN, HEAD_ROWS, Block, NoTable, Progress, Sheet

PIECE = 2**20
LONGEST_LINE = 4 * 2**20
MOST_PACKED = 250  # times; real history packs to between a third and a fiftieth
LINES_IN_A_CELL = 20
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
SPACES = ("  ", " ")  # columns that are lined up may have single spaces in their headings
# Not cp949, big5 or cp874, which would claim a heading such as "Temp °C".
ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"),
    *("cp850", "cp932", "euc-kr", "gb18030", *(f"cp{page}" for page in range(1250, 1258))),
)

_NO_LANGUAGE = re.compile(  # numbers, the signs in °C, µS and m³, and an à that passes for Russian
    rb"(?:\0\0){2,}|(?<![\x80-\xff])"
    rb"(?:[0-9][-0-9.,:;/ \xa0]+|[\xb0\xb5\xba](?=[A-Za-z])|m[\xb2\xb3]|t\xe0(?![\x80-\xff]))"
)
_DATE_AND_TIME = re.compile(r"(?i)\b(date|datum|fecha|data)\s+(time|u?h?r?zeit|heure|h?ora|tijd)\b")


def text_sheet(
    file: BinaryIO, label: str, name: str, encoding: str | None, progress: Progress
) -> Sheet:
    if not (encoding := encoding or _guessed_encoding(file, label)):
        raise NoTable(f"{label}: this is neither text nor an xlsx workbook nor Parquet")
    texts = _texts(file, label, encoding, progress)
    first = next(texts, "").removeprefix("\ufeff")
    separator = _separator(first.split("\n", HEAD_ROWS)[:HEAD_ROWS])
    shown = re.sub("^(CP|WINDOWS-)12", "Windows-12", encoding.upper().removesuffix("-SIG"))
    form = f"{shown} text with {SEPARATORS.get(separator, 'spaces')}"
    return Sheet(label, name, form, _blocks(chain([first], texts), separator, label), separator)


def _guessed_encoding(file: BinaryIO, label: str) -> str | None:
    """By the words of the first lines with accents, which the rest of a table would drown."""
    piece = next(filter(_is_not_ascii, _pieces(_unpacked(file), file, label)), b"")
    lines = list(filter(_is_not_ascii, piece.splitlines(keepends=True)))
    words = _NO_LANGUAGE.sub(b"", b"".join(lines[:50] + lines[50 :: len(lines) // 200 + 1]))
    return chardet.detect(words, include_encodings=ENCODINGS, prefer_superset=True)["encoding"]


def _is_not_ascii(text: bytes) -> bool:
    """UTF-16 has a zero beside each letter, and a logger that lost power a run of them."""
    return not text.isascii() or (b"\0" in text and bool(re.search(b"\0[^\0]\0", text)))


def _unpacked(file: BinaryIO) -> BinaryIO:
    file.seek(0)
    packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    return cast(BinaryIO, gzip.GzipFile(fileobj=file)) if packed else file


def _pieces(content: IO[AnyStr], file: BinaryIO, label: str) -> Iterator[AnyStr]:
    """Whole lines of the file's content."""
    size = 0
    while piece := content.read(PIECE) + content.readline(LONGEST_LINE):
        if (size := size + len(piece)) > max(MOST_PACKED * file.tell(), 2**24):
            limit = f"it unpacks to over {MOST_PACKED} times its size, which is the limit"
            raise InputError(f"{label}: {limit}. If it is history, unpack it first")
        yield piece


def _texts(file: BinaryIO, label: str, encoding: str, progress: Progress) -> Iterator[str]:
    with io.TextIOWrapper(_unpacked(file), encoding, "replace") as content:
        done = 0
        for text in _pieces(content, file, label):
            if len(text) - text.rfind("\n", 0, -1) > LONGEST_LINE:
                raise InputError(f"{label}: a line may have {LONGEST_LINE:,} characters at most")
            for _ in range(LINES_IN_A_CELL):  # to the end of a quoted cell
                if '"' not in text or text.count('"') % 2 == 0:
                    break
                text += content.readline(LONGEST_LINE)
            progress(file.tell() - done)
            done = file.tell()
            yield text.rstrip("\0\x1a")
            if not text.endswith("\n"):  # a logger may be writing that line
                return


def _separator(lines: list[str]) -> str:
    """The one that gives most rows a time and something beside it."""
    sample = [re.sub('"[^"]*"', _hidden, line[:20_000]) for line in lines[:50] + lines[50::10]]
    for choices in (tuple(SEPARATORS), SPACES):
        rows = {mark: [_split(line, mark) for line in sample if mark in line] for mark in choices}
        timed = {mark: time_rows(rows[mark])[1] for mark in choices}
        if best := max(map(len, timed.values())):  # commas come last, since they also split numbers
            marks = [mark for mark in choices if len(timed[mark]) > 0.8 * best]
            widths = {mark: list(map(len, rows[mark][: timed[mark][-1] + 1])) for mark in marks}
            # Of the spaces, those that give the header's lines the width of the readings.
            return max(marks, key=lambda x: x in SPACES and widths[x].count(widths[x][-1]))
        if any(2 * sum(mark in line for line in sample) > len(sample) for mark in "\t;|"):
            break
    return max(",;\t|", key=lambda separator: sum(separator in line for line in sample))


def _hidden(quoted: re.Match[str]) -> str:
    return re.sub('[",;|\t]', "", quoted[0])


def _split(line: str, separator: str) -> list[str]:
    if separator not in SPACES:
        return line.split(separator)
    line = _DATE_AND_TIME.sub(r"\1_\2", line.strip())
    return re.split(rf"\s{{{len(separator)},}}(?!\s|\d\d?:\d\d|hh:|[AaPp][Mm]\b)", line)


def _blocks(texts: Iterator[str], separator: str, label: str) -> Iterator[Block]:
    first = 1
    for text in texts:
        lines, mark = text.removesuffix("\n").split("\n"), separator
        if separator in SPACES:
            lines, mark = ["\t".join(_split(line, separator)) for line in lines], "\t"
        if '"' in text:
            lines, mark = list(_unquoted(lines, mark, label, first)), BETWEEN
        yield Block(pl.Series(lines), mark, not text.endswith("\n"))
        first += len(lines)


def _unquoted(lines: list[str], separator: str, label: str, first: int) -> Iterator[str]:
    """A cell that runs over several lines is joined into the first, and the others left blank."""
    ended = (f"{line}\n" for line in (*lines, ""))
    reader, done = csv.reader(ended, delimiter=separator, skipinitialspace=True), 0
    try:
        while done < len(lines):
            yield BETWEEN.join(next(reader))
            for line in range(done + 1, reader.line_num):
                too_far = line == len(lines) or line - done == LINES_IN_A_CELL
                if too_far or re.match(r"\d+[-/.]\d+[-/.]\d", lines[line]):
                    raise csv.Error
                yield ""
            done = reader.line_num
    except csv.Error:
        raise InputError(f"{label}:{first + done}: a quote is opened and not closed") from None
