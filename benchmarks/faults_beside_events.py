"""One or two probes fail and are repaired, in the days around each event of `lanes.py`.

python benchmarks/faults_beside_events.py [--first 40] [--works 8] [--trials 60]

The faults are added to probes that no loop acts on.
"""

import argparse
import os
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np  # noqa: E402

import field  # noqa: E402
import lanes  # noqa: E402
from harness import Commissioned  # noqa: E402
from other_works import SIZES  # noqa: E402
from weirwatch.detectors.vocabulary import Vec  # noqa: E402
from weirwatch.drivers.vocabulary import State  # noqa: E402

DAY = 288
PROBES = 2, 3, 7, 11  # the inlet's ammonium and COD, and the ammonium of lanes 1 and 2
KINDS = "bias", "drift", "low", "fade", "held", "frozen", "dead"
NAGGED = 5 * DAY // 2


class Trial(NamedTuple):
    harmed: int  # sound readings
    nagged: bool
    told: list[tuple[str, float]]  # of each fault that was off by enough for six hours


def spoiled(kind: str, x: Vec, spread: float, rng: np.random.Generator) -> Vec:
    age, size = np.arange(x.size), rng.choice([-1, 1]) * spread
    readings = {
        "bias": x + rng.uniform(2, 5) * size,
        "drift": x + 4 * size * age / x.size,
        "low": 0.4 * x,
        "fade": x * np.exp(-age / (2 * DAY)),
        "held": x[0] + rng.normal(0, 0.02 * spread, x.size),
        "frozen": np.full(x.size, x[0]),
        "dead": 0 * x,
    }[kind]
    return np.maximum(readings, 0).round(2)


def trials(count: int, seed: int) -> list[Trial]:
    rng, done = np.random.default_rng(seed), []
    works = seed, seed % 2, rng.uniform(*SIZES)
    plant = Commissioned(field.lane_scene("calm", *works).train)
    for number in range(count):
        case, faults = field.lane_scene(str(rng.choice(list(lanes.EVENTS))), *works), []
        values, sound = case.test.values.copy(), case.sound.copy()
        for tag in rng.choice(PROBES, 1 + number % 2, replace=False):
            kind, start = str(rng.choice(KINDS)), int(rng.uniform(1, 9) * DAY)
            broken = slice(start, start + int(rng.uniform(0.5, 5) * DAY)), tag
            values[broken] = spoiled(kind, values[broken], case.train.values[:, tag].std(), rng)
            sound[broken] = False
            faults.append((kind, broken))
        outcome = plant.run(replace(case.test, values=values))
        told, off = outcome.state > State.GOOD, np.abs(values - case.truth) > case.limits
        harmed = sound & ~(np.abs(outcome.value - case.truth) <= 1.001 * case.limits)
        shares = [
            (kind, told[at][off[at]].mean()) for kind, at in faults if off[at].sum() > DAY / 4
        ]
        done.append(Trial(harmed.sum(), (told & sound).sum(axis=0).max() > NAGGED, shares))
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=40, help="the first seed")
    parser.add_argument("--works", type=int, default=8)
    parser.add_argument("--trials", type=int, default=60, help="in each works")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        seeds = range(options.first, options.first + options.works)
        done = [each for some in pool.map(partial(trials, options.trials), seeds) for each in some]
    told = defaultdict(list)
    for kind, share in (fault for trial in done for fault in trial.told):
        told[kind].append(share)
    harm = [trial.harmed for trial in done if trial.harmed]
    print(f"{len(harm)} of {len(done)} trials harm sound readings, {sum(harm)} in all")
    print(f"{sum(trial.nagged for trial in done)} doubt a sound probe for over 2.5 days")
    print("told:", ", ".join(f"{kind} {np.mean(told[kind]):.0%}" for kind in KINDS if told[kind]))


if __name__ == "__main__":
    main()
