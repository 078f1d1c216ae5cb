"""What each column of a sheet is for, as far as its heading and first rows show it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from weirwatch.drivers.history import words
from weirwatch.drivers.history.header import Column, Header, find_header
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.numbers import is_number
from weirwatch.drivers.history.quality import JUDGES, is_quality, judged_by, verdict_of
from weirwatch.drivers.history.sheets import Sheet
from weirwatch.drivers.history.time_columns import TimeColumns, find_time_columns, is_clock
from weirwatch.drivers.history.words import called, identifies, loose, plain

MOST_LABELS = 6
KEYS = words.TAG | words.SOURCE | words.PLACE
WHOLE = re.compile(r"^(\d+)(?:[.,]0(?:e0)?)?$")
UNWANTED = "no tag of the site"


@dataclass(slots=True)
class Layout:
    """The columns that share their times."""

    header: Header
    clock: TimeColumns
    series: list[Column] = field(default_factory=list)  # of readings
    keys: list[Column] = field(default_factory=list)  # that say whose readings a row has
    is_long: bool = False  # whether the keys alone name the tag
    labels: list[Column] = field(default_factory=list)  # that may turn out to be keys
    numbered: list[Column] = field(default_factory=list)  # those that may as well be readings
    units: Column | None = None

    @property
    def heading(self) -> str:
        """Of its times."""
        return self.clock.first.heading

    @property
    def judges(self) -> list[Column]:
        return list(dict.fromkeys(judge for column in self.series for judge in column.judges))


def find_layouts(sheet: Sheet, hints: Hints) -> list[Layout]:
    header = find_header(sheet)
    roles = {loose(heading): role for heading, role in hints.columns.items()}
    for column in header.columns:
        column.role = roles.get(loose(column.heading), "")
    wanted = {loose(name) for tag in hints.tags for name in _endings(tag)}
    layouts = [_layout(header, *each, wanted) for each in find_time_columns(header, sheet.label)]
    if not any(layout.is_long for layout in layouts):
        _name(layouts)
        for layout in layouts if wanted else ():
            _skip_unwanted(layout, wanted)
    for column in header.columns:
        column.sample = []
    return layouts


def _skip_unwanted(layout: Layout, wanted: Collection[str]) -> None:
    """A lone column of readings may yet be named by a label, and "Value" by a title."""
    if layout.labels and len(set(layout.series) - set(layout.labels)) == 1:
        return
    for column in layout.series:
        if not (_is_wanted(column, wanted) or called(column.name, words.VALUE)):
            column.skipped = UNWANTED
    layout.series = [column for column in layout.series if not column.skipped]


def _endings(tag: str) -> list[str]:
    """A tag's name may have its place before it."""
    return [tag[dot.end() :] for dot in re.finditer(r"^|\.", tag)]


def _is_wanted(column: Column, wanted: Collection[str]) -> bool:
    return loose(column.name) in wanted or loose(column.heading) in wanted


def _layout(
    header: Header, clock: TimeColumns, columns: list[Column], wanted: Collection[str]
) -> Layout:
    named, is_guided = {x.heading: x for x in columns}, any(x.role for x in columns)
    if {"tag", "raw", "value", "state"} <= named.keys() and not is_guided:
        # weirwatch's own verdicts: the values may be estimates and the states are no quality.
        return Layout(header, clock, [named["raw"]], [named["tag"]], is_long=True)
    has_value = any(column.called(words.VALUE) for column in columns)
    for place, column in enumerate(columns):
        if column.role == "skip":
            column.skipped = "asked"
        elif not column.role and not _is_wanted(column, wanted):
            column.skipped = column.skipped or _why_useless(columns, place, has_value)
    columns = [column for column in columns if not column.skipped]
    keys = [column for column in columns if column.role == "tag"]
    free = [x for x in columns if not x.role and not x.called(JUDGES)]
    layout = Layout(header, clock, keys=keys)
    layout.units = next((x for x in free if x.called(words.UNIT) and not _has_numbers(x)), None)
    layout.labels = [x for x in free if x is not layout.units and _is_label(x)][:MOST_LABELS]
    numbers = [x for x in columns if _has_numbers(x) and x not in (*keys, *layout.labels)]
    numbered = (
        x
        for x in numbers
        if not (x.role or x.called(JUDGES)) and _may_be_label(x, _is_wanted(x, wanted))
    )
    layout.numbered = sorted(numbered, key=lambda x: not names_key(x))[:MOST_LABELS]
    if not _as_long(layout, columns, numbers):
        texts = {*keys, layout.units, *(x for x in layout.labels if _has_numbers(x))}
        _as_wide(layout, [column for column in columns if column not in texts], wanted)
    layout.labels += layout.numbered
    return layout


