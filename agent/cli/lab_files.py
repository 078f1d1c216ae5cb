"""Reads a laboratory's files for the running agent: JSON in, and a line of it out for each."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.header import NO_ROWS
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.lab.reader import ReferenceFile, read_references
from weirwatch.drivers.phrases import some_of
from weirwatch.drivers.references import to_plain


def read_lab_file(path: Path, site: Mapping[str, Any]) -> ReferenceFile:
    """`site` is from `Site.for_lab_files`. It has settings where `replay` has flags."""

    def reworded(advice: str) -> str:
        advice = advice.replace("--date-order", "references.date_order")
        return advice.replace("--decimal", "references.decimal")

    hints = Hints(site["date_order"], {"point": ".", "comma": ","}.get(site["decimal"]))
    try:
        found = read_references(path, ZoneInfo(site["zone"]), site["units"], hints, site["names"])
    except InputError as error:
        raise InputError(reworded(str(error))) from None
    found.warnings = list(map(reworded, found.warnings))
    return found


def read_for_agent(path: Path, site: Mapping[str, Any]) -> dict[str, Any]:
    """A laboratory measures much that no probe does. That is passed over, unless it is all."""
    try:
        found = read_lab_file(path, site)
    except InputError as error:
        idle = str(error).endswith(NO_ROWS)  # as on a day without samples
        return {"entries": [], "problems": [] if idle else [str(error)]}
    own = [(where, to_plain(entry)) for where, entry in found.entries]
    if found.strangers and not (own or found.problems):
        others = some_of(sorted(name[:40] for name in found.strangers))
        found.problems.append(f"{path}: it names no tag of this site, but {others}")
    return {"entries": own, "problems": found.problems, "warnings": found.warnings}


if __name__ == "__main__":
    asked = json.load(sys.stdin)
    for name in asked["paths"]:
        answer = read_for_agent(Path(name), asked)
        sys.stdout.write(json.dumps(answer) + "\n")
        sys.stdout.flush()
