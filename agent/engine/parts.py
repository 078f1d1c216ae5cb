"""The engine's state as plain data, in parts that can be stored and restored one by one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from weirwatch.detectors.snapshots import LEARNED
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
        arrays = {name: each for name, each in self.arrays.items() if not name.startswith(LEARNED)}
        return replace(self, arrays=arrays)


Parts = dict[str, Part]
