"""Time as a watcher of a link should count it."""

import asyncio

TICK_S, LONGEST_TICK_S = 0.1, 0.5


class Stopwatch:
    """Monotonic, and without the agent's own stalls: it could hear nothing during those."""

    def __init__(self) -> None:
        self.elapsed_s = 0.0

    async def tick(self) -> float:
        now = asyncio.get_running_loop().time
        before = now()
        await asyncio.sleep(TICK_S)
        step_s = min(now() - before, LONGEST_TICK_S)
        self.elapsed_s += step_s
        return step_s
