"""Where a written time keeps its fields. All times of one shape are then read together."""

import re
from functools import lru_cache
from typing import NamedTuple

from weirwatch.drivers.history.words import WEEKDAY, plain, vocabulary

Span = tuple[int, int]
NOWHERE = (-1, -1)

_MONTHS = tuple(
    map(
        vocabulary,
        (
            "january januar jänner janvier enero gennaio janeiro januari stycznia января",
            "february februar février febrero febbraio fevereiro februari lutego февраля",
            "march märz maerz mrz mars marzo março maart mrt marts marca марта",
            "april avril abril aprile kwietnia апреля",
            "may mai mayo maggio maio mei maj maja мая май",
            "june juni juin junio giugno junho czerwca июня июнь",
            "july juli juillet julio luglio julho lipca июля июль",
            "august août agosto augustus augusti sierpnia августа",
            "september septembre septiembre settembre setembro września сентября",
            "october oktober octobre octubre ottobre outubro października октября",
            "november novembre noviembre novembro listopada ноября",
            "december dezember décembre diciembre dicembre dezembro desember grudnia декабря",
        ),
    )
)
_FILLERS = WEEKDAY | vocabulary("t at of de del um à st nd rd th er uhr h г 年 月 日 년 월 일")

_ZEROS = str.maketrans("123456789", "0" * 9)
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_DATE = r"(?:0{1,4}[-/.]00?[-/.]0{1,4}\.?|0{8})"
_CLOCKS = tuple(
    map(
        re.compile,
        (
            rf"(?<!0)(?P<hour>00?):(?P<minute>00?)(?::(?P<second>00?){_FRACTION})?(?!0)",
            r"(?<!0)(?P<hour>00?) ?[h時时시] ?(?P<minute>00?)[m分분]? ?(?:(?P<second>00)[s秒초])?"
            r"(?P<fraction>)(?![0m])",
            rf"^ *{_DATE}[ t_,-]+(?P<hour>00?)[-._](?P<minute>00)"
            rf"(?:[-._](?P<second>00){_FRACTION})?",
            rf"^ *{_DATE}[ t_-]+(?P<hour>00)(?P<minute>00)?(?P<second>00)?{_FRACTION}(?!0)",
        ),
    )
)
_HALF = re.compile(r"(?<![a-z])(?:([ap])\.? ?m\b\.?)|(上午|午前|오전)|下午|午後|오후")
_OFFSET = re.compile(
    r" *(?:utc|gmt|z)? *([-+])(00?):?(00)?(?!0)(?: *(?:\[.*\]|\(.*\)|[a-z]{3,4}$))?"
)
_ZONE = re.compile(r" *\(?(z|[a-z]{1,3}[tz]|utc|msk)\b\)?")


class Spelling(NamedTuple):
    date: tuple[Span, Span, Span]  # year, month and day; as written, if `open_order`
    open_order: bool
    month: int  # if it is named
    clock: tuple[Span, ...]  # hour, minute, second, fraction
    half: str  # "a" or "p" on a 12-hour clock
    sign: int  # of the offset; 0 if there is none
    offset: tuple[Span, Span]
    zone: str  # an abbreviation


def shape_of(text: str) -> str:
    return text.translate(_ZEROS)


@lru_cache(maxsize=4096)
def spelling_of(shape: str) -> Spelling | None:
    """`shape` is a time with every digit as 0.

    >>> spelling_of("00 Mar 0000").date, spelling_of("00/00/00 0:00 PM").open_order
    (((7, 11), (-1, -1), (0, 2)), True)
    """
    rest = shape.lower().replace("\u202f", " ").replace("\xa0", " ")
    if not 6 <= len(shape) == len(rest) <= 80:
        return None

    def blanked(start: int, end: int) -> str:
        return rest[:start] + " " * (end - start) + rest[end:]

    clock, half, sign, offset, zone = (NOWHERE,) * 4, "", 0, (NOWHERE, NOWHERE), ""
    if found := next(filter(None, (pattern.search(rest) for pattern in _CLOCKS)), None):
        hour, minute, second, fraction = map(found.span, ("hour", "minute", "second", "fraction"))
        clock, end = (hour, minute, second, fraction), found.end()
        rest = blanked(hour[0], end)
        if found := _HALF.search(rest):
            half, rest = found[1] or ("a" if found[2] else "p"), blanked(*found.span())
        if found := _OFFSET.match(rest, end):
            sign, offset = int(f"{found[1]}1"), (found.span(2), found.span(3))
            rest = blanked(*found.span())
        elif (found := _ZONE.match(rest, end)) and not _month(found[1]):
            zone, rest = found[1].upper(), blanked(*found.span())
    date = _date(rest)
    return date and Spelling(*date, clock, half, sign, offset, zone)


def _date(text: str) -> tuple[tuple[Span, Span, Span], bool, int] | None:
    words = [word for word in re.findall(r"[^\W\d_]+", text) if plain(word) not in _FILLERS]
    if len(words) > 1 or re.search(r"""[^-\w\s/.,:'"=#]""", text):
        return None
    spans = [found.span() for found in re.finditer("0+", text)]
    widths = "".join(str(min(end - start, 9)) for start, end in spans).replace("1", "2")
    if words:
        if not (month := _month(words[0])) or widths not in ("24", "22", "42"):
            return None
        day, year = reversed(spans) if widths == "42" else spans
        return (year, NOWHERE, day), False, month
    if widths == "8":
        at = spans[0][0]
        return ((at, at + 4), (at + 4, at + 6), (at + 6, at + 8)), False, 0
    if widths in ("422", "224", "222") and spans[2][1] - spans[2][0] + (widths == "422") > 1:
        return (spans[0], spans[1], spans[2]), widths != "422", 0
    return None


def _month(word: str) -> int:
    word = plain(word)
    found = [i for i, names in enumerate(_MONTHS, 1) if any(n.startswith(word) for n in names)]
    return found[0] if len(found) == 1 and len(word) >= 3 else 0
