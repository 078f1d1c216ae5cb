"""Reading from and writing to a node-opcua PLC."""

import asyncio
import time
from types import SimpleNamespace

import numpy as np
import pytest
from asyncua import ua

from support import links
from support.links import quick_ticks  # noqa: F401
from support.loopback import until
from support.plc import NodePlc, node
from support.relay import Relay
from weirwatch.detectors.vocabulary import Quality
from weirwatch.drivers.errors import LinkError
from weirwatch.drivers.opcua.connector import Connector
from weirwatch.drivers.opcua.options import SourceOptions
from weirwatch.drivers.opcua.pki import Pki
from weirwatch.drivers.opcua.session import Session
from weirwatch.drivers.vocabulary import State

OUTPUTS = {
    "Value": "Float",
    "Counts": "Int16",
    "State": "Int16",
    "Usable": "Boolean",
    "Valid": "Boolean",
    "Beat": "Byte",
}
WRITE = {"value": node("Value"), "state": node("State"), "usable": node("Usable")}
OFFER = {"estimate": node("Counts"), "estimate_valid": node("Valid")}
needs_plc = pytest.mark.node_opcua


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    inputs = {"DO": 2.5, "Clock": 0}
    with NodePlc(tmp_path_factory.mktemp("plc"), inputs, OUTPUTS, counter="Scans") as plc:
        yield plc


async def deliver(plc, link, *verdict):
    """The writes of one cycle, in the order in which the PLC took them."""
    plc.writes.clear()
    await link.deliver(*verdict)
    await asyncio.sleep(0.1)  # for the PLC's report to come through its pipe
    return [(name, True if name == "Beat" else value) for name, value in plc.writes]


def linked(plc, tags, heartbeat=None, **more):
    heartbeat = {"write": node("Beat")} | (heartbeat or {})
    tags = {name: {"node": node("DO")} | options for name, options in tags.items()}
    return links.linked(plc.url, tags, heartbeat=heartbeat, **more)


@needs_plc
async def test_each_tag_is_judged_by_its_own_status_and_a_missing_one_spoils_nothing(plc):
    tags = {"do": {}, "gone": {"node": node("Gone")}, "elsewhere": {"node": "nsu=urn:other;i=2259"}}
    async with linked(plc, tags) as link:
        await until(lambda: link.health == "up")
        assert link.frame.quality.tolist() == [Quality.GOOD, Quality.MISSING, Quality.MISSING]
        for status, quality in [
            ("UncertainLastUsableValue", Quality.UNCERTAIN),
            ("BadSensorFailure", Quality.BAD),
            ("GoodLocalOverride", Quality.GOOD),
        ]:
            plc.set({"DO": 2.5}, {"DO": status})
            await until(lambda quality=quality: link.frame.quality[0] == quality)
        assert link.frame.values[0] == 2.5


@needs_plc
async def test_the_state_leads_an_estimate_and_follows_a_reading(plc):
    async with linked(plc, {"do": {"write": WRITE}}) as link:
        good = [("Value", 2), ("State", 1), ("Usable", True), ("Beat", True)]
        assert await deliver(plc, link, State.GOOD, 2) == good
        estimate = [("State", 3), ("Value", 4), ("Usable", True), ("Beat", True)]
        assert await deliver(plc, link, State.RECONSTRUCTED, 4) == estimate
        failed = [("State", 4), ("Usable", False), ("Beat", True)]
        assert await deliver(plc, link, State.FAILED, np.nan) == failed
    await until(lambda: plc.registers["State"] == 0)


@needs_plc
async def test_the_estimates_flag_is_never_set_beside_an_old_or_a_refused_one(plc):
    async def written(*verdict):
        return [each for each in await deliver(plc, link, *verdict) if each[0] != "Beat"]

    async with linked(
        plc, {"do": {"write": OFFER | {"state": node("State"), "scale": 0.1}}}
    ) as link:
        offered = [("Counts", 25), ("State", 2), ("Valid", True)]
        assert await written(State.SUSPECT, 9, 2.5) == offered
        assert await written(State.SUSPECT, 9, None) == [("Valid", False), ("State", 2)]
        assert await written(State.SUSPECT, 9, 2.5) == offered
        assert await written(State.SUSPECT, 9, 1e6) == [("Valid", False), ("State", 2)]
        assert "Counts (its type, Int16, cannot hold" in link.alarms["write"]
        assert ("Valid", True) not in await written(State.SUSPECT, 9, 2.5)
        assert await written(State.GOOD, 9, None) == [("Valid", False), ("State", 1)]
        assert (await written(State.FAILED, np.nan, 3))[-1] == ("Valid", True)
    await until(lambda: not plc.registers["Valid"])


@needs_plc
async def test_an_estimates_flag_that_cannot_be_lowered_stops_the_heartbeat(plc):
    async with linked(plc, {"do": {"write": OFFER | {"estimate_valid": node("Clock")}}}) as link:
        assert await deliver(plc, link, State.GOOD, 2) == []


