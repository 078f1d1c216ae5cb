"""The database as the event loop sees it: nothing here makes the period wait for the disk."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

import structlog

from weirwatch.agent.engine.parts import Parts
from weirwatch.agent.store.database import Database
from weirwatch.detectors.vocabulary import AlarmEvent
from weirwatch.drivers.errors import LinkError

UNSAVED_LIMIT = 50_000  # events held in memory while the disk fails
RETRY_S = 5.0

Result = TypeVar("Result")

log = structlog.get_logger()


class Store:
    def __init__(self, database: Database, lineages: Mapping[str, str]) -> None:
        self.epoch = database.epoch
        self._database, self._lineages = database, lineages
        self._thread = ThreadPoolExecutor(1, "store")
        self._events: deque[dict[str, Any]] = deque(maxlen=UNSAVED_LIMIT)
        self._parts: Parts = {}
        self._unsaved, self._committed = asyncio.Event(), asyncio.Event()
        self._failing = False
        self._notes = database.notes()

    def record(self, events: Sequence[AlarmEvent], parts: Parts) -> None:
        """Queue events, and the state that goes with them. Newer parts replace unsaved ones."""
        self._events.extend(event.payload() for event in events)
        self._parts |= parts
        self._unsaved.set()

    async def run(self) -> None:
        while True:
            await self._unsaved.wait()
            if not await asyncio.shield(self.flush()):
                await asyncio.sleep(RETRY_S)

    async def flush(self) -> bool:
        events, parts = list(self._events), self._parts
        self._events.clear()
        self._parts = {}
        self._unsaved.clear()
        try:
            dropped = await self._call(self._database.commit, events, parts, self._lineages)
        except sqlite3.Error as error:
            if not self._failing:
                log.error("store_failing", reason=str(error))
            self._events = deque([*events, *self._events], UNSAVED_LIMIT)
            self._parts, self._failing = parts | self._parts, True
            self._unsaved.set()
            return False
        if dropped:
            log.warning("outbox_full", dropped=dropped)
        self._failing = False
        self._committed.set()
        return True

    async def waiting(self, most: int) -> list[tuple[int, str]]:
        while True:
            self._committed.clear()
            if found := await self._outbox_call(self._database.waiting, most):
                return found
            await self._committed.wait()

    async def settle(self, delivered: list[int], rejected: dict[int, str]) -> None:
        await self._outbox_call(self._database.settle, delivered, rejected)

    def recall(self, name: str) -> str | None:
        return self._notes.get(name)

    async def remember(self, name: str, text: str) -> None:
        self._notes[name] = text
        with suppress(sqlite3.Error):
            await self._call(self._database.note, name, text)

    def close(self) -> None:
        self._thread.shutdown()
        self._database.close()

    async def _call(self, work: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    async def _outbox_call(self, work: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return await self._call(work, *arguments)
        except sqlite3.Error as error:
            raise LinkError(f"the outbox fails: {error}") from None
