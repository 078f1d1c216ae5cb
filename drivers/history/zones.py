"""From what a local clock showed to UTC."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache

import numpy as np

from weirwatch.detectors.vocabulary import DAY, HOUR, MINUTE, SECOND, Mask, Times, to_datetime

_QUARTER = 15 * MINUTE  # clocks change on a quarter of an hour
# Only those with one usual meaning: CST and IST need the site's zone to say which is meant.
_HOURS = {
    "Z": 0,
    "UT": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}


@cache
def abbreviations(zone: tzinfo) -> dict[str, int]:
    own = (datetime(2025, month, 15, tzinfo=zone) for month in (1, 7))
    known = {name: hours * HOUR for name, hours in _HOURS.items()}
    return known | {time.tzname() or "": _nanoseconds(time.utcoffset()) for time in own}


def zone_named(heading: str) -> tzinfo | None:
    """The fixed offset that a time column's heading states.

    >>> str(zone_named("Date Time, GMT-05:00")), str(zone_named("time_utc")), zone_named("time")
    ('UTC-05:00', 'UTC', None)
    """
    pattern = (
        r"(?:(?<![A-Za-z])(?i:utc|gmt)|UTC|Utc)(?: ?([-+])([01]?\d)(?::?([0-5]\d))?)?(?![a-z])"
    )
    if not (found := re.search(pattern, heading)):
        return None
    offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


def standard_time(zone: tzinfo, local_ns: int) -> tzinfo:
    """The zone as it is in winter, all year."""
    year = to_datetime(local_ns).year
    seasons = (datetime(year, month, 15, tzinfo=zone).utcoffset() for month in (1, 7))
    return timezone(min(offset or timedelta() for offset in seasons))


def offsets(local: Times, zone: tzinfo) -> tuple[Times, Times]:
    """Each time's offset before and after a change of the clocks.

    The first is the larger in an hour that is repeated, and the smaller in one that is skipped.
    """

    def at(times: Times, fold: int) -> Times:
        clocks = (to_datetime(time).replace(tzinfo=zone, fold=fold) for time in times.tolist())
        return np.array([_nanoseconds(clock.utcoffset()) for clock in clocks], np.int64)

    days, places = np.unique(local // DAY * DAY, return_inverse=True)
    morning = at(days, 0)
    before, after = morning[places], morning[places]
    if (changing := (morning != at(days + DAY, 1))[places]).any():
        quarters, places = np.unique(local[changing] // _QUARTER * _QUARTER, return_inverse=True)
        before[changing], after[changing] = at(quarters, 0)[places], at(quarters, 1)[places]
    return before, after


def second_pass(local: Times) -> Mask | None:
    """Which of a tag's times in a repeated hour, oldest first, came after the clocks went back.

    None if their order does not show it.

    >>> second_pass(np.array([0, 30, 0, 30])).tolist(), second_pass(np.array([0, 0])).tolist()
    ([False, False, True, True], [False, True])
    """
    steps, places = np.diff(local), np.arange(local.size)
    backs = np.flatnonzero(steps < 0)
    if backs.size:
        return places > backs[0] if backs.size == 1 else None
    in_pairs = local.size % 2 == 0 and not steps[::2].any() and steps[1::2].all()
    later: Mask = (places % 2 == 1) & in_pairs
    return later


def clock_changes(local: Times) -> Mask:
    """The steps that look like daylight saving: an hour out, early on a Sunday when it is due."""
    steps = np.diff(local)
    usual = int(np.median(steps)) if steps.size else 0
    found: Mask = (np.abs(steps - usual) == HOUR) & (abs(usual) <= HOUR)
    for place in np.flatnonzero(found).tolist():
        time = to_datetime(int(local[place + 1]))
        found[place] = time.weekday() == 6 and time.hour <= 4 and time.month in (3, 4, 9, 10, 11)
    return found


def _nanoseconds(offset: timedelta | None) -> int:
    return round(offset.total_seconds()) * SECOND if offset else 0
