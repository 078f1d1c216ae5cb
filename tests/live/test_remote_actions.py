"""A real agent, with its store and its desk, takes an operator's actions from afar."""

import hmac
import json
from datetime import UTC, datetime

import pytest

from support.agent import running_agent
from support.broker import Listener, Mosquitto
from support.loopback import free_port, wait_until

TOPIC = "weirwatch/plant/actions/request"


@pytest.mark.mosquitto
def test_a_signed_request_acknowledges_an_alarm_once_even_across_a_crash(tmp_path):
    def answer(number):
        heard.publish(TOPIC, json.dumps(request))
        return wait_until(lambda: heard.on("result")[number:])[0]

    config = tmp_path / "site.yaml"
    (tmp_path / "secret").write_text("a long and random text")
    with Mosquitto(tmp_path) as broker, Listener(broker.port) as heard:
        site = {
            "period": "100ms",
            "sources": {"plc": {"url": f"opc.tcp://127.0.0.1:{free_port()}", "security": "none"}},
            "tags": {"do": {"source": "plc", "node": "i=1"}},
            "operators": {"shift": {"password": {"file": "secret"}}},
            "outputs": {"mqtt": {"url": broker.url, "actions": True, "sparkplug": {}}},
        }
        config.write_text(json.dumps(site))
        with running_agent(config):
            (raised,) = wait_until(lambda: heard.on("alarms"), timeout=180)
            request = {"id": "1", "time": datetime.now(UTC).isoformat(), "operator": "shift"}
            request |= {"action": "ack", "duration": "", "target": raised["id"]}
            text = "\n".join([TOPIC, *request.values()]).encode()
            request["signature"] = hmac.digest(b"a long and random text", text, "sha256").hex()
            assert answer(0)["ok"]
            event = wait_until(lambda: heard.on("alarms")[1:])[0]
            assert (event["event"], event["who"]) == ("acknowledged", "shift")
        wait_until(lambda: not heard.on("status")[-1]["online"])
        with running_agent(config):
            wait_until(lambda: heard.on("status")[-1]["online"], timeout=180)
            assert "has been used" in answer(1)["error"]
    assert "random text" not in (tmp_path / "agent.log").read_text()
