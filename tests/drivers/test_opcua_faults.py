"""The ways in which links to a PLC fail, provoked in a mock PLC or in a relay before it."""

import asyncio
import copy
import itertools
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.common.connection import SecureConnection
from asyncua.common.utils import ServiceError
from structlog.testing import capture_logs

from support.links import linked, quick_ticks, through  # noqa: F401
from support.loopback import free_port, until
from support.mock_plc import MockPlc
from support.plc import node
from support.relay import Relay
from weirwatch.agent.engine.engine import Engine
from weirwatch.detectors.vocabulary import MINUTE, Fault, Quality
from weirwatch.drivers.opcua import activity, connector, feeds, link, redundancy, writeback
from weirwatch.drivers.opcua.session import Session
from weirwatch.drivers.opcua.turns import NEWCOMER_LOOKS, Lease
from weirwatch.drivers.opcua.writeback import WriteBack
from weirwatch.drivers.vocabulary import State

pytestmark = pytest.mark.asyncio(loop_scope="module")
either_feed = pytest.mark.parametrize("poll", [False, True], ids=["subscribed", "polled"])

DO = {"do": {"node": node("DO")}}
WRITTEN = {"do": {"node": node("DO"), "write": {"value": node("Value"), "state": node("State")}}}
BEAT = {"write": node("Beat")}
Id = ua.ObjectIds


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def shared_plc():
    plc = await MockPlc.create()
    for name in ("DO", "Any", "A", "B", "C"):
        await plc.add(name, 2.5)
    for name, kind in {"Value": "Float", "State": "Int16", "Beat": "Int16"}.items():
        await plc.add(name, 0, kind)
    yield plc
    await plc.server.stop()


@pytest_asyncio.fixture(loop_scope="module")
async def plc(shared_plc, monkeypatch):
    monkeypatch.setattr(link, "SURVEY_EVERY_S", 0.1)
    monkeypatch.setattr(feeds, "RETRY_MISSING_S", 0.1)
    monkeypatch.setattr(feeds, "KEEP_ALIVE_MS", 100)
    monkeypatch.setattr(connector, "CLOSE_TIMEOUT_S", 0.5)
    shared_plc.on_write = shared_plc.on_read = None
    await shared_plc.start()
    await shared_plc.set("DO", 2.5)
    return shared_plc


@asynccontextmanager
async def replaced(plc, name, value, kind):
    before = plc.get(name)
    await plc.set(name, value, kind)
    try:
        yield
    finally:
        await plc.set(name, before, kind)


async def test_a_plc_that_is_late_and_restarts_twenty_times_is_always_taken_up_again(plc):
    await plc.stop()
    async with linked(plc.url, DO) as source:
        for restart in range(21):
            await source.until("down")
            assert source.frame.quality[0] == Quality.NO_LINK and list(source.alarms) == [""]
            await plc.set("DO", float(restart))
            await plc.start()
            await source.until("up")
            assert source.frame.values[0] == restart
            await plc.stop()


async def test_namespaces_that_move_under_a_live_session_are_looked_up_again(plc):
    async with linked(plc.url, DO) as source:
        await source.until("up")
        moved = [*plc.get(Id.Server_NamespaceArray)[:2], "urn:decoy", "urn:plant"]
        async with replaced(plc, Id.Server_NamespaceArray, moved, "String"):
            await until(lambda: source.outages and source.health == "up")
            assert source.frame.quality[0] == Quality.MISSING  # and not the decoy's 2.5


