"""History files of any usual kind, as a recording.

All are read before any row is used. So whatever they leave open is settled or refused first,
one file can settle it for another, and their order does not matter.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

from weirwatch.detectors.vocabulary import DAY
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history import account
from weirwatch.drivers.history.date_order import date_order, day_of_month
from weirwatch.drivers.history.daylight import place_in_time
from weirwatch.drivers.history.decimal_mark import own_mark, settle_marks
from weirwatch.drivers.history.files import files_in, sheets_of
from weirwatch.drivers.history.header import Column
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.keys import find_keys, known_places
from weirwatch.drivers.history.layout import UNWANTED
from weirwatch.drivers.history.merge import Merger, Piece, in_one_unit
from weirwatch.drivers.history.quality import JUDGES, rejected_codes
from weirwatch.drivers.history.recording import Recording
from weirwatch.drivers.history.scratch import Scratch
from weirwatch.drivers.history.sheets import NoTable, Progress, Warn
from weirwatch.drivers.history.table import Table, tables_of
from weirwatch.drivers.history.tags import pieces_by_tag
from weirwatch.drivers.history.words import loose, names_time, plain
from weirwatch.drivers.history.zones import NONE
from weirwatch.drivers.phrases import some_of

SHORT = 20  # rows
NO_HINTS = Hints()


class HistoryFiles(Recording):
    """Files and folders, whose tags are matched by name. `progress` is told of bytes."""

    def __init__(
        self, paths: Sequence[Path], zone: tzinfo, hints: Hints = NO_HINTS, progress: Progress = int
    ) -> None:
        self.paths, scratch = files_in(paths), Scratch()
        label = some_of(list(map(str, paths)), 3)
        warnings: list[str] = []
        warn, named = warnings.append, set(paths)
        tables = [
            table
            for path in self.paths
            for table in _tables_in(path, path in named, zone, hints, scratch, progress, warn)
        ]
        columns = [column for table in tables for column in table.layout.header.columns]
        if not (tables := _settled([x for x in tables if x.lines.size], zone, hints, warn)):
            why = f" ({warnings[0]})" if warnings else ""
            raise InputError(f"{label}: no row has a time, a tag and a reading{why}")
        headings = {loose(column.heading) for column in columns}
        for heading in hints.columns:
            if loose(heading) not in headings:
                raise InputError(f'--column: {label} has no column "{heading}"')
        _reject_bad(tables, label, hints, warn)

        pieces: dict[str, list[Piece]] = defaultdict(list)
        for tag, own in pieces_by_tag(tables, hints.tags, scratch).items():
            for name, piece in in_one_unit(tag, own, scratch, warn):
                pieces[name].append(piece)
        self.unwanted = tuple(dict.fromkeys(x.name for x in columns if x.skipped == UNWANTED))
        if not pieces and not self.unwanted:
            raise InputError(f"{label}: no column holds a number")
        self.units = {tag: own[0].unit for tag, own in pieces.items() if own[0].unit}
        self.rows = sum(int((table.times != NONE).sum()) for table in tables)
        notes = list(account.understood(tables, label, self.rows, len(pieces)))
        warnings += account.losses(tables)
        tables.clear()  # for their memory

        merger = Merger(scratch, hints.keep_last)
        series = {tag: merger.series(tag, own) for tag, own in pieces.items()}
        super().__init__(label, series, hints.on_change)
        self.notes[:0] = notes
        self.warnings += account.first_few(warnings)
        self.warnings += (f"{label}: {doubt}" for doubt in merger.doubts())


def _tables_in(
    path: Path,
    named: bool,
    zone: tzinfo,
    hints: Hints,
    scratch: Scratch,
    progress: Progress,
    warn: Warn,
) -> list[Table]:
    """Only a file that the user names must hold history."""
    tables, errors = [], []
    try:
        with sheets_of(path, hints.encoding, progress) as sheets:
            for sheet in sheets:
                try:
                    tables += tables_of(sheet, zone, hints, scratch)
                except NoTable as error:
                    errors.append(error)
    except NoTable as error:
        errors.append(error)
    if named and not tables:
        raise errors[0] if errors else InputError(f"{path}: the workbook shows no sheet")
    largest = max(tables, key=lambda table: table.lines.size, default=None)
    for table in tables.copy():
        if largest and table.label != largest.label and _holds_details(table, largest):
            errors.append(NoTable(f"{table.label}: it holds no readings"))
            tables.remove(table)
        elif table.skipped.refusal:
            raise InputError(table.skipped.refusal)
    for skipped in errors if path.suffix else ():  # not a licence or the like
        warn(f"skipped {skipped}")
    return tables


def _holds_details(table: Table, main: Table) -> bool:
    """Whether a page is a summary, a list of tags or of calibrations beside the readings."""
    layout, rows = table.layout, table.lines.size
    if table.numbers and not any(each.readings for each in table.numbers.values()):
        return True
    if 5 * rows >= main.lines.size:
        return False
    if any(len(table.texts[key].items) == rows for key in layout.keys) and not main.layout.keys:
        return True
    if rows < SHORT and not names_time(table.layout.heading):
        return True
    if {x.name for x in layout.series} & {x.name for x in main.layout.series}:
        return False
    own, times = table.stamps.local(), main.stamps.local()
    is_open = any(date.is_open for date in table.examples | main.examples)
    return not (is_open or ((own > times.min() - DAY) & (own < times.max() + DAY)).any())


def _settled(tables: list[Table], zone: tzinfo, hints: Hints, warn: Warn) -> list[Table]:
    """With their keys, times and numbers, and the oldest first."""
    kinds: dict[object, list[Table]] = defaultdict(list)
    for table in tables:  # one export's files are alike in these
        kinds[table.sheet.separator, table.layout.heading].append(table)
    for alike in kinds.values():
        dates = {date for table in alike for date in table.examples}
        marks = {own_mark(each) for table in alike for each in table.numbers.values()} - {""}
        places = known_places(alike, hints)
        for table in alike:
            _refuse_swapped_dates(table)
            clock, stated = table.stamps.clock, table.layout.clock.orders
            table.order = date_order(table.examples, clock, warn, hints.date_order, stated, dates)
            table.times = table.stamps.local(table.order)
            find_keys(table, places, hints)
            settle_marks(
                list(table.numbers.values()),
                table.lines,
                table.label,
                warn,
                given=hints.decimal,
                elsewhere=marks,
                separator=table.sheet.separator,
                tags_each=len(table.keys.items),
            )
        place_in_time(alike, zone, warn)
    for table in tables:
        del table.stamps  # for their memory
    placed = [table for table in tables if (table.times != NONE).any()]
    return sorted(placed, key=lambda x: (x.span()[0], x.label))


def _refuse_swapped_dates(table: Table) -> None:
    stored = ~table.stamps.dates.each(lambda date: date.is_open)
    if table.sheet.separator or stored.all() or not stored.any():
        return
    if day_of_month(table.stamps.local()[stored] // DAY).max() <= 12:
        raise InputError(
            f"{table.label}: only the dates up to the 12th are stored as dates, so the "
            "spreadsheet has probably swapped their day and month. Use its source file"
        )


def _reject_bad(tables: Sequence[Table], label: str, hints: Hints, warn: Warn) -> None:
    """A column's codes mean the same in every file.

    Tags' own quality columns are judged together, so that a dead probe's still counts.
    """
    kinds: dict[str, list[tuple[Table, Column]]] = defaultdict(list)
    for table in tables:
        for column in table.layout.judges:
            kinds[plain(column.heading) if column.called(JUDGES) else ""].append((table, column))
    for columns in kinds.values():
        counts: Counter[str] = Counter()
        for table, column in columns:
            counts.update(table.texts[column].counts())
        first, *more = dict.fromkeys(column.heading for _, column in columns)
        where = f'{label}: the column "{first}"' + (f" (and {len(more)} like it)" if more else "")
        rejected = rejected_codes(counts, first, where, hints.good, warn)
        for table, column in columns:
            table.rejected[column] = rejected
