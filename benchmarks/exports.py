"""Reads real exports and recordings as they stand, and checks them against their description.

python benchmarks/exports.py DATA_FOLDER
"""

import sys
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from weirwatch.agent.training.history import logging_period
from weirwatch.detectors.options import format_duration
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.reader import HistoryFiles
from weirwatch.drivers.vocabulary import iso_time

UTC = ZoneInfo("UTC")


class Read(NamedTuple):
    files: HistoryFiles
    times: np.ndarray
    values: np.ndarray

    @property
    def span(self) -> tuple[str, str]:
        return iso_time(int(self.times[0]))[:-1], iso_time(int(self.times[-1]))[:-1]

    @property
    def period(self) -> str:
        return format_duration(logging_period(self.files))

    def column(self, tag: str) -> np.ndarray:
        return self.values[:, self.files.tags.index(tag)]

    def first(self, *tags: str) -> list[float]:
        return [float(self.column(tag)[0]) for tag in tags]

    def warns(self, text: str) -> bool:
        return any(text in warning for warning in self.files.warnings)


def read(path: Path, **hints: str) -> Read:
    files = HistoryFiles([path], UTC, Hints(**hints))
    chunks = list(files.chunks(files.tags, lambda size: None))
    times = np.concatenate([rows.times_ns for rows in chunks])
    return Read(files, times, np.concatenate([rows.values for rows in chunks]))


def anapro(data: Path):
    found = read(data / "exports/anapro")
    tags = ("TSSeq", "NO3-Neq", "CODeq", "CODfeq", "NH4-N", "K", "pH", "Temp")
    yield "rows", found.files.rows, 10_371
    yield "repeated times", found.files.rows - found.times.size, 2
    yield "span", found.span, ("2020-01-31T21:44:00", "2020-02-08T23:57:00")
    yield "period", found.period, "1min"
    yield "tags", found.files.tags, tags
    yield "first", found.first(*tags), [70.406, 0, 407.889, 131.286, 48.47, 13.5, 7.78, 18.3]
    yield "missing", int(np.isnan(found.values).sum()), 15
    yield "unit of Temp", found.files.units["Temp"], "°C"
    yield "status warning", found.warns("rejects every row"), True
    yield "first file's rows", read(min((data / "exports/anapro").glob("*.par"))).files.rows, 1096


def wincc(data: Path):
    found = read(data / "exports/wincc/MainArchive0.csv")
    counts = {tag: int(np.isfinite(found.column(tag)).sum()) for tag in sorted(found.files.tags)}
    yield "rows", found.files.rows, 459
    yield "readings", counts, {f"Tag{n}": 65 + (n > 3) for n in range(1, 8)}
    yield "start", found.span[0], "2023-02-10T17:45:20"
    yield "period", found.period, "5s"
    yield "first", found.first("Tag4", "Tag5", "Tag6", "Tag7"), [1693, 122, 6429, 1936]


def toa5(data: Path):
    found = read(data / "exports/toa5")
    tags = [f"{t}600A" for t in ("Barometric_Pressure", "Temperature", "Actual_Conductivity", "pH")]
    yield "rows", found.files.rows, 1496
    yield "tags", len(found.files.tags), 18
    yield "start", found.span[0], "2024-11-30T12:00:00"
    yield "period", found.period, "15min"
    yield "first", found.first(*tags), [767.48, 15.01, 928.76, 6.51]
    yield "units", [found.files.units[tag] for tag in tags], ["mmHg", "C", "uS/cm", "pH"]


def historian(data: Path):
    path = data / "exports/historian/chemistry.csv"
    try:
        message = str(read(path).span)
    except InputError as error:
        message = str(error)
    yield "asks for --date-order", "--date-order" in message, True
    found = read(path, date_order="dmy")
    yield "rows", found.files.rows, 3495
    yield "tags", len(found.files.tags), 1178
    yield "span", found.span, ("2020-03-01T00:00:00", "2020-03-01T00:00:59")
    yield "bad quality", int(np.isinf(found.values).sum()), 168
    yield "usable", int(np.isfinite(found.values).sum()), 3495 - 168 - 48
    yield "first good", found.first("068_PI01"), [21.015512466]
    yield "usable of 067_PI01", int(np.isfinite(found.column("067_PI01")).sum()), 0


def boulder(data: Path):
    found = read(data / "boulder/boulder_ammonia.csv.gz")
    yield "rows, tags", (found.files.rows, len(found.files.tags)), (25_908, 15)
    yield "span", found.span, ("2019-01-01T00:05:00", "2019-04-01T00:00:00")
    yield "period", found.period, "5min"
    yield "daylight saving noticed", found.warns("daylight saving at 2019-03-10"), True


def mines(data: Path):
    found = read(data / "mines/mines_fault.csv.gz")
    yield "rows, tags", (found.files.rows, len(found.files.tags)), (43_552, 25 + 10 + 6)
    yield "span", found.span, ("2010-04-10T06:10:00", "2010-05-11T05:00:00")
    yield "period", found.period, "1min"
    switches = [
        found.column(tag) for tag in found.files.tags if "_phase_" in tag or "_mode_" in tag
    ]
    yield "on/off columns", int(np.isin(switches, (0, 1)).all(axis=1).sum()), 10


def logan(data: Path):
    for site, rows, last in (("TonyGrove", 30_450, "11-14"), ("WaterLab", 28_415, "10-23")):
        found = read(data / f"logan/{site}2019.csv.gz")
        yield f"{site} rows, tags", (found.files.rows, len(found.files.tags)), (rows, 12)
        yield f"{site} days", [time[5:10] for time in found.span], ["01-01", last]
        yield f"{site} period", found.period, "15min"
        yield f"{site} -9999 or rejected", int(np.isin(found.values, (-9999, np.inf)).sum()), 0


def main(data: Path) -> int:
    wrong = 0
    for source in (anapro, wincc, toa5, historian, boulder, mines, logan):
        for measure, found, expected in source(data):
            verdict = "ok" if found == expected else f"WRONG, not {expected}"
            wrong += found != expected
            print(f"{source.__name__:10} {measure:28} {found}  {verdict}")
    print(f"{wrong} wrong")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
