"""The faults of Yoo et al. on a simulated SHARON reactor, in both modes of `srams`."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import harness
from harness import Result
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.agent.training.history import History
from weirwatch.agent.training.proposal import propose
from weirwatch.detectors.vocabulary import DAY, Times, Vec
from weirwatch.drivers.sim.plant import record
from weirwatch.drivers.sim.sharon import Sharon, paper_faults
from weirwatch.drivers.vocabulary import State

START_NS = 20_000 * DAY
HISTORY = 60 * 24  # samples to train on
ONSET, END = 50, 100  # of each fault, in samples after the history
SOUND = 300  # samples in the run without a fault
PUBLISHED_DELAYS = {"bias": 3, "drift": 2, "stuck": 2, "noise": 4}


@dataclass(frozen=True)
class Record:
    """One reactor's history, and what follows it: sound, and with each fault."""

    history: History
    times_ns: Times
    sound: Vec
    faulty: dict[str, tuple[list[int], Vec]]  # by scenario: the faulty tags, and the readings


@dataclass(frozen=True)
class Diagnosis:
    """What the alarms said of one fault."""

    delay: float  # samples to the first alarm on a faulty sensor; NaN if there is none
    named: bool  # every faulty sensor has an alarm at the end, and no other has
    typed: bool  # and that alarm has the right fault
    bystanders: float  # the share of the other sensors' readings that were blamed


@dataclass(frozen=True)
class Trial:
    diagnoses: dict[str, Diagnosis]
    blamed: float  # the share of the sound run's readings


def simulate(seed: int) -> Record:
    """As in the paper, faults are added to recorded readings, which no span then clips."""
    plant = Sharon(START_NS, seed)
    history = History(plant.tags, plant.period_ns, *record(plant, HISTORY))
    times_ns, sound = record(plant, SOUND)
    rng, faulty = np.random.default_rng([seed, 1]), {}
    for scenario, faults in paper_faults(int(times_ns[ONSET]), int(times_ns[END])).items():
        rows = sound[:END].copy()
        for fault in faults:
            for time_ns, row in zip(times_ns[:END].tolist(), rows, strict=True):
                fault.apply(row, time_ns, rng)
        faulty[scenario] = [fault.tag for fault in faults], rows
    return Record(history, times_ns, sound, faulty)


def site_for(mode: str, history: History) -> Site:
    """The paper's method alone, or else what `init` proposes: `srams` with `nlms` beside it."""
    data = propose(history, "sharon", "UTC").data
    if mode == "paper":
        data["detectors"] = {"reactor": {"type": "srams", "mode": mode, "tags": list(data["tags"])}}
    return Site.model_validate(data)


def diagnose(outcome: harness.Outcome, faulty: list[int], kind: str) -> Diagnosis:
    names = {Sharon.tags[tag] for tag in faulty}
    standing: dict[str, str] = {}
    delays = []
    for index, event in outcome.events():
        if event.about != "tag":
            continue
        if event.event == "cleared":
            del standing[event.name]
            continue
        standing[event.name] = event.fault
        if index >= ONSET and event.name in names:
            delays.append(index - ONSET)
    named = set(standing) == names
    others = np.delete(outcome.state[ONSET:], faulty, axis=1)
    return Diagnosis(
        min(delays, default=np.nan),
        named,
        named and set(standing.values()) == {kind},
        float(np.mean(others >= State.RECONSTRUCTED)),
    )


def trial(mode: str, data: Record) -> Trial:
    site = site_for(mode, data.history)
    models, _ = harness.train(site, data.history.times_ns, data.history.rows)
    engine = Engine(site, models)
    before = harness.run(engine, data.times_ns[:ONSET], data.sound[:ONSET]).cycles
    at_onset = engine.snapshot()

    def go_on(rows: Vec) -> harness.Outcome:
        after = harness.run(Engine(site, at_onset), data.times_ns[ONSET : len(rows)], rows[ONSET:])
        return harness.outcome_of(before + after.cycles)

    diagnoses = {
        scenario: diagnose(go_on(rows), tags, "noise" if scenario == "double" else scenario)
        for scenario, (tags, rows) in data.faulty.items()
    }
    return Trial(diagnoses, float(np.mean(go_on(data.sound).state >= State.RECONSTRUCTED)))


def summarise(mode: str, trials: list[Trial]) -> list[Result]:
    """The paper shows one run of each fault, so 90% is our bar for its mode."""
    rows, paper = [], mode == "paper"

    def add(measure: str, measured: str, target: str = "", met: bool | None = None) -> None:
        rows.append(Result("srams", mode, measure, measured, target, met))

    for scenario, published in PUBLISHED_DELAYS.items():
        found = [each.diagnoses[scenario] for each in trials]
        delays = [each.delay for each in found if np.isfinite(each.delay)]
        median = f"{np.median(delays):g}" if delays else "never"
        add(f"{scenario}: median delay, samples", median, f"published {published}")
        named = float(np.mean([each.named for each in found]))
        typed = float(np.mean([each.typed for each in found]))
        if paper:
            add(f"{scenario}: right sensor", f"{named:.0%}", "at least 90%", named >= 0.9)
        add(f"{scenario}: right sensor and type", f"{typed:.0%}")

    singles = [each.diagnoses[scenario] for each in trials for scenario in PUBLISHED_DELAYS]
    typed = float(np.mean([each.typed for each in singles]))
    both = float(np.mean([each.diagnoses["double"].named for each in trials]))
    blamed = float(np.mean([each.blamed for each in trials]))
    bystanders = float(np.mean([d.bystanders for each in trials for d in each.diagnoses.values()]))
    for measure, measured, target, met in (
        ("four faults: right sensor and type", f"{typed:.1%}", "at least 95%", typed >= 0.95),
        ("double fault: both sensors", f"{both:.0%}", "at least 90%", both >= 0.9),
        ("sound readings blamed, no fault", f"{blamed:.3%}", "at most 0.1%", blamed <= 0.001),
        (
            "sound readings blamed, in a fault",
            f"{bystanders:.3%}",
            "at most 0.1%",
            bystanders <= 0.001,
        ),
    ):
        add(measure, measured, *(() if paper else (target, met)))
    return rows


def mode_results(mode: str, seeds: Iterable[int]) -> list[Result]:
    return summarise(mode, [trial(mode, simulate(seed)) for seed in seeds])


def results(seeds: int, data: Path) -> list[Result]:
    return mode_results("paper", range(seeds)) + mode_results("default", range(seeds))
