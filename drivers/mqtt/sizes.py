"""How large a message the broker takes."""

import time

from weirwatch.drivers.mqtt.messages import Message

LARGEST_PACKET = 2**28 - 1  # MQTT's own limit
OVERHEAD = 10  # bytes of a PUBLISH beside its topic and payload, at most
HARMLESS = 1024  # no broker's limit is lower, so an ordinary alarm is never blamed for a hang-up
STRIKES, SOON_S = 3, 2.0
BELIEVED_S = 3600.0


def packet_size(message: Message) -> int:
    return len(message.topic.encode()) + len(message.payload) + OVERHEAD


class Sizes:
    """An MQTT 5 broker should state its limit. Others just break off, and would do so for ever.

    So when that has happened several times in a row, each time just after the largest message of
    the connection, messages that large are held to be too large for a while.
    """

    def __init__(self) -> None:
        self._stated = LARGEST_PACKET
        self._largest, self._largest_at = 0, 0.0  # of this connection
        self._fatal: list[int] = []
        self._guess, self._guessed_at = LARGEST_PACKET, 0.0

    def connected(self, stated: int | None) -> None:
        self._stated, self._largest = stated or LARGEST_PACKET, 0

    def allows(self, message: Message) -> bool:
        size = packet_size(message)
        believed = size > self._guess and time.monotonic() - self._guessed_at < BELIEVED_S
        return size <= self._stated and not believed

    def sent(self, message: Message) -> None:
        if (size := packet_size(message)) > self._largest:
            self._largest, self._largest_at = size, time.monotonic()

    def broken_off(self) -> None:
        blamed = self._largest > HARMLESS and time.monotonic() - self._largest_at < SOON_S
        self._fatal = [*self._fatal, self._largest] if blamed else []
        self._largest = 0
        if len(self._fatal) == STRIKES:
            self._guess, self._guessed_at, self._fatal = min(self._fatal) - 1, time.monotonic(), []
