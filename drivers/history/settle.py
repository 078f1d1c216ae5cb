"""What only whole files can show. A sheet that was read on a wrong assumption is read again."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.layout import Layout
from weirwatch.drivers.history.numbers import OTHER_MARK, NumberColumn
from weirwatch.drivers.history.reading import ParsedTable
from weirwatch.drivers.history.times import NONE, ORDERS, day_numbers
from weirwatch.drivers.history.words import PLACE, SOURCE, TAG, called, tidy
from weirwatch.drivers.history.zones import standard_time

MANY_REPEATS = 0.25  # of the rows
MANY_COLUMNS = 3  # so many are not all whole numbers between a thousand and a million
KEYS = TAG | SOURCE | PLACE
MARK_NAMES = {".": "point", ",": "comma"}

Dates = Collection[tuple[int, ...]]


class Settler:
    """Files of one export are written alike, so each can settle what another leaves open."""

    def __init__(
        self,
        readings: Sequence[ParsedTable],
        zone: tzinfo,
        hints: Hints,
        warn: Callable[[str], object],
    ) -> None:
        self._zone, self._hints, self._warn = zone, hints, warn
        self._dates: dict[object, set[tuple[int, ...]]] = {}
        self._own_marks = {reading: _marks_of(reading) for reading in readings}
        self._doubted = {reading: _doubted_in(reading.numbers) for reading in readings}
        self._marks: dict[object, set[str]] = {}
        self._without_saving = {
            _kind(each) for each in readings if each.timeline.skipped_hour.count
        }
        for reading in readings:
            self._dates.setdefault(_kind(reading), set()).update(reading.timeline.open_dates)
            self._marks.setdefault(_kind(reading), set()).update(self._own_marks[reading])

    def spelling(self, reading: ParsedTable) -> Layout:
        """The layout, with the order of its dates and its thousands marks."""
        order = self._order(reading) if reading.timeline.open_dates else reading.layout.order
        if (
            order != reading.layout.order
            and reading.timeline.impossible[reading.layout.order].count
        ):
            return replace(reading.layout, order=order)  # rows were missed, and their evidence
        thousands = {
            series.column: mark
            for series, numbers in zip(reading.layout.series, reading.numbers, strict=True)
            if (mark := self._thousands(reading, numbers))
        }
        return replace(reading.layout, order=order, thousands=thousands)

    def structure(self, reading: ParsedTable) -> Layout:
        """The layout, with the zone and the keys that its times call for."""
        layout, timeline = reading.layout, reading.timeline
        if _kind(reading) in self._without_saving and layout.clock.zone is self._zone:
            zone = standard_time(self._zone, reading.runs[0].first_ns if reading.runs else 0)
            if (void := timeline.skipped_hour).count:
                self._warn(
                    f"{layout.sheet.label}:{void.line}: clocks in {self._zone} skipped "
                    f"{void.text}, so all times are read as {zone}, without daylight saving. "
                    "If they are in another zone, give --timezone"
                )
            layout = replace(layout, clock=replace(layout.clock, zone=zone))
        again = reading.header_again
        if again and reading.strays.count and reading.repeated_share() >= MANY_REPEATS:
            raise InputError(
                f"{layout.sheet.label}:{again}: another table of the same times starts here. "
                "Put each table in a file of its own"
            )
        if keys := self._keys(reading):
            series = tuple(
                each
                for each, numbers in zip(layout.series, reading.numbers, strict=True)
                if each.column not in keys and (numbers.numbers or each.column not in layout.labels)
            )
            long = layout.is_long or (
                len(series) == 1 and not called(layout.header.cells[keys[-1]], PLACE)
            )
            return replace(
                layout, keys=(*keys, *layout.keys), is_long=long, labels=(), series=series
            )
        if timeline.clocks == {0} and reading.repeated_share() > 0.6:
            raise InputError(
                f'{layout.sheet.label}: dates such as "{timeline.example.text}" repeat, and no '
                "column gives the time of day. Name the date and time columns with "
                "--column NAME=time, or the column of tag names with --column NAME=tag"
            )
        return layout

    def _keys(self, reading: ParsedTable) -> list[int]:
        """The labels without which the readings of different things would be taken for one."""
        cells = reading.layout.header.cells
        prefixes = {tag.split(".")[0] for tag in self._hints.tags if "." in tag}
        keys = [
            column
            for column, first in reading.labels.items()
            if (column in reading.varied and called(cells[column], KEYS))
            or (called(cells[column], PLACE) and tidy(first.get(0, "")) in prefixes)
        ]
        for column in sorted(reading.varied - set(keys)):
            if (share := reading.repeated_share(keys)) < MANY_REPEATS:
                break
            if reading.repeated_share([*keys, column]) < 0.7 * share:
                keys.append(column)
        return sorted(keys)

    def _order(self, reading: ParsedTable) -> str:
        layout, timeline = reading.layout, reading.timeline
        label, impossible = layout.sheet.label, timeline.impossible
        given = self._hints.date_order
        orders = [order for order in ([given] if given else ORDERS) if not impossible[order].count]
        if not orders:
            best = given or min(ORDERS, key=lambda order: impossible[order].count)
            raise InputError(
                f'{label}:{impossible[best].line}: "{impossible[best].text}" is no date in the '
                f"order {best}, which {'--date-order gives' if given else 'the other rows have'}"
            )
        if timeline.fixed_days and max(timeline.fixed_days) <= 12 and not layout.sheet.separator:
            raise InputError(
                f"{label}: only the dates up to the 12th are stored as dates, so the spreadsheet "
                "has probably swapped their day and month. Use the file that it was made from"
            )
        orders = [order for order in orders if order in layout.clock.orders] or orders
        rows_each = timeline.example.count / max(len(reading.keys), 1)
        once_a_day = len(timeline.clocks) < 2 or rows_each <= len(timeline.open_dates)
        open_to_both = {"dmy", "mdy"} <= set(orders)
        for dates in (timeline.open_dates, self._dates[_kind(reading)]):
            orders = _likeliest(dates, orders, once_a_day)
        example = timeline.example
        where = f'{label}:{example.line}: "{example.text}"'
        if {"dmy", "mdy"} <= set(orders):
            same = all(date[0] == date[1] for date in timeline.open_dates)
            dotted = "." in example.text[:3]  # which no country writes with the month first
            if not same and not dotted:
                raise InputError(
                    f"{where} could have the day or the month first, and nothing in the file shows "
                    "which. Give --date-order dmy or --date-order mdy"
                )
            if not same:
                self._warn(f"{where} is read with the day first. If not, give --date-order mdy")
        elif open_to_both and once_a_day and len(self._dates[_kind(reading)]) <= 12:
            self._warn(f"{where} is read as {orders[0]}, for even steps. If not, give --date-order")
        elif len(orders) > 1 and "." not in example.text[:3]:
            self._warn(f"{where} is read with the year last. If not, give --date-order ymd")
        return orders[0]

    def _thousands(self, reading: ParsedTable, numbers: NumberColumn) -> str:
        """The mark to drop from this column's numbers such as 1,234."""
        doubted = _doubted_in([numbers])
        if not doubted and not numbers.unexamined:
            return ""
        decimal = self._hints.decimal or numbers.own_mark()
        mixed = all(seen.count for seen in numbers.decimals.values())
        if not decimal and not mixed:
            marks = self._own_marks[reading] or self._marks[_kind(reading)]
            decimal = next(iter(marks)) if len(marks) == 1 else ""
        sheet, in_sheet = reading.layout.sheet, self._doubted[reading]
        if not decimal and not mixed and sheet.separator == "," and "." in in_sheet:
            decimal = "."
        if decimal == "," and numbers.unexamined:
            return "."
        if decimal or not doubted:
            return OTHER_MARK[decimal] if OTHER_MARK.get(decimal) in doubted else ""
        mark = doubted[0]
        seen = numbers.doubts[mark]
        where = f'{sheet.label}:{seen.line}: the {MARK_NAMES[mark]} in "{seen.text}"'
        if len(in_sheet) == 1 and not mixed:
            alike = [each for each in reading.numbers if each.doubts[mark].count]
            many = len(alike) * len(reading.keys) >= MANY_COLUMNS and sheet.separator != ","
            usual = (mark == ",") == (sheet.separator == ";")
            if (usual or many) and not any(each.hundreds for each in alike):
                if numbers is alike[0]:
                    other = MARK_NAMES[OTHER_MARK[mark]]
                    advice = f"If it marks thousands, give --decimal {other}"
                    self._warn(f"{where} is read as a decimal {MARK_NAMES[mark]}. {advice}")
                return ""
        raise InputError(
            f"{where} could mark decimals or thousands, and nothing in the file shows which. "
            "Give --decimal point or --decimal comma"
        )


