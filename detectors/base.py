"""What a detector is."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable
from zoneinfo import ZoneInfo

import numpy as np

from weirwatch.detectors.vocabulary import Findings, Indices, Mask, Snapshot, Times, Vec


@dataclass(frozen=True, slots=True)
class Context:
    """What the site file says about a detector's tags."""

    tags: tuple[str, ...]
    units: tuple[str, ...]
    tolerance: Vec  # NaN where none is configured
    period_ns: int
    timezone: ZoneInfo
    sensitivity: float = 1.0
    commands: tuple[int, ...] = ()  # controllers' outputs and set points: never doubted
    setpoints: tuple[int, ...] = ()  # no evidence: a wrong probe is held at one as well
    # For each tag under feedback control: 1 at its actuators, or -1 if they lower it.
    actuators: Mapping[int, Vec] = field(default_factory=dict)
    instruments: tuple[int, ...] = ()  # for each tag, the first channel of its instrument
    probes: tuple[int, ...] = ()  # of the water: no machine can hold them steady
    turn: float = 0.0  # from 0 to below 1: its place among detectors that have heavy work to spread
    trended: bool = True  # if not, it may leave out derived values that no verdict needs

    @classmethod
    def plain(cls, tags: Sequence[str], period_ns: int) -> "Context":
        """Tags about which nothing is configured."""
        count = len(tags)
        return cls(tuple(tags), ("",) * count, np.full(count, np.nan), period_ns, ZoneInfo("UTC"))

    def listed(self, tags: Iterable[int]) -> str:
        """Their names for a sentence: "a, b and c"."""
        names = [self.tags[tag] for tag in tags]
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

    def amount(self, tag: int, value: float) -> str:
        """A quantity of the tag for a sentence: three digits, and its unit."""
        return f"{float(f'{value:.3g}'):g} {self.units[tag]}".rstrip()


@dataclass(frozen=True, slots=True)
class Ability:
    """How well a trained detector can check and replace one tag, in the tag's unit."""

    smallest_fault: float
    estimate_error: float
    neighbours: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Training:
    """What a detector has to say about the history that it was trained on."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    abilities: dict[str, Ability] = field(default_factory=dict)
    left_out: Mask | None = None  # the readings that it took for faults


Progress = Callable[[int], object]  # told how many more rows are done


class Detector(Protocol):
    """Each period the engine calls `assess`, then `estimate` if it needs one, then `advance`.

    `x` holds the readings, NaN where there is none. Of the three, only `advance` changes what a
    detector will say later.
    """

    derived_names: tuple[str, ...]

    @property
    def ready(self) -> bool:
        """False while it is still learning and has no opinion."""

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        """Measure every reading, relying only on those that were trusted last period.

        The findings are good until the next call.
        """

    def estimate(self, x: Vec, trusted: Mask) -> tuple[Vec, Vec]:
        """A value and its standard deviation for each tag that is not trusted; NaN for none.

        An infinite deviation marks a value that may be shown, but must not stand in.
        """

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        """End the period. Lags move for every tag; models learn only where `learn` is set."""

    def explain(self, tag: int) -> str:
        """What was seen in the period just ended, as a sentence without its full stop."""

    def accept(self, tag: int) -> None:
        """Take the tag's present level as right."""

    def snapshot(self) -> Snapshot:
        """A copy of everything that it has learned or is following."""

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        """Resume from a snapshot in which tag `i` was at `origin[i]`, or absent if that is -1."""


class Bank(Protocol):
    """Detectors of one method that take each period together, which is quicker than one by one.

    Its arrays hold one member's tags, or derived values, after another's. It finds no conditions.
    """

    @property
    def members(self) -> Sequence[Detector]: ...

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings: ...

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None: ...


class Fitter(Detector, Protocol):
    """A detector that is fitted to history as a whole."""

    def train(self, times_ns: Times, rows: Vec, progress: Progress) -> Training:
        """Fit a new detector to history: a row per period, NaN where nothing is usable."""


@runtime_checkable
class Learner(Detector, Protocol):
    """A detector that learns as it runs. It is trained by running it, under the judge."""

    pace: float  # the plant's time scale, in its periods

    def relearn(self, tag: int) -> None:
        """Take the tag's present level as normal, after what seems a repair or a change."""

    def write_off(self, tag: int) -> None:
        """Go on from the tag's present level, though nobody has said that it is right."""

    def start_training(self, rows: Vec) -> None:
        """Take the scales of the history that is about to be shown."""

    def finish_training(self, sound_rows: Vec) -> Training:
        """Be ready for live readings. `sound_rows` is the history less what was doubted."""
