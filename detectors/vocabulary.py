"""The words that detectors, drivers and the engine share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vec = NDArray[np.float64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.uint8]
Indices = NDArray[np.intp]
Times = NDArray[np.int64]  # nanoseconds since 1970, UTC
Table = NDArray[Any]  # a structured array, usually one record per tag
Snapshot = dict[str, NDArray[Any]]

SECOND = 1_000_000_000
MILLISECOND = SECOND // 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Severity = Literal["low", "medium", "high"]


class State(IntEnum):
    """How far a tag's value can be trusted. The codes are part of the PLC interface."""

    UNKNOWN = 0
    GOOD = 1
    SUSPECT = 2
    RECONSTRUCTED = 3
    FAILED = 4
    MAINTENANCE = 5


class Fault(IntEnum):
    """What is wrong with a reading. The codes are part of the PLC interface."""

    NONE = 0
    NO_DATA = 1
    BAD_QUALITY = 2
    OUT_OF_RANGE = 3
    STUCK = 4
    SPIKE = 5
    BIAS = 6
    DRIFT = 7
    NOISE = 8
    FOULING = 9
    UNCLASSIFIED = 10


STATE_NAMES = tuple(state.name.lower() for state in State)
FAULT_NAMES = tuple(fault.name.lower() for fault in Fault)


class Quality(IntEnum):
    """What a source says about a sample."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    MISSING = 3
    NO_LINK = 4
    PENDING = 5  # the source has not been heard yet


class Evidence(IntEnum):
    """How strong a detector's case against a reading is, weakest first."""

    NONE = 0
    HINT = 1  # odd, but the process could do that: suspect, and still used by other tags
    DOUBT = 2  # a case is building: suspect, and kept out of other tags' estimates
    WARNING = 3  # lasting, but too weak to act on: a hint with an alarm
    STATISTICAL = 4  # replace it, unless the process has changed or the config forbids it
    PHYSICAL = 5  # no real water gives this reading: replace it whatever the process does


@dataclass(frozen=True, slots=True)
class Complaint:
    """What is wrong with a link or with the agent itself, as a sentence."""

    message: str
    severity: Severity = "high"
    fault: Literal["link", "store", "config"] = "link"


@dataclass(frozen=True, slots=True)
class Frame:
    """Every tag's sample for the period that ends at `time_ns`."""

    time_ns: int
    values: Vec
    quality: Codes
    maintenance: Mask | None = None  # the plant's own cleaning and calibration flags
    complaints: Mapping[tuple[str, str], Complaint] = field(default_factory=dict)  # link, part
    connecting: frozenset[str] = frozenset()  # sources of which nothing is known since the start


@dataclass(frozen=True, slots=True)
class Condition:
    """Something that holds for a detector's whole process rather than for one sensor."""

    fault: Literal["process_change", "actuator", "toxicity", "parameter"]
    severity: Severity
    message: str
    details: Mapping[str, Any] = field(default_factory=dict)  # extra keys of the alarm event


NOTHING_DERIVED = np.empty(0)


class Findings(NamedTuple):
    """A detector's view of one period. The arrays follow the detector's tags."""

    score: Vec  # 1 is the limit; NaN is no opinion. The engine decides on `evidence`.
    evidence: Codes
    fault: Codes
    conditions: tuple[Condition, ...] = ()
    derived: Vec = NOTHING_DERIVED


@dataclass(frozen=True, slots=True)
class Action:
    """An operator's request. `target` is a tag, or for `ack` and `shelve` also an alarm's id."""

    kind: Literal["ack", "shelve", "maintenance_on", "maintenance_off", "accept"]
    target: str
    who: str
    duration_ns: int = 8 * HOUR  # how long `shelve` lasts
    via: str = ""  # `cli`, `mqtt` or `web`


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    id: str
    time_ns: int
    event: Literal["raised", "changed", "acknowledged", "shelved", "cleared"]
    about: Literal["tag", "detector", "source"]
    name: str
    fault: str
    severity: Severity
    message: str
    details: Mapping[str, Any] = field(default_factory=dict)

    def payload(self) -> dict[str, Any]:
        """The event as subscribers see it, less the `seq` and `epoch` that storing it adds."""
        return {
            "id": self.id,
            "time": iso_time(self.time_ns),
            "event": self.event,
            self.about: self.name,
            "fault": self.fault,
            "severity": self.severity,
            "message": self.message,
            **self.details,
        }


@dataclass(frozen=True, slots=True)
class Cycle:
    """One period's verdicts, a column per field. Nothing changes a cycle once it is made."""

    time_ns: int
    tags: Sequence[str]
    raw: Vec
    quality: Codes
    value: Vec  # NaN when there is none that may be used
    state: Codes
    fault: Codes
    uncertainty: Vec
    reason: Sequence[str]
    derived: Mapping[str, Mapping[str, float]]  # by detector
    events: Sequence[AlarmEvent]
    # For tags whose maintenance has just ended: how far it moved the reading.
    steps: Mapping[str, float] = field(default_factory=dict)


def to_datetime(time_ns: int) -> datetime:
    return EPOCH + timedelta(microseconds=time_ns // 1000)


def iso_time(time_ns: int) -> str:
    """ISO 8601 in UTC, with a fraction only if there is one.

    >>> iso_time(90 * SECOND), iso_time(SECOND // 4)
    ('1970-01-01T00:01:30Z', '1970-01-01T00:00:00.250Z')
    """
    hour, within = divmod(time_ns, HOUR)
    fraction = f".{within % SECOND // 10**6:03}" if within % SECOND else ""
    return f"{_iso_hour(hour)}:{within // MINUTE:02}:{within // SECOND % 60:02}{fraction}Z"


@lru_cache(maxsize=16)
def _iso_hour(hour: int) -> str:
    return to_datetime(hour * HOUR).isoformat(timespec="hours").removesuffix("+00:00")
