import asyncio
from contextlib import asynccontextmanager

import numpy as np
import pytest

from support.broker import Listener, Mosquitto
from support.cycles import cycle
from support.loopback import free_port, until
from support.services import Notebook, Outbox
from weirwatch.detectors.vocabulary import State
from weirwatch.drivers.base import supervise
from weirwatch.drivers.mqtt.link import MqttLink
from weirwatch.drivers.mqtt.options import MqttOptions
from weirwatch.drivers.sim.broker import embedded_broker

needs_broker = pytest.mark.mosquitto
TAGS = ("a/b#+",)


@asynccontextmanager
async def publishing(url, outbox=None, **options):
    outbox, first = outbox or Outbox(), cycle([State.UNKNOWN], [np.nan], TAGS)
    link = MqttLink(MqttOptions(url=url, **options), "works", "1", outbox, dict, first, Notebook())
    task = asyncio.create_task(supervise(link))
    try:
        yield link, outbox
    finally:
        task.cancel()
        await asyncio.wait([task])


@needs_broker
@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_verdicts_are_retained_and_sent_only_when_they_change_enough(tmp_path, protocol):
    with Mosquitto(tmp_path) as broker, Listener(broker.port) as heard:
        async with publishing(broker.url, protocol=protocol, deadband=0.5) as (link, _):
            await until(lambda: heard.on("status") == [{"online": True}])
            for state, value in [(1, 2.0), (1, 2.3), (1, 2.6), (3, 2.6), (4, np.nan), (4, np.nan)]:
                link.offer(cycle([state], [value], TAGS))
            link.offer(cycle([4], [np.nan], TAGS, derived={"inlet": {"s_f": np.inf}}))
            await until(lambda: heard.on("derived/inlet"))
        assert [(v["state"], v["value"]) for v in heard.on("weirwatch/works/tags/a%2Fb%23%2B")] == [
            ("unknown", None),
            ("good", 2.0),
            ("good", 2.6),
            ("reconstructed", 2.6),
            ("failed", None),
        ]
        with Listener(broker.port) as late:
            await until(lambda: len(late.messages) == 3)
    assert late.on("status") == [{"online": False}]
    assert late.on("derived/inlet") == [{"time": "2023-11-14T22:13:20Z", "s_f": None}]


@needs_broker
async def test_the_will_voids_the_verdicts_when_the_agent_vanishes(tmp_path):
    def broken_health():
        raise SystemError

    with Mosquitto(tmp_path) as broker, Listener(broker.port) as heard:
        async with publishing(broker.url) as (link, _):
            await until(lambda: heard.on("status"))
            link._health = broken_health
            link.offer(cycle([1], [2], TAGS))
            await until(lambda: heard.on("status") == [{"online": True}, {"online": False}])


@needs_broker
async def test_alarms_wait_in_the_outbox_through_an_outage_and_a_restart(tmp_path):
    broker = Mosquitto(tmp_path)
    async with publishing(broker.url) as (_, outbox):
        outbox.add(*map(str, range(25)))
    with broker, Listener(broker.port) as heard:
        async with publishing(broker.url, outbox):
            outbox.add("25")
            await until(lambda: len(heard.on("alarms")) == 26)
    assert [(a["seq"], a["message"]) for a in heard.on("alarms")] == [
        (number + 1, str(number)) for number in range(26)
    ]


@needs_broker
async def test_an_oversized_alarm_is_set_aside_and_blocks_nothing(tmp_path):
    with Mosquitto(tmp_path, "max_packet_size 2000") as broker, Listener(broker.port) as heard:
        async with publishing(broker.url) as (_, outbox):
            outbox.add("x" * 3000, "Reads high.")
            await until(lambda: heard.on("alarms"))
            kept = await until(lambda: outbox.rejected)
    assert [each["seq"] for each in heard.on("alarms")] == [2] and kept == {1: "Packet too large"}


async def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1():
    port = free_port()
    async with embedded_broker(port):
        heard = await asyncio.to_thread(Listener(port).__enter__)
        async with publishing(f"mqtt://127.0.0.1:{port}", tags="batch") as (link, _):
            await until(lambda: heard.on("status"))
            link.offer(cycle([1], [9], TAGS))
            await until(lambda: len(heard.on("verdicts")) == 2)
        await asyncio.to_thread(heard.__exit__)
    batch = heard.on("verdicts")[1]
    assert (batch["tag"], batch["state"], batch["uncertainty"]) == (["a/b#+"], ["good"], [None])


@needs_broker
async def test_a_broker_that_restarts_gets_the_retained_verdicts_again(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with publishing(broker.url) as (link, _):
            link.offer(cycle([1], [2], TAGS))
            for _ in range(2):
                with Listener(broker.port) as heard:
                    await until(lambda heard=heard: heard.on("status") == [{"online": True}])
                    await until(lambda heard=heard: heard.on("%2B"))
                broker.kill()
                broker.start()
    assert heard.on("%2B")[-1]["state"] == "good"
