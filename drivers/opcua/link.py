"""A PLC or analyzer: one session, for reading and writing alike."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from weirwatch.drivers.base import Inlet
from weirwatch.drivers.opcua.options import SourceOptions
from weirwatch.drivers.opcua.session import open_session
from weirwatch.drivers.opcua.subscriber import Reading, Subscriber
from weirwatch.drivers.opcua.writeback import WriteBack

SAMPLES_PER_PERIOD = 4
SHORTEST_INTERVAL_MS, LONGEST_INTERVAL_MS = 10, 1_000


@dataclass
class OpcUaLink:
    name: str
    options: SourceOptions
    readings: Sequence[Reading]
    write_back: WriteBack | None
    period_s: float  # in real time
    inlet: Inlet

    async def serve(self, proven: Callable[[], None]) -> None:
        interval_ms = 1000 * self.period_s / SAMPLES_PER_PERIOD
        interval_ms = min(max(interval_ms, SHORTEST_INTERVAL_MS), LONGEST_INTERVAL_MS)
        async with open_session(self.options) as session, asyncio.TaskGroup() as tasks:
            subscriber = Subscriber(self.name, self.options, self.readings, interval_ms, self.inlet)
            reading = tasks.create_task(subscriber.run(session, proven))
            reading.add_done_callback(self._stop_holding)
            if self.write_back:
                tasks.create_task(self.write_back.run(session))

    def failed(self, cause: str) -> None:
        self.inlet.set_lost(self.name, cause)
        self.inlet.complain(self.name, "write", None)

    def _stop_holding(self, reading: asyncio.Task[None]) -> None:
        """At once, since closing a dead session takes seconds more."""
        self.failed("the connection failed" if reading.cancelled() else str(reading.exception()))
