"""`browse`, `bind`, `check` and `init` against a node-opcua PLC."""

import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
import yaml

from support import data
from support.broker import Mosquitto
from support.links import quick_ticks  # noqa: F401
from support.loopback import free_port, wait_until
from support.plc import NodePlc, node
from weirwatch.agent.settings.load import load_site
from weirwatch.agent.store.lock import lock
from weirwatch.drivers.opcua import catalog, session

pytestmark = pytest.mark.node_opcua

ROWS, _ = data.related(600)
READINGS = {f"Basin1.{tag.upper()}": x for tag, x in zip(data.TAGS, ROWS.mean(0), strict=True)}
ODD = 'Odd."<b>Ü: #1'
NODES = {
    "Basin1.DO_1": {"type": "Double", "unit": "mg/L", "range": [-5, 12]},
    "Inlet.Spectrum": {"type": "Float", "length": 4},
    "Inlet.Name": {"type": "String"},
    "North.OutOfService": {"type": "Boolean"},
}
OUTPUTS = {
    "Weirwatch.DO_1": "Float",
    "Weirwatch.DO_1_State": "Int16",
    "Weirwatch.DO_1_Usable": "Boolean",
    "Weirwatch.DO_2_Estimate": "Float",
    "Weirwatch.DO_2_EstimateValid": "Boolean",
    "Weirwatch.Counts": "Byte",
    "Weirwatch.Beat": "Int16",
}


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    inputs = READINGS | {"Inlet.Load": 9e6, "Outlet.Load": 1, ODD: 1}
    with NodePlc(tmp_path_factory.mktemp("plc"), inputs, OUTPUTS, "Clock", NODES) as plc:
        yield plc


@pytest.fixture
def config(tmp_path, weirwatch):
    """As `init` leaves it."""
    history = data.write_csv(tmp_path / "history.csv", data.times(600, "1s"), ROWS)
    assert weirwatch("init", history, "--out", tmp_path).exit_code == 0
    return tmp_path / "weirwatch.yaml"


