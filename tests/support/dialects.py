"""A table of readings, written as the tools of many countries would write it."""

import csv
import gzip
import io
import random
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
from hypothesis import strategies as st

from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.reader import HistoryFiles

EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
TIMES = {
    "%Y-%m-%d %H:%M:%S": None,
    "%Y-%m-%dT%H:%M:%S.000%z": None,
    "%Y/%m/%d %H:%M": None,
    "%d.%m.%Y %H:%M:%S": None,
    "%d/%m/%Y %H:%M": None,
    "%-m/%-d/%Y %-I:%M:%S %p": None,
    "%d-%b-%y %H:%M:%S": None,
    "%a, %B %-d, %Y %-I:%M %p": None,
    "%Y%m%d%H%M%S": None,
    "%d.%m.%Y|%H:%M": None,  # two columns
    "%m/%d/%Y|%I:%M:%S %p": None,
    "unix": lambda time: int(time.timestamp()),
    "unix ms": lambda time: int(time.timestamp()) * 1000,
    "serial": lambda time: round(
        (time.replace(tzinfo=UTC) - EXCEL_EPOCH).total_seconds() / 86400, 6
    ),
}


@dataclass(frozen=True)
class Dialect:
    container: str = "csv"
    encoding: str = "utf-8"
    separator: str = ","
    newline: str = "\n"
    quote_all: bool = False
    marks: tuple[str, str] = (".", "")  # decimal and thousands
    time: str = "%Y-%m-%d %H:%M:%S"
    zone: str = "UTC"
    shape: str = "wide"
    order: str = "oldest first"
    missing: str = ""
    title: bool = False
    units: str = "none"
    footer: bool = False
    blank_rows: bool = False


def dialects():
    def any_of(*choices):
        return st.sampled_from(choices)

    return st.builds(
        Dialect,
        any_of("csv", "gzip", "xlsx"),
        any_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"),
        any_of(",", ";", "\t", "|"),
        any_of("\n", "\r\n", "\r"),
        st.booleans(),
        any_of((".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")),
        any_of(*TIMES),
        any_of("UTC", "Europe/Berlin", "America/Denver", "Australia/Sydney"),
        any_of("wide", "long", "long by tag", "long with quality", "a file per tag", "two files"),
        any_of("oldest first", "newest first", "shuffled"),
        any_of("", "Bad", "#N/A", "<4", "-9999", "NaN", "I/O Timeout"),
        st.booleans(),
        any_of("none", "row", "heading"),
        st.booleans(),
        st.booleans(),
    )


def write(folder, dialect, seconds, units, values):
    """`units` are by tag, and `values` have a column for each."""
    tags, zone = list(units), ZoneInfo(dialect.zone)
    stamps = [_time(datetime.fromtimestamp(int(s), zone), dialect) for s in seconds]
    clock = ["Date", "Time"] if len(stamps[0]) == 2 else ["Timestamp"]
    rows = list(zip(stamps, values.tolist(), strict=True))

    def wide(columns, rows):
        names = [tags[i] for i in columns]
        if dialect.units == "heading":
            names = [f"{name} [{units[name]}]" for name in names]
        header = [clock + names]
        if dialect.units == "row":
            header.append([""] * len(clock) + [units[name] for name in names])
        return header, [stamp + [row[i] for i in columns] for stamp, row in rows]

    if dialect.shape.startswith("long"):
        header = [["Tag", *clock, "Value"] + ["Unit"] * (dialect.units != "none")]
        body = [
            [tag, *stamp, value] + [units[tag]] * (dialect.units != "none")
            for stamp, row in rows
            for tag, value in zip(tags, row, strict=True)
        ]
        if dialect.shape == "long by tag":
            body.sort(key=lambda row: row[0])
        if dialect.shape == "long with quality":
            header[0].append("Quality")
            for row in body:
                bad = np.isnan(row[1 + len(clock)])
                row[1 + len(clock)] = 77.5 if bad else row[1 + len(clock)]
                row.append("0" if bad else "192")
        tables = [(header, body)]
    elif dialect.shape == "a file per tag":
        tables = [wide([i], rows) for i in range(len(tags))]
    else:
        cut = 7 if dialect.shape == "two files" else len(rows)
        tables = [wide(range(len(tags)), part) for part in (rows[cut:], rows[:cut]) if part]
    for number, (header, body) in enumerate(tables):
        _save(
            folder / f"part{number}.{dialect.container}", _dressed(header, body, dialect), dialect
        )


def _time(time, dialect):
    if count := TIMES[dialect.time]:
        number = count(time)
        return [
            number if dialect.container == "xlsx" else str(number).replace(".", dialect.marks[0])
        ]
    if dialect.container == "xlsx" and dialect.time == "%Y-%m-%d %H:%M:%S":
        return [time.replace(tzinfo=None)]
    return time.strftime(dialect.time).split("|")


def _dressed(header, body, dialect):
    if dialect.order == "newest first":
        body.reverse()
    if dialect.order == "shuffled":
        random.Random(0).shuffle(body)
    if dialect.blank_rows:
        body[3:3] = [[], [""] * len(header[0])]
    title = [["Kläranlage Süd, trend export"], ["Created", "2026-05-04 10:00"], []] * dialect.title
    footer = [[], ["Total", *["1"] * (len(header[0]) - 1)], ["End of report"]] * dialect.footer
    return title + header + body + footer


def _save(path, rows, dialect):
    def spelled(cell):
        if not isinstance(cell, float):
            return cell
        if np.isnan(cell):
            return dialect.missing
        if dialect.container == "xlsx":
            return cell
        marks = dict(zip(map(ord, ".,"), dialect.marks, strict=True))
        return f"{cell:,}".removesuffix(".0").translate(marks)

    rows = [list(map(spelled, row)) for row in rows]
    if dialect.container == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    text, quoting = io.StringIO(), csv.QUOTE_ALL if dialect.quote_all else csv.QUOTE_MINIMAL
    form = {"delimiter": dialect.separator, "lineterminator": dialect.newline, "quoting": quoting}
    csv.writer(text, **form).writerows(rows)
    data = text.getvalue().encode(dialect.encoding)
    path.write_bytes(gzip.compress(data) if dialect.container == "gzip" else data)


class Read:
    """All that the files hold. `table` has each tag's samples by time; "bad" is a rejected one."""

    def __init__(self, *paths, zone="UTC", **hints):
        self.files = files = HistoryFiles(paths, ZoneInfo(zone), Hints(**hints))
        chunks = list(files.chunks(files.tags, int))
        self.times_ns = np.concatenate([rows.times_ns for rows in chunks])
        self.values = np.concatenate([rows.values for rows in chunks])
        self.warnings = "\n".join(files.warnings)
        self.times = [
            f"{datetime.fromtimestamp(time / 1e9, UTC):%Y-%m-%d %H:%M:%S}".removesuffix(":00")
            for time in self.times_ns.tolist()
        ]
        self.table = {
            tag: [None if v != v else "bad" if np.isinf(v) else v for v in column]
            for tag, column in zip(files.tags, self.values.T.tolist(), strict=True)
        }