def _kind(reading: ParsedTable) -> object:
    layout = reading.layout
    return layout.sheet.separator, layout.header.cells[layout.clock.columns[0]]


def _doubted_in(columns: Sequence[NumberColumn]) -> list[str]:
    return [mark for mark in OTHER_MARK if any(each.doubts[mark].count for each in columns)]


def _marks_of(reading: ParsedTable) -> set[str]:
    return {
        numbers.own_mark()
        for numbers in reading.numbers
        if numbers.numbers > numbers.unread.count / 10
    } - {""}


def _likeliest(dates: Dates, orders: list[str], once_a_day: bool) -> list[str]:
    """The orders in which every date exists; of those, the one in which days follow evenly."""
    written = np.array(sorted(dates), np.int64)
    days = {o: day_numbers(written[:, [o.index(field) for field in "ymd"]]) for o in orders}
    orders = [order for order in orders if (days[order] != NONE).all()] or orders
    if len(orders) == 1 or (once_a_day and (written[:, :2] == 1).all(axis=0).any()):
        return orders  # 01/01, 01/02, 01/03: the firsts of months, or the first days of a year
    steps = {order: Counter(np.diff(np.unique(days[order])).tolist()) for order in orders}
    for score, needed in (
        ({order: steps[order][1] for order in orders}, 1 + once_a_day),
        ({order: max(steps[order].values(), default=0) for order in orders}, 3),
    ):
        best = max(score.values())
        if best >= needed:
            orders = [order for order in orders if 1.5 * score[order] >= best]
    return orders
