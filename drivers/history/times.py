"""Written times, before it is known which number is the day and which zone is meant."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, tzinfo
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import polars as pl

from weirwatch.detectors.vocabulary import DAY, HOUR, MILLISECOND, MINUTE, SECOND, Times
from weirwatch.drivers.history.coded import Coded, Selection, distinct, repeated
from weirwatch.drivers.history.numbers import EXACT, Forms
from weirwatch.drivers.history.words import WEEKDAY, plain, vocabulary
from weirwatch.drivers.history.zones import NONE, OFFSET, offsets, zone_called

ORDERS = ("dmy", "mdy", "ymd")
SERIAL_EPOCH = 25_569  # 1970-01-01 as a spreadsheet counts days
END_YEAR = 2200
COUNTS = (  # in a second, the seconds before 1970 at which they begin, and whether they are in UTC
    *((per_second, 0, True) for per_second in (1, 1e3, 1e6, 1e9)),
    (1e7, 11_644_473_600, True),  # Windows and OPC
    (1e7, 62_135_596_800, False),  # .NET, which would pass for nanoseconds in 1990
)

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
_FILLERS = WEEKDAY | vocabulary("t dt at of de del um à st nd rd th er uhr h г 年 月 日 년 월 일")

_ONES = str.maketrans("0123456789", "1" * 10)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T])\d\d:\d\d(:\d\d)?(Z?)")
_DATE = r"^((?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\.?|\d{4}-\d{3}|\d{8}))"
# Other ways to write a time of day, and how each becomes 14:30:00.
_CLOCKS = (
    (r"(\d\d?) ?[h時时시] ?(\d\d?)[m分분]?(?: ?(\d\d)[s秒초])?", " $1:$2:$3"),
    (r"^(\d{8})(\d\d)(\d\d)?(\d\d)?(?:[.,]0*)?($| )", "$1 $2:$3:$4$5"),
    (rf"{_DATE}[ t_,-]+(\d\d?)[-._](\d\d)(?:[-._](\d\d))?", "$1 $2:$3:$4"),
    (rf"{_DATE}[ t_-]+(\d\d)(\d\d)?(\d\d)?($|[-+z]|[.,]\d\d\d| [-+a-z])", "$1 $2:$3:$4$5"),
    (rf"{_DATE} +([-+]\d[\d:]*|[a-z]\D*)$", "$1 0:00 $2"),
)
_CLOCK = r"(?:\b|[Tt_日])([0-9]{1,2}):([0-9]{0,2})(?::([0-9]{0,2})(?:[.,:]([0-9]{1,6})[0-9]*)?)?"
_WHOLE_CLOCK = _CLOCK.replace("([", "(?:[")  # found twice as fast
_HALF = re.compile(r"(?<![a-z])(?:([ap])\.? ?m\b\.?)|(上午|午前|오전)|下午|午後|오후")
_ZONE = re.compile(rf"@ *((?:utc|gmt|z)? *{OFFSET}\D*|[^\d,;|]*$|[a-z]+ (?=\d{{4}}$|\d+[-/.]))")


class Date(NamedTuple):
    """All of a written time but its time of day."""

    days: tuple[int, ...] = (NONE,) * 3  # since 1970, in each of ORDERS
    is_open: bool = False  # whether it takes an order to read it
    zone: tzinfo | None = None


@dataclass(frozen=True, slots=True)
class Stamps:
    """Rows' times. Many rows share a date, so each date is kept once."""

    dates: Coded[Date]
    clock: Times  # since the date began, which may be days ago

    def __getitem__(self, rows: Selection) -> "Stamps":
        return Stamps(self.dates[rows], self.clock[rows])

    def local(self, order: str | None = None) -> Times:
        """What the clock showed, as if it were UTC; without an order, in any that gives a date."""
        times = self.dates.each(lambda x: x.days[ORDERS.index(order)] if order else max(x.days))
        undated = times == NONE
        times *= DAY
        times += self.clock
        times[undated] = NONE
        return times

    def utc(self, order: str, zone: tzinfo) -> Times:
        """Each by itself, so one in a repeated hour is in its first pass."""
        times = self.local(order)
        dated = np.flatnonzero(times != NONE)
        for own, rows in self.dates[dated].mapped(lambda date: date.zone).groups().items():
            times[dated[rows]] -= offsets(times[dated[rows]], own or zone)[0]
        return times


