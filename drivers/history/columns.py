"""From the readings of all sheets to tags: their names, their units, and which values count."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from weirwatch.detectors.vocabulary import Mask, Table, Vec
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history import words
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.layout import JUDGES
from weirwatch.drivers.history.numbers import is_number
from weirwatch.drivers.history.reading import ParsedTable
from weirwatch.drivers.history.status import is_blank, meaning_of
from weirwatch.drivers.history.words import called, loose, split_unit

REJECTED = np.inf  # stands for a sample whose source calls it bad
LONGEST_NAME = 200

Warn = Callable[[str], object]


@dataclass(frozen=True, slots=True)
class NamedTable:
    """A reading, with all that is needed to turn its records into tags' values."""

    reading: ParsedTable
    tags: list[list[str]]  # by key and series; "" for a column of text
    rejects: dict[int, Mask]  # by status column, for each of its codes

    def values(self, records: Table) -> Vec:
        values: Vec = records["values"]
        if self.rejects:
            values = values.copy()
            for place, column in enumerate(self.reading.codes):
                if column in self.rejects:
                    judged = [column in each.statuses for each in self.reading.layout.series]
                    bad = self.rejects[column][records["codes"][:, place]]
                    values[np.ix_(bad, judged)] = REJECTED
        return values


def name_tags(
    readings: Sequence[ParsedTable], hints: Hints, warn: Warn
) -> tuple[list[list[list[str]]], dict[str, str]]:
    """Each reading's tags by key and series, and every tag's unit."""
    site = _SiteNames(hints.tags)
    after_files = _told_apart_by_file(readings)
    units: dict[str, str] = {}
    named = []
    for reading in readings:
        layout, rows = reading.layout, []
        if layout.is_long:
            found = _long_names(reading, site)
        else:
            found = {key: _names(reading, key, site, after_files) for key in reading.keys}
        exact = {name for row in found.values() for name, _ in row}
        for key, row in found.items():
            rows.append([name and site.match(name, exact) for name, _ in row])
            for tag, (_, unit) in zip(rows[-1], row, strict=True):
                if len(tag) > LONGEST_NAME:
                    limit = f"a tag's name may have {LONGEST_NAME} characters at most"
                    raise InputError(f'{layout.sheet.label}: "{tag[:40]}...": {limit}')
                for each in filter(None, (unit, *reading.units.get(key, ()))):
                    if tag and not same_unit(units.setdefault(tag, each), each):
                        both = f"{tag} is in {units[tag]} and in {each}"
                        warn(f"{layout.sheet.label}: {both}, and nothing is converted")
        named.append(rows)
    return named, units


def same_unit(one: str, other: str) -> bool:
    return words.plain(one) == words.plain(other)


class _SiteNames:
    def __init__(self, tags: Sequence[str]) -> None:
        self.exact = set(tags)
        counts = Counter(map(loose, tags))
        self._loose = {loose(tag): tag for tag in tags if counts[loose(tag)] == 1}

    def match(self, name: str, others: set[str]) -> str:
        tag = name if name in self.exact else self._loose.get(loose(name), name)
        return name if tag in others else tag

    def has(self, name: str) -> bool:
        return name in self.exact or loose(name) in self._loose


def _long_names(reading: ParsedTable, site: _SiteNames) -> dict[str, list[tuple[str, str]]]:
    series = reading.layout.series
    parts = {key: split_unit(key) for key in reading.keys}
    counts, usual = Counter(name for name, _ in parts.values()), series[0].unit
    return {
        key: [(key if counts[name] > 1 or key in site.exact else name, unit or usual)] * len(series)
        for key, (name, unit) in parts.items()
    }


