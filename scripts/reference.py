"""Writes config/schema.json and the tables of docs/configuration.md from the options' source."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from weirwatch.agent.settings.load import schema_text

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "configuration.md"
MARK = "<!-- scripts/schema writes the rest of this page. -->\n"
Node = dict[str, Any]


def page_text() -> str:
    schema = json.loads(schema_text())
    head = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return head + MARK + "".join(_sections(schema, schema, ""))


def _sections(root: Node, block: Node, path: str) -> Iterator[str]:
    """A table for the top level, each kind of named entry, and each output."""
    below: list[tuple[Node, str]] = []
    rows = list(_rows(root, block, path, "", below))
    if rows:
        yield f"\n## {f'`{path}`' if path else 'The top level'}\n\n"
        if path and (about := block.get("description")):
            yield f"{_one_line(about)}\n\n"
        yield "| Key | Value | Default | Meaning |\n|---|---|---|---|\n" + "".join(rows)
    for each, name in below:
        yield from _sections(root, each, name)


def _rows(
    root: Node, block: Node, path: str, prefix: str, below: list[tuple[Node, str]]
) -> Iterator[str]:
    for key, field in block["properties"].items():
        name, inner = prefix + key, _resolved(root, field)
        whole = f"{path}.{name}".lstrip(".")
        if "const" in field:
            continue
        if isinstance(entry := field.get("additionalProperties"), dict):
            for choice in (_resolved(root, each) for each in entry.get("oneOf", [entry])):
                kind = choice["properties"].get("type", {}).get("const")
                below.append(
                    (choice, f"{whole}.<name>" + (f"`, with `type: {kind}" if kind else ""))
                )
            continue
        is_block = "properties" in inner and inner["title"] != "Secret"
        if is_block and path in ("", "outputs"):
            below.append((inner, whole))
            continue
        about = _one_line(field.get("description") or inner.get("description", ""))
        default = "required" if key in block.get("required", ()) else _default(field, is_block)
        if about or not is_block:
            yield f"| `{name}` | {_value(inner)} | {default} | {about} |\n"
        if is_block:
            yield from _rows(root, inner, path, f"{name}.", below)


def _resolved(root: Node, node: Node) -> Node:
    node = node.get("anyOf", [node])[0]
    found: Node = root["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
    return found


def _value(node: Node) -> str:
    if node.get("title") == "Secret":
        return "secret"
    if "properties" in node:
        return "block"
    if "enum" in node:
        return ", ".join(dict.fromkeys(f"`{choice}`" for choice in node["enum"]))
    if "|min|" in node.get("pattern", ""):
        return "duration"
    if "prefixItems" in node:
        return "two numbers"
    if "minimum" in node and "maximum" in node:
        return f"{node['minimum']:g} to {node['maximum']:g}"
    words = {"string": node.get("format", "text"), "array": "list", "boolean": "`true`, `false`"}
    kinds = node["type"] if isinstance(node["type"], list) else [node["type"]]
    return " or ".join(words.get(kind, kind) for kind in kinds)


def _default(field: Node, is_block: bool) -> str:
    default = field.get("default")
    if is_block or default in (None, "", []):
        return ""
    return f"`{default if isinstance(default, str) else json.dumps(default)}`"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    (ROOT / "config" / "schema.json").write_text(schema_text(), encoding="utf-8")
    PAGE.write_text(page_text(), encoding="utf-8")
