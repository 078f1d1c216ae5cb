"""Reading from and writing to a node-opcua PLC."""

import asyncio
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import numpy as np
import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from support.cycles import cycle
from support.loopback import until
from support.plc import NodePlc, node
from weirwatch.agent.runtime.wiring import wire_sources
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.vocabulary import Quality, State
from weirwatch.drivers.base import supervise
from weirwatch.drivers.errors import LinkError
from weirwatch.drivers.opcua.session import Session
from weirwatch.drivers.opcua.targets import Target

OUTPUTS = {
    "Value": "Float",
    "Counts": "Int16",
    "State": "Int16",
    "Usable": "Boolean",
    "Beat": "Byte",
}
WRITE = {"value": node("Value"), "state": node("State"), "usable": node("Usable")}
needs_plc = pytest.mark.node_opcua


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    with NodePlc(tmp_path_factory.mktemp("plc"), {"DO": 2.5, "Clock": 0}, OUTPUTS) as plc:
        yield plc


@asynccontextmanager
async def linked(plc, tags, heartbeat=None, shadow=False):
    heartbeat = {"write": node("Beat")} | (heartbeat or {})
    site = Site(
        period="0.1s",
        sources={"plc": {"url": plc.url, "security": "none", "heartbeat": heartbeat}},
        tags={name: {"source": "plc", "node": node("DO")} | more for name, more in tags.items()},
    )
    sampler, (link,) = wire_sources(site, 1, shadow)
    task = asyncio.create_task(supervise(link))
    try:
        yield sampler, link
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def deliver(plc, link, state, value):
    """The writes of one cycle, in the order in which the PLC took them."""
    await until(lambda: link.write_back._targets)
    plc.writes.clear()
    delivered, complain = asyncio.Event(), link.inlet.complain
    link.inlet.complain = lambda *args: (complain(*args), delivered.set())
    link.write_back.offer(cycle([state], [value]))
    await asyncio.wait_for(delivered.wait(), 10)
    link.inlet.complain = complain
    await asyncio.sleep(0.1)  # for the PLC's report to come through its pipe
    return [(name, True if name == "Beat" else value) for name, value in plc.writes]


@needs_plc
async def test_each_tag_is_judged_by_its_own_status_and_a_missing_one_spoils_nothing(plc):
    tags = {"do": {}, "gone": {"node": node("Gone")}, "elsewhere": {"node": "nsu=urn:other;i=2259"}}
    async with linked(plc, tags) as (sampler, _):
        await until(lambda: sampler.health() == {"plc": "up"})
        assert sampler.frame(0).quality.tolist() == [Quality.GOOD, Quality.MISSING, Quality.MISSING]
        for status, quality in [
            ("UncertainLastUsableValue", Quality.UNCERTAIN),
            ("BadSensorFailure", Quality.BAD),
            ("GoodLocalOverride", Quality.GOOD),
        ]:
            plc.set({"DO": 2.5}, {"DO": status})
            await until(lambda quality=quality: sampler.frame(0).quality[0] == quality)
        assert sampler.frame(0).values[0] == 2.5


@needs_plc
async def test_the_state_leads_an_estimate_and_follows_a_reading(plc):
    async with linked(plc, {"do": {"write": WRITE}}) as (_, link):
        good = [("Value", 2), ("State", 1), ("Usable", True), ("Beat", True)]
        assert await deliver(plc, link, State.GOOD, 2) == good
        estimate = [("State", 3), ("Value", 4), ("Usable", True), ("Beat", True)]
        assert await deliver(plc, link, State.RECONSTRUCTED, 4) == estimate
        failed = [("State", 4), ("Usable", False), ("Beat", True)]
        assert await deliver(plc, link, State.FAILED, np.nan) == failed
    await until(lambda: plc.registers["State"] == 0)


@needs_plc
async def test_a_refused_state_holds_back_the_estimate_and_the_heartbeat(plc):
    read_only = WRITE | {"state": node("Clock")}
    async with linked(plc, {"do": {"write": read_only}}) as (sampler, link):
        assert await deliver(plc, link, State.RECONSTRUCTED, 4) == [("Usable", False)]
        assert "Clock (BadNotWritable)" in sampler.frame(0).complaints["plc", "write"].message


@needs_plc
async def test_a_value_that_the_node_cannot_hold_withdraws_the_verdict(plc):
    async with linked(plc, {"do": {"write": WRITE | {"value": node("Counts")}}}) as (sampler, link):
        withdrawn = [("State", 0), ("Usable", False), ("Beat", True)]
        assert await deliver(plc, link, State.GOOD, 40_000) == withdrawn
        assert ("Counts", 3) in await deliver(plc, link, State.GOOD, 2.6)
        assert not sampler.frame(0).complaints


@needs_plc
async def test_an_input_is_not_written_under_another_spelling(plc):
    tags = {"do": {"node": "ns=2;s=Value", "write": WRITE}}
    async with linked(plc, tags) as (sampler, link):
        assert "Value" not in dict(await deliver(plc, link, State.GOOD, 2))
        assert "also read" in sampler.frame(0).complaints["plc", "write"].message


@needs_plc
async def test_shadow_writes_nothing(plc):
    plc.writes.clear()
    async with linked(plc, {"do": {"write": WRITE}}, shadow=True) as (sampler, link):
        await until(lambda: sampler.health() == {"plc": "up"})
    assert link.write_back is None and not plc.writes


@needs_plc
async def test_a_plc_in_stop_is_lost_until_its_counter_moves(plc):
    async with linked(plc, {"do": {}}, {"read": node("Clock"), "timeout": "1s"}) as (sampler, _):
        await until(lambda: sampler.health() == {"plc": "down"})
        assert "STOP" in sampler.frame(0).complaints["plc", ""].message
        plc.set({"Clock": 1})
        await until(lambda: sampler.health() == {"plc": "up"})


@needs_plc
async def test_after_a_restart_nodes_are_found_by_namespace_not_by_its_old_index(plc):
    async with linked(plc, {"do": {"write": WRITE}}) as (sampler, link):
        await until(lambda: sampler.health() == {"plc": "up"})
        plc.kill()
        await until(lambda: sampler.frame(0).quality[0] == Quality.NO_LINK)
        await asyncio.to_thread(plc.start, decoy=True)
        await until(lambda: sampler.health() == {"plc": "up"})
        assert sampler.frame(0).values[0] == 2.5
        assert ("Value", 2) in await deliver(plc, link, State.GOOD, 2)


def test_a_write_carries_a_value_and_nothing_else():
    request = Target(ua.NodeId(1), ua.VariantType.Float).write_of(2.5)
    assert struct_to_binary(request.Value)[0] == 1  # the mask of the fields that are present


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
