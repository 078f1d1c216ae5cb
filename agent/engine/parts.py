"""The engine's state as plain data, in parts that can be stored and restored one by one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from weirwatch.agent.settings.site import Site
from weirwatch.detectors.options import DetectorOptions, format_duration
from weirwatch.detectors.vocabulary import Indices, Snapshot

SCREEN = "screen"
VERDICTS = "verdicts"


def detector_part(name: str) -> str:
    return f"detector:{name}"


@dataclass(frozen=True, slots=True)
class Part:
    tags: Sequence[str]  # those that the arrays' rows follow
    arrays: Snapshot
    facts: dict[str, Any] = field(default_factory=dict)  # anything that JSON can hold

    def origin(self, tags: Sequence[str]) -> Indices:
        """Where each of `tags` is in this part, or -1. Tags are matched by name, never by place."""
        places = {tag: index for index, tag in enumerate(self.tags)}
        return np.array([places.get(tag, -1) for tag in tags], np.intp)

    def running(self) -> "Part":
        """Without what was learned: small, and enough to carry a fault through a crash."""
        from weirwatch.detectors.snapshots import LEARNED  # loads numba, which `check` must not

        arrays = {name: each for name, each in self.arrays.items() if not name.startswith(LEARNED)}
        return replace(self, arrays=arrays)


Parts = dict[str, Part]


def misfit(site: Site, options: DetectorOptions, stored: Part) -> str | None:
    """Why a stored model cannot serve this detector, if it cannot."""
    period_ns = stored.facts["period_ns"]
    if stored.facts["method"] != options.method():
        return "its type or settings have changed since it was trained"
    if period_ns % site.period or period_ns != (options.period or period_ns):
        return f"it was trained at a period of {format_duration(period_ns)}"
    if not set(stored.tags) & set(options.tag_names()):
        return "it was trained on other tags"
    return None
