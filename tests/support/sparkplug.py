"""A Sparkplug host that reads with npm's sparkplug-payload."""

import json
import subprocess
import threading
from pathlib import Path

from support.broker import Listener


class Codec:
    def decode(self, payload):
        return json.loads(self._ask(payload.hex()))

    def encode(self, payload):
        return bytes.fromhex(self._ask(json.dumps(payload)))

    def _ask(self, line):
        with self._turn:
            print(line, file=self._node.stdin, flush=True)
            return self._node.stdout.readline()

    def __enter__(self):
        script, pipe = Path(__file__).with_suffix(".js"), subprocess.PIPE
        self._node = subprocess.Popen(["node", script], stdin=pipe, stdout=pipe, text=True)
        self._turn = threading.Lock()
        self.encode({})
        return self

    def __exit__(self, *_):
        self._node.communicate()


class Host(Listener):
    """Hears the group `weirwatch`. A payload's `metrics` are by name, in their order."""

    def __init__(self, port, codec):
        super().__init__(port, "spBv1.0/weirwatch/#", read=self._decode)
        self._codec = codec

    def said(self, kind=None):
        """The node's payloads, each with its `kind` and `device`."""
        found = []
        for topic, payload, _ in list(self.messages):
            _, _, its_kind, _, *device = topic.split("/")
            if its_kind != "NCMD" and kind in (None, its_kind):
                found.append(payload | {"kind": its_kind, "device": "".join(device)})
        return found

    def kinds(self):
        return [f"{each['kind']} {each['device']}".strip() for each in self.said()]

    def ask_for_rebirth(self, value=True, retain=False):
        metric = {"name": "Node Control/Rebirth", "type": "Boolean", "value": value}
        command = self._codec.encode({"timestamp": 1, "metrics": [metric]})
        self.publish("spBv1.0/weirwatch/NCMD/works", command, retain)

    def state(self, online, timestamp):
        state = json.dumps({"online": online, "timestamp": timestamp})
        self.publish("spBv1.0/STATE/scada", state, retain=True)

    def _decode(self, payload):
        if payload.startswith(b"\xff"):  # a test's nonsense
            return {}
        decoded = self._codec.decode(payload)
        return decoded | {"metrics": {each["name"]: each for each in decoded.get("metrics", [])}}
