"""A tag's readings from several tables and in several units, made into one series."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from weirwatch.detectors.vocabulary import Indices, Times, Vec
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.coded import Numbering
from weirwatch.drivers.history.mixture import is_mixture, some_rows
from weirwatch.drivers.history.recording import GAP, Series
from weirwatch.drivers.history.scratch import Kept, Scratch
from weirwatch.drivers.history.sheets import Warn
from weirwatch.drivers.history.words import same_unit
from weirwatch.drivers.phrases import counted, some_of
from weirwatch.drivers.units import factor
from weirwatch.drivers.vocabulary import iso_time

MULTIPLIERS = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6}  # among bare numbers


class Piece(NamedTuple):
    """A tag's readings in one unit, as one table has them."""

    label: str
    times: Times
    values: Kept
    unit: str
    in_cells: bool  # whether the unit is written beside each number


def is_many(lost: int, readings: int) -> bool:
    """Too many to be slips."""
    return lost > max(10, 0.1 * readings)


def in_one_unit(
    tag: str, pieces: Sequence[Piece], scratch: Scratch, warn: Warn
) -> Iterator[tuple[str, Piece]]:
    """In the unit that most readings have. One that does not convert gets a tag of its own."""
    if len({piece.unit for piece in pieces}) == 1:
        yield from ((tag, piece) for piece in pieces)
        return
    counts: Counter[str] = Counter()
    for piece in pieces:
        counts[piece.unit] += int(np.isfinite(piece.values[:]).sum())
    # Among bare numbers, a letter is a multiplier or a remark.
    bare = counts[""] and all(x.in_cells and re.fullmatch(r"\w", x.unit) for x in pieces if x.unit)
    unit = "" if bare else max(filter(None, counts), key=counts.__getitem__)
    for piece in pieces:
        where = f"{piece.label}: {tag} is in {unit or 'bare numbers'} and in {piece.unit}"
        count, values = counts[piece.unit], piece.values[:]
        if by := _factor(piece.unit, unit):
            values = values if by == 1 else (values * by).round(12)
        elif not piece.in_cells:
            warn(f"{where}, which is read as the tag {tag} [{piece.unit}]")
            yield f"{tag} [{piece.unit}]", piece
            continue
        elif is_many(count, counts.total()):
            raise InputError(f"{where}, {count:,} times. Export it in one unit")
        else:
            values = np.full(values.size, GAP)
            warn(f"{where}; skipped {counted(count, 'such reading')}")
        yield tag, piece._replace(values=scratch.keep(values), unit=unit)


def _factor(unit: str, wanted: str) -> float | None:
    if not unit or not wanted:
        return MULTIPLIERS.get(unit)
    return 1 if same_unit(unit, wanted) else factor(unit, wanted)


class Merger:
    """Joins each tag's pieces. Of its readings at one time, the last in the files counts."""

    def __init__(self, scratch: Scratch, keep_last: bool) -> None:
        self._scratch, self._keep_last = scratch, keep_last
        self._lost, self._first_lost = 0, ""
        self._sorted: dict[tuple[int, ...], tuple[Times, Indices | None]] = {}

    def series(self, tag: str, pieces: Sequence[Piece]) -> Series:
        times, places = self._in_order([piece.times for piece in pieces])
        if places is None and len(pieces) == 1:
            return Series(times, pieces[0].values)
        values = np.concatenate([piece.values[:] for piece in pieces])
        if places is None:
            return Series(times, self._scratch.keep(values))
        merged, read = np.full(times.size, np.nan), values > GAP
        merged[places[values == GAP]] = GAP
        merged[places[read]] = values[read]
        files = some_of(list(dict.fromkeys(piece.label for piece in pieces)), 3)
        if (lost := places[read & (merged[places] != values)]).size:
            first = f"{tag} at {iso_time(int(times[lost.min()]))}"
            self._lost, self._first_lost = self._lost + lost.size, self._first_lost or first
            if is_many(lost.size, int(read.sum())) and not self._keep_last:
                raise InputError(
                    f"{files}: {lost.size:,} of {read.sum():,} readings differ from another of "
                    f"the same tag and time, first of {first}. If they are of different things, "
                    "name the column that tells them apart with --column NAME=tag, or rename the "
                    "tags. Else give --keep-last"
                )
        if not self._keep_last and _jumps_between_files(pieces, values, places):
            raise InputError(
                f"{files}: {tag} jumps to and fro between these files, which cover the same time. "
                "If they are of different things, rename the tags. Else give --keep-last"
            )
        return Series(times, self._scratch.keep(merged))

    def _in_order(self, parts: list[Times]) -> tuple[Times, Indices | None]:
        """The different times, and each row's place among them unless that is its own."""
        if (key := tuple(map(id, parts))) not in self._sorted:  # a wide table's tags share theirs
            times = np.concatenate(parts) if len(parts) > 1 else parts[0]
            rises = (times[1:] > times[:-1]).all()
            self._sorted[key] = (times, None) if rises else np.unique(times, return_inverse=True)
        return self._sorted[key]

    def doubts(self) -> Iterator[str]:
        if self._lost:
            why = "gave way to a later one of the same tag and time"
            yield f"{counted(self._lost, 'reading')} {why}, first of {self._first_lost}"


def _jumps_between_files(pieces: Sequence[Piece], values: Vec, places: Indices) -> bool:
    if not (numbers := Numbering[str]().of(piece.label for piece in pieces)).any():
        return False
    files, rows = numbers.repeat([piece.times.size for piece in pieces]), some_rows(places)
    return is_mixture([values[rows]], files[rows], np.zeros_like(rows))
