"""Each tag against its neighbours."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from weirwatch.detectors import persistence, quantiles, scales
from weirwatch.detectors.base import Ability, Bank, Context, Fitter, Learner, Training
from weirwatch.detectors.snapshots import LEARNED, adopt, nested, unnested
from weirwatch.detectors.srams import kernels, record, rhythm, upset, views
from weirwatch.detectors.srams.layout import COPIES, group_of, new_pool
from weirwatch.detectors.srams.long_view import LongView
from weirwatch.detectors.srams.model import GroupModel, feature_origin
from weirwatch.detectors.srams.options import SramsOptions
from weirwatch.detectors.srams.span import Span
from weirwatch.detectors.srams.t_squared import TSquared
from weirwatch.detectors.vocabulary import DAY, Findings, Indices, Mask, Snapshot, Vec

SHARES = np.array([0.5, 0.75, 0.99, 1.0, 0.5, *[0.98] * record.HORIZONS])
LIMIT_GROWTH = 3.0  # model memories in which a limit may grow e-fold
SLOWNESS = np.array([8.0, *[1.0] * record.HORIZONS])  # the typical level is slower still
CONTROLLED_MEMORY = 4.0  # periods
CONTROLLED_PRIOR, BYSTANDER_PRIOR, ACTUATOR_PRIOR = 0.75, 1.25, 1.25
LEAST_RESPONSE = 0.5  # of a controlled estimate to its actuators, both in standard deviations
T_SQUARED_AGE = 3 * DAY
T_SQUARED_KEY = "yardstick"  # its name in stored models
BRIDGED = 2.0  # paces: after a longer gap, the lags are too old for the first estimate


@cache
def _rates(pace: float, longest: float) -> tuple[Vec, Vec, Vec]:
    """Of a tag's copies and of its levels, and the periods that each statistic's limit needs."""
    copies = np.append(1.0, np.geomspace(min(4, longest / 2), longest, COPIES - 2))
    horizons = np.geomspace(1, 3 * pace, record.HORIZONS)
    experience = scales.EXPERIENCE_NEEDED + 8 * horizons
    return 1 / copies, 1 / horizons, np.array([20, 20, 50, 50, experience[-1], *experience])


class Srams:
    """Finds the tag that disagrees with the rest, and estimates it from them.

    After Yoo et al., "Sensor validation and reconciliation for a partial nitrification process",
    made dynamic, whitened and adaptive: see `period`, and what it calls.

    >>> rng = np.random.default_rng(0)
    >>> rows = np.sin(np.arange(1001) / 30)[:, None] + rng.normal(0, 0.02, (1001, 3))
    >>> srams = Srams(Context.plain(["a", "b", "c"], 1))
    >>> trusted = np.ones(3, bool)
    >>> for tick in range(1000):
    ...     _ = srams.assess(tick, rows[tick], trusted)
    ...     srams.advance(tick, rows[tick], trusted, trusted)
    >>> srams.assess(1000, rows[1000] + [0, 1, 0], trusted).evidence > 0
    array([False,  True, False])
    """

    def __init__(self, context: Context, within: Span | None = None, index: int = 0) -> None:
        """It may be one of the groups of a span."""
        count = len(context.tags)
        self._span = within.of_one(index) if within else Span(new_pool([count]), context)
        self._context, self._group = context, group_of(self._span.pool, index)
        self.derived_names: tuple[str, ...] = ("anomaly_score",) if context.trended else ()
        self._memory = scales.memory(scales.MODEL_MEMORY, context.period_ns)
        self._tags, self._state = self._group.kept, self._group.model.state[0]
        self._model = GroupModel(self._group.model, context.setpoints)
        self._t_squared = TSquared(self._group)
        instruments = np.array(context.instruments or range(count), np.intp)
        self._long_view = LongView(instruments, self._model.included, self._memory)
        probes = np.isin(range(count), context.probes)
        self._rhythm = rhythm.Rhythm(instruments, probes, self._memory)
        self._group.model.fits["accusable"] = [i not in context.commands for i in range(count)]
        state = self._state
        state["period_ns"], state["memory"] = context.period_ns, self._memory
        state["trended"], state["slow_rate"] = context.trended, self._long_view.rate
        self._set_training(False)
        self._plan_review(0)
        self._set_pace(scales.pace(context.period_ns, scales.UNTRAINED_SPAN))

    @property
    def ready(self) -> bool:
        return bool(np.isfinite(self._tags["usual"][:, record.LEVEL]).any())

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        return self._span.assess(time_ns, x, trusted)

    def estimate(self, x: Vec, trusted: Mask) -> tuple[Vec, Vec]:
        if self._state["blind"] and self._state["skipped"] > BRIDGED * self.pace:
            return np.full(x.size, np.nan), np.full(x.size, np.nan)
        value, sigma, useless = np.empty(x.size), np.empty(x.size), np.empty(x.size, bool)
        view = kernels.estimate(self._group, x, trusted, value, sigma, useless)
        # In a control loop a useless estimate may not even bridge a gap, nor may one that answers
        # the actuators the wrong way.
        for tag, actuators in self._context.actuators.items():
            deviation = self._model.deviation
            response = -views.echoes(self._group.model, view, actuators * deviation)[tag]
            if useless[tag] or not response > LEAST_RESPONSE * deviation[tag]:
                sigma[tag] = np.inf
        return value, sigma

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        if self._span.advance(time_ns, x, trusted, learn):
            self.review()

    def review(self) -> None:
        """Bring the model and the limits up to date, once that is due."""
        self._review(int(self._state["tick"]) - self._wait)

    def explain(self, tag: int) -> str:
        own, context = self._tags[tag], self._context
        if own["rival"] >= 0:
            other = context.tags[own["rival"]]
            return f"Disagrees with {other}, and the other tags cannot tell which is wrong"
        measure = self._span.measures[tag]
        if math.isnan(measure["offset"]):
            return "Disagreed with its neighbours when it was last compared with them"
        if own["lost_pulse"]:
            share = own["pulse"] / own["usual_pulse"]
            return f"Swings {share:.0%} as far as usual, unlike the other tags"
        neighbours = self._model.neighbours(tag, ~self._tags["left_out"])
        source = context.listed(neighbours) or "its history"
        implied = f"what {source} {'imply' if len(neighbours) > 1 else 'implies'}"
        if own["long_loss"] and not own["left_out"]:
            return f"Swings {self._long_view.gain(tag):.0%} as far as {implied}"
        crept = own["long_chronic"] and not (own["left_out"] and (own["jump"] or own["shift"] >= 1))
        offset = float(measure["departure" if crept else "latest"])
        if not crept and abs(offset) < measure["limit"] / 2:
            return f"Has disagreed of late with {implied}"
        size, side = context.amount(tag, abs(offset)), "above" if offset > 0 else "below"
        return f"{'Has crept over days to' if crept else 'Reads'} {size} {side} {implied}"

    def accept(self, tag: int) -> None:
        self.relearn(tag)
        self._long_view.past.forget(tag)
        self._tags["past_limit"][tag] = 0

    def relearn(self, tag: int) -> None:
        self._rebase(tag)
        self._long_view.accept(self._tags, tag)
        rhythm.accept(self._tags, tag)

    def write_off(self, tag: int) -> None:
        self._long_view.shift(self._tags, tag, self._rebase(tag))

    def start_training(self, rows: Vec) -> None:
        self._set_pace(scales.pace(self._context.period_ns, len(rows)))
        self._model.set_spread(scales.robust_spread(rows))
        self._set_training(True)

    def finish_training(self, sound_rows: Vec) -> Training:
        self._model.set_spread(scales.robust_spread(sound_rows))
        self._tags["level"], self._tags["left_out"], self._tags["since_rebase"] = 0, False, np.inf
        for _ in range(2):  # the second lets the last samples settle
            self._review(int(self._state["tick"]))
            self._long_view.keep(self._tags)
        self._set_training(False)
        return Training(abilities=self._abilities())

    def snapshot(self) -> Snapshot:
        learned = {
            "histograms": self._group.histograms.copy(),
            "rehearsals": self._group.rehearsals.copy(),
            **nested("model", self._model.snapshot()),
            **nested(T_SQUARED_KEY, self._t_squared.snapshot()),
            **nested("past", self._long_view.past.snapshot()),
        }
        return {
            "tags": self._tags.copy(),
            "features": self._group.last.copy(),
            "clock": np.array([self._state["time_ns"], self._state["tick"], self._next_review]),
            "pace": np.array(self.pace),
            **nested("upset", upset.snapshot(self._group)),
            **nested("long_view", self._long_view.snapshot()),
            **nested(LEARNED, learned),
        }

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        stored = stored | unnested(LEARNED, stored)
        adopt(self._tags, stored["tags"], origin)
        self._tags["rival"] = -1
        was_at = feature_origin(origin, stored["features"].size)
        adopt(self._group.last, stored["features"], was_at)
        self._t_squared.restore(unnested(T_SQUARED_KEY, stored), was_at)
        adopt(self._group.histograms, stored["histograms"], origin)
        adopt(self._group.rehearsals, stored["rehearsals"], origin)
        self._state["time_ns"], self._state["tick"], next_review = stored["clock"].tolist()
        self._plan_review(next_review)
        self._set_pace(float(stored["pace"]))
        self._model.restore(unnested("model", stored), origin)
        upset.restore(self._group, unnested("upset", stored))
        self._long_view.restore(unnested("long_view", stored), origin)
        self._long_view.past.restore(unnested("past", stored), origin)
        self._set_scale()
        self._group.tags[:], self._group.features[:] = self._tags, self._group.last

    def _rebase(self, tag: int) -> float:
        shift: float = kernels.rebase(self._tags, tag)
        self._t_squared.shift(tag, shift)
        return shift

    def _set_training(self, training: bool) -> None:
        sensitivity = scales.SENSITIVITY_IN_TRAINING if training else self._context.sensitivity
        self._state["training"], self._state["sensitivity"] = training, sensitivity

    def _set_pace(self, pace: float) -> None:
        self.pace = self._state["pace"] = pace
        # With a long memory of its actuator, a regression just inverts a controller: it echoes
        # the controlled reading and returns to the set point, whatever the water does.
        longest = CONTROLLED_MEMORY if self._context.actuators else 20 * pace
        self._state["copy_rates"], self._state["level_rates"], self._needed = _rates(pace, longest)

    def _set_scale(self) -> None:
        model, distances = self._model, self._tags["usual"][:, record.DISTANCE]
        self._state["usual_distance"] = np.fmax.reduce(distances, initial=1.0)
        self._tags["scale"] = np.fmin(model.spread, self._context.tolerance) * model.modelled
        # A controller hides its probe's drift and moves the actuators instead.
        self._tags["prior"] = BYSTANDER_PRIOR if self._context.actuators else 1
        for tag, actuators in self._context.actuators.items():
            self._tags["prior"][actuators != 0] = ACTUATOR_PRIOR
            self._tags["prior"][tag] = CONTROLLED_PRIOR

    def _plan_review(self, due: int) -> None:
        """Groups take turns, or the period in which all are due would run late."""
        interval = scales.review_interval(due, self._context.period_ns)
        self._next_review, self._wait = due, int(self._context.turn * interval)
        self._state["review_at"] = due + self._wait

    def _review(self, due: int) -> None:
        period_ns, model, tags = self._context.period_ns, self._model, self._tags
        tick, training = int(self._state["tick"]), self._state["training"]
        interval = scales.review_interval(due, period_ns)
        self._rhythm.review(tags, self._state["sensitivity"])
        self._long_view.follow(tags, model.spread, self._state["sensitivity"])
        self._unlearn_fades()
        model.review(self._memory, daily=tick * period_ns >= 2 * DAY)
        memory = scales.memory(scales.LIMIT_MEMORY, period_ns)
        upset.review(self._group, memory)
        stale = tick - self._t_squared.renewed_at > min(T_SQUARED_AGE / period_ns, tick / 2)
        if self._context.trended and (training or stale):
            self._t_squared.renew(tick, memory)
        usual = quantiles.review(self._group.histograms, SHARES, self._needed, memory)
        if not training:  # or a drift would raise its own limit as fast as it grows
            growth = np.exp(interval / min(LIMIT_GROWTH * self._memory, tick) / SLOWNESS)
            levels = np.s_[:, record.TYPICAL_LEVEL :]
            usual[levels] = np.fmin(usual[levels], growth * tags["usual"][levels])
        tags["usual"] = usual
        self._set_scale()
        self._plan_review(due + interval)

    def _unlearn_fades(self) -> None:
        """A probe that swings again may be off only by what the model learned while it faded."""
        tags = self._tags
        for tag in np.flatnonzero(tags["mislearned"]).tolist():
            offset, limit = tags["level"][tag, -1], tags["limit"][tag, -1]
            if abs(offset) > max(abs(tags["long_absorbed"][tag] + offset), limit / 2):
                self.write_off(tag)

    def _abilities(self) -> dict[str, Ability]:
        tags, names = self._tags, self._context.tags
        margins = np.array(kernels.SHIFT_MARGINS) * tags["usual"][:, record.LEVEL :]
        limits = np.hypot(margins, kernels.SHIFT_FLOOR * tags["scale"][:, None])
        smallest = np.fmin.reduce(limits, axis=1) / self._context.sensitivity
        error = persistence.lasting_error(self._group.rehearsals)
        everyone = np.ones(tags.size, bool)
        return {
            names[i]: Ability(
                float(smallest[i]),
                float(error[i]),
                tuple(names[j] for j in self._model.neighbours(i, everyone)),
            )
            for i in map(int, np.flatnonzero(np.isfinite(smallest) & self._model.modelled))
        }


class SramsBank:
    def __init__(self, contexts: Sequence[Context]) -> None:
        self._span = span = Span(new_pool([len(each.tags) for each in contexts]), contexts[0])
        self.members = [Srams(context, span, index) for index, context in enumerate(contexts)]

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        return self._span.assess(time_ns, x, trusted)

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        for index in self._span.advance(time_ns, x, trusted, learn):
            self.members[index].review()


def build_bank(options: SramsOptions, contexts: Sequence[Context]) -> Bank | None:
    return None if options.mode == "paper" else SramsBank(contexts)


def build(options: SramsOptions, context: Context) -> Fitter | Learner:
    if options.mode == "paper":
        from weirwatch.detectors.srams.paper import PaperSrams

        return PaperSrams(options, context)
    return Srams(context)
