import asyncio
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import numpy as np
import pytest
import pytest_asyncio
from asyncua import Client, Server, ua
from asyncua.ua.uaerrors import UaError

from support.cycles import cycle
from support.loopback import free_port, until
from weirwatch.detectors.vocabulary import Quality
from weirwatch.drivers.base import TagInfo
from weirwatch.drivers.errors import LinkError, RunError
from weirwatch.drivers.opcua import catalog
from weirwatch.drivers.opcua.hosting import listening
from weirwatch.drivers.opcua.options import ServerOptions
from weirwatch.drivers.opcua.server import VerdictServer
from weirwatch.drivers.opcua.session import Session
from weirwatch.drivers.opcua.standard import Standard
from weirwatch.drivers.vocabulary import State

pytestmark = pytest.mark.asyncio(loop_scope="module")
STAMP = datetime(2000, 1, 1, tzinfo=UTC)
URL = f"opc.tcp://127.0.0.1:{free_port(for_good=True)}"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def served():
    options, tags = (
        ServerOptions(listen=URL, security="none"),
        [TagInfo("do", "plc", "mg/L", (0, 12))],
    )
    derived, first = {"inlet": ["s_f"]}, cycle([0], [np.nan])
    stamps = np.array([STAMP.timestamp()])
    server = await VerdictServer.create(options, tags, derived, first, source_times=stamps.copy)
    async with listening(server.server), Client(URL) as client:
        task = asyncio.create_task(server.run())
        index = await client.get_namespace_index("urn:weirwatch")
        yield server, client, lambda name: client.get_node(ua.NodeId(name, index))
        task.cancel()


@pytest.mark.parametrize(
    ("state", "value", "quality", "status"),
    [
        (State.UNKNOWN, None, Quality.PENDING, "BadWaitingForInitialData"),
        (State.GOOD, 9.0, Quality.GOOD, "Good"),
        (State.SUSPECT, 9.0, Quality.GOOD, "UncertainSensorNotAccurate"),
        (State.RECONSTRUCTED, 2.0, Quality.GOOD, "UncertainSubstituteValue"),
        (State.FAILED, None, Quality.GOOD, "BadSensorFailure"),
        (State.FAILED, None, Quality.NO_LINK, "BadNoCommunication"),
        (State.MAINTENANCE, 2.0, Quality.GOOD, "UncertainSubstituteValue"),
        (State.MAINTENANCE, None, Quality.GOOD, "BadSensorFailure"),
    ],
)
async def test_the_value_carries_the_status_of_its_state(served, state, value, quality, status):
    server, _, node = served
    server.offer(cycle([state], [value], quality=quality))
    found = await node("do.Value").read_data_value(raise_on_bad_status=False)
    assert (found.Value.Value, found.StatusCode.name) == (value, status)
    assert await node("do.State").read_value() == state
    assert await node("do.Usable").read_value() is (value is not None)


@pytest.mark.parametrize(
    ("state", "value", "estimate", "status"),
    [
        (State.GOOD, 9.0, None, "BadNoData"),
        (State.SUSPECT, 9.0, 2.0, "UncertainSubstituteValue"),
        (State.FAILED, None, 2.0, "UncertainSubstituteValue"),
    ],
)
async def test_an_estimate_is_offered_but_never_as_good(served, state, value, estimate, status):
    server, _, node = served
    server.offer(cycle([state], [value], estimates=[estimate]))
    found = await node("do.Estimate").read_data_value(raise_on_bad_status=False)
    assert (found.Value.Value, found.StatusCode.name) == (estimate, status)
    assert (await node("do.Value").read_data_value(raise_on_bad_status=False)).Value.Value == value
    assert (await node("do.Estimate.EURange").read_value()).High == 12


async def test_nodes_are_browsable_with_units_ranges_and_names(served):
    server, client, node = served
    server.offer(cycle([1], [9], derived={"inlet": {"s_f": 80.0}}))
    value = await client.nodes.objects.get_child(["2:do", "2:Value"])
    unit = await (await value.get_child("0:EngineeringUnits")).read_value()
    span = await (await value.get_child("0:EURange")).read_value()
    names = await (await node("do.Fault").get_child("0:EnumStrings")).read_value()
    assert (unit.DisplayName.Text, span.High, names[6].Text) == ("mg/L", 12, "bias")
    assert await node("inlet.s_f").read_value() == 80


async def test_the_raw_reading_keeps_its_sources_stamp_and_a_verdict_gets_ours(served):
    server, _, node = served
    server.offer(cycle([1], [9]))
    assert (await node("do.Raw").read_data_value()).SourceTimestamp == STAMP
    assert (await node("do.Value").read_data_value()).SourceTimestamp.year == 2023


