"""Four agents and one broker, and the sizes of their messages."""

import time
from contextlib import ExitStack

from rig import Line
from rig.meters import PATIENCE_S, Tally
from rig.plant import Plant
from support.agent import running_agent
from support.loopback import wait_until

TAGS, SECONDS = 100, 8
SITES = {
    "north": {"tags": "batch"},
    "east": {"tags": "batch", "sparkplug": {}},
    "south": {"tags": "each"},
    "west": {"tags": "each"},
}
KINDS = [
    ("a verdict on its own topic", "south", "tags"),
    (f"a batch of {TAGS} verdicts", "north", "verdicts"),
    (f"Sparkplug data of {TAGS} tags", "east", "DDATA"),
    ("an alarm event", "north", "alarms"),
    ("a status", "north", "status"),
]


def four_agents(folder):
    with ExitStack() as stack:
        plant = stack.enter_context(Plant(folder, TAGS))
        tally = stack.enter_context(Tally(plant.broker.port, "spBv1.0/#"))
        configs = {
            site: plant.commission(site, {"mqtt": {"url": plant.broker.url, **options}})
            for site, options in SITES.items()
        }
        agents = {site: stack.enter_context(running_agent(each)) for site, each in configs.items()}
        tally.wait_for(*SITES)
        time.sleep(1.5 - time.time() % 1)  # between two periods' messages
        before = tally.judged.copy()
        time.sleep(SECONDS)
        heard, sent = (tally.judged - before).total(), len(SITES) * TAGS * SECONDS
        yield Line(
            "verdicts of four agents at one broker", f"{heard:,}", f"{sent:,}", heard == sent
        )

        plant.bias[0] = 1_000
        wait_until(lambda: {site for site, _ in tally.alarms} == SITES.keys(), PATIENCE_S)
        agents["west"].kill()
        wait_until(lambda: not tally.status["west"]["online"], PATIENCE_S)
        online = [site for site in SITES if tally.status[site]["online"]]
        yield Line("online once one is killed", ", ".join(online), "the others", len(online) == 3)
    for label, *key in KINDS:
        size = tally.size[tuple(key)] / tally.count[tuple(key)]
        yield Line(f"{label}, with the topic", f"{size:,.0f} bytes")
