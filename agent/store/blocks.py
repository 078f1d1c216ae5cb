"""A run of cycles as compressed bytes. The journal's format version covers this layout."""

import json
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from weirwatch.agent.store.archive import ArchiveError
from weirwatch.drivers.vocabulary import Cycle, State

_COLUMNS = {
    "raw": "<f8",
    "value": "<f8",
    "uncertainty": "<f8",
    "state": "u1",
    "fault": "u1",
    "quality": "u1",
}


def encode(cycles: Sequence[Cycle]) -> bytes:
    """A line of JSON with the times and the changes of reason, and then the columns."""
    changes: list[tuple[int, int, str]] = []
    reasons: Sequence[str] = [""] * len(cycles[0].tags)
    for row, cycle in enumerate(cycles):
        if cycle.reason is not reasons:
            pairs = enumerate(zip(cycle.reason, reasons, strict=True))
            changes += [(row, tag, new) for tag, (new, old) in pairs if new != old]
            reasons = cycle.reason
    head = json.dumps({"times_ns": [cycle.time_ns for cycle in cycles], "reasons": changes})
    columns = {
        name: np.array([getattr(cycle, name) for cycle in cycles], kind)
        for name, kind in _COLUMNS.items()
    }
    columns["value"][_passed_on(columns["state"])] = np.nan
    # Byte planes of one tag after the other: their signs and exponents then compress well.
    planes = (
        column.view("u1").reshape(*column.shape, -1).T.tobytes() for column in columns.values()
    )
    return zlib.compress(b"".join([head.encode(), b"\n", *planes]), 1)


def decode(block: bytes, tags: Sequence[str]) -> Iterator[Cycle]:
    try:
        line, _, body = zlib.decompress(block).partition(b"\n")
    except (zlib.error, TypeError):
        raise ArchiveError("it is damaged") from None
    head, start = json.loads(line), 0
    columns: dict[str, NDArray[Any]] = {}
    for name, kind in _COLUMNS.items():
        shape = np.dtype(kind).itemsize, len(tags), len(head["times_ns"])
        planes = np.frombuffer(body, "u1", int(np.prod(shape)), start).reshape(shape)
        columns[name], start = planes.T.copy().view(kind)[..., 0], start + planes.size
    np.copyto(columns["value"], columns["raw"], where=_passed_on(columns["state"]))
    reasons, changes = [""] * len(tags), head["reasons"][::-1]
    for row, time_ns in enumerate(head["times_ns"]):
        if changes and changes[-1][0] == row:
            reasons = reasons.copy()
        while changes and changes[-1][0] == row:
            _, tag, reason = changes.pop()
            reasons[tag] = reason
        fields: dict[str, Any] = {name: column[row] for name, column in columns.items()}
        fields |= dict.fromkeys(("estimate", "offset", "limit"), np.full(len(tags), np.nan))
        yield Cycle(time_ns, tags, reason=reasons, derived={}, events=(), **fields)


def _passed_on(state: NDArray[Any]) -> NDArray[np.bool_]:
    return np.isin(state, (State.GOOD, State.SUSPECT))
