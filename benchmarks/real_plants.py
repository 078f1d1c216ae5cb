"""The default pipeline on real recordings, beyond what the scorer prints.

python benchmarks/real_plants.py DATA [PART ...] [--faults 150] [--seed 0]

DATA is laid out as in docs/recordings.md. The cases and faults are those of `score.py`.
"""

import argparse
import io
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np  # noqa: E402

import score  # noqa: E402
from constants import with_constants  # noqa: E402
from harness import Commissioned  # noqa: E402
from recordings import Recording, on_grid, read_rows  # noqa: E402
from weirwatch.agent.cli.main import main as weirwatch  # noqa: E402
from weirwatch.detectors.scales import robust_spread  # noqa: E402
from weirwatch.detectors.vocabulary import FAULT_NAMES  # noqa: E402
from weirwatch.drivers.vocabulary import STATE_NAMES, Action, State  # noqa: E402

MAINTENANCE: Any = (-1, "maintenance_on"), (1, "maintenance_off")  # periods from the cleaning
FADING = "oxygen", "ammonium", "nitrate", "solids"
SENSITIVITIES = (0.5, 0.7, 1, 1.4, 2)
COLUMNS = ("nuisance", "doubted", "alarms", "caught", "replaced", "covered", "wrong", "error")
SRAMS, JUDGE = "weirwatch.detectors.srams.", "weirwatch.agent.engine.thresholds."
# What is left out: a type of detector, or what these constants turn off.
ABLATIONS: dict[str, dict[str, float]] = {
    "nothing": {},
    "nlms": {},
    "srams": {},
    "jumps": {SRAMS + "kernels.STEP_MARGIN": 1e9},
    "shifts": {SRAMS + "kernels.SHIFT_FLOOR": 1e9},
    "wider limits while a neighbour is out": {SRAMS + "kernels.SHORT_HANDED": 1.0},
    "ageing": {JUDGE + "AGEING": 1e6},
    "repairs": {JUDGE + "REPAIR": 1e9},
}


class Pipeline(Commissioned):
    def score(self, case: Any, options: Any, **more: Any) -> dict[str, float]:
        """Adds `inside`: how often the truth lay within two uncertainties, during added faults."""
        inside = []

        def judge(recording: Any) -> tuple[Any, ...]:
            outcome, truth = self.run(recording, **more), case[1].values
            faulty = np.isfinite(outcome.uncertainty) & (abs(recording.values - truth) > 0)
            inside.extend((abs(outcome.estimate - truth) <= 2 * outcome.uncertainty)[faulty])
            doubted = np.isin(outcome.state, (State.UNKNOWN, State.SUSPECT))
            offered = np.where(
                doubted & np.isfinite(outcome.estimate), outcome.estimate, outcome.value
            )
            return outcome.state >= State.RECONSTRUCTED, doubted, offered

        result: dict[str, float] = score.score(case, judge, options.faults, options.seed)
        return result | {"inside": float(np.mean(inside))}


def table_row(*labels: object, result: dict[str, float]) -> str:
    def cell(name: str) -> str:
        digits = {"nuisance": ".2%", "doubted": ".2%", "alarms": ".1f", "error": ".2f"}
        return format(result[name], digits.get(name, ".0%"))

    return f"| {' | '.join([*map(str, labels), *map(cell, COLUMNS)])} |"


def table_head(*labels: str) -> str:
    return f"| {' | '.join([*labels, *COLUMNS])} |\n|{'---|' * (len(labels) + len(COLUMNS))}"


def uncertainty(options: Any) -> Iterator[str]:
    for name in options.cases:
        case = score.CASES[name](options.data)
        inside = Pipeline(case[0]).score(case, options)["inside"]
        yield f"{name}: the truth lies within two uncertainties {inside:.1%} of the time"


