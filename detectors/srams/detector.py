"""Each tag against its neighbours."""

from typing import NamedTuple

import numpy as np

from weirwatch.detectors import persistence, quantiles, scales
from weirwatch.detectors.base import Ability, Context, Progress, Training
from weirwatch.detectors.snapshots import adopt, nested, unnested
from weirwatch.detectors.srams import kernels
from weirwatch.detectors.srams.model import CLOCK, COPIES, GroupModel, View, feature_origin, project
from weirwatch.detectors.srams.options import SramsOptions
from weirwatch.detectors.srams.upset import Upset, gauge
from weirwatch.detectors.vocabulary import (
    DAY,
    SECOND,
    Condition,
    Findings,
    Indices,
    Mask,
    Snapshot,
    Times,
    Vec,
    to_datetime,
)

SHARES = np.array([0.5, 0.75, 0.99, *[0.98] * kernels.HORIZONS])
OUTLIER = 30.0  # times the usual distance: beyond it a period teaches the model less
STALE_AFTER = DAY
LIMIT_GROWTH = 3.0

PROCESS_CHANGE = Condition(
    "process_change",
    "low",
    "Several related tags have moved together, so the process has changed. No reading is "
    "replaced for it. Look for a storm, a lost blower or an unusual load.",
)


class Projection(NamedTuple):
    view: View
    implied: Vec
    surprise: Vec
    distance: Vec