@needs_plc
async def test_a_refused_state_holds_back_the_estimate_and_the_heartbeat(plc):
    read_only = WRITE | {"state": node("Clock")}
    async with linked(plc, {"do": {"write": read_only}}) as link:
        assert await deliver(plc, link, State.RECONSTRUCTED, 4) == [("Usable", False)]
        assert "Clock (BadNotWritable)" in link.frame.complaints["plc", "write"].message


@needs_plc
async def test_a_value_that_the_node_cannot_hold_withdraws_the_verdict(plc):
    async with linked(plc, {"do": {"write": WRITE | {"value": node("Counts")}}}) as link:
        withdrawn = [("State", 0), ("Usable", False), ("Beat", True)]
        assert await deliver(plc, link, State.GOOD, 40_000) == withdrawn
        assert ("Counts", 3) in await deliver(plc, link, State.GOOD, 2.6)
        assert not link.frame.complaints


@needs_plc
async def test_an_input_is_not_written_under_another_spelling(plc):
    tags = {"do": {"node": "ns=2;s=Value", "write": WRITE}}
    async with linked(plc, tags) as link:
        assert "Value" not in dict(await deliver(plc, link, State.GOOD, 2))
        assert "also read" in link.frame.complaints["plc", "write"].message
    tags = {"do": {"node": "ns=2;s=Counts", "write": OFFER}}
    lanes = {"north": {"tags": ["do"], "source": "plc", "node": "ns=2;s=Valid"}}
    async with linked(plc, tags, lanes=lanes) as link:
        assert await deliver(plc, link, State.SUSPECT, 9, 2) == []


@needs_plc
async def test_shadow_writes_nothing(plc):
    plc.writes.clear()
    async with linked(plc, {"do": {"write": WRITE}}, shadow=True) as link:
        await until(lambda: link.health == "up")
    assert link.link.write_back is None and not plc.writes


@needs_plc
async def test_a_plc_in_stop_is_lost_until_its_counter_moves(plc):
    async with linked(plc, {"do": {}}, {"read": node("Clock"), "timeout": "1s"}) as link:
        await until(lambda: link.health == "down")
        assert "STOP" in link.frame.complaints["plc", ""].message
        plc.set({"Clock": 1})
        await until(lambda: link.health == "up")


@needs_plc
async def test_a_steady_tag_holds_while_the_counter_lives(plc):
    async with linked(plc, {"do": {}}, {"read": node("Scans"), "timeout": "1s"}) as link:
        await link.until("up")
        await asyncio.sleep(1.3)
        assert (link.frame.values[0], link.frame.quality[0], link.alarms) == (2.5, Quality.GOOD, {})


@needs_plc
async def test_twenty_cuts_leave_one_session_and_a_stop_leaves_none(plc):
    with Relay(plc.port) as relay:
        async with links.linked(links.through(relay), {"do": {"node": node("DO")}}) as link:
            for _ in range(20):
                await link.until("up")
                await until(lambda: plc.sessions == 1, 10)  # well before any would time out
                relay.cut()
                await link.until("down")
            await link.until("up")
        await until(lambda: plc.sessions == 0, 10)


@needs_plc
async def test_samples_that_the_servers_queue_loses_are_counted(plc):
    with Relay(plc.port) as relay:
        async with links.linked(links.through(relay), {"n": {"node": node("Scans")}}) as link:
            await link.until("up")
            dropped = link.figures["dropped_samples"]
            relay.stall()
            await asyncio.sleep(1)
            relay.resume()
            await until(lambda: link.figures["dropped_samples"] > dropped)


@needs_plc
async def test_a_link_that_should_be_secured_never_drops_to_no_security(plc, tmp_path):
    async with linked(plc, {"do": {}}, state_dir=tmp_path, security={}) as link:
        assert "only None" in await link.refused("does not offer")


@needs_plc
async def test_after_a_restart_nodes_are_found_by_namespace_not_by_its_old_index(plc):
    async with linked(plc, {"do": {"write": WRITE}}) as link:
        await until(lambda: link.health == "up")
        plc.kill()
        await until(lambda: link.frame.quality[0] == Quality.NO_LINK)
        await asyncio.to_thread(plc.start, decoy=True)
        await until(lambda: link.health == "up")
        assert link.frame.values[0] == 2.5
        assert ("Value", 2) in await deliver(plc, link, State.GOOD, 2)


@needs_plc
async def test_a_time_limit_that_runs_out_as_the_answer_comes_is_no_order_to_stop(plc, tmp_path):
    options = SourceOptions(url=plc.url, security="none")
    async with Connector(plc.url, options, Pki(tmp_path)).session() as session:
        asyncio.get_running_loop().call_soon(time.sleep, 0.3)  # the whole process stalls
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.1):
                await session.survey()


async def test_a_request_that_is_too_large_is_halved_until_it_fits():
    sizes = []

    async def call(items):
        sizes.append(len(items))
        ua.StatusCode(ua.StatusCodes.BadTooManyOperations * (len(items) > 5)).check()
        return items

    session = Session(SimpleNamespace())
    assert await session.chunked("write", range(20), call) == list(range(20))
    assert sizes == [20, 10, 5, 5, 5, 5]
    with pytest.raises(LinkError, match="only part"):
        await session.chunked("write", range(3), lambda items: asyncio.sleep(0, items[:1]))