def _names(
    reading: ParsedTable, key: str, site: _SiteNames, after_files: bool
) -> list[tuple[str, str]]:
    layout = reading.layout
    found = []
    for series, numbers in zip(layout.series, reading.numbers, strict=True):
        name, heading = series.name, layout.header.cells[series.column]
        if key:
            name = f"{key}.{name}"
        elif heading in site.exact and name not in site.exact and heading.startswith(name):
            name = heading
        elif _is_nameless(reading) and not site.has(name):
            of_file = _name_of_file(reading)
            name = _name_in_title(reading) or (
                of_file if after_files or site.has(of_file) else name
            )
        text = (
            not numbers.numbers and not _says_no_value(numbers.unread.text) and not site.has(name)
        )
        found.append(("" if text else name, series.unit or numbers.unit))
    return found


def _says_no_value(cell: str) -> bool:
    return is_blank(cell) or is_number(cell)


def _is_nameless(reading: ParsedTable) -> bool:
    """Whether the sheet has one series, and its heading only says "value"."""
    layout = reading.layout
    names = [s.name for s, n in zip(layout.series, reading.numbers, strict=True) if n.numbers]
    return not layout.keys and len(names) == 1 and called(names[0], words.VALUE)


def _name_in_title(reading: ParsedTable) -> str:
    for title in reading.layout.header.titles:
        label, name = [*re.split(r"\s*[:=][\s:]*", title, maxsplit=1), ""][:2]
        if name and called(label, words.TAG):
            return words.tidy(name)
    return ""


def _name_of_file(reading: ParsedTable) -> str:
    return re.sub(r"(?<=.)[-_ ]+(?:19|20)\d\d(?:[-_ T]?\d\d)*$", "", reading.layout.sheet.name)


def _told_apart_by_file(readings: Sequence[ParsedTable]) -> bool:
    """Nameless sheets that cover the same time are different tags; else they continue one."""
    spans = sorted(
        (min(run.first_ns for run in each.runs), max(run.last_ns for run in each.runs))
        for each in readings
        if each.runs and _is_nameless(each)
    )
    return any(
        2 * (min(end, next_end) - next_start) > min(end - start, next_end - next_start)
        for (start, end), (next_start, next_end) in zip(spans, spans[1:], strict=False)
    )


def judge_statuses(
    readings: Sequence[ParsedTable], label: str, hints: Hints, warn: Warn
) -> list[dict[int, Mask]]:
    """Each reading's rejected codes. A column's codes mean the same in every file."""
    counts: dict[str, Counter[str]] = {}
    headings: dict[str, dict[str, None]] = {}
    for reading in readings:
        for column, codes in reading.codes.items():
            counts.setdefault(kind := _status_kind(reading, column), Counter()).update(codes)
            headings.setdefault(kind, {})[reading.layout.header.cells[column]] = None
    good: dict[str, frozenset[str]] = {}
    for kind, codes in counts.items():
        first, *more = headings[kind]
        where = f'{label}: the column "{first}"' + f" (and {len(more)} like it)" * bool(more)
        shown = ", ".join(f'"{code}"' for code, _ in codes.most_common(6))
        meaning = meaning_of(codes, first, hints.good)
        if meaning is None:
            raise InputError(
                f"{where} has the codes {shown}, and nothing shows which are good. Give --good "
                f'CODE for each, or --column "{first}=skip"'
            )
        if meaning.doubt:
            warn(f"{where}: {meaning.doubt}. --good CODE says which codes are good")
        if not meaning.good:
            warn(f"{where} rejects every row ({shown}), so it is ignored and the values are used")
        elif bad := Counter({code: n for code, n in codes.items() if code not in meaning.good}):
            good[kind] = meaning.good
            shown = ", ".join(f'"{code}"' for code, _ in bad.most_common(6))
            warn(f"{where} rejects {bad.total():,} of {codes.total():,} rows ({shown})")
    return [
        {
            column: np.array([code not in good[kind] for code in codes])
            for column, codes in reading.codes.items()
            if (kind := _status_kind(reading, column)) in good
        }
        for reading in readings
    ]


def _status_kind(reading: ParsedTable, column: int) -> str:
    """Tags' own quality columns are judged together, so that a dead probe's still counts."""
    heading = reading.layout.header.cells[column]
    return words.plain(heading) if called(heading, JUDGES) else ""
