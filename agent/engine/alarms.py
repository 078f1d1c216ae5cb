"""Alarms: lasting troubles, each raised once, revised as it changes and cleared once.

The states follow ISA-18.2. None of them has any bearing on a verdict.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from weirwatch.detectors.vocabulary import HOUR, MINUTE, Severity
from weirwatch.drivers.phrases import some_of
from weirwatch.drivers.vocabulary import Action, AlarmEvent, iso_time

OFF_DELAY = 2  # periods: a trouble that is back within this is the same alarm
STATE_DELAY = 2  # periods: a state of another severity that is over within this is no news
QUICK_RETURN, CHATTER, CHATTER_OFF_DELAY = 10, 3, 30  # periods, returns in a row, periods
FREE_CHANGES, CHANGE_EVERY = 5, 2 * HOUR  # after so many, one that is no worse must wait its turn
FLOOD, FLOOD_WINDOW = 10, 10 * MINUTE
NAMED_IN_FLOOD = 50
ENDED_LIMIT = 1_000  # cleared alarms that are remembered, for their shelf or acknowledgement

About = Literal["tag", "detector", "source"]
Key = tuple[About, str, str]  # what it is about, its name, and which of its troubles
FLOOD_KEY: Key = ("source", "agent", "flood")
_RANK = {"low": 0, "medium": 1, "high": 2}


@dataclass(frozen=True)
class Trouble:
    fault: str
    severity: Severity
    message: str
    details: Mapping[str, Any] = field(default_factory=dict)
    on_delay: int = 0  # periods that it must last before it is an alarm
    may_wait: bool = False  # in a flood


@dataclass
class Alarm:
    trouble: Trouble
    id: str = ""  # empty until it is raised
    raised_ns: int = 0
    present: int = 0  # periods with the trouble, and since it was last there
    absent: int = 0
    wavering: int = 0  # periods in a row in a state of another severity
    paid_off_ns: int = 0  # when its changes so far would be done, at one in `CHANGE_EVERY`
    cleared_tick: int = 0
    quick_returns: int = 0
    held: bool = False  # by a flood
    acknowledged: bool = False
    shelved_until_ns: int = 0


class Alarms:
    def __init__(self) -> None:
        self._alarms: dict[Key, Alarm] = {}
        self._ended: dict[Key, Alarm] = {}
        self._tick = self._time_ns = self._flood_worded_ns = 0

    def update(self, time_ns: int, troubles: Mapping[Key, Trouble]) -> list[AlarmEvent]:
        """Compare the troubles of this period with the alarms that stand."""
        self._tick, self._time_ns = self._tick + 1, time_ns
        if not troubles and not self._alarms:
            return []
        events = [e for key, trouble in troubles.items() for e in self._see(key, trouble, time_ns)]
        due = self._due(time_ns, troubles)
        if flood := self._flood(time_ns):
            troubles = {**troubles, FLOOD_KEY: flood}
            events += self._see(FLOOD_KEY, flood, time_ns)
            due += self._due(time_ns, {FLOOD_KEY: flood})
        events += [self._raise(key, time_ns) for key in due]
        for key in [key for key in self._alarms if key not in troubles]:
            events += self._miss(key, time_ns)
        return events

    def stands(self, key: Key) -> bool:
        return key in self._alarms and bool(self._alarms[key].id)

    def standing_on(self, sources: frozenset[str]) -> dict[Key, Trouble]:
        own = (key for key in self._alarms if key[0] == "source" and key[1] in sources)
        return {key: self._alarms[key].trouble for key in own if self.stands(key)}

    def listing(self) -> list[dict[str, Any]]:
        """Those that stand, and those that have cleared but are shelved or not acknowledged."""
        return [
            {
                "id": alarm.id,
                key[0]: key[1],
                "raised": iso_time(alarm.raised_ns),
                "active": active,
                "acknowledged": alarm.acknowledged,
                "shelved_until": iso_time(until) if (until := alarm.shelved_until_ns) else None,
                "fault": alarm.trouble.fault,
                "severity": alarm.trouble.severity,
                "message": alarm.trouble.message,
            }
            for key, alarm, active in self._listed()
        ]

    def named(self, target: str) -> list[tuple[Key, Alarm, bool]]:
        """The listed alarms with this id, or on this tag, detector or source."""
        return [each for each in self._listed() if target in (each[1].id, each[0][1])]

    def act(self, time_ns: int, action: Action) -> list[AlarmEvent]:
        events, self._time_ns = [], time_ns
        for key, alarm, active in self.named(action.target):
            if action.kind == "shelve":
                alarm.shelved_until_ns = time_ns + action.duration_ns
                alarm.acknowledged |= not active
                until = iso_time(alarm.shelved_until_ns)
                events.append(_event(key, alarm, time_ns, "shelved", who=action.who, until=until))
            elif not alarm.acknowledged:
                alarm.acknowledged = True
                events.append(_event(key, alarm, time_ns, "acknowledged", who=action.who))
        return events

    def snapshot(self) -> dict[str, Any]:
        return {
            "alarms": [[key, _plain(alarm)] for key, alarm in self._alarms.items()],
            "ended": [[key, _plain(alarm)] for key, alarm in self._ended.items()],
            "clock": [self._tick, self._time_ns, self._flood_worded_ns],
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        self._alarms, self._ended = (
            {
                tuple(key): Alarm(**alarm | {"trouble": Trouble(**alarm["trouble"])})
                for key, alarm in stored[kind]
            }
            for kind in ("alarms", "ended")
        )
        self._tick, self._time_ns, self._flood_worded_ns = stored["clock"]

    def _listed(self) -> list[tuple[Key, Alarm, bool]]:
        active = [(key, alarm, True) for key, alarm in self._alarms.items() if alarm.id]
        return active + [
            (key, alarm, False)
            for key, alarm in self._ended.items()
            if not alarm.acknowledged or alarm.shelved_until_ns > self._time_ns
        ]

    def _see(self, key: Key, trouble: Trouble, time_ns: int) -> list[AlarmEvent]:
        if (alarm := self._alarms.get(key)) is None:
            alarm = self._alarms[key] = Alarm(trouble)
        alarm.present, alarm.absent = alarm.present + 1, 0
        other_state = trouble.details.get("state") != alarm.trouble.details.get("state")
        wavers = other_state and trouble.severity != alarm.trouble.severity
        alarm.wavering = alarm.wavering + 1 if wavers else 0
        if alarm.id and 0 < alarm.wavering <= STATE_DELAY:
            return []
        worse = _RANK[trouble.severity] > _RANK[alarm.trouble.severity]
        shelved, unshelved = alarm.shelved_until_ns > time_ns, 0 < alarm.shelved_until_ns <= time_ns
        news = alarm.id and not shelved and (unshelved or _gist(alarm.trouble) != _gist(trouble))
        if news and not (_has_its_turn(alarm, time_ns) or worse or unshelved):
            return []
        alarm.trouble, alarm.wavering = trouble, 0
        if news and (worse or unshelved):
            alarm.shelved_until_ns, alarm.acknowledged = 0, False  # it wants attention again
        return [_event(key, alarm, time_ns, "changed")] if news else []

    def _due(self, time_ns: int, troubles: Mapping[Key, Trouble]) -> list[Key]:
        """The alarms to raise now. Those that would make a flood are held until they would not."""
        due = [
            key
            for key, trouble in troubles.items()
            if not self._alarms[key].id
            and self._alarms[key].present > trouble.on_delay
            and not (key in self._ended and self._ended[key].shelved_until_ns > time_ns)
        ]
        if not due:
            return due
        standing = (alarm for alarm in self._alarms.values() if alarm.id)
        room = FLOOD - sum(0 <= time_ns - alarm.raised_ns < FLOOD_WINDOW for alarm in standing)
        fresh = [key for key in due if not self._alarms[key].held]
        if len(fresh) > room:
            for key in fresh:
                self._alarms[key].held = troubles[key].may_wait
        return due if len(due) <= room else [key for key in due if not self._alarms[key].held]

    def _flood(self, time_ns: int) -> Trouble | None:
        """One alarm in place of those that are held. Its wording keeps for a while."""
        held = {key[1]: alarm.trouble for key, alarm in self._alarms.items() if alarm.held}
        if not held:
            return None
        if FLOOD_KEY in self._alarms and 0 <= time_ns - self._flood_worded_ns < FLOOD_WINDOW:
            return self._alarms[FLOOD_KEY].trouble
        self._flood_worded_ns, names = time_ns, list(held)
        severity = max((trouble.severity for trouble in held.values()), key=_RANK.__getitem__)
        message = (
            f"Too many tags are in trouble at once for an alarm each: {some_of(names, 5)}. "
            "Look for a common cause, such as an I/O card or a power supply."
        )
        details = {"count": len(names), "tags": names[:NAMED_IN_FLOOD]}
        return Trouble("flood", severity, message, details)

    def _raise(self, key: Key, time_ns: int) -> AlarmEvent:
        alarm, last = self._alarms[key], self._ended.pop(key, None)
        if last and self._tick - last.cleared_tick <= QUICK_RETURN:
            alarm.quick_returns = last.quick_returns + 1
        alarm.id = f"{'/'.join(filter(None, key))}@{iso_time(time_ns)}"
        alarm.raised_ns, alarm.held = time_ns, False
        return _event(key, alarm, time_ns, "raised")

    def _miss(self, key: Key, time_ns: int) -> list[AlarmEvent]:
        alarm = self._alarms[key]
        alarm.absent += 1
        delay = CHATTER_OFF_DELAY if alarm.quick_returns >= CHATTER else OFF_DELAY
        if alarm.absent <= delay and (alarm.id or alarm.held):
            return []
        del self._alarms[key]
        if not alarm.id:
            return []
        alarm.cleared_tick, self._ended[key] = self._tick, alarm
        alarm.acknowledged |= alarm.shelved_until_ns > time_ns
        if len(self._ended) > ENDED_LIMIT:
            del self._ended[next(iter(self._ended))]
        return [_event(key, alarm, time_ns, "cleared")]


def _has_its_turn(alarm: Alarm, time_ns: int) -> bool:
    """Whether it may change now, which then counts against it."""
    most = FREE_CHANGES * CHANGE_EVERY
    owed = min(max(alarm.paid_off_ns - time_ns, 0), most)  # the clock may have stepped back
    free = owed + CHANGE_EVERY <= most
    alarm.paid_off_ns = time_ns + owed + CHANGE_EVERY * free
    return free


def _plain(alarm: Alarm) -> dict[str, Any]:
    """`asdict` copies deeply, which takes a whole period in a flood of thousands."""
    trouble = alarm.trouble
    return vars(alarm) | {"trouble": vars(trouble) | {"details": dict(trouble.details)}}


def _gist(trouble: Trouble) -> tuple[object, ...]:
    return trouble.fault, trouble.severity, trouble.details


def _event(key: Key, alarm: Alarm, time_ns: int, kind: Any, **extra: str) -> AlarmEvent:
    trouble = alarm.trouble
    message = "Back to normal." if kind == "cleared" else trouble.message
    details = {**trouble.details, **extra}
    return AlarmEvent(
        alarm.id, time_ns, kind, key[0], key[1], trouble.fault, trouble.severity, message, details
    )
