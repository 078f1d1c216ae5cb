"""A table's times, block by block, and what they show about the day, the month and the zone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from weirwatch.detectors.vocabulary import DAY, HOUR, Indices, Mask, Table, Times, to_datetime
from weirwatch.drivers.history.clocks import TimeColumns
from weirwatch.drivers.history.numbers import Seen
from weirwatch.drivers.history.times import NONE, ORDERS, Stamps
from weirwatch.drivers.history.zones import clock_changes, offsets, second_pass


class Placed(NamedTuple):
    times: Times  # UTC; NONE for a row without a time
    leeway: Times  # how much later it is, if it is in the second pass of a repeated hour


class Timeline:
    def __init__(self, clock: TimeColumns, order: str) -> None:
        self._clock, self._order = clock, order
        self.example = Seen()
        self.open_dates: set[tuple[int, ...]] = set()  # as written
        self.fixed_days: set[int] = set()  # days of the month, in dates that show their order
        self.impossible = {order: Seen() for order in ORDERS}  # but possible in another order
        self.clocks: set[int] = set()  # a few of the times of day
        self.local = False  # whether any time has no offset
        self.skipped_hour = Seen()  # times that the zone's clocks never showed
        self.changes = Seen()  # steps like daylight saving, where the zone has none
        self.single_pass = 0  # a time in an hour that should have come twice, and came once
        self.unplaced = 0  # rows of a repeated hour whose order does not show which pass it is
        self._steps = np.zeros(2, int)  # how often a tag's time rose, and fell
        self._held: list[tuple[Table, Times]] = []

    def place(self, texts: Sequence[str], lines: Indices) -> Placed:
        stamps = self._clock.stamps(texts)
        local = stamps.local(self._order)
        if stamps.open_order.any():
            self._weigh_orders(stamps, texts, lines)
        times, leeway = local.copy(), np.zeros(local.size, np.int64)
        if not (rows := np.flatnonzero(local != NONE)).size:
            return Placed(times, leeway)
        self.example.add(rows.size, lines[rows[0]], texts[rows[0]])
        self.fixed_days.update(np.unique(stamps.date[rows, 2][~stamps.open_order[rows]]).tolist())
        if len(self.clocks) < 2:
            self.clocks.update(np.unique(stamps.clock[rows] % DAY)[:2].tolist())
        aware = stamps.offset[rows] != NONE
        times[rows[aware]] -= stamps.offset[rows[aware]]
        if (rows := rows[~aware]).size:
            self.local = True
            before, after = offsets(local[rows], self._clock.zone)
            times[rows] -= before
            leeway[rows] = np.maximum(before - after, 0)
            self._watch_zone(local[rows], before, after, lines[rows])
        return Placed(times, leeway)

    def _weigh_orders(self, stamps: Stamps, texts: Sequence[str], lines: Indices) -> None:
        valid = {order: stamps.local(order) != NONE for order in ORDERS}
        rows: Mask = stamps.open_order & (valid["dmy"] | valid["mdy"] | valid["ymd"])
        dates = stamps.date[rows]
        firsts = np.unique(dates @ np.array([10**6, 10**4, 1]), return_index=True)[1]
        self.open_dates.update(map(tuple, dates[firsts].tolist()))
        for order in ORDERS:
            if (wrong := np.flatnonzero(rows & ~valid[order])).size:
                self.impossible[order].add(wrong.size, lines[wrong[0]], texts[wrong[0]])

    def _watch_zone(self, local: Times, before: Times, after: Times, lines: Indices) -> None:
        # A period may be stamped with its end, so the skipped hour's first instant proves nothing
        # unless the instant that it stands for is there too.
        if (void := before < after).any():
            void &= (local % HOUR != 0) | np.isin(local + after - before, local)
            step = np.median(np.diff(np.unique(local), append=local.max() + DAY))
            if step <= HOUR and 2 * np.unique(local[void]).size * step >= HOUR:
                self.skipped_hour.add(1, lines[void.argmax()], _shown(local[void.argmax()]))
        elif before.min() == after.max() == before.max():
            turns = np.flatnonzero(np.diff(local, prepend=0))
            for turn in np.flatnonzero(clock_changes(local[turns])).tolist():
                row = turns[turn + 1]
                self.changes.add(1, lines[row], _shown(local[row]))

    def settled(self, records: Table, leeway: Times) -> Table:
        """The records whose times are certain. The others wait for `held`."""
        by_tag = np.argsort(records["key"], kind="stable")
        steps = np.diff(records["time"][by_tag])[np.diff(records["key"][by_tag]) == 0]
        self._steps += (steps > 0).sum(), (steps < 0).sum()
        if not (waits := leeway > 0).any():
            return records
        self._held.append((records[waits], leeway[waits]))
        return records[~waits]

    def held(self) -> Iterator[Table]:
        """The records of the hours that were repeated, now that the file's direction is known."""
        if not self._held:
            return
        records, leeway = (np.concatenate(each) for each in zip(*self._held, strict=True))
        self._held = []
        rises, falls = self._steps.tolist()
        in_order = min(rises, falls) <= max(0.1 * max(rises, falls), 1)
        nights = (records["time"] - records["time"].min() + 100 * DAY) // (365 * DAY)
        for night in np.unique(nights).tolist():
            rows = np.flatnonzero(nights == night)[:: 1 if rises >= falls else -1]
            times = records["time"][rows]
            later, known = _passes(times, records["key"][rows])
            known &= in_order
            records["time"][rows] += later * leeway[rows]
            self.unplaced += int((~known).sum())
            if known.all() and not later.any() and np.ptp(times):
                self.single_pass = int(times.max())
            if known.any():
                yield records[np.sort(rows[known])]


def _passes(times: Times, keys: Indices) -> tuple[Mask, Mask]:
    """Which rows of a repeated hour came second, and of which that is known."""
    later, known = np.zeros(times.size, bool), np.ones(times.size, bool)
    backs = np.flatnonzero(np.diff(times) < -HOUR // 6) + 1
    if backs.size == 1 and np.isin(keys[: backs[0]], keys[backs[0] :]).any():
        later[backs[0] :] = True  # the tags take turns, so the frequent ones place the rare
        return later, known
    by_key = np.argsort(keys, kind="stable")
    for rows in np.split(by_key, np.flatnonzero(np.diff(keys[by_key])) + 1):
        if (found := second_pass(times[rows])) is None:
            known[rows] = False
        else:
            later[rows] = found
    return later, known


def _shown(local_ns: int) -> str:
    return f"{to_datetime(int(local_ns)):%Y-%m-%d %H:%M}"
