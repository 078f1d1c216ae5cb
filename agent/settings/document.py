"""YAML as plain data that remembers its lines.

Every scalar stays text until the schema says what it is. Left to PyYAML, a tag named `NO` would
become false and `12:30` the number 750, and a key given twice would pass without a word.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from charset_normalizer import from_bytes

from weirwatch.drivers.errors import InputError

LARGEST_FILE = 32 * 2**20
MOST_VALUES = 2_000_000  # with aliases expanded
MOST_EXPANDED = 10  # values for each character
DEEPEST = 20
ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # the last fits any bytes
_RESOLVER: Any = yaml.resolver.Resolver()

Location = tuple[str | int, ...]


class Problem(NamedTuple):
    location: Location
    message: str


@dataclass
class Document:
    path: Path
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    aliases: dict[Location, Location] = field(default_factory=dict)  # to where their anchors are
    problems: list[Problem] = field(default_factory=list)

    def error(self, problems: list[Problem]) -> InputError:
        """One error that lists every problem, in the order of the file."""
        found = sorted((self._line(where), _dotted(where), text) for where, text in problems)
        return InputError("\n".join(f"{self.path}:{at}: {key}{text}" for at, key, text in found))

    def _line(self, location: Location) -> int:
        known = location
        while known and known not in self.lines:
            known = known[:-1]
        if known != location and known in self.aliases:
            return self._line((*self.aliases[known], *location[len(known) :]))
        return self.lines.get(known, 1)


def read_document(path: Path) -> Document:
    return parse_document(path, read_text(path)[0])


def parse_document(path: Path, text: str) -> Document:
    document = Document(path)
    try:
        document.data = _Composer(document, text).root()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tabbed = "\t" in "".join(text.splitlines()[line - 1 : line])
        advice = "Indent with spaces, not tabs" if tabbed else "Check indents, brackets and quotes"
        raise InputError(f"{path}:{line}: not valid YAML: {error.problem}. {advice}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not a text file: {str(error).splitlines()[0]}") from None
    return document


def read_text(path: Path) -> tuple[str, str]:
    """Also returns the encoding."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the site file: {error.strerror}") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path}: a site file may have {LARGEST_FILE // 2**20} MB at most")
    # The first that fits. A guess could rename a tag when another line is edited, and chardet,
    # which history files go by, would add 30 MB to `run`.
    fitting = from_bytes(
        content, cp_isolation=ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    match = min(fitting, key=lambda match: ENCODINGS.index(match.encoding))
    return str(match), "utf_8_sig" if match.bom and match.encoding == "utf_8" else match.encoding


class _Anchored(NamedTuple):
    content: Any
    location: Location
    values: float  # with aliases expanded
    depth: int


class _Composer:
    """From the parser's events, within limits. PyYAML's own has none, recurses in C, and leaves
    a large site's agent several times the memory of its settings.
    """

    def __init__(self, document: Document, text: str) -> None:
        self._document, self._events = document, yaml.parse(text, yaml.CSafeLoader)
        self._left: float = 2 * min(MOST_VALUES, MOST_EXPANDED * len(text) + 1000)  # keys count too
        self._anchors: dict[str, _Anchored] = {}
        self._deepest = 0

    def root(self) -> Any:
        roots: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent) and roots:
                raise _invalid("a second document begins", event)
            if isinstance(event, yaml.NodeEvent):
                roots.append(self._content(event, ()))
        return roots[0] if roots else None

    def _content(self, event: Any, location: Location) -> Any:
        self._document.lines.setdefault(location, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _invalid("found undefined alias", event)
            content, origin, values, depth = self._anchors[event.anchor]
            self._count(event, values, len(location) + depth, "its aliases expand to more than")
            if not isinstance(content, str | None):
                self._document.aliases[location] = origin
            return content
        left, deepest, self._deepest = self._left, self._deepest, 0
        self._count(event, 1, len(location), "it has more than")
        if event.anchor in self._anchors:
            raise _invalid(f"&{event.anchor} is given twice", event)
        if event.anchor:  # it has no end, if it is used in itself
            self._anchors[event.anchor] = _Anchored(None, location, math.inf, 0)
        if isinstance(event, yaml.ScalarEvent):
            content = None if _tag_of(event).endswith(":null") else sys.intern(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            content = [self._content(e, (*location, i)) for i, e in enumerate(self._members())]
        else:
            content = self._mapping(location)
        if event.anchor:
            depth = self._deepest - len(location)
            self._anchors[event.anchor] = _Anchored(content, location, left - self._left, depth)
        self._deepest = max(self._deepest, deepest)
        return content

    def _mapping(self, location: Location) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        lines = self._document.lines
        for key in self._members():
            spelt, is_text = self._content(key, (*location, "?")), isinstance(key, yaml.ScalarEvent)
            name = spelt if isinstance(spelt, str) else key.value if is_text else "?"
            where = (*location, name)
            if name in mapping:
                message = f"already given on line {lines[where]}. Keep one of the two"
                self._document.problems.append(Problem(where, message))
            lines[where] = key.start_mark.line + 1
            content = self._content(next(self._events), where)
            bases = content if isinstance(content, list) else [content]
            merges = is_text and _tag_of(key).endswith(":merge")
            if merges and all(isinstance(base, dict) for base in bases):
                for base in bases:
                    inherited.update({key: base[key] for key in base if key not in inherited})
            else:
                mapping[name] = content
        return inherited | mapping

    def _members(self) -> Iterator[Any]:
        return takewhile(lambda event: not isinstance(event, yaml.CollectionEndEvent), self._events)

    def _count(self, event: Any, values: float, depth: int, cause: str) -> None:
        self._left, self._deepest = self._left - values, max(self._deepest, depth)
        if depth > DEEPEST:
            raise InputError(f"{self._document.path}: nested more than {DEEPEST} levels deep")
        if self._left < 0:
            line = event.start_mark.line + 1
            raise InputError(f"{self._document.path}:{line}: {cause} a site file can hold")


def _tag_of(scalar: Any) -> str:
    return str(scalar.tag or _RESOLVER.resolve(yaml.ScalarNode, scalar.value, scalar.implicit))


def _invalid(problem: str, event: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


def _dotted(location: Location) -> str:
    text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{text[1:]}: " if text else ""
