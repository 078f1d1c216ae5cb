"""The simulated scenes of `field.py`, in other weather, in either lane and at other sizes.

python benchmarks/other_works.py [--first 30] [--works 8]

One works says little: a rule may hold in it by luck. Prints the scenes that miss a target.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import field
import lanes
from seasons import LEAST_TOLD, MOST_NAGGED

SIZES = 0.7, 1.5
MOST_HARM = 0.001


def misses(seed: int) -> list[str]:
    lane, size, found = seed % 2, np.random.default_rng(seed).uniform(*SIZES), []
    for scene in lanes.SCENES:
        case = field.lane_scene(scene, seed, lane, size)
        with tempfile.TemporaryDirectory() as folder:
            state, value, alarms = field.replay(case, "weirwatch", Path(folder))
        result, probe = field.score(case, state, value, alarms), f"L{lane + 1}_DO"
        if scene.startswith("do_"):  # its loop hides the fault, so an alarm must name the probe
            untold = not any(probe in (each.get("tag"), *each.get("tags", ())) for each in alarms)
        else:
            untold = result["told"] < LEAST_TOLD
        if untold or result["harm"] > MOST_HARM or result["nagged"] > MOST_NAGGED:
            found.append(field.line(f"{scene} in works {seed}, at {size:.1f} times", result))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=30, help="the first seed")
    parser.add_argument("--works", type=int, default=8)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        seeds = range(options.first, options.first + options.works)
        missed = [line for lines in pool.map(misses, seeds) for line in lines]
    print(*missed, f"{len(missed)} of {len(seeds) * len(lanes.SCENES)} scenes miss", sep="\n")


if __name__ == "__main__":
    main()
