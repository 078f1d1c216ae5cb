"""A PLC that we did not write: node-opcua on loopback."""

import json
import shutil
import subprocess
import threading
from pathlib import Path

from support.loopback import free_port

HERE = Path(__file__).parent
HAS_NODE_OPCUA = bool(shutil.which("node")) and (HERE / "node_modules" / "node-opcua").is_dir()


def node(name):
    return f"nsu=urn:plant;s={name}"


class NodePlc:
    """`inputs` are Doubles that the test sets. `outputs` maps names to types, for bare writes.

    `counter` names a node that the program counts up while it runs. `nodes` are more nodes, as
    plc.js describes them. With `users` it takes only secured links from clients in `trusted`.
    If `timed`, it keeps only when each write came, in `arrivals`, which each `set` updates.
    """

    def __init__(self, folder, inputs, outputs, counter=None, nodes=None, users=None, timed=False):
        self.port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.writes = []  # (name, value), in the order of arrival
        self.registers = {}
        self.arrivals = []  # milliseconds since 1970
        self.sessions = 0
        self.trusted = folder / "pki" / "trusted" / "certs"
        self.trusted_users = folder / "pki-user" / "trusted" / "certs"
        nodes = {name: {"type": "Double"} for name in inputs} | (nodes or {})
        nodes |= {counter: {"type": "UInt32"}} if counter else {}
        nodes |= {name: {"type": kind, "writable": True} for name, kind in outputs.items()}
        self._options = {"port": self.port, "pki": str(folder / "pki"), "nodes": nodes}
        self._options |= {"counter": counter, "users": users, "timed": timed}
        self._file = folder / f"plc-{self.port}.json"
        self._values = dict(inputs)
        self._process = None

    def with_structures(self, structures):
        self._options["structures"] = structures
        return self

    def start(self, decoy=False):
        options = self._options | {"decoy": decoy, "start": {"set": self._values}}
        self._file.parent.mkdir(parents=True, exist_ok=True)
        self._file.write_text(json.dumps(options))
        self._process = subprocess.Popen(
            ["node", HERE / "plc.js", self._file],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        ready = threading.Event()
        threading.Thread(target=self._listen, args=(self._process, ready), daemon=True).start()
        assert ready.wait(90) and self._process.poll() is None, "node-opcua did not start"
        return self

    def set(self, values, status=None):
        self._values |= values
        self._tell({"set": values, "status": status or {}})

    def stop_program(self):
        """STOP: the counter stands still, and the server goes on."""
        self._tell({"running": False})

    def run_program(self):
        self._tell({"running": True})

    def _tell(self, message):
        self._process.stdin.write(json.dumps(message) + "\n")
        self._process.stdin.flush()

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _listen(self, process, ready):
        for line in process.stdout:
            if line.startswith('{"ready"'):
                ready.set()
            elif line.startswith('{"sessions"'):
                self.sessions = json.loads(line)["sessions"]
            elif line.startswith('{"arrivals"'):
                self.arrivals += json.loads(line)["arrivals"]
            elif line.startswith('{"write"'):
                message = json.loads(line)
                self.writes.append((message["write"], message["value"]))
                self.registers[message["write"]] = message["value"]
        process.wait()
        ready.set()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
