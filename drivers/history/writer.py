"""Writing verdicts as CSV and alarm events as JSON lines."""

import json
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TextIO

from pydantic_core import to_json  # writes a number exactly, in a fifth of the time of `repr`

from weirwatch.detectors.vocabulary import FAULT_NAMES
from weirwatch.drivers.vocabulary import STATE_NAMES, Cycle, State, iso_time

_FIRST_COLUMNS = "time,tag,raw,value,state,fault,uncertainty,reason"
_GOOD = State.GOOD.value


@lru_cache(maxsize=1024)  # a reason is written again for as long as its verdict lasts
def csv_text(text: str) -> str:
    """A cell that a spreadsheet shows as text, never runs as a formula.

    >>> csv_text("=1+1"), csv_text("a,b")
    ("'=1+1", '"a,b"')
    """
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text
    if any(mark in text for mark in ',;"\r\n\t'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _number(value: float) -> str:
    return to_json(value).decode() if math.isfinite(value) else ""


class VerdictWriter:
    """Most verdicts are good, so a period's text is made by filling in that of good ones.

    `grounds` adds the numbers that a verdict rests on.
    """

    def __init__(self, file: TextIO, *, grounds: bool = False) -> None:
        self._file = file
        self._last_columns = ("estimate", "offset", "limit") if grounds else ("estimate",)
        self._tags: Sequence[str] = ()
        self._parts: list[str] = []
        file.write(",".join((_FIRST_COLUMNS, *self._last_columns)) + "\n")

    def offer(self, cycle: Cycle) -> None:
        if cycle.tags is not self._tags:
            self._tags, end = cycle.tags, f",good,none,,{',' * len(self._last_columns)}\n"
            lines = (("", f",{csv_text(tag)},", "", ",", "", end) for tag in cycle.tags)
            self._parts = [part for line in lines for part in line]
        parts = self._parts.copy()
        parts[0::6] = [iso_time(cycle.time_ns)] * cycle.raw.size
        parts[2::6] = parts[4::6] = to_json(cycle.raw.tolist())[1:-1].decode().split(",")
        for tag in (cycle.state != _GOOD).nonzero()[0].tolist():
            last = ",".join(_number(getattr(cycle, name).item(tag)) for name in self._last_columns)
            parts[6 * tag + 2 : 6 * tag + 6] = _doubted(cycle, tag), ",", last, "\n"
        self._file.write("".join(parts))


def _doubted(cycle: Cycle, tag: int) -> str:
    raw, value = _number(cycle.raw[tag].item()), _number(cycle.value[tag].item())
    state, fault = STATE_NAMES[cycle.state[tag]], FAULT_NAMES[cycle.fault[tag]]
    uncertainty = _number(cycle.uncertainty[tag].item())
    return f"{raw},{value},{state},{fault},{uncertainty},{csv_text(cycle.reason[tag])}"


class EventWriter:
    """Events as on MQTT. No store numbers them, so `seq` starts at 1 and the epoch is `replay`."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._seq = file, 0

    def offer(self, cycle: Cycle) -> None:
        for event in cycle.events:
            self._seq += 1
            payload = {"seq": self._seq, "epoch": "replay", **event.payload()}
            self._file.write(json.dumps(payload) + "\n")