def _months(word: str) -> list[int]:
    """Those that it may name, if only by its first three letters."""
    return [i for i, x in enumerate(_MONTHS, 1) if word[2:] and any(n.startswith(word) for n in x)]


def is_date_word(word: str) -> bool:
    """Such as "mar", "pm" or "cest", and not "do", which is as well oxygen as Thursday."""
    is_weekday = word in WEEKDAY and len(word) > 2
    return word in ("am", "pm") or is_weekday or bool(_months(word) or zone_called(word, UTC))


def is_written_time(text: str) -> bool:
    return 6 <= len(text) <= 80 and _is_time_shape(text.translate(_ONES))


@lru_cache(maxsize=4096)
def _is_time_shape(shape: str) -> bool:
    if re.fullmatch(r"\d+([.,]\d*)?", text := shape.strip().lower()):
        return False
    for pattern, usual in _CLOCKS:
        text = re.sub(pattern, usual.replace("$", "\\"), text, count=1)
    return _read_date(re.sub(_CLOCK, "@", text, count=1), UTC) is not None


def written_times(texts: pl.Series, zone: tzinfo) -> Stamps:
    """`zone` only says what abbreviations such as CST mean."""
    if iso := len(texts) and _ISO.fullmatch(texts[-1]):  # the usual spelling, many times as fast
        spelling = f"%F{iso[1]}%H:%M{':%S' if iso[2] else ''}{iso[3]}"
        found = texts.str.to_datetime(spelling, time_unit="ms", strict=False, cache=False)
        times = found.to_numpy()
        if np.datetime64("1970") <= times.min() <= times.max() < np.datetime64(f"{END_YEAR}"):
            epoch = Date((0, 0, 0), zone=UTC if iso[3] else None)
            return Stamps(repeated(epoch, times.size), times.view(int) * MILLISECOND)
    if not texts.str.contains("[ T][0-9]+:").all():
        texts = texts.str.to_lowercase().str.strip_chars()
        for pattern, usual in _CLOCKS:
            texts = texts.str.replace(pattern.replace(r"\d", "[0-9]"), usual)
    clocks, places = distinct(texts.str.extract(_WHOLE_CLOCK, 0).fill_null(""))
    *fields, digits = clocks.str.extract_groups(_CLOCK).struct.unnest()
    hour, minute, second, fraction = (
        field.cast(pl.Int64, strict=False).fill_null(0).to_numpy()[places]
        for field in (*fields, digits.str.pad_end(9, "0"))
    )
    rests, places = distinct(texts.str.replace(_CLOCK, "@"))
    read = [_read_date(rest, zone) or (Date(), 0) for rest in rests]
    half = np.array([half for _, half in read], np.int64)[places]
    hour = np.where((half > 0) & (hour <= 12), hour % 12 + 12 * (half - 1), hour)
    since = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    places[(minute > 59) | (second > 60) | (since > DAY)] = len(read)
    return Stamps(Coded([*read, (Date(), 0)], places).mapped(itemgetter(0)), since)


