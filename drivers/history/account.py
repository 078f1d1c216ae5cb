"""Telling the user what was understood and what was skipped."""

from collections.abc import Iterable, Iterator, Sequence

from weirwatch.drivers.history.decimal_mark import MARK_NAMES
from weirwatch.drivers.history.header import Column
from weirwatch.drivers.history.quality import is_blank
from weirwatch.drivers.history.table import Table
from weirwatch.drivers.history.tags import is_text
from weirwatch.drivers.phrases import counted, some_of
from weirwatch.drivers.vocabulary import iso_time

MOST_FORMS, MOST_WARNINGS = 5, 20
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def understood(tables: Sequence[Table], label: str, rows: int, tags: int) -> Iterator[str]:
    firsts, lasts = zip(*(table.span() for table in tables), strict=True)
    sheets = len({table.label for table in tables})
    yield (
        f"Read {label}{f' ({sheets} tables)' * (sheets > 1)}: {counted(rows, 'row')} and "
        f"{counted(tags, 'tag')}, from {iso_time(min(firsts))} to {iso_time(max(lasts))}."
    )
    forms: dict[tuple[str, str], dict[str, None]] = {}
    times: dict[str, str] = {}
    skipped: dict[str, dict[str, None]] = {"": {}}
    for table in tables:
        header = table.layout.header
        forms.setdefault((table.sheet.form, _shape(table)), {}).update(dict.fromkeys(_marks(table)))
        is_local = not all(date.zone for date in table.examples)
        zone = f"in {table.zone}" if is_local else "with their own offset from UTC"
        order = f"{ORDER_NAMES[table.order]}, " * any(date.is_open for date in table.examples)
        times.setdefault(order + zone, next(iter(table.examples.values())).rpartition(': "')[2])
        around = {"above": len(header.titles), "under": len(header.subtitles)}
        lines = [f"{counted(n, 'line')} {side} the header" for side, n in around.items() if n]
        skipped[""] |= dict.fromkeys(filter(None, [*lines, table.skipped.footer]))
        for column in header.columns:
            if column.skipped:
                heading = column.heading or f"column {column.index + 1}"
                skipped.setdefault(f" as {column.skipped}", {})[f'"{heading}"'] = None
    for (form, shape), marks in list(forms.items())[:MOST_FORMS]:
        yield f"  Format: {'; '.join([form, *marks, shape])}"
    yield from [f'  Times: as in "{text}, {how}' for how, text in times.items()][:MOST_FORMS]
    yield from (f"  Skipped{why}: {some_of(list(what))}" for why, what in skipped.items() if what)


def _marks(table: Table) -> Iterator[str]:
    for mark, name in MARK_NAMES.items():
        if any(each.decimals[mark] for each in table.numbers.values()):
            yield f"decimal {name}s"
        if any(each.thousands == mark for each in table.numbers.values()):
            yield f"thousands {name}s"


def _shape(table: Table) -> str:
    def headings(columns: Iterable[Column]) -> str:
        return some_of(list(dict.fromkeys(f'"{x.heading}"' for x in columns)), 2)

    if (layout := table.layout).is_long:
        shape = f"tags in {headings(layout.keys)}, readings in {headings(layout.series)}"
    else:
        shape = "a tag for each column" + f" and each {headings(layout.keys)}" * bool(layout.keys)
    return shape + f"; quality in {headings(layout.judges)}" * bool(layout.judges)


def losses(tables: Sequence[Table]) -> Iterator[str]:
    """The rows and cells that were not read."""
    yield from (table.skipped.doubt for table in tables if table.skipped.doubt)
    for table in tables:
        yield from _unread_cells(table)


def first_few(warnings: Iterable[str]) -> list[str]:
    found = list(dict.fromkeys(warnings))
    if (more := len(found) - MOST_WARNINGS) > 0:
        found[MOST_WARNINGS:] = [f"and {more:,} more warnings like these"]
    return found


def _unread_cells(table: Table) -> Iterator[str]:
    layout = table.layout
    for column in layout.series:
        numbers = table.numbers[column]
        if not numbers.unread or is_text(table, column):
            continue
        (form, row), count = numbers.first(lambda form: form.unread), numbers.unread.total()
        if layout.is_long and len(layout.series) > 1 and is_blank(form.unread):
            continue  # the value is in the column for another type
        yield (
            f'{table.label}:{table.lines[row]}: "{form.unread}" in {column.name} is not a reading; '
            f"{count:,} such {'cell counts' if count == 1 else 'cells count'} as missing"
        )
