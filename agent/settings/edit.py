"""Adding to a site file. All that it held stays, letter for letter: comments, order and layout."""

import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from weirwatch.agent.settings.document import compose, parse_document
from weirwatch.drivers.errors import InputError

_LINE = re.compile(r"[^\r\n\x85\u2028\u2029]*(?:\r\n|[\r\n\x85\u2028\u2029])")
_PLAIN = re.compile(r"[^\W\d][\w./%-]*")
_KEYWORDS = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")

Splice = tuple[int, int, str]  # what replaces the text between two places


def flow(value: Any) -> str:
    """YAML on one line.

    >>> print(flow({"node": "ns=2;i=7", "unit": "mg/L", "range": [0.0, 1e-5], "NO": {}}))
    {node: "ns=2;i=7", unit: mg/L, range: [0, 0.00001], "NO": {}}
    """
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{flow(key)}: {flow(each)}' for key, each in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(flow, value))}]"
    if not isinstance(value, str):
        return f"{value:.12f}".rstrip("0").rstrip(".")
    if _PLAIN.fullmatch(value) and value.lower() not in _KEYWORDS:
        return value
    quoted = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def with_added(path: Path, text: str, additions: Mapping[str, Any]) -> str:
    """`additions` are nested as the file is, and name only keys that are absent or blank."""
    editor = _Editor(text)
    pieces, done = [], 0
    for start, end, new in sorted(editor.splices(additions), key=lambda splice: splice[0]):
        pieces += [editor.text[done:start], new]
        done = end
    edited = "".join(pieces) + editor.text[done:]
    expected = _merged(parse_document(path, text).data, parse_document(path, flow(additions)).data)
    with suppress(InputError):
        if (result := parse_document(path, edited)).data == expected and not result.problems:
            return edited
    raise InputError(
        f"{path}: these entries cannot be added without changing others, as when a block is "
        f"shared through an anchor. Add them by hand:\n{''.join(_block(additions, 0, os.linesep))}"
    )


def rewrite(path: Path, text: str, encoding: str) -> None:
    """Whole or not at all, and with the owner and rights that it had."""
    try:
        content = text.encode(encoding)
    except UnicodeEncodeError:
        content = text.encode("utf-8-sig")
    real = path.resolve()
    draft = real.with_name(f"{real.name}.part")
    try:
        with draft.open("wb") as file:
            shutil.copymode(real, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(AttributeError, PermissionError):
            os.chown(draft, real.stat().st_uid, real.stat().st_gid)
        draft.replace(real)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}


def _block(entries: Mapping[str, Any], indent: int, newline: str) -> Iterator[str]:
    for key, value in entries.items():
        if isinstance(value, Mapping) and value:
            yield f"{' ' * indent}{flow(key)}:{newline}"
            yield from _block(value, indent + 2, newline)
        else:
            yield f"{' ' * indent}{flow(key)}: {flow(value)}{newline}"


class _Editor:
    def __init__(self, text: str) -> None:
        self._newline = "\r\n" if "\r\n" in text else "\n"
        self.text = text if text.endswith("\n") else text + self._newline
        self._lines = [line.start() for line in _LINE.finditer(self.text)] + [len(self.text)]

    def splices(self, additions: Mapping[str, Any]) -> Iterator[Splice]:
        root = compose(self.text)
        assert isinstance(root, yaml.MappingNode), "the file has been validated"
        # New sections go above the tags and their comments.
        line = next(key.start_mark.line for key, _ in root.value if key.value == "tags")
        while line and self.text.startswith("#", self._lines[line - 1]):
            line -= 1
        return self._into_mapping(root, additions, self._lines[line], self._newline)

    def _into_mapping(
        self, mapping: yaml.MappingNode, additions: Mapping[str, Any], at: int, gap: str = ""
    ) -> Iterator[Splice]:
        entries = {key.value: (key, value) for key, value in mapping.value}
        new = {key: value for key, value in additions.items() if key not in entries}
        if new and mapping.flow_style:
            at = self.text.index("{", self._place(mapping.start_mark)) + 1
            yield at, at, flow(new)[1:-1] + ", " * bool(entries)
        elif new:
            indent = mapping.value[0][0].start_mark.column
            yield at, at, "".join(_block(new, indent, self._newline)) + gap
        for name, addition in additions.items():
            if name in entries:
                yield from self._into_entry(*entries[name], addition, bool(mapping.flow_style))

    def _into_entry(
        self, key: yaml.Node, value: yaml.Node, addition: Any, in_flow: bool
    ) -> Iterator[Splice]:
        next_line = self._lines[key.end_mark.line + 1]
        start, end = self._place(value.start_mark), self._place(value.end_mark)
        if alias := re.compile(r"\s*:\s*(\*[\w-]+)").match(self.text, self._place(key.end_mark)):
            yield *alias.span(1), f"{{<<: {alias[1]}, {flow(addition)[1:]}"
        elif isinstance(value, yaml.MappingNode):
            yield from self._into_mapping(value, addition, next_line)
        elif start == end and not in_flow and isinstance(addition, Mapping):
            lines = _block(addition, key.start_mark.column + 2, self._newline)
            yield next_line, next_line, "".join(lines)
        else:
            yield start, end, " " * (self.text[start - 1] == ":") + flow(addition)

    def _place(self, mark: Any) -> int:
        return int(self._lines[mark.line] + mark.column)
