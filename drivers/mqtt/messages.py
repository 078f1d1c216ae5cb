"""Topics and JSON payloads."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import quote

from weirwatch.detectors.vocabulary import FAULT_NAMES, STATE_NAMES, Cycle, Vec, iso_time

# Besides its separator and wildcards, MQTT bars control characters and non-characters.
_UNSAFE = re.compile(r"[/+#%\x00-\x1f\x7f-\x9f\ufdd0-\ufdef\ufffe\uffff]")
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


def topic_level(name: str) -> str:
    """A name as one level of a topic.

    >>> topic_level("a/b#+ Ü")
    'a%2Fb%23%2B Ü'
    """
    return _UNSAFE.sub(lambda match: quote(match[0], safe=""), name)


def root_topic(site: str) -> str:
    return f"weirwatch/{topic_level(site)}"


def encode(payload: dict[str, Any]) -> bytes:
    return _ENCODER.encode(payload).encode()


def number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _numbers(values: Vec) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def verdict_columns(cycle: Cycle) -> dict[str, Any]:
    """Every field but the time, as a list that follows the tags."""
    return {
        "tag": cycle.tags,
        "raw": _numbers(cycle.raw),
        "value": _numbers(cycle.value),
        "state": [STATE_NAMES[code] for code in cycle.state.tolist()],
        "fault": [FAULT_NAMES[code] for code in cycle.fault.tolist()],
        "uncertainty": _numbers(cycle.uncertainty),
        "reason": cycle.reason,
    }


def batch(cycle: Cycle) -> bytes:
    return encode({"time": iso_time(cycle.time_ns), **verdict_columns(cycle)})


def verdicts(cycle: Cycle, tags: list[int]) -> Iterator[bytes]:
    time, columns = iso_time(cycle.time_ns), verdict_columns(cycle).items()
    return (encode({"time": time, **{k: column[i] for k, column in columns}}) for i in tags)


def derived(cycle: Cycle, detector: str) -> bytes:
    values = {name: number(value) for name, value in cycle.derived[detector].items()}
    return encode({"time": iso_time(cycle.time_ns), **values})
