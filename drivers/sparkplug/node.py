"""The edge node's life: connecting, waiting for its host, births, rebirths and death."""

import asyncio
import time
from collections.abc import Callable

import structlog

from weirwatch.drivers.base import Notebook
from weirwatch.drivers.mqtt.connection import Connection
from weirwatch.drivers.mqtt.dialer import Dialer, Will, client_id
from weirwatch.drivers.mqtt.messages import Message
from weirwatch.drivers.mqtt.options import MqttOptions
from weirwatch.drivers.mqtt.troubles import Troubles
from weirwatch.drivers.sparkplug.backlog import Backlog
from weirwatch.drivers.sparkplug.host import PrimaryHost
from weirwatch.drivers.sparkplug.metrics import Catalogue, asks_for_rebirth, node_death
from weirwatch.drivers.sparkplug.session import Session
from weirwatch.drivers.sparkplug.topics import NodeTopics
from weirwatch.drivers.vocabulary import Cycle

NOTE = "sparkplug.bdSeq"
BIRTH_PAUSE_S = 1.0  # between two births, so that a host that keeps asking cannot cause a storm

log = structlog.get_logger()


class Death(Will):
    """`bdSeq` counts the CONNECTs that were sent, and ties a death to its birth."""

    def __init__(self, topic: str, notebook: Notebook) -> None:
        self._topic, self._notebook = topic, notebook
        self.bd_seq = int(notebook.recall(NOTE) or -1)

    def message(self) -> Message:
        return Message(self._topic, node_death(self.bd_seq))

    def draft(self) -> Message:
        return Message(self._topic, node_death((self.bd_seq + 1) % 256))

    async def commit(self) -> None:
        self.bd_seq = (self.bd_seq + 1) % 256
        await self._notebook.remember(NOTE, str(self.bd_seq))


class EdgeNode:
    """It has a connection of its own, since a connection has only one will."""

    name = "sparkplug"

    def __init__(
        self,
        options: MqttOptions,
        site: str,
        epoch: str,
        catalogue: Catalogue,
        first: Cycle,
        notebook: Notebook,
        troubles: Troubles,
    ) -> None:
        assert options.sparkplug
        self._options, self._catalogue, self._troubles = options, catalogue, troubles
        self._topics = NodeTopics(options.sparkplug, site)
        self._death = Death(self._topics.of("NDEATH"), notebook)
        self._dialer = Dialer(options, f"{client_id(options, site, epoch)}-sp", self._death)
        # A dead link takes two keep-alive periods to show, and a moment more to be looked at.
        self._backlog = Backlog(first, doubt_s=2.5 * options.keep_alive_s)
        self._news = asyncio.Event()
        host = options.sparkplug.primary_host
        self._host = PrimaryHost(host, self._news.set) if host else None
        self._birth_due, self._born_at = True, -BIRTH_PAUSE_S
        troubles.expect(self.name)

    def offer(self, cycle: Cycle) -> None:
        self._backlog.add(cycle)
        self._news.set()

    async def serve(self, proven: Callable[[], None]) -> None:
        while True:  # round again each time the primary host goes
            async with self._dialer.connect() as to:
                try:
                    async with asyncio.TaskGroup() as tasks:
                        pings = tasks.create_task(to.keep_alive())
                        await self._listen(to)
                        proven()
                        self._troubles.connected(self.name)
                        await self._live(to)
                        pings.cancel()
                except asyncio.CancelledError:
                    await to.leave_after(self._death.message(), with_will=True)
                    raise
                finally:
                    self._backlog.doubt_all()
                await to.leave_after(self._death.message(), with_will=True)

    def health(self) -> str:
        return self._troubles.health(self.name)

    def failed(self, cause: str) -> None:
        self._troubles.failed(self.name, cause)

    async def _listen(self, to: Connection) -> None:
        handlers = {self._topics.of("NCMD"): self._obey}
        if self._host:
            self._host.online = False  # until this connection says otherwise
            handlers[self._host.topic] = self._host.hear
        for topic, handler in handlers.items():
            if why := await to.subscribe(topic, handler):
                self._troubles.rejected(topic, why)
            else:
                self._troubles.accepted(topic)

    def _obey(self, message: Message) -> None:
        if not message.retain and asks_for_rebirth(message.payload):
            self._birth_due = True
            self._news.set()

    async def _live(self, to: Connection) -> None:
        """Returns when the primary host has gone."""
        if self._host:
            log.info("sparkplug_awaits_host", topic=self._host.topic)
            while not self._host.online:
                await self._wait()
        session = await self._be_born(to)
        while not self._host or self._host.online:
            if self._birth_due:
                session = await self._be_born(to)
            elif entry := self._backlog.news():
                await session.report(entry.cycle)
            elif entry := self._backlog.history():
                await session.replay(entry)
                await asyncio.sleep(0)  # it may have had nothing to send
            else:
                await self._wait()

    async def _be_born(self, to: Connection) -> Session:
        await asyncio.sleep(max(0, self._born_at + BIRTH_PAUSE_S - time.monotonic()))
        self._birth_due, self._born_at = False, time.monotonic()
        session = Session(to, self._topics, self._catalogue, self._options.deadband, self._troubles)
        await session.announce(self._backlog.for_births(), self._death.bd_seq)
        return session

    async def _wait(self) -> None:
        self._news.clear()
        await self._news.wait()
