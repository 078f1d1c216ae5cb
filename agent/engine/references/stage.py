"""The stage after the judge, in which references overrule or add to its verdicts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from weirwatch.agent.engine.parts import Part
from weirwatch.agent.engine.references import constants as at
from weirwatch.agent.engine.references import neighbours
from weirwatch.agent.engine.references.belief import Belief, Correction, Doubt, with_refuted
from weirwatch.agent.engine.references.comparing import Gauge
from weirwatch.agent.engine.references.ledger import Ledger
from weirwatch.agent.engine.references.memory import Memory
from weirwatch.agent.engine.references.results import Comparison
from weirwatch.agent.engine.references.ruling import Ruling, ruling_on, why_never_corrected
from weirwatch.agent.engine.references.steps import Step, undoes
from weirwatch.agent.engine.references.track import Track
from weirwatch.agent.engine.validator import Validator, Verdicts
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.signs import LARGEST_READING
from weirwatch.detectors.vocabulary import Fault, Mask, Snapshot
from weirwatch.drivers.references import Entry, Observation, Service
from weirwatch.drivers.vocabulary import Frame, State


class References:
    """In most periods it does nothing. It visits only the tags that references have a word on."""

    def __init__(self, site: Site, validator: Validator) -> None:
        self.ledger, self.tracks = Ledger(site), dict[int, Track]()
        self.beliefs: dict[int, Belief] = {}
        self.rulings: dict[int, Ruling] = {}  # of the last period
        self.corrected: Mask | None = None
        self._site, self._validator = site, validator
        self._tags, self._options = tuple(site.tags), list(site.tags.values())
        self._places = {tag: index for index, tag in enumerate(self._tags)}
        self._memory = Memory(len(self._tags), site.period)
        self._all_good = bytes([State.GOOD] * len(self._tags) + [Fault.NONE] * len(self._tags))
        self._stale: set[int] = set()  # tags whose entries have changed
        self._active: set[int] = set()
        self._worded: dict[int, dict[bool, Ruling]] = {}  # by whether it is recent

    def enter(self, entry: Entry) -> bool:
        if changed := self.ledger.add(entry):
            self._stale.add(self._places[changed.tag])
        return bool(changed)

    def accept(self, tag: int, time_ns: int) -> None:
        self._track(tag).accepted_ns = time_ns
        self._stale.add(tag)

    def entries(self, tag: int) -> list[Observation]:
        return self.ledger.by_tag.get(self._tags[tag], [])

    def comparisons(self, tag: int) -> list[Comparison]:
        gauge = self.gauge(tag)
        found = self.tracks.get(tag, Track()).comparisons(gauge, self.entries(tag))
        return with_refuted(found, self.beliefs.get(tag, Belief()).refuted)

    def gauge(self, tag: int) -> Gauge:
        track = self.tracks.get(tag)
        facts = (track.spread, track.faded) if track else (self._spread(tag), False)
        return Gauge(self._options[tag], *facts)

    def step(self, frame: Frame, verdicts: Verdicts) -> None:
        """Amends the verdicts in place."""
        time_ns, x = frame.time_ns, frame.values
        for name, size in verdicts.steps.items():
            self._note_maintenance(self._places[name], Step(time_ns, size))
        due = not 0 < time_ns - self._memory.lasting_ns < self._memory.spacing
        if not (due or self._stale or self._active or self.rulings):
            return
        if not (self.tracks or self._stale) and verdicts.codes.tobytes() == self._all_good:
            self._memory.add(time_ns, x)
            return
        live = neighbours.responding(self._validator) & (np.abs(x) < LARGEST_READING)
        for tag in self._active:
            if live[tag] and self._may_have_stepped(tag, time_ns, float(x[tag]), due):
                self._stale.add(tag)
        if due or self._stale:
            self._memory.add(time_ns, np.where(live, x, np.nan))
            self._stale |= {t for t, track in self.tracks.items() if 0 < track.again_ns <= time_ns}
        for tag in sorted(self._stale):
            self._measure(tag, time_ns)
        self._stale.clear()
        self.rulings, self.corrected = {}, None
        for tag in sorted(self._active):
            if live[tag]:  # a reading that refutes itself is the judge's alone
                self._consult_neighbours(tag, time_ns)
                self._rule(tag, time_ns, float(x[tag]), verdicts)
            else:
                self._bridge(tag, time_ns, verdicts)

    def snapshot(self) -> tuple[Snapshot, dict[str, Any]]:
        facts = {
            "entries": self.ledger.facts(),
            "tracks": {self._tags[tag]: track.facts() for tag, track in self.tracks.items()},
            "unmeasured": [self._tags[tag] for tag in sorted(self._stale)],
        }
        return self._memory.snapshot(), facts

    def resume(self, part: Part) -> None:
        self._memory.restore(part.arrays, part.origin(self._tags))
        self.ledger.resume(part.facts.get("entries", []))
        tracks: Mapping[str, Any] = part.facts.get("tracks", {})
        for name in tracks.keys() & self._places.keys():
            self.tracks[self._places[name]] = Track.resume(tracks[name])
            self._believe(self._places[name])
        self._stale = {
            self._places[n] for n in part.facts.get("unmeasured", ()) if n in self._places
        }

    def _track(self, tag: int) -> Track:
        return self.tracks.setdefault(tag, Track(self._spread(tag)))

    def _spread(self, tag: int) -> float:
        return float(np.nan_to_num(self._validator.screen.habits["spread"][tag]))

    def _note_maintenance(self, tag: int, step: Step) -> None:
        if abs(step.size) > self.gauge(tag).method(self._validator.screen.habits["last"][tag]):
            track = self._track(tag)
            track.flagged = [*track.flagged, step][-at.MOST_STEPS :]
            self._stale.add(tag)

    def _may_have_stepped(self, tag: int, time_ns: int, reading: float, due: bool) -> bool:
        """Between two remembered readings only a step back counts, which must act at once."""
        track, correction = self.tracks[tag], self.beliefs[tag].correction
        change = reading - self._memory.latest(tag)
        if math.isnan(change):
            return due or correction is not None
        if not (due or (correction and undoes(change, correction.size))):
            return False
        if self._validator.heard["jump"][tag]:
            track.jumps = [*track.jumps, time_ns][-at.MOST_STEPS :]
            return True
        return abs(change) > track.threshold

    def _measure(self, tag: int, time_ns: int) -> None:
        track, flow = self._track(tag), self._options[tag].reference.flow
        series = self._memory.series(tag)
        if any(each.id not in track.heeded for each in self.entries(tag)[-1:]):
            track.spread = self._spread(tag)
            track.faded = bool(self._validator.heard["lost_swing"][tag] > 0)
        flows = self._memory.series(self._places[flow]) if flow else None
        track.measure(self.gauge(tag), self.entries(tag), time_ns, series, flows)
        if track.steps and time_ns - track.steps[-1].time_ns < at.ONE_VISIT:
            track.again_ns = time_ns + 1  # the next readings show whether it holds
        before = self.beliefs.get(tag, Belief()).correction
        self._believe(tag)
        if self.beliefs[tag].correction != before:
            track.fading = 0, 0.0
        self._tell_the_judge(tag, time_ns)

    def _believe(self, tag: int) -> None:
        track = self.tracks[tag]
        belief = track.believe(self.gauge(tag), self._tags[tag], self.entries(tag))
        self.beliefs[tag], self._worded[tag] = belief, {}
        agreeing = [each.reference.id for each in belief.accepted]
        off = belief.correction or belief.unconfirmed
        if track.vouched and (off or track.vouched[0] not in agreeing):
            track.vouched = None
        if off or track.vouched or belief.reopened:
            self._active.add(tag)
        else:
            self._active.discard(tag)
            track.applied = None

    def _tell_the_judge(self, tag: int, time_ns: int) -> None:
        """Of a calibration, or a reference that agrees, if no new trouble has begun since."""
        track, belief, entries = self.tracks[tag], self.beliefs[tag], self.entries(tag)
        past = [entry for entry in entries if entry.end_ns <= time_ns]
        if not past or (entry := past[-1]).id in track.heeded:
            return
        track.heeded.append(entry.id)
        if time_ns - entry.end_ns > at.MEMORY or belief.correction or belief.unconfirmed:
            return
        if isinstance(entry, Service):
            probe = self._validator.records[tag]
            new_trouble = probe["age"] and probe["since"] > entry.time_ns + at.ONE_VISIT
            live = neighbours.responding(self._validator)[tag]
            if entry.kind != "cleaned" and live and not new_trouble:
                self._overrule(tag, entry.time_ns)
        elif belief.accepted and (latest := belief.accepted[-1]).reference == entry:
            method = self.gauge(tag).method(latest.read)
            if neighbours.are_refuted_by(self._validator, tag, latest, method):
                track.vouched = track.vouched or (entry.id, time_ns)
                self._active.add(tag)

    def _overrule(self, tag: int, entry_ns: int) -> None:
        """The models cannot go back, so what they held is kept in case the entry is withdrawn."""
        claims = neighbours.claims(self._validator, tag, entry_ns + at.ONE_VISIT)
        if claims and self._validator.records["alarming"][tag]:
            self.tracks[tag].overruled = Doubt(entry_ns, claims[0])
        self._validator.accept(tag)

    def _consult_neighbours(self, tag: int, time_ns: int) -> None:
        track, belief = self.tracks[tag], self.beliefs[tag]
        if belief.reopened and time_ns - belief.reopened.time_ns > at.RECENT:
            track.overruled = None  # evidence ages
            self._believe(tag)
        alone = belief.unconfirmed
        if alone and alone.standing == "disagrees" and time_ns == self._memory.latest_ns:
            fresh = time_ns - alone.reference.end_ns < at.RECENT
            unheard = alone.reference.id not in track.backed and not belief.correction
            if fresh and unheard and neighbours.agree_with(self._validator, tag, alone):
                track.backed.append(alone.reference.id)
                track.fading = 0, 0.0
                self._believe(tag)
        if track.vouched:
            since, probe = track.vouched[1], self._validator.records[tag]
            if probe["age"] and (probe["since"] > since or probe["fault"] == Fault.NOISE):
                track.vouched = None
            elif time_ns - since >= at.VOUCHED:
                entry = next(each for each in self.entries(tag) if each.id == track.vouched[0])
                self._overrule(tag, entry.end_ns)
                self.rulings[tag], track.vouched = Ruling(State.GOOD), None
            if not track.vouched:
                self._active.discard(tag)

    def _bridge(self, tag: int, time_ns: int, verdicts: Verdicts) -> None:
        """While it has no reading of the water, the verdict is the judge's."""
        track, numbers = self.tracks[tag], verdicts.numbers
        if verdicts.codes[0, tag] == State.UNKNOWN.value and not track.vouched:
            self.rulings[tag] = self._ruling(tag, time_ns)  # a restart is no news about its alarm
        if not (track.applied and self._may_correct(tag, time_ns) and np.isfinite(numbers[2, tag])):
            return
        if track.carried is None:  # models that have learned the offset give estimates with it
            moved = float(numbers[2, tag]) - track.reading
            track.carried = track.applied if abs(moved) < abs(moved - track.applied) else 0.0
        rule = self._validator.rules[tag]
        # The estimate, and the value unless that is the reading.
        rows = [0, 2] if verdicts.codes[0, tag] > State.SUSPECT.value else [2]
        numbers[rows, tag] = np.clip(numbers[rows, tag] + track.carried, rule["low"], rule["high"])

    def _is_recent(self, tag: int, time_ns: int) -> bool:
        correction = self.beliefs[tag].correction
        return correction is not None and time_ns - correction.time_ns <= at.RECENT

    def _may_correct(self, tag: int, time_ns: int) -> bool:
        return self._is_recent(tag, time_ns) and not why_never_corrected(self._options[tag])

    def _rule(self, tag: int, time_ns: int, reading: float, verdicts: Verdicts) -> None:
        track, belief, (codes, numbers) = self.tracks[tag], self.beliefs[tag], verdicts[:2]
        correction, alone = belief.correction, belief.unconfirmed
        replaced = codes[0, tag] > State.SUSPECT.value
        if track.vouched or tag in self.rulings:
            if codes[1, tag] != Fault.BAD_QUALITY.value:
                codes[:, tag], numbers[:, tag] = (State.GOOD, Fault.NONE), np.nan
                numbers[0, tag], self.rulings[tag] = reading, Ruling(State.GOOD)
            return
        correcting, track.reading, track.carried = self._may_correct(tag, time_ns), reading, None
        if codes[1, tag] == Fault.NOISE.value and not correcting:
            return  # that is the more pressing news
        if replaced and not (correction and correcting and self._accounts_for(tag, correction)):
            track.applied, track.fading = float(np.nan_to_num(numbers[0, tag] - reading)), (0, 0.0)
            return
        if correction:
            offset, sigma = correction.offset(time_ns, reading), correction.uncertainty(time_ns)
        elif alone:
            offset, sigma = alone.offset, alone.sigma
        elif belief.reopened and codes[0, tag] == State.GOOD.value:
            offset, sigma = belief.reopened.offset, abs(belief.reopened.offset) / at.BACKED
        else:
            return
        gauge, rule = self.gauge(tag), self._validator.rules[tag]
        low, high = float(rule["low"]), float(rule["high"])
        most = gauge.most_drift(reading, reading - offset)
        estimate = min(max(reading - min(max(offset, -most), most), low), high)
        if alone and alone.standing == "doubtful" and not correction:
            estimate, sigma = numbers[2, tag], numbers[1, tag]
        value = reading
        if correcting:
            if not track.fading[0]:
                last = numbers[0, tag] if track.applied is None else reading + track.applied
                track.fading = time_ns, float(np.nan_to_num(last - estimate))
            left = min(max(1 - (time_ns - track.fading[0]) / at.FADE, 0.0), 1.0)
            value = estimate = min(max(estimate + left * track.fading[1], low), high)
            if self.corrected is None:
                self.corrected = np.zeros(len(self._tags), bool)
            self.corrected[tag] = True
        track.applied = value - reading
        codes[:, tag] = State.RECONSTRUCTED if correcting else State.SUSPECT, Fault.DRIFT
        numbers[:, tag] = value, sigma, estimate, offset, gauge.tolerance(reading)
        self.rulings[tag] = self._ruling(tag, time_ns)

    def _accounts_for(self, tag: int, correction: Correction) -> bool:
        """Whether the judge replaces it for the offset that is corrected, and for nothing new."""
        if self._validator.records["fault"][tag] not in neighbours.OFFSETS:
            return False
        steps = self.tracks[tag].steps
        return not any(
            s.time_ns > correction.time_ns and undoes(-s.size, correction.size) for s in steps
        )

    def _ruling(self, tag: int, time_ns: int) -> Ruling:
        if (recent := self._is_recent(tag, time_ns)) not in self._worded[tag]:
            self._worded[tag][recent] = ruling_on(
                self._site, self._options[tag], self.beliefs[tag], recent
            )
        return self._worded[tag][recent]
