"""Cells as numbers, before it is known whether 1,234 is about one or about a thousand."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from weirwatch.detectors.vocabulary import Indices, Vec
from weirwatch.drivers.history.coded import Coded, Numbering, distinct
from weirwatch.drivers.history.recording import GAP
from weirwatch.drivers.history.scratch import Kept
from weirwatch.drivers.history.words import is_unit, plain, vocabulary

NO_VALUE = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
LOWEST = max(NO_VALUE)  # of the numbers that need no closer look
EXACT = "e0"  # ends a number that a file stores as one, so it shows nothing about marks
OTHER_MARK = {".": ",", ",": "."}
MOST_FORMS = 60_000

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
_DIGITS = {  # as they may stand with each decimal mark
    mark: re.compile(rf"(?:\d*|[1-9]\d?\d?([{other}'’ ])(?:\d\d\d?\1)*\d\d\d)(?:[{mark}]\d*)?")
    for mark, other in OTHER_MARK.items()
}

Read = tuple[Vec, Indices]  # values, and the numbers of their forms


class Form(NamedTuple):
    """How a cell is written. Each cell keeps the number of its form, in place of its text."""

    decimal: str = ""  # the decimal mark, if the cell shows it
    doubt: str = ""  # a mark that could as well group thousands
    unit: str = ""
    unread: str = ""  # the text, if it is no reading


@lru_cache(maxsize=4096)
def read_cell(text: str) -> tuple[float, Form]:
    """A mark in doubt is read as the decimal one. Text is GAP.

    >>> read_cell("1.234,5")[0], read_cell("1,234")[1].doubt, read_cell("Off")[0]
    (1234.5, ',', 0.0)
    """
    if not (text := text.strip()) or text.lower() == "nan":
        return math.nan, Form()
    if text.isalpha() and (word := plain(text)) in ON | OFF:
        return float(word in ON), Form()
    unread = GAP, Form(unread=text[:40])
    text = re.sub("^[−–]", "-", unicodedata.normalize("NFKC", text).strip("='\""))
    if len(text) > 60 or not (found := _NUMBER.fullmatch(re.sub(r"^\((.*)\)$", r"-\1", text))):
        return unread
    sign, digits, exponent, minus, unit = found.groups("")
    is_code = re.fullmatch(r"[-+]?\d+[A-UX-Za-z]", text)  # such as 5s or 3A
    if is_code or (sign and minus) or (unit and (not is_unit(unit) or re.match(r"[-(\d]", unit))):
        return unread
    if not (marks := [mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits)]):
        return unread
    mark = max(marks, key=digits.__contains__)
    value = float(sign + minus + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
    if len(marks) == 1 or (exponent and mark in digits):
        return value, Form(decimal="" if exponent == EXACT else mark, unit=unit)
    return value, Form(doubt=mark * (mark in digits), unit=unit)


def is_number(text: str) -> bool:
    return math.isfinite(read_cell(text)[0])


class Forms(Numbering[Form]):
    """Reads cells, and numbers their forms. A file that `stores_numbers` ends them in EXACT."""

    def __init__(self, *, stores_numbers: bool = False) -> None:
        self._stores_numbers = stores_numbers
        self.of([Form(), Form(decimal="."), Form(doubt="."), Form(decimal=","), Form(doubt=",")])

    def read(self, cells: pl.Series) -> Read:
        """Each way takes the cells that the quicker one before it has left."""
        values, forms = _with_points(cells)
        if self._stores_numbers:
            forms[cells.str.ends_with(EXACT).to_numpy()] = 0
        rows = np.flatnonzero(~(values > LOWEST) & (cells.str.len_bytes().to_numpy() > 0))
        for way in (_with_commas_or_spaces, self._one_by_one):
            if rows.size:
                values[rows], forms[rows] = way(cells.gather(rows))
                rows = rows[~(values[rows] > LOWEST)]
        return values, forms

    def _one_by_one(self, cells: pl.Series) -> Read:
        texts, places = distinct(cells)
        values, forms = zip(*map(self._one, texts), strict=True)
        return np.array(values)[places], np.array(forms)[places]

    def _one(self, text: str) -> tuple[float, int]:
        value, form = read_cell(text)
        if value in NO_VALUE:
            value, form = GAP, Form(unread=text.strip()[:40])
        if len(self) >= MOST_FORMS and form not in self:
            value, form = GAP, Form(unread="...")
        return value, self.setdefault(form, len(self))


def _with_points(cells: pl.Series) -> Read:
    """NaN for all but plain numbers. The forms are 0 for 12, 1 for 1.2, and 2 for 1.234.

    A fraction shows a point without a search of the text, unless it is as small as 5e-05.
    """
    values = cells.cast(pl.Float64, strict=False).to_numpy(writable=True)
    size = np.abs(values)

    def letter(place: int) -> Indices:
        return cells.cast(pl.Binary).bin.get(place, null_on_oob=True).to_numpy()

    three_places = letter(-4) == ord(".")
    has_point = three_places | ((size > np.floor(size)) & (size >= 1e-4))
    if (in_doubt := three_places & (size >= 1) & (size < 1000)).any():  # but not 01.234 or 1.2e1
        length = 5 + (size >= 10).view(np.uint8) + (size >= 100) + (letter(0) < ord("0"))
        in_doubt &= (cells.str.len_bytes().to_numpy() == length) & (letter(-2) <= ord("9"))
    return values, np.add(has_point, in_doubt, dtype=np.uint16)


def _with_commas_or_spaces(cells: pl.Series) -> Read:
    values, forms = _with_points(cells.str.strip_chars(" \t").str.replace(",", ".", literal=True))
    has_comma = cells.str.contains(",", literal=True).to_numpy()
    return values, np.where(has_comma, np.maximum(forms, 1) + 2, forms)


class Numbers:
    """A column of them, as they were read. `codes` are their forms' places among the `known`."""

    def __init__(
        self, as_read: Vec | Kept, codes: Indices | Kept, known: Sequence[Form], readings: int
    ) -> None:
        self.as_read, self._codes, self._known, self.readings = as_read, codes, known, readings
        self.thousands = ""  # the mark that groups them, once that is settled
        fields = [Counter[str]() for _ in Form._fields]  # the cells, by each field of their form
        self.decimals, self.doubts, self.units, self.unread = fields
        for form, cells in self.forms().counts().items():
            for counts, text in zip(fields, form, strict=True):
                if text:
                    counts[text] += cells

    def forms(self) -> Coded[Form]:
        return Coded(self._known, self._codes[:])

    def values(self) -> Vec:
        values = self.as_read[:]
        if not self.thousands:
            return values
        grouped = self.forms().each(lambda form: form.doubt == self.thousands)
        return np.where(grouped, np.rint(values * 1000), values)

    def first(self, is_wanted: Callable[[Form], object]) -> tuple[Form, int]:
        """The first such form, and its row."""
        return next(each for each in self.forms().firsts().items() if is_wanted(each[0]))
