"""Tables whose headings, such as "Value", do not say what was measured."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from itertools import pairwise
from pathlib import Path

from weirwatch.detectors.vocabulary import to_datetime
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history import words
from weirwatch.drivers.history.header import Column
from weirwatch.drivers.history.table import Table
from weirwatch.drivers.history.times import is_date_word
from weirwatch.drivers.history.words import called, loose, plain, split_unit
from weirwatch.drivers.phrases import some_of

_WHEN = r"\d+([-/.]\d\d?[-/.]|:)\d[-+\d:.tz]*(?:[ap]m)?|\d\d?(?:st|nd|rd|th)|q[1-4]"
_AUTHOR = r"(?:by|user|operator|author|benutzer|bediener)[: ][^\d,;]*$"


def name_nameless(tables: Sequence[Table], site: Container[str]) -> None:
    """By a title or the file's name. `site` has its tags, loosely spelt."""
    nameless = {table: columns for table in tables if (columns := _nameless(table))}
    spans = sorted(table.span() for table, columns in nameless.items() if len(columns) == 1)
    # Those that cover the same time are different tags; else they may continue one.
    by_file = any(2 * (min(b, d) - c) > min(b - a, d - c) for (a, b), (c, d) in pairwise(spans))
    joined: dict[tuple[str, bool], dict[Table, Column]] = defaultdict(dict)
    for table, (column, *others) in nameless.items():
        stated = ""
        if not others and called(column.name, words.VALUE) and loose(column.name) not in site:
            stated = _stated_name(table, site)
            name = stated or (_file_name(table) if by_file else column.name)
            column.name, unit = split_unit(name)
            column.unit = column.unit or unit or _titled(table.layout.header.titles, words.UNIT)
        if column.role != "value":
            joined[column.name, bool(stated)][table] = column
    for (_, is_stated), group in joined.items():
        if doubt := _sign_of_others(group, is_stated):
            heading = next(iter(group.values())).heading
            raise InputError(
                f"{doubt}. If these are different tags, give each a file and a heading of its own. "
                f'If they are one, give --column "{heading}=value"'
            )


def _nameless(table: Table) -> list[Column]:
    series = [column for column in table.layout.series if table.numbers[column].readings]
    vague = all(called(column.name, words.VALUE | words.STATISTIC) for column in series)
    return series if vague and not table.layout.keys else []


def _stated_name(table: Table, site: Container[str]) -> str:
    """A title that says it gives the tag; else a title or file name that is a tag of the site."""
    titles = table.layout.header.titles
    texts = (words.tidy(text).strip("#/ ") for text in (*titles, _file_name(table)))
    of_site = (text for text in texts if loose(split_unit(text)[0]) in site)
    return _titled(titles, words.TAG, words.SERIES) or next(of_site, "")


def _file_name(table: Table) -> str:
    """Without its date. If that is all, its folder's."""
    return re.sub(rf"(^|[-_ ]+){_own_date(table)}$", "", table.sheet.name) or _folder(table)


def _folder(table: Table) -> str:
    return Path(table.label).absolute().parent.name


def _own_date(table: Table) -> str:
    """A pattern that starts with a year of its readings or of their export, unlike AIT_2001."""
    first, last = (to_datetime(time).year for time in table.span())
    return rf"(?:{'|'.join(map(str, range(first, last + 2)))})(?:[-_ /T]?\d\d)*"


def _titled(
    titles: Iterable[str], labels: frozenset[str], endings: frozenset[str] | None = None
) -> str:
    """What a title such as "Tag: do_1" or "Value units: mg/L" says."""
    parts = (re.split(r"\s*[:=][\s:]*", title, maxsplit=1) for title in titles)
    entries = [(part[0], words.tidy(part[1])) for part in parts if part[1:] and part[1]]
    found = [text for label, text in entries if called(label, labels)]
    endings = endings or labels
    found += [text for label, text in entries if endings & set(words.words_of(label)[-1:])]
    return next(iter(found), "")


def _sign_of_others(tables: Iterable[Table], is_stated: bool) -> str:
    """What shows that these may be of different things. Beside a stated tag, only a place does."""
    found: dict[str, dict[frozenset[str], str]] = defaultdict(dict)  # where each subject is

    def note(what: str, where: str, texts: Iterable[str], date: str) -> None:
        if subject := frozenset(word for text in texts for word in _subject(text, date)):
            found[what].setdefault(subject, where)

    for table in tables:
        header, date = table.layout.header, _own_date(table)
        for line, titles in {header.line: header.titles, **table.skipped.headers_again}.items():
            titles = [*titles, *header.subtitles]
            if is_stated:
                titles = [_titled(titles, x) for x in (words.TAG, words.PLACE - words.DEVICE)]
            note("titles", f"{table.label}:{line}", titles, date)
        if not is_stated:
            note("names", table.label, [re.sub(r"\d", " ", table.sheet.name)], date)
            note("folders", table.label, [re.sub(r"\d", " ", _folder(table))], date)
    for what, subjects in found.items():
        if len(subjects) > 1:
            (one, here), (other, there), *_ = subjects.items()
            return f"{here} and {there} differ in their {what} ({some_of(sorted(one ^ other))})"
    return ""


def _subject(title: str, date: str) -> frozenset[str]:
    """Its words, less those that differ between one tag's exports.

    >>> sorted(_subject("# AIT 101 March 2026, 8,928 rows, exported by Kim", "2026"))
    ['101', 'ait']
    """
    text = re.sub(rf"(?i)(?<![^\W_])(?:{_WHEN}|{date}|{_AUTHOR})(?![^\W_])", ";", title)
    found: set[str] = set()
    for phrase in re.split(r"[;(]|, ", text):
        parts = [plain(part) for part in re.findall(r"\d+(?:[.,]\d+)+|[^\W_]+", phrase)]
        idle = {part for part in parts if part in words.ABOUT_EXPORT or is_date_word(part)}
        kept = not idle  # a number goes with the word before it
        for part in parts:
            if kept := kept if part.isdecimal() else part not in idle:
                found.add(part)
    return frozenset(found)
