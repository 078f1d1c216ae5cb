"""Running the real engine over arrays, for benchmarks and for the tests that repeat them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from recordings import Recording
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.engine.parts import Parts
from weirwatch.agent.settings.site import Site
from weirwatch.agent.training.fit import fit
from weirwatch.agent.training.history import History
from weirwatch.agent.training.proposal import propose
from weirwatch.detectors.base import Training
from weirwatch.detectors.vocabulary import Codes, Quality, Times, Vec
from weirwatch.drivers.history.words import split_unit
from weirwatch.drivers.vocabulary import Action, AlarmEvent, Cycle, Frame


class Result(NamedTuple):
    """A line of a benchmark's table."""

    method: str
    mode: str
    measure: str
    measured: str
    target: str  # or the published figure
    met: bool | None  # None if it is only reported


@dataclass(frozen=True)
class Outcome:
    """A run's cycles, and their fields as arrays of a row per period."""

    cycles: list[Cycle]
    state: Codes
    fault: Codes
    value: Vec
    uncertainty: Vec
    estimate: Vec

    def events(self, kind: str | None = None) -> list[tuple[int, AlarmEvent]]:
        """Each with the number of its period."""
        return [
            (index, event)
            for index, cycle in enumerate(self.cycles)
            for event in cycle.events
            if kind in (None, event.event)
        ]

    def derived(self, detector: str, name: str) -> Vec:
        return np.array([cycle.derived[detector][name] for cycle in self.cycles])


def train(site: Site, times_ns: Times, rows: Vec) -> tuple[Parts, dict[str, Training]]:
    return fit(site, History(tuple(site.tags), site.period, times_ns, rows), lambda done: None)[:2]


def run(
    engine: Engine,
    times_ns: Times,
    rows: Vec,
    actions: Mapping[int, Sequence[Action]] | None = None,
) -> Outcome:
    """`rows` has a column per tag, NaN where a sample is missing. `actions` are by period."""
    rows = np.ascontiguousarray(rows, float)
    quality = np.where(np.isnan(rows), Quality.MISSING, Quality.GOOD).astype(np.uint8)
    cycles = [
        engine.step(Frame(time_ns, rows[index], quality[index]), (actions or {}).get(index, ()))
        for index, time_ns in enumerate(times_ns.tolist())
    ]
    return outcome_of(cycles)


class Commissioned:
    """As `init` sets a plant up from a recording, whose headings may have units."""

    def __init__(self, history: Recording, without: str = "") -> None:
        """`without` is a type of detector."""
        units = dict(map(split_unit, history.tags))
        times_ns = _nanoseconds(history.times)
        whole = History(tuple(units), times_ns[1] - times_ns[0], times_ns, history.values)
        stated = {tag: unit for tag, unit in units.items() if unit}
        self.settings = settings = propose(whole, "plant", "UTC", stated).data
        detectors = settings["detectors"].items()
        settings["detectors"] = {name: d for name, d in detectors if d["type"] != without}
        self.models = train(Site.model_validate(settings), times_ns, history.values)[0]

    def run(self, recording: Recording, actions: Any = None, **settings: Any) -> Outcome:
        engine = Engine(Site.model_validate(self.settings | settings), self.models)
        return run(engine, _nanoseconds(recording.times), recording.values, actions)


def _nanoseconds(times: Any) -> Any:
    return times.astype("datetime64[ns]").astype(np.int64)


def outcome_of(cycles: list[Cycle]) -> Outcome:
    def column(field: str) -> Any:
        return np.array([getattr(cycle, field) for cycle in cycles])

    return Outcome(cycles, *map(column, ("state", "fault", "value", "uncertainty", "estimate")))
