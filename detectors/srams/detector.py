"""Each tag against its neighbours."""

import math
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from weirwatch.detectors import persistence, quantiles, scales
from weirwatch.detectors.base import Ability, Context, Detector, Progress, Training
from weirwatch.detectors.snapshots import LEARNED, adopt, nested, unnested
from weirwatch.detectors.srams import cases, kernels, record
from weirwatch.detectors.srams.baseline import Baseline
from weirwatch.detectors.srams.isolation import surprises, worst_offender
from weirwatch.detectors.srams.model import COPIES, GroupModel, feature_origin
from weirwatch.detectors.srams.options import SramsOptions
from weirwatch.detectors.srams.upset import PROCESS_CHANGE, Upset
from weirwatch.detectors.srams.yardstick import Yardstick
from weirwatch.detectors.study import SENSITIVITY_IN_TRAINING, study
from weirwatch.detectors.vocabulary import (
    DAY,
    MINUTE,
    NOTHING_DERIVED,
    SECOND,
    Findings,
    Indices,
    Mask,
    Snapshot,
    Times,
    Vec,
    to_datetime,
)

SHARES = np.array([0.5, 0.75, 0.99, 1.0, 0.5, *[0.98] * record.HORIZONS])
OUTLIER = 30.0  # times the usual distance: beyond it a period teaches the model less
LIMIT_GROWTH = 3.0  # model memories in which a limit may grow e-fold
SLOWNESS = np.array([8.0, *[1.0] * record.HORIZONS])  # the typical level is slower still
CONTROLLED_MEMORY = 4.0  # periods
CONTROLLED_PRIOR, BYSTANDER_PRIOR, ACTUATOR_PRIOR = 0.75, 1.5, 2.0
LEAST_RESPONSE = 0.5  # of a controlled estimate to its actuators, both in standard deviations
YARDSTICK_AGE = 3 * DAY
QUARTER_HOUR = 15 * MINUTE  # clocks are changed only at its multiples
PAIR_MARGIN = 1.5
PAIR_FROM = 0.5  # the upset's score


@lru_cache(maxsize=1)  # every group asks
def _utc_offset(quarter_hour: int, zone: ZoneInfo) -> int:
    offset = to_datetime(quarter_hour * QUARTER_HOUR).astimezone(zone).utcoffset()
    return round(offset.total_seconds()) if offset else 0


