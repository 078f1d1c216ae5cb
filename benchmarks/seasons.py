"""The rivers of `field.py`, trained at every time of year.

python benchmarks/seasons.py DATA

One choice of training span says little: a model that is fitted to one season may take the next
for a fault. The columns are those of `field.py`.
"""

import argparse
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

import field

RIVERS = {  # the first day, the end, and the days from one start of training to the next
    "FranklinBasin2014": ("2014-06-20", "2015-01-01", 12),
    "BlackSmithFork2015": ("2015-08-21", "2016-01-01", 12),
    "WaterLab2019": ("2019-01-01", "2019-10-23", 17),
    "TonyGrove2019": ("2019-01-01", "2019-11-14", 17),
}
TRAINING_DAYS = 28, 18, 23
FEWEST_DAYS = 75  # for training and the test together
MOST_NAGGED, LEAST_TOLD = 0.2, 0.75

Span = tuple[str, str, str, str]  # as `field.logan` takes it


def spans() -> Iterator[Span]:
    for river, (first, end, apart) in RIVERS.items():
        starts = np.arange(np.datetime64(first), np.datetime64(end) - FEWEST_DAYS, apart)
        for start, days in zip(starts, cycle(TRAINING_DAYS)):
            yield river, str(start), str(start + days), end


def scored(data: Path, span: Span) -> dict[str, float]:
    case = field.logan(*span, data)
    with tempfile.TemporaryDirectory() as folder:
        return field.score(case, *field.replay(case, "weirwatch", Path(folder)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data, results = parser.parse_args().data, []
    with ProcessPoolExecutor() as pool:
        for span, result in zip(spans(), pool.map(partial(scored, data), spans()), strict=True):
            print(field.line(f"{span[0]} from {span[1]}", result), flush=True)
            results.append(result)
    columns = {name: np.array([each[name] for each in results]) for name in results[0]}
    print(field.line("mean", {name: float(np.nanmean(each)) for name, each in columns.items()}))
    nagged, told = columns["nagged"], columns["told"][np.isfinite(columns["told"])]
    print(f"nagged over {MOST_NAGGED:.0%}: {(nagged > MOST_NAGGED).sum()} of {nagged.size}")
    print(f"told under {LEAST_TOLD:.0%}: {(told < LEAST_TOLD).sum()} of {told.size}")


if __name__ == "__main__":
    main()
