"""Verdicts, status and alarms to a broker."""

import asyncio
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import structlog

from weirwatch.detectors.vocabulary import Cycle
from weirwatch.drivers.base import Mailbox, Notebook, Outbox
from weirwatch.drivers.errors import LinkError
from weirwatch.drivers.mqtt import messages
from weirwatch.drivers.mqtt.connection import Connection, connect
from weirwatch.drivers.mqtt.options import MqttOptions

CYCLES_KEPT = 32  # while the broker is slow; beyond that the oldest are dropped
ALARM_WINDOW = 10
FAREWELL_TIMEOUT_S = 2.0
OFFLINE = messages.encode({"online": False})

log = structlog.get_logger()


class Changes:
    """Which tags' verdicts differ enough from the retained ones to be sent again."""

    def __init__(self, count: int, deadband: float) -> None:
        self._deadband = deadband
        self._codes = np.full(count, -1)
        self._value = np.full(count, np.nan)
        self._reasons: Any = [""] * count

    def take(self, cycle: Cycle) -> list[int]:
        codes = cycle.state.astype(int) * 256 + cycle.fault
        due = (codes != self._codes) | (np.abs(cycle.value - self._value) > self._deadband)
        if cycle.reason is not self._reasons:
            due |= [new != old for new, old in zip(cycle.reason, self._reasons, strict=True)]
        due |= np.isnan(cycle.value) != np.isnan(self._value)
        self._codes, self._reasons = codes, cycle.reason
        self._value[due] = cycle.value[due]
        return [int(tag) for tag in np.flatnonzero(due)]


class MqttLink:
    name = "mqtt"

    def __init__(
        self,
        options: MqttOptions,
        site: str,
        epoch: str,
        outbox: Outbox,
        health: Callable[[], dict[str, Any]],
        first: Cycle,
        notebook: Notebook,
        detectors: Iterable[str] = (),
    ) -> None:
        """`detectors` are those that have derived values."""
        self._options, self._outbox, self._health, self._newest = options, outbox, health, first
        self._client_id = options.client_id or f"weirwatch-{epoch}"
        self._root = f"weirwatch/{messages.topic_level(site)}"
        self._topics = [f"{self._root}/tags/{messages.topic_level(tag)}" for tag in first.tags]
        self._mailbox = Mailbox(CYCLES_KEPT)
        self._oversized: set[str] = set()
        self._notebook = notebook
        self._retained = [self._derived_topic(detector) for detector in detectors]
        self._retained += self._topics if options.tags == "each" else []

    def offer(self, cycle: Cycle) -> None:
        self._newest = cycle
        self._mailbox.offer(cycle)

    async def serve(self, proven: Callable[[], None]) -> None:
        options, status = self._options, f"{self._root}/status"
        async with connect(options.url, options.protocol, self._client_id, (status, OFFLINE)) as to:
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(to.keep_alive())
                    online = asyncio.Event()
                    tasks.create_task(self._send_cycles(to, online))
                    await online.wait()
                    proven()
                    tasks.create_task(self._send_alarms(to))
            except asyncio.CancelledError:
                with suppress(LinkError, TimeoutError):
                    async with asyncio.timeout(FAREWELL_TIMEOUT_S):
                        await to.deliver(status, [OFFLINE], retain=True)
                        to.close(politely=True)
                raise

    def failed(self, cause: str) -> None:
        """Alarms wait in the outbox, and the will has voided the retained verdicts."""

    async def _send_cycles(self, to: Connection, online: asyncio.Event) -> None:
        """Verdicts go first: `online` must never vouch for retained ones from before."""
        self._mailbox.clear()
        cycle, said = self._newest, None
        changes = Changes(len(cycle.tags), self._options.deadband)
        retained_derived: dict[str, str] = {}
        earlier = json.loads(self._notebook.recall("retained") or "[]")
        for topic in sorted({*earlier} - {*self._retained}):
            to.send(topic, "", retain=True)
        await self._notebook.remember("retained", json.dumps(sorted({*earlier, *self._retained})))
        while True:
            if self._options.tags == "batch":
                self._send(to, f"{self._root}/verdicts", messages.batch(cycle), retain=False)
            else:
                tags = changes.take(cycle)
                for tag, payload in zip(tags, messages.verdicts(cycle, tags), strict=True):
                    self._send(to, self._topics[tag], payload, retain=True)
            for detector, values in cycle.derived.items():
                if retained_derived.get(detector) != (gist := repr(values)):
                    topic = self._derived_topic(detector)
                    self._send(to, topic, messages.derived(cycle, detector), retain=True)
                    retained_derived[detector] = gist
            if (health := self._health()) != said:
                payload = messages.encode({"online": True, **health})
                (refusal,) = await to.deliver(f"{self._root}/status", [payload], retain=True)
                if refusal:  # alarms would fare no better, and are safer in the outbox
                    raise LinkError(f"it rejects {self._root}/status: {refusal}")
                said = health
                online.set()
            await to.drain()
            cycle = await self._mailbox.take()

    def _derived_topic(self, detector: str) -> str:
        return f"{self._root}/derived/{messages.topic_level(detector)}"

    def _send(self, to: Connection, topic: str, payload: str, retain: bool) -> None:
        if to.fits(topic, payload):
            to.send(topic, payload, retain)
        elif topic not in self._oversized:
            self._oversized.add(topic)
            log.error("message_too_large", topic=topic, size=len(payload))

    async def _send_alarms(self, to: Connection) -> None:
        while True:
            waiting = dict(await self._outbox.waiting(ALARM_WINDOW))
            answers = await to.deliver(f"{self._root}/alarms", list(waiting.values()), retain=False)
            rejected = {seq: why for seq, why in zip(waiting, answers, strict=True) if why}
            for seq, why in rejected.items():
                log.error("alarm_rejected", seq=seq, reason=why)
            await self._outbox.settle([seq for seq in waiting if seq not in rejected], rejected)