@pytest.fixture
def check(plc, tmp_path, weirwatch):
    """Returns the exit status, and by subject the lines that are not `ok`."""

    def check(tags, *options, source=None, **more):
        source = {"url": plc.url, "security": "none", "timeout": "20s"} | (source or {})
        source.setdefault("heartbeat", {"read": node("Clock"), "write": node("Weirwatch.Beat")})
        tags = {
            name: {"source": "plc", "node": node("Basin1.DO_1"), "kind": "level"} | keys
            for name, keys in tags.items()
        }
        site = {"period": "1s", "sources": {"plc": source}, "tags": tags} | more
        (tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
        result = weirwatch("check", tmp_path / "site.yaml", *options)
        lines = [line.split(None, 1) for line in result.stdout.splitlines()[:-2]]
        found = {
            text.partition(": ")[0]: f"{level} {text}" for level, text in lines if level != "ok"
        }
        assert all(". " in text for text in found.values()), "a finding has no remedy"
        return result.exit_code, found

    return check


def test_what_browse_prints_is_a_site_file_but_for_its_period(plc, tmp_path, weirwatch):
    listing = weirwatch("browse", plc.url).stdout
    (tmp_path / "site.yaml").write_text(f"period: 1s\n{listing}")
    tags = load_site(tmp_path / "site.yaml", live=True).tags
    assert (tags["DO_1"].unit, tags["DO_1"].range) == ("mg/L", (-5, 12))
    assert tags['"<b>Ü: #1'].node == node(ODD) and tags["Spectrum"].index == 0
    assert {"Inlet.Load", "Outlet.Load"} <= tags.keys() and "Name" not in tags
    for words in ("# Float[4], read\n", "# String, read\n", "# Int16, read and write, now 0\n"):
        assert words in listing
    assert weirwatch("check", tmp_path / "site.yaml").exit_code == 0


def test_browse_can_be_narrowed_and_is_bounded(plc, weirwatch, monkeypatch):
    whole = weirwatch("browse", plc.url).stdout.splitlines()[-1]
    assert weirwatch("browse", plc.url, "--match", "load").stdout.endswith("# 2 variables\n")
    assert weirwatch("browse", plc.url, "--under", node("Inlet")).stdout.endswith("# 3 variables\n")
    assert "more than 8 nodes" in weirwatch("browse", plc.url, "--limit", 8).stderr
    monkeypatch.setattr(catalog, "REFERENCES_PER_ANSWER", 1)
    assert weirwatch("browse", plc.url).stdout.splitlines()[-1] == whole


def test_browse_says_what_is_wrong_with_its_arguments(plc, weirwatch):
    for arguments, status, words in [
        (["plc1:4840"], 2, "Write it like opc.tcp://"),
        (["opc.tcp://a:hunter2@127.0.0.1"], 2, "may not contain a login"),
        ([plc.url, "--under", "Inlet"], 2, "not a node id"),
        ([plc.url, "--under", node("Gone")], 2, "has no node"),
        ([f"opc.tcp://127.0.0.1:{free_port()}"], 1, "refuses the connection"),
    ]:
        result = weirwatch("browse", *arguments)
        assert (result.exit_code, words in result.stderr) == (status, True), result.stderr
        assert "hunter2" not in result.output


def test_from_init_to_write_back_without_writing_yaml(plc, config, weirwatch):
    before = config.read_text()
    assert weirwatch("check", config, "--offline").exit_code == 0
    assert "`weirwatch bind`" in (unbound := weirwatch("check", config)).stdout
    assert unbound.exit_code == 1
    shown = weirwatch("bind", config, plc.url)
    assert f'+    node: "{node("Basin1.DO_1")}"' in shown.stdout and config.read_text() == before
    assert "not be encrypted" in shown.stderr
    assert weirwatch("bind", config, plc.url, "--limit", 8, "--yes").exit_code == 1

    assert weirwatch("bind", config, plc.url, "--yes").exit_code == 0
    lines = iter(config.read_text().splitlines())
    assert all(line in lines for line in before.splitlines()), "a line was lost or moved"
    tag = load_site(config, live=True).tags["do_1"]
    assert (tag.node, tag.range, tag.write.nodes()) == (node("Basin1.DO_1"), (-5, 12), {})
    assert "nothing to add" in weirwatch("bind", config, plc.url).stdout

    assert weirwatch("bind", config, plc.url, "--write-back", "--yes").exit_code == 0
    site = load_site(config, live=True)
    assert list(site.tags["do_1"].write.nodes().values()) == [node(n) for n in list(OUTPUTS)[:3]]
    assert site.sources["plc1"].heartbeat.write == node("Weirwatch.Beat")
    plc.writes.clear()
    checked = weirwatch("check", config)
    assert checked.stdout.endswith("0 failures, 1 warning.\n") and not plc.writes


def test_bind_adds_a_lanes_flag_and_an_estimate_to_a_site_that_is_bound(plc, tmp_path, weirwatch):
    tag = {"source": "plc", "node": node("Basin1.DO_2"), "write": {"state": node("Own")}}
    site = {"period": "1s", "sources": {"plc": {"url": plc.url, "security": "none"}}}
    site |= {"tags": {"do_2": tag}, "lanes": {"north": {"tags": ["do_2"]}}}
    (config := tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    assert weirwatch("bind", config, plc.url, "--yes").exit_code == 0
    assert load_site(config).lanes["north"].node == node("North.OutOfService")
    assert weirwatch("bind", config, plc.url, "--write-back", "--yes").exit_code == 0
    assert list(load_site(config).tags["do_2"].write.nodes().values()) == [
        node(name) for name in ("Own", "Weirwatch.DO_2_Estimate", "Weirwatch.DO_2_EstimateValid")
    ]


def test_bind_names_what_it_will_not_guess(plc, tmp_path, weirwatch):
    (tmp_path / "site.yaml").write_text("period: 1s\ntags: {load: , spectrum: , DO_11: }")
    result = weirwatch("bind", tmp_path / "site.yaml", plc.url, "--yes")
    assert result.exit_code == 1
    for words in (node("Inlet.Load"), node("Outlet.Load"), "`index`", 'Did you mean "DO_1"?'):
        assert words in result.stderr


def test_init_starts_from_a_server_alone(plc, tmp_path, weirwatch):
    init = ("init", plc.url, "--out", tmp_path / "works")
    assert "--decimal is only for files" in weirwatch(*init, "--decimal", "comma").stderr
    assert weirwatch(*init, "--timezone", "Europe/Berlin").exit_code == 0
    site = load_site(tmp_path / "works" / "weirwatch.yaml", live=True)
    assert {tag.node for tag in site.tags.values()} == {
        node(name) for name in (*READINGS, "Inlet.Load", "Outlet.Load", ODD)
    }
    assert [each.type for each in site.detectors.values()] == ["nlms", "srams"]
    assert weirwatch("check", tmp_path / "works" / "weirwatch.yaml").exit_code == 0
    assert "exists already" in weirwatch(*init).stderr


def test_check_names_each_node_that_cannot_be_read(plc, check):
    plc.set({"Outlet.Load": 1}, {"Outlet.Load": "BadSensorFailure"})
    cases = {
        "gone": ({"node": node("Gone")}, "BadNodeIdUnknown"),
        "elsewhere": ({"node": "nsu=urn:other;i=1"}, "namespace is not on the server"),
        "folder": ({"node": node("Inlet")}, "no variable"),
        "text": ({"node": node("Inlet.Name")}, "holds a String"),
        "array": ({"node": node("Inlet.Spectrum")}, "Add `index`"),
        "beyond": ({"node": node("Inlet.Spectrum"), "index": 4}, "has 4 elements"),
        "scalar": ({"index": 0}, "Remove `index`"),
        "broken": ({"node": node("Outlet.Load")}, "BadSensorFailure"),
        "counts": ({"node": node("Inlet.Load"), "range": [0, 12]}, "outside its range"),
    }
    status, found = check({name: keys for name, (keys, _) in cases.items()} | {"fine": {}})
    plc.set({"Outlet.Load": 1})
    assert status == 1 and found.keys() == cases.keys()
    for name, (_, words) in cases.items():
        assert found[name].startswith("FAIL") and words in found[name]


def test_check_names_a_lanes_flag_that_is_set_or_missing_and_an_estimate_without_one(check):
    flags = {"drained": "Outlet.Load", "gone": "Gone", "fine": "North.OutOfService"}
    lanes = {n: {"tags": ["do"], "source": "plc", "node": node(at)} for n, at in flags.items()}
    tags = {"do": {"write": {"estimate": node("Weirwatch.DO_2_Estimate")}}}
    _, found = check(tags, lanes=lanes)
    assert list(found) == ["do", "lanes.drained.node", "lanes.gone.node"]
    assert "Add `write.estimate_valid`" in found["do"]
    assert re.match("warning .* the lane is out of service", found["lanes.drained.node"])
    assert re.match("FAIL .* no variable", found["lanes.gone.node"])


def test_check_notices_values_unlike_the_training_data(check, config):
    status, found = check({"do_1": {}, "do_2": {"node": node("Inlet.Load")}})
    assert (status, list(found)) == (0, ["do_2"]) and "unlike its training data" in found["do_2"]


@pytest.mark.parametrize(
    ("keys", "write", "expected"),
    [
        ({}, {"value": "Weirwatch.Counts"}, "warning .* rounds the value to steps of 1"),
        ({"tolerance": 0.1}, {"value": "Weirwatch.Counts"}, "FAIL .* rounds the value"),
        ({"tolerance": 1}, {"value": "Weirwatch.Counts", "scale": 0.05}, None),
        ({}, {"value": "Weirwatch.Counts", "scale": 0.01}, "FAIL .* cannot hold 12"),
        ({}, {"value": "Basin1.DO_2"}, "FAIL .* is read-only"),
        ({}, {"fault": "Weirwatch.DO_1_Usable"}, "FAIL .* cannot hold the codes"),
        (
            {},
            {
                "estimate": "Weirwatch.Counts",
                "estimate_valid": "Weirwatch.DO_1_Usable",
                "scale": 0.01,
            },
            "FAIL .* cannot hold 12",
        ),
        ({}, {"fault": "Gone"}, "FAIL .* no variable"),
    ],
)
def test_check_names_each_target_that_is_unfit(check, keys, write, expected):
    write = {"state": "Weirwatch.DO_1_State"} | write
    write = {key: node(each) if key != "scale" else each for key, each in write.items()}
    _, found = check({"do": {"range": [0, 12], "write": write} | keys})
    assert [bool(re.match(expected or "$", text)) for text in found.values()] == [True] * bool(
        expected
    )


def test_test_writes_withdraw_the_verdict_first_and_spare_a_running_agent(plc, check, tmp_path):
    write = {"value": node("Weirwatch.DO_1"), "state": node("Weirwatch.DO_1_State")}
    write["estimate"] = node("Weirwatch.DO_2_Estimate")
    write["estimate_valid"] = node("Weirwatch.DO_2_EstimateValid")
    tags = {"do": {"range": [0, 12], "write": write}}
    plc.set({"Weirwatch.DO_1": 2.5, "Weirwatch.DO_1_State": 1})
    plc.writes.clear()
    with closing(lock(tmp_path / "state")):
        assert list(check(tags, "--test-writes")[1]) == ["--test-writes"]
    (held := tmp_path / "state" / "agent.lock").unlink()
    held.mkdir()  # root may open any file, but not this
    assert "whether an agent runs" in check(tags, "--test-writes")[1]["--test-writes"]
    held.rmdir()
    assert check(tags, "--test-writes") == (0, {})
    wait_until(lambda: len(plc.writes) >= 5)
    assert plc.writes == [
        ("Weirwatch.DO_1_State", 0),
        ("Weirwatch.DO_2_EstimateValid", False),
        ("Weirwatch.DO_1", 2.5),
        ("Weirwatch.DO_2_Estimate", 0),
        ("Weirwatch.Beat", 0),
    ]
    _, found = check(tags, "--test-writes", source={"write_timestamps": True})
    assert "BadWriteNotSupported" in found["do.write.state"]


@pytest.mark.parametrize("poll", [False, True])
def test_check_notices_a_counter_that_stands_and_a_partner_that_is_down(plc, check, poll):
    down = f"opc.tcp://127.0.0.1:{free_port()}"
    heartbeat = {"read": node("Outlet.Load"), "timeout": "0.5s"}
    source = {"url": [plc.url, down], "heartbeat": heartbeat, "poll": poll}
    status, found = check({"do": {}}, source=source)
    assert status == 1 and "refuses the connection" in found[f"plc at {down}"]
    assert "stands still" in found[f"plc at {plc.url}.heartbeat.read"]


def test_check_notices_a_wrong_clock_and_slow_sampling(check, monkeypatch):
    monkeypatch.setattr(session, "time", SimpleNamespace(time=lambda: time.time() + 7200.0))
    assert re.search(r"7,[12]\d\d s behind", check({"do": {}})[1]["plc"])
    monkeypatch.undo()
    assert "samples only every" in check({"do": {}}, period="10ms")[1]["plc"]


@pytest.mark.mosquitto
def test_check_tries_the_broker_the_ports_the_secrets_and_the_disk(check, tmp_path, monkeypatch):
    with Mosquitto(tmp_path) as broker, socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"opc.tcp://127.0.0.1:{free_port()}"
        outputs = {"mqtt": {"url": broker.url}, "opcua": {"listen": listen, "security": "none"}}
        assert check({"do": {}}, outputs=outputs) == (0, {})
        outputs["mqtt"]["url"] = f"mqtt://127.0.0.1:{free_port()}"
        outputs["opcua"]["listen"] = f"opc.tcp://127.0.0.1:{taken.getsockname()[1]}"
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
        status, found = check(
            {"do": {}}, outputs=outputs, operators={"ann": {"password": "${NONE}"}}
        )
    assert status == 1
    assert found.keys() == {"outputs.mqtt", "outputs.opcua", "state_dir", "operators.ann.password"}


def test_offline_warns_of_risky_settings_without_numba_or_a_protocol_library(tmp_path, weirwatch):
    (tmp_path / "site.yaml").write_text(
        "period: 1s\nsources: {plc: {url: 'opc.tcp://plc.invalid', security: none}}\n"
        "tags: {do: {source: plc, node: ns=2;i=1, write: {value: ns=2;i=2}}}"
    )
    script = (
        "import sys; from weirwatch.agent.cli.main import main\n"
        "main(['check', 'site.yaml', '--offline'], standalone_mode=False)\n"
        "assert not {'numba', 'asyncua', 'paho'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for remedy in ("nsu=", "write.state", "range", "heartbeat.write", "heartbeat.read", "security"):
        assert remedy in done.stdout
    (tmp_path / "site.yaml").write_text("period: 1s\ntag: {do: }")
    assert weirwatch("check", tmp_path / "site.yaml").exit_code == 2
