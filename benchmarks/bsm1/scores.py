"""A scene with weirwatch against the same scene without, and the targets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsm1.clock import SCANS_PER_PERIOD
from bsm1.scenes import Scene
from bsm1.simulation import Run
from bsm1.tags import AMMONIUM, NAMES, OXYGEN
from bsm1.watcher import Watcher
from weirwatch.drivers.vocabulary import State

TOLERANCE = 0.01
LEAST_REMOVED = 0.5
HEADINGS = (
    *("scene", "NH4 without", "with", "change", "over calm", "kWh/d without", "with", "change"),
    *("told", "replaced", "safe output", "alarms: tag, process", "others replaced"),
)
MOST_TAGS_SHOWN = 3


class Target(NamedTuple):
    wording: str
    measured: str
    met: bool


@dataclass(frozen=True)
class Comparison:
    name: str
    scene: Scene
    calm: Run  # without weirwatch
    unwatched: Run
    watched: Run

    @property
    def ammonium_change(self) -> float:
        return self.watched.effluent_ammonium / self.unwatched.effluent_ammonium - 1

    @property
    def ammonium_over_calm(self) -> float:
        return self.watched.effluent_ammonium / self.calm.effluent_ammonium - 1

    @property
    def energy_change(self) -> float:
        return self.watched.aeration_energy / self.unwatched.aeration_energy - 1

    @property
    def rise(self) -> float:
        return self.unwatched.effluent_ammonium - self.calm.effluent_ammonium

    @property
    def rise_removed(self) -> float:
        """At most all of it, so that over-aerating in one scene makes up for no other."""
        return min(self.unwatched.effluent_ammonium - self.watched.effluent_ammonium, self.rise)


def table_row(comparison: Comparison, watcher: Watcher) -> list[str]:
    """Shares are of the time since the onset. A withheld reading counts as replaced."""
    since_onset = slice(comparison.scene.onset_scan // SCANS_PER_PERIOD, None)
    states, fault = watcher.column("state")[since_onset], comparison.scene.fault
    told = (states >= State.SUSPECT).mean(axis=0)
    replaced = (states >= State.RECONSTRUCTED).mean(axis=0)
    controlling_first = sorted(
        range(len(NAMES)), key=lambda tag: (tag not in (AMMONIUM, OXYGEN), -replaced[tag])
    )
    others = [
        f"{NAMES[tag]} {_share(replaced[tag])}"
        for tag in controlling_first
        if replaced[tag] and not (fault and tag == fault.tag)
    ]
    if unshown := others[MOST_TAGS_SHOWN:]:
        others[MOST_TAGS_SHOWN:] = [f"{len(unshown)} more"]
    on_tags = [alarm.about == "tag" for alarm in watcher.alarms()]
    unwatched, watched = comparison.unwatched, comparison.watched
    return [
        comparison.name,
        f"{unwatched.effluent_ammonium:.2f}",
        f"{watched.effluent_ammonium:.2f}",
        f"{comparison.ammonium_change:+.1%}",
        f"{comparison.ammonium_over_calm:+.1%}" if fault else "",
        f"{unwatched.aeration_energy:.0f}",
        f"{watched.aeration_energy:.0f}",
        f"{comparison.energy_change:+.1%}",
        _share(told[fault.tag]) if fault else "",
        _share(replaced[fault.tag]) if fault else "",
        _share(watched.safe[since_onset].any(axis=1).mean()),
        f"{on_tags.count(True)}, {on_tags.count(False)}",
        ", ".join(others),
    ]


def targets(comparisons: Sequence[Comparison]) -> Iterator[Target]:
    """Those on which the given scenes bear."""
    faults = [each for each in comparisons if each.scene.fault]
    if events := [each for each in comparisons if not each.scene.fault]:
        yield _no_misses(
            "In every real event, ammonium and energy are within 1% of the run without weirwatch",
            {
                f"{each.name} {figure}": change
                for each in events
                for figure, change in (("NH4", each.ammonium_change), ("kWh", each.energy_change))
                if not abs(change) <= TOLERANCE
            },
        )
    if faults:
        worse = [each for each in faults if not each.ammonium_change <= TOLERANCE]
        yield _no_misses(
            "In no probe fault is ammonium more than 1% worse than without weirwatch",
            {
                f"{each.name} ({each.ammonium_over_calm:+.1%} over calm)": each.ammonium_change
                for each in worse
            },
        )
    if raising := [each for each in faults if each.rise > 0]:
        rise = sum(each.rise for each in raising)
        removed = sum(each.rise_removed for each in raising) / rise
        # One dead probe can outweigh all the other faults, so show them weighted alike too.
        evenly = np.mean([each.rise_removed / each.rise for each in raising])
        by_fault = (f"{each.name} {each.rise_removed:.2f} of {each.rise:.2f}" for each in raising)
        yield Target(
            "Over the faults that raise ammonium, at least half of the rise is removed",
            f"{removed:.0%} of {rise:.2f} mg/L, and {evenly:.0%} in the mean fault"
            f" ({', '.join(by_fault)})",
            removed >= LEAST_REMOVED,
        )


def _no_misses(wording: str, misses: dict[str, float]) -> Target:
    listed = ", ".join(f"{name} {change:+.2%}" for name, change in misses.items())
    return Target(wording, listed or "no exception", not misses)


def _share(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"
