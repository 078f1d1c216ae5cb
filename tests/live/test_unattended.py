"""`weirwatch run` as a process, through what years without an operator bring."""

import csv
import getpass
import io
import json
import os
import resource
import signal
import socket
import subprocess
import time
from contextlib import ExitStack

import pytest

from support.agent import running_agent
from support.broker import Listener
from support.loopback import free_port, wait_until
from support.works import Works

pytestmark = [pytest.mark.node_opcua, pytest.mark.mosquitto]

START_S = 120


@pytest.fixture(scope="module")
def shared_works(tmp_path_factory):
    with Works(tmp_path_factory.mktemp("works")) as works:
        yield works


class Plant:
    def __init__(self, works, folder, stack):
        self.works, self.config, self._stack = works, works.commission(folder), stack
        self.heard = stack.enter_context(Listener(works.broker.port))

    def start(self, state=1):
        first = len(self.works.plc.writes)
        self.agent = self._stack.enter_context(running_agent(self.config))
        wait_until(lambda: self.states(first).count(state) > 5, START_S)
        return first

    def fail_probe(self):
        self.works.bias = self.works.clear_bias
        wait_until(lambda: self.works.state == 3)

    def states(self, first):
        return [value for name, value in self.works.plc.writes[first:] if name == "DO_State"]

    def beats_on(self):
        first = len(self.works.plc.writes)
        wait_until(lambda: [name for name, _ in self.works.plc.writes[first:]].count("Beat") > 3)
        return True

    def alarms(self, **fields):
        return [a for a in self.heard.on("alarms") if fields.items() <= a.items()]

    def logged(self, event):
        lines = (self.config.parent / "agent.log").read_text().splitlines()
        return [entry for entry in map(json.loads, lines) if entry["event"] == event]

    def reload(self, old, new):
        assert old in (text := self.config.read_text())
        self.config.write_text(text.replace(old, new))
        self.agent.send_signal(signal.SIGHUP)


@pytest.fixture
def plant(shared_works, tmp_path):
    shared_works.bias = 0.0
    with ExitStack() as stack:
        yield Plant(shared_works, tmp_path, stack)


def test_a_fault_outlasts_kill_9_and_a_change_of_other_tags_and_of_the_models(plant, weirwatch):
    plant.start()
    plant.fail_probe()
    plant.agent.kill()  # as soon as the PLC knows
    plant.agent.wait()
    text = plant.config.read_text()
    plant.config.write_text(text.replace("  level:\n", "  depth:\n").replace("- level", "- depth"))
    first = plant.start(state=3)
    assert not plant.logged("detector_learning")

    history = plant.config.with_name("history.csv")
    lines = [
        f"{1.7e9 + n / 5:.1f},{str(row)[1:-1]}"
        for n, row in enumerate(plant.works.rows[1000:6000].tolist())
    ]
    history.write_text("\n".join(["time,do_1,do_2,nh4,air,flow,depth", *lines]))
    assert weirwatch("train", plant.config, history).exit_code == 0
    assert os.sched_getscheduler(0) != os.SCHED_IDLE
    plant.agent.send_signal(signal.SIGHUP)
    wait_until(lambda: plant.logged("reloaded"))
    reloaded = len(plant.works.plc.writes)
    wait_until(lambda: len(plant.states(reloaded)) > 20)
    assert set(plant.states(first)) <= {0, 3, 4} and 0 not in plant.states(reloaded)
    raised = {alarm["id"]: alarm["tag"] for alarm in plant.alarms(event="raised")}
    assert list(raised.values()) == ["do_1"]  # one that was in flight at the kill is sent again


def test_operators_act_from_the_command_line_and_the_export_names_them(plant, weirwatch):
    assert "no agent is running" in weirwatch("ack", plant.config, "do_1").stderr
    plant.start()
    refused = weirwatch("accept", plant.config, "do1")
    assert refused.exit_code == 2 and 'Did you mean "do_1"?' in refused.stderr
    assert "no alarm" in weirwatch("ack", plant.config, "do_1").stderr
    assert (plant.config.parent / "state" / "agent.sock").stat().st_mode & 0o777 == 0o660
    plant.fail_probe()
    (alarm,) = wait_until(lambda: plant.alarms(event="raised"))
    assert weirwatch("ack", plant.config, alarm["id"]).exit_code == 0
    assert "7d at most" in weirwatch("shelve", plant.config, "do_1", "--for", "8d").stderr
    assert weirwatch("shelve", plant.config, "do_1", "--for", "1h").exit_code == 0
    who = os.environ.get("SUDO_USER") or getpass.getuser()
    wait_until(lambda: plant.alarms(event="shelved", who=who, id=alarm["id"]))
    assert plant.alarms(event="acknowledged", who=who) and plant.works.state == 3
    weirwatch("accept", plant.config, "do_1")
    wait_until(lambda: plant.works.state == 1)

    weirwatch("maintenance", plant.config, "do_1", "on")
    wait_until(lambda: plant.works.state == 5)
    plant.works.bias = 0.0
    assert plant.beats_on()
    weirwatch("maintenance", plant.config, "do_1", "off")
    wait_until(lambda: plant.works.state == 2)  # it has left the level that was accepted
    assert plant.beats_on()
    plant.agent.terminate()
    assert plant.agent.wait(30) == 0

    rows = csv.DictReader(io.StringIO(weirwatch("export", plant.config, "--episodes").stdout))
    replaced, serviced, *_ = rows
    assert (replaced["tag"], replaced["state"], replaced["mode"]) == (
        "do_1",
        "reconstructed",
        "live",
    )
    for action in ("ack", "shelve", "accept"):
        assert f"{action} by {who} (cli)" in replaced["actions"]
    assert (
        "maintenance_on by" in serviced["actions"] and "maintenance_off by" in serviced["actions"]
    )
    assert float(serviced["maintenance_step"]) == pytest.approx(-plant.works.clear_bias, rel=0.15)
    verdicts = list(csv.DictReader(io.StringIO(weirwatch("export", plant.config).stdout)))
    journalled = {(v["time"], v["value"]) for v in verdicts if v["tag"] == "do_1"}
    sent = [v for v in plant.heard.on("tags/do_1") if v["time"] >= replaced["start"][:19]]
    assert sent and {(v["time"], str(v["value"])) for v in sent if v["value"]} <= journalled


