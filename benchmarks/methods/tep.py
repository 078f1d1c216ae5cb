"""Both modes of `srams` on the Tennessee Eastman process, whose 21 faults are of the process."""

from pathlib import Path

import numpy as np

import harness
from harness import Result
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.vocabulary import DAY, MINUTE, Times, Vec

METHOD = "srams on TEP"
TAGS = [*(f"xmeas_{n}" for n in range(1, 42)), *(f"xmv_{n}" for n in range(1, 12))]
FAULTS = range(1, 22)
ONSET = 160  # sound rows at the start of each faulty run
COMPONENTS = 11
LIMIT_RANK = 10  # each limit is the tenth highest value on the sound test run
PUBLISHED = {"t2": 0.486, "spe": 0.372}  # Russell, Chiang and Braatz (2000), at second hand
LABELS = {"t2": "T²", "spe": "Q"}


def read(data: Path, name: str) -> Vec:
    rows = np.loadtxt(data / "tep" / f"{name}.dat.gz")
    return rows.T if name == "d00" else rows


def times(rows: Vec, day: int) -> Times:
    """The files have no times. Each run gets days of its own, since none continues another."""
    return day * DAY + 3 * MINUTE * np.arange(1, len(rows) + 1)


def monitor(
    settings: dict[str, object], history: list[Vec], runs: list[Vec], names: list[str]
) -> dict[str, Vec]:
    """Each named derived value, with a row per run. Every run starts from the trained model."""
    detectors = {"plant": {"type": "srams", "tags": TAGS, **settings}}
    site = Site(period="3min", tags={tag: {} for tag in TAGS}, detectors=detectors)
    history_times = np.concatenate([times(rows, 3 * n) for n, rows in enumerate(history)])
    models, _ = harness.train(site, history_times, np.vstack(history))
    series: dict[str, list[Vec]] = {name: [] for name in names}
    for rows in runs:
        outcome = harness.run(Engine(site, models), times(rows, 3 * len(history)), rows)
        for name in names:
            series[name].append(outcome.derived("plant", name))
    return {name: np.array(values) for name, values in series.items()}


def rates(values: Vec, limit: float) -> tuple[float, float]:
    """The share of faulty rows that are not above the limit, and of earlier rows that are."""
    above = values > limit
    return 1 - float(above[:, ONSET:].mean()), float(above[:, :ONSET].mean())


def paper_results(training: Vec, sound: Vec, faulty: list[Vec]) -> list[Result]:
    settings = {"mode": "paper", "components": COMPONENTS}
    rows = []
    for name, values in monitor(settings, [training], [sound, *faulty], list(PUBLISHED)).items():
        missed, false = rates(values[1:], np.sort(values[0])[-LIMIT_RANK])
        label, published = LABELS[name], PUBLISHED[name]
        target, met = f"within 0.02 of {published}", abs(missed - published) <= 0.02
        rows += [
            Result(METHOD, "paper", f"{label}: mean missed", f"{missed:.3f}", target, met),
            Result(METHOD, "paper", f"{label}: false alarms", f"{false:.2%}", "", None),
        ]
    return rows


def default_results(training: Vec, sound: Vec, faulty: list[Vec]) -> list[Result]:
    """It sets its own limit, so it trains on the run on which the published limits are set too."""
    missed, false = rates(
        monitor({}, [training, sound], faulty, ["anomaly_score"])["anomaly_score"], 1.0
    )
    return [
        Result(METHOD, "default", "mean missed", f"{missed:.3f}", "at most 0.18", missed <= 0.18),
        Result(METHOD, "default", "false alarms", f"{false:.2%}", "at most 1.5%", false <= 0.015),
    ]


def results(seeds: int, data: Path) -> list[Result]:
    """The data is fixed, so `seeds` is not used."""
    runs = read(data, "d00"), read(data, "d00_te"), [read(data, f"d{n:02}_te") for n in FAULTS]
    return paper_results(*runs) + default_results(*runs)
