"""One connection to a broker: paho, driven by the event loop instead of a thread of its own.

paho's thread can die while the client still says "connected", and its reconnect resends from
memory what the outbox sends too. So each attempt gets a new client, and no thread.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from weirwatch.drivers.errors import LinkError

KEEP_ALIVE_S = 10
TIMEOUT_S = 10.0
LARGEST_PACKET = 2**28 - 1  # MQTT's own limit
PACKET_OVERHEAD = 12  # bytes of a PUBLISH beside its topic and payload


class ProtocolRefused(LinkError):
    """The broker does not speak this version, or hung up or kept silent, as some do instead."""


class Connection:
    def __init__(self, client_id: str, version_5: bool) -> None:
        self._loop = asyncio.get_running_loop()
        self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTv5 if version_5 else MQTTv311,
            reconnect_on_failure=False,
        )
        self._accepted, self._drained, self._ended = (asyncio.Event() for _ in range(3))
        self._error = LinkError("the connection was closed")
        self._acks: dict[int, asyncio.Future[str | None]] = {}
        self._largest = LARGEST_PACKET
        self._descriptor = -1

    async def open(self, url: str, will: tuple[str, str]) -> None:
        client, address = self._client, urlsplit(url)
        client.will_set(*will, qos=1, retain=True)
        client.connect_timeout = TIMEOUT_S / 2
        try:
            await asyncio.to_thread(
                client.connect, address.hostname or "", address.port or 1883, KEEP_ALIVE_S
            )
        except (OSError, ValueError) as error:
            raise LinkError(getattr(error, "strerror", None) or str(error)) from None
        if (socket := client.socket()) is None:
            raise self._error
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        client.on_socket_close = lambda *_: self._end()
        client.on_socket_register_write = self._on_backlog
        client.on_socket_unregister_write = self._on_drained
        self._descriptor = socket.fileno()
        self._loop.add_reader(self._descriptor, self._guarded, client.loop_read)
        self._on_backlog()
        try:
            await self._until(self._accepted, TIMEOUT_S / 2)
        except LinkError as error:
            raise error if self._ended.is_set() else ProtocolRefused(str(error)) from None

    def fits(self, topic: str, payload: str) -> bool:
        """paho ignores the broker's limit, and a broker hangs up on what is larger."""
        return len(topic.encode()) + len(payload) + PACKET_OVERHEAD <= self._largest

    def send(self, topic: str, payload: str, retain: bool) -> None:
        """At most once."""
        self._client.publish(topic, payload, retain=retain)

    async def deliver(self, topic: str, payloads: list[str], retain: bool) -> list[str | None]:
        """At least once, in order. Returns for each why it was rejected, or None."""
        acks: list[asyncio.Future[str | None]] = []
        for payload in payloads:
            acks.append(self._loop.create_future())
            if self.fits(topic, payload):
                self._acks[self._client.publish(topic, payload, 1, retain).mid] = acks[-1]
            else:
                acks[-1].set_result("Packet too large")
        await asyncio.wait(acks, timeout=TIMEOUT_S)
        if self._ended.is_set():
            raise self._error
        if not all(ack.done() for ack in acks):
            raise LinkError("it does not acknowledge messages")
        return [ack.result() for ack in acks]

    async def drain(self) -> None:
        """Wait until the socket has taken all that was sent, so that nothing piles up in paho."""
        if self._client.want_write():
            await self._until(self._drained, TIMEOUT_S)

    async def keep_alive(self) -> None:
        while not self._ended.is_set():
            self._guarded(self._client.loop_misc)
            try:
                async with asyncio.timeout(1):
                    await self._ended.wait()
            except TimeoutError:
                continue
        raise self._error

    def close(self, politely: bool) -> None:
        """Unless `politely`, the broker publishes the will."""
        if politely and not self._ended.is_set():
            self._client.disconnect()
            self._guarded(self._client.loop_write)
        self._end()
        self._client.on_socket_close = self._client.on_socket_unregister_write = None
        if socket := self._client.socket():
            socket.close()

    async def _until(self, event: asyncio.Event, limit_s: float) -> None:
        try:
            async with asyncio.timeout(limit_s):
                await event.wait()
        except TimeoutError:
            raise LinkError("it does not answer") from None
        if self._ended.is_set():
            raise self._error

    def _guarded(self, work: Callable[[], object]) -> None:
        try:
            work()
        except Exception as error:  # paho passes on whatever a broken peer makes it raise
            self._error = LinkError(f"it sent what cannot be read: {error!r}")
            self._end()

    def _end(self) -> None:
        if self._ended.is_set():
            return
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
        if not self._accepted.is_set():
            self._error = ProtocolRefused("it hung up on connecting")
        for event in (self._ended, self._accepted, self._drained):
            event.set()
        for ack in self._acks.values():
            ack.cancel()

    def _on_connect(self, _c: Any, _u: Any, _f: Any, reason: ReasonCode, properties: Any) -> None:
        self._largest = getattr(properties, "MaximumPacketSize", LARGEST_PACKET)
        self._accepted.set()
        if reason.is_failure:
            kind = ProtocolRefused if reason == "Unsupported protocol version" else LinkError
            self._error = kind(f"it refuses the connection: {reason}")
            self._end()

    def _on_publish(self, _c: Any, _u: Any, mid: int, reason: ReasonCode, _p: Any) -> None:
        if (ack := self._acks.pop(mid, None)) and not ack.done():
            ack.set_result(str(reason) if reason.is_failure else None)

    def _on_backlog(self, *_: Any) -> None:
        if not self._ended.is_set():
            self._drained.clear()
            self._loop.add_writer(self._descriptor, self._guarded, self._client.loop_write)

    def _on_drained(self, *_: Any) -> None:
        if not self._ended.is_set():
            self._loop.remove_writer(self._descriptor)
            self._drained.set()


@asynccontextmanager
async def connect(
    url: str, protocol: str, client_id: str, will: tuple[str, str]
) -> AsyncIterator[Connection]:
    connection = Connection(client_id, version_5=protocol != "3.1.1")
    try:
        try:
            await connection.open(url, will)
        except ProtocolRefused:
            if protocol != "auto":
                raise
            connection.close(politely=False)
            connection = Connection(client_id, version_5=False)
            await connection.open(url, will)
        yield connection
    finally:
        connection.close(politely=False)
