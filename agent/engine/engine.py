"""The engine that `run`, `replay` and `demo` share."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from weirwatch.agent.engine import assembly, parts, reasons, verdicts
from weirwatch.agent.engine.alarms import Alarms, Key, Trouble
from weirwatch.agent.engine.parts import Part, Parts
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.snapshots import adopt
from weirwatch.detectors.vocabulary import FAULT_NAMES, Evidence, Fault, Mask, Quality, Vec
from weirwatch.drivers.vocabulary import (
    LANE_ACTIONS,
    STATE_NAMES,
    Action,
    AlarmEvent,
    Cycle,
    Frame,
    State,
)

PASSING = 2  # periods that a dropout or a spike may last without an alarm
PROBATION = 10  # periods of the slowest detector
# numpy takes several times as long to compare with an enum.
_PENDING, _NO_LINK = Quality.PENDING.value, Quality.NO_LINK.value
_UNACCEPTABLE: dict[int, str] = {
    Fault.NO_DATA: "it has no reading",
    Fault.OUT_OF_RANGE: "its reading is impossible",
    Fault.STUCK: "its reading is held at one value",
}


class Engine:
    """Turns each period's frame into verdicts and alarm events.

    The same frames, actions and starting state give the same cycles, bit for bit.

    >>> engine = Engine(Site(period="1s", tags={"do": {"range": [0, 12]}}))
    >>> cycle = engine.step(Frame(10**9, np.array([99.0]), np.zeros(1, np.uint8)))
    >>> State(cycle.state[0]).name, Fault(cycle.fault[0]).name
    ('FAILED', 'OUT_OF_RANGE')
    """

    def __init__(
        self, site: Site, stored: Mapping[str, Part] | None = None, *, trended: bool = True
    ) -> None:
        """Unless `trended`, it is faster, gives the same verdicts, and may lack derived values."""
        stored = stored or {}
        self.tags = tuple(site.tags)
        self.unused_models: dict[str, str] = {}  # detector -> why its stored model does not fit
        self._site, self._zone = site, ZoneInfo(site.timezone)
        self._places = {tag: index for index, tag in enumerate(self.tags)}
        self._screen = assembly.build_screen(site, stored.get(parts.SCREEN))
        self._slots, turns = [], assembly.turns(site)
        for name, options in site.detectors.items():
            model = stored.get(parts.detector_part(name))
            if model and (why := parts.misfit(site, options, model)):
                self.unused_models[name], model = why, None
            self._slots.append(
                assembly.build_slot(site, name, self._places, turns[name], model, trended=trended)
            )
        self._policy = verdicts.policies(site)
        self._tolerance = assembly.context_of(site, self.tags, site.period).tolerance
        self._status = verdicts.new_status(len(self.tags))
        self._unflagged = np.zeros(len(self.tags), bool)
        # For kernels to fill, since they are slow to hand over new arrays.
        self._marks = tuple(np.zeros(len(self.tags), bool) for _ in range(5))
        self._reasons = [reasons.WAITING] * len(self.tags)
        self._troubles: dict[int, Trouble] = {}
        self._alarms = Alarms()
        self._lanes_flagged: frozenset[str] = frozenset()  # as out of service, in the last frame
        self._lanes_taken_out: set[str] = set()  # by an operator
        self.time_ns: int | None = None  # of the last frame
        self._last_seen: tuple[int, Vec, Mask] | None = None  # by the detectors
        if part := stored.get(parts.VERDICTS):
            self._resume(part)

    def step(self, frame: Frame, actions: Sequence[Action] = ()) -> Cycle:
        """Assess with last period's trust, decide, estimate with the new trust, and advance."""
        time_ns, status, policy = frame.time_ns, self._status, self._policy
        if not frame.values.shape == frame.quality.shape == status.shape:
            raise ValueError(f"a frame must have {status.size} values and qualities")
        if self.time_ns is not None and time_ns <= self.time_ns:
            verdicts.set_back(status, self.time_ns + self._site.period - time_ns)
            self.time_ns = time_ns - self._site.period
        events = [event for action in actions for event in self.act(time_ns, action)]
        self._lanes_flagged = frame.out_of_service
        pending = frame.quality == _PENDING
        waiting = np.count_nonzero(pending)
        if waiting == pending.size:  # so that how long the sources take to connect changes nothing
            return replace(self.no_verdicts(time_ns), events=events)

        x, screened = self._screen.inspect(frame.values, frame.quality)
        flagged = self._unflagged if frame.maintenance is None else frame.maintenance
        relied_on, serviced, trusted, learn, changed = self._marks
        steps = {}
        if verdicts.begin(status, policy, time_ns, screened, flagged, relied_on, serviced):
            for tag in serviced.nonzero()[0].tolist():
                steps[self.tags[tag]] = verdicts.service_step(status[tag], x[tag])
                self._accept(tag)
        for finder, slot in enumerate(self._slots):
            found = slot.assess(time_ns, x, relied_on)
            upset = bool(found.conditions) and any(
                condition.fault == "process_change" for condition in found.conditions
            )
            verdicts.weigh(status, policy, slot.columns, found.evidence, found.fault, finder, upset)

        tolerance = self._tolerance
        if verdicts.blame(status, time_ns, frame.quality, trusted, learn):
            tolerance = np.where(tolerance > 0, tolerance, self._screen.spread())
            self._gather_estimates(x, trusted, frame.quality == _NO_LINK)
        size = x.size
        columns = np.empty(size), np.empty(size, np.uint8), np.empty(size, np.uint8), np.empty(size)
        revised = verdicts.conclude(
            status, policy, time_ns, x, frame.quality, tolerance, columns, changed
        )

        self._screen.advance(x, learn)
        for slot in self._slots:
            slot.advance(time_ns, trusted, learn)
        self.time_ns, self._last_seen = time_ns, (time_ns, x, trusted)

        if revised:
            self._reasons = self._reasons.copy()  # earlier cycles keep theirs
            for tag in changed.nonzero()[0].tolist():
                self._describe(tag, frame)
        events += self._alarms.update(time_ns, self._all_troubles(frame))
        shown = self._reasons
        if waiting:
            shown = [reasons.WAITING if w else r for w, r in zip(pending, shown, strict=True)]
        derived = {
            slot.name: dict(zip(names, slot.findings.derived.tolist(), strict=True))
            for slot in self._slots
            if (names := slot.detector.derived_names)
        }
        return Cycle(
            time_ns,
            self.tags,
            frame.values,
            frame.quality,
            *columns,
            np.where(np.isfinite(columns[3]), columns[0], np.nan),
            np.full(size, np.nan),
            np.full(size, np.nan),
            shown,
            derived,
            events,
            steps,
        )

    def act(self, time_ns: int, action: Action) -> list[AlarmEvent]:
        """Between two steps, this is the same as giving the action to the second."""
        if action.kind in ("ack", "shelve"):
            return self._alarms.act(time_ns, action)
        if action.kind in LANE_ACTIONS:
            out = action.kind == "out_of_service"
            (self._lanes_taken_out.add if out else self._lanes_taken_out.discard)(action.target)
            return []
        if (tag := self._places.get(action.target)) is None:
            return []
        if action.kind == "accept":
            self._accept(tag)
        else:
            self._status["serviced_by_hand"][tag] = action.kind == "maintenance_on"
        return []

    def subject_of(self, action: Action) -> str | None:
        """The tag, lane, detector or source that an action would act on, if there is one."""
        if action.kind in ("ack", "shelve"):
            return next((key[1] for key, *_ in self._alarms.named(action.target)), None)
        known = self._site.lanes if action.kind in LANE_ACTIONS else self._places
        return action.target if action.target in known else None

    def refusal(self, action: Action) -> str | None:
        """Why an action on something that exists must not be carried out just now."""
        if action.kind != "accept" or (tag := self._places.get(action.target)) is None:
            return None
        status = verdicts.fields(self._status[tag])
        if status["finder"] != verdicts.SCREEN or not status["found"]:
            return None
        seen = _UNACCEPTABLE.get(status["found"], "its source marks the reading as bad")
        return f"{action.target} cannot be accepted: {seen}. Put that right first"

    def lanes(self) -> dict[str, str]:
        """For each, `in_service` or `out_of_service`."""
        out = self._lanes_flagged | self._lanes_taken_out
        return {n: "out_of_service" if n in out else "in_service" for n in self._site.lanes}

    def alarms(self) -> list[dict[str, Any]]:
        return self._alarms.listing()

    def blamed(self) -> Mask:
        blamed: Mask = self._status["blamed"].copy()
        return blamed

    def hold_blame(self) -> None:
        """New models know nothing of running faults, and need some periods to find them again."""
        status = self._status
        by_detector = (status["finder"] != verdicts.SCREEN) & (status["service_start"] == 0)
        slowest = max((slot.period_ns for slot in self._slots), default=0) // self._site.period
        status["probation"][status["blamed"] & by_detector] = PROBATION * slowest

    def catch_up(self, previous: "Engine", new_parts: Container[str]) -> None:
        """Show new models the last frame. The first after a gap is slow, and gives no estimate."""
        same_frames = (previous.tags, previous._site.period) == (self.tags, self._site.period)
        if previous._last_seen and same_frames:
            time_ns, x, trusted = previous._last_seen
            for slot in self._slots:
                if parts.detector_part(slot.name) in new_parts:
                    slot.assess(time_ns, x, trusted)
                    slot.advance(time_ns, trusted, learn=np.zeros_like(trusted))

    def no_verdicts(self, time_ns: int) -> Cycle:
        """What outputs show before the first frame."""
        count = len(self.tags)
        none, zero = np.full(count, np.nan), np.zeros(count, np.uint8)
        pending, waiting = np.full(count, Quality.PENDING, np.uint8), [reasons.WAITING] * count
        return Cycle(
            time_ns,
            self.tags,
            none,
            pending,
            none,
            zero,
            zero,
            none,
            none,
            none,
            none,
            waiting,
            {},
            (),
        )

    def readiness(self) -> dict[str, bool]:
        """For each detector, whether it has learned enough to judge."""
        return {slot.name: slot.detector.ready for slot in self._slots}

    def derived_names(self) -> dict[str, tuple[str, ...]]:
        return {slot.name: slot.detector.derived_names for slot in self._slots}

    def part_tags(self) -> dict[str, tuple[str, ...]]:
        """The names of the parts of a snapshot, and the tags that each is about."""
        slots = {parts.detector_part(slot.name): slot.tags for slot in self._slots}
        return {parts.VERDICTS: self.tags, parts.SCREEN: self.tags, **slots}

    def snapshot(self, only: Container[str] | None = None) -> Parts:
        """All that a new engine needs to go on exactly as this one would, or `only` some parts."""
        snapshot = {}
        if only is None or parts.SCREEN in only:
            snapshot[parts.SCREEN] = Part(self.tags, self._screen.snapshot())
        for slot in self._slots:
            if only is None or parts.detector_part(slot.name) in only:
                arrays, facts = slot.snapshot()
                facts |= assembly.model_facts(self._site.detectors[slot.name], slot.period_ns)
                snapshot[parts.detector_part(slot.name)] = Part(slot.tags, arrays, facts)
        if only is None or parts.VERDICTS in only:
            alarms = self._alarms.snapshot()
            facts = {"time_ns": self.time_ns, "reasons": self._reasons, "alarms": alarms}
            facts["lanes_taken_out"] = sorted(self._lanes_taken_out)
            snapshot[parts.VERDICTS] = Part(self.tags, {"status": self._status.copy()}, facts)
        return snapshot

    def _resume(self, part: Part) -> None:
        origin = part.origin(self.tags)
        adopt(self._status, part.arrays["status"], origin)
        for tag in np.flatnonzero(origin >= 0).tolist():
            self._reasons[tag] = part.facts["reasons"][origin[tag]]
            self._note_trouble(tag, verdicts.fields(self._status[tag]))
        self._alarms.restore(part.facts["alarms"])
        self._lanes_taken_out = self._site.lanes.keys() & part.facts.get("lanes_taken_out", ())
        self.time_ns = part.facts["time_ns"]

    def _gather_estimates(self, x: Vec, trusted: Mask, lost: Mask) -> None:
        """Only other sources stand in for one that is lost: a tag's own past does not."""
        for slot in self._slots:
            own = trusted[slot.columns]
            if (sound := np.count_nonzero(own)) < own.size:
                estimate, sigma = slot.detector.estimate(x[slot.columns], own)
                if not sound or not self._site.detectors[slot.name].compares_tags:
                    sigma = np.where(lost[slot.columns], np.inf, sigma)
                verdicts.offer(self._status, slot.columns, estimate, sigma)

    def _accept(self, tag: int) -> None:
        self._status["probation"][tag] = 0
        for slot in self._slots:
            for own in np.flatnonzero(slot.columns == tag).tolist():
                slot.detector.accept(own)

    def _describe(self, tag: int, frame: Frame) -> None:
        status, seen = verdicts.fields(self._status[tag]), ""
        if status["evidence"] == Evidence.NONE and status["blamed"]:
            seen = "Was faulty before the models changed, and is being checked again"
        elif status["evidence"] == Evidence.NONE:
            seen = "The source marks the reading as uncertain"
        elif status["finder"] == verdicts.SCREEN:
            seen = self._screen.explain(tag, status["found"], frame.values[tag])
        elif status["state"] != State.MAINTENANCE:
            slot = self._slots[status["finder"]]
            seen = slot.detector.explain(int(np.flatnonzero(slot.columns == tag)[0]))
        self._reasons[tag] = reasons.reason(status, seen, self._zone)
        self._note_trouble(tag, status)

    def _note_trouble(self, tag: int, status: Mapping[str, Any]) -> None:
        if not status["alarming"]:
            self._troubles.pop(tag, None)
            return
        options = self._site.tags[self.tags[tag]].alarm
        may_pass = status["fault"] == Fault.SPIKE or status["finder"] == verdicts.SCREEN
        self._troubles[tag] = Trouble(
            FAULT_NAMES[status["fault"]],
            options.severity or reasons.severity(status),
            self._reasons[tag],
            {"state": STATE_NAMES[status["state"]]},
            on_delay=max(PASSING * bool(may_pass), -(-options.delay // self._site.period)),
            may_wait=options.severity != "high",
        )

    def _all_troubles(self, frame: Frame) -> dict[Key, Trouble]:
        troubles: dict[Key, Trouble] = {}
        if frame.connecting:  # a restart is no news about them
            troubles |= self._alarms.standing_on(frame.connecting)
        for (link, part), complaint in frame.complaints.items():
            troubles["source", link, part] = Trouble(
                complaint.fault, complaint.severity, complaint.message, on_delay=PASSING
            )
        for tag in sorted(self._troubles):
            key: Key = ("tag", self.tags[tag], "")
            # A lost source is one alarm, not one for each of its tags.
            if frame.quality[tag] < _NO_LINK or self._alarms.stands(key):
                troubles[key] = self._troubles[tag]
        for slot in self._slots:
            for each in slot.findings.conditions:
                trouble = Trouble(each.fault, each.severity, each.message, each.details)
                troubles["detector", slot.name, each.fault] = trouble
        return troubles
