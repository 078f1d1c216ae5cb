"""A broker that we did not write: Mosquitto on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import threading

import paho.mqtt.client as mqtt

from support.loopback import free_port, wait_until

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")


class Mosquitto:
    def __init__(self, folder, settings="", first=""):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / "mosquitto.conf"
        # As root it would drop to a user who cannot read the test's folder.
        lines = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nuser root\n{settings}\n"
        self._config.write_text(f"{first}\n{lines}")

    def start(self):
        self._process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_until(self._listens)
        return self

    def kill(self):
        self._process.kill()
        self._process.wait()

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


def strict_json(payload):
    return json.loads(payload or "null", parse_constant=lambda name: f"not JSON: {name}")


class Listener:
    """Collects all that a broker has under `weirwatch/`, or `topics`, as `read` makes it."""

    def __init__(self, port, *topics, read=strict_json):
        self.qualities = {}  # the QoS of each topic's last message
        self._read, wishes = read, [(topic, 1) for topic in topics or ["weirwatch/#"]]
        self.messages = []  # (topic, payload, retained)
        self._subscribed = threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda client, *_: client.subscribe(wishes)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = self._keep
        self._port = port

    def on(self, ending):
        return [payload for topic, payload, _ in list(self.messages) if topic.endswith(ending)]

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def _keep(self, _client, _data, message):
        self.qualities[message.topic] = message.qos
        self.messages.append((message.topic, self._read(message.payload), message.retain))

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        assert self._subscribed.wait(10)
        return self

    def __exit__(self, *_):
        self._client.disconnect()  # which ends its thread; `loop_stop` would race with that
