"""Building the screen and the detectors that a site file asks for, from what is stored."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from weirwatch.agent.engine.parts import Part
from weirwatch.agent.engine.rules import instruments_of, kind_of, lanes_of
from weirwatch.agent.engine.slot import Batch, Slot, SlowBatch
from weirwatch.agent.settings.site import Site
from weirwatch.agent.settings.tag import TagOptions
from weirwatch.detectors.base import Context
from weirwatch.detectors.kinds import UNKNOWN, Nature
from weirwatch.detectors.options import DetectorOptions
from weirwatch.detectors.registry import build_bank, build_detector
from weirwatch.detectors.screen import Screen, span_of

OF_THE_WATER = Nature.NEVER_ZERO, Nature.GRADUAL, Nature.QUICK
MACHINE = replace(UNKNOWN, nature=Nature.MECHANICAL)  # what a loop moves may rest at its stop


def _can_fade(tag: TagOptions) -> bool:
    """A machine can hold a flow steady, and the weather a temperature."""
    return kind_of(tag).nature in OF_THE_WATER and tag.kind != "temperature"


def context_of(site: Site, tags: Sequence[str], period_ns: int) -> Context:
    options = [site.tags[tag] for tag in tags]
    return Context(
        tuple(tags),
        tuple(tag.unit for tag in options),
        np.array([tag.tolerance or np.nan for tag in options]),
        period_ns,
        ZoneInfo(site.timezone),
        site.sensitivity,
        tuple(index for index, tag in enumerate(options) if tag.role != "measurement"),
        tuple(index for index, tag in enumerate(options) if tag.role == "setpoint"),
        {
            index: np.where(
                np.isin(tags, loop.actuators), 1 if loop.effect == "raises" else -1, 0.0
            )
            for index, tag in enumerate(options)
            if (loop := tag.control)
        },
        tuple(instruments_of(site, tags)),
        tuple(index for index, tag in enumerate(options) if _can_fade(tag)),
    )


def build_screen(site: Site, stored: Part | None = None) -> Screen:
    tags, sources = tuple(site.tags), dict[str | None, int]()
    places = zip(instruments_of(site, tags), lanes_of(site), strict=True)
    actuators = {
        name for tag in site.tags.values() if tag.control for name in tag.control.actuators
    }
    spans = []
    for index, ((name, tag), place) in enumerate(zip(site.tags.items(), places, strict=True)):
        commanded, source = tag.role != "measurement", sources.setdefault(tag.source, index)
        kind = MACHINE if name in actuators and not (tag.kind or commanded) else kind_of(tag)
        spans.append(span_of(kind, tag.unit, tag.range, commanded, source, *place))
    screen = Screen(context_of(site, tags, site.period), spans)
    if stored:
        screen.restore(dict(stored.arrays), stored.origin(tags))
    return screen


def model_facts(options: DetectorOptions, period_ns: int) -> dict[str, Any]:
    """What a stored model must share with the site file to be used."""
    return {"method": options.method(), "period_ns": period_ns}


def turns(site: Site) -> dict[str, float]:
    """Each detector's `Context.turn`. It goes by name, so the site file's order changes nothing."""
    alike = defaultdict(list)
    for name in sorted(site.detectors):
        alike[site.detectors[name].method()].append(name)
    return {name: rank / len(names) for names in alike.values() for rank, name in enumerate(names)}


def build_batches(
    site: Site, periods: Mapping[str, int], turns: Mapping[str, float], *, trended: bool = True
) -> list[Batch]:
    """New detectors, by their names and periods. One that is not in `turns` has the first."""
    places = {tag: index for index, tag in enumerate(site.tags)}
    alike: dict[tuple[str, int], dict[str, Context]] = defaultdict(dict)
    for name, period_ns in periods.items():
        options = site.detectors[name]
        context = context_of(site, options.tag_names(), period_ns)
        alike[options.method(), period_ns][name] = replace(
            context, turn=turns.get(name, 0.0), trended=trended
        )
    batches = []
    for (_, period_ns), contexts in alike.items():
        bank = build_bank(site.detectors[next(iter(contexts))], list(contexts.values()))
        slots = [
            Slot(
                name,
                bank.members[index] if bank else build_detector(site.detectors[name], context),
                context.tags,
                period_ns,
                np.array([places[tag] for tag in context.tags], np.intp),
            )
            for index, (name, context) in enumerate(contexts.items())
        ]
        batch = Batch if period_ns == site.period else SlowBatch
        batches += [batch(slots, bank)] if bank else [batch([slot]) for slot in slots]
    return batches
