"""Plant, probes, PLC and agent, scan by scan."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from bsm1 import controllers, influent, tags
from bsm1.clock import (
    HISTORY,
    SCANS_PER_DAY,
    SCANS_PER_HOUR,
    SCANS_PER_PERIOD,
    SCENE,
    SETTLING,
    unix_time,
)
from bsm1.controllers import PI, Loop, Written
from bsm1.plant import FULL_AIR_KWH_PER_DAY, Plant
from bsm1.scenes import CALM, SCENES, Conditions, Scene
from bsm1.tags import AMMONIUM, EFFLUENT_AMMONIUM, INFLOW, OXYGEN, TAGS, Probes
from weirwatch.detectors.vocabulary import Mask, Times, Vec

# From the time and a period's readings, what it writes about the ammonium and the oxygen probe.
Agent = Callable[[int, Vec], tuple[Written, Written]]


@dataclass
class Works:
    """All that one span of time hands on to the next."""

    plant: Plant = field(default_factory=Plant)
    probes: Probes = field(default_factory=Probes)
    ammonium: PI = field(default_factory=controllers.ammonium_controller)
    oxygen: PI = field(default_factory=controllers.oxygen_controller)


@dataclass(frozen=True)
class Run:
    """Its arrays have a row for each period, and a column for each tag."""

    unix_times: Times
    readings: Vec
    truth: Vec
    safe: Mask  # the tag's loop is on its safe output
    effluent_ammonium: float  # mg/L, weighted by flow
    aeration_energy: float  # kWh/d


@dataclass(frozen=True)
class Past:
    """The plant's history, and the point from which every scene branches."""

    history: Run
    works: Works
    influent_ahead: Vec
    noise_ahead: Vec


def simulate_past(seed: int) -> Past:
    rng = np.random.default_rng(seed)
    sewage, noise, works = influent.generate(rng), tags.generate_noise(rng), Works()
    _run(works, SETTLING, Conditions(sewage[SETTLING], noise[SETTLING]), SCENES[CALM])
    history = _run(works, HISTORY, Conditions(sewage[HISTORY], noise[HISTORY]), SCENES[CALM])
    return Past(history, works, sewage[SCENE], noise[SCENE])


def simulate_scene(past: Past, scene: Scene, agent: Agent | None = None) -> Run:
    conditions = Conditions(past.influent_ahead.copy(), past.noise_ahead)
    if scene.event:
        scans = np.arange(len(conditions.influent))
        scene.event(conditions, (scans - scene.onset_scan) / SCANS_PER_HOUR)
    return _run(deepcopy(past.works), SCENE, conditions, scene, agent)


def simulate_watched(past: Past, scene: Scene, unwatched: Run, agent: Agent) -> Run:
    """The same as `simulate_scene`, but spares the plant if the agent never intervenes."""
    answers: list[tuple[Written, Written]] = []
    for time, readings in zip(unwatched.unix_times.tolist(), unwatched.readings, strict=True):
        answers.append(agent(time, readings))
        if any(written.overrules_probe for written in answers[-1]):
            break
    else:
        return unwatched
    # Up to here the plant will do just the same again, and the agent has answered already.
    given = iter(answers)
    return simulate_scene(past, scene, lambda *period: next(given, None) or agent(*period))


def _run(
    works: Works, span: slice, conditions: Conditions, scene: Scene, agent: Agent | None = None
) -> Run:
    ammonium_loop = Loop(works.ammonium, TAGS[AMMONIUM].top, controllers.OXYGEN_SETPOINTS[1])
    oxygen_loop = Loop(works.oxygen, TAGS[OXYGEN].top, controllers.SAFE_AIR)
    about_ammonium = about_oxygen = Written()
    air, air_sum, at_onset = works.oxygen.output, 0.0, np.nan
    unix_times, readings, truths, safe = [], [], [], []
    for scan, sewage in enumerate(conditions.influent):
        delivered = min(air / 100, conditions.air_capacity[scan])
        works.plant.advance(sewage, delivered, conditions.nitrifier_activity[scan])
        air_sum += works.plant.air

        truth = tags.true_values(works.plant, sewage)
        read = works.probes.read(truth, conditions.noise[scan])
        if (fault := scene.fault) and scan >= scene.onset_scan:
            at_onset = read[fault.tag] if scan == scene.onset_scan else at_onset
            days = (scan - scene.onset_scan) / SCANS_PER_DAY
            read[fault.tag] = fault.distort(read[fault.tag], at_onset, days)
        read = tags.transmitted(read)

        ammonium_setpoint = conditions.ammonium_setpoint[scan]
        manual = conditions.manual_oxygen_setpoint[scan]
        setpoint = ammonium_loop.scan(ammonium_setpoint, read[AMMONIUM], about_ammonium, manual)
        air = oxygen_loop.scan(setpoint, read[OXYGEN], about_oxygen)
        if (scan + 1) % SCANS_PER_PERIOD:
            continue

        in_plc = zip((ammonium_setpoint, setpoint, air), tags.PLC_VALUES, strict=True)
        logged = [round(float(value), tag.decimals) for value, tag in in_plc]
        unix_times.append(unix_time(span.start + scan))
        readings.append(np.append(read, logged))
        truths.append(np.append(truth, logged))
        safe.append(np.zeros(len(TAGS), bool))
        safe[-1][[AMMONIUM, OXYGEN]] = ammonium_loop.safe, oxygen_loop.safe
        if agent:
            about_ammonium, about_oxygen = agent(unix_times[-1], readings[-1])

    true = np.array(truths)
    return Run(
        np.array(unix_times),
        np.array(readings),
        true,
        np.array(safe),
        effluent_ammonium=float(np.average(true[:, EFFLUENT_AMMONIUM], weights=true[:, INFLOW])),
        aeration_energy=FULL_AIR_KWH_PER_DAY * air_sum / len(conditions.influent),
    )
