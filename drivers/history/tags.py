"""From tables to tags: their names, and their readings with the unit that each is in."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from weirwatch.detectors.vocabulary import Vec
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.coded import ALL, Coded, repeated
from weirwatch.drivers.history.header import Column
from weirwatch.drivers.history.merge import Piece, is_many
from weirwatch.drivers.history.nameless import name_nameless
from weirwatch.drivers.history.numbers import is_number
from weirwatch.drivers.history.quality import is_blank
from weirwatch.drivers.history.recording import BAD, GAP
from weirwatch.drivers.history.scratch import Kept, Scratch
from weirwatch.drivers.history.sheets import MOST_TAGS
from weirwatch.drivers.history.table import Table
from weirwatch.drivers.history.words import bare, loose, split_unit
from weirwatch.drivers.history.zones import NONE

LONGEST_NAME = 200
_WITH_SUFFIX = re.compile(r"[-+]?\d[\d.,]* ?(?:[^\W\d_]|[*#!?])\S*")


def pieces_by_tag(
    tables: Sequence[Table], site: Sequence[str], scratch: Scratch
) -> dict[str, list[Piece]]:
    """A name that only differs in spelling from one of the site's tags becomes that."""
    spellings = Counter(map(loose, site))
    known = {loose(tag): tag for tag in site if spellings[loose(tag)] == 1} | {t: t for t in site}
    name_nameless(tables, {loose(tag) for tag in known})
    found: dict[str, list[Piece]] = defaultdict(list)
    for table in tables:
        _refuse_many_tags(table, len(table.keys.items) * len(table.layout.series))
        for column in table.layout.series:
            _refuse_unknown_suffixes(table, column)
            if is_text(table, column) and loose(column.name) not in known:
                column.skipped = "text"
        named = _named_pieces(table, known, scratch)
        exact = {name for name, _ in named}
        for name, piece in named:
            tag = known.get(name) or known.get(loose(name), name)
            if len(tag) > LONGEST_NAME:
                limit = f"a tag's name may have {LONGEST_NAME} characters at most"
                raise InputError(f'{table.label}: "{tag[:40]}...": {limit}')
            found[name if tag in exact else tag].append(piece)
        _refuse_many_tags(table, len(found))
    _join_spellings(found, site)
    return found


def _join_spellings(found: dict[str, list[Piece]], site: Sequence[str]) -> None:
    """A name that is typed again goes on: `DO 1` as `do_1`, unless they run side by side."""
    alike: dict[str, list[str]] = defaultdict(list)
    for name in found:
        alike[loose(name)].append(name)
    for names in (each for each in alike.values() if each[1:] and len({*each} & {*site}) < 2):
        times = [np.unique(np.concatenate([piece.times for piece in found[x]])) for x in names]
        sizes = [each.size for each in times]
        every, rows = np.unique(np.concatenate(times), return_index=True)
        turns = int(np.count_nonzero(np.diff(np.repeat(range(len(names)), sizes)[rows])))
        if every.size == sum(sizes) and not is_many(turns, min(sizes)):
            usual = max(names, key=lambda name: (name in site, sizes[names.index(name)]))
            found[usual] = [piece for name in names for piece in found.pop(name)]


def _named_pieces(
    table: Table, known: Mapping[str, str], scratch: Scratch
) -> list[tuple[str, Piece]]:
    """Key by key, though each column is fetched once."""
    placed = table.times != NONE if (table.times == NONE).any() else ALL
    groups, all_times = table.keys[placed].groups(), table.times[placed]
    times = {key: all_times[rows] for key, rows in groups.items()}
    uses = Counter(split_unit(key)[0] for key in groups)
    found: dict[str, list[tuple[str, Piece]]] = {key: [] for key in groups}
    for column in (column for column in table.layout.series if not column.skipped):
        values, units = _readings(table, column), _units(table, column)[placed]
        if placed is not ALL or len(groups) > 1 or len(units.items) > 1:
            values = values[:][placed]
        in_cells = bool(table.numbers[column].units)
        for key, rows in groups.items():
            name, usual = _name_and_unit(table, column, key, known)
            if table.layout.is_long and uses[name] > 1:
                name = key
            for unit, some in units[rows].groups().items() if name else ():
                own_times = times[key] if some is ALL else times[key][some]
                kept = values if isinstance(values, Kept) else scratch.keep(values[rows][some])
                piece = Piece(table.label, own_times, kept, unit or usual, in_cells and unit != "")
                found[key].append((name, piece))
    return [each for pieces in found.values() for each in pieces]


def _name_and_unit(
    table: Table, column: Column, key: str, known: Mapping[str, str]
) -> tuple[str, str]:
    """A name is without its unit, unless the site's tag has that too."""
    if table.layout.is_long:
        name, unit = split_unit(key)
        return key if known.get(key) == key else name, unit or column.unit
    if key:
        return f"{key}.{column.name}", column.unit
    is_whole = known.get(column.heading) == column.heading and column.name not in known
    is_whole &= column.heading.startswith(column.name)
    return column.heading if is_whole else column.name, column.unit


def _readings(table: Table, column: Column) -> Vec | Kept:
    """Those that need no change stay on disk."""
    numbers, judges = table.numbers[column], [x for x in column.judges if table.rejected[x]]
    if not (numbers.thousands or judges or table.layout.is_long):
        return numbers.as_read
    values = numbers.values()
    if table.layout.is_long:  # a row without a value says that there is none
        values[np.isnan(values)] = GAP
    for judge in judges:
        values[table.texts[judge].each(table.rejected[judge].__contains__)] = BAD
    return values


def _units(table: Table, column: Column) -> Coded[str]:
    """Each row's own, from its cell or from a column of units."""
    layout, numbers = table.layout, table.numbers[column]
    if numbers.units:
        return numbers.forms().mapped(lambda form: bare(form.unit))
    if layout.units and (layout.is_long or len(layout.series) == 1):
        return table.texts[layout.units].mapped(bare)
    return repeated("", table.lines.size)


def _refuse_many_tags(table: Table, tags: int) -> None:
    if tags > MOST_TAGS:
        raise InputError(f"{table.label}: {MOST_TAGS:,} tags can be read at most")


def _refuse_unknown_suffixes(table: Table, column: Column) -> None:
    """To skip many cells such as "1.2 Mil" would leave only the readings on one side of it."""
    numbers, name = table.numbers[column], column.name
    odd = list(filter(_WITH_SUFFIX.fullmatch, numbers.unread))
    count = sum(numbers.unread[text] for text in odd)
    if numbers.readings and is_many(count, numbers.readings):
        form, row = numbers.first(lambda form: form.unread in odd)
        raise InputError(
            f'{table.label}:{table.lines[row]}: "{form.unread}" in {name} has no known unit, '
            f'nor have {count - 1:,} more. Export plain numbers, or give --column "{name}=skip"'
        )


def is_text(table: Table, column: Column) -> bool:
    if (numbers := table.numbers[column]).readings or table.layout.is_long:
        return False
    return not all(is_blank(text) or is_number(text) for text in numbers.unread)
