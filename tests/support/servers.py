"""Servers that we did not write, on loopback: a node-opcua PLC and Mosquitto."""

import asyncio
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as mqtt

HERE = Path(__file__).parent
MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
HAS_NODE_OPCUA = bool(shutil.which("node")) and (HERE / "node_modules" / "node-opcua").is_dir()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def node(name):
    return f"nsu=urn:plant;s={name}"


def wait_until(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


async def until(condition, limit_s=30):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        await asyncio.sleep(0.01)
    return result


class NodePlc:
    """`inputs` are Doubles that the test sets. `outputs` maps names to types, for bare writes."""

    def __init__(self, folder, inputs, outputs):
        self.port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.writes = []  # (name, value), in the order of arrival
        self.registers = {}
        nodes = {name: {"type": "Double"} for name in inputs}
        nodes |= {name: {"type": kind, "writable": True} for name, kind in outputs.items()}
        self._options = {"port": self.port, "pki": str(folder / "pki"), "nodes": nodes}
        self._values = dict(inputs)
        self._process = None

    def start(self, decoy=False):
        options = self._options | {"decoy": decoy, "start": {"set": self._values}}
        self._process = subprocess.Popen(
            ["node", HERE / "plc.js", json.dumps(options)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        ready = threading.Event()
        threading.Thread(target=self._listen, args=(self._process, ready), daemon=True).start()
        assert ready.wait(90), "node-opcua did not start"
        return self

    def set(self, values, status=None):
        self._values |= values
        self._process.stdin.write(json.dumps({"set": values, "status": status or {}}) + "\n")
        self._process.stdin.flush()

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _listen(self, process, ready):
        for line in process.stdout:
            if line.startswith('{"ready"'):
                ready.set()
            elif line.startswith('{"write"'):
                message = json.loads(line)
                self.writes.append((message["write"], message["value"]))
                self.registers[message["write"]] = message["value"]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Mosquitto:
    def __init__(self, folder, settings=""):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / "mosquitto.conf"
        # As root it would drop to a user who cannot read the test's folder.
        lines = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nuser root\n{settings}\n"
        self._config.write_text(lines)

    def start(self):
        self._process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_until(self._listens)
        return self

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Listener:
    """Collects all that a broker has under `weirwatch/`, as strict JSON."""

    def __init__(self, port):
        self.messages = []  # (topic, payload, retained)
        self._subscribed = threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda client, *_: client.subscribe("weirwatch/#", qos=1)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = self._keep
        self._port = port

    def on(self, ending):
        return [payload for topic, payload, _ in list(self.messages) if topic.endswith(ending)]

    def _keep(self, _client, _data, message):
        payload = json.loads(
            message.payload or "null", parse_constant=lambda name: f"not JSON: {name}"
        )
        self.messages.append((message.topic, payload, message.retain))

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        assert self._subscribed.wait(10)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()


@contextmanager
def running_agent(config, *options):
    """`weirwatch run`, as a process. Its log goes to `agent.log` beside the site file."""
    command = [Path(sys.executable).with_name("weirwatch"), "run", config, *options]
    with (config.parent / "agent.log").open("a") as log:
        process = subprocess.Popen(command, stderr=log)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
