"""Choose the detectors' main constants on three rivers, and score them on the fourth.

python benchmarks/rivers.py DATA [--faults 150] [--seed 0]

Each sonde is a case of its own, on its corrected columns, with the faults of `score.py`. It takes
half an hour, since kernels are compiled anew for each value of a constant.
"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from constants import with_constants
from real_plants import SRAMS, Pipeline, table_head, table_row
from recordings import on_grid, read_rows

RIVERS = {  # the start of training, its end, and the end of the test
    "FranklinBasin2014": ("2014-08-20", "2014-09-17", "2014-12-15"),
    "BlackSmithFork2015": ("2015-09-01", "2015-09-29", "2015-12-27"),
    "WaterLab2019": ("2019-02-01", "2019-03-01", "2019-05-29"),
    "TonyGrove2019": ("2019-04-02", "2019-04-30", "2019-07-28"),
}
FACTORS = {  # to try, beside 1
    "kernels.STEP_MARGIN": (0.75, 1.33),
    "kernels.SHIFT_MARGINS": (0.75, 1.33),
    "kernels.SHIFT_FLOOR": (0.75, 1.33),
    "kernels.GAIN_ERROR": (0.0, 3.0),
    "long_view.MARGIN": (0.75, 1.33),
}

Choice = tuple[tuple[str, float], ...]  # constants, and their factors
Scores = dict[str, dict[str, float]]  # by river


def score_rivers(options: Any) -> Scores:
    scores, columns = {}, {tag: f"{tag}_cor" for tag in ("temp", "cond", "ph", "do")}
    for name, (start, split, stop) in RIVERS.items():
        whole = on_grid(read_rows(options.data / f"logan/{name}.csv.gz"), columns, start, stop, 900)
        case = whole.span(start, split), whole.span(split, stop)
        scores[name] = Pipeline(case[0]).score(case, options)
    return scores


def scores_with(options: Any, choice: Choice) -> Scores:
    values = {}
    for name, factor in choice:
        value = resolve_name(SRAMS + name)
        several = isinstance(value, tuple)
        values[SRAMS + name] = tuple(factor * v for v in value) if several else factor * value
    return with_constants(values, partial(score_rivers, options))


def chosen_without(left_out: str, scores: Callable[[Choice], Scores]) -> Choice:
    """Each constant's best factor, with the others as they are."""

    def merit(choice: Choice) -> float:
        others = [each for river, each in scores(choice).items() if river != left_out]
        return sum(each["caught"] - each["wrong"] - each["alarms"] / 10 for each in others)

    best: Choice = ()
    for constant, factors in FACTORS.items():
        tried: list[Choice] = [(), *(((constant, factor),) for factor in factors)]
        best += max(tried, key=merit)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--faults", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    scores = cache(partial(scores_with, parser.parse_args()))
    print(table_head("left out", "constants"))
    for river in RIVERS:
        for choice in dict.fromkeys([(), chosen_without(river, scores)]):
            label = ", ".join(f"{name} x {factor}" for name, factor in choice) or "as they are"
            print(table_row(river, label, result=scores(choice)[river]), flush=True)


if __name__ == "__main__":
    main()
