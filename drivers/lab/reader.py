"""A file of reference samples and service records, such as a laboratory's export."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from weirwatch.detectors.vocabulary import DAY
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history import words
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.numbers import read_cell
from weirwatch.drivers.history.sheets import Warn
from weirwatch.drivers.history.words import plain, vocabulary
from weirwatch.drivers.history.zones import NONE
from weirwatch.drivers.lab.columns import lack_clocks, roles_of, times_of
from weirwatch.drivers.lab.tables import TextTable, read_tables
from weirwatch.drivers.phrases import some_of
from weirwatch.drivers.references import Observation, Reference, Service, ServiceKind
from weirwatch.drivers.units import factor

LARGEST_FILE = 20 * 2**20  # bytes

_WORK: dict[ServiceKind, frozenset[str]] = {
    "cleaned": vocabulary("cleaned clean cleaning gereinigt reinigung nettoyé nettoyage"),
    "calibrated": vocabulary("calibrated calibrate calibration kalibriert kalibrierung étalonné"),
    "replaced": vocabulary("replaced replace replacement ersetzt getauscht remplacé"),
}
_SAMPLES = vocabulary("sample reference grab composite check")
_COMPOSITE = vocabulary("composite comp mischprobe tagesmischprobe")
_NOT_THE_WATER = vocabulary("blank spike spiked standard control qc lcs ms msd mb blindwert")
_NO_RESULT = vocabulary("na nan null pending ns nr cancelled ausstehend") | {""}
_UNDETECTED = vocabulary("u uj nd bdl bql nondetect notdetected nn nb lod loq mdl rl bg")


@dataclass(slots=True)
class ReferenceFile:
    """Entries and problems begin with where they are, as `lab.csv:12`."""

    entries: list[tuple[str, Observation]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    strangers: dict[str, list[str]] = field(default_factory=dict)  # the rows of what has no tag
    warnings: list[str] = field(default_factory=list)


def read_references(
    path: Path,
    zone: tzinfo,
    units: Mapping[str, str],
    hints: Hints | None = None,
    names: Mapping[str, str] | None = None,
) -> ReferenceFile:
    """`units` has the site's tags, and `names` the tag for each name of the laboratory's own.

    Whether an entry is possible is for the engine to say.
    A table has a row for each result, or else a column for each tag. Raises `InputError` if the
    file is neither.
    """
    found, hints = ReferenceFile(), hints or Hints()
    if path.is_file() and path.stat().st_size > LARGEST_FILE:
        raise InputError(f"{path}: it is over {LARGEST_FILE >> 20} MB. Split it")
    for table in read_tables(path, hints.encoding):
        rows = _Rows(table, zone, _Names(units, names or {}), hints, found.warnings.append)
        for row, line in enumerate(table.lines.tolist()):
            where = f"{table.label}:{line}"
            for name, column in rows.results(row):
                try:
                    if not (tag := rows.tag(row, name)):
                        found.strangers.setdefault(rows.placed(row, name), []).append(where)
                    else:
                        found.entries.append((where, rows.entry(row, tag, column)))
                except ValueError as error:
                    found.problems.append(f"{where}: {error}")
    return found


class _Names:
    def __init__(self, units: Mapping[str, str], names: Mapping[str, str]) -> None:
        self.units, exact = units, {**names, **{tag: tag for tag in units}}
        self._tags = {plain(name): tag for name, tag in exact.items() if plain(name)} | exact
        self._own = {tag: plain(name) for name, tag in names.items()}

    def tag(self, name: str, place: str = "") -> str | None:
        bare = words.split_unit(name)[0]
        forms = (f"{place} {bare}", f"{bare} {place}") if place else (name, bare)
        return next(filter(None, map(self._tags.get, (*forms, *map(plain, forms)))), None)

    def is_placed(self, tag: str, name: str) -> bool:
        """Whether the laboratory's name for the tag is this one with a sample point."""
        own, bare = self._own.get(tag, ""), plain(words.split_unit(name)[0])
        return own != bare and (own.startswith(bare) or own.endswith(bare))


