"""A plant of any size: related tags in a node-opcua PLC that all change every period."""

import threading
import time
from contextlib import suppress
from functools import cache

import numpy as np
import yaml

from harness import train
from support import data
from support.broker import Mosquitto
from support.loopback import free_port
from support.plc import NodePlc, node
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.models import save_models

GROUP, CAUSES = 20, 3
HISTORY = 1_000  # periods
SCAN_PHASE = 0.4  # of the period
RANGE = [0, 200]


def tag_names(count):
    return [f"G{tag // GROUP}.T{tag % GROUP}" for tag in range(count)]


def readings(count, periods):
    """A row per period. Each group follows its own hidden causes, and noise is added."""
    # Seeded so that a smaller plant is the first part of a larger one.
    loadings = np.random.default_rng(0).normal(size=(count // GROUP, GROUP, CAUSES))
    cycles = np.random.default_rng(1).uniform(100, 300, (count // GROUP, CAUSES))
    for period in periods:
        unit = np.einsum("gtc,gc->gt", loadings, np.sin(2 * np.pi * period / cycles)).ravel()
        yield 100 + 5 * unit + np.random.default_rng(period).normal(0, 0.3, count)


def history(count, period):
    return data.times(HISTORY, period), np.array(list(readings(count, range(HISTORY))))


def detectors(names):
    groups = {
        f"group{start // GROUP}": {"type": "srams", "tags": names[start : start + GROUP]}
        for start in range(0, len(names), GROUP)
    }
    return {"each": {"type": "nlms", "tags": list(names)}, **groups}


@cache
def models(count, period):
    names = tag_names(count)
    site = Site(period=period, tags={name: {} for name in names}, detectors=detectors(names))
    return train(site, *history(count, period))[0]


def all_outputs(broker_url):
    return {
        "opcua": {"listen": f"opc.tcp://127.0.0.1:{free_port()}", "security": "none"},
        "mqtt": {"url": broker_url, "sparkplug": {}},
        "web": {"listen": f"127.0.0.1:{free_port()}"},
    }


class Plant:
    """With `written`, the PLC has a node for each tag's value and one for its state."""

    def __init__(self, folder, count, period_s=1.0, written=False, sampling_ms=0):
        self.names, self.period_s, self._written = tag_names(count), period_s, written
        self.bias = np.zeros(count)
        self._folder, self._stop = folder, threading.Event()
        outputs = {"Beat": "Int16"}
        for name in self.names * written:
            outputs |= {f"{name}_Value": "Float", f"{name}_State": "Int16"}
        nodes = {name: {"type": "Double", "sampling_ms": sampling_ms} for name in self.names}
        inputs = self._scan(next(self._run()))
        self.plc = NodePlc(folder, inputs, outputs, "Count", nodes, timed=True)
        self.broker = Mosquitto(folder)
        self._rows = self._run()

    def commission(self, site, outputs, count=None, plc_url=None, **more):
        """A site file and trained models for the first `count` tags. Returns the file."""
        names, period = self.names[:count], f"{self.period_s:g}s"
        heartbeat = {"read": node("Count")} | ({"write": node("Beat")} if self._written else {})
        tags = {
            name: {"source": "plc", "node": node(name), "unit": "mg/L", "range": list(RANGE)}
            for name in names
        }
        for name in names * self._written:
            tags[name]["write"] = {"value": node(f"{name}_Value"), "state": node(f"{name}_State")}
        source = {"url": plc_url or self.plc.url, "security": "none", "heartbeat": heartbeat}
        settings = {"site": site, "period": period, "sources": {"plc": source}, "tags": tags}
        settings |= {"detectors": detectors(names), "outputs": outputs, **more}
        save_models(self._folder / site / "state", models(len(names), period))
        config = self._folder / site / "site.yaml"
        config.write_text(yaml.dump(settings, Dumper=yaml.CSafeDumper, sort_keys=False))
        self._rows = self._run()  # on from where the history ends
        return config

    def _run(self):
        return readings(len(self.names), range(HISTORY, 2**62))

    def _scan(self, row):
        """As a PLC's REAL holds them."""
        return dict(zip(self.names, np.float32(row + self.bias).tolist(), strict=True))

    def _serve(self):
        period_s = self.period_s
        while not self._stop.wait(period_s - (time.time() - SCAN_PHASE * period_s) % period_s):
            with suppress(OSError, ValueError):  # while the PLC is down
                self.plc.set(self._scan(next(self._rows)))

    def __enter__(self):
        self.plc.start()
        self.broker.start()
        threading.Thread(target=self._serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self.plc.kill()
        self.broker.kill()
