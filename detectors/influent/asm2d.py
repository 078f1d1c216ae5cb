"""ASM2d's influent, with the bounds that the paper puts on it."""

import numpy as np

from weirwatch.detectors.influent.options import InfluentParameters
from weirwatch.detectors.vocabulary import Vec

CHANNELS = ("tcod", "tn", "tp", "tss")
OPTICAL = np.array([True, False, False, True])  # those that a fouled window raises most
FRACTIONS = ("s_f", "s_a", "s_i", "x_i", "x_s", "s_nh4", "s_po4")
ORGANIC = 5  # the first fractions, which add up to TCOD

# Table 4: the organic fractions as shares of TCOD, and the mineral shares of TN, TP and TSS.
SHARE_LOW, SHARE_HIGH = np.array([0.18, 0, 0, 0, 0]), np.array([0.8, 0.5, 0.5, 0.3, 1])
MINERAL_LOW, MINERAL_HIGH = np.array([0.4, 0, 0]), np.array([1, 0.945, 0])

# Table 1, in mg/L.
SMALLEST_READING = 1e-5
CEILINGS = np.array([np.inf, 120, 20, 1500])

VALID_ERROR = 0.05


def contents_of(given: InfluentParameters) -> Vec:
    """How much TN, TP and TSS (rows) a unit of each organic fraction (columns) holds."""
    return np.array(
        [
            [given.i_n_sf, 0, given.i_n_si, given.i_n_xi, given.i_n_xs],
            [given.i_p_sf, 0, 0, given.i_p_xi, given.i_p_xs],
            [0, 0, 0, given.i_tss, given.i_tss],
        ]
    )
