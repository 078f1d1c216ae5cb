from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from weirwatch.agent.engine import grid
from weirwatch.agent.engine.sampler import Sampler
from weirwatch.detectors.vocabulary import HOUR, SECOND, Quality
from weirwatch.drivers.history.reader import HistoryFiles
from weirwatch.drivers.history.rows import Rows

NAN = np.nan


def gridded(seconds, values, cuts=()):
    """The ends of ten-second periods, and their values with None for a missing one."""
    times, column = np.array(seconds) * SECOND, np.array(values, float)[:, None]
    parts = zip(np.split(times, cuts), np.split(column, cuts), strict=True)
    blocks = list(grid.on_grid([Rows(t, v) for t, v in parts if t.size], 1, 10 * SECOND))
    ends = np.concatenate([block.times_ns for block in blocks]) // SECOND
    found = np.concatenate([block.values[:, 0] for block in blocks])
    return ends.tolist(), [None if v != v else v for v in found.tolist()]


def test_a_frame_has_the_last_sample_up_to_and_including_its_end():
    assert gridded([1, 9, 10, 11, 25], [1, 2, 3, 4, 5]) == ([10, 20, 30], [3, 4, 5])


def test_an_empty_cell_and_an_absent_row_are_missing():
    assert gridded([0, 10, 20, 30, 50], [1, 2, NAN, 4, 6])[1] == [1, 2, None, 4, None, 6]


def test_a_tag_that_is_always_logged_more_slowly_is_held_until_it_is_overdue():
    values = [1, NAN, NAN, 2, NAN, NAN, 3, *[NAN] * 6]
    assert gridded(range(0, 130, 10), values)[1][3:] == [2, 2, 2, 3, 3, 3, 3, 3, None, None]


def test_a_row_that_is_a_little_late_leaves_no_hole():
    assert gridded([0, 10, 21, 30], [1, 2, 3, 4])[1] == [1, 2, 2, 4]


def test_a_gap_of_years_gives_a_bounded_number_of_frames():
    ends, values = gridded([0, 10, 10**8], [1, 2, 3])
    assert len(ends) == grid.LONGEST_GAP + 3 and (ends[-1], values[-1]) == (10**8, 3)


@given(
    st.lists(
        st.tuples(st.integers(0, 35), st.sampled_from([1, 2, 3, NAN])), min_size=1, max_size=30
    ),
    st.lists(st.integers(0, 30), max_size=5),
)
def test_where_a_file_is_cut_into_chunks_changes_nothing(rows, cuts):
    seconds, values = np.cumsum([step for step, _ in rows]), [value for _, value in rows]
    assert gridded(seconds, values, sorted(cuts)) == gridded(seconds, values)


def test_the_hour_that_the_clocks_repeat_is_read_in_order(tmp_path):
    hours = ["01:00", "02:00", "02:00", "03:00"]
    (tmp_path / "h.csv").write_text("t,a\n" + "".join(f"2025-10-26 {h},1\n" for h in hours))
    (rows,) = HistoryFiles([tmp_path / "h.csv"], ZoneInfo("Europe/Berlin")).chunks(["a"], int)
    assert np.diff(rows.times_ns).tolist() == [HOUR] * 3


def give(sampler, channel, value):
    sampler.take(np.array([channel]), np.array([float(value)]), np.zeros(1, np.uint8))


def test_live_values_hold_while_their_source_is_healthy_and_no_longer():
    sampler = Sampler(2, {"plc": [0], "analyzer": [1]})
    give(sampler, 0, 5)
    assert sampler.frame(1).quality.tolist() == [Quality.PENDING] * 2
    sampler.set_lost("plc", None)
    assert [sampler.frame(time).values[0] for time in (2, 3)] == [5, 5]
    sampler.set_lost("plc", "it does not answer")
    frame = sampler.frame(4)
    assert np.isnan(frame.values[0]) and frame.quality[0] == Quality.NO_LINK
    assert "it does not answer" in frame.complaints["plc", ""].message
    assert sampler.health() == {"plc": "down", "analyzer": "connecting"}


def test_a_maintenance_pulse_between_two_frames_counts_once():
    sampler = Sampler(1, {"plc": [0]})
    give(sampler, 1, True)
    give(sampler, 1, False)
    assert [sampler.frame(time).maintenance[0] for time in (1, 2)] == [True, False]


def test_a_maintenance_pulse_within_one_message_counts():
    sampler = Sampler(1, {"plc": [0]})
    sampler.take(np.array([1, 1]), np.array([1.0, 0.0]), np.zeros(2, np.uint8))
    assert [sampler.frame(time).maintenance[0] for time in (1, 2)] == [True, False]


def test_figures_and_doubt_leave_the_health_as_it_is():
    sampler = Sampler(1, {"plc": [0]})
    give(sampler, 0, 5)
    sampler.set_lost("plc", None)
    sampler.report("plc", {"skew_seconds": 2.0})
    sampler.set_in_doubt("plc", True)
    assert (sampler.health(), sampler.figures()) == ({"plc": "up"}, {"plc": {"skew_seconds": 2.0}})
    assert sampler.frame(1).quality[0] == Quality.PENDING
