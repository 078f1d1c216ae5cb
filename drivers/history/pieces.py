"""A tag's readings from several tables and in several units, made into one series."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from weirwatch.detectors.vocabulary import Indices, Times, Vec
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.keys import is_mixture, some_rows
from weirwatch.drivers.history.recording import GAP, Series
from weirwatch.drivers.history.scratch import on_disk
from weirwatch.drivers.history.sheets import Warn
from weirwatch.drivers.history.words import same_unit
from weirwatch.drivers.phrases import counted, some_of
from weirwatch.drivers.units import factor
from weirwatch.drivers.vocabulary import iso_time


class Piece(NamedTuple):
    """A tag's readings in one unit, as one table has them."""

    label: str
    times: Times
    values: Vec
    unit: str
    in_cells: bool  # whether the unit is written beside each number


def is_many(lost: int, readings: int) -> bool:
    """Too many to be slips."""
    return lost > max(10, 0.1 * readings)


def _factor(unit: str, wanted: str) -> float | None:
    if not unit or not wanted:
        return {"": 1, "k": 1e3, "K": 1e3, "M": 1e6}.get(unit)
    return 1 if same_unit(unit, wanted) else factor(unit, wanted)


def in_one_unit_each(by_tag: dict[str, list[Piece]], warn: Warn) -> dict[str, list[Piece]]:
    found: dict[str, list[Piece]] = defaultdict(list)
    for tag, pieces in by_tag.items():
        for name, piece in _on_one_scale(tag, pieces, warn):
            found[name].append(piece)
    return found


def _on_one_scale(tag: str, pieces: list[Piece], warn: Warn) -> Iterator[tuple[str, Piece]]:
    """In the unit that most have, where only a prefix differs. Each comes with its tag."""
    if len({piece.unit for piece in pieces}) == 1:
        yield from ((tag, piece) for piece in pieces)
        return
    counts: Counter[str] = Counter()
    for piece in pieces:
        counts[piece.unit] += int(np.isfinite(piece.values).sum())
    # Among bare numbers, a letter is a multiplier or a remark.
    bare = counts[""] and all(x.in_cells and re.fullmatch(r"\w", x.unit) for x in pieces if x.unit)
    unit = "" if bare else max(filter(None, counts), key=counts.__getitem__)
    for piece in pieces:
        where = f"{piece.label}: {tag} is in {unit or 'bare numbers'} and in {piece.unit}"
        count = counts[piece.unit]
        if (by := _factor(piece.unit, unit)) and by != 1:
            piece.values[:] = (piece.values * by).round(12)
        elif by is None and not piece.in_cells:
            warn(f"{where}, which is read as the tag {tag} [{piece.unit}]")
            yield f"{tag} [{piece.unit}]", piece
            continue
        elif by is None and is_many(count, counts.total()):
            raise InputError(f"{where}, {count:,} times. Export it in one unit")
        elif by is None:
            piece.values[:] = GAP
            warn(f"{where}; skipped {counted(count, 'such reading')}")
        yield tag, piece._replace(unit=unit)


class Merger:
    """Joins each tag's pieces. Of its readings at one time, the last in the files counts."""

    def __init__(self, keep_last: bool) -> None:
        self._keep_last, self._lost, self._first = keep_last, 0, ""
        self._sorted: dict[tuple[int, ...], tuple[Times, Indices | None, list[Times]]] = {}

    def series(self, tag: str, pieces: Sequence[Piece]) -> Series:
        parts = [piece.times for piece in pieces]
        if (key := tuple(map(id, parts))) not in self._sorted:  # a wide table's tags share theirs
            times, places = on_disk(*parts) if parts[1:] else parts[0], None
            if (np.diff(times) <= 0).any():
                times, places = map(on_disk, np.unique(times, return_inverse=True))
            self._sorted[key] = times, places, parts
        times, places, _ = self._sorted[key]
        values = on_disk(*(x.values for x in pieces)) if parts[1:] else pieces[0].values
        if places is None:
            return Series(times, values)
        labels = list(dict.fromkeys(piece.label for piece in pieces))
        merged, read = np.full(times.size, np.nan), values > GAP
        merged[places[values == GAP]] = GAP
        merged[places[read]] = values[read]
        if (lost := places[read & (merged[places] != values)]).size:
            first = f"{tag} at {iso_time(int(times[lost.min()]))}"
            self._lost, self._first = self._lost + lost.size, self._first or first
            if is_many(lost.size, int(read.sum())) and not self._keep_last:
                raise InputError(
                    f"{some_of(labels, 3)}: {lost.size:,} of "
                    f"{read.sum():,} readings differ from another of the same tag and time, first "
                    f"of {first}. If they are of different things, name the column that tells them "
                    "apart with --column NAME=tag, or rename the tags. Else give --keep-last"
                )
        if labels[1:] and not self._keep_last:
            numbers = dict(zip(labels, range(len(labels)), strict=True))
            files = np.repeat([numbers[x.label] for x in pieces], [x.times.size for x in pieces])
            rows = some_rows(places)
            if is_mixture([values[rows]], files[rows], np.zeros_like(rows)):
                raise InputError(
                    f"{some_of(labels, 3)}: {tag} jumps to and fro between these files, which "
                    "cover the same time. If they are of different things, rename the tags. Else "
                    "give --keep-last"
                )
        return Series(times, on_disk(merged))

    def doubts(self) -> Iterator[str]:
        if self._lost:
            lost = counted(self._lost, "reading")
            yield f"{lost} gave way to a later one of the same tag and time, first of {self._first}"
