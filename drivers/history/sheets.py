"""A file, or a page of a workbook, as rows of text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from weirwatch.drivers.errors import InputError

MOST_COLUMNS = 50_000
HEAD_ROWS = 1000  # the header and the first readings must be among these
FEWEST_ROWS = 50
HEAD_CELLS = 5_000  # fewer rows will do if they are wide

Progress = Callable[[int], object]


def no_progress(_size: int) -> None:
    pass


class NoTable(InputError):
    """There is no history here at all. In a folder or a workbook that is no error."""


class Block(NamedTuple):
    first_line: int
    rows: Callable[[], list[list[str]]]  # one for each line
    plain: Sequence[str] = ()  # the lines themselves, if they need only be split
    unended: bool = False  # the file's last line, which may have been cut short


@dataclass(frozen=True, slots=True)
class Sheet:
    label: str  # for messages
    name: str  # of the file or the page, which may be all that names its tag
    form: str  # as told to the user
    separator: str
    blocks: Callable[[Progress], Iterator[Block]]

    def head(self) -> list[list[str]]:
        rows: list[list[str]] = []
        for block in self.blocks(no_progress):
            rows += block.rows()[: HEAD_ROWS - len(rows)]
            if len(rows) == HEAD_ROWS or sum(map(len, rows[FEWEST_ROWS:])) > HEAD_CELLS:
                break
        return [[cell.strip() for cell in row] for row in rows]