def week(options: Any) -> Iterator[str]:
    """A bias of three spreads that lasts a week, on each tag in turn."""
    for name in options.cases:
        history, test = score.CASES[name](options.data)
        pipeline, held, released = Pipeline(history), [], 0
        start = test.steps(48)
        end = start + test.steps(7 * 24)
        for tag, spread in enumerate(robust_spread(history.values)):
            values = test.values[: end + test.steps(6)].copy()
            values[start:end, tag] += 3 * spread
            state = pipeline.run(Recording(test.times[: len(values)], test.tags, values)).state
            told = state[start:end, tag] > State.GOOD
            held.append(told[told.argmax() :].mean())
            released += state[-1, tag] == State.GOOD
        lapses = {tag: f"{h:.0%}" for tag, h in zip(test.tags, held, strict=True) if h < 1}
        yield (
            f"{name}: told without a lapse on {len(held) - len(lapses)} of {len(held)} tags "
            f"{lapses or ''}; good six hours after it on {released}"
        )


def fouling(options: Any) -> Iterator[str]:
    """Six weeks in which each tag in turn fouls, and is cleaned every week."""
    yield "| case | spreads a week | flagged | told | told when clean | replaced when clean |"
    yield "|---" * 6 + "|"
    for name in options.cases:
        history, test = score.CASES[name](options.data)
        pipeline, week, day = Pipeline(history), test.steps(7 * 24), test.steps(24)
        times = test.times[: 6 * week]
        weeks, age = np.divmod(np.arange(times.size), week)
        late, clean = age >= week - day, (weeks > 0) & (age >= test.steps(1)) & (age < day)
        for weekly, flagged in (3, False), (3, True), (1.5, False), (1.5, True):
            states = []
            for tag, spread in enumerate(robust_spread(history.values)):
                values = test.values[: times.size].copy()
                values[:, tag] -= weekly * spread * age / week
                actions = {
                    cleaned + offset: [Action(kind, test.tags[tag], "benchmark")]
                    for cleaned in range(week, times.size * flagged, week)
                    for offset, kind in MAINTENANCE
                }
                recording = Recording(times, test.tags, values)
                states.append(pipeline.run(recording, actions).state[:, tag])
            state = np.array(states).T
            found, blamed = state >= State.SUSPECT, state >= State.RECONSTRUCTED
            shares = (f"{each.mean():.0%}" for each in (found[late], found[clean], blamed[clean]))
            yield f"| {name} | {weekly} | {'yes' if flagged else 'no'} | {' | '.join(shares)} |"


def fades(options: Any) -> Iterator[str]:
    """Each of the probes loses its response for eight days, three times, and is then cleaned."""
    yield "| case | it sinks to | told | hours not good after |\n" + "|---" * 4 + "|"
    for name in options.cases:
        history, test = score.CASES[name](options.data)
        pipeline, day = Pipeline(history), test.steps(24)
        kinds = [each.get("kind") for each in pipeline.settings["tags"].values()]
        untouched, gain = pipeline.run(test).state, np.exp(-np.arange(8 * day) / (2 * day))
        spreads = robust_spread(history.values)
        for to_its_mean in False, True:
            rng, found, hours = np.random.default_rng(options.seed), [], []
            for tag in np.flatnonzero(np.isin(kinds, FADING)).repeat(3):
                end = (start := rng.integers(len(test.times) - 11 * day)) + gain.size
                values = test.values[: end + 3 * day].copy()
                truth, spread = test.values[start:end, tag], spreads[tag]
                rest = np.nanmean(truth) * to_its_mean + rng.normal(0, 0.01 * spread, gain.size)
                values[start:end, tag] = gain * truth + (1 - gain) * rest
                state = pipeline.run(Recording(test.times[: len(values)], test.tags, values)).state
                told, anew = state[:, tag] > State.GOOD, untouched[: len(values), tag] == State.GOOD
                found += told[start:end][np.abs(values[start:end, tag] - truth) > spread].tolist()
                hours.append((told & anew)[end:].sum() / test.steps(1))
            level = "its mean" if to_its_mean else "0"
            yield f"| {name} | {level} | {np.mean(found):.0%} | {np.mean(hours):.0f} |"


def air_loss(options: Any) -> Iterator[str]:
    history, test = score.CASES["boulder"](options.data)
    outcome, day = Pipeline(history).run(test), test.times.astype("datetime64[D]")
    that_day = day == np.datetime64("2019-03-13")
    replaced = (outcome.state[that_day] >= State.RECONSTRUCTED).sum()
    yield f"boulder, 2019-03-13: {replaced} readings replaced or withheld"
    for period, event in outcome.events():
        if that_day[period]:
            yield f"  {test.times[period]} {event.event} {event.fault} on {event.name}"


