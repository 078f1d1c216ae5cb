"""Memory, and the time to start, with all outputs on."""

import asyncio
import time

from asyncua import Client, ua

from rig import Line
from rig.meters import Tally, fetch, peak_mb
from rig.plant import Plant, all_outputs
from support.agent import running_agent

LIMITS_MB = {100: 230, 1_000: 320}
START_LIMIT_S, STARTS = 3.0, 4


def _fill_the_cache(plant, tally):
    """Compiling takes time and memory, once after an installation."""
    with running_agent(plant.commission("first", all_outputs(plant.broker.url), 20)):
        tally.wait_for("first")


async def _read_every_value(url, names):
    async with Client(url, timeout=30) as client:
        namespace = await client.get_namespace_index("urn:weirwatch")
        nodes = [client.get_node(ua.NodeId(f"{name}.Value", namespace)) for name in names]
        assert any(await client.read_values(nodes))


def memory(folder):
    with Plant(folder, max(LIMITS_MB), written=True) as plant, Tally(plant.broker.port) as tally:
        _fill_the_cache(plant, tally)
        for count, limit in LIMITS_MB.items():
            site, outputs = f"tags{count}", all_outputs(plant.broker.url)
            with running_agent(plant.commission(site, outputs, count)) as agent:
                tally.wait_for(site)
                asyncio.run(_read_every_value(outputs["opcua"]["listen"], plant.names[:count]))
                for path in "/", "/api/status", "/metrics":
                    fetch(outputs, path)
                time.sleep(6)
                mb = peak_mb(agent)
            yield Line(f"peak, {count:,} tags", f"{mb:.0f} MB", f"at most {limit} MB", mb <= limit)


def start(folder):
    """The first verdict waits for a period's end, so the starts are spread over the period."""
    seconds = []
    with Plant(folder, 100, written=True) as plant, Tally(plant.broker.port) as tally:
        _fill_the_cache(plant, tally)
        for turn in range(STARTS):
            config = plant.commission(site := f"start{turn}", all_outputs(plant.broker.url))
            time.sleep((turn / STARTS - time.time()) % 1)
            began = time.monotonic()
            with running_agent(config):
                tally.wait_for(site)
            seconds.append(tally.first_at[site] - began)
    measured, limit = f"{min(seconds):.1f} to {max(seconds):.1f} s", START_LIMIT_S
    yield Line("to the first verdict, 100 tags", measured, f"{limit:g} s", max(seconds) <= limit)