@either_feed
@pytest.mark.filterwarnings("ignore:coroutine")  # asyncua's server fails to announce a deletion
async def test_a_node_that_comes_late_or_goes_is_named_once_and_retried(plc, poll):
    with capture_logs() as logs:
        async with linked(plc.url, DO | {"late": {"node": node("Late")}}, poll=poll) as source:
            await until(lambda: source.figures["missing_nodes"] == [node("Late")])
            await source.until("up")
            await asyncio.sleep(0.4)
            assert source.frame.quality.tolist() == [Quality.GOOD, Quality.MISSING]
            await plc.add("Late", 7.0)
            await until(lambda: source.frame.values[1] == 7 and not source.figures["missing_nodes"])
            await plc.node("Late").delete()
            await until(lambda: source.frame.quality[1] == Quality.MISSING)
            assert not source.outages
    events = [entry["event"] for entry in logs if entry.get("node") == node("Late")]
    assert events == ["node_missing", "node_found", "node_missing"]


async def test_a_missing_maintenance_flag_is_an_alarm(plc):
    tags = {"do": DO["do"] | {"maintenance": {"node": node("Cleaning")}}}
    async with linked(plc.url, tags) as source:
        assert "Cleaning is missing" in await until(lambda: source.alarms.get("nodes"))


@either_feed
async def test_a_half_open_link_is_lost_and_made_again(plc, poll):
    with Relay(plc.port) as relay:
        async with linked(through(relay), DO, timeout="0.7s", poll=poll) as source:
            await source.until("up")
            relay.stall()
            await source.until("down")
            relay.resume()
            await source.until("up")


async def test_a_slow_link_is_not_taken_for_dead(plc):
    with Relay(plc.port) as relay:
        async with linked(through(relay), DO, timeout="10s") as source:
            await source.until("up")
            relay.delay_s = 1.1
            await plc.set("DO", 3.0)
            await until(lambda: source.frame.values[0] == 3)
            assert not source.outages
            relay.delay_s = 0


async def test_a_subscription_that_dies_in_a_live_session_is_rebuilt(plc):
    async with linked(plc.url, DO, timeout="1s") as source:
        await source.until("up")
        await plc.server.iserver.subscription_service.delete_subscriptions(list(plc.subscriptions))
        await plc.set("DO", 3.0)
        await until(lambda: source.frame.values[0] == 3)
        assert any("gone silent" in cause for cause in source.outages)


@pytest.fixture
def renewals(monkeypatch):
    """Channels that last 0.4 s, from a server whose clock is two hours behind."""
    issued, open_channel = [], SecureConnection.open

    def open_by_a_slow_clock(*arguments):
        issued.append(copy.deepcopy(open_channel(*arguments)))
        issued[-1].SecurityToken.CreatedAt -= timedelta(hours=2)
        return issued[-1]

    monkeypatch.setattr(connector, "CHANNEL_LIFETIME_S", 0.4)
    monkeypatch.setattr(SecureConnection, "open", open_by_a_slow_clock)
    return issued


async def test_a_short_channel_is_renewed_whatever_the_plcs_clock_says(plc, renewals, monkeypatch):
    monkeypatch.setattr(link, "SURVEY_EVERY_S", 60)  # so that the old token is used once more
    async with linked(plc.url, DO) as source:
        await until(lambda: len(renewals) > 5)
        assert source.health == "up" and not source.outages


async def test_a_channel_that_cannot_be_renewed_is_replaced(plc, renewals, monkeypatch):
    async with linked(plc.url, DO, timeout="0.7s") as source:
        await source.until("up")
        with monkeypatch.context() as patch:
            patch.setattr(SecureConnection, "open", None)
            await source.until("down")
        await source.until("up")


async def scan(plc, source, names, count):
    for value in np.random.default_rng().uniform(1, 2, count).tolist():
        for name in names:
            await plc.set(name, value)
        await until(lambda value=value: source.frame.values[0] == value)
        await asyncio.sleep(0.03)


