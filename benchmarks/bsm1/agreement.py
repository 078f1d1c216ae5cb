"""`plant.py` beside the library's own `BSM1OL`, from the same state, on the same inputs."""

from collections.abc import Iterator, Sequence

import numpy as np
from bsm2_python.bsm1_ol import BSM1OL
from bsm2_python.bsm2.asm1_bsm2 import SNH, SO, TSS, Q

from bsm1.clock import SCANS_PER_DAY, SCANS_PER_HOUR
from bsm1.influent import add_rain
from bsm1.plant import FULL_AIR_KWH_PER_DAY, FULL_KLA, Plant
from bsm1.simulation import simulate_past
from weirwatch.detectors.vocabulary import Vec

DAYS = 2
STEPS_PER_SCAN = 4  # the library delays each recycle by a step, so it needs short ones
FIGURES = ("effluent NH4", "zone 4 oxygen", "zone 5 solids", "aeration kWh/d")


def against_library(seed: int) -> Iterator[Sequence[str]]:
    """A table's rows, for two days in which the air fails and then rain comes."""
    past, scans = simulate_past(seed), DAYS * SCANS_PER_DAY
    plant, influent = past.works.plant, past.influent_ahead[: scans + 2]  # it stops a row early
    hours = np.arange(len(influent)) / SCANS_PER_HOUR
    add_rain(influent, hours - 30, 48, 20_000)
    air = np.where((hours >= 9) & (hours < 17), 0.2, 0.7)
    library, ours, theirs = _library_twin(plant, influent), [], []
    for scan in range(scans):
        plant.advance(influent[scan], air[scan], 1.0)
        for step in range(scan * STEPS_PER_SCAN, (scan + 1) * STEPS_PER_SCAN):
            library.step(step, plant.air * FULL_KLA)
        energy = FULL_AIR_KWH_PER_DAY * plant.air
        ours.append((plant.effluent[SNH], plant.zones[3, SO], plant.zones[4, TSS], energy))
        energy = 24 * library.ae
        theirs.append((library.ys_eff[SNH], library.y_out4[SO], library.y_out5[TSS], energy))

    yield "", "mean here", "mean in BSM1OL", "largest difference"
    yield ["---"] * 4
    for name, here, there in zip(FIGURES, np.array(ours).T, np.array(theirs).T, strict=True):
        yield name, f"{here.mean():.3f}", f"{there.mean():.3f}", f"{abs(here - there).max():.3f}"


def _library_twin(plant: Plant, influent: Vec) -> BSM1OL:
    days = np.arange(len(influent)) / SCANS_PER_DAY
    days[1:] -= 1e-9  # so that rounding never selects the row before
    step_days = 1 / (SCANS_PER_DAY * STEPS_PER_SCAN)
    twin = BSM1OL(np.column_stack([days, influent]), step_days, tempmodel=True)
    for number, zone in enumerate(plant.zones, start=1):
        getattr(twin, f"reactor{number}").y0 = zone.copy()
    twin.settler.ys0, twin.ys_out = plant.clarifier.copy(), plant.underflow.copy()
    twin.y_out5_r = plant.zones[-1].copy()
    twin.y_out5_r[Q] = twin.qintr
    return twin