async def test_subscribers_hear_of_each_cycle(served):
    """This fails if the asyncua internals that `internals` relies on change."""
    server, client, node = served
    heard = []

    class Handler:
        def datachange_notification(self, _node, value, _data):
            heard.append(value)

    subscription = await client.create_subscription(10, Handler())
    await subscription.subscribe_data_change(node("Agent.Heartbeat"))
    await until(lambda: heard)
    server.offer(cycle([1], [9]))
    await until(lambda: heard[-1] == heard[0] + 1, 5)
    await subscription.delete()


@asynccontextmanager
async def monitored(client, node, deadband, kind=ua.DeadbandType.Absolute):
    """Yields the result of the request, and the values and statuses that are reported."""
    heard, uaclient = [], client.uaclient

    def hear(result):
        for changes in result.NotificationMessage.NotificationData or ():
            heard.extend(
                (i.Value.Value.Value, i.Value.StatusCode.name[:3]) for i in changes.MonitoredItems
            )

    made = await uaclient.create_subscription(ua.CreateSubscriptionParameters(10, 999, 99), hear)
    band = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, deadband)
    item = ua.MonitoredItemCreateRequest(
        ua.ReadValueId(node.nodeid, ua.AttributeIds.Value),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(1, 0, band, QueueSize=20),
    )
    request = ua.CreateMonitoredItemsParameters(made.SubscriptionId, ItemsToCreate=[item])
    (result,) = await uaclient.create_monitored_items(request)
    yield result, heard
    await uaclient.delete_subscriptions([made.SubscriptionId])


@pytest.mark.parametrize("band", [(0.6,), (5, ua.DeadbandType.Percent)], ids=["plain", "percent"])
async def test_a_deadband_hides_neither_a_change_of_status_nor_a_slow_ramp(served, band):
    server, client, node = served
    server.offer(cycle([1], [1.0]))
    async with monitored(client, node("do.Value"), *band) as (_, heard):
        for state, value in (1, 1.4), (1, 1.8), (3, 1.8), (4, None), (4, None), (1, 1.9):
            server.offer(cycle([state], [value]))
            await asyncio.sleep(0.001)
        await until(lambda: (1.9, "Goo") in heard, 5)
    assert heard == [(1, "Goo"), (1.8, "Goo"), (1.8, "Unc"), (None, "Bad"), (1.9, "Goo")]


@pytest.mark.parametrize(
    ("name", "band", "status"),
    [
        ("do.Usable", (1,), "BadFilterNotAllowed"),
        ("do.Value", (-1,), "BadDeadbandFilterInvalid"),
        ("do.Value", (101, ua.DeadbandType.Percent), "BadDeadbandFilterInvalid"),
        ("inlet.s_f", (1, ua.DeadbandType.Percent), "BadDeadbandFilterInvalid"),
        ("nothing", (1,), "BadNodeIdUnknown"),
    ],
)
async def test_a_deadband_that_makes_no_sense_is_refused(served, name, band, status):
    _, client, node = served
    async with monitored(client, node(name), *band) as (result, _):
        assert result.StatusCode.name == status


async def test_browsing_goes_in_pages_of_the_size_that_is_asked_for(served, monkeypatch):
    _, client, _ = served
    session = Session(client)
    await session.begin()
    whole = await catalog.read_catalog(session, None, 99)
    monkeypatch.setattr(catalog, "REFERENCES_PER_ANSWER", 2)
    paged = await catalog.read_catalog(session, None, 99)
    assert [v.node for v in paged.variables] == [v.node for v in whole.variables] != []
    do = ua.BrowseDescription(ua.NodeId(1, 2), ResultMask=63, ReferenceTypeId=ua.NodeId())
    pages = await client.uaclient.browse(ua.BrowseParameters(ua.ViewDescription(), 2, [do] * 11))
    assert [len(page.References) for page in pages] == [2] * 10 + [0]
    assert pages[-1].StatusCode.name == "BadNoContinuationPoints"
    release = ua.BrowseNextParameters(True, [pages[0].ContinuationPoint] * 2)
    statuses = [page.StatusCode.name for page in await client.uaclient.browse_next(release)]
    assert statuses == ["Good", "BadContinuationPointInvalid"]


@pytest.mark.parametrize("failures", [1, 99])
async def test_a_page_that_fails_is_not_the_end_of_the_list(served, monkeypatch, failures):
    session, fails = Session(served[1]), iter(range(failures))
    browse_next = session.client.uaclient.browse_next

    async def forgetful(wanted):
        lost = next(fails, None) is not None
        return await browse_next(ua.BrowseNextParameters(False, [b"?"]) if lost else wanted)

    monkeypatch.setattr(catalog, "REFERENCES_PER_ANSWER", 2)
    monkeypatch.setattr(session.client.uaclient, "browse_next", forgetful)
    if failures == 1:
        assert len((await catalog.read_catalog(session, None, 99)).variables) == 9
    else:
        with pytest.raises(LinkError, match="BadContinuationPointInvalid"):
            await catalog.read_catalog(session, None, 99)