async def test_without_a_counter_lively_tags_that_all_freeze_are_one_alarm(plc, monkeypatch):
    monkeypatch.setattr(activity, "SHORTEST_PAUSE_S", 0)
    tags = {name: {"node": node(name)} for name in "ABC"}
    async with (
        linked(plc.url, tags, heartbeat={"timeout": "1s"}) as source,
        linked(plc.url, {"A": tags["A"]} | DO, heartbeat={"timeout": "0.1s"}) as quiet,
    ):
        await source.until("up")
        await scan(plc, source, "ABC", activity.SIGNS_NEEDED + 2)
        await until(lambda: (source.frame.quality != Quality.GOOD).all())
        await source.until("down")
        assert list(source.alarms) == [""] and "may be in STOP" in source.alarms[""]
        assert quiet.health == "up", "one tag that stops is no sign of STOP"
        await scan(plc, source, "ABC", 1)
        await until(lambda: not source.alarms)


async def test_a_plc_that_is_in_stop_from_the_start_is_told_without_a_counter(plc):
    tags, timeout = {name: {"node": node(name)} for name in "ABC"}, {"timeout": "0.1s"}
    analyzer = {name: tag | {"kind": "ammonium"} for name, tag in tags.items()}
    async with (
        linked(plc.url, analyzer, heartbeat=timeout) as slow,
        linked(plc.url, tags, heartbeat=timeout) as source,
    ):
        assert "may be in STOP" in await until(lambda: source.alarms.get("program"))
        assert (source.frame.quality == Quality.PENDING).all() and not slow.alarms
        await scan(plc, source, "A", 1)
        await until(lambda: not source.alarms and (source.frame.quality == Quality.GOOD).all())


async def test_tags_get_no_verdict_from_when_the_counter_is_overdue(plc, monkeypatch):
    monkeypatch.setattr(activity, "SHORTEST_PAUSE_S", 0)
    heartbeat = {"read": node("A"), "timeout": "1min"}
    async with linked(plc.url, {"a": {"node": node("A")}}, heartbeat=heartbeat) as source:
        await until(lambda: source.figures["url"])
        await asyncio.sleep(0.3)
        await scan(plc, source, "A", activity.SIGNS_NEEDED + 2)
        await until(lambda: source.frame.quality[0] == Quality.PENDING)
        assert source.health == "up" and not source.alarms
        await scan(plc, source, "A", 1)


async def test_a_server_that_says_it_is_not_running_is_lost(plc):
    async with linked(plc.url, DO) as source:
        async with replaced(plc, Id.Server_ServerStatus_State, ua.ServerState.Suspended, "Int32"):
            await source.refused("Suspended")
        await source.until("up")


async def test_samples_count_by_arrival_and_keep_their_stamps_and_skew_is_reported(plc):
    now = datetime.now(UTC)
    stamps = [now + timedelta(hours=2), now - timedelta(hours=2), None, now.replace(year=2000)]
    await plc.set(Id.Server_ServerStatus_CurrentTime, stamps[1], "DateTime")
    async with linked(plc.url, DO) as source:
        await source.until("up")
        for value, stamp in enumerate(stamps):
            await plc.set("DO", float(value), time=stamp)
            await until(lambda value=value: source.frame.values[0] == value)
            kept = source.sampler.source_times()[0]
            assert kept == stamp.timestamp() if stamp else np.isnan(kept)
        assert source.figures["skew_seconds"] == pytest.approx(-7200, abs=60) and not source.alarms


async def test_requests_shrink_to_what_the_server_takes(plc):
    def at_most_five(nodes):
        if len(nodes) > 5:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    plc.on_write = plc.on_read = at_most_five
    for number in range(12):
        await plc.add(f"Out{number}", 0.0)
    tags = {f"t{n}": DO["do"] | {"write": {"value": node(f"Out{n}")}} for n in range(12)}
    async with linked(plc.url, tags) as source:
        await source.deliver(State.GOOD, 4)
        assert [plc.get(f"Out{n}") for n in range(12)] == [4] * 12 and not source.outages


async def test_the_limit_that_a_server_states_is_kept(plc):
    sizes = []
    plc.on_read = lambda nodes: sizes.append(sum(n.NodeId.NamespaceIndex > 0 for n in nodes))
    limit = Id.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
    tags = {name: {"node": node(name)} for name in "ABC"}
    async with replaced(plc, limit, 2, "UInt32"), linked(plc.url, tags, poll=True) as source:
        await source.until("up")
    assert max(sizes) == 2


