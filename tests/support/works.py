"""A small plant for the live agent: six related tags in a node-opcua PLC, and Mosquitto."""

import threading
import time
from contextlib import suppress
from functools import cache

import numpy as np
import yaml

from harness import train
from support import data
from support.broker import Mosquitto
from support.plc import NodePlc, node
from weirwatch.agent.store.models import save_models

PERIOD_S = 0.2
HISTORY, LONGEST_RUN = 6_000, 18_000  # periods
OUTPUTS = {"DO": "Float", "DO_State": "Int16", "Beat": "Int16"}


@cache
def _history(period):
    rows, spreads = data.related(HISTORY + LONGEST_RUN, cycle=1800)
    site, times = data.default_site(period=period), data.times(HISTORY, period)
    return rows, spreads, train(site, times, rows[:HISTORY])[0]


class Works:
    """The PLC's readings move on by themselves. `bias` is added to do_1, which is written back."""

    def __init__(self, folder, period_s=PERIOD_S):
        self._period, self._period_s = f"{period_s}s", period_s
        self.rows, spreads, self._models = _history(self._period)
        self.bias, self.clear_bias = 0.0, 3 * spreads[0]
        self.readings = set()  # of do_1, as the PLC's Float would hold them
        self.plc = NodePlc(folder, self._scan(0), OUTPUTS, counter="Count")
        self.broker = Mosquitto(folder)
        self._stop = threading.Event()

    @property
    def state(self):
        return self.plc.registers.get("DO_State")

    def commission(self, folder, plc_url=None, broker_url=None):
        """Writes a site file and trained models. Returns the file."""
        heartbeat = {"read": node("Count"), "write": node("Beat"), "timeout": "3s"}
        source = {"url": plc_url or self.plc.url, "security": "none", "heartbeat": heartbeat}
        tags = {tag: {"source": "plc", "node": node(tag)} for tag in data.TAGS}
        tags["do_1"]["write"] = {"value": node("DO"), "state": node("DO_State")}
        tags["do_1"]["maintenance"] = {"settle": "0.4s"}
        site = {
            "site": "works",
            "period": self._period,
            "sources": {"plc": source},
            "tags": tags,
            "detectors": {
                "each": {"type": "nlms", "tags": list(data.TAGS)},
                "group": {"type": "srams", "tags": list(data.TAGS)},
            },
            "outputs": {"mqtt": {"url": broker_url or self.broker.url}},
        }
        save_models(folder / "state", self._models)
        (folder / "site.yaml").write_text(yaml.safe_dump(site, sort_keys=False))
        return folder / "site.yaml"

    def _scan(self, period):
        there_and_back = abs((period + LONGEST_RUN - 1) % (2 * LONGEST_RUN - 2) - LONGEST_RUN + 1)
        values = dict(zip(data.TAGS, self.rows[HISTORY + there_and_back].tolist(), strict=True))
        values["do_1"] += self.bias
        self.readings.add(float(np.float32(values["do_1"])))
        return values

    def _serve(self):
        started, period_s = time.monotonic(), self._period_s
        while not self._stop.wait(period_s - (time.time() - 0.2 * period_s) % period_s):
            with suppress(OSError, ValueError):  # while the PLC is down
                self.plc.set(self._scan(round((time.monotonic() - started) / period_s)))

    def __enter__(self):
        self.plc.start()
        self.broker.start()
        threading.Thread(target=self._serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self.plc.kill()
        self.broker.kill()
