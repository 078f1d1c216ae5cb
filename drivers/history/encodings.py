"""Which encoding a text file has."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, islice

SAMPLE_WORDS = 2000
LONGEST_WORD = 100_000

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
# Korean is told from Chinese by the narrower range of its common characters' first bytes.
_COMMON_PAIRS = {
    "cp949": rb"(?:[\0-\x7f]|[\xa1-\xa7\xb0-\xc8][\xa1-\xfe])*",
    "gb18030": rb"(?:[\0-\x7f]|[\xa1-\xa9\xb0-\xd7][\xa1-\xfe])*",
}
_LATIN = ("cp1252", "cp1250", "cp850")


def marked_encoding(start: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes of UTF-16 without one."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > len(start[:2000]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def guessed_encoding(pieces: Iterator[bytes]) -> str:
    """From the words that are not ASCII, however late in the file they come."""
    sample = b" ".join(dict.fromkeys(islice(_odd_words(pieces), SAMPLE_WORDS)))
    text = sample.decode("utf-8", "replace")
    if 4 * text.count("\ufffd") <= sum(not letter.isascii() for letter in text):
        return "utf-8"
    # Statistics fail on the few accents and unit signs of a Latin header, so try those first.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){2,}", sample)))
    if 3 * in_runs > len(re.findall(rb"[\x80-\xff]", sample)):
        if _is_russian(sample.decode("cp1251", "replace")):
            return "cp1251"
        for name, pattern in _COMMON_PAIRS.items():
            if re.fullmatch(pattern, sample):
                return name
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_LEGACY).best():
            return best.encoding
    return min(_LATIN, key=lambda name: _oddities(sample.decode(name, "replace")))


def _odd_words(pieces: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""  # a piece may end in the middle of a character
    for piece in chain(pieces, [b" "]):
        if piece.isascii() and rest.isascii():
            rest = b""
        else:
            *words, rest = re.split(rb"[\x00-\x2f;]+", rest + piece)
            yield from (word for word in words if not word.isascii())
            if len(rest) > LONGEST_WORD:
                return


def _is_russian(text: str) -> bool:
    words = re.findall(r"[^\0-\x7f°№]+", text)
    return all(re.fullmatch("[А-ЯЁ]+|[А-ЯЁ]?[а-яё]+", word) for word in words)


def _oddities(text: str) -> int:
    """Signs that no heading has, and signs or capitals in the middle of a word."""
    signs = re.findall(r"[^\w\0-\x7f°±‰–—‘’“”€·\xa0]|[¹¼½¾]", text)
    inside = re.findall(r"[a-z][²³][a-z]|[a-z][À-Þ]|\bø[CF]\b", text)
    return len(signs) + len(inside)
