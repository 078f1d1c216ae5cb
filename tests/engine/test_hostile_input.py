"""Whatever arrives, and whatever the clock does, the engine answers and the safety rules hold."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from harness import outcome_of, train
from weirwatch.agent.demo.scenes import simulated_scene
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.archive import pack, unpack
from weirwatch.detectors.vocabulary import Quality
from weirwatch.drivers.sim.plant import record
from weirwatch.drivers.vocabulary import Action, Frame, State

PERIODS, LONGEST_STAND_IN = 80, 25
PLANTS = [("basin", "default")] + [
    (plant, mode)
    for plant in ("srams", "influent", "observer", "kinetics")
    for mode in ("default", "paper")
]

WHEN, TAG = st.integers(0, PERIODS - 1), st.integers(0, 9)
AWKWARD = (
    st.sampled_from([np.nan, np.inf, -np.inf, 1e300, 1e14, -9999.0, 0.0, 5e-324]) | st.floats()
)
MISHAPS = st.lists(
    st.tuples(WHEN, st.integers(1, 40), TAG, AWKWARD, st.sampled_from(Quality)), max_size=10
)
STEPS = st.lists(st.tuples(WHEN, st.sampled_from([-(10**5), -1, 1, 7, 10**5])), max_size=3)
KINDS = st.sampled_from(["ack", "shelve", "maintenance_on", "maintenance_off", "accept"])
ACTIONS = st.lists(st.tuples(WHEN, KINDS, TAG), max_size=4)


@cache
def commissioned(plant, mode, ranged):
    scene = simulated_scene(plant, 10_000)
    settings = scene.site | {
        "max_substitute": f"{LONGEST_STAND_IN * scene.plant.period_ns // 10**6}ms"
    }
    if mode == "paper":
        settings["detectors"] = {
            name: block if block["type"] == "nlms" else block | {"mode": mode}
            for name, block in settings["detectors"].items()
        }
    site = Site.model_validate(settings)
    if not ranged:
        tags = {name: tag.model_copy(update={"range": None}) for name, tag in site.tags.items()}
        return site.model_copy(update={"tags": tags}), *commissioned(plant, mode, True)[1:]
    models, _ = train(site, scene.history.times_ns[-3000:], scene.history.rows[-3000:])
    return site, models, *record(scene.plant, PERIODS)


def operate(site, models, times, rows, quality, actions, restart_at):
    engine, cycles, tags = Engine(site, models), [], list(site.tags)
    for period, time_ns in enumerate(times.tolist()):
        if period == restart_at:
            engine = Engine(site, unpack(pack(engine.snapshot())))
        due = [
            Action(kind, tags[tag % len(tags)], "kim") for at, kind, tag in actions if at == period
        ]
        cycles.append(engine.step(Frame(time_ns, rows[period], quality[period]), due))
    return outcome_of(cycles)


@pytest.mark.parametrize(("plant", "mode"), PLANTS)
@settings(max_examples=20, phases=[Phase.generate])  # shrinking would take minutes
@given(MISHAPS, STEPS, ACTIONS, st.booleans(), WHEN)
def test_the_engine_never_raises_and_keeps_the_safety_rules(
    plant, mode, mishaps, steps, actions, ranged, restart_at
):
    site, models, times, rows = commissioned(plant, mode, ranged)
    times, rows, quality = times.copy(), rows.copy(), np.zeros(rows.shape, np.uint8)
    for start, length, tag, value, marked in mishaps:
        where = np.s_[start : start + length, tag % rows.shape[1]]
        rows[where], quality[where] = value, marked
    for start, periods in steps:
        times[start:] += periods * site.period
    outcome = operate(site, models, times, rows, quality, actions, None)
    state, value = outcome.state, outcome.value

    passed = np.isin(state, [State.GOOD, State.SUSPECT])
    assert np.array_equal(value[passed], rows[passed]) and np.isfinite(value[passed]).all()
    assert (quality[state == State.GOOD] == Quality.GOOD).all()
    assert (quality[passed] <= Quality.UNCERTAIN).all()
    assert np.isnan(value[np.isin(state, [State.UNKNOWN, State.FAILED])]).all()
    assert np.isfinite(value[state == State.RECONSTRUCTED]).all()
    stands_in = np.isfinite(value) & ~passed
    assert np.array_equal(outcome.estimate[stands_in], value[stands_in])
    assert np.isfinite(outcome.uncertainty[stands_in]).all()
    assert np.isnan([outcome.estimate, outcome.uncertainty])[:, state <= State.GOOD].all()
    for column, (tag, options) in enumerate(site.tags.items()):
        low, high = options.range or (-1e15, 1e15)
        assert not ((value[:, column] < low) | (value[:, column] > high)).any(), tag
        used = outcome.uncertainty[stands_in[:, column], column]
        assert not (used > (options.tolerance or np.inf)).any(), tag
    estimated = "".join(map(str, (state == State.RECONSTRUCTED).T.astype(int).ravel()))
    stand_ins = (estimated[i : i + PERIODS] for i in range(0, len(estimated), PERIODS))
    assert not any("1" * (LONGEST_STAND_IN + len(steps) + 1) in each for each in stand_ins)
    for cycle in outcome.cycles:
        assert [bool(reason) for reason in cycle.reason] == (cycle.state != State.GOOD).tolist()
        json.dumps([event.payload() for event in cycle.events], allow_nan=False)

    # What a rejected reading was changes nothing, and nor does a restart.
    other = np.where(quality >= Quality.BAD, 1234.5, rows)
    again = operate(site, models, times, other, quality, actions, restart_at)
    assert np.array_equal(again.state, state) and again.value.tobytes() == value.tobytes()
