"""Which zone the tables' times are in, as the nights when the clocks change show it."""

import re
from collections.abc import Iterator, Sequence
from datetime import timedelta, timezone, tzinfo

import numpy as np

from weirwatch.detectors.vocabulary import DAY, HOUR, Times, to_datetime
from weirwatch.drivers.history.sheets import Warn
from weirwatch.drivers.history.table import Table
from weirwatch.drivers.history.words import ZONE
from weirwatch.drivers.history.zones import NONE, PLACE, offsets, seasons, to_utc, zone_in
from weirwatch.drivers.phrases import counted
from weirwatch.drivers.vocabulary import iso_time

_NAMES_ZONE = re.compile(r"(?i)time ?zone|zeitzone|fuseau|zona horaria")
_ZONE = re.compile(rf"\b([ECMP][SD]T|CES?T|MES?Z|BST)\b|{PLACE}")


def place_in_time(tables: Sequence[Table], site_zone: tzinfo, warn: Warn) -> None:
    """Make the times of one export's tables UTC, or NONE where a repeated hour leaves that open."""
    shown = next(filter(None, [_shown_zone(table, site_zone, warn) for table in tables]), None)
    for table in tables:
        table.zone = shown or table.layout.clock.zone or site_zone
        for zone, rows in table.stamps.dates.mapped(lambda date: date.zone).groups().items():
            keys = table.keys.codes[rows]
            table.times[rows], once = to_utc(table.times[rows], keys, zone or table.zone)
            for doubt in _doubts(table, once, zone):
                warn(f"{table.label}: {doubt}")


def _shown_zone(table: Table, site_zone: tzinfo, warn: Warn) -> tzinfo | None:
    """Another zone than the stated one, if the rows of its busiest tag call for that."""
    keys, zone = table.keys.codes, table.layout.clock.zone or site_zone
    is_local = table.stamps.dates.each(lambda date: not date.zone)
    rows = np.flatnonzero((keys == np.bincount(keys).argmax()) & is_local)
    is_fixed = zone.utcoffset(None) is not None
    find = _clock_change if is_fixed else lambda local: _skipped_hour(local, zone)
    if rows.size < 2 or (row := find(local := table.times[rows])) is None:
        return None
    shown: tzinfo | None = None
    time = to_datetime(int(local[row]))
    change = f"the clock changes for daylight saving at {time:%Y-%m-%d %H:%M}"
    if not is_fixed:
        shown = timezone(min(each.utcoffset() or timedelta() for each in seasons(zone, time.year)))
        read = f"all times are read as {shown}, without daylight saving. If not, give --timezone"
        doubt = f"clocks in {zone} skipped {time:%Y-%m-%d %H:%M}, so {read}"
    elif np.ptp(offsets(local[row] + np.array([-3, 3]) * HOUR, site_zone)[0]):
        shown, doubt = site_zone, f"{change}, so times are read in {site_zone}, not {zone}"
    else:
        read = f"times are read as {zone}. Give --timezone, such as Europe/Berlin"
        doubt = f"it seems that {change}, but {read}"
    warn(f"{table.label}:{table.lines[rows[row]]}: {doubt}")
    return shown


def _skipped_hour(local: Times, zone: tzinfo) -> int | None:
    """The first row of an hour that the zone's clocks skipped and a logger's went through."""
    before, after = offsets(local, zone)
    if not (void := before < after).any():
        return None
    # A period may be stamped with its end, so the skipped hour's first instant proves nothing
    # unless the instant that it stands for is there too.
    void &= (local % HOUR != 0) | np.isin(local + after - before, local)
    step = np.median((steps := np.diff(np.sort(local), append=local.max() + DAY))[steps > 0])
    return int(void.argmax()) if step <= HOUR <= 2 * np.unique(local[void]).size * step else None


def _clock_change(local: Times) -> int | None:
    """The first row after a step like daylight saving: an hour out, early on a likely Sunday."""
    steps = np.diff(local)
    usual = int(np.median(steps[steps != 0])) if steps.any() else 0
    odd = (np.abs(steps - usual) == HOUR) & (abs(usual) <= HOUR)
    for row in (np.flatnonzero(odd & ((steps != 0) | (steps.mean() > 0.9 * usual))) + 1).tolist():
        time = to_datetime(int(local[row]))
        if time.weekday() == 6 and time.hour <= 4 and time.month in (3, 4, 9, 10, 11):
            return int(row)
    return None


def _doubts(table: Table, once: int, in_cells: tzinfo | None) -> Iterator[str]:
    zone = in_cells or table.zone
    if unplaced := int((table.times == NONE).sum()):
        yield (
            f"skipped {counted(unplaced, 'row')} in the hour that the clocks repeat, because "
            "their order does not show which pass each belongs to"
        )
    if 0 < once < table.times.max() - HOUR:
        yield (
            f"the hour that clocks in {zone} repeat after {iso_time(once)} is there once. If the "
            "logger ignores daylight saving, give a fixed --timezone, such as Etc/GMT-1 for UTC+1"
        )
    unread = [column.heading for column in table.layout.series if column.called(ZONE)]
    for title in () if in_cells else (*table.layout.header.titles, table.layout.heading, *unread):
        hinted = zone.tzname(None) == "UTC" and (title in unread or _ZONE.search(title))
        agrees = str(zone_in(title)) == str(zone) or (str(zone) != "UTC" and str(zone) in title)
        if (hinted or _NAMES_ZONE.search(title)) and not agrees:
            yield f'it says "{title[:60]}", and times are read as {zone}. If not, give --timezone'
