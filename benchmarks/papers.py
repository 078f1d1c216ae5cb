"""Every paper's method, as published and by default, as a Markdown table.

python benchmarks/papers.py DATA [--seeds 100] [METHOD ...]
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from harness import Result  # noqa: E402

METHODS = ("srams", "tep", "influent", "observer", "kinetics")
VERDICTS = {True: "yes", False: "**no**", None: ""}


def measure(method: str, seeds: int, data: Path) -> list[Result]:
    results: list[Result] = import_module(f"methods.{method}").results(seeds, data)
    return results


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tep/ and influent/")
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=f"of {', '.join(METHODS)}")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=None, help="default: one per core")
    options = parser.parse_intermixed_args()
    if unknown := set(options.methods) - set(METHODS):
        parser.error(f"no such method: {', '.join(unknown)}")
    print("| method | mode | measure | measured | target, or as published | met |")
    print("|---|---|---|---|---|---|")
    missed = False
    with ProcessPoolExecutor(options.jobs) as pool:
        runs = [
            pool.submit(measure, method, options.seeds, options.data)
            for method in options.methods or METHODS
        ]
        for result in (result for run in runs for result in run.result()):
            print(f"| {' | '.join([*result[:-1], VERDICTS[result.met]])} |", flush=True)
            missed |= result.met is not None and not result.met
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
