"""The PLC, the broker and the agent, side by side on loopback, in fast plant time."""

import asyncio
import socket
from contextlib import ExitStack
from pathlib import Path

from weirwatch.agent.demo.narrator import Narrator
from weirwatch.agent.demo.scenes import Scene
from weirwatch.agent.runtime.agent import Agent
from weirwatch.agent.settings.site import Site
from weirwatch.drivers.clock import FastClock
from weirwatch.drivers.opcua.hosting import listening
from weirwatch.drivers.sim.broker import embedded_broker
from weirwatch.drivers.sim.plant import Plant
from weirwatch.drivers.sim.plc import Plc, node_id, tag_wiring

PERIODS_PER_SECOND = 10


async def perform(
    scene: Scene, state_dir: Path, periods: int, narrator: Narrator, stop: asyncio.Event
) -> None:
    plant = scene.plant
    plc_port, server_port, broker_port = _free_ports(3)
    site = _wired(scene, state_dir, plc_port, server_port, broker_port)
    clock = FastClock(plant.time_ns, PERIODS_PER_SECOND * plant.period_ns / 1e9)
    plc = await Plc.create(site.sources["plc"].url, plant)
    await plc.scan()
    narrator.watch(plc)
    agent = Agent(site, clock, watchers=[narrator])
    async with embedded_broker(broker_port), listening(plc.server), asyncio.TaskGroup() as tasks:
        tasks.create_task(agent.run(stop)).add_done_callback(lambda _: agent.started.set())
        await agent.started.wait()
        narrator.introduce(site, clock.speed)
        clock.start()
        await _scan(plc, plant, clock, periods, stop)
        stop.set()


async def _scan(
    plc: Plc, plant: Plant, clock: FastClock, periods: int, stop: asyncio.Event
) -> None:
    """Each scan comes early in its period, so that the agent has it by the period's end."""
    for _ in range(periods):
        await clock.sleep(max(0, plant.time_ns + plant.period_ns // 10 - clock.now_ns()))
        if stop.is_set() or not await plc.scan():
            return


def _wired(scene: Scene, state_dir: Path, plc: int, server: int, broker: int) -> Site:
    source = {
        "url": f"opc.tcp://127.0.0.1:{plc}",
        "security": "none",
        "heartbeat": {"write": node_id("Weirwatch.Beat")},
    }
    tags = {
        tag: {**options, "source": "plc", **tag_wiring(tag)}
        for tag, options in scene.site["tags"].items()
    }
    outputs = {
        "opcua": {"listen": f"opc.tcp://127.0.0.1:{server}", "security": "none"},
        "mqtt": {"url": f"mqtt://127.0.0.1:{broker}", "protocol": "3.1.1"},
    }
    wiring = {"state_dir": state_dir, "sources": {"plc": source}, "tags": tags, "outputs": outputs}
    return Site.model_validate(scene.site | wiring)


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]
