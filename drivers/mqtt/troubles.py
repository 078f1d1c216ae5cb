"""What is wrong between the agent and its broker, as alarms: one for the link, one for rejects."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import structlog

from weirwatch.drivers.base import Complaints, Notebook
from weirwatch.drivers.mqtt import refusals, tls
from weirwatch.drivers.mqtt.connection import TOO_LARGE
from weirwatch.drivers.mqtt.options import MqttOptions

BUSY = "Quota exceeded"  # the one rejection that is not about the message
LINK, NOTE = "outputs.mqtt", "mqtt.troubles"
PATIENCE_S = 60.0  # a shorter outage is no alarm
STEADY_S, FLAPS = 30.0, 5  # so many connections in a row, each shorter than that, are an outage
HOLD_S, HOLD_PERIODS = 60.0, 10  # a rejection stands at least this long, so that it is seen
CERTIFICATE_EVERY_S = 3600.0
MOST_LOGGED = 10  # rejected topics at a time

log = structlog.get_logger()


@dataclass(slots=True)
class Presence:
    """One client's connection, over time."""

    since: float  # when it last went up or down
    up: bool = False
    cause: str = ""  # of its last failure
    flaps: int = 0
    flapping_since: float = 0.0


@dataclass(slots=True)
class Rejection:
    why: str
    at: float
    period: int
    lasting: bool  # only another message can show that it is over, so it outlives a restart
    accepted: bool = False  # since then


class Troubles:
    """A rejection ends only after the broker has accepted a message on that topic.

    So the alarm about it, if rejected in turn, neither clears nor raises another.
    """

    def __init__(
        self,
        options: MqttOptions,
        site: str,
        complaints: Complaints,
        notebook: Notebook,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._options, self._site, self._complaints = options, site, complaints
        self._notebook, self._now = notebook, now
        self._clients: dict[str, Presence] = {}
        self._period, self._certificate_due = 0, now()
        noted = json.loads(notebook.recall(NOTE) or "{}")
        noted = noted if (noted.get("version"), noted.get("site")) == (1, site) else {}
        self._outage: str | None = noted.get("outage")
        self._rejections = {
            topic: Rejection(why, now(), 0, lasting=True)
            for topic, why in noted.get("rejected", {}).items()
        }
        self._noted = self._note()
        self._complain()

    def expect(self, client: str) -> None:
        """Name a client before it connects. However many are cut off, that is one alarm."""
        self._clients[client] = Presence(self._now())

    def health(self, client: str) -> str:
        presence = self._clients[client]
        return "up" if presence.up else "down" if presence.cause else "connecting"

    def connected(self, client: str) -> None:
        presence = self._clients[client]
        presence.up, presence.since = True, self._now()
        self._certificate_due = self._now()
        self._review()

    def failed(self, client: str, cause: str) -> None:
        presence, now = self._clients[client], self._now()
        brief = presence.up and now - presence.since < STEADY_S
        if brief and not presence.flaps:
            presence.flapping_since = presence.since
        presence.flaps = presence.flaps + 1 if brief else 0
        if presence.up:
            presence.up, presence.since = False, now
        presence.cause = cause
        self._review()

    def shut_out(self, cause: str) -> None:
        """The broker is there and will have nothing from us. That does not pass by itself."""
        self._outage = self._away(cause)
        self._complain()

    def rejected(self, topic: str, why: str, lasting: bool = False) -> None:
        if topic not in self._rejections and len(self._rejections) < MOST_LOGGED:
            log.error("message_rejected", topic=topic, reason=why)
        self._rejections[topic] = Rejection(why, self._now(), self._period, lasting)

    def accepted(self, topic: str) -> None:
        if rejection := self._rejections.get(topic):
            rejection.accepted = True

    def tick(self) -> None:
        """Once a period."""
        self._period += 1
        self._review()

    async def save(self) -> None:
        """So that a restart neither clears an alarm whose cause stands, nor raises it twice."""
        if (note := self._note()) != self._noted:
            self._noted = note
            await self._notebook.remember(NOTE, note)

    def _note(self) -> str:
        lasting = {t: r.why for t, r in self._rejections.items() if r.lasting and not r.accepted}
        note = {"version": 1, "site": self._site, "outage": self._outage, "rejected": lasting}
        return json.dumps(note)

    def _review(self) -> None:
        now, clients = self._now(), self._clients.values()
        if outage := next(filter(None, map(self._outage_of, clients)), None):
            self._outage = outage
        elif all(presence.up for presence in clients):
            self._outage = None
        self._rejections = {
            topic: each
            for topic, each in self._rejections.items()
            if not each.accepted
            or now - each.at < HOLD_S
            or self._period - each.period < HOLD_PERIODS
        }
        if self._options.certificate and now >= self._certificate_due:
            self._certificate_due = now + CERTIFICATE_EVERY_S
            self._complaints.complain(LINK, "certificate", tls.expiry_notice(self._options), "low")
        self._complain()

    def _outage_of(self, presence: Presence) -> str | None:
        now = self._now()
        if not presence.up and now - presence.since >= PATIENCE_S:
            return self._away(presence.cause or refusals.SILENT)
        steady = presence.up and now - presence.since >= STEADY_S
        if presence.flaps >= FLAPS and now - presence.flapping_since >= PATIENCE_S and not steady:
            return (
                f"The broker {self._options.url} keeps ending the connection. Another client may "
                f"have the same id. {refusals.OWN_ID}, or see the log of the broker."
            )
        return None

    def _away(self, cause: str) -> str:
        return f"Nothing reaches the broker {self._options.url}: {cause}."

    def _complain(self) -> None:
        self._complaints.complain(LINK, "", self._outage, "medium")
        message = None
        for topic, first in islice(self._rejections.items(), 1):
            others = len(self._rejections) - 1
            more = f" and {others} more {'topics' if others > 1 else 'topic'}" if others else ""
            message = f"The broker rejects {topic}{more}: {first.why}. {remedy(first.why)}."
        self._complaints.complain(LINK, "rejected", message, "medium")


def remedy(rejection: str) -> str:
    if rejection == TOO_LARGE:
        return "Raise the broker's limit on the size of messages"
    if rejection == BUSY:
        return "Raise the agent's quota at the broker"
    return "Check the agent's rights at the broker"