async def test_no_first_value_of_1200_tags_is_lost(plc):
    for number in range(1200):
        await plc.add(f"Many{number}", float(number))
    tags = {f"t{number}": {"node": node(f"Many{number}")} for number in range(1200)}
    async with linked(plc.url, tags) as source:
        await source.until("up")
        assert source.frame.values.tolist() == list(range(1200))


async def test_a_lost_message_is_counted_and_its_values_are_read(plc):
    async with linked(plc.url, DO | {"a": {"node": node("A")}}) as source:
        await source.until("up")
        subscription = plc.subscriptions[max(plc.subscriptions)]
        send, lost = subscription.pub_result_callback, []

        async def lose_one(result, request):
            if result.NotificationMessage.NotificationData and not lost:
                lost.append(copy.deepcopy(result))
                result.NotificationMessage.NotificationData = []
            await send(result, request)

        subscription.pub_result_callback = lose_one
        await plc.set("DO", 8.0)
        await until(lambda: lost)
        await plc.set("A", 9.0)
        await until(lambda: source.frame.values.tolist() == [8, 9])
        await until(lambda: source.figures["dropped_samples"] == 1)


@either_feed
async def test_a_sample_is_judged_by_its_severity_type_and_shape(plc, poll):
    bad, uncertain = ua.StatusCodes.BadSensorFailure, ua.StatusCodes.UncertainLastUsableValue
    samples = [
        ((None, "Null", bad), None, Quality.BAD),
        ((1.0, "Double", uncertain), 1, Quality.UNCERTAIN),
        ((2.0, "Double", 0x000000C0), 2, Quality.GOOD),
        (("2.5", "String"), 2.5, Quality.GOOD),
        (("E 25", "String"), None, Quality.GOOD),
        ((True, "Boolean"), 1, Quality.GOOD),
        (([1.0, 2.0], "Double"), None, Quality.GOOD),
        ((32767, "Int32"), 32767, Quality.GOOD),
        ((32767, "Int16"), None, Quality.GOOD),
    ]
    async with linked(plc.url, {"any": {"node": node("Any")}} | DO, poll=poll) as source:
        await source.until("up")
        for sample, value, quality in samples:
            await plc.set("Any", 5.0)
            await until(lambda: source.frame.values[0] == 5)
            await plc.set("Any", *sample)
            await until(lambda: source.frame.values[0] != 5)
            np.testing.assert_equal(source.frame.values, [np.nan if value is None else value, 2.5])
            assert source.frame.quality.tolist() == [quality, Quality.GOOD]


async def test_what_no_instrument_reads_is_never_passed_on_though_it_comes_as_good(plc):
    await plc.set("Any", 12.0)
    tags = {"do": {"node": node("Any"), "scale": 0.75, "offset": -3, "range": [0, 12]}}  # 4-20 mA
    async with linked(plc.url, tags) as source:
        await source.until("up")
        engine = Engine(source.site)
        for minute, milliamps in enumerate([3.6, np.nan, 21.0, np.inf, 32767.0], start=1):
            await plc.set("Any", 12.0)
            await until(lambda: source.frame.values[0] == 6)
            await plc.set("Any", milliamps)
            await until(lambda: source.frame.values[0] != 6)
            cycle = engine.step(source.sampler.frame(minute * MINUTE))
            fault = Fault.OUT_OF_RANGE if np.isfinite(milliamps) else Fault.BAD_QUALITY
            assert (cycle.state[0], cycle.fault[0]) == (State.FAILED, fault)