class Srams:
    """Finds the tag that disagrees with the rest, and estimates it from them.

    After Yoo et al., "Sensor validation and reconciliation for a partial nitrification process",
    made dynamic, whitened and adaptive: see `model`, `kernels` and `cases`.

    >>> rng = np.random.default_rng(0)
    >>> rows = np.sin(np.arange(1001) / 30)[:, None] + rng.normal(0, 0.02, (1001, 3))
    >>> srams = Srams(Context.plain(["a", "b", "c"], 1))
    >>> _ = srams.train(np.arange(1000), rows[:1000], lambda rows: None)
    >>> srams.assess(1000, rows[1000] + [0, 1, 0], np.ones(3, bool)).score > 1
    array([False,  True, False])
    """

    def __init__(self, context: Context) -> None:
        count = len(context.tags)
        self.derived_names: tuple[str, ...] = ("anomaly_score",) if context.trended else ()
        self._context, self._training = context, False
        self._memory = scales.memory(scales.MODEL_MEMORY, context.period_ns)
        self._model, self._upset = GroupModel(count), Upset()
        self._tags = record.new_tags(count)
        self._accusable = ~np.isin(np.arange(count), context.commands)
        self._features = np.zeros(self._model.size)
        self._yardstick, self._baseline = Yardstick(count), Baseline(count, self._memory)
        self._histograms = quantiles.histograms(count, SHARES.size)
        self._rehearsals = persistence.rehearsals(count)
        self._time_ns = self._tick = 0
        self._plan_review(0)
        self._set_pace(scales.pace(context.period_ns, scales.UNTRAINED_SPAN))
        # Working copies, which `assess` fills and `advance` keeps.
        self._base, self._trial = self._tags.copy(), self._tags.copy()
        self._present = self._features.copy()
        self._returned, self._teach = np.zeros(count, bool), np.zeros(count, bool)
        self._found = np.zeros(count), np.zeros(count, np.uint8), np.zeros(count, np.uint8)
        self._view = self._model.view(self._teach)  # as last examined
        self._quiet = self._in_doubt = self._confirmed = self._blind = False
        self._novelty, self._usual_distance = math.nan, 1.0

    @property
    def ready(self) -> bool:
        return bool(np.isfinite(self._tags["usual"][:, record.LEVEL]).any())

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        self._begin(time_ns, x)
        relied_on = np.zeros_like(trusted) if self._blind else trusted
        upset = self._examine(x, relied_on)
        if upset >= PAIR_FROM or not self._quiet:
            self._investigate(x, relied_on.copy(), upset)
        conditions = (PROCESS_CHANGE,) if self._upset.is_announced() else ()
        score, evidence, fault = self._found
        derived = self._anomaly_score() if self._context.trended else NOTHING_DERIVED
        return Findings(score.copy(), evidence.copy(), fault.copy(), conditions, derived)

    def estimate(self, x: Vec, trusted: Mask) -> tuple[Vec, Vec]:
        # A slow detector estimates from the latest readings, but must learn its period's means.
        tags, model, features = self._trial, self._model, self._present.copy()
        kernels.load(features, tags, x)
        if self._blind:
            return np.full(x.size, np.nan), np.full(x.size, np.nan)
        view, seen = model.view(trusted), model.project(features, trusted)
        value, sigma, useless = np.empty(x.size), np.empty(x.size), np.empty(x.size, bool)
        fit = seen.implied, seen.distance, view.widening, model.deviation, model.modelled
        kernels.estimate(tags, fit, self._rehearsals, self._pace, value, sigma, useless)
        # In a control loop a useless estimate may not even bridge a gap, nor may one that answers
        # the actuators the wrong way.
        for tag, actuators in self._context.actuators.items():
            response = view.response(tag, actuators * model.deviation * view.tags)
            if useless[tag] or not response > LEAST_RESPONSE * model.deviation[tag]:
                value[tag] = sigma[tag] = np.nan
        return value, sigma

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        tags, features, model = self._trial, self._present, self._model
        days, upset = self._context.period_ns / DAY, self._upset.announced
        self._time_ns, self._tick, self._blind = time_ns, self._tick + 1, False
        records = self._histograms, self._rehearsals, self._tick, self._memory
        marks = self._returned, self._teach
        if kernels.follow(tags, x, trusted, learn, days, self._pace, upset, *records, *marks):
            model.restart_lags(features, trusted, self._returned)
            if 2 * np.count_nonzero(self._returned) > x.size:
                self._upset.allow_for_guessed_lags(self._pace)
        if self._confirmed:
            model.forget_recent()
        teach = learn if self._training else self._teach
        model.learn(features, teach, OUTLIER * self._usual_distance)
        if self._in_doubt:
            steps = cases.steps_to_count(tags, self._training)
            quantiles.observe(self._histograms, steps, self._accusable)
        self._upset.advance(self._pace)
        if self._context.trended:
            self._yardstick.advance(self._novelty, features, self._copy_rates)
        implied = model.project(features, trusted).implied
        kernels.keep(self._tags, tags, self._features, features, implied, trusted, self._copy_rates)
        if self._tick >= self._next_review + self._wait:
            self._review(self._tick - self._wait)

    def explain(self, tag: int) -> str:
        own = self._tags[tag]
        crept = own["phase"] == record.CALM and own["overgrown"]
        if own["phase"] == record.CALM and own["disputed"] and not crept:
            other = self._context.tags[own["rival"]] if own["rival"] >= 0 else "a neighbour"
            return f"Disagrees with {other}, and the other tags cannot tell which is wrong"
        offset = float(own["crept" if crept else "offset"])
        trusted = self._tags["phase"] == record.CALM
        neighbours = self._model.neighbours(tag, trusted)
        source = self._context.listed(neighbours) or "its history"
        size, side = self._context.amount(tag, abs(offset)), "above" if offset > 0 else "below"
        implied = f"what {source} {'imply' if len(neighbours) > 1 else 'implies'}"
        return f"{'Has crept over days to' if crept else 'Reads'} {size} {side} {implied}"

    def accept(self, tag: int) -> None:
        cases.rebase(self._tags, tag)

    def train(self, times_ns: Times, rows: Vec, progress: Progress) -> Training:
        scout = Srams(self._context)
        for each in (self, scout):
            each._set_pace(scales.pace(self._context.period_ns, len(rows)))
            each._model.set_spread(scales.robust_spread(rows))
            each._training = True
        left_out = study(self, scout, times_ns, rows, progress)
        self._model.set_spread(scales.robust_spread(np.where(left_out, np.nan, rows)))
        self._tags["phase"] = self._tags["level"] = self._tags["stale"] = 0
        for _ in range(2):  # the second lets the last samples settle
            self._review(self._tick)
        self._upset.reset()
        self._training = False
        return Training(abilities=self._abilities(), left_out=left_out)

    def snapshot(self) -> Snapshot:
        learned = {
            "histograms": self._histograms.copy(),
            "rehearsals": self._rehearsals.copy(),
            **nested("model", self._model.snapshot()),
            **nested("yardstick", self._yardstick.snapshot()),
        }
        return {
            "tags": self._tags.copy(),
            "features": self._features.copy(),
            "clock": np.array([self._time_ns, self._tick, self._next_review]),
            "pace": np.array(self._pace),
            **nested("upset", self._upset.snapshot()),
            **nested("baseline", self._baseline.snapshot()),
            **nested(LEARNED, learned),
        }

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        stored = stored | unnested(LEARNED, stored)
        adopt(self._tags, stored["tags"], origin)
        rivals = (self._tags["rival"][:, None] == origin) & (origin >= 0)
        self._tags["rival"] = np.where(rivals.any(axis=1), rivals.argmax(axis=1), -1)
        was_at = feature_origin(origin, stored["features"].size)
        adopt(self._features, stored["features"], was_at)
        self._yardstick.restore(unnested("yardstick", stored), was_at)
        adopt(self._histograms, stored["histograms"], origin)
        adopt(self._rehearsals, stored["rehearsals"], origin)
        self._time_ns, self._tick, next_review = stored["clock"].tolist()
        self._plan_review(next_review)
        self._set_pace(float(stored["pace"]))
        self._model.restore(unnested("model", stored), origin)
        self._upset.restore(unnested("upset", stored))
        self._baseline.restore(unnested("baseline", stored), origin)
        self._set_scale()
        self._trial, self._present = self._tags.copy(), self._features.copy()

    def _set_pace(self, pace: float) -> None:
        self._pace = pace
        # With a long memory of its actuator, a regression just inverts a controller: it echoes
        # the controlled reading and returns to the set point, whatever the water does.
        longest = CONTROLLED_MEMORY if self._context.actuators else 20 * pace
        self._copy_rates = 1 / np.append(
            1.0, np.geomspace(min(4, longest / 2), longest, COPIES - 2)
        )
        horizons = np.geomspace(1, 3 * pace, record.HORIZONS)
        self._level_rates = 1 / horizons
        experience = scales.EXPERIENCE_NEEDED + 8 * horizons
        self._needed = np.array([20, 20, 50, 50, experience[-1], *experience])

    def _set_scale(self) -> None:
        model, distances = self._model, self._tags["usual"][:, record.DISTANCE]
        self._usual_distance = float(np.fmax.reduce(distances, initial=1.0))
        self._tags["scale"] = np.fmin(model.spread, self._context.tolerance) * model.modelled
        # A controller hides its probe's drift and moves the actuators instead.
        self._tags["prior"] = BYSTANDER_PRIOR if self._context.actuators else 1
        for tag, actuators in self._context.actuators.items():
            self._tags["prior"][actuators != 0] = ACTUATOR_PRIOR
            self._tags["prior"][tag] = CONTROLLED_PRIOR

    def _begin(self, time_ns: int, x: Vec) -> None:
        offset = _utc_offset(time_ns // QUARTER_HOUR, self._context.timezone)
        base, second = self._base, (time_ns // SECOND + offset) % 86400
        self._in_doubt = self._confirmed = False
        kernels.begin(base, self._tags, self._present, self._features, x, second)
        skipped = abs(abs(time_ns - self._time_ns) // self._context.period_ns - 1)
        if skipped:
            base["away"] += skipped
            base["settle"] = np.maximum(base["settle"], kernels.SETTLE) + skipped
        self._blind = skipped > kernels.SETTLE  # the lags are from another time

    def _examine(self, x: Vec, relied_on: Mask) -> float:
        """Fill the trial and the findings. Returns the score of a process change."""
        model = self._model
        self._view = view = model.blank_view() if self._blind else model.view(relied_on)
        seen = model.projection_to_fill(self._present, view)
        self._quiet, unrest, excursion = kernels.examine(
            self._trial,
            self._base,
            x,
            self._present,
            (view.tags, view.usable, view.sweep, view.blocks, view.widening),
            (model.mean, model.deviation, seen.implied, seen.surprise, seen.distance),
            self._level_rates,
            SENSITIVITY_IN_TRAINING if self._training else self._context.sensitivity,
            self._found,
        )
        return self._upset.gauge(unrest, excursion)

    def _anomaly_score(self) -> Vec:
        self._novelty = math.nan if self._blind else self._yardstick.measure(self._present)
        return self._yardstick.score(self._novelty)

    def _investigate(self, x: Vec, relied_on: Mask, upset: float) -> None:
        """Open cases, examining the rest again without each accused tag, and move them on."""
        if upset >= PAIR_FROM and self._offender() < 0 and self._open_pair(x, relied_on):
            upset = self._examine(x, relied_on)
        while upset < 1 and (offender := self._offender()) >= 0:
            cases.open_case(self._base, offender, self._trial, self._pace)
            relied_on[offender] = False
            upset = self._examine(x, relied_on)
        self._in_doubt = not self._quiet and bool(np.count_nonzero(self._trial["phase"]))
        if self._in_doubt:
            self._confirmed = cases.judge(self._trial, self._rehearsals, upset >= 1, self._pace)
            kernels.load(self._present, self._trial, x)  # a cleaned probe has a new centre
        cases.report(self._trial, *self._found)

    def _offender(self) -> int:
        if self._quiet:
            return -1
        return worst_offender(self._trial, self._accusable, self._view.tags, self._view.gains)

    def _open_pair(self, x: Vec, relied_on: Mask) -> bool:
        """Two tags that fail at once each make the other's neighbours look restless.

        They are accused if both are surprising beside each other, each steps without the other,
        and at least three tags remain that are calm without both. Returns whether it has
        examined the group in any other way.
        """
        tags = self._trial
        surprise = surprises(tags, relied_on, self._accusable)
        other, found = int(surprise.argmax()), {}
        if surprise[other] < kernels.STEP_MARGIN or np.count_nonzero(relied_on) < 5:
            return False
        for _ in range(2):
            self._examine(x, rest := relied_on & (np.arange(x.size) != other))
            other = self._offender()
            if other < 0 or surprise[other] < kernels.STEP_MARGIN:
                return True
            distance = self._model.project(self._present, rest).distance[other]
            calm = distance < 2 * self._usual_distance
            if not (calm and tags["step"][other] >= PAIR_MARGIN):
                return True
            found[other] = tags.copy()
        for tag, measured in found.items():
            cases.open_case(self._base, tag, measured, self._pace)
            relied_on[tag] = False
        return True

    def _plan_review(self, due: int) -> None:
        """Groups take turns, or the period in which all are due would run late."""
        interval = scales.review_interval(due, self._context.period_ns)
        self._next_review, self._wait = due, int(self._context.turn * interval)

    def _review(self, due: int) -> None:
        period_ns, model, tags = self._context.period_ns, self._model, self._tags
        interval = scales.review_interval(due, period_ns)
        self._look_for_fouling()
        model.review(self._memory, daily=self._tick * period_ns >= 2 * DAY)
        memory = scales.memory(scales.LIMIT_MEMORY, period_ns)
        self._upset.review(memory)
        age = self._tick - self._yardstick.renewed_at
        if self._training or age > min(YARDSTICK_AGE / period_ns, self._tick / 2):
            self._yardstick.renew(model, self._tick, memory)
        usual = quantiles.review(self._histograms, SHARES, self._needed, memory)
        if not self._training:  # or a drift would raise its own limit as fast as it grows
            growth = np.exp(interval / min(LIMIT_GROWTH * self._memory, self._tick) / SLOWNESS)
            levels = np.s_[:, record.TYPICAL_LEVEL :]
            usual[levels] = np.fmin(usual[levels], growth * tags["usual"][levels])
        tags["usual"] = usual
        self._set_scale()
        self._plan_review(due + interval)

    def _look_for_fouling(self) -> None:
        if (lesson := self._model.lesson()).periods >= 1:
            self._baseline.follow(self._tags, lesson, self._model.spread)
        sensitivity = 0.0 if self._training or self._upset.announced else self._context.sensitivity
        self._baseline.judge(self._tags, self._accusable, sensitivity)

    def _abilities(self) -> dict[str, Ability]:
        tags, names = self._tags, self._context.tags
        margins = np.array(kernels.SHIFT_MARGINS) * tags["usual"][:, record.LEVEL :]
        limits = np.hypot(margins, kernels.SHIFT_FLOOR * tags["scale"][:, None])
        smallest = np.fmin.reduce(limits, axis=1) / self._context.sensitivity
        error = persistence.lasting_error(self._rehearsals)
        everyone = np.ones(tags.size, bool)
        return {
            names[i]: Ability(
                float(smallest[i]),
                float(error[i]),
                tuple(names[j] for j in self._model.neighbours(i, everyone)),
            )
            for i in map(int, np.flatnonzero(np.isfinite(smallest) & self._model.modelled))
        }


def build(options: SramsOptions, context: Context) -> Detector:
    if options.mode == "paper":
        from weirwatch.detectors.srams.paper import PaperSrams

        return PaperSrams(options, context)
    return Srams(context)
