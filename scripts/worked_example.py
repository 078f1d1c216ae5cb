"""Draws docs/images/worked-example.png, and prints what docs/detection.md quotes of it."""

import copy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from weirwatch.agent.demo.plants import basin as scene
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.agent.training.fit import fit
from weirwatch.agent.training.history import History
from weirwatch.detectors.vocabulary import DAY, HOUR
from weirwatch.drivers.sim.basin import DO_1, Basin
from weirwatch.drivers.sim.plant import ProbeFault, record
from weirwatch.drivers.vocabulary import Frame, State

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "worked-example.png"
MINUTES, BIAS = 240, 1.5
SHADES = {State.SUSPECT: "#fdf0d0", State.RECONSTRUCTED: "#dce9f9"}


def draw(axes: plt.Axes, plant: Basin, engine: Engine, bias: float) -> None:
    plant.faults.append(ProbeFault(DO_1, plant.time_ns + HOUR, plant.time_ns + 3 * HOUR, bias=bias))
    used, truth, cycles = None, [], []
    for minute in range(MINUTES):
        scan = plant.scan(used)
        cycle = engine.step(Frame(plant.time_ns, scan.readings, np.zeros(len(plant.tags), "u1")))
        if cycles and cycle.state[DO_1] != cycles[-1].state[DO_1]:
            numbers = (
                each[DO_1] for each in (cycle.raw, cycle.estimate, cycle.offset, cycle.limit)
            )
            print(
                minute, State(cycle.state[DO_1]).name, np.round([*numbers], 2), cycle.reason[DO_1]
            )
        used = cycle.value
        truth.append(scan.truth[DO_1])
        cycles.append(cycle)
    raw, estimate, state = np.array([(c.raw, c.estimate, c.state) for c in cycles])[:, :, DO_1].T
    for shaded, colour in SHADES.items():
        span = {"where": state == shaded, "step": "post", "transform": axes.get_xaxis_transform()}
        axes.fill_between(range(MINUTES), 0, 1, color=colour, label=shaded.name.lower(), **span)
    axes.plot(truth, color="#2e8540", linewidth=3, alpha=0.5, label="true oxygen")
    axes.plot(raw, color="black", linewidth=1, label="reading")
    axes.plot(estimate, color="#1a5fb4", linewidth=1, linestyle="--", label="estimate")
    side = "high" if bias > 0 else "low"
    axes.set(title=f"The probe reads {BIAS} mg/L too {side}", xlabel="minutes", xlim=(0, MINUTES))


def main() -> None:
    plant, site = Basin(20_000 * DAY), Site.model_validate(scene.site())
    history = History(plant.tags, plant.period_ns, *record(plant, scene.HISTORY // plant.period_ns))
    models = fit(site, history, lambda done: None).models
    figure, both = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    for axes, bias in zip(both, (BIAS, -BIAS), strict=True):
        draw(axes, copy.deepcopy(plant), Engine(site, models), bias)
    both[0].set_ylabel("do_1, mg/L")
    figure.legend(*both[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