@lru_cache(maxsize=4096)
def _read_date(text: str, site_zone: tzinfo) -> tuple[Date, int] | None:
    """With 1 for AM or 2 for PM. `text` has @ for its time of day. None if spelt like no date."""
    text, half, named = " ".join(text.lower().split()), 0, ""
    if found := _HALF.search(text):
        half, text = 1 if found[1] == "a" or found[2] else 2, _HALF.sub(" ", text)
    if found := _ZONE.search(text):
        named = "" if plain(found[1]) in {"", *_FILLERS} else found[1].strip(" ,()[]")
    text = text.replace(found[0] if found else "@", " ", 1)
    words = [plain(word) for word in re.findall(r"[^\W\d_]+", text) if plain(word) not in _FILLERS]
    fields = re.findall("[0-9]+", re.sub(r"(?<!\d)(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", text))
    if len(words) > 1 or len(text) > 80 or re.search(r"""[^-\w\s/.,:'"=#]""", text):
        return None
    widths = "".join(str(min(max(len(field), 2), 9)) for field in fields)
    if words:
        if len(months := _months(words[0])) != 1 or widths not in ("24", "22", "42"):
            return None
        fields.insert(1, str(months[0]))
        orders: tuple[str, ...] = ("ymd" if widths == "42" else "dmy",) * 3
    elif widths == "422" or re.fullmatch(r"\d{4}[-/]\d{3} *", text):
        orders = ("ymd" if widths == "422" else "yd",) * 3
    elif widths in ("224", "222") and len(fields[2]) > 1:
        orders = ORDERS
    else:
        return None
    zone = zone_called(named, site_zone) if named else None
    days = tuple(_day(dict(zip(order, map(int, fields), strict=True))) for order in orders)
    return Date(days, orders == ORDERS, zone) if zone or not named else Date(), half


def _day(fields: dict[str, int]) -> int:
    """Without a month, the day is that of the year."""
    year = fields["y"] + (0 if fields["y"] >= 100 else 2000 if fields["y"] < 70 else 1900)
    with suppress(ValueError, OverflowError):
        day = date.fromordinal(date(year, fields.get("m", 1), 1).toordinal() + fields["d"] - 1)
        if 1970 <= day.year == year < END_YEAR and day.month == fields.get("m", day.month):
            return (day - date(1970, 1, 1)).days
    return NONE


def counted_times(texts: pl.Series) -> Stamps:
    """Numbers as times, told by their size: one of `COUNTS`, or a spreadsheet's days."""
    numbers = Forms().read(texts)[0]
    clock, places = np.zeros(numbers.size, np.int64), np.zeros(numbers.size, np.intp)
    for per_second, before_1970, is_utc in COUNTS:
        seconds = numbers / per_second - before_1970
        rows = (seconds > 5e8) & (seconds < 5e9)
        clock[rows], places[rows] = np.rint(seconds[rows] * 1000).astype(int), 1 if is_utc else 2
    clock *= MILLISECOND
    for per_day in (1, 1e6):  # WinCC counts millionths
        if not (rows := (numbers > 30_000 * per_day) & (numbers < 70_000 * per_day)).any():
            continue
        # A day's fraction is rounded, and a time just after a period's end would miss that period.
        fractions = texts.str.strip_suffix(EXACT).str.extract(r"[.,](\d{1,20})").str.len_bytes()
        error_ns = max(0.51 * DAY / per_day / 10.0 ** fractions.fill_null(0).to_numpy().max(), 5e6)
        exact, places[rows] = (numbers[rows] / per_day - SERIAL_EPOCH) * DAY, 2
        for unit in (MILLISECOND, SECOND, MINUTE):
            nearest = np.rint(exact / unit).astype(np.int64) * unit
            clock[rows] = np.where(np.abs(nearest - exact) <= error_ns, nearest, clock[rows])
    return Stamps(Coded([Date(), Date((0, 0, 0), zone=UTC), Date((0, 0, 0))], places), clock)


def parse_time(text: str, zone: tzinfo) -> int:
    """A time that can be read in only one way, in `zone` if it has no offset.

    >>> from zoneinfo import ZoneInfo
    >>> parse_time("1970-01-01 02:00", ZoneInfo("Europe/Berlin")) // 10**9
    3600
    """
    stamps = written_times(pl.Series([text.encode(errors="replace").decode()]), zone)
    readings = {int(stamps.utc(order, zone)[0]) for order in ORDERS[:2]} - {NONE}
    if not readings:
        raise ValueError(f'"{text[:40]}" is not a time like 2026-03-01 14:30:00')
    if len(readings) > 1:
        raise ValueError(f'"{text}" could have the day or the month first. Write 2026-03-01')
    return readings.pop()