async def test_an_analyzers_own_flag_means_maintenance_until_it_has_settled(plc):
    await plc.add("Rinsing", True, "Boolean")
    tags = {"do": DO["do"] | {"maintenance": {"node": node("Rinsing"), "settle": "2min"}}}
    async with linked(plc.url, tags) as source:
        await source.until("up")
        engine = Engine(source.site)
        cycles = [engine.step(source.sampler.frame(MINUTE))]
        await plc.set("Rinsing", False, "Boolean")
        await plc.set("DO", 4.0)
        await until(lambda: not (frame := source.frame).maintenance[0] and frame.values[0] == 4)
        cycles += [engine.step(source.sampler.frame(minute * MINUTE)) for minute in (2, 3, 4)]
    assert [cycle.state[0] for cycle in cycles] == [State.MAINTENANCE] * 3 + [State.GOOD]
    assert not any(cycle.events for cycle in cycles)


async def test_a_lanes_flag_reaches_the_frame_and_holds_while_it_cannot_be_read(plc):
    await plc.add("Drained", True, "Boolean")
    lanes = {"by hand": {"tags": ["do"]}}
    lanes["north"] = {"tags": ["do"], "source": "plc", "node": node("Drained")}
    async with linked(plc.url, DO, lanes=lanes) as source:
        await source.until("up")
        assert source.frame.out_of_service == {"north"} and source.frame.maintenance.tolist() == [0]
        await plc.set("Drained", False, "Boolean", ua.StatusCodes.BadSensorFailure)
        await plc.set("DO", 4.0)
        await until(lambda: source.frame.values[0] == 4)
        assert source.frame.out_of_service == {"north"}
        await plc.set("Drained", False, "Boolean")
        await until(lambda: not source.frame.out_of_service)


async def test_elements_of_a_spectrum_are_read_by_index_until_it_is_resized(plc):
    await plc.set("Any", [10.0, 11.0, 12.0])
    tags = {f"nm{index}": {"node": node("Any"), "index": index} for index in (2, 0)}
    async with linked(plc.url, tags) as source:
        await source.until("up")
        assert source.frame.values.tolist() == [12, 10]
        await plc.set("Any", [9.0, 10.0, 11.0, 12.0])
        assert "has 4 elements, and had 3" in await until(lambda: source.alarms.get("nodes"))
        assert (source.frame.quality == Quality.BAD).all()
        await plc.set("Any", [1.0, 2.0, 3.0])
        await until(lambda: not source.alarms)
        assert (source.frame.quality == Quality.GOOD).all()


async def test_raw_counts_are_scaled_on_the_way_in_and_out(plc):
    await plc.set("Any", 70, "Int16")
    await plc.add("Counts", 0, "Int16")
    write = {"value": node("Counts"), "scale": 0.01, "offset": 1}
    tags = {"ph": {"node": node("Any"), "scale": 0.1, "offset": -1, "write": write}}
    async with linked(plc.url, tags) as source:
        await source.deliver(State.RECONSTRUCTED, 6.504)
        assert (source.frame.values[0], plc.get("Counts")) == (6, 550)


@pytest.mark.parametrize("stamped", [False, True])
async def test_writes_carry_a_timestamp_only_if_asked(plc, stamped):
    stamps = []
    plc.on_write = lambda nodes: stamps.extend(each.Value.SourceTimestamp for each in nodes)
    async with linked(plc.url, WRITTEN, write_timestamps=stamped) as source:
        await source.deliver(State.GOOD, 2)
    assert set(stamps) == {datetime.fromtimestamp(1_700_000_000, UTC) if stamped else None}


async def test_a_server_that_refuses_all_writing_is_still_read(plc):
    def refuse(_):
        raise ServiceError(ua.StatusCodes.BadUserAccessDenied)

    plc.on_write = refuse
    async with linked(plc.url, WRITTEN) as source:
        await source.deliver(State.GOOD, 2)
        assert "BadUserAccessDenied" in source.alarms["write"] and not source.outages