class _Rows:
    def __init__(
        self, table: TextTable, zone: tzinfo, names: _Names, hints: Hints, warn: Warn
    ) -> None:
        self._table, self._names, self._blank = table, names, [""] * len(table.lines)
        self._places, self._wide = self._layout()
        self._texts = {role: table.columns[place] for role, place in self._places.items()}
        times = times_of(table, {*self._places.values(), *self._wide})
        if "time" not in times or not (self._wide or self._is_long(self._places)):
            raise InputError(
                f"{table.label}: it needs the columns time, tag and value, or the time of sampling "
                f"and a column named after a tag. It has {some_of(table.headings)}"
            )
        self._texts |= times
        self._dates_alone = lack_clocks(times["time"])
        self._times = {
            role: table.times(cells, zone, warn, hints.date_order).tolist()
            for role, cells in times.items()
            if any(cells)
        }
        numeric = map(self._places.get, ("value", "uncertainty", "limit", "as_found", "as_left"))
        self._numbers = {
            place: table.numbers(
                [cell.lstrip("<≤= ") for cell in table.columns[place]], warn, hints.decimal
            ).tolist()
            for place in (*numeric, *self._wide)
            if place is not None
        }
        self._points: dict[str, dict[str, str]] = {}  # at which each thing was sampled
        for row, point in enumerate(self._texts.get("place", ())):
            for name, _ in self.results(row) if point else ():
                self._points.setdefault(name, {})[plain(point)] = point

    def results(self, row: int) -> Iterator[tuple[str, int | None]]:
        """What each is of, and its column. One that is to come or was rejected is none."""
        if self._is_of_type(row, _NOT_THE_WATER) or self._text("qualifier", row) == "R":
            return
        headed: list[tuple[str, int | None]] = [(self._table.headings[n], n) for n in self._wide]
        for name, column in headed or [(self._text("tag", row), self._places.get("value"))]:
            event, undetected = plain(self._text("event", row)), self._is_undetected(row, column)
            work = event and event not in _SAMPLES and not headed
            if work or undetected or plain(self._cell(column, row)) not in _NO_RESULT:
                yield name, column

    def tag(self, row: int, name: str) -> str | None:
        """The influent's ammonium must never pass for the effluent's."""
        point = self._text("place", row)
        if point and (tag := self._names.tag(name, point)):
            return tag
        if not (tag := self._names.tag(name)) or not point:
            return tag
        points = self._points[name].values()
        if self._names.is_placed(tag, name) or tag in (self._names.tag(name, p) for p in points):
            return None
        if len(points) > 1:
            raise ValueError(
                f"{name} was sampled at {some_of(sorted(points))}. Say which is the probe's, as "
                f'with `reference: {{name: "{self.placed(row, name)}"}}` under the tag {tag}'
            )
        return tag

    def placed(self, row: int, name: str) -> str:
        return f"{self._text('place', row)} {words.split_unit(name)[0]}".strip()

    def entry(self, row: int, tag: str, column: int | None) -> Observation:
        event, who = self._text("event", row), self._text("who", row)
        said = plain(event or self._cell(column, row))
        work = next((kind for kind, names in _WORK.items() if said in names), None)
        if event and not work and plain(event) not in _SAMPLES:
            raise ValueError(f'"{event[:40]}" is not one of {some_of(["sample", *_WORK])}')
        time_ns, reported_ns = self._time("time", row), self._time("reported", row)
        if time_ns is None:
            raise ValueError("it has no time")
        if work:
            found, left = (self._number(self._places.get(r), row) for r in ("as_found", "as_left"))
            note, serial = self._text("note", row), self._text("serial", row)
            return Service(tag, time_ns, work, who, found, left, note, serial, reported_ns)
        until_ns = self._time("until", row)
        if until_ns is None and self._is_of_type(row, _COMPOSITE):
            raise ValueError("a composite needs its start and its end. Add a column `until`")
        sometime = self._dates_alone[row] and until_ns in (None, time_ns)
        until_ns = time_ns + DAY if sometime else until_ns
        (value, below), by = self._result(row, column), self._factor(row, tag, column)
        sigma = self._number(self._places.get("uncertainty"), row)
        value, sigma = _scaled(value, by), sigma and _scaled(sigma, by)
        return Reference(tag, time_ns, value, until_ns, below, sigma, reported_ns, who, sometime)

    def _result(self, row: int, column: int | None) -> tuple[float, bool]:
        """And whether it is only a limit of detection."""
        cell, undetected = self._cell(column, row), self._is_undetected(row, column)
        signs = {cell[:1], self._text("qualifier", row)[:1]}
        if ">" in signs:
            raise ValueError("the result is above the method's range, and so is no reference")
        if undetected and not any(map(str.isdigit, cell)):
            column = self._places.get("limit")
        if (value := self._number(column, row)) is None:
            raise ValueError("nothing was detected, but no limit is given. Write it like <0.05")
        return value, undetected or not signs.isdisjoint("<≤")

    def _factor(self, row: int, tag: str, column: int | None) -> float:
        assert column is not None
        form = read_cell(self._cell(column, row).lstrip("<≤= "))[1]
        wanted = self._names.units[tag]
        headings = self._table.headings[column], self._text("tag", row)
        stated = form.unit, self._text("unit", row)
        unit = next(filter(None, (*stated, *(words.split_unit(h)[1] for h in headings))), "")
        if (by := factor(unit, wanted)) is None:
            raise ValueError(f"it is in {unit}, but {tag} is in {wanted}")
        return by

    def _layout(self) -> tuple[dict[str, int], list[int]]:
        """The column of each role, and those that are named after a tag."""
        headings, names = self._table.headings, self._names
        if self._is_long(places := roles_of(headings, ())):
            return places, []
        points = {"", *(self._table.columns[places["place"]] if "place" in places else ())}
        wide = [n for n, each in enumerate(headings) if any(names.tag(each, p) for p in points)]
        return roles_of(headings, wide), wide

    @staticmethod
    def _is_long(places: Mapping[str, int]) -> bool:
        return "tag" in places and ("value" in places or "event" in places)

    def _is_of_type(self, row: int, types: frozenset[str]) -> bool:
        """In a row about work, a type is the probe's."""
        event = self._text("event", row)
        said = words.words_of(f"{self._text('type', row)} {event}")
        return (not event or plain(event) in _SAMPLES) and not types.isdisjoint(said)

    def _is_undetected(self, row: int, column: int | None) -> bool:
        said = self._cell(column, row), "" if self._wide else self._text("qualifier", row)
        return not _UNDETECTED.isdisjoint(map(plain, said))

    def _cell(self, column: int | None, row: int) -> str:
        return "" if column is None else self._table.columns[column][row]

    def _text(self, role: str, row: int) -> str:
        return self._texts.get(role, self._blank)[row]

    def _time(self, role: str, row: int) -> int | None:
        if not (cell := self._text(role, row)):
            return None
        if (time_ns := int(self._times[role][row])) == NONE:
            raise ValueError(f'"{cell[:40]}" is not a time like 2026-03-01 14:30')
        return time_ns

    def _number(self, column: int | None, row: int) -> float | None:
        if column is None or plain(cell := self._cell(column, row)) in _NO_RESULT:
            return None
        if cell.isalpha() or math.isnan(number := float(self._numbers[column][row])):
            raise ValueError(f'"{cell[:40]}" is not a number like 2.4 or <0.05')
        return number


def _scaled(number: float, by: float) -> float:
    """So that 3500 mg/L is the same entry as 3.5 g/L."""
    return number if by == 1 else float(f"{number * by:.12g}")
