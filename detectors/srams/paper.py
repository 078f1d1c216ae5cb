"""Structured residuals of maximum sensitivity, as published."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from weirwatch.detectors.base import Context, Progress, Training
from weirwatch.detectors.snapshots import adopt, nested, unnested
from weirwatch.detectors.srams import paper_kernels as kernels
from weirwatch.detectors.srams.options import SramsOptions
from weirwatch.detectors.srams.paper_fit import Moments, fit_moments, restored_moments, rows_needed
from weirwatch.detectors.srams.paper_identify import identify
from weirwatch.detectors.srams.paper_kernels import WINDOW
from weirwatch.detectors.srams.paper_model import PaperModel, View
from weirwatch.detectors.srams.paper_report import largest_useful_error, neighbours, report
from weirwatch.detectors.vocabulary import (
    Condition,
    Evidence,
    Fault,
    Findings,
    Indices,
    Mask,
    Snapshot,
    Table,
    Times,
    Vec,
)

LIVE_ROWS = 300  # that an untrained detector collects before it fits
MOST_FAULTS = 2  # that are replaced at once
FURTHEST = 1e3  # standard deviations that a reading counts for in the filter and the window

PROCESS_CHANGE = Condition(
    "process_change",
    "low",
    "The structured residuals have risen and no sensor explains it, so the process has changed. "
    "No reading is replaced for it. If the change is meant to last, train again.",
)


@dataclass(slots=True)
class Course:
    """All that moves from one period to the next."""

    filtered: Vec
    window: Vec
    cases: Table
    warned: Vec  # periods for which a suspect that cannot be blamed stays one
    upset: Vec  # periods in a row that have spoken for a change of mind; and 1 if announced

    @classmethod
    def start(cls, count: int) -> "Course":
        cases = np.zeros(count, kernels.CASE)
        cases["last"] = cases["size"] = np.nan
        window = np.zeros((WINDOW, count))
        return cls(np.zeros(count), window, cases, np.zeros(count), np.zeros(2))

    @property
    def blamed(self) -> Mask:
        blamed: Mask = self.cases["fault"] > 0
        return blamed

    def by_tag(self) -> Snapshot:
        arrays = {"filtered": self.filtered, "window": self.window.T}
        return arrays | {"cases": self.cases, "warned": self.warned}

    def copy(self) -> "Course":
        arrays = self.filtered, self.window, self.cases, self.warned, self.upset
        return Course(*(array.copy() for array in arrays))


class PaperSrams:
    """Names the sensor whose structured residual stays small while the others rise.

    Yoo et al., "Sensor validation and reconciliation for a partial nitrification process": a
    static PCA model, the SPE, the FSR and CVI indices, and least-squares reconstruction.

    >>> rng, tags = np.random.default_rng(0), list("abcde")
    >>> rows = rng.normal(size=(501, 1)) + rng.normal(0, 0.05, (501, 5))
    >>> options = SramsOptions(type="srams", tags=tags, mode="paper", components=1)
    >>> srams = PaperSrams(options, Context.plain(tags, 1))
    >>> _ = srams.train(np.arange(500), rows[:500], lambda rows: None)
    >>> srams.assess(500, rows[500] + [0, 3, 0, 0, 0], np.ones(5, bool)).evidence > 0
    array([False,  True, False, False, False])
    """

    derived_names: tuple[str, ...] = ("spe", "t2")

    def __init__(self, options: SramsOptions, context: Context) -> None:
        self._options, self._context, self._count = options, context, len(context.tags)
        self._fitted: tuple[Moments, PaperModel] | None = None
        self._collected: list[Vec] = []
        self._course = self._next = Course.start(self._count)  # `assess` makes the next one
        self._time_ns: int | None = None

    @property
    def ready(self) -> bool:
        return self._fitted is not None

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        if self._fitted is None:
            none = np.zeros(self._count, np.uint8)
            return Findings(np.full(self._count, np.nan), none, none.copy(), (), np.full(2, np.nan))
        moments, model = self._fitted
        smoothing = self._options.smoothing
        z, missing = _standardised(x, moments)
        self._next = course = self._course.copy()
        view = model.view(missing | ~trusted | course.blamed)
        sample = (view.reconstruction @ z).clip(-FURTHEST, FURTHEST)
        if self._time_ns is None or not 0 < time_ns - self._time_ns <= self._longest_gap_ns:
            course.filtered[:], course.window[:] = 0, sample
        centred = kernels.push(course.filtered, course.window, sample, smoothing)

        room = max(MOST_FAULTS - int(course.blamed.sum()), 0)
        found = identify(view, course.filtered[None], centred, room)
        if found.faulty:
            view = view.without(*found.faulty)
            levels = course.filtered - view.reconstruction @ course.filtered
            for tag in found.faulty:
                case = course.cases[tag]
                case["fault"], case["level"] = Fault.UNCLASSIFIED, levels[tag]
                case["relief"] = case["age"] = case["total"] = case["moment"] = case["jitter"] = 0
        size = np.where(missing, np.nan, z - view.reconstruction @ z)
        kernels.follow_cases(course.cases, x, size, view.size_limit, view.level_limit, smoothing)
        course.warned = np.maximum(course.warned - 1, 0)
        course.warned[list(found.suspects)] = WINDOW
        against, announced = course.upset.tolist()
        against = against + 1 if found.upset != announced else 0
        course.upset[:] = (0, found.upset) if against >= WINDOW else (against, announced)
        # What a rejected reading left in the filter must not count against it once it is back.
        course.filtered = view.reconstruction @ course.filtered
        course.window = course.window @ view.reconstruction.T
        return self._findings(course, view, z, missing)

    def estimate(self, x: Vec, trusted: Mask) -> tuple[Vec, Vec]:
        if self._fitted is None:
            return np.full(self._count, np.nan), np.full(self._count, np.nan)
        moments, model = self._fitted
        z, missing = _standardised(x, moments)
        view = model.view(missing | ~trusted | self._next.blamed)
        value = moments.mean + moments.deviation * (view.reconstruction @ z)
        sigma = moments.deviation * view.error
        known = view.absent & (sigma <= largest_useful_error(self._context, moments.deviation))
        return np.where(known, value, np.nan), np.where(known, sigma, np.nan)

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        if self._fitted is not None:
            self._course, self._time_ns = self._next, time_ns
        elif learn.any():
            self._collected.append(np.where(learn, x, np.nan))
            if len(self._collected) >= LIVE_ROWS:
                fit = fit_moments(np.array(self._collected), self._options.smoothing)
                self._adopt_moments(fit[0] if fit else None)

    def explain(self, tag: int) -> str:
        context, course = self._context, self._course
        if self._fitted is None or not course.blamed[tag]:
            if (group := np.flatnonzero(course.warned)).size > 1:
                return f"One of {context.listed(group)} is wrong, and the model cannot tell which"
            return "Disagrees with its neighbours, too many of which are already rejected"
        moments, model = self._fitted
        case, unit = course.cases[tag], float(moments.deviation[tag])
        mean, slope, roughness = _shape(case)
        source = context.listed(neighbours(model.view(course.blamed), tag)) or "its history"
        if case["fault"] == Fault.NOISE:
            return f"Scatters by {context.amount(tag, roughness * unit)} about its estimate"
        size = mean if case["fault"] == Fault.BIAS else float(case["counted"])
        seen = f"{context.amount(tag, abs(size) * unit)} {'above' if size > 0 else 'below'}"
        seen += f" its estimate from {source}"
        if case["fault"] == Fault.DRIFT:
            return f"Drifts by {context.amount(tag, abs(slope) * unit)} a period, and reads {seen}"
        return f"{'Is frozen' if case['fault'] == Fault.STUCK else 'Reads'} {seen}"

    def accept(self, tag: int) -> None:
        if self._fitted is None:
            return
        (moments, model), course = self._fitted, self._course
        case, view = course.cases[tag], model.view(course.blamed).without(tag)
        size, limit = case["size"], view.size_limit[tag]
        if course.blamed[tag]:
            mean, slope, _ = _shape(case)
            trend = mean + slope * (case["age"] - 1) / 2  # one size alone holds the noise
            if case["fault"] == Fault.NOISE:
                size = 0
            elif abs(trend - size) < limit:
                size = trend
        elif course.warned[tag]:
            size = course.window[:, tag].mean() - (course.window @ view.reconstruction[tag]).mean()
            course.filtered[tag] = view.reconstruction[tag] @ course.filtered
            course.window[:, tag] -= size
        elif abs(size) < limit:
            size = 0  # a probe that comes back sound from cleaning keeps its trained mean
        moments.mean[tag] += np.nan_to_num(size * moments.deviation[tag])
        case["fault"], case["size"], course.warned[tag] = Fault.NONE, 0, 0

    def train(self, times_ns: Times, rows: Vec, progress: Progress) -> Training:
        fit = fit_moments(rows, self._options.smoothing)
        progress(len(rows))
        self._adopt_moments(fit[0] if fit else None)
        if fit is None or self._fitted is None:
            return Training(
                warnings=[
                    f"A model needs {rows_needed(self._count)} rows in which at least two tags "
                    f"vary. It will be fitted to the first {LIVE_ROWS} live periods instead."
                ]
            )
        return report(self._fitted[1], fit[0].deviation, fit[1], self._context)

    def snapshot(self) -> Snapshot:
        arrays = {
            **nested("moments", self._fitted[0]._asdict() if self._fitted else {}),
            **self._course.by_tag(),
            "upset": self._course.upset,
            "collected": np.reshape(self._collected, (-1, self._count)).T,
            "clock": np.array([] if self._time_ns is None else [self._time_ns], np.int64),
        }
        return {name: array.copy() for name, array in arrays.items()}

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        self._adopt_moments(restored_moments(unnested("moments", stored), origin))
        if self._fitted is None:
            self._collected = list(np.where(origin >= 0, stored["collected"][origin].T, np.nan))
            return
        for name, array in self._course.by_tag().items():
            adopt(array, stored[name], origin)
        self._course.upset[:] = stored["upset"]
        self._time_ns = next(iter(stored["clock"].tolist()), None)

    @property
    def _longest_gap_ns(self) -> int:
        return WINDOW * self._context.period_ns

    def _adopt_moments(self, moments: Moments | None) -> None:
        """Start afresh: from these, or else by collecting live data."""
        options = self._options
        self._fitted, self._collected, self._time_ns = None, [], None
        self._course = self._next = Course.start(self._count)
        if moments is not None:
            settings = options.components, options.confidence, self._context.sensitivity
            self._fitted = moments, PaperModel(moments, *settings)

    def _findings(self, course: Course, view: View, z: Vec, missing: Mask) -> Findings:
        """A score is the tag's filtered fault, were it the only one, over the least to be named."""
        evidence, fault = np.zeros(self._count, np.uint8), course.cases["fault"].copy()
        suspected = (course.warned > 0) & ~course.blamed
        evidence[suspected], fault[suspected] = Evidence.WARNING, Fault.UNCLASSIFIED
        evidence[course.blamed] = Evidence.PROOF
        evidence[course.blamed & (fault == Fault.STUCK)] = Evidence.REFUTED
        explained = kernels.energies(view.projector, course.filtered[None])
        shares = np.where(view.visible, np.diag(view.projector), np.nan)
        score = np.sqrt(explained / shares / view.fsr.telling)
        score = np.where(evidence > 0, np.fmax(score, 1.0), score)
        # As in the paper's plots, these show a fault for as long as it is in the readings.
        seen, derived = view.model.view(missing), np.full(2, np.nan)
        if len(seen.residuals):
            derived[:] = seen.raw.spe(z[None]), view.model.t2((seen.reconstruction @ z)[None])
        conditions = (PROCESS_CHANGE,) if course.upset[-1] else ()
        return Findings(score, evidence, fault, conditions, derived)


def _shape(case: Any) -> tuple[float, float, float]:
    return kernels.shape(case["age"], case["total"], case["moment"], case["jitter"])


def _standardised(x: Vec, moments: Moments) -> tuple[Vec, Mask]:
    """With 0 for the tags that are missing or not modelled, and which those are."""
    z = (x - moments.mean) / moments.deviation
    missing = ~np.isfinite(z)
    z[missing] = 0
    return z, missing
