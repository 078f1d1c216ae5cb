"""A file, or a page of a workbook, as cells of text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from weirwatch.drivers.errors import InputError

MOST_TAGS = 50_000
HEAD_ROWS = 1000  # the header and the first readings must be among these
FEWEST_ROWS, HEAD_CELLS = 110, 5_000  # fewer will do if they are wide
BLOCK_CELLS = 100_000
BETWEEN = "\x1f"  # joins cells that may hold any separator

Progress = Callable[[int], object]
Warn = Callable[[str], object]


class NoTable(InputError):
    """There is no history here at all. In a folder or a workbook that is no error."""


class Block:
    """Some rows. It is `unended` if it ends the file, and without a line end."""

    def __init__(self, lines: pl.Series, separator: str = BETWEEN, unended: bool = False) -> None:
        self._lines, self._separator, self.unended = lines, separator, unended
        rows = lines.str.split(separator)
        self._cells, self.widths = rows.explode(), rows.list.len().to_numpy()
        self._starts = self.widths.cumsum(dtype=np.uint32) - self.widths

    def drop(self, rows: int) -> None:
        """The first so many."""
        self._lines = self._lines[rows:]
        self.widths, self._starts = self.widths[rows:], self._starts[rows:]

    def rows(self, start: int = 0, count: int | None = None) -> list[list[str]]:
        lines = self._lines.slice(start, count).to_list()
        return [list(map(str.strip, line.split(self._separator))) for line in lines]

    def cells(self, *columns: int) -> pl.Series:
        """One column after the other. A cell that a row does not reach is empty."""
        wanted = np.array(columns, np.uint32)[:, None]
        places = pl.Series((wanted + self._starts).ravel())
        if wanted.max(initial=0) < self.widths.min():
            return self._cells.gather(places)
        beyond = pl.Series((wanted >= self.widths).ravel())
        return self._cells.gather(places.set(beyond, None)).fill_null("")


@dataclass
class Sheet:
    label: str
    name: str  # the file's or the page's
    form: str  # for the user
    blocks: Iterator[Block]
    separator: str = ""  # only text has one

    def head(self) -> list[list[str]]:
        """The first rows. `blocks` still has them."""
        head: list[list[str]] = []
        first: list[Block] = []
        while len(head) < FEWEST_ROWS and (block := next(self.blocks, None)):
            first.append(block)
            rows = max(FEWEST_ROWS, int((block.widths[:HEAD_ROWS].cumsum() < HEAD_CELLS).sum()))
            head += block.rows(0, rows - len(head))
        self.blocks = chain(iter(first), self.blocks)
        return head