def test_a_full_disk_is_an_alarm_and_stops_neither_write_back_nor_other_alarms(plant):
    plant.start()
    resource.prlimit(plant.agent.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    plant.fail_probe()
    (alarm,) = wait_until(lambda: plant.alarms(event="raised", fault="store"))
    assert alarm["severity"] == "high" and "cannot be written" in alarm["message"]
    assert wait_until(lambda: plant.alarms(event="raised", tag="do_1")) and plant.beats_on()
    resource.prlimit(plant.agent.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_until(lambda: plant.alarms(event="cleared", fault="store"))

    # Nor does a crash that damages both files bring the faulty reading back.
    plant.agent.kill()
    plant.agent.wait()
    state, damage = plant.config.parent / "state", {"agent.db": b"", "journal.db": b"junk" * 5000}
    for name, content in damage.items():
        (state / name).write_bytes(content)
    assert set(plant.states(plant.start(state=3))) <= {0, 3, 4}
    wait_until(lambda: len(plant.alarms(event="raised", fault="store")) >= 2)
    kept = wait_until(lambda: len(found := sorted(state.glob("*.damaged-*"))) == 2 and found)
    assert [file.read_bytes() for file in kept] == list(damage.values())
    for file in kept:
        file.unlink()
    wait_until(lambda: len(plant.alarms(event="cleared", fault="store")) >= 2)
    assert len({alarm["seq"] for alarm in plant.alarms(event="raised", tag="do_1")}) == 1


def test_a_bad_reload_during_an_outage_costs_nothing_and_a_good_one_is_taken_up(plant):
    first = plant.start()
    plant.works.broker.kill()
    try:
        plant.fail_probe()
        plant.reload("period:", "perod:")
        (refusal,) = wait_until(lambda: plant.logged("reload_refused"))
        assert 'site.yaml:2: perod: unknown key "perod"' in refusal["reason"]
        wait_until(lambda: len(plant.logged("alarm_raised")) == 2)
        assert plant.beats_on() and 0 not in plant.states(first)[6:]
        plant.agent.send_signal(signal.SIGSTOP)  # until the listener is back
    finally:
        plant.works.broker.start()
    with Listener(plant.works.broker.port) as plant.heard:
        plant.agent.send_signal(signal.SIGCONT)
        wait_until(lambda: plant.alarms(event="raised", fault="config"))
        assert plant.alarms(event="raised", tag="do_1", seq=1)

        with socket.create_server(("127.0.0.1", 0)) as taken:
            listen = f"opc.tcp://127.0.0.1:{taken.getsockname()[1]}"
            plant.config.write_text(plant.config.read_text().replace("perod:", "period:"))
            plant.reload(
                "outputs:\n", f"outputs:\n  opcua: {{listen: '{listen}', security: none}}\n"
            )
            wait_until(lambda: len(plant.logged("reload_refused")) == 2, START_S)
            assert plant.beats_on()
        plant.reload(listen, f"opc.tcp://127.0.0.1:{(port := free_port())}")
        wait_until(lambda: plant.alarms(event="cleared", fault="config"), START_S)
        wait_until(lambda: len(plant.logged("agent_started")) == 3, START_S)
        socket.create_connection(("127.0.0.1", port)).close()
        assert plant.beats_on() and not plant.alarms(event="cleared", tag="do_1")
    since_fault = plant.states(first)[plant.states(first).index(3) :]
    assert set(since_fault) <= {0, 3, 4}


def test_a_stall_of_three_seconds_is_reported_and_lets_no_second_agent_on_the_same_state(plant):
    plant.start()
    second = subprocess.Popen(plant.agent.args, stderr=subprocess.PIPE, text=True)
    plant.agent.send_signal(signal.SIGSTOP)
    time.sleep(3)
    plant.agent.send_signal(signal.SIGCONT)
    assert "another agent is using it" in second.communicate(timeout=START_S)[1]
    assert second.returncode == 1
    stall, *_ = wait_until(lambda: [s for s in plant.logged("loop_stalled") if s["seconds"] > 2.5])
    assert plant.beats_on() and not plant.logged("link_down") and not plant.alarms()
    assert max(entry["count"] for entry in plant.logged("periods_skipped")) >= 12
