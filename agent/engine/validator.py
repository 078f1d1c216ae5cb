"""The checks and the judge: numbers in, verdicts out. Training runs this too."""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from weirwatch.agent.engine import duty, findings, groups, judge, probes
from weirwatch.agent.engine.record import GROUP, HEARD, Level, new_records
from weirwatch.agent.engine.rules import rules_of
from weirwatch.agent.engine.slot import Batch
from weirwatch.agent.settings.site import Site
from weirwatch.detectors import scales
from weirwatch.detectors.base import Learner
from weirwatch.detectors.screen import Screen
from weirwatch.detectors.vocabulary import Codes, Mask, Quality, Vec
from weirwatch.drivers.vocabulary import Frame

_NO_LINK = Quality.NO_LINK.value  # numpy takes several times as long to compare with an enum
_STEPS = "last_step", "since_step", "repair", "cleanings", "crept"


class Verdicts(NamedTuple):
    codes: Codes  # rows as in `judge.decide`
    numbers: Vec
    changed: Mask | None  # None if nobody's has
    steps: dict[str, float]  # as in `Cycle`


class Validator:
    def __init__(self, site: Site, screen: Screen, batches: Sequence[Batch]) -> None:
        count = len(site.tags)
        self.screen, self.batches = screen, batches
        named = {slot.name: slot for batch in batches for slot in batch.slots}
        self.slots = [named[name] for name in site.detectors if name in named]  # by check
        self.records, self.heard = new_records(count), np.zeros(count, HEARD)
        self.roster = duty.Roster(site, {tag: index for index, tag in enumerate(site.tags)})
        self.last_seen: tuple[int, Vec, Mask] | None = None  # by the detectors
        self.compared = [slot for slot in self.slots if site.detectors[slot.name].compares_tags]
        checks = {slot.name: check for check, slot in enumerate(self.slots)}
        self.groups = np.zeros(len(self.compared), GROUP)
        sizes = [slot.columns.size for slot in self.compared]
        self.groups["check"] = [checks[slot.name] for slot in self.compared]
        self.groups["end"] = np.cumsum(sizes)
        self.groups["first"] = self.groups["end"] - sizes
        self._members = np.array([i for slot in self.compared for i in slot.columns], np.intp)
        compares = ((each, site.detectors[each.slots[0].name].compares_tags) for each in batches)
        self._estimators = sorted(compares, key=itemgetter(1))  # a tag's own past comes first
        self._checks = [  # by column
            np.array([checks[slot.name] for slot in each.slots])[each.owners] for each in batches
        ]
        self._unrest = np.zeros(len(self.slots))  # by check
        self.rules = rules_of(site)
        self._set_clocks(site.period)
        # For kernels to fill, since they are slow to hand over new arrays.
        self._relied_on, self._trusted, self._learn, self._adapt, self._changed = np.zeros(
            (5, count), bool
        )

    def step(self, frame: Frame, elapsed: int, *, estimating: bool = True) -> Verdicts:
        """Measure with last period's trust, judge, estimate with the new trust, and advance."""
        records, heard, rules, habits = self.records, self.heard, self.rules, self.screen.habits
        time_ns, quality = frame.time_ns, frame.quality
        x, _ = screened = self.screen.inspect(frame.values, quality)
        steps = self.roster.assign(heard, frame, x, elapsed)
        shown = np.empty(x.size)
        findings.begin(heard, records, rules, habits, screened, shown, self._relied_on)
        for batch, checks in zip(self.batches, self._checks, strict=True):
            batch.assess(time_ns, shown, self._relied_on)
            findings.hear(
                heard, rules, batch.columns, batch.said, checks, batch.unrest, self._unrest
            )

        rebasing, level = probes.follow(records, heard, rules, habits, x, elapsed)
        groups.compare(
            records, heard, rules, habits, x, self.groups, self._members, self._unrest, elapsed
        )
        marks = trusted, learn, adapt = self._trusted, self._learn, self._adapt
        if probes.trust(records, heard, rules, quality, marks) and estimating:
            self._gather_estimates(shown, quality == _NO_LINK)
        codes, numbers = np.empty((2, x.size), np.uint8), np.empty((5, x.size))
        period = time_ns, elapsed, x, quality
        revised = judge.decide(records, heard, rules, habits, period, codes, numbers, self._changed)

        duty.remember(self.roster.service, x, numbers[0], numbers[2])
        self.screen.advance(x, learn)
        for batch in self.batches:
            batch.advance(time_ns, trusted, adapt if batch.adapts else learn)
            if batch.adapts and rebasing >= 0:
                batch.rebase(rebasing, Level(level))
        self.last_seen = time_ns, shown, trusted
        return Verdicts(codes, numbers, self._changed if revised else None, steps)

    def accept(self, tag: int) -> None:
        """Take the tag's present level as right, on an operator's word."""
        probes.forget(self.records, tag)
        for name in ("written_off", "stood", "unlearned", "strained", *_STEPS):
            self.records[name][tag] = 0
        self.screen.accept(tag)
        strained = self.records["strained"] * (self.rules["driver"] == tag)
        for actuator in strained.nonzero()[0].tolist():
            self.accept(actuator)  # its probe is right, so the plant has changed
        for batch in self.batches:
            batch.rebase(tag, Level.RIGHT)

    def _set_clocks(self, period_ns: int) -> None:
        """A tag's go by its slowest learning check."""
        periods, paces = self.rules["period"], self.rules["pace"]
        for slot in self.slots:
            if isinstance(slot.detector, Learner):
                pace = round(slot.detector.pace * slot.period_ns)
                periods[slot.columns] = np.maximum(periods[slot.columns], slot.period_ns)
                paces[slot.columns] = np.maximum(paces[slot.columns], pace)
        periods[periods == 0] = period_ns
        paces[paces == 0] = scales.pace(period_ns, scales.UNTRAINED_SPAN) * period_ns

    def _gather_estimates(self, x: Vec, lost: Mask) -> None:
        """Only other sources stand in for one that is lost: a tag's own past does not."""
        wanted = ~self._learn | (self.records["age"] > 0)
        for batch, compares in self._estimators:
            for member in dict.fromkeys(batch.owners[wanted[batch.columns]].tolist()):
                slot = batch.slots[member]
                own = self._trusted[slot.columns]
                estimate, sigma = slot.detector.estimate(x[slot.columns], own)
                if not (compares and own.any()):
                    estimate = np.where(lost[slot.columns], np.nan, estimate)
                findings.offer(self.heard, slot.columns, estimate, sigma)
