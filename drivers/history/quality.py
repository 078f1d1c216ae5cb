"""Which codes of a quality column mean that a reading can be used."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.numbers import OFF, ON, is_number, read_cell
from weirwatch.drivers.history.sheets import Warn
from weirwatch.drivers.history.words import (
    OBJECTION,
    QUALITY,
    STATUS,
    loose,
    plain,
    vocabulary,
    words_of,
)

CLEAR_MAJORITY = 0.75
MOST_CODES = 5000
JUDGES = QUALITY | STATUS | OBJECTION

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


def judged_by(heading: str, cells: Sequence[str], asked: bool) -> str | None:
    """The name of the column that this one judges: "" for none, None if it is no judge."""
    parts = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]+$)", " ", heading))
    ends = (parts[-2:], parts[:-2]), (parts[-1:], parts[:-1]), (parts[:1], parts[1:])
    for word, rest in ((parts, parts[:0]), *ends):
        name = plain("".join(word))
        if name in QUALITY or (name == "q" and rest):
            # Many values, or fractions, are a measurement such as a quality index. Qf may be a
            # feed's flow: qualities fit a byte, or are OPC UA's, with one of the two top bits set.
            codes = {read_cell(cell)[0] for cell in set(cells) if is_number(cell)}
            is_flow = name == "qf" and not rest and any(256 <= abs(x) < 2**30 for x in codes)
            if len(codes) <= 12 and all(map(float.is_integer, codes)) and not is_flow:
                return loose(" ".join(rest))
        elif name in STATUS and (asked or _judges_readings(set(cells))):
            return loose(" ".join(rest))
    return None


def _judges_readings(cells: Collection[str]) -> bool:
    """Whether a column called "status" holds qualities, rather than a machine's state."""
    if any(cell.isalpha() and plain(cell) in ON | OFF for cell in cells):
        return False
    known = (verdict_of(cell) is not None or _number(cell) in (192, 2**31) for cell in cells)
    return any(known) or all(map(is_blank, cells))


def rejected_codes(
    counts: Counter[str], heading: str, where: str, given: Sequence[str], warn: Warn
) -> set[str]:
    """`counts` has every code in a column, in all files. `where` names the column in messages."""
    if len(counts) > MOST_CODES:
        advice = f'If it is no quality, give --column "{heading}=skip"'
        raise InputError(f"{where} has over {MOST_CODES:,} different codes. {advice}")
    blank = {code for code in counts if is_blank(code)}
    good, unknown = _known_good([code for code in counts if code not in blank], heading, given)
    shown = ", ".join(f'"{code}"' for code, _ in counts.most_common(6))
    if unknown:
        usual = max(unknown, key=counts.__getitem__)
        if sum(counts[code] for code in blank) > counts[usual]:
            good, doubt = unknown, f'labels such as "{usual}" are not known, so none rejects'
        elif counts[usual] >= CLEAR_MAJORITY * sum(counts[code] for code in unknown):
            good, doubt = [usual], f'"{usual}" is taken to mean good, as most readings have it'
        else:
            advice = f'Give --good CODE for each, or --column "{heading}=skip"'
            raise InputError(
                f"{where} has the codes {shown}, and nothing shows which are good. {advice}"
            )
        warn(f"{where}: {doubt}. --good CODE says which codes are good")
    bad = Counter({code: counts[code] for code in sorted(counts.keys() - blank - set(good))})
    if bad == counts:
        warn(f"{where} rejects every row ({shown}), so it is ignored and the values are used")
        return set()
    if bad:
        shown = ", ".join(f'"{code}"' for code, _ in bad.most_common(6))
        warn(f"{where} rejects {bad.total():,} of {counts.total():,} rows ({shown})")
    return set(bad)


def _known_good(
    codes: list[str], heading: str, given: Sequence[str]
) -> tuple[list[str], list[str]]:
    """The good codes; or else, if no convention fits, those that mean nothing by themselves."""
    numbers = {code: number for code in codes if (number := _number(code)) is not None}
    if given:
        wanted = {*map(str.casefold, given), *map(_number, given)} - {None}
        return [code for code in codes if numbers.get(code, code.casefold()) in wanted], []
    good, seen = [code for code in codes if verdict_of(code)], set(numbers.values())
    if any(192 <= n <= 219 for n in seen):  # OPC DA: the two top bits of the low byte
        seen = {n for n in seen if n & 0xC0 == 0xC0 and n < 2**16}
    elif any(abs(n) >= 2**30 for n in seen):  # OPC UA: the two top bits of 32
        seen = {n for n in seen if 0 <= n < 2**30}
    elif seen and max(seen) == 100 and min(seen) >= 0:  # a percentage
        seen = {100}
    elif not _SAYS_VALID.isdisjoint(words_of(heading)) and seen and seen <= {0, 1, 2}:
        seen = {1}
    elif plain(heading) in OBJECTION:
        seen = {0}
    else:
        return good, [] if good else [code for code in codes if verdict_of(code) is None]
    return good + [code for code, number in numbers.items() if number in seen], []


def _number(code: str) -> int | None:
    if code.lower().startswith(("0x", "16#")):
        try:
            return int(code.removeprefix("16#"), 16)
        except ValueError:
            return None
    return int(value) if (value := read_cell(code)[0]).is_integer() else None
