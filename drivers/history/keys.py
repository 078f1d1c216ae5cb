"""Whose readings a row has: the labels without which different things would be taken for one."""

from collections import defaultdict
from collections.abc import Container, Sequence

import numpy as np
import polars as pl

from weirwatch.detectors.vocabulary import DAY, Indices
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history import words
from weirwatch.drivers.history.coded import Coded, as_cells, coded, repeated
from weirwatch.drivers.history.header import Column
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.layout import names_key
from weirwatch.drivers.history.mixture import FEWEST_TURNS, MANY, is_mixture, some_rows
from weirwatch.drivers.history.table import Table

MOST_COLUMNS = 9  # of readings, that are looked at


def known_places(tables: Sequence[Table], hints: Hints) -> set[str]:
    """Those that are part of a tag's name even where a table has no other.

    They are the site's, and those that have a reading's name in common with another place.
    """
    found: dict[tuple[str, str], set[str]] = defaultdict(set)
    for table in tables if len(tables) > 1 else ():
        layout = table.layout
        measured = [column.name for column, each in table.numbers.items() if each.readings]
        for column in filter(_names_place, set(layout.labels) - set(layout.numbered)):
            places = table.texts[column].items
            is_device = not words.DEVICE.isdisjoint(words.words_of(column.heading))
            if is_device or (layout.keys and len(places) > 1):
                continue
            for name in table.texts[layout.keys[-1]].items if layout.keys else measured:
                found[column.heading, name].update(places)
    of_site = {tag.split(".")[0] for tag in hints.tags if "." in tag}
    return of_site.union(*(places for places in found.values() if len(places) > 1))


def find_keys(table: Table, places: Container[str], hints: Hints) -> None:
    """Set the table's `keys`, and make keys of its layout's labels where that is needed."""
    layout = table.layout
    varied = [column for column in layout.labels if _varies(table, column)]
    if hints.keep_last:
        varied = [x for x in varied if x not in layout.numbered or names_key(x)]
    keys = [
        x
        for x in layout.labels
        if (x in varied and names_key(x) and x not in layout.numbered and not x.called(words.LANE))
        or (_names_place(x) and table.texts[x].items[0] in places)
    ]
    doubtful = [column for column in varied if column not in keys]
    if doubtful or table.skipped.headers_again or not _has_clock(table):
        _weigh(table, keys, doubtful)
    if keys:
        layout.keys = [*sorted(keys, key=lambda column: column.index), *layout.keys]
        read = (x for x in layout.series if table.numbers[x].readings or x not in layout.labels)
        layout.series = [column for column in read if column not in keys]
        is_place = _names_place(layout.keys[-1]) or layout.keys[-1] in layout.numbered
        layout.is_long |= len(layout.series) == 1 and not is_place
        for column in keys:
            column.skipped = ""
    table.keys = _joined(table, layout.keys)


def _varies(table: Table, label: Column) -> bool:
    """Between the rows of one tag, though not as the ids of rows do."""
    texts, keys = table.texts[label], [table.texts[key].codes for key in table.layout.keys]
    if not 1 < len(texts.items) <= max(FEWEST_TURNS, table.lines.size // 2):
        return False
    return not keys or _combinations(*keys, texts.codes) > _combinations(*keys)


def _weigh(table: Table, keys: list[Column], doubtful: list[Column]) -> None:
    """Add to `keys` the labels that the rows show to be such, and refuse what stays in doubt."""
    layout = table.layout
    read = [x for column, x in table.numbers.items() if x.readings and column not in layout.labels]
    rows = some_rows(table.times, len(read[:MOST_COLUMNS]))
    times, values = table.times[rows], [each.values()[rows] for each in read[:MOST_COLUMNS]]
    steps = np.diff(times, prepend=times[0]).astype(float)
    tags = _joined(table, [*layout.keys, *keys]).codes[rows]

    def repeats(*labels: Indices) -> float:
        return 1 - _combinations(times, *labels) / rows.size

    def parts_repeats(origins: Indices) -> bool:
        return (share := repeats(tags)) >= MANY and repeats(tags, origins) < 0.7 * share

    for column in sorted(doubtful, key=lambda x: (x in layout.numbered, not names_key(x))):
        own, is_text = table.texts[column].codes[rows], column not in layout.numbered
        may_be_tag = is_text and len(read) == 1 and not (layout.numbered or layout.keys or keys)
        takes_turns = may_be_tag and np.count_nonzero(np.diff(own)) > max(rows.size / 2, 3)
        is_mixed = is_mixture(values, own, tags) or is_mixture([steps], own, tags)
        if not (is_mixed or takes_turns or parts_repeats(own)):
            continue
        if not (names_key(column) or takes_turns or (is_text and parts_repeats(own))):
            name, otherwise = column.heading, "skip" if is_text or layout.is_long else "value"
            raise InputError(
                f'{table.label}: the rows take turns by "{name}". If it says whose readings they '
                f'are, give --column "{name}=tag", and else --column "{name}={otherwise}"'
            )
        keys.append(column)
        tags = _joined(table, [*layout.keys, *keys]).codes[rows]
    headers = list(table.skipped.headers_again)
    pages = np.searchsorted(headers, table.lines[rows])
    if table.skipped.strays and (parts_repeats(pages) or is_mixture(values, pages, tags)):
        raise InputError(
            f"{table.label}:{headers[0]}: another table of the same times starts here. "
            "Put each table in a file of its own"
        )
    if not _has_clock(table) and repeats(tags) > 0.6:
        raise InputError(
            f"{next(iter(table.examples.values()))} comes again, and no column gives the time of "
            "day. Name the date and time columns with --column NAME=time, or the column of tag "
            "names with --column NAME=tag"
        )


def _has_clock(table: Table) -> bool:
    return bool((table.stamps.clock % DAY).any())


def _combinations(*columns: Indices) -> int:
    return pl.DataFrame(list(columns)).n_unique()


def _names_place(column: Column) -> bool:
    return column.called(words.PLACE) or words.identifies(column.heading, words.PLACE)


def _joined(table: Table, columns: Sequence[Column]) -> Coded[str]:
    """Their texts, with points between."""
    if len(columns) < 2:
        return table.texts[columns[0]] if columns else repeated("", table.lines.size)
    names = pl.concat_str([as_cells(table.texts[column]) for column in columns], separator=".")
    return coded(pl.select(names.str.strip_chars_start(".")).to_series())
