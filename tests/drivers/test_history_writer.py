"""Verdicts as CSV."""

import csv
import io
from dataclasses import replace
from datetime import datetime

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from support.cycles import cycle
from weirwatch.detectors.vocabulary import to_datetime
from weirwatch.drivers.history.writer import VerdictWriter
from weirwatch.drivers.vocabulary import Cycle, State


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.integers(0, 2**62 // 10**6),
    st.sampled_from([State.GOOD, State.SUSPECT]),
)
@example([1e-7, 0.1 + 0.2, 1e22, -0.0], 3_599_999, State.GOOD)
def test_numbers_and_times_read_back_exactly(numbers, time_ms, state):
    raw, file, count = np.array(numbers), io.StringIO(), len(numbers)
    tags, zero = [f"tag{i}" for i in range(count)], np.zeros(count, np.uint8)
    verdicts = raw, zero + state, zero, *np.full((4, count), np.nan), [""] * count
    VerdictWriter(file).offer(Cycle(time_ms * 10**6, tags, raw, zero, *verdicts, {}, ()))
    rows = list(csv.DictReader(io.StringIO(file.getvalue())))
    assert [float(row["raw"]) for row in rows] == [float(row["value"]) for row in rows] == numbers
    assert datetime.fromisoformat(rows[0]["time"]) == to_datetime(time_ms * 10**6)


def test_the_estimate_and_the_grounds_come_last_whatever_the_tags():
    doubted = cycle([1, 2, 4], [9, 9, np.nan], ("a", "b", "c"), estimates=[np.nan, 2.5, np.nan])
    doubted = replace(doubted, offset=doubted.raw - doubted.estimate, limit=doubted.estimate / 5)
    writer = VerdictWriter(file := io.StringIO(), grounds=True)
    writer.offer(doubted)
    writer.offer(cycle([1], [9], ("d",)))
    assert [line.partition(",")[2] for line in file.getvalue().splitlines()] == [
        "tag,raw,value,state,fault,uncertainty,reason,estimate,offset,limit",
        "a,9.0,9.0,good,none,,,,,",
        "b,9.0,9.0,suspect,bias,,,2.5,6.5,0.5",
        "c,9.0,,failed,bias,,,,,",
        "d,9.0,9.0,good,none,,,,,",
    ]
