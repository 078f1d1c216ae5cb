"""Alarms: lasting troubles, each raised once, revised as it changes and cleared once."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from weirwatch.detectors.vocabulary import Action, AlarmEvent, Severity, iso_time

OFF_DELAY = 2  # periods: a trouble that is back within this is the same alarm

About = Literal["tag", "detector", "source"]
Key = tuple[About, str, str]  # what it is about, its name, and which of its troubles


@dataclass(frozen=True, slots=True)
class Trouble:
    fault: str
    severity: Severity
    message: str
    details: Mapping[str, Any] = field(default_factory=dict)
    on_delay: int = 0  # periods that it must last before it is an alarm


@dataclass(slots=True)
class Alarm:
    trouble: Trouble
    id: str = ""  # empty until it is raised
    present: int = 0  # periods in a row with the trouble, and without it
    absent: int = 0
    acknowledged: bool = False
    shelved_until_ns: int = 0


class Alarms:
    def __init__(self) -> None:
        self._alarms: dict[Key, Alarm] = {}

    def update(self, time_ns: int, troubles: Mapping[Key, Trouble]) -> list[AlarmEvent]:
        """Compare the troubles of this period with the alarms that stand."""
        events = []
        for key, trouble in troubles.items():
            if (alarm := self._alarms.get(key)) is None:
                alarm = self._alarms[key] = Alarm(trouble)
            before, alarm.trouble = alarm.trouble, trouble
            alarm.present, alarm.absent = alarm.present + 1, 0
            if not alarm.id:
                if alarm.present > trouble.on_delay:
                    alarm.id = f"{'/'.join(filter(None, key))}@{iso_time(time_ns)}"
                    events.append(_event(key, alarm, time_ns, "raised"))
            elif 0 < alarm.shelved_until_ns <= time_ns:
                alarm.shelved_until_ns, alarm.acknowledged = 0, False
                events.append(_event(key, alarm, time_ns, "changed"))
            elif not alarm.shelved_until_ns and _gist(before) != _gist(trouble):
                events.append(_event(key, alarm, time_ns, "changed"))
        for key in [key for key in self._alarms if key not in troubles]:
            alarm = self._alarms[key]
            alarm.absent += 1
            if alarm.absent > OFF_DELAY or not alarm.id:
                del self._alarms[key]
                if alarm.id:
                    events.append(_event(key, alarm, time_ns, "cleared"))
        return events

    def stands(self, key: Key) -> bool:
        return key in self._alarms and bool(self._alarms[key].id)

    def standing_on(self, sources: frozenset[str]) -> dict[Key, Trouble]:
        own = (key for key in self._alarms if key[0] == "source" and key[1] in sources)
        return {key: self._alarms[key].trouble for key in own if self.stands(key)}

    def act(self, time_ns: int, action: Action) -> list[AlarmEvent]:
        """Acknowledge or shelve the alarms that `action` names. No verdict changes for it."""
        events = []
        for key, alarm in self._alarms.items():
            if not alarm.id or action.target not in (alarm.id, key[1]):
                continue
            if action.kind == "shelve":
                alarm.shelved_until_ns = time_ns + action.duration_ns
                until = iso_time(alarm.shelved_until_ns)
                events.append(_event(key, alarm, time_ns, "shelved", who=action.who, until=until))
            elif not alarm.acknowledged:
                alarm.acknowledged = True
                events.append(_event(key, alarm, time_ns, "acknowledged", who=action.who))
        return events

    def snapshot(self) -> list[Any]:
        return [[key, asdict(alarm)] for key, alarm in self._alarms.items()]

    def restore(self, stored: list[Any]) -> None:
        self._alarms = {
            tuple(key): Alarm(**alarm | {"trouble": Trouble(**alarm["trouble"])})
            for key, alarm in stored
        }


def _gist(trouble: Trouble) -> tuple[object, ...]:
    return trouble.fault, trouble.severity, trouble.details


def _event(key: Key, alarm: Alarm, time_ns: int, kind: Any, **extra: str) -> AlarmEvent:
    trouble = alarm.trouble
    message = "Back to normal." if kind == "cleared" else trouble.message
    details = {**trouble.details, **extra}
    return AlarmEvent(
        alarm.id, time_ns, kind, key[0], key[1], trouble.fault, trouble.severity, message, details
    )
