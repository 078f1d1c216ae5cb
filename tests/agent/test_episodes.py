"""The lasting record of faults."""

from support import data
from weirwatch.agent.runtime.episodes import Episodes
from weirwatch.drivers.vocabulary import Frame


def test_a_suspect_reading_is_an_episode_once_it_is_an_alarm(plant):
    rows, engine, episodes, last = (
        plant.rows[:120].copy(),
        plant.engine(),
        Episodes(6, False, ""),
        {},
    )
    rows[20, 1] += 10 * plant.spreads[1]  # a spike is none
    rows[50:100, 0] -= 3 * plant.spreads[0]
    quality = (rows[0] * 0).astype("u1")
    for time_ns, row in zip(plant.times.tolist(), rows, strict=False):
        cycle = engine.step(Frame(time_ns, row, quality))
        last |= {each[:2]: each for each in episodes.follow(cycle, engine.blamed())}
    (episode,) = last.values()
    assert (episode.tag, episode.state, episode.fault) == (data.TAGS[0], "suspect", "bias")
    assert (episode.start_ns, episode.end_ns) == (plant.times[52], plant.times[103])