class Srams:
    """Finds the one tag that disagrees with the rest, and estimates it from them.

    After Yoo et al., "Sensor validation and reconciliation for a partial nitrification process",
    made dynamic, whitened and adaptive: see `model` and `kernels`.

    >>> rng = np.random.default_rng(0)
    >>> rows = np.sin(np.arange(1001) / 30)[:, None] + rng.normal(0, 0.02, (1001, 3))
    >>> tags, everyone = ["a", "b", "c"], np.ones(3, bool)
    >>> srams = Srams(Context.plain(tags, 1))
    >>> _ = srams.train(np.arange(1000), rows[:1000], lambda rows: None)
    >>> srams.assess(1000, rows[1000] + [0, 1, 0], everyone).score > 1
    array([False,  True, False])
    """

    derived_names: tuple[str, ...] = ()

    def __init__(self, context: Context) -> None:
        count = len(context.tags)
        self._context = context
        self._memory = scales.memory(scales.MODEL_MEMORY, context.period_ns)
        self._model, self._upset = GroupModel(count), Upset()
        self._tags = np.zeros(count, kernels.TAG)
        for name in ("centre", "usual", "last", "limit"):
            self._tags[name] = np.nan
        self._tags["widening"] = self._tags["volatility"] = 1
        self._features = np.zeros(self._model.size)
        self._histograms = quantiles.histograms(count, SHARES.size)
        self._rehearsals = persistence.rehearsals(count)
        self._time_ns = self._tick = self._next_review = 0
        self._set_pace(scales.pace(context.period_ns, scales.UNTRAINED_SPAN))
        self._training = False
        # Working copies, which `assess` fills and `advance` keeps.
        self._base, self._trial = self._tags.copy(), self._tags.copy()
        self._present = self._features.copy()
        self._projected: tuple[bytes, Projection] | None = None
        self._signs = np.full((1, 2), np.nan)
        self._confirmed = self._blind = False
        self._day = 0.0

    @property
    def ready(self) -> bool:
        return bool(np.isfinite(self._tags["usual"][:, kernels.LEVEL]).any())

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        base, trial = self._base, self._trial
        base.view(np.uint8)[:] = self._tags.view(np.uint8)
        skipped = abs((time_ns - self._time_ns) // self._context.period_ns - 1)
        if skipped:
            base["away"] += skipped
            base["settle"] = np.maximum(base["settle"], kernels.SETTLE) + skipped
        self._blind = skipped > 3  # the lags are from another time, so nothing can be relied on
        local = to_datetime(time_ns).astimezone(self._context.timezone)
        self._day = (local.hour * 3600 + local.minute * 60 + local.second) * SECOND / DAY
        self._present[:] = self._features
        kernels.load(self._present, base, x, self._day)

        relied_on = trusted & (not self._blind)
        seen = self._project(relied_on)
        model = self._model
        self._signs = gauge(
            seen.distance, self._present[:-CLOCK], model.mean, model.deviation, seen.view.usable
        )
        upset = self._upset.score(self._signs)
        while (offender := self._measure(x, seen)) >= 0 and upset < 1 and not self._training:
            kernels.open_case(base, offender, trial)
            relied_on[offender] = False
            seen = self._project(relied_on)
        self._confirmed = False
        if trial["phase"].any():
            gain, _ = persistence.forecast(self._rehearsals, trial["away"] + 1)
            self._confirmed = kernels.judge(trial, x, gain, upset >= 1)
        conditions = (PROCESS_CHANGE,) if self._upset.is_announced(upset) else ()
        return Findings(*kernels.report(trial), conditions)

    def estimate(self, x: Vec, trusted: Mask) -> tuple[Vec, Vec]:
        tags = self._trial
        kernels.load(self._present, tags, x, self._day)
        seen = self._project(trusted & (not self._blind))
        gain, variance = persistence.forecast(self._rehearsals, tags["away"] + 1)
        value = tags["centre"] + seen.implied[:-CLOCK:COPIES] + gain * tags["anchor"]
        sigma = np.sqrt(variance) * seen.view.widening * (1 + 0.5 * tags["stale"])
        known = self._model.modelled & self.ready & np.isfinite(seen.distance)
        return np.where(known, value, np.nan), np.where(known, sigma, np.nan)

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        tags, features, model = self._trial, self._present, self._model
        stale_rate = self._context.period_ns / STALE_AFTER
        statistics, residual, anchor, returned = kernels.follow(tags, x, trusted, learn, stale_rate)
        if returned.any():
            known = np.repeat(trusted & ~returned, COPIES)
            known[::COPIES] = trusted
            features[:] = model.complete(features, np.append(known, [True] * CLOCK))
            self._projected = None
        seen = self._project(learn)
        if self._confirmed:
            model.forget_recent()
        if learn.any():
            unusual = np.fmax.reduce(seen.distance) / (OUTLIER * self._usual_distance)
            model.learn(features, seen.implied, learn, 1 / unusual if unusual > 1 else 1.0)
        kernels.shift_lags(features, seen.implied, trusted, self._copy_rates)
        quantiles.observe(self._histograms, statistics, learn)
        self._upset.advance(self._signs, self._pace)
        self._time_ns, self._tick = time_ns, self._tick + 1
        persistence.rehearse(self._rehearsals, self._tick, residual, anchor, learn, self._memory)
        self._features[:] = features
        self._tags.view(np.uint8)[:] = tags.view(np.uint8)
        if self._tick >= self._next_review:
            self._review()

    def explain(self, tag: int) -> str:
        offset = float(self._tags["offset"][tag])
        trusted = self._tags["phase"] == kernels.CALM
        names = [self._context.tags[i] for i in self._model.neighbours(tag, trusted)]
        source = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or "its history"
        size, side = self._context.amount(tag, abs(offset)), "above" if offset > 0 else "below"
        return f"Reads {size} {side} what {source} {'imply' if len(names) > 1 else 'implies'}"

    def accept(self, tag: int) -> None:
        record = self._tags[tag]
        if np.isfinite(record["residual"]):
            record["centre"] += record["residual"]
        record["phase"] = record["level"] = record["anchor"] = record["residual"] = 0
        record["settle"] = np.inf

    def train(self, times_ns: Times, rows: Vec, progress: Progress) -> Training:
        self._set_pace(scales.pace(self._context.period_ns, len(rows)))
        self._model.set_spread(scales.robust_spread(rows))
        self._training = True
        for time_ns, x in zip(times_ns.tolist(), rows, strict=True):
            present = np.isfinite(x)
            self.assess(time_ns, x, present)
            self.advance(time_ns, x, present, present)
            progress(1)
        self._training = False
        self._review()
        self._review()  # the second lets the last samples settle
        self._tags["level"] = 0
        self._upset.reset()
        return Training(abilities=self._abilities())

    def snapshot(self) -> Snapshot:
        return {
            "tags": self._tags.copy(),
            "features": self._features.copy(),
            "histograms": self._histograms.copy(),
            "rehearsals": self._rehearsals.copy(),
            "clock": np.array([self._time_ns, self._tick, self._next_review]),
            "pace": np.array(self._pace),
            **nested("model", self._model.snapshot()),
            **nested("upset", self._upset.snapshot()),
        }

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        adopt(self._tags, stored["tags"], origin)
        adopt(self._features, stored["features"], feature_origin(origin, stored["features"].size))
        adopt(self._histograms, stored["histograms"], origin)
        adopt(self._rehearsals, stored["rehearsals"], origin)
        self._time_ns, self._tick, self._next_review = stored["clock"].tolist()
        self._set_pace(float(stored["pace"]))
        self._model.restore(unnested("model", stored), origin)
        self._upset.restore(unnested("upset", stored))
        self._trial = self._tags.copy()

    @property
    def _usual_distance(self) -> float:
        return float(np.fmax.reduce(self._tags["usual"][:, kernels.DISTANCE], initial=1.0))

    def _set_pace(self, pace: float) -> None:
        self._pace = pace
        self._copy_rates = 1 / np.append(1.0, np.geomspace(4, 20 * pace, COPIES - 2))
        horizons = np.geomspace(1, 3 * pace, kernels.HORIZONS)
        self._level_rates = 1 / horizons
        self._needed = np.append([20.0, 20.0, 50.0], scales.EXPERIENCE_NEEDED + 8 * horizons)

    def _project(self, trusted: Mask) -> Projection:
        """Most periods ask for the same projection three times, so the last one is kept."""
        key = trusted.tobytes() + self._present.tobytes()
        if self._projected is None or self._projected[0] != key:
            view = self._model.view(trusted)
            found = project(view.sweep, view.blocks, view.usable, self._model.mean, self._present)
            self._projected = key, Projection(view, *found)
        return self._projected[1]

    def _measure(self, x: Vec, seen: Projection) -> int:
        self._trial.view(np.uint8)[:] = self._base.view(np.uint8)
        return kernels.measure(
            self._trial,
            x,
            seen.implied,
            seen.surprise,
            seen.distance,
            seen.view.widening,
            seen.view.step_widening,
            self._level_rates,
            self._context.sensitivity,
        )

    def _review(self) -> None:
        period_ns, model = self._context.period_ns, self._model
        model.review(self._memory, daily=self._tick * period_ns >= 2 * DAY)
        memory = scales.memory(scales.LIMIT_MEMORY, period_ns)
        self._upset.review(memory)
        interval = scales.review_interval(self._tick, period_ns)
        usual = quantiles.review(self._histograms, SHARES, self._needed, memory)
        if not self._training:  # or a drift would raise its own limit as fast as it grows
            growth = np.exp(interval / min(LIMIT_GROWTH * self._memory, self._tick / 3))
            levels = np.s_[:, kernels.LEVEL :]
            usual[levels] = np.fmin(usual[levels], growth * self._tags["usual"][levels])
        self._tags["usual"] = usual
        self._tags["scale"] = np.fmin(model.spread, self._context.tolerance) * model.modelled
        self._next_review = self._tick + interval
        self._projected = None

    def _abilities(self) -> dict[str, Ability]:
        tags, names = self._tags, self._context.tags
        margins = np.array(kernels.SHIFT_MARGINS) * tags["usual"][:, kernels.LEVEL :]
        smallest = np.hypot(np.fmin.reduce(margins, axis=1), kernels.SHIFT_FLOOR * tags["scale"])
        _, variance = persistence.forecast(self._rehearsals, np.full(tags.size, np.inf))
        everyone = np.ones(tags.size, bool)
        return {
            names[i]: Ability(
                float(smallest[i]) / self._context.sensitivity,
                float(np.sqrt(variance[i])),
                tuple(names[j] for j in self._model.neighbours(i, everyone)),
            )
            for i in map(int, np.flatnonzero(np.isfinite(smallest) & self._model.modelled))
        }


def build(options: SramsOptions, context: Context) -> Srams:
    return Srams(context)
