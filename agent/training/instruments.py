"""What each tag is: its kind, its role, and the loop that holds it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from weirwatch.agent.training.history import History
from weirwatch.agent.training.labels import read_label
from weirwatch.agent.training.loops import Loop, LoopFinder
from weirwatch.agent.training.signals import Signals, settings_in
from weirwatch.detectors.kinds import KINDS, KindName
from weirwatch.detectors.screen import SENTINELS
from weirwatch.detectors.vocabulary import Vec

RARELY = 0.05  # of the readings
ZERO_ERROR = 0.05  # of the highest usual reading


def describe_tags(
    history: History, readings: Mapping[str, Vec], units: Mapping[str, str], alive: Collection[str]
) -> dict[str, dict[str, Any]]:
    """The keys for each tag's block. `alive` are the tags that move as a measurement does."""
    tags = history.tags
    labels = [read_label(tag, units.get(tag, "")) for tag in tags]
    rests = {index: settings_in(readings[tag], history.period_ns) for index, tag in enumerate(tags)}
    found = LoopFinder(
        labels,
        Signals.of(history),
        {index: values for index, values in rests.items() if values.size},
        (index for index, tag in enumerate(tags) if tag in alive),
    )
    blocks: dict[str, dict[str, Any]] = {}
    for index, (tag, label) in enumerate(zip(tags, labels, strict=True)):
        unit = units.get(tag, "")
        block = blocks[tag] = {"unit": unit} if unit else {}
        if found.roles[index] != "measurement":
            block["role"] = found.roles[index]
        elif label.kind and can_be(label.kind, unit, readings[tag]):
            block["kind"] = label.kind
        if loop := found.loops.get(index):
            block["control"] = _control(loop, tags)
    return blocks


def can_be(kind: KindName, unit: str, readings: Vec) -> bool:
    """Whether an instrument of this kind could have given these readings.

    >>> can_be("oxygen", "", np.array([-0.05, 2, 3])), can_be("ph", "", np.array([230, 228.5]))
    (True, False)
    """
    if not unit and readings.max() == 1 and np.isin(readings, (0, 1)).all():
        return False  # DO_3 is a digital output, and Level_1 a switch
    scale = KINDS[kind].scale(unit)
    if scale.lowest <= readings.min() and readings.max() <= scale.highest:
        return True
    if not (readings := readings[~np.isin(np.abs(readings), SENTINELS)]).size:
        return True
    slack = max(3 * scale.accuracy, ZERO_ERROR * min(np.quantile(readings, 0.95), scale.highest))
    impossible = (readings < scale.lowest - slack) | (readings > scale.highest + slack)
    return bool(impossible.mean() <= RARELY)


def _control(loop: Loop, tags: tuple[str, ...]) -> dict[str, Any]:
    control: dict[str, Any] = {}
    if loop.setpoint is not None:
        control["setpoint"] = tags[loop.setpoint]
    if loop.actuators:
        control["actuators"] = [tags[each] for each in loop.actuators]
    return control | ({"effect": "lowers"} if loop.lowers else {})
