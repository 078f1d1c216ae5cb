"""What `init` makes, from a history and from a server alike."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from weirwatch.drivers.errors import InputError

GROUP_SIZE = 20


def site_name(folder: Path) -> str:
    name = os.path.basename(os.path.abspath(folder))[:200]
    return name if name and name.isprintable() else "plant"


def default_detectors(tags: Sequence[str], groups: Iterable[list[str]]) -> dict[str, Any]:
    """One `nlms` for the tags, and an `srams` for each group of two or more."""
    detectors: dict[str, Any] = {"each": {"type": "nlms", "tags": list(tags)}} if tags else {}
    for number, group in enumerate((each for each in groups if len(each) > 1), start=1):
        detectors[f"group_{number}"] = {"type": "srams", "tags": group}
    return detectors


def site_data(
    name: str, period: str, timezone: str, tags: Iterable[str], detectors: dict[str, Any]
) -> dict[str, Any]:
    head = {"version": 1, "site": name, "period": period, "timezone": timezone}
    return head | {"tags": {tag: {} for tag in tags}, "detectors": detectors}


def write_new(config: Path, text: str) -> None:
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        with config.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{config}: cannot write it: {error.strerror}") from None