async def test_a_value_that_the_server_clamps_counts_as_refused(plc, monkeypatch):
    service = plc.server.iserver.attribute_service
    write = service.write

    async def clamping(request, **user):
        codes = zip(request.NodesToWrite, await write(request, **user), strict=True)
        clamped = ua.StatusCode(ua.StatusCodes.GoodClamped)
        return [clamped if each.NodeId.Identifier == "Value" else code for each, code in codes]

    monkeypatch.setattr(service, "write", clamping)
    async with linked(plc.url, WRITTEN) as source:
        await source.deliver(State.RECONSTRUCTED, 2)
        assert "Value (GoodClamped)" in source.alarms["write"] and plc.get("State") == 0


async def test_a_value_that_the_scan_overwrites_loses_its_verdict_until_it_lasts(plc):
    # At a short period, a slow test lets the read-back come before its overwrite.
    async with linked(plc.url, WRITTEN, heartbeat=BEAT, period="2s") as source:
        for _ in range(5):
            await source.deliver(State.GOOD, 0.1)  # which a Float rounds
        assert not source.alarms
        for _ in range(4):
            await plc.set("Value", 0.0, "Float")
            await source.deliver(State.GOOD, 0.1)
        assert "Value (something else overwrites it)" in source.alarms["write"]
        assert plc.get("State") == State.UNKNOWN
        await source.deliver(State.GOOD, 0.1)
        assert plc.get("State") == State.GOOD and not source.alarms


async def test_reading_back_is_done_between_cycles_and_not_before_their_writes(plc, monkeypatch):
    looks, look = [], WriteBack._look

    async def counted(*arguments):
        looks.append(await look(*arguments))

    monkeypatch.setattr(WriteBack, "_look", counted)
    async with linked(plc.url, WRITTEN, heartbeat=BEAT) as source:
        for _ in range(NEWCOMER_LOOKS):
            await source.deliver(State.GOOD, 0.1)
        for count in range(len(looks) + 1, len(looks) + 4):
            await until(lambda count=count: len(looks) == count)
            await source.deliver(State.GOOD, 0.1)
            assert len(looks) == count


async def test_a_state_that_the_scan_overwrites_stops_estimates_and_the_heartbeat(plc):
    async with linked(plc.url, WRITTEN, heartbeat=BEAT) as source:
        for estimate in range(1, 7):
            await source.deliver(State.RECONSTRUCTED, estimate)
            await plc.set("State", 1, "Int16")
        assert plc.get("Value") == plc.get("Beat") == 3


async def test_steady_states_take_turns_and_any_other_is_written_at_once(plc, monkeypatch):
    monkeypatch.setattr(writeback, "REMINDERS", 1)
    tags, written = {}, []
    for name in "ABC":
        await plc.add(f"{name}_Value", 0.0)
        await plc.add(f"{name}_State", 0, "Int16")
        await plc.add(f"{name}_Estimate", 0.0)
        await plc.add(f"{name}_Valid", False, "Boolean")
        write = {"value": node(f"{name}_Value"), "state": node(f"{name}_State")}
        write |= {"estimate": node(f"{name}_Estimate"), "estimate_valid": node(f"{name}_Valid")}
        tags[name] = {"node": node(name), "write": write}
    plc.on_write = lambda nodes: written.extend(each.NodeId.Identifier for each in nodes)

    async def states_written(state, estimate=None):
        written.clear()
        await source.deliver(state, 1, estimate)
        assert [plc.get(f"{name}_Valid") for name in "ABC"] == [bool(estimate)] * 3
        assert {"A_Value", "B_Value", "C_Value"} <= set(written)
        return "".join(name[0] for name in written if name.endswith("State"))

    async with linked(plc.url, tags) as source:
        assert await states_written(State.GOOD) == "ABC"
        assert sorted([await states_written(State.GOOD) for _ in range(3)]) == ["A", "B", "C"]
        assert sum(name.endswith("Valid") for name in written) == 1
        assert await states_written(State.SUSPECT, 2) == "ABC"
        await plc.set("B_Estimate", 0.0)  # lost just before it comes to rest, which is no matter
        for state in State.SUSPECT, State.RECONSTRUCTED, State.RECONSTRUCTED, State.GOOD:
            assert await states_written(state) == "ABC"
        assert len(await states_written(State.GOOD)) == 1
        await states_written(State.SUSPECT)
        await plc.set("B_State", 0, "Int16")  # as a restart of the PLC's program would
        assert await states_written(State.SUSPECT) == "ABC"
        await plc.stop()
        await source.until("down")
        await plc.start()
        assert await states_written(State.GOOD) == "ABC"


