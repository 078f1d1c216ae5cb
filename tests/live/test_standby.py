"""Two `weirwatch run` as a pair, between a node-opcua PLC and Mosquitto."""

import asyncio
import json
import re
from contextlib import ExitStack, suppress
from urllib.request import ProxyHandler, build_opener

import pytest

from support.agent import running_agent
from support.broker import Listener
from support.loopback import free_port, wait_until
from support.relay import Relay
from support.sparkplug import Codec, Host
from support.works import Works
from weirwatch.agent.commissioning.pair_checks import check_pair
from weirwatch.agent.settings.load import load_site
from weirwatch.agent.store.models import stored_version

pytestmark = [pytest.mark.node_opcua, pytest.mark.mosquitto]

START_S = 120
PERIOD_S = 0.5  # a turn lapses in six periods, and a busy machine can stall for a second or two


class Pc:
    def __init__(self, works, folder, stack):
        self.config, self._stack = works.commission(folder), stack
        self.state_dir, self._page, self._port = folder / "state", free_port(), free_port()
        self.cable = stack.enter_context(Relay(self._port))

    def join(self, other):
        listen, peer = (f"127.0.0.1:{port}" for port in (self._port, other.cable.port))
        standby = {"listen": listen, "peer": peer, "secret": {"file": "../secret"}}
        more = f"    sparkplug: {{}}\n  web: {{listen: '127.0.0.1:{self._page}'}}\n"
        self.config.write_text(f"{self.config.read_text()}{more}standby: {json.dumps(standby)}")

    def start(self):
        self.agent = self._stack.enter_context(running_agent(self.config))

    def status(self):
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self._page}/api/status") as r:
            return json.load(r)

    def becomes(self, **wanted):
        def has():
            with suppress(OSError):
                return wanted.items() <= self.status()["standby"].items()

        wait_until(has, START_S)


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "secret").write_text("a long and random text\n")
    with ExitStack() as stack:
        works = stack.enter_context(Works(tmp_path, PERIOD_S))
        heard = stack.enter_context(Listener(works.broker.port))
        host = stack.enter_context(Host(works.broker.port, stack.enter_context(Codec())))
        a, b = (Pc(works, tmp_path / name, stack) for name in "ab")
        a.join(b)
        b.join(a)
        yield works, heard, host, a, b


def test_a_pair_is_one_site_through_a_late_start_a_switch_a_kill_and_a_cut(plant, weirwatch):
    works, heard, host, a, b = plant

    def alarms(**fields):
        unique = {json.dumps(each): each for each in heard.on("alarms")}.values()
        return [each for each in unique if fields.items() <= each.items()]

    def written(node, since):
        return [value for name, value in works.plc.writes[since:] if name == node]

    def states_from_now_on(since):
        now = len(works.plc.writes)
        wait_until(lambda: len(written("DO_State", now)) > 5)
        return set(written("DO_State", since))

    # Alone, it works under one low alarm.
    a.start()
    wait_until(lambda: written("DO_State", 0).count(1) > 5, START_S)
    (b.state_dir / "models.npz").unlink()
    works.bias = works.clear_bias
    wait_until(lambda: alarms(tag="do_1"))
    assert weirwatch("ack", a.config, "do_1").exit_code == 0
    assert [each["severity"] for each in alarms(fault="standby")] == ["low"]
    assert "is lost, or still catching up" in weirwatch("switch", a.config).stderr

    # A new PC catches up, and shows what the active one shows.
    b.start()
    b.becomes(role="standby", partner="active", ready=True)
    wait_until(lambda: alarms(fault="standby", event="cleared"))
    assert stored_version(b.state_dir) == stored_version(a.state_dir)
    wait_until(lambda: b.status()["states"]["reconstructed"])
    assert [each["acknowledged"] for each in b.status()["alarms"] if "tag" in each] == [True]
    assert "this agent is standby; its partner at" in weirwatch("status", b.config).stdout
    whole = re.compile("this agent is active;.*is standby, and ready")
    wait_until(lambda: whole.search(str(asyncio.run(check_pair(load_site(a.config))))))

    # An operator switches over, from the standby.
    since = len(works.plc.writes)
    assert weirwatch("switch", b.config).exit_code == 0
    b.becomes(role="active", has_turn=True, ready=True)
    assert states_from_now_on(since) == {3}

    # What an operator was told is done outlives the agent that did it.
    assert weirwatch("accept", a.config, "do_1").exit_code == 0
    assert weirwatch("service", a.config, "do_2", "cleaned", "--note", "a rag").exit_code == 0
    b.agent.kill()
    a.becomes(role="active", has_turn=True, partner="lost")
    assert "cleaned, a rag" in weirwatch("reference", a.config, "--list").stdout
    assert states_from_now_on(len(works.plc.writes)) == {1}
    wait_until(lambda: alarms(fault="standby")[-1]["event"] == "raised")
    assert "accept by" in weirwatch("export", a.config, "--episodes").stdout

    # A stop hands the turn over, and withdraws no verdict.
    b.start()
    a.becomes(ready=True)
    since = len(works.plc.writes)
    a.agent.terminate()
    assert a.agent.wait(30) == 0
    a.start()
    assert states_from_now_on(since) == {1}
    a.becomes(role="standby", ready=True)
    wait_until(lambda: alarms(fault="standby")[-1]["event"] == "cleared")
    assert [each["seq"] for each in alarms()] == list(range(1, len(alarms()) + 1))
    assert len(alarms(tag="do_1", event="raised")) == len({e["epoch"] for e in alarms()}) == 1
    births = [each["metrics"]["bdSeq"]["value"] for each in host.said("NBIRTH")]
    assert births == sorted(set(births)) and len(births) >= 4

    # With the link cut, the heartbeat decides. A standby that is behind says so by a new epoch.
    told, since = len(alarms()), len(works.plc.writes)
    for pc in a, b:
        pc.cable.stall()
    wait_until(lambda: alarms()[told:])
    assert states_from_now_on(since) == {1} and a.status()["standby"]["role"] == "standby"
    assert f"at 127.0.0.1:{b.cable.port}" in weirwatch("accept", a.config, "do_1").stderr
    b.agent.kill()
    a.becomes(role="active", has_turn=True)
    wait_until(lambda: len({each["epoch"] for each in alarms()}) == 2)
    assert len({(each["epoch"], each["seq"]) for each in alarms()}) == len(alarms())
