"""The history reader alone, beside that of another release.

python benchmarks/reading.py PYTHON

PYTHON is the interpreter that the other release is installed in. The files are made up. Each is
read in a fresh process, by both releases in turn, and the best CPU time of three counts.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

FILES = {  # times, tags, whether a row has one reading, and the spelling of times
    "50,000 rows of 20 tags": (50_000, 20, False, "%FT%TZ"),
    "The same with US dates": (50_000, 20, False, "%m/%d/%Y %I:%M:%S %p"),
    "500,000 rows of 20 tags": (500_000, 20, False, "%FT%TZ"),
    "7,000 rows of 1,000 tags": (7_000, 1_000, False, "%FT%TZ"),
    "A long table of 500,000 rows": (25_000, 20, True, "%F %T"),
    "A long table of 5 million rows": (250_000, 20, True, "%F %T"),
}
READ = """
import datetime, pathlib, re, sys, time
from weirwatch.drivers.history.reader import HistoryFiles
start = time.process_time()
files = HistoryFiles([pathlib.Path(sys.argv[1])], datetime.UTC)
assert sum(rows.times_ns.size for rows in files.chunks(files.tags, int))
spent = time.process_time() - start
print(spent, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write(path: Path, count: int, tags: int, is_long: bool, spelling: str) -> None:
    rng = np.random.default_rng(0)
    values = rng.normal(rng.uniform(1, 300, tags), rng.uniform(0.1, 20, tags), (count, tags))
    times = pd.date_range("2025-01-01", periods=count, freq="min").strftime(spelling)
    names = pd.Index([f"tag{index}" for index in range(tags)], name="tag")
    table = pd.DataFrame(values.round(3), times.rename("time"), names)
    (table.stack().rename("value") if is_long else table).to_csv(path)


def read(python: str, path: Path) -> list[float]:
    """The CPU time in seconds, and the peak memory in kB."""
    return list(map(float, subprocess.check_output([python, "-P", "-c", READ, path]).split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    sides = sys.executable, parser.parse_args().python
    print("| CSV file | Size | CPU time | Over the other's | Peak memory |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, shape in FILES.items():
            write(path := Path(folder, "history.csv"), *shape)
            runs = [[read(python, path) for python in sides] for _ in range(3)]
            (seconds, memory), (others, _) = np.min(runs, axis=0)
            size, ratio = path.stat().st_size / 1e6, seconds / others
            cells = f"{size:.0f} MB", f"{seconds:.1f} s", f"{ratio:.2f}", f"{memory / 1e3:.0f} MB"
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