async def test_the_heartbeat_moves_only_with_a_cycle_and_old_ones_are_not_replayed(plc):
    async with linked(plc.url, WRITTEN, heartbeat=BEAT) as source:
        await source.deliver(State.GOOD, 1)
        await plc.stop()
        await source.until("down")
        source.link.write_back.offer(source.cycle(State.RECONSTRUCTED, 2))
        await plc.start()
        await source.until("up")
        await asyncio.sleep(0.4)
        assert (plc.get("Value"), plc.get("Beat")) == (1, 1)


async def test_a_later_agent_yields_with_an_alarm_and_takes_over_when_the_first_has_gone(plc):
    async with linked(plc.url, WRITTEN, heartbeat=BEAT) as later:
        await later.until("up")
        async with linked(plc.url, WRITTEN, heartbeat=BEAT) as first:
            for period in range(9):
                await first.deliver(State.GOOD, 1)
                if period > 5:
                    await later.deliver(State.GOOD, 2)
                    assert plc.get("Value") == 1
            assert "Another writer" in later.alarms["write"] and not first.alarms
        for _ in range(12):
            await later.deliver(State.GOOD, 2)
        assert (plc.get("Value"), plc.get("State")) == (2, 1) and not later.alarms


async def test_of_two_agents_that_start_together_one_is_left_writing(plc):
    await plc.set("Beat", 0, "Int16")
    async with (
        linked(plc.url, WRITTEN, heartbeat=BEAT, period="0.5s") as one,
        linked(plc.url, WRITTEN, heartbeat=BEAT, period="0.5s") as other,
    ):
        for _ in range(40):
            await asyncio.gather(one.deliver(State.GOOD, 1), other.deliver(State.GOOD, 1))
            if one.alarms or other.alarms:
                break
        assert ["Another writer" in str(each.alarms) for each in (one, other)].count(True) == 1


async def test_an_agent_stops_writing_when_another_writer_starts_to_move_its_heartbeat(plc):
    foreign = itertools.count(1000)
    async with linked(plc.url, WRITTEN, heartbeat=BEAT) as source:
        for value in range(14):
            await source.deliver(State.GOOD, value)
            if value > 6:
                await plc.set("Beat", next(foreign), "Int16")
        assert plc.get("Value") == 9 and "Another writer" in source.alarms["write"]
    assert plc.get("State") == State.GOOD, "the state is now the other writer's to withdraw"


async def test_in_a_long_period_the_heartbeat_keeps_its_pace_while_fresh(plc, monkeypatch):
    monkeypatch.setattr(writeback, "BEAT_S", 0.02)
    async with linked(plc.url, WRITTEN, heartbeat=BEAT, period="5min") as source:
        await source.deliver(State.GOOD, 1)
        await until(lambda: plc.get("Beat") > 5)
        await plc.stop()
        await source.until("down")
        await plc.set("State", 0, "Int16")
        await plc.start()
        await until(lambda: plc.get("State") == State.GOOD)
        clock = source.link.write_back._now
        source.link.write_back._now = lambda: clock() + 300  # the next cycle never comes
        await asyncio.sleep(0.1)
        beat = plc.get("Beat")
        await asyncio.sleep(0.15)
        assert plc.get("Beat") == beat


