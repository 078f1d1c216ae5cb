"""Which codes of a quality column mean that a reading can be used."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from weirwatch.drivers.history.numbers import OFF, ON, is_number, read_cell
from weirwatch.drivers.history.words import OBJECTION, plain, vocabulary, words_of

CLEAR_MAJORITY = 0.75

_GOOD = vocabulary(
    """good ok okay valid normal gut gültig io bon bonne valide bueno buena válido buono bom boa
    goed dobry хорошее норма 正常 良好"""
)
_BAD = vocabulary(
    """bad invalid uncertain questionable doubtful suspect error err fail failed failure fault stale
    nok schlecht ungültig unsicher fehler störung gestört mauvais mauvaise invalide incertain défaut
    malo mala inválido errore ruim slecht fout плохое ошибка 故障"""
)
_NEGATIONS = vocabulary("no kein keine ohne sin sans pas geen")
_TROUBLES = _BAD | vocabulary("errors faults failures alarm alarms störungen errores erreur")
_ONLY_QUALITY = vocabulary("good gut")
_SAYS_VALID = vocabulary("good isgood valid validity isvalid gültig gültigkeit validité")


class Meaning(NamedTuple):
    good: frozenset[str]
    doubt: str = ""  # why this is only a guess


def is_blank(cell: str) -> bool:
    return cell.strip("-–— ").upper() in ("", "NULL", "NONE", "NA", "N/A", "#N/A", "NAN")


def verdict_of(code: str) -> bool | None:
    """What a word says by itself.

    >>> [verdict_of(code) for code in ("GoodLocalOverride", "Bad_NoComm", "Not OK", "7")]
    [True, False, False, None]
    """
    if code in ("<", ">"):  # beyond what the method can measure
        return False
    words = words_of(code)
    if len(words) > 1 and words[0] in _NEGATIONS:
        return words[-1] in _TROUBLES  # "No errors", but not "No data"
    if not _BAD.isdisjoint(words) or (len(words) > 1 and words[0] in ("not", "nicht", "non")):
        return False
    return True if plain(code) in _GOOD or (words and words[0] in _GOOD) else None


def is_quality(cells: Sequence[str]) -> bool:
    """Whether a column holds qualities, whatever it is called."""
    return not any(map(is_number, cells)) and not _ONLY_QUALITY.isdisjoint(map(plain, set(cells)))


def judges_readings(cells: Collection[str]) -> bool:
    """Whether a column called "status" holds qualities, rather than a machine's state."""
    if any(cell.isalpha() and plain(cell) in ON | OFF for cell in cells):
        return False
    known = (verdict_of(cell) is not None or _number(cell) in (192, 2**31) for cell in cells)
    return any(known) or all(map(is_blank, cells))


def meaning_of(counts: Mapping[str, int], heading: str, given: Sequence[str]) -> Meaning | None:
    """`counts` has every code in the column. None if they do not show which are good."""
    blank = {code for code in counts if is_blank(code)}
    codes = [code for code in counts if code not in blank]

    def only(good: Collection[str], doubt: str = "") -> Meaning:
        return Meaning(frozenset({*blank, *good}), doubt)

    numbers = {code: number for code in codes if (number := _number(code)) is not None}
    if given:
        wanted = {*map(str.casefold, given), *map(_number, given)} - {None}
        return only([code for code in codes if numbers.get(code, code.casefold()) in wanted])
    good = [code for code in codes if verdict_of(code)]
    codes = [code for code in codes if verdict_of(code) is None]
    seen = set(numbers.values())
    if any(192 <= number <= 219 for number in seen):  # OPC DA: the two top bits of the low byte
        return only(good + [code for code, n in numbers.items() if n & 0xC0 == 0xC0 and n < 2**16])
    if any(abs(number) >= 2**30 for number in seen):  # OPC UA: the two top bits of 32
        return only(good + [code for code, n in numbers.items() if 0 <= n < 2**30])
    if seen and max(seen) == 100 and min(seen) >= 0:  # a percentage
        return only(good + [code for code, n in numbers.items() if n == 100])
    if not _SAYS_VALID.isdisjoint(words_of(heading)) and seen and seen <= {0, 1, 2}:
        return only(good + [code for code, n in numbers.items() if n == 1])
    if plain(heading) in OBJECTION:
        return only(good + [code for code, n in numbers.items() if n == 0])
    if good or not codes:
        return only(good)
    usual = max(codes, key=counts.__getitem__)
    if blank and sum(counts[code] for code in blank) > counts[usual]:
        return only(codes, f'what its labels such as "{usual}" mean is not known, so none rejects')
    if len(codes) == 1:
        return only(codes, f'its only code, "{usual}", is taken to mean good')
    if counts[usual] >= CLEAR_MAJORITY * sum(counts[code] for code in codes):
        return only([usual], f'"{usual}" is taken to mean good, as most readings have it')
    return None


def _number(code: str) -> int | None:
    if code.lower().startswith(("0x", "16#")):
        try:
            return int(code.removeprefix("16#"), 16)
        except ValueError:
            return None
    if plain(code) in ON | OFF:
        return int(plain(code) in ON)
    cell = read_cell(code)
    return int(cell.value) if cell and cell.value.is_integer() else None
