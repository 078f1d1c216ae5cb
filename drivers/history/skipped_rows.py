"""Rows that give no readings: repeated headers, footers, and rows that are damaged."""

import re

from weirwatch.drivers.history.layout import Layout
from weirwatch.drivers.history.words import tidy
from weirwatch.drivers.phrases import counted

MISTIMED_SHARE = 0.02  # of the rows; more than that is no slip, but a spelling that is not known
UNKNOWN_ZONE = (
    ". If it ends in its zone, that is not known: give it with --timezone, and for a column of "
    "zones --column NAME=skip"
)
_ENDS_IN_NAME = re.compile(r":\d\d\S* +(?![AP]M$)[-+A-Z][^:]*$")


class SkippedRows:
    """One table's. `refusal` says why it cannot be used, unless it is only a page of details."""

    def __init__(self, label: str, layout: Layout) -> None:
        self._label, self._layout = label, layout
        self._headings = {column.heading for column in layout.header.columns} - {""}
        self._texts: dict[int, str] = {}  # by line
        self._mistimed: dict[int, str] = {}
        self._other_header = 0  # its line
        # In files that were joined end to end: the titles, by the line of their header.
        self.headers_again: dict[int, list[str]] = {}
        self.strays: dict[int, str] = {}  # those among the readings
        self.footer = self.doubt = self.refusal = ""

    def refuse(self, line: int, why: str) -> None:
        self.refusal = self.refusal or f"{self._label}:{line}: {why}"

    def add(self, line: int, row: list[str], time: str) -> None:
        """`time` is as it is written, if the row has a reading."""
        cells, header = list(map(tidy, row)), self._layout.header
        own = [cell.lstrip("#/ ") for cell in cells]
        shared = self._headings.intersection(own)
        if self._layout.heading in shared or len(shared) > max(1, len(self._headings) / 2):
            pairs = zip(header.columns, own, strict=False)
            if all(column.heading.lstrip("#/ ").startswith(cell) for column, cell in pairs):
                above = range(line - header.line + 1, line)
                self.headers_again[line] = [self._texts[n] for n in above if n in self._texts]
                return
            self._other_header = self._other_header or line
        self._texts[line] = ": ".join(filter(None, cells))[:200]
        if re.match(r"\s*\d+\W+\w+\W+\d", time):
            self._mistimed[line] = time.strip()[:60]

    def judge(self, rows: int, last_line: int) -> None:
        """Once it is known how many rows have readings, and where they end."""
        self.strays = {line: text for line, text in self._texts.items() if line < last_line}
        if footer := list(self._texts.values())[len(self.strays) :]:
            self.footer = f'{counted(len(footer), "line")} at the end ("{footer[0][:40]}")'
        if 0 < self._other_header < last_line:
            advice = "Put each table in a file of its own"
            self.refuse(self._other_header, f"a table with other columns starts here. {advice}")
        if len(self._mistimed) > (max(2, MISTIMED_SHARE * rows) if rows else 0):
            (line, text), *more = self._mistimed.items()
            why = f'"{text}" is not a time like 2026-03-01 14:30:00'
            why += f", nor are {len(more):,} more" if more else ""
            self.refuse(line, why + UNKNOWN_ZONE if _ENDS_IN_NAME.search(text) else why)
        if lost := self.strays or self._mistimed:
            line, such = min(lost), counted(len(lost), "such row")
            why = f"has no time or no tag, or is cut short; skipped {such}"
            self.doubt = f'{self._label}:{line}: the row "{lost[line][:40]}" {why}'
