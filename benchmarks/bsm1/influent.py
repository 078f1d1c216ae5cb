"""BSM1's dry-weather week, varied so that no day comes twice."""

from importlib.resources import files

import numpy as np
from bsm2_python.bsm2.asm1_bsm2 import SALK, SI, SND, SNH, SS, TEMP, TSS, XBH, XI, XND, XS, Q
from scipy.signal import lfilter

from bsm1.clock import SCANS_PER_DAY, SCANS_PER_HOUR, SCENE
from weirwatch.detectors.vocabulary import Vec

CARBON = [SI, SS, XI, XS, XBH, TSS]
NITROGEN = [SNH, SND, XND]
DAYS_BETWEEN_SHOWERS = 6
RAIN_TEMPERATURE = 12.0  # °C, once it has passed the sewers


def wander(rng: np.random.Generator, scans: int, hours: float) -> Vec:
    """Noise with a standard deviation of 1, which forgets its past in about `hours`."""
    kept = np.exp(-1 / (hours * SCANS_PER_HOUR))
    shocks = rng.normal(size=scans)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(lfilter([1], [1, -kept], shocks))


def generate(rng: np.random.Generator) -> Vec:
    """A row of ASM1's components for each scan. Showers fall only before the scenes."""
    scans = SCENE.stop
    days = np.arange(scans) / SCANS_PER_DAY
    daily_delay = rng.normal(0, 0.5 / 24, scans // SCANS_PER_DAY + 1)
    influent = _dry_weather(days - np.interp(days, np.arange(daily_delay.size), daily_delay))

    def variation(slow: float, fast: float) -> Vec:
        return np.exp(slow * wander(rng, scans, 48) + fast * wander(rng, scans, 2))

    strength = variation(0.04, 0.03)
    influent[:, Q] *= variation(0.05, 0.04)
    influent[:, CARBON] *= (strength * variation(0.05, 0.04))[:, None]
    influent[:, NITROGEN] *= (strength * variation(0.04, 0.03))[:, None]
    influent[:, TEMP] += 0.6 * wander(rng, scans, 240) - 0.4 * np.cos(2 * np.pi * (days - 0.15))

    dry_from_day = SCENE.start / SCANS_PER_DAY - 1
    for day in rng.uniform(0, dry_from_day, round(dry_from_day / DAYS_BETWEEN_SHOWERS)):
        add_rain(influent, 24 * (days - day), rng.uniform(2, 8), rng.uniform(3_000, 10_000))
    return influent


def add_rain(influent: Vec, hours_since: Vec, hours: float, m3_per_day: float) -> None:
    """Dilute the sewage in place. The sewers fill in an hour or so, and drain in three."""
    filled = 1 - np.exp(-np.clip(hours_since, 0, hours))
    rain = m3_per_day * filled * np.exp(-np.maximum(hours_since - hours, 0) / 3)
    share = rain / (rain + influent[:, Q])
    influent[:, [*CARBON, *NITROGEN, SALK]] *= 1 - share[:, None]
    influent[:, TEMP] += share * (RAIN_TEMPERATURE - influent[:, TEMP])
    influent[:, Q] += rain


def _dry_weather(days: Vec) -> Vec:
    with (files("bsm2_python") / "data" / "dryinfluent.csv").open() as lines:
        times, *components = np.loadtxt(lines, delimiter=",").T
    return np.column_stack([np.interp(days % 7, times, each) for each in components])
