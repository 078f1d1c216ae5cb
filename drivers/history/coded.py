"""Cells repeat, so each different one is looked at once, and a row keeps only its number."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from weirwatch.detectors.vocabulary import Indices, Mask

Item = TypeVar("Item")
Other = TypeVar("Other")
Selection = Indices | Mask | slice
ALL = slice(None)


class Numbering(dict[Item, int]):
    """Numbers in order of appearance."""

    def of(self, items: Iterable[Item]) -> Indices:
        numbers = [self.setdefault(item, len(self)) for item in items]
        return np.array(numbers, np.min_scalar_type(len(self)))


@dataclass(frozen=True, slots=True)
class Coded(Generic[Item]):
    """A column: its different items, and the number of each row's."""

    items: Sequence[Item]
    codes: Indices

    def __getitem__(self, rows: Selection) -> "Coded[Item]":
        return Coded(self.items, self.codes[rows])

    def each(self, fact: Callable[[Item], object]) -> NDArray[Any]:
        """What holds for each row."""
        return np.array(list(map(fact, self.items)))[self.codes]

    def mapped(self, change: Callable[[Item], Other]) -> "Coded[Other]":
        numbering = Numbering[Other]()
        codes = numbering.of(map(change, self.items))
        return Coded(list(numbering), codes[self.codes])

    def counts(self) -> Counter[Item]:
        counts = np.bincount(self.codes)
        return Counter({self.items[n]: int(counts[n]) for n in np.flatnonzero(counts).tolist()})

    def firsts(self) -> dict[Item, int]:
        """The first row of each item that a row has."""
        rows = pl.Series(self.codes).arg_unique() if self.items[1:] else range(self.codes[:1].size)
        return {self.items[self.codes[row]]: row for row in rows}

    def groups(self) -> dict[Item, Selection]:
        """The rows of each item that a row has."""
        if len(self.items) == 1:
            return {self.items[0]: ALL} if self.codes.size else {}
        groups = np.split(self.codes.argsort(kind="stable"), np.bincount(self.codes).cumsum())
        return {item: rows for item, rows in zip(self.items, groups, strict=False) if rows.size}


def repeated(item: Item, rows: int) -> Coded[Item]:
    return Coded([item], np.zeros(rows, np.uint8))


def stacked(parts: Sequence[Coded[Item]]) -> Coded[Item]:
    numbering = Numbering[Item]()
    codes = np.concatenate([numbering.of(part.items)[part.codes] for part in parts])
    return Coded(list(numbering), codes)


def distinct(cells: pl.Series) -> tuple[pl.Series, Indices]:
    """The different cells, and which each row has."""
    cells = cells.cast(pl.Categorical)
    codes, firsts = cells.to_physical().to_numpy(), cells.arg_unique()
    places = np.empty(int(codes.max(initial=0)) + 1, np.min_scalar_type(len(firsts)))
    places[codes[firsts.to_numpy()]] = np.arange(len(firsts))
    return cells.gather(firsts).cast(pl.String), places[codes]


def coded(cells: pl.Series) -> Coded[str]:
    texts, codes = distinct(cells)
    return Coded(texts.to_list(), codes)


def as_cells(texts: Coded[str]) -> pl.Series:
    return pl.Series(texts.items, dtype=pl.String).gather(texts.codes)
