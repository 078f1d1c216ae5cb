"""Seeded data for the tests."""

import numpy as np

from harness import run, train
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.options import parse_duration
from weirwatch.detectors.vocabulary import DAY
from weirwatch.drivers.vocabulary import iso_time

START_NS = 20_000 * DAY
TAGS = ("do_1", "do_2", "nh4", "air", "flow", "level")
KINDS = ("oxygen", "oxygen", "ammonium", "air_flow", "flow", "level")

_MEANS = np.array([2.0, 3.0, 8.0, 3000.0, 400.0, 5.0])
_SPREADS = np.array([0.4, 0.5, 2.0, 500.0, 80.0, 0.3])
_LOADINGS = np.array([[1, 0.2], [0.8, 0.6], [-0.9, 0.4], [0.5, -0.9], [0.3, 1.0], [-0.6, -0.8]])


def related(periods, seed=0, cycle=288, noise=0.04):
    """Six tags that follow two hidden causes: one with a cycle of `cycle` periods, one wandering.

    Returns the readings, and each tag's standard deviation.
    """
    rng = np.random.default_rng(seed)
    kernel = np.hanning(cycle // 3)
    shocks = rng.normal(size=(2, periods + kernel.size - 1))
    causes = np.array([np.convolve(each, kernel, "valid") for each in shocks]).T
    causes /= np.linalg.norm(kernel)
    causes[:, 0] = 0.4 * causes[:, 0] + 1.3 * np.sin(2 * np.pi * np.arange(periods) / cycle)
    unit = causes @ _LOADINGS.T + rng.normal(0, noise, (periods, len(TAGS)))
    return _MEANS + _SPREADS * unit, _SPREADS


def times(periods, period="5min", start_ns=START_NS):
    return start_ns + parse_duration(period) * np.arange(periods)


def write_csv(path, times_ns, rows, tags=TAGS):
    lines = [",".join(["time", *tags])]
    for time_ns, row in zip(times_ns.tolist(), rows.tolist(), strict=True):
        lines.append(",".join([iso_time(time_ns), *(repr(v) if v == v else "" for v in row)]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def kinds(**others):
    """Each tag's kind, with more or other options for some."""
    return {t: {"kind": kind} | others.get(t, {}) for t, kind in zip(TAGS, KINDS, strict=True)}


def default_site(names=TAGS, period="5min", tags=None, **more):
    """The default pipeline. `tags` adds options to some of them."""
    detectors = {
        "each": {"type": "nlms", "tags": list(names)},
        "group": {"type": "srams", "tags": list(names)},
    }
    options = {name: (tags or {}).get(name, {}) for name in names}
    return Site(**{"period": period, "tags": options, "detectors": detectors} | more)


class Trained:
    """The default pipeline trained on the first rows, and the rows that follow them."""

    def __init__(self, rows, trained, names=TAGS, period="5min"):
        self.names, self.period = names, period
        every = times(len(rows), period)
        self.times, self.rows = every[trained:], rows[trained:]
        self.models, self.reports = train(
            default_site(names, period), every[:trained], rows[:trained]
        )

    def engine(self, **settings):
        return Engine(default_site(self.names, self.period, **settings), self.models)

    def run(self, rows, actions=None, **settings):
        return run(self.engine(**settings), self.times[: len(rows)], rows, actions)
