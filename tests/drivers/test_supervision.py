import asyncio

import pytest
from structlog.testing import capture_logs

from weirwatch.detectors.vocabulary import HOUR, SECOND
from weirwatch.drivers.base import supervise
from weirwatch.drivers.clock import Clock, ticks
from weirwatch.drivers.errors import LinkError


class Finished(Exception):
    pass


class FakeClock(Clock):
    def __init__(self, now_ns):
        self.time_ns, self.slept_ns = now_ns, 0

    def now_ns(self):
        return self.time_ns

    async def sleep(self, duration_ns):
        self.time_ns += duration_ns
        self.slept_ns += duration_ns


class DownForADay:
    name = "plc"

    def __init__(self):
        self.waits, self.causes = [], set()

    async def sleep(self, seconds):
        self.waits.append(seconds)

    async def serve(self, proven):
        if sum(self.waits) < 24 * 3600:
            raise LinkError("it does not answer")
        proven()
        raise Finished

    def failed(self, cause):
        self.causes.add(cause)


async def test_a_long_outage_is_logged_once_and_retried_at_least_every_ten_seconds():
    link = DownForADay()
    with capture_logs() as logs, pytest.raises(Finished):
        await supervise(link, link.sleep)
    assert [entry["event"] for entry in logs] == ["link_down", "link_up"]
    assert link.waits[0] <= 1 and 9 < max(link.waits) <= 10
    assert link.causes == {"it does not answer"}


async def test_a_link_that_fails_while_closing_still_stops():
    link = DownForADay()

    async def serve(proven):
        try:
            await asyncio.Event().wait()
        finally:
            raise LinkError("closing failed")

    link.serve = serve
    task = asyncio.create_task(supervise(link))
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task], timeout=1)
    assert task.cancelled()


async def test_ticks_are_aligned_and_an_overrun_skips_periods():
    clock = FakeClock(1003 * SECOND)
    every = ticks(clock, 10 * SECOND)
    first = await anext(every)
    clock.time_ns += 35 * SECOND
    assert [t // SECOND for t in (first, await anext(every), await anext(every))] == [
        1010,
        1040,
        1050,
    ]


async def test_a_clock_that_steps_back_repeats_no_frame_and_stalls_nothing():
    clock = FakeClock(5 * HOUR)
    every = ticks(clock, 10 * SECOND)
    last = await anext(every)
    clock.time_ns -= HOUR
    for _ in range(4000):
        clock.slept_ns = 0
        assert await anext(every) == (last := last + 10 * SECOND)
        assert clock.slept_ns <= 11 * SECOND
    assert last == clock.time_ns
