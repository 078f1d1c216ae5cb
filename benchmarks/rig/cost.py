"""CPU time: against the peers, for the own server, and as the tags grow in number."""

import os
import time
from contextlib import ExitStack

from rig import Line, peers
from rig.meters import PATIENCE_S, Tally, cpu_s, resident_mb
from rig.plant import Plant, all_outputs
from support.agent import running_agent
from support.loopback import wait_until

TAGS = 2_000
JOURNAL_BATCH_S = 50  # at that many tags, so that one write of the journal is counted
SETTLE_S = 3
NEXT_TO_NOTHING_US = 1.0  # for a tag's six nodes; writing one of them to asyncua costs 5 to 20


def _us_per_value(meters, seconds):
    """`meters` has a process and a count of its values by name. Also returns the counts."""
    time.sleep(SETTLE_S)
    before = {name: (cpu_s(process), count()) for name, (process, count) in meters.items()}
    time.sleep(seconds)
    costs, counts = {}, {}
    for name, (process, count) in meters.items():
        counts[name] = count() - before[name][1]
        costs[name] = 1e6 * (cpu_s(process) - before[name][0]) / counts[name]
    return costs, counts


def _agents(stack, tally, configs):
    """Starts them, and returns their meters once all give verdicts."""
    processes = {site: stack.enter_context(running_agent(each)) for site, each in configs.items()}
    tally.wait_for(*configs)
    return {site: (each, lambda site=site: tally.changed[site]) for site, each in processes.items()}


def _batched(plant):
    return {"mqtt": {"url": plant.broker.url, "tags": "batch"}}


def against_peers(folder, gateway):
    gateway = gateway or folder / "venv"
    peers.install_gateway(gateway)
    with ExitStack() as stack:
        plant = stack.enter_context(Plant(folder, TAGS))
        tally = stack.enter_context(Tally(plant.broker.port, "v1/#"))
        forwarder = stack.enter_context(peers.thingsboard_gateway(folder / "tb", plant, gateway))
        plain = stack.enter_context(peers.plain_subscriber(folder, plant))
        outputs = {"batch": _batched(plant), "each": {"mqtt": {"url": plant.broker.url}}}
        meters = _agents(stack, tally, {s: plant.commission(s, o) for s, o in outputs.items()})
        meters |= {"plain": plain, "gateway": (forwarder, lambda: tally.judged["gateway"])}
        wait_until(lambda: all(count() > TAGS for _, count in meters.values()), PATIENCE_S)
        us, counts = _us_per_value(meters, JOURNAL_BATCH_S)
    for name, label in ("plain", "plain asyncua subscriber"), ("gateway", "ThingsBoard Gateway"):
        yield Line(label, f"{us[name]:.1f} µs a value, of {counts[name]:,}")
    for name, most in ("batch", 1.0), ("each", 2.0):
        ratio = us[name] / us["plain"]
        measured = f"{us[name]:.1f} µs a value, of {counts[name]:,}: {ratio:.2f} ×"
        yield Line(f"`tags: {name}`", measured, f"at most {most} × the subscriber", ratio <= most)
    ratio = us["each"] / us["gateway"]
    yield Line("`tags: each`", f"{ratio:.2f} ×", "below the gateway", ratio < 1)
    yield Line("verdicts that were `good`", f"{tally.good['batch'] / tally.judged['batch']:.1%}")


def own_server(folder):
    with ExitStack() as stack:
        plant = stack.enter_context(Plant(folder, TAGS))
        tally = stack.enter_context(Tally(plant.broker.port))
        server = {"opcua": all_outputs(plant.broker.url)["opcua"]}
        outputs = {"without": _batched(plant), "with": _batched(plant) | server}
        meters = _agents(stack, tally, {s: plant.commission(s, o) for s, o in outputs.items()})
        start_s = {site: cpu_s(process) for site, (process, _) in meters.items()}
        us, _ = _us_per_value(meters, 20)
        mb = {site: resident_mb(process) for site, (process, _) in meters.items()}
    more_us, more_s, more_mb = (each["with"] - each["without"] for each in (us, start_s, mb))
    yield Line(
        f"own server that no one reads, {TAGS:,} tags",
        f"{more_us:+.2f} µs a tag and period",
        f"next to nothing: at most {NEXT_TO_NOTHING_US} µs",
        more_us <= NEXT_TO_NOTHING_US,
    )
    yield Line("the same, to start", f"{more_s:+.2f} s of CPU, {more_mb:+.0f} MB")


def scale(folder):
    """The PLC samples twice a period: at the four that the agent asks for, it falls behind."""
    few, many = 1_000, 10_000
    cpu, mb = {}, {}
    with Plant(folder, many, sampling_ms=500) as plant, Tally(plant.broker.port) as tally:
        for count in few, many:
            site = f"tags{count}"
            with running_agent(plant.commission(site, _batched(plant), count)) as agent:
                os.sched_setaffinity(agent.pid, {max(os.sched_getaffinity(0))})
                tally.wait_for(site)
                us, _ = _us_per_value({site: (agent, lambda site=site: tally.judged[site])}, 20)
                cpu[count], mb[count] = us[site] * count / 1e6, resident_mb(agent)
                skipped = tally.status[site]["skipped_periods"]
            measured = f"{cpu[count]:.1%} of it, {mb[count]:.0f} MB, {skipped} periods missed"
            yield Line(f"{count:,} tags on one core", measured, "none missed", not skipped)
    for name, figure in ("CPU", cpu), ("memory", mb):
        growth = figure[many] / figure[few]
        yield Line(f"growth of {name}", f"{growth:.1f} ×", "at most 10 ×", growth <= many / few)