def mines_ph(options: Any) -> Iterator[str]:
    """`ras_ph` joins the scorer's tags, trained on the days before it falls."""
    names = [*score.CASES["mines"](options.data)[0].tags, "ras_ph"]
    rows = read_rows(options.data / "mines/mines_fault.csv.gz")
    whole = on_grid(rows, dict(zip(names, names, strict=True)), "2010-04-11", "2010-05-11", 60)
    test = whole.span("2010-04-21", "2010-05-11")
    outcome = Pipeline(whole.span("2010-04-11", "2010-04-21")).run(test)
    days, ph = test.times.astype("datetime64[D]"), test.values[:, -1]
    for day in np.unique(days[np.isfinite(ph)]):
        own = (days == day) & np.isfinite(ph)
        states, faults = outcome.state[own, -1], outcome.fault[own, -1]
        shares = (f"{STATE_NAMES[s]} {(states == s).mean():.0%}" for s in np.unique(states))
        named = sorted({FAULT_NAMES[fault] for fault in faults[states > State.GOOD]})
        yield f"ras_ph, {day}: {ph[own].mean():.2f}; {', '.join([*shares, *named])}"


def mines_all(options: Any) -> Iterator[str]:
    """Every column of the batch plant, through the command line."""
    export = options.data / "mines/mines_fault.csv.gz"
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        site, events = f"{folder}/weirwatch.yaml", Path(folder, "events.jsonl")
        for command in (
            ["init", str(export), "--out", folder, "--until", "2010-04-20"],
            ["replay", site, str(export), "--events", str(events)],
        ):
            weirwatch(command, standalone_mode=False)
        lines = events.read_text(encoding="utf-8").splitlines()
    yield f"{sum(json.loads(line)['event'] == 'raised' for line in lines)} alarms in 31 days"


def boulder_zone_9(options: Any) -> Iterator[str]:
    """An oxygen probe that rests near 0 for days, in a replay of all the file and of its end."""
    rows = list(read_rows(options.data / "boulder/boulder_ammonia.csv.gz"))
    names = list(rows[0])[1:]
    whole = on_grid(rows, {name: name for name in names}, "2019-01-01", "2019-04-01", 300)
    pipeline, tag = Pipeline(whole.span("2019-01-01", "2019-01-29")), names.index("AB3.Z9.DO.mg.L")
    for start in "2019-01-29", "2019-03-20":
        state = pipeline.run(whole.span(start, "2019-04-01")).state[-whole.steps(10 * 24) :, tag]
        shares = (f"{STATE_NAMES[s]} {(state == s).mean():.0%}" for s in np.unique(state))
        yield f"replayed from {start}, its last ten days are {', '.join(shares)}"


def sensitivity(options: Any) -> Iterator[str]:
    yield table_head("case", "sensitivity")
    for name in options.cases:
        pipeline = Pipeline((case := score.CASES[name](options.data))[0])
        for each in SENSITIVITIES:
            yield table_row(name, each, result=pipeline.score(case, options, sensitivity=each))


def ablation(options: Any) -> Iterator[str]:
    yield table_head("case", "without")
    for without, values in ABLATIONS.items():
        yield from with_constants(values, partial(_ablated, options, without))


def _ablated(options: Any, without: str) -> list[str]:
    cases = ((name, score.CASES[name](options.data)) for name in options.cases)
    return [
        table_row(name, without, result=Pipeline(case[0], without).score(case, options))
        for name, case in cases
    ]


PARTS = (
    *(uncertainty, week, fouling, fades, air_loss, mines_ph, mines_all, boulder_zone_9),
    *(sensitivity, ablation),
)


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--cases", nargs="+", default=["boulder", "logan", "mines"])
    parser.add_argument("--faults", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_intermixed_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in options.parts or parts:
        for line in parts[part](options):
            print(line, flush=True)


if __name__ == "__main__":
    main()
