"""IWA's BSM1 under oxygen and ammonium control, with and without weirwatch, as a Markdown table.

python benchmarks/closed_loop.py [SCENE ...] [--seed 1] [--cache DIR] [--trace FILE.npz]
python benchmarks/closed_loop.py --check-plant

It exits with 1 if the scenes that were run miss a target.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for its Structured Text interpreter

import numpy as np  # noqa: E402
from bsm1.agreement import against_library  # noqa: E402
from bsm1.cache import Cache  # noqa: E402
from bsm1.scenes import CALM, SCENES  # noqa: E402
from bsm1.scores import HEADINGS, Comparison, table_row, targets  # noqa: E402
from bsm1.simulation import Run, simulate_past, simulate_scene, simulate_watched  # noqa: E402
from bsm1.tags import NAMES  # noqa: E402
from bsm1.watcher import Watcher, run_init  # noqa: E402

from weirwatch.drivers.vocabulary import iso_time  # noqa: E402


def save_trace(path: Path, comparison: Comparison, watcher: Watcher) -> None:
    watched, unwatched = comparison.watched, comparison.unwatched
    alarms = [f"{iso_time(each.time_ns)} {each.name}: {each.message}" for each in watcher.alarms()]
    np.savez_compressed(
        path,
        allow_pickle=False,
        tags=NAMES,
        time=watched.unix_times.astype("datetime64[s]"),
        readings=watched.readings,
        truth=watched.truth,
        safe=watched.safe,
        readings_without=unwatched.readings,
        truth_without=unwatched.truth,
        alarms=alarms,
        **{field: watcher.column(field) for field in watcher.column_names()},
    )


def print_row(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def compare(
    names: Sequence[str], options: argparse.Namespace, site_folder: Path
) -> list[Comparison]:
    cache = Cache(options.cache, options.seed)
    past = cache.get("past", partial(simulate_past, options.seed))
    site_file = run_init(past.history, site_folder)

    def unwatched(name: str) -> Run:
        return cache.get(name, partial(simulate_scene, past, SCENES[name]))

    print_row(HEADINGS)
    print_row(["---"] * len(HEADINGS))
    calm, comparisons = unwatched(CALM), []
    for name in names:
        watcher, without = Watcher(site_file), unwatched(name)
        watched = simulate_watched(past, SCENES[name], without, watcher.step)
        comparisons.append(Comparison(name, SCENES[name], calm, without, watched))
        print_row(table_row(comparisons[-1], watcher))
        if options.trace:
            save_trace(Path(options.trace.replace("{scene}", name)), comparisons[-1], watcher)
    return comparisons


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "scenes", nargs="*", metavar="SCENE", help=f"of {', '.join(SCENES)}; or like 'oxygen_*'"
    )
    parser.add_argument("--seed", type=int, default=1, help="of the influent and the noise")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="for the runs without weirwatch")
    parser.add_argument("--trace", metavar="FILE.npz", help="with {scene} in it, if several run")
    parser.add_argument("--site", type=Path, metavar="DIR", help="a new folder for `init` to fill")
    parser.add_argument("--check-plant", action="store_true", help="against the library's solver")
    options = parser.parse_intermixed_args()
    if options.check_plant:
        for row in against_library(options.seed):
            print_row(row)
        return 0
    patterns = options.scenes or ["*"]
    if unknown := [each for each in patterns if not any(fnmatch(name, each) for name in SCENES)]:
        parser.error(f"no such scene: {', '.join(unknown)}")
    names = [name for name in SCENES if any(fnmatch(name, each) for each in patterns)]
    if options.trace and len(names) > 1 and "{scene}" not in options.trace:
        parser.error("--trace needs a single scene, or {scene} in the file's name")
    if options.site and options.site.exists():
        parser.error(f"--site: {options.site} exists already")

    with TemporaryDirectory() as scratch:
        results = list(targets(compare(names, options, options.site or Path(scratch))))
    for target in results:
        print(f"\n{'Met' if target.met else '**Missed**'}. {target.wording}: {target.measured}.")
    return int(not all(target.met for target in results))


if __name__ == "__main__":
    raise SystemExit(main())
