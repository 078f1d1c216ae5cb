"""What a site file leaves unsaid about kinds, set points and loops."""

from collections.abc import Iterator, Mapping

import numpy as np

from weirwatch.agent.commissioning.findings import Finding, warning
from weirwatch.agent.commissioning.norms import Norm, constants_of, norms_of
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.models import Models, load_models
from weirwatch.agent.training.labels import Label, read_label
from weirwatch.agent.training.shapes import can_be, looks_typed
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.phrases import some_of

_LOOKS = {"setpoint": "a set point", "output": "a controller's output"}


def check_instruments(site: Site) -> Iterator[Finding]:
    try:
        models = load_models(site.state_dir)
    except InputError:
        models = Models({}, "")  # reported with the models
    labels = {
        name: read_label(name, tag.unit)
        for name, tag in site.tags.items()
        if tag.role == "measurement"
    }
    yield from _check_kinds(site, labels, norms_of(models))
    yield from _check_roles(site, labels, constants_of(models))
    loops = [tag.control for tag in site.tags.values() if tag.control]
    used = {name for loop in loops for name in (loop.setpoint, *loop.actuators)}
    if idle := [n for n, tag in site.tags.items() if tag.role == "setpoint" and n not in used]:
        advice = "Name it as `control.setpoint` of the tag that follows it"
        yield warning(some_of(idle), f"it is a set point that no loop has. {advice}.")


def _check_kinds(
    site: Site, labels: Mapping[str, Label], norms: Mapping[str, Norm]
) -> Iterator[Finding]:
    labels = {name: label for name, label in labels.items() if not site.tags[name].kind}
    means = {name: [norm.mean] for name, norm in norms.items()}
    lines = [
        f"\n    kind: {label.kind}  # {name}"
        for name, label in labels.items()
        if label.kind and label.role not in _LOOKS
        if can_be(label.kind, site.tags[name].unit, np.array(means.get(name, [])))
    ]
    # In a file that has kinds, one that is missing was left out on purpose.
    if lines and not any(tag.kind for tag in site.tags.values()):
        advice = "Paste each of these under its tag, if it is right:"
        yield warning("tags", f"none has a `kind`. {advice}{''.join(lines)}")
    if blind := [n for n in labels if site.tags[n].write.value and not site.tags[n].danger]:
        advice = "Give it a `kind`, or else say which side is its `danger`"
        yield warning(some_of(blind), f"it is written back, and its kind is unknown. {advice}.")


def _check_roles(
    site: Site, labels: Mapping[str, Label], constants: Mapping[str, float]
) -> Iterator[Finding]:
    found: dict[str, list[str]] = {role: [] for role in _LOOKS}
    for name, label in labels.items():
        if "role" in site.tags[name].model_fields_set:
            continue
        is_code = not (label.role or label.spelt_out or site.tags[name].kind)
        if label.role in _LOOKS:
            found[label.role].append(name)
        elif is_code and name in constants and looks_typed(np.array([constants[name]])):
            found["setpoint"].append(name)
    for role, names in found.items():
        if names:
            advice = f"Give it `role: {role}`, or `role: measurement` if it is one"
            text = f"it looks like {_LOOKS[role]}, and is judged as a probe. {advice}."
            yield warning(some_of(names), text)
