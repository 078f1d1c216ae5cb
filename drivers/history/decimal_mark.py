"""Whether the mark in 1,234 or 1.234 parts off decimals or thousands."""

from collections.abc import Collection, Sequence

import numpy as np

from weirwatch.detectors.vocabulary import Indices
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.numbers import OTHER_MARK, Form, Numbers
from weirwatch.drivers.history.sheets import Warn

MARK_NAMES = {".": "point", ",": "comma"}
MANY_TAGS = 3  # so many are not all whole numbers between a thousand and a million


def own_mark(column: Numbers) -> str:
    """The decimal mark, if this column shows it."""
    mark = max(OTHER_MARK, key=column.decimals.__getitem__)
    shown, other = column.decimals[mark], OTHER_MARK[mark]
    if shown <= 10 * column.decimals[other] or 10 * column.readings < column.unread.total():
        return ""
    if column.doubts[other] > 20 * shown:
        # A lone 2,5 among many like 2.345 is a slip of the hand; a lone 987,5 is not.
        _, odd = column.first(lambda form: form.decimal == mark)
        _, usual = column.first(lambda form: form.doubt == other)
        values = column.values()
        return other if 0.2 < abs(values[odd] / values[usual]) < 5 else mark
    return mark


def settle_marks(
    columns: Sequence[Numbers],
    lines: Indices,
    label: str,
    warn: Warn,
    *,
    given: str | None,
    elsewhere: Collection[str] = (),
    separator: str = "",
    tags_each: int = 1,
) -> None:
    """Set `thousands` in a table's columns. `elsewhere` are the decimal marks of other files."""
    doubted = {mark: [x for x in columns if x.doubts[mark]] for mark in OTHER_MARK}
    shown = set(map(own_mark, columns)) - {""} or set(elsewhere)
    common = min(shown) if len(shown) == 1 else "." if separator == "," and doubted["."] else ""
    for mark, other in OTHER_MARK.items():
        is_usual = (mark == ",") == (separator == ";")
        is_throughout = len(doubted[mark]) * tags_each >= MANY_TAGS and separator != ","
        is_likely = (is_usual or is_throughout) and not doubted[other]
        for column in doubted[mark]:
            has_both = len(column.decimals) > 1
            decimal = given or own_mark(column) or ("" if has_both else common)
            if decimal == other:
                column.thousands = mark
            if decimal:
                continue
            (form, row), name = column.first(lambda form: form.doubt), MARK_NAMES[mark]
            text = f"{column.values()[row]:.3f}".replace(".", form.doubt)
            where = f'{label}:{lines[row]}: the {name} in "{text}"'
            if has_both or not is_likely or _has_whole_hundreds(column):
                raise InputError(
                    f"{where} could mark decimals or thousands, and nothing in the file shows "
                    "which. Give --decimal point or --decimal comma"
                )
            if column is doubted[mark][0]:
                advice = f"If it marks thousands, give --decimal {MARK_NAMES[other]}"
                warn(f"{where} is read as a decimal {name}. {advice}")


def _has_whole_hundreds(column: Numbers) -> bool:
    """Beside 998, the next may well be 1.002."""
    whole = column.values()[column.forms().each(lambda form: form == Form())]
    return bool(np.any((whole >= 100) & (whole <= 1000)))
