"""Detectors' places in the engine: their tags, their period, and who runs with whom."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from weirwatch.agent.engine.parts import Part
from weirwatch.agent.engine.record import Level
from weirwatch.detectors.base import Bank, Detector, Learner
from weirwatch.detectors.measures import unmeasured
from weirwatch.detectors.snapshots import adopt, nested, unnested
from weirwatch.detectors.vocabulary import Condition, Findings, Indices, Mask, Snapshot, Vec

UPSET = np.ones(1)  # the unrest of a detector that has found a change of the process itself


class Slot(NamedTuple):
    name: str
    detector: Detector
    tags: tuple[str, ...]
    period_ns: int
    columns: Indices


def _one_after_another(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Batch:
    """Runs a detector, or the members of a bank, every period."""

    def __init__(self, slots: Sequence[Slot], bank: Bank | None = None) -> None:
        self.slots, self._runner = slots, bank or slots[0].detector
        self.columns = np.concatenate([slot.columns for slot in slots])
        sizes = [slot.columns.size for slot in slots]
        self.owners = np.arange(len(slots)).repeat(sizes)  # of the columns, among the slots
        self.adapts = isinstance(slots[0].detector, Learner)
        self._spans = _one_after_another(sizes)
        self._derived = _one_after_another([len(slot.detector.derived_names) for slot in slots])
        none = np.zeros(self.columns.size, np.uint8)
        self._x, self._unmeasured = np.full(none.size, np.nan), unmeasured(none.size)
        derived = np.full(self._derived[-1].stop, np.nan)
        self._take(
            Findings(self._x.copy(), none, none.copy(), (), derived, None, np.zeros(len(slots)))
        )

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> None:
        self._x = x.take(self.columns)
        self._take(self._runner.assess(time_ns, self._x, trusted.take(self.columns)))

    def rebase(self, tag: int, level: Level) -> None:
        """Go on from the tag's present level."""
        for place in np.flatnonzero(self.columns == tag).tolist():
            owner = self.owners[place]
            detector, own = self.slots[owner].detector, place - self._spans[owner].start
            if level == Level.RIGHT:
                detector.accept(own)
            elif isinstance(detector, Learner):
                (detector.relearn if level == Level.NORMAL else detector.write_off)(own)

    def advance(self, time_ns: int, trusted: Mask, learn: Mask) -> None:
        self._runner.advance(time_ns, self._x, trusted.take(self.columns), learn.take(self.columns))

    def derived(self) -> dict[str, dict[str, float]]:
        if not (values := self.findings.derived.tolist()):
            return {}
        return {
            slot.name: dict(zip(slot.detector.derived_names, values[span], strict=True))
            for slot, span in zip(self.slots, self._derived, strict=True)
        }

    def snapshot(self, member: int) -> tuple[Snapshot, dict[str, Any]]:
        """The arrays and facts of a slot's part."""
        return self.slots[member].detector.snapshot(), {}

    def restore(self, member: int, stored: Part) -> None:
        slot = self.slots[member]
        slot.detector.restore(dict(stored.arrays), stored.origin(slot.tags))

    def _take(self, found: Findings) -> None:
        """Sets what the judge hears of the tags, and of each group."""
        measures = self._unmeasured if found.measures is None else found.measures
        self.findings, self.said = found, (found.score, found.evidence, found.fault, measures)
        changed = found.conditions and any(c.fault == "process_change" for c in found.conditions)
        self.unrest = UPSET if changed else found.unrest


class SlowBatch(Batch):
    """Runs them on the means of several periods. In between, their findings hold."""

    def __init__(self, slots: Sequence[Slot], bank: Bank | None = None) -> None:
        super().__init__(slots, bank)
        self._period_ns, count = slots[0].period_ns, self.columns.size
        self._total, self._count = np.zeros(count), np.zeros(count)
        self._present = np.zeros(count, bool)
        # A mean is only as sound as the worst reading in it.
        self._trusted, self._learn = ~self._present, ~self._present
        # The period under way. Slots that are restored may each have been in another.
        self._ends_ns, self._summed_for = 0, np.zeros(count, np.int64)

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> None:
        ends_ns = -(-time_ns // self._period_ns) * self._period_ns
        if ends_ns != self._ends_ns:
            over = self._summed_for != ends_ns
            self._total[over], self._count[over] = 0, 0
            self._trusted[over] = self._learn[over] = True
            self._summed_for[:] = self._ends_ns = ends_ns
        own = x.take(self.columns)
        self._present = present = np.isfinite(own)
        self._total += np.where(present, own, 0)
        self._count += present
        if time_ns == ends_ns:
            self._x = self._total / np.where(self._count > 0, self._count, np.nan)
            relied_on = self._trusted & (trusted.take(self.columns) | ~present) & (self._count > 0)
            self._take(self._runner.assess(time_ns, self._x, relied_on))
        else:
            self.said[3]["jump"] = 0  # it has been heard

    def rebase(self, tag: int, level: Level) -> None:
        super().rebase(tag, level)
        own = self.columns == tag  # what was found before must not hold
        self.findings.evidence[own], self.said[3]["offset"][own] = 0, np.nan
        for name in ("departure", "lasted", "lost_swing", "faded", "learned"):
            self.said[3][name][own] = 0

    def advance(self, time_ns: int, trusted: Mask, learn: Mask) -> None:
        self._trusted &= trusted.take(self.columns) | ~self._present
        self._learn &= learn.take(self.columns) | ~self._present
        if time_ns == self._ends_ns:
            heard = self._count > 0
            self._runner.advance(time_ns, self._x, self._trusted & heard, self._learn & heard)

    def snapshot(self, member: int) -> tuple[Snapshot, dict[str, Any]]:
        held = {name: array.copy() for name, array in self._held(member).items()}
        held["derived"] = self.findings.derived[self._derived[member]].copy()
        facts = {
            "ends_ns": int(self._summed_for[self._spans[member].start]),
            "conditions": [asdict(condition) for condition in self.findings.conditions],
            "unrest": self.unrest.item(member),
        }
        return super().snapshot(member)[0] | nested("slot", held), facts

    def restore(self, member: int, stored: Part) -> None:
        """Before the first period. It takes up the one that was under way."""
        super().restore(member, stored)
        if held := unnested("slot", stored.arrays):
            for name, array in self._held(member).items():
                adopt(array, held[name], stored.origin(self.slots[member].tags))
            own = self.findings.derived[self._derived[member]]
            own[:] = held["derived"] if held["derived"].size == own.size else np.nan
            self.findings.unrest[member] = stored.facts["unrest"]
            conditions = tuple(Condition(**each) for each in stored.facts["conditions"])
            self._take(self.findings._replace(conditions=conditions))
            self._summed_for[self._spans[member]] = stored.facts["ends_ns"]

    def _held(self, member: int) -> Snapshot:
        held = {
            "total": self._total,
            "count": self._count,
            "trusted": self._trusted,
            "learn": self._learn,
            "score": self.findings.score,
            "measures": self.said[3],
            "evidence": self.findings.evidence,
            "fault": self.findings.fault,
        }
        return {name: array[self._spans[member]] for name, array in held.items()}
