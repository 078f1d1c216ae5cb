"""The three faults of Miron et al. (2019), each after a sound run of a simulated basin."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import harness
from harness import Outcome, Result
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.observer.options import ROLES
from weirwatch.detectors.options import format_duration
from weirwatch.detectors.vocabulary import DAY, MINUTE, Times, Vec
from weirwatch.drivers.sim import sludge
from weirwatch.drivers.sim.plant import record
from weirwatch.drivers.sim.sludge import DeadProbe, ProcessFault, Sludge
from weirwatch.drivers.vocabulary import AlarmEvent, State

START_NS = 20_000 * DAY
SOUND, FAULTY, AFTER = 3500, 400, 100  # samples
PAPER_SOUND = 500  # an open-loop model with exact parameters has nothing to learn from more
PAPER_WATCH = 150  # samples of a fault within which paper mode must alarm
HISTORY = 1680  # samples: a week
FEW = 10  # seeds, for what is only reported
MISMATCH = 0.1
CAUSES = {
    "pump": ("basin", "actuator"),
    "dead sensor": ("x", None),
    "toxicity": ("basin", "toxicity"),
}
PUBLISHED = {"pump": 6, "dead sensor": 43, "toxicity": 4}
TARGETS = {"pump": 35, "dead sensor": 2, "toxicity": 4}


def site(roles: Sequence[str] = ROLES, period_ns: int = 6 * MINUTE, **options: Any) -> Site:
    tags = {tag: {"unit": unit} for tag, (unit, _, _) in sludge.INSTRUMENTS.items()}
    basin = {"type": "observer", "tags": {role: role for role in roles}, **options}
    period = format_duration(period_ns)
    return Site.model_validate({"period": period, "tags": tags, "detectors": {"basin": basin}})


def with_fault(plant: Sludge, fault: str, samples: int) -> Sludge:
    """A copy of the plant in which the fault shows from the next scan on."""
    plant = deepcopy(plant)
    start_ns = plant.time_ns + plant.period_ns
    span = start_ns, start_ns + samples * plant.period_ns
    if fault == "dead sensor":
        plant.faults.append(DeadProbe(plant.tags.index("x"), *span))
    elif fault == "pump":
        plant.upsets.append(ProcessFault("r", 0.0, *span))
    else:
        plant.upsets.append(ProcessFault("mu_max", 0.5, *span))
    return plant


def scans(plant: Sludge, samples: int) -> tuple[Times, Vec, Vec]:
    """Times, readings and truth."""
    times_ns = plant.time_ns + plant.period_ns * np.arange(1, samples + 1)
    taken = [plant.scan() for _ in range(samples)]
    return times_ns, np.array([s.readings for s in taken]), np.array([s.truth for s in taken])


@dataclass(frozen=True)
class Episode:
    """A fault from its first sample on."""

    fault: str
    outcome: Outcome
    truth: Vec

    @property
    def delay(self) -> float:
        raised = self.outcome.events("raised")
        return raised[0][0] if raised else np.inf

    @property
    def right_cause(self) -> bool:
        """There is an alarm, and none from start to end blames anything else."""
        raised = self.outcome.events("raised")
        return bool(raised) and all(self._names_it(event) for _, event in raised)

    def cleared(self, samples: int) -> bool:
        """One alarm, which stood for as long as the fault and then cleared."""
        cleared = [index for index, _ in self.outcome.events("cleared")]
        return len(self.outcome.events("raised")) == len(cleared) == 1 and cleared[0] >= samples

    def _names_it(self, event: AlarmEvent) -> bool:
        name, fault = CAUSES[self.fault]
        pump = event.details.get("actuators", ["recirculation"]) == ["recirculation"]
        return event.name == name and fault in (None, event.fault) and pump


def trial(
    site: Site, plant: Sludge, sound: int, faulty: int, after: int = 0
) -> tuple[int, dict[str, Episode]]:
    """The alarms of an untrained engine on sound samples, and each fault from there on."""
    engine = Engine(site)
    false_alarms = len(harness.run(engine, *record(plant, sound)).events("raised"))
    episodes = {}
    for fault in CAUSES:
        times_ns, rows, truth = scans(with_fault(plant, fault, faulty), faulty + after)
        outcome = harness.run(Engine(site, engine.snapshot()), times_ns, rows)
        episodes[fault] = Episode(fault, outcome, truth)
    return false_alarms, episodes


def results(seeds: int, data: Path) -> list[Result]:
    return [*_paper(seeds), *_paper_mismatched(min(seeds, FEW)), *_default(seeds)]


def _paper(seeds: int) -> list[Result]:
    """With exact parameters, as in the paper."""
    delays: dict[str, list[float]] = {fault: [] for fault in CAUSES}
    false_alarms = 0
    for seed in range(seeds):
        alarms, episodes = trial(
            site(mode="paper"), Sludge(START_NS, seed), PAPER_SOUND, PAPER_WATCH
        )
        false_alarms += alarms
        for fault, episode in episodes.items():
            delays[fault].append(episode.delay)
    rows = [
        _row(
            "paper",
            f"{fault}: delay",
            _spread(each),
            f"detected; published {PUBLISHED[fault]}",
            bool(np.isfinite(each).all()),
        )
        for fault, each in delays.items()
    ]
    measure = f"false alarms in {PAPER_SOUND:,} sound samples, exact parameters"
    return [*rows, _row("paper", measure, f"{false_alarms} in {seeds} runs")]


def _paper_mismatched(seeds: int) -> list[Result]:
    paper, alarmed = site(mode="paper"), [0, 0]
    for seed in range(seeds):
        plant = Sludge(START_NS, seed, sludge.mismatched(seed, MISMATCH))
        models, _ = harness.train(paper, *record(plant, HISTORY))
        sound = record(plant, PAPER_SOUND)
        for index, engine in enumerate((Engine(paper), Engine(paper, models))):
            alarmed[index] += bool(harness.run(engine, *sound).events("raised"))
    measured = f"{alarmed[0]} of {seeds} untrained, {alarmed[1]} after `train`"
    return [_row("paper", "sound runs with an alarm, parameters 10% off", measured)]


def _default(seeds: int) -> list[Result]:
    """Untrained, with parameters 10% off."""
    delays: dict[str, list[float]] = {fault: [] for fault in CAUSES}
    false_alarms, right, cleared, errors = 0, dict.fromkeys(CAUSES, 0), 0, []
    for seed in range(seeds):
        plant = Sludge(START_NS, seed, sludge.mismatched(seed, MISMATCH))
        alarms, episodes = trial(site(), plant, SOUND, FAULTY, AFTER)
        false_alarms += alarms
        for fault, episode in episodes.items():
            delays[fault].append(episode.delay)
            right[fault] += episode.right_cause
            cleared += episode.cleared(FAULTY)
        dead = episodes["dead sensor"]
        replaced = dead.outcome.state[:FAULTY, 0] == State.RECONSTRUCTED
        errors += (dead.outcome.value - dead.truth)[:FAULTY, 0][replaced].tolist()
    rows = [
        _row(
            "default",
            f"{fault}: delay",
            _spread(each),
            f"at most {TARGETS[fault]}",
            max(each) <= TARGETS[fault],
        )
        for fault, each in delays.items()
    ]
    shares = ", ".join(f"{fault} {count / seeds:.0%}" for fault, count in right.items())
    error = np.sqrt(np.mean(np.square(errors)))
    replacement = f"{len(errors) / (seeds * FAULTY):.1%} of samples, off by {error:.2g} g/L RMS"
    return [
        *rows,
        _row("default", "right cause", shares, "at least 95%", min(right.values()) >= 0.95 * seeds),
        _row(
            "default",
            f"false alarms in {SOUND:,} sound samples, parameters 10% off",
            f"{false_alarms} in {seeds} runs",
            "none",
            false_alarms == 0,
        ),
        _row("default", "one alarm, cleared after the fault", f"{cleared / (3 * seeds):.1%}"),
        _row("default", "dead sensor replaced", replacement),
    ]


def _row(
    mode: str, measure: str, measured: str, target: str = "", met: bool | None = None
) -> Result:
    return Result("observer", mode, measure, measured, target, met)


def _spread(delays: list[float]) -> str:
    found = [delay for delay in delays if np.isfinite(delay)]
    missed = f", {len(delays) - len(found)} missed" if len(found) < len(delays) else ""
    if not found:
        return "never detected"
    return f"median {np.median(found):g}, {min(found)} to {max(found)}{missed}"