def _why_useless(columns: list[Column], place: int, has_value: bool) -> str:
    column = columns[place]
    heading, cells = column.heading, column.sample
    if column.called(words.REMARK):
        return "text"
    if has_value and column.called(words.ABOUT_VALUE):
        return "not needed"
    if all(plain(cell) in words.WEEKDAY for cell in cells) and len(set(cells)) > 2:
        return "a weekday"
    if place and heading.startswith(f"[{columns[place - 1].name}") and heading.endswith("]"):
        return "codes" if all(re.fullmatch(r"-?\d*", cell) for cell in set(cells)) else ""
    if heading == "#" or plain(heading) in words.ROW_NUMBER:
        counts = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
        if counts and (heading[0] == "_" or not any(map(_has_numbers, columns[:place]))):
            return "a row number"
    return ""


def _has_numbers(column: Column) -> bool:
    return any(map(is_number, filter(None, column.sample)))


def names_key(column: Column) -> bool:
    return column.called(KEYS | words.LANE) or identifies(column.heading, KEYS | words.LANE)


def _is_label(column: Column) -> bool:
    """Whether it holds names, or the numbers of stations."""
    if identifies(column.heading, words.PLACE) or plain(column.heading) in ("site", "station"):
        return all(cell and (WHOLE.match(cell) or not is_number(cell)) for cell in column.sample)
    is_text = all(column.sample) and not _has_numbers(column) and not is_clock(column)
    return is_text and not all(verdict_of(cell) is not None for cell in set(column.sample))


def _may_be_label(column: Column, is_wanted: bool) -> bool:
    """Under "Tank", 1 and 2 may be two tanks, or the level of one. A 0 is rather a state."""
    if not WHOLE.match(column.sample[0]) or not all(map(WHOLE.match, cells := set(column.sample))):
        return False
    is_reading = is_wanted or column.unit or column.called(words.VALUE) or cells & {"0", "0.0"}
    return 2 * len(cells) <= len(column.sample) and (names_key(column) or not is_reading)


def _as_long(layout: Layout, columns: list[Column], numbers: list[Column]) -> bool:
    """If the table has a row for each tag and time."""
    values = [x for x in columns if x.role == "value"] or sorted(
        (x for x in columns if x.called(words.VALUE) and not x.role), key=lambda x: x not in numbers
    )
    tags = [x for x in columns if not x.role and _names_tags(x, bool(values))]
    sources = [x for x in columns if x.called(words.SOURCE) and not x.role]
    numbers = [x for x in numbers if x not in tags and x.role != "quality" and not x.called(JUDGES)]
    fillers = [x for x in values[1:] if _fills_gaps(x, values[0])]
    if values and len(set(numbers) - set(fillers)) <= 1 + len(sources):
        labels = layout.labels + [x for x in sources if x in layout.numbered]
        tags += sorted(labels, key=lambda x: (x in numbers, x not in sources))
    if not (keys := layout.keys or tags[:1]) or not (values or len(numbers) == 1):
        return False
    layout.series = [(values or numbers)[0], *fillers]
    layout.keys, layout.is_long = keys, True
    rest = [x for x in columns if x not in (*keys, *layout.series, layout.units)]
    layout.labels = [x for x in layout.labels if x in rest]
    layout.numbered = [x for x in layout.numbered if x in rest]
    for column in rest:
        if column.role == "quality" or column.called(JUDGES) or is_quality(column.sample):
            for each in layout.series:
                each.judges.append(column)
        else:
            column.skipped = "not needed"
    return True


