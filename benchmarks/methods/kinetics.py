"""The three faults of Che Mid and Dua (2018), on the simulated batch reactor."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import harness
from harness import Outcome, Result
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.options import format_duration
from weirwatch.detectors.vocabulary import HOUR, SECOND
from weirwatch.drivers.sim.batch import CONSTANTS, FULL_CYCLE, UNITS, BatchReactor, Change
from weirwatch.drivers.sim.plant import record
from weirwatch.drivers.vocabulary import Cycle, Frame

PERIOD = HOUR // 1000
ONSET = 3000  # periods
FAULTS = {"s_c_in": 0.7, "k_i": 1.3, "mu_0": 0.7}
CANDIDATES = {"s_c_in": ["s_c_in"], "k_i": ["k_i", "mu_0"], "mu_0": ["k_i", "mu_0"]}
DEADLINES = {0.001: 250, 0.01: 1000}  # periods, by noise
SOUND_AFTER = 500  # periods that the sound batch goes on for after the onset
CYCLE_PERIOD = 30 * SECOND
CYCLES_FOR = 17 * HOUR // 2


@dataclass(frozen=True)
class Trial:
    false_alarms: int
    delays: dict[str, float]  # in periods; infinite if it was missed
    named: dict[str, list[str]]


def site(mode: str = "default", period_ns: int = PERIOD, **parameters: float) -> Site:
    detector = {"type": "kinetics", "mode": mode, "parameters": parameters}
    return Site.model_validate(
        {
            "period": format_duration(period_ns),
            "tags": {tag: {"unit": unit} for tag, unit in UNITS.items()},
            "detectors": {"reactor": detector | {"tags": {tag: tag for tag in UNITS}}},
        }
    )


def run(plant: BatchReactor, periods: int, mode: str = "default") -> Outcome:
    return harness.run(Engine(site(mode, plant.period_ns)), *record(plant, periods))


def paper_error(name: str) -> tuple[float, int, int]:
    """The worst relative error in the hour after the change, its delay, and alarms before it."""
    plant = BatchReactor(noise=0, mismatch=0)
    plant.changes.append(Change(name, FAULTS[name], ONSET * PERIOD))
    outcome = run(plant, ONSET + 1000, "paper")
    error = outcome.derived("reactor", name)[ONSET:] / (FAULTS[name] * CONSTANTS[name][0]) - 1
    raised = [index for index, _ in outcome.events("raised")]
    early = sum(index < ONSET for index in raised)
    return float(np.abs(error).max()), raised[early] - ONSET + 1, early


def trial(seed: int, noise: float) -> Trial:
    """One sound batch, from which each fault branches off at the onset."""
    plant, engine = BatchReactor(seed=seed, noise=noise), Engine(site())
    false_alarms = _alarms(engine, plant, ONSET)
    delays, named = dict.fromkeys(FAULTS, np.inf), {}
    for name, factor in FAULTS.items():
        faulty, branch = copy.deepcopy(plant), Engine(site(), engine.snapshot())
        faulty.changes.append(Change(name, factor, plant.time_ns))
        for delay in range(1, 2 * DEADLINES[noise]):
            if events := _step(branch, faulty).events:
                delays[name], named[name] = delay, events[0].details["parameters"]
                break
    return Trial(false_alarms + _alarms(engine, plant, SOUND_AFTER), delays, named)


def cycle_alarms(seed: int, noise: float) -> int:
    """Alarms in a little over two sound cycles of filling, reacting, settling and drawing."""
    plant = BatchReactor(seed=seed, noise=noise, period_ns=CYCLE_PERIOD, phases=FULL_CYCLE)
    return _alarms(Engine(site(period_ns=CYCLE_PERIOD)), plant, CYCLES_FOR // CYCLE_PERIOD)


def results(seeds: int, data: Path) -> list[Result]:
    rows = _paper_rows()
    everything: list[Trial] = []
    for noise, deadline in DEADLINES.items():
        trials = [trial(seed, noise) for seed in range(seeds)]
        rows += [_delay_row(name, noise, deadline, trials) for name in FAULTS]
        everything += trials
    noises = list(DEADLINES)
    sound = {
        "alarms on sound fed batches of 3.5 h": sum(each.false_alarms for each in everything),
        "alarms on sound cycles with settling and drawing, every 30 s": sum(
            cycle_alarms(seed, noises[seed % 2]) for seed in range(seeds)
        ),
    }
    for (measure, count), runs in zip(sound.items(), (len(everything), seeds), strict=True):
        rows.append(
            Result("kinetics", "default", measure, f"{count} in {runs} runs", "0", not count)
        )
    for measure, names in (
        ("`s_c_in` is named alone", ["s_c_in"]),
        ("`k_i` and `mu_0` are named together, as not to be told apart", ["k_i", "mu_0"]),
    ):
        right = [each.named.get(name) == CANDIDATES[name] for each in everything for name in names]
        measured = f"{sum(right)} of {len(right)}"
        rows.append(Result("kinetics", "default", measure, measured, "all", all(right)))
    return rows


def _paper_rows() -> list[Result]:
    rows = []
    for name, factor in FAULTS.items():
        error, delay, early = paper_error(name)
        measure = f"`{name}` {factor - 1:+.0%}, no noise or mismatch: worst error of the estimate"
        measured = f"{error:.2%}; alarm at sample {delay}, {early} before"
        rows.append(Result("kinetics", "paper", measure, measured, "within 1%", error <= 0.01))
    outcome = run(BatchReactor(noise=0.001), ONSET, "paper")
    off = np.abs(outcome.derived("reactor", "s_c_in") / CONSTANTS["s_c_in"][0] - 1)
    share = f"{np.mean(off[np.isfinite(off)] > 0.1):.0%}"
    measure = "estimates of `s_c_in` beyond the limit, on one sound batch at 0.1% noise"
    return [*rows, Result("kinetics", "paper", measure, share, "none published", None)]


def _delay_row(name: str, noise: float, deadline: int, trials: Sequence[Trial]) -> Result:
    delays = np.array([each.delays[name] for each in trials])
    return Result(
        "kinetics",
        "default",
        f"`{name}` {FAULTS[name] - 1:+.0%} at {noise:.1%} noise: delay in samples of 0.001 h",
        f"median {np.median(delays):.0f}, worst {delays.max():.0f}",
        f"within {deadline}",
        bool(delays.max() <= deadline),
    )


def _step(engine: Engine, plant: BatchReactor) -> Cycle:
    readings = plant.scan().readings
    return engine.step(Frame(plant.time_ns, readings, np.zeros(readings.size, np.uint8)))


def _alarms(engine: Engine, plant: BatchReactor, periods: int) -> int:
    events = (event for _ in range(periods) for event in _step(engine, plant).events)
    return sum(event.event == "raised" for event in events)
