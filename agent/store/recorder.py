"""Cycles into the journal, in batches that spare flash storage."""

from collections import deque
from pathlib import Path

import numpy as np

from weirwatch.agent.settings.site import JournalOptions
from weirwatch.agent.store.journal import Journal
from weirwatch.agent.store.sqlite import StoreErrors
from weirwatch.agent.store.worker import Worker
from weirwatch.detectors.vocabulary import MINUTE
from weirwatch.drivers.vocabulary import Cycle, State

BATCH_SPAN = MINUTE
BATCH_VERDICTS = 100_000
WAITING_VERDICTS = 500_000  # while the disk is slow or fails; beyond that the oldest are dropped


class Recorder:
    """A batch is written once it is old or large, and when a reading is rejected or taken again."""

    def __init__(self, state_dir: Path, options: JournalOptions) -> None:
        self.options = options
        self.dropped = 0  # periods
        self.cramped = False  # the journal may then reuse its room, but take no more
        self._journal = Journal(state_dir)
        self._worker = Worker(self._journal, self._append)
        self._cycles: deque[Cycle] = deque()
        self._states = np.empty(0, np.uint8)

    @property
    def failure(self) -> str | None:
        return self._worker.failure

    def offer(self, cycle: Cycle) -> None:
        cycles, count = self._cycles, len(cycle.tags)
        cycles.append(cycle)
        while len(cycles) * count > WAITING_VERDICTS:
            cycles.popleft()
            self.dropped += 1
        before, self._states = self._states, np.maximum(cycle.state, State.SUSPECT)
        old = not 0 <= cycle.time_ns - cycles[0].time_ns < BATCH_SPAN
        if old or len(cycles) * count >= BATCH_VERDICTS or not np.array_equal(before, self._states):
            self._worker.wake()

    async def run(self) -> None:
        await self._worker.run()

    async def close(self) -> None:
        self._worker.wake()
        await self._worker.close()

    async def _append(self) -> None:
        if not (cycles := list(self._cycles)):
            return
        self._cycles.clear()
        limits = self.options.keep_verdicts, self.options.size_mb * 10**6, self.cramped
        try:
            await self._worker.call(self._journal.append, cycles, *limits)
        except StoreErrors:
            self._cycles.extendleft(reversed(cycles))
            raise