async def test_an_agent_that_stalls_between_two_requests_looks_before_the_second(plc):
    async with linked(plc.url, WRITTEN, heartbeat=BEAT) as source:
        for _ in range(NEWCOMER_LOOKS + 1):
            await source.deliver(State.GOOD, 1)
        turn, clock = source.link.write_back.turn, source.link.write_back.turn.now

        def stall_while_another_takes_over(_):
            turn.now = lambda: clock() + 20
            plc.on_write = None
            asyncio.ensure_future(plc.set("Beat", 1000, "Int16"))

        plc.on_write = stall_while_another_takes_over
        await source.deliver(State.RECONSTRUCTED, 2)
        assert (plc.get("Value"), plc.get("Beat"), turn.is_ours) == (1, 1000, False)


async def test_a_pair_hands_over_in_the_middle_of_a_long_period_without_an_alarm(plc, monkeypatch):
    monkeypatch.setattr(writeback, "BEAT_S", 0.02)
    monkeypatch.setattr(writeback, "LONGEST_HESITATION_S", 0)
    one, other = Lease(300), Lease(300)
    pair = {"heartbeat": BEAT, "period": "5min"}
    async with linked(plc.url, WRITTEN, lease=other, **pair) as standby:
        async with linked(plc.url, WRITTEN, lease=one, **pair) as active:
            await active.deliver(State.GOOD, 1)
            one.take_over()
            await standby.deliver(State.GOOD, 2)
            await until(lambda: other.partner_beats)
            assert (plc.get("Value"), one.is_ours, other.is_ours) == (1, True, False)
            one.withhold()
            await asyncio.sleep(0.1)
            other.take_over()
            await until(lambda: plc.get("Value") == 2 and one.partner_beats)
            assert not active.alarms and not standby.alarms
        assert plc.get("State") == State.GOOD


@pytest.mark.parametrize("beat", ["Gone", "Any"])
async def test_a_pair_without_a_counter_for_a_heartbeat_writes_nothing_and_says_why(plc, beat):
    await plc.set("Any", True, "Boolean")
    async with linked(plc.url, WRITTEN, heartbeat={"write": node(beat)}, lease=Lease(1)) as source:
        await source.deliver(State.GOOD, 77)
        source.link.write_back.turn.take_over()
        await source.deliver(State.GOOD, 77)
        assert "no agent takes the turn" in source.alarms["write"] and plc.get("Value") != 77


async def test_redundant_servers_take_over_from_each_other(plc):
    nobody = f"opc.tcp://127.0.0.1:{free_port()}"
    with Relay(plc.port) as first, Relay(plc.port) as second:
        async with linked([nobody, through(first), through(second)], DO, timeout="1s") as source:
            await source.until("up")
            assert source.figures["url"] == through(first) and not source.outages
            first.cut()
            await until(lambda: source.figures["url"] == through(second))
            async with replaced(plc, Id.Server_ServiceLevel, 1, "Byte"):
                await source.refused("service level")
            await source.until("up")
            await plc.stop()
            await source.refused(f"at {nobody} it refuses")


async def test_a_degraded_server_is_used_only_while_none_is_healthy(plc, monkeypatch):
    levels, survey = {}, Session.survey

    async def survey_by_address(session):
        await survey(session)
        session.level = levels[session.client.server_url.geturl()]

    monkeypatch.setattr(Session, "survey", survey_by_address)
    monkeypatch.setattr(redundancy, "LOOK_AROUND_S", 0.05)
    with Relay(plc.port) as relay:
        first, second = urls = [plc.url, through(relay)]
        levels |= {first: 100, second: 150}
        async with linked(urls, DO) as source:
            await source.until("up")
            assert source.figures["url"] == second and not source.outages
            levels[first] = 200
            await until(lambda: source.figures["url"] == first)
            levels[second] = 255
            await asyncio.sleep(0.3)
            assert source.figures["url"] == first and len(set(source.outages)) == 1


async def test_a_redundant_server_whose_program_stands_is_left(plc):
    with Relay(plc.port) as partner:
        heartbeat = {"read": node("DO"), "timeout": "0.5s"}
        async with linked([plc.url, through(partner)], DO, heartbeat=heartbeat) as source:
            await until(lambda: source.figures["url"] == through(partner))
            assert "STOP" in source.outages[0]
