"""Cells as numbers, and what they show about the decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from weirwatch.detectors.vocabulary import Indices, Vec
from weirwatch.drivers.history.words import is_unit, plain, vocabulary

NO_VALUE = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
EXACT = "e0"  # ends a number that a workbook stores as one, so it shows nothing about marks
OTHER_MARK = {".": ",", ",": "."}
ENOUGH_EVIDENCE = 1000  # cells

ON = vocabulary(
    """true on yes open opened run running active wahr ein an ja auf offen vrai oui marche ouvert
    verdadero sí encendido abierto vero acceso aperto verdadeiro sim ligado waar aan prawda истина
    вкл да 开"""
)
OFF = vocabulary(
    """false off no closed close stop stopped inactive falsch aus nein zu geschlossen faux non arrêt
    fermé falso apagado cerrado spento chiuso não desligado onwaar uit nee fałsz ложь выкл нет 关"""
)

_NUMBER = re.compile(r"([-+]?) ?([.,]?\d(?:[\d.,'’ ]*\d)?[.,]?)([eE][-+]?\d+)?(-?) ?(.*)")
_GROUPS = re.compile(r"[1-9]\d{0,2}([.,'’ ])(?:\d{2,3}\1)*\d{3}")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_EITHER_LINE = re.compile(r"^ *[-+]?[1-9]\d{0,2}[.,]\d{3} *$", re.MULTILINE)


class Cell(NamedTuple):
    value: float  # with a lone mark read as the decimal one
    decimal: str = ""  # the decimal mark, if the cell shows it
    doubt: str = ""  # a mark that could as well group thousands
    unit: str = ""


@lru_cache(maxsize=4096)
def read_cell(text: str) -> Cell | None:
    """None for a cell that is not a number.

    >>> read_cell("1.234,5")[:2], read_cell("1,234")[:3], read_cell("Off").value, read_cell("<4")
    ((1234.5, ','), (1.234, '', ','), 0.0, None)
    """
    text = text.strip()
    if not text or text.lower() == "nan":
        return Cell(math.nan)
    if len(text) > 60:
        return None
    if text.isalpha() and (word := plain(text)) in ON | OFF:
        return Cell(float(word in ON))
    text = re.sub("^[−–]", "-", unicodedata.normalize("NFKC", text).strip("='\""))
    found = _NUMBER.fullmatch(re.sub(r"^\((.*)\)$", r"-\1", text))
    if not found:
        return None
    sign, digits, exponent, minus, unit = found.groups("")
    if unit and (not is_unit(unit) or re.fullmatch(r"[A-Za-z]|[-(\d].*", unit)):
        return None
    decimal = doubt = ""
    if _EITHER.fullmatch(digits) and not exponent:
        doubt, digits = digits[-4], digits.replace(",", ".")
    elif grouped := _GROUPS.fullmatch(digits):
        if exponent:
            decimal, digits = grouped[1], digits.replace(",", ".")
        else:
            decimal, digits = OTHER_MARK.get(grouped[1], ""), digits.replace(grouped[1], "")
    elif (place := max(digits.rfind("."), digits.rfind(","))) >= 0:
        decimal, whole = digits[place], digits[:place]
        if (grouped := _GROUPS.fullmatch(whole)) and grouped[1] != decimal:
            whole = whole.replace(grouped[1], "")
        digits = f"{whole}.{digits[place + 1 :]}"
    try:
        value = float(f"{sign}{minus}{digits}{exponent}")
    except ValueError:
        return None
    return Cell(value, "" if exponent == EXACT else decimal, doubt, unit)


def is_number(text: str) -> bool:
    cell = read_cell(text)
    return cell is not None and not math.isnan(cell.value)


@dataclass(slots=True)
class Seen:
    """How often something was met, and where first."""

    count: int = 0
    line: int = 0
    text: str = ""

    def add(self, count: int, line: int, text: str) -> None:
        if not self.count or line < self.line:
            self.line, self.text = int(line), text.strip()[:40]
        self.count += count


class NumberColumn:
    """Reads a column block by block. `thousands` is the mark that groups digits, if known."""

    def __init__(self, thousands: str = "", one_unit: bool = True) -> None:
        self._thousands, self._one_unit = thousands, one_unit
        self.numbers, self.unit = 0, ""
        self.unread = Seen()
        self.decimals = {mark: Seen() for mark in OTHER_MARK}
        self.doubts = {mark: Seen() for mark in OTHER_MARK}
        self.plain = False  # whether its last cells were all bare numbers or empty
        self.unexamined = False  # whether the counts of marks leave some cells out
        self.hundreds = False  # whether it has whole numbers just below a thousand

    def read(self, cells: Sequence[str] | Vec, lines: Indices) -> Vec:
        """The cells may come already parsed, with decimal points."""
        if isinstance(cells, np.ndarray):
            values, self.unexamined = cells.copy(), True
        elif (found := self._in_bulk(cells, lines)) is not None:
            values, self.plain = found, True
        else:
            values, self.plain = self._one_by_one(cells, lines), False
        if (values <= NO_VALUE[0]).any() and (void := np.isin(values, NO_VALUE)).any():
            first = int(void.argmax())
            self.unread.add(int(void.sum()), lines[first], f"{values[first]:g}")
            values[void] = np.nan
        self.numbers += int(np.isfinite(values).sum())
        return values

    def own_mark(self) -> str:
        """The decimal mark, if this column shows it."""
        mark = max(self.decimals, key=lambda mark: self.decimals[mark].count)
        other = OTHER_MARK[mark]
        shown, doubts = self.decimals[mark], self.doubts[other]
        if shown.count <= 10 * self.decimals[other].count:
            return ""
        if doubts.count > 20 * shown.count:
            # A lone 2,5 among many like 2.345 is a slip of the hand; a lone 987,5 is not.
            odd, usual = read_cell(shown.text), read_cell(doubts.text)
            if odd and usual and 0.2 < abs(odd.value / usual.value) < 5:
                return other
        return mark

    def _in_bulk(self, cells: Sequence[str], lines: Indices) -> Vec | None:
        """Plain numbers with one kind of mark, which is what most columns hold."""
        text = "\n".join(cells)
        mark = "," if "," in text else "."
        marked = mark in text
        if "_" in text or (marked and mark == self._thousands) or (mark == "," and "." in text):
            return None
        pointed = text.replace(",", ".").split("\n") if mark == "," else cells
        try:
            filled = pointed if all(pointed) else [cell or "nan" for cell in pointed]
            values = np.fromiter(map(float, filled), float, len(cells))
        except ValueError:
            return None
        if self.decimals[mark].count < ENOUGH_EVIDENCE:
            doubts = len(_EITHER_LINE.findall(text)) if marked else 0
            shown = text.count(mark) - doubts - text.count(EXACT)
            for count, seen, doubt in ((doubts, self.doubts, mark), (shown, self.decimals, "")):
                if count > 0 and seen[mark].count:
                    seen[mark].count += count
                elif count > 0:
                    first = _first_marked(cells, mark, doubt)
                    seen[mark].add(count, lines[first], cells[first])
            if not self.hundreds and (np.abs(values - 550) <= 450).any():
                self.hundreds = bool(re.search(r"(?m)^ *\d{3} *$", text))
        return values

    def _one_by_one(self, cells: Sequence[str], lines: Indices) -> Vec:
        texts, firsts, places = distinct(cells)
        values = np.full(len(texts), np.nan)
        counts = np.bincount(places).tolist()
        for index, (text, count, line) in enumerate(zip(texts, counts, lines[firsts], strict=True)):
            cell = read_cell(text)
            if cell and cell.unit and self._one_unit:
                self.unit = self.unit or cell.unit
                cell = cell if cell.unit.lower() == self.unit.lower() else None
            if cell is None:
                self.unread.add(count, line, text)
                continue
            grouped = cell.doubt and cell.doubt == self._thousands
            values[index] = round(cell.value * 1000) if grouped else cell.value
            if cell.decimal in self.decimals:
                self.decimals[cell.decimal].add(count, line, text)
            elif cell.doubt:
                self.doubts[cell.doubt].add(count, line, text)
            elif 100 <= cell.value < 1000:
                self.hundreds = True
        return values[places]


def _first_marked(cells: Sequence[str], mark: str, doubt: str) -> int:
    found = (i for i, text in enumerate(cells) if mark in text and _doubt(text) == doubt)
    return next(found, 0)


def _doubt(text: str) -> str:
    return cell.doubt if (cell := read_cell(text)) else ""


def distinct(cells: Iterable[str]) -> tuple[list[str], Indices, Indices]:
    """The different cells in order of appearance, where each is first, and which each cell is."""
    known: dict[str, int] = {}
    origins = np.array([known.setdefault(cell, i) for i, cell in enumerate(cells)], np.intp)
    firsts = np.fromiter(known.values(), np.intp, len(known))
    return list(known), firsts, np.searchsorted(firsts, origins)
