"""Counts and lists, for sentences."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "tag"), counted(1200, "tag")
    ('1 tag', '1,200 tags')
    """
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some_of(names: Sequence[str], most: int = 8) -> str:
    """
    >>> some_of("abc", 2)
    'a, b and 1 more'
    """
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
