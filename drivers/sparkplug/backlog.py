"""The cycles that a host may not have: QoS 0 has no acknowledgement."""

import time
from collections import deque
from typing import NamedTuple

import structlog

from weirwatch.drivers.vocabulary import Cycle

ROOM = 8_000_000  # bytes
BYTES_PER_TAG, BYTES_PER_CYCLE = 59, 2000
MOST_LIVE = 32  # cycles that may wait and still be sent as news

log = structlog.get_logger()


class Entry(NamedTuple):
    number: int  # counts up by one
    cycle: Cycle


class Backlog:
    """Each cycle is waiting to go as news, waiting to go as history, or sent but still in doubt."""

    def __init__(self, first: Cycle, doubt_s: float) -> None:
        self.newest = Entry(0, first)
        self._doubt_s = doubt_s
        self._most = max(2 * MOST_LIVE, ROOM // (BYTES_PER_TAG * len(first.tags) + BYTES_PER_CYCLE))
        self._live: deque[Entry] = deque()
        self._history: deque[Entry] = deque()
        self._in_doubt: deque[tuple[float, Entry]] = deque()
        self._dropped = 0

    def add(self, cycle: Cycle) -> None:
        self.newest = Entry(self.newest.number + 1, cycle)
        self._live.append(self.newest)
        if len(self._live) > MOST_LIVE:
            self._history.append(self._live.popleft())
        if len(self._live) + len(self._history) + len(self._in_doubt) > self._most:
            if self._in_doubt:
                self._in_doubt.popleft()
            else:
                self._history.popleft()
                self._dropped += 1

    def doubt_all(self) -> None:
        """A session has ended, perhaps some time ago. What was sent lately goes again."""
        self._history = deque(sorted([*self._history, *(entry for _, entry in self._in_doubt)]))
        self._in_doubt.clear()

    def for_births(self) -> Cycle:
        """The newest cycle. Those before it are history from now on."""
        if self._live:
            self._sent(self._live.pop())
        self._history += self._live
        self._live.clear()
        if self._dropped:
            log.warning("sparkplug_history_dropped", periods=self._dropped)
            self._dropped = 0
        return self.newest.cycle

    def news(self) -> Entry | None:
        return self._sent(self._live.popleft()) if self._live else None

    def history(self) -> Entry | None:
        return self._sent(self._history.popleft()) if self._history else None

    def _sent(self, entry: Entry) -> Entry:
        now = time.monotonic()
        while self._in_doubt and now - self._in_doubt[0][0] > self._doubt_s:
            self._in_doubt.popleft()
        self._in_doubt.append((now, entry))
        return entry
