"""BSM1's five zones and its clarifier, on the equations and parameters of `bsm2-python`.

The library's own `step` starts an ODE solver for each unit in each minute. Euler steps of a few
seconds over the same equations, in one kernel, give the same water many times faster.
`agreement.py` checks that they do.
"""

from dataclasses import dataclass, field

import numpy as np
from bsm2_python.bsm2.asm1_bsm2 import TEMP, TSS, XBA, XBH, XI, XND, XP, XS, Q, asm1equations
from bsm2_python.bsm2.init import asm1init_bsm1 as design
from bsm2_python.bsm2.init.settler1dinit_bsm2 import DIM, LAYER, SETTLERPAR, settlerinit
from bsm2_python.bsm2.settler1d_bsm2 import get_output, settlerequations
from numba import njit

from bsm1.clock import SCAN_S, SCANS_PER_DAY
from weirwatch.detectors.vocabulary import Vec

VOLUMES = np.array([design.VOL1, design.VOL2, design.VOL3, design.VOL4, design.VOL5], float)
# 1/d at full air. One header feeds three zones, and less goes to the last, as in BSM2.
FULL_KLA = np.array([0.0, 0.0, 360.0, 360.0, 250.0])
FULL_AIR_FLOW = 13.0 * FULL_KLA  # m3/h, if 12% of the oxygen that is blown in dissolves
FULL_AIR_KWH_PER_DAY = design.SOSAT1 * float(VOLUMES @ FULL_KLA) / 1800  # as BSM1 defines it
BLOWER_LAG_S = 120

_INTERNAL_RECYCLE, _RETURN_SLUDGE, _WASTE_SLUDGE = map(float, (design.QINTR, design.QR, design.QW))
_STEPS_PER_SCAN = SCAN_S // 6  # oxygen near 0 is the stiffest state, and needs steps this short
_NITRIFIER_GROWTH = 5  # its place among the parameters
_SOLIDS_PER_COD = design.X_I2TSS


def _seed_sludge() -> Vec:
    """Near enough to the steady state for two weeks to settle it."""
    zones = np.tile(design.YINIT1, (VOLUMES.size, 1))
    zones[:, [XI, XS, XBH, XBA, XP, XND, TEMP]] = 1150, 60, 2550, 150, 450, 4, 15
    return zones


@dataclass
class Plant:
    zones: Vec = field(default_factory=_seed_sludge)  # a row of ASM1's components for each
    clarifier: Vec = field(default_factory=settlerinit.copy)
    underflow: Vec = field(default_factory=lambda: _seed_sludge()[0])
    effluent: Vec = field(default_factory=lambda: np.zeros(design.YINIT1.size))
    air: float = 0.5  # as a share of full air

    def advance(self, influent: Vec, air: float, nitrifier_activity: float) -> None:
        """One scan later."""
        self.air += (air - self.air) * SCAN_S / (SCAN_S + BLOWER_LAG_S)
        kinetics = design.PAR1.copy()
        # The library derives the effect of temperature from the rate at 15 °C. This undoes that.
        kinetics[_NITRIFIER_GROWTH] *= nitrifier_activity ** (5 / (self.zones[3, TEMP] - 10))
        _react(self.zones, influent, self.underflow, self.air * FULL_KLA, kinetics)
        self.underflow, self.effluent = _settle(self.clarifier, self.zones[-1], influent[Q])


@njit(cache=True)
def _react(zones: Vec, influent: Vec, underflow: Vec, kla: Vec, kinetics: Vec) -> None:
    step_days = 1 / (SCANS_PER_DAY * _STEPS_PER_SCAN)
    flow = influent[Q] + _RETURN_SLUDGE + _INTERNAL_RECYCLE
    mixed = np.empty(influent.size)
    for _ in range(_STEPS_PER_SCAN):
        for i in range(mixed.size):
            returned = _RETURN_SLUDGE * underflow[i] + _INTERNAL_RECYCLE * zones[-1, i]
            mixed[i] = (influent[Q] * influent[i] + returned) / flow
        mixed[Q] = flow
        for zone in range(len(zones)):
            water, feed = zones[zone], zones[zone - 1] if zone else mixed
            rates = asm1equations(0.0, water, feed, kinetics, kla[zone], VOLUMES[zone], True, False)
            for i in range(water.size):
                water[i] += step_days * rates[i]
            water[Q] = flow
            water[TSS] = _SOLIDS_PER_COD * water[XI : XP + 1].sum()


@njit(cache=True)
def _settle(layers: Vec, last_zone: Vec, inflow: float) -> tuple[Vec, Vec]:
    """The underflow and the effluent, a scan later."""
    feed = last_zone.copy()
    feed[Q] = inflow + _RETURN_SLUDGE
    for _ in range(2):
        rates = settlerequations(
            0.0, layers, feed, SETTLERPAR, DIM, LAYER, _RETURN_SLUDGE, _WASTE_SLUDGE, True, 0
        )
        for i in range(layers.size):
            layers[i] += rates[i] / (2 * SCANS_PER_DAY)
    streams = get_output(
        layers, feed, LAYER[1], True, _RETURN_SLUDGE, _WASTE_SLUDGE, DIM, design.PAR1, SETTLERPAR
    )
    return streams[0], streams[2]
