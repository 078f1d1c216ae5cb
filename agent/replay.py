"""History files through the engine."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.engine.grid import on_grid
from weirwatch.detectors.vocabulary import Cycle, Frame, State
from weirwatch.drivers.base import Sink
from weirwatch.drivers.history.rows import Recorded


class Tally:
    """How many periods each tag spent in each state, and the alarms that were raised."""

    def __init__(self, count: int) -> None:
        self.periods = 0
        self.states = np.zeros((count, len(State)), np.int64)
        self.alarms: Counter[tuple[str, str]] = Counter()  # by what they are about, and its name
        self._counts, self._firsts = self.states.reshape(-1), len(State) * np.arange(count)

    def offer(self, cycle: Cycle) -> None:
        self.periods += 1
        self._counts[self._firsts + cycle.state] += 1
        for event in cycle.events:
            self.alarms[event.about, event.name] += event.event == "raised"


def replay(
    engine: Engine,
    files: Recorded,
    period_ns: int,
    sinks: Sequence[Sink],
    progress: Callable[[int], object],
) -> None:
    chunks = files.chunks(engine.tags, progress)
    for block in on_grid(chunks, len(engine.tags), period_ns, files.warn):
        for index, time_ns in enumerate(block.times_ns.tolist()):
            cycle = engine.step(Frame(time_ns, block.values[index], block.quality[index]))
            for sink in sinks:
                sink.offer(cycle)
