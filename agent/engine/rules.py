"""What the site file and a tag's kind allow the judge to do with it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from weirwatch.agent.settings.naming import guess_kind
from weirwatch.agent.settings.site import Site
from weirwatch.agent.settings.tag import TagOptions
from weirwatch.detectors.compiling import kernel, record
from weirwatch.detectors.kinds import KINDS, UNKNOWN, Danger, Kind
from weirwatch.detectors.vocabulary import Table

UNSAID, HARMLESS, LOW, HIGH, BOTH = range(5)  # a tag's dangerous side
_SIDES = {None: UNSAID, "none": HARMLESS, "low": LOW, "high": HIGH, "both": BOTH}

RULES = record(
    [
        ("low", "f8"),  # the bounds of an estimate
        ("high", "f8"),
        ("accuracy", "f8"),  # an error matters beyond this plus a share of the reading
        ("share", "f8"),
        ("tolerance", "f8"),  # NaN if none is configured
        ("danger", "u1"),
        ("trust_below", "f8"),
        ("trust_above", "f8"),
        ("substitute", "?"),
        ("max_substitute", "i8"),
        ("commanded", "?"),  # a controller's output or set point
        ("setpoint", "?"),
        ("controlled", "?"),
        ("driver", "i4"),  # the tag that a controller moves this one for, or -1
        ("response", "f8"),  # 1 if it then moves the same way as that tag, and -1 if against it
        ("lane", "i4"),  # -1 if it is in none
        ("instrument", "i4"),  # the first of its channels, which may be itself
        ("period", "i8"),  # see `thresholds`
        ("pace", "i8"),
    ]
)


@kernel
def harmless_error(rules: Table, i: int, x: float) -> float:
    """The largest that does not matter, at this reading."""
    return float(rules[i].accuracy + rules[i].share * abs(x))


def kind_of(tag: TagOptions) -> Kind:
    """A command has the unit of a reading, and none of a probe's limits."""
    return KINDS[tag.kind] if tag.kind and tag.role == "measurement" else UNKNOWN


def rules_of(site: Site) -> Table:
    """Without `period` and `pace`, which the checks set."""
    rules = np.array([_row(site, name, tag) for name, tag in site.tags.items()], RULES)
    places = {name: index for index, name in enumerate(site.tags)}
    for driven, driver, response in _drives(site):
        rules["driver"][places[driven]] = places[driver]
        rules["response"][places[driven]] = response
    rules["lane"], rules["instrument"] = lanes_of(site), instruments_of(site, tuple(site.tags))
    return rules


def lanes_of(site: Site) -> list[int]:
    lanes = {tag: index for index, lane in enumerate(site.lanes.values()) for tag in lane.tags}
    return [lanes.get(tag, -1) for tag in site.tags]


def instruments_of(site: Site, tags: Sequence[str]) -> list[int]:
    """For each of the tags, the place among them of its instrument's first channel."""
    firsts: dict[str, int] = {}
    names = (site.tags[tag].instrument for tag in tags)
    return [firsts.setdefault(name, index) if name else index for index, name in enumerate(names)]


def _row(site: Site, name: str, tag: TagOptions) -> tuple[object, ...]:
    kind, (low, high) = kind_of(tag), tag.range or (-math.inf, math.inf)
    scale = kind.scale(tag.unit)
    return (
        max(low, scale.lowest),
        min(high, scale.highest),
        min(scale.accuracy, tag.tolerance or math.inf),
        0.0 if tag.tolerance else kind.share,
        tag.tolerance or math.nan,
        _SIDES[_danger(name, tag)],
        -math.inf if tag.trust_below is None else tag.trust_below,
        math.inf if tag.trust_above is None else tag.trust_above,
        tag.substitute and tag.role == "measurement",
        site.max_substitute if tag.max_substitute is None else tag.max_substitute,
        tag.role != "measurement",
        tag.role == "setpoint",
        tag.control is not None,
        *(-1, 0.0, -1, 0, 0, 0),
    )


def _danger(name: str, tag: TagOptions) -> Danger | None:
    """A name is too little to reject a reading by, but enough to be careful with it."""
    if tag.danger:
        return tag.danger
    if kind := tag.kind or guess_kind(name, tag.unit):
        return KINDS[kind].danger
    if tag.control:  # the side that the controller is there to prevent
        return "low" if tag.control.effect == "raises" else "high"
    return None


def _drives(site: Site) -> Iterator[tuple[str, str, float]]:
    """A controlled tag drives its actuators, and follows its set point."""
    for name, tag in site.tags.items():
        if loop := tag.control:
            for actuator in loop.actuators:
                yield actuator, name, -1.0 if loop.effect == "raises" else 1.0
            if loop.setpoint:
                yield name, loop.setpoint, 1.0
