"""How much of a signal's last known value is still true some time later, as measured.

An estimate is anchored to the last sound reading, so that it takes over without a jump. To know
how fast that anchor goes stale, a loss of the reading is rehearsed all the time: an anchor is put
aside, and compared with the signal 1, 2, 4, ... periods later.
"""

import math

import numpy as np

from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.vocabulary import Mask, Table, Vec

LAGS = 14
REHEARSALS_NEEDED = 8

REHEARSAL = record(
    [
        ("anchor", "f8"),
        ("count", "f8"),
        ("anchor_power", "f8"),
        ("product", "f8"),
        ("signal_power", "f8"),
    ]
)


def rehearsals(tags: int) -> Table:
    table = np.zeros((tags, LAGS), REHEARSAL)
    table["anchor"] = np.nan
    return table


def lasting_error(table: Table) -> Vec:
    """The error that remains once an anchor is worth nothing."""
    error: Vec = np.sqrt(table["signal_power"][:, 0])
    return error


@kernel
def rehearse(table: Table, tick: int, signal: Vec, anchor: Vec, learn: Mask, memory: float) -> None:
    """Score the anchors whose lag ends on this tick, and put new ones aside."""
    for lag in range(LAGS):
        if tick % (1 << lag):
            return
        for i in range(signal.size):
            past = table[i, lag]
            usable = learn[i] and math.isfinite(signal[i])
            if usable and math.isfinite(past.anchor):
                past.count += 1.0
                rate = 1.0 / min(1.0 + past.count / 3.0, max(memory / (1 << lag), 50.0), past.count)
                past.anchor_power += rate * (past.anchor**2 - past.anchor_power)
                past.product += rate * (past.anchor * signal[i] - past.product)
                past.signal_power += rate * (signal[i] ** 2 - past.signal_power)
            past.anchor = anchor[i] if usable else np.nan


@kernel
def forecast(table: Table, i: int, age: float) -> tuple[float, float]:
    """The share of tag i's anchor to keep after `age` periods, and the variance that it misses.

    gain = E[a s] / E[a a] at each lag, never rising with the lag, and interpolated between lags;
    variance = E[s s] (1 - correlation^2). At lags not yet measured an anchor is worth nothing.
    """
    if table[i, 0].count < REHEARSALS_NEEDED:
        return 0.0, np.nan
    place = math.log2(min(max(age, 1.0), 2.0**LAGS))
    gain, missed = 1.0, 0.0
    for lag in range(min(int(place) + 2, LAGS + 1)):
        next_gain, next_missed = 0.0, 1.0
        if lag < LAGS and table[i, lag].count >= REHEARSALS_NEEDED:
            past = table[i, lag]
            if past.product > 0 and past.anchor_power * past.signal_power > 0:
                next_gain = min(gain, past.product / past.anchor_power)
                explained = past.product**2 / (past.anchor_power * past.signal_power)
                next_missed = max(missed, 1.0 - explained)
        part = min(1.0, place + 1.0 - lag)
        gain += part * (next_gain - gain)
        missed += part * (next_missed - missed)
    return gain, missed * table[i, 0].signal_power