def _names_tags(column: Column, has_values: bool) -> bool:
    """Unlike a reading that happens to be called "signal"."""
    if not (column.called(words.TAG) or identifies(column.heading, words.TAG)):
        return False
    is_number_of_tag = has_values and not all(re.match(r"-|\d+[.,]\d", x) for x in column.sample)
    return any(column.sample) and (is_number_of_tag or not _has_numbers(column))


def _fills_gaps(column: Column, value: Column) -> bool:
    """A database may keep whole numbers in one column of values, and fractions in another."""
    pairs = zip(column.sample, value.sample, strict=True)
    return column.called(words.TYPED_VALUE) and not any(all(map(is_number, x)) for x in pairs)


def _as_wide(layout: Layout, columns: list[Column], wanted: Collection[str]) -> None:
    series, shared = layout.series, []
    alike = Counter(plain(column.heading) for column in columns)
    by_name = {loose(name): x for x in columns for name in (x.name, x.heading) if name}
    qualities = [column for column in columns if is_quality(column.sample)]
    for column in columns:
        asked = column.role == "quality"
        subject = judged_by(column.heading, column.sample, asked)
        if not column.name:
            column.skipped = "nameless" * any(column.sample)
        elif column.role == "value" or (not asked and _is_wanted(column, wanted)):
            series.append(column)
        elif subject and subject in by_name:
            by_name[subject].judges.append(column)
        elif series and (
            (subject == "" and alike[plain(column.heading)] > 1)
            or (subject != "" and column in qualities and (subject or len(qualities) > 1))
        ):
            series[-1].judges.append(column)
        elif subject == "" or asked or column in qualities:
            shared.append(column)
        elif not series and _is_identifier(column, layout):
            column.skipped = "an identifier"
        else:
            series.append(column)
    for column in series:
        column.judges += shared
    layout.numbered = [column for column in layout.numbered if column in series]


def _is_identifier(column: Column, layout: Layout) -> bool:
    """As a logger's number is, which stands before its name and has no unit where others have."""
    cells = set(column.sample)
    is_fixed = len(cells) == 1 and WHOLE.match(min(cells)) and cells.isdisjoint("01")
    unitless = not column.unit and any(other.unit for other in layout.header.columns)
    return bool(is_fixed and unitless and any(x.index == column.index + 1 for x in layout.labels))


def _name(layouts: Sequence[Layout]) -> None:
    """Give each column of readings a name of its own, from what the header offers."""
    for layout in layouts if len(layouts) > 1 else ():
        heading = layout.heading
        for column in layout.series:
            found = re.fullmatch(r"(.+?)[ ._-]+(\w+)", column.name)
            if found and called(found[2], words.VALUE):  # as in "DO Time" and "DO Value"
                column.name = found[1]
            elif heading and not words.names_time(heading) and column.called(words.VALUE):
                column.name = heading
    series = [column for layout in layouts for column in layout.series]
    counts = Counter(column.name for column in series)
    if not (twins := [column for column in series if counts[column.name] > 1]):
        return
    choices = [[column.heading for column in twins]]
    for row in zip(*(column.beside for column in layouts[0].header.columns), strict=True):
        # A merged cell has its text in its first column only.
        groups: list[str] = list(accumulate(row, lambda group, cell: cell or group))
        own = ("" if called(column.name, words.VALUE) else column.name for column in twins)
        choices.append(
            [f"{groups[x.index]} {name}".strip() for x, name in zip(twins, own, strict=True)]
        )
    choices.append([f"{column.name} [{column.unit}]" for column in twins])
    others = {name for name, count in counts.items() if count == 1}
    names = next((each for each in choices if len(set(each) - others - {""}) == len(twins)), [])
    for place, column in enumerate(twins):
        column.name = names[place] if names else f"{column.name} (column {column.index + 1})"
