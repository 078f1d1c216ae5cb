"""From a period's end until the PLC has taken a write, by the PLC's own account."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from rig import Line
from rig.meters import Tally
from rig.plant import Plant, history
from support import data
from support.agent import running_agent
from weirwatch.drivers.opcua.writeback import REMINDERS

TAGS, SECONDS, LIMIT_MS = 1_000, 100, 100
# The first shows the agent's share. The rest is the time that the PLC takes over each write.
# Of each period's writes: how many are looked at, and how many there must be.
WRITES = {
    "the first write": (1, 1),
    f"{TAGS:,} values": (TAGS, TAGS),
    "all writes": (None, TAGS + REMINDERS + 1),
}
SETTLE_S = 8  # a new agent hesitates at first, to see whether another writes there


def to_the_plc(folder):
    """Every tag has a node for its value and one for its state."""
    with Plant(folder, TAGS, written=True) as plant, Tally(plant.broker.port) as tally:
        config = plant.commission("works", {"mqtt": {"url": plant.broker.url, "tags": "batch"}})
        times_ns, rows = history(TAGS, "1s")
        with running_agent(config) as agent:

            def retrain():
                noise = np.random.default_rng().normal(0, 0.01, rows.shape)  # so that they differ
                file = data.write_csv(folder / "history.csv", times_ns, rows + noise, plant.names)
                command = [Path(sys.executable).with_name("weirwatch"), "train", config, file]
                subprocess.run(command, check=True, capture_output=True)
                agent.send_signal(signal.SIGHUP)
                time.sleep(4)

            tally.wait_for("works")
            time.sleep(SETTLE_S)
            yield from _lines("at rest", plant, lambda: time.sleep(1))
            yield from _lines("through `train` and SIGHUP", plant, retrain)
        reloads = (config.parent / "agent.log").read_text().count("reloaded")
        assert reloads, "the agent never took up new models"


def _lines(when, plant, meanwhile):
    first = int(time.time()) + 1
    while time.time() < first + SECONDS:
        meanwhile()
    periods = int(time.time()) - first
    time.sleep(1.5)
    # Writes come in order, so a cycle that is over a period late shows as one with too few.
    period, delay_ms = np.divmod(np.array(plant.plc.arrivals) - 1000 * first, 1000)
    cycles = [delay_ms[period == each] for each in range(periods)]
    for what, (most, least) in WRITES.items():
        delays = np.concatenate([cycle[:most] for cycle in cycles])
        due = sum(max(cycle[:most].size, least) for cycle in cycles)
        share = np.count_nonzero(delays <= LIMIT_MS) / due
        median, tail = np.percentile(delays, [50, 99])
        measured = (
            f"{share:.1%} in time over {periods} s; median {median:.0f} ms, 99% {tail:.0f} ms"
        )
        yield Line(f"{what}, {when}", measured, f"99% within {LIMIT_MS} ms", bool(share >= 0.99))