async def test_it_says_what_it_is_and_claims_no_history(served):
    _, client, node = served
    status = await client.get_node(ua.ObjectIds.Server_ServerStatus).read_value()
    told = str([status, await client.get_endpoints(), await client.find_servers()])
    told += str(await client.get_node(ua.ObjectIds.Server_ServerArray).read_value())
    assert status.BuildInfo.ProductName == "weirwatch" and "freeopcua" not in told.lower()
    with pytest.raises(UaError, match="BadHistoryOperationUnsupported"):
        await node("do.Value").read_raw_history()
    types = [await node(f"do.{name}").read_type_definition() for name in ("Raw", "Uncertainty")]
    types.append(await node("do.State").read_type_definition())
    names = [ua.ObjectIdNames[each.Identifier] for each in types]
    assert names == ["AnalogItemType", "BaseAnalogType", "MultiStateDiscreteType"]


async def test_an_asyncua_without_a_part_that_is_relied_on_is_refused_at_the_start(monkeypatch):
    monkeypatch.delattr(Client, "_activate_with_credentials")
    with pytest.raises(RunError, match="lacks Client._activate_with_credentials"):
        await VerdictServer.create(ServerOptions(security="none"), [], {}, cycle([], []))


async def test_no_one_may_write(served):
    _, _, node = served
    with pytest.raises(UaError, match="BadUserAccessDenied"):
        await node("do.State").write_value(ua.Variant(1, ua.VariantType.UInt16))
    with pytest.raises(UaError, match="BadUserAccessDenied"):
        await node("do.State").delete()
    admin = Client(URL)
    admin.set_user("admin")
    with pytest.raises(UaError):
        await admin.connect()


async def test_nodes_are_made_only_when_they_are_asked_for():
    tags = [
        TagInfo(name, "plc", "mg/L", (0, 12)) for name in ("a", "a.Value", *map(str, range(5_000)))
    ]
    options, first = ServerOptions(listen=URL, security="none"), cycle([1, 1], [3, 4])
    server = (await VerdictServer.create(options, tags, {"a": ["x.y"]}, first)).server
    made = server.iserver.aspace.keys()
    assert len(made) < 100
    for name, value in ("a.Value", 3), ("a.Value.Value", 4), ("a.Value.EURange", ua.Range(0, 12)):
        assert await server.get_node(ua.NodeId(name, 2)).read_value() == value
    assert len(await (await server.nodes.objects.get_child("2:a")).get_children()) == 8
    assert len(await server.nodes.objects.get_children()) == len(tags) + 2
    for name in "a", "a.Values", "b.Value", "a.State.EURange", "", 0, 9_999, b"a.Value":
        found = server.read_attribute_value(ua.NodeId(name, 2))
        assert found.StatusCode.name == "BadNodeIdUnknown"
    assert len(made) < 200


async def test_a_client_can_crawl_the_whole_server_and_read_every_attribute(served):
    _, client, _ = served
    await client.load_data_type_definitions()
    seen, waiting = set(), [client.nodes.root]
    while waiting:
        node = waiting.pop()
        seen.add(node.nodeid)
        found = await node.read_attributes(list(ua.AttributeIds))
        assert found[0].Value.Value == node.nodeid
        for child in await node.get_children():
            assert await child.get_parent() == node
            waiting.append(child)
    assert seen > {*Standard().entries, ua.NodeId("do.Raw.EURange", 2)}


async def test_our_part_of_the_standard_is_as_asyncua_has_it(served):
    ours, whole = served[0].server, Server()
    await whole.init()
    # Not IsAbstract or Symmetric: asyncua makes them true where the standard is silent.
    names = "NodeClass BrowseName DataType ValueRank InverseName"
    attributes = [ua.AttributeIds[name] for name in names.split()]

    async def facts(node):
        values = [each.Value.Value for each in await node.read_attributes(attributes)]
        if (values[0], values[2]) == (ua.NodeClass.VariableType, ua.NodeId(ua.ObjectIds.String)):
            values[2] = ua.NodeId(ua.ObjectIds.BaseDataType)  # likewise, for a silent DataType
        return values, await node.read_type_definition()

    async def links(node):
        found = await node.get_references(direction=ua.BrowseDirection.Forward)
        return {(r.ReferenceTypeId, r.NodeId) for r in found if not r.NodeId.NamespaceIndex}

    for node in Standard().entries:
        assert await facts(ours.get_node(node)) == await facts(whole.get_node(node))
        assert await links(ours.get_node(node)) <= await links(whole.get_node(node))
