"""Times in files and on the command line."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from weirwatch.detectors.vocabulary import EPOCH

YEARS = range(1970, 2200)
_MICROSECOND = timedelta(microseconds=1)


def parse_time(text: str, zone: ZoneInfo, after_ns: int | None = None) -> int:
    """ISO 8601, in `zone` if it has no offset.

    An hour that the clocks repeat is read as its second pass if its first is not after `after_ns`.

    >>> parse_time("1970-01-01 02:00", ZoneInfo("Europe/Berlin")) // 10**9
    3600
    """
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f'"{text[:40]}" is not a time like 2026-03-01 14:30:00') from None
    if time.year not in YEARS:
        raise ValueError(f'"{text}" is not between {YEARS[0]} and {YEARS[-1]}')
    if time.tzinfo:
        return _nanoseconds(time)
    first = _nanoseconds(time.replace(tzinfo=zone))
    if after_ns is None or first > after_ns:
        return first
    return max(first, _nanoseconds(time.replace(tzinfo=zone, fold=1)))


def _nanoseconds(time: datetime) -> int:
    return (time - EPOCH) // _MICROSECOND * 1000
