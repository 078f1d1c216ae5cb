"""Set points, controller outputs and the loops that they belong to, from names and history.

Tags are column numbers here. A set point is never checked and a loop changes how its tag is
judged, so what is in doubt is left out.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from weirwatch.agent.training.labels import Label, Role
from weirwatch.agent.training.shapes import is_coarse, is_round, looks_typed
from weirwatch.agent.training.signals import Signals
from weirwatch.detectors.vocabulary import Vec

NEARBY = 40  # columns either side: further off, a likeness is as likely to be chance
ON_TARGET = 0.15  # spreads, between a controlled tag's daily mean and its set point
ON_MOVING_TARGET = 0.04  # the same, where the set point could also be a second probe
QUIETER, NOISE_FREE = 0.7, 0.15  # a moving set point's noise, over that of its probe
LIVELY = 0.05  # of its samples differ from the last. Less is a coarse probe, which is quiet too
LEADS, LAGS = 0.1, -0.05  # see Signals.lead
EXPLAINED = 0.95  # of an actuator's movement; the air of the next lane reaches 0.9 and more
EXPLAINED_IF_NAMED = 0.5  # where the names suggest the loop, and only its sign is open


@dataclass(slots=True)
class Loop:
    setpoint: int | None = None
    actuators: list[int] = field(default_factory=list)
    lowers: bool = False


class _Fit(NamedTuple):
    tag: int
    actuator: int
    share: float  # of the actuator's changes that a controller explains; negative if it lowers


class LoopFinder:
    """`rests` has the values of the tags that only step. `alive` are tags that can be probes."""

    def __init__(
        self,
        labels: Sequence[Label],
        signals: Signals,
        rests: Mapping[int, Vec],
        alive: Iterable[int],
    ) -> None:
        self._labels, self._signals, self._rests = labels, signals, rests
        self._moving = np.zeros(len(labels), bool)
        self._moving[[tag for tag in alive if tag not in rests]] = True
        self._at_place: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for tag, label in enumerate(labels):
            self._at_place[label.place].append(tag)
        self.roles: list[Role] = [label.role or "measurement" for label in labels]
        self.loops: dict[int, Loop] = {}  # by controlled tag

        self._pair_by_name()
        self._pair_moving()
        self._pair_resting()
        self._find_unlogged_setpoints()
        self._find_actuators()
        self._find_cascades()

    def _pair(self, setpoint: int, tag: int) -> None:
        self.roles[setpoint] = "setpoint"
        self.loops[tag] = Loop(setpoint)

    def _unpaired(self) -> list[int]:
        """Tags that are, or may be, set points."""
        paired = {loop.setpoint for loop in self.loops.values()} | set(self.loops)
        labels = enumerate(self._labels)
        return [tag for tag, it in labels if it.role in ("setpoint", None) and tag not in paired]

    def _is_probe(self, tag: int) -> bool:
        return bool(self._moving[tag]) and self.roles[tag] == "measurement"

    def _nearby(self, tag: int) -> list[int]:
        near = range(max(0, tag - NEARBY), min(tag + NEARBY + 1, len(self._labels)))
        return [each for each in near if each != tag and self._moving[each]]

    def _followers(self, setpoint: int, within: float) -> dict[int, float]:
        """Free probes whose daily means are on the set point, and how closely."""
        kind = self._labels[setpoint].kind
        tags = [
            tag
            for tag in self._nearby(setpoint)
            if self.roles[tag] == "measurement" and tag not in self.loops
            if self._signals.activity[tag] > LIVELY
            if kind is None or self._labels[tag].kind in (kind, None)
        ]
        offsets = self._signals.offsets(setpoint, tags).tolist()
        return {tag: offset for tag, offset in zip(tags, offsets, strict=True) if offset < within}

    def _pair_by_name(self) -> None:
        claims = defaultdict(list)
        for setpoint in (tag for tag, role in enumerate(self.roles) if role == "setpoint"):
            label = self._labels[setpoint]
            here = [tag for tag in self._at_place[label.place] if self.roles[tag] == "measurement"]
            found = [tag for tag in here if self._labels[tag].subject == label.subject]
            found = found or [tag for tag in here if label.kind and self._is(tag, label.kind)]
            if len(found) == 1 and self._reaches(found[0], setpoint):
                claims[found[0]].append(setpoint)
        for tag, setpoints in claims.items():
            # Of a day's, a night's and the active set point, the last is the one to follow.
            self._pair(min(setpoints, key=lambda s: np.abs(self._signals.error(s, tag)).sum()), tag)

    def _is(self, tag: int, *kinds: str) -> bool:
        return self._labels[tag].kind in kinds

    def _reaches(self, tag: int, setpoint: int) -> bool:
        """A loop that was in manual throughout, or is in other units, never meets its set point."""
        error, size = self._signals.error(setpoint, tag), abs(self._signals.means[setpoint].mean())
        return bool(np.quantile(np.abs(error), 0.05) <= 0.1 * max(size, self._signals.spread[tag]))

    def _pair_moving(self) -> None:
        """A cascade's set point, which only the way it moves tells from a second probe."""
        signals = self._signals
        for setpoint in self._unpaired():
            if not self._moving[setpoint] or setpoint in self.loops:
                continue
            named = self.roles[setpoint] == "setpoint"
            found = [
                tag
                for tag in self._followers(setpoint, ON_TARGET if named else ON_MOVING_TARGET)
                if self._tracks(tag, setpoint) and (named or self._commands(setpoint, tag))
            ]
            if found:
                self._pair(setpoint, min(found, key=lambda t: signals.error(setpoint, t).std()))

    def _commands(self, setpoint: int, tag: int) -> bool:
        signals = self._signals
        noise, lead = signals.noise[setpoint], signals.lead(setpoint, tag)
        if noise >= QUIETER * signals.noise[tag] or signals.activity[setpoint] <= LIVELY:
            return False
        if lead < LAGS:  # as a damped probe does
            return False
        if noise < NOISE_FREE * signals.noise[tag]:
            return True
        clamped = signals.is_clamped(setpoint) and not signals.is_clamped(tag)
        return lead > LEADS and (clamped or self._master(setpoint, tag) is not None)

    def _pair_resting(self) -> None:
        """Set points that people set. Several lanes often have the same."""
        alike = defaultdict(list)
        for setpoint in self._unpaired():
            if setpoint in self._rests and self._rests[setpoint].any():
                alike[self._rests[setpoint].tobytes()].append(setpoint)
        for setpoints in alike.values():
            followers = {each: self._sitting_on(each) for each in setpoints}
            for setpoint, tag in _in_order(followers):
                self._pair(setpoint, tag)
            for setpoint in setpoints:
                if followers[setpoint] or self._looks_set(setpoint):
                    self.roles[setpoint] = "setpoint"

    def _looks_set(self, tag: int) -> bool:
        """With no tag to follow it. A coarse probe can rest for a day."""
        telling = self._signals.days > 1 and not self._labels[tag].spelt_out
        return telling and looks_typed(self._rests[tag])

    def _sitting_on(self, setpoint: int) -> list[int]:
        signals, rests = self._signals, self._rests[setpoint]
        is_flag = self._labels[setpoint].spelt_out and np.isin(rests, (0, 1)).all()
        if self.roles[setpoint] != "setpoint" and (
            is_flag or not all(is_round(value, 3) for value in rests)
        ):
            return []
        size = np.abs(rests).max()
        most = min(0.2 * size, 0.5 * np.ptp(rests) or np.inf)
        if is_coarse(rests):  # such a probe is a quarter of its step from a fine one beside it
            most = 0.15 * np.diff(np.unique(rests)).min()
        return [
            tag
            for tag, offset in self._followers(setpoint, ON_TARGET).items()
            if offset * signals.spread[tag] < 0.02 * size
            if signals.worst_error(setpoint, tag) < most
        ]

    def _air_of(self, tag: int) -> list[int]:
        """By name, what aerates an oxygen probe's zone."""
        here = self._at_place[self._labels[tag].place] if self._is(tag, "oxygen") else []
        air = [each for each in here if self._moving[each] and self._is(each, "air_flow")]
        valves = [each for each in here if self._moving[each] and self._is(each, "position")]
        return [each for each in air + valves if self.roles[each] != "setpoint"]

    def _find_unlogged_setpoints(self) -> None:
        for tag in range(len(self._labels)):
            if self._is_probe(tag) and self._air_of(tag) and self._signals.is_held(tag):
                self.loops.setdefault(tag, Loop())

    def _find_actuators(self) -> None:
        fits = []
        for tag, loop in self.loops.items():
            loop.actuators = self._air_of(tag)
            if loop.actuators or loop.setpoint is None:
                continue
            here = self._at_place[self._labels[tag].place]
            own = [each for each in here if self.roles[each] == "output"]
            others = sorted({*own, *filter(self._can_actuate, self._nearby(tag))})
            explained = self._signals.as_actuators(loop.setpoint, tag, others).tolist()
            fits += [
                _Fit(tag, each, share)
                for each, share in zip(others, explained, strict=True)
                if abs(share) > (EXPLAINED_IF_NAMED if each in own else EXPLAINED)
            ]
        self._attach(fits)

    def _attach(self, fits: Iterable[_Fit]) -> None:
        """An actuator serves the loop that explains it best."""
        taken = {each for loop in self.loops.values() for each in loop.actuators}
        firsts: dict[int, float] = {}
        for tag, actuator, share in sorted(fits, key=lambda fit: -abs(fit.share)):
            if actuator in taken:
                continue
            taken.add(actuator)
            first = firsts.setdefault(tag, share)
            # Zones on one header move alike. The next lane fits clearly worse.
            if share * first > 0 and 1 - abs(share) < 1.5 * (1.005 - abs(first)):
                loop = self.loops.setdefault(tag, Loop())
                loop.actuators, loop.lowers = sorted([*loop.actuators, actuator]), share < 0

    def _can_actuate(self, tag: int) -> bool:
        kind, role = self._labels[tag].kind, self.roles[tag]
        moves_water = kind in (None, "air_flow", "flow", "position")
        return role == "output" or (role == "measurement" and moves_water and self._is_free(tag))

    def _is_free(self, tag: int) -> bool:
        """An air flow with a loop of its own is still the actuator of the oxygen's."""
        return tag not in self.loops or self._labels[tag].kind is not None

    def _find_cascades(self) -> None:
        fits = [
            self._master(loop.setpoint, tag)
            for tag, loop in self.loops.items()
            if loop.setpoint is not None and self._moving[loop.setpoint]
        ]
        self._attach(filter(None, fits))

    def _master(self, setpoint: int, follower: int) -> _Fit | None:
        """The probe whose controller moves this set point."""
        signals, own = self._signals, self.loops.get(follower, Loop()).actuators
        others = [
            t for t in self._nearby(setpoint) if self._is_probe(t) and t not in (follower, *own)
        ]
        fits = dict(zip(others, signals.as_masters(setpoint, others).tolist(), strict=True))
        for tag in sorted(others, key=lambda tag: -abs(fits[tag])):
            if abs(fits[tag]) < EXPLAINED:
                break
            if not self._tracks(tag, setpoint):  # as a second probe in the loop's zone would
                return _Fit(tag, setpoint, fits[tag])
        return None

    def _tracks(self, tag: int, setpoint: int) -> bool:
        return bool(self._signals.error(setpoint, tag).std() < 0.6 * self._signals.spread[tag])


def _in_order(followers: Mapping[int, list[int]]) -> list[tuple[int, int]]:
    """Equal set points and the tags that sit on them, paired as the order of columns suggests.

    >>> _in_order({1: [0, 2], 3: [0, 2]}), _in_order({5: [1, 4, 8]}), _in_order({5: [1, 8]})
    ([(1, 0), (3, 2)], [(5, 4)], [])
    """
    tags = sorted({tag for found in followers.values() for tag in found})
    if len(tags) == len(followers):
        pairs = list(zip(followers, tags, strict=True))
        if all(tag in followers[setpoint] for setpoint, tag in pairs):
            return pairs
    beside = {s: [tag for tag in found if abs(tag - s) == 1] for s, found in followers.items()}
    claimed = [tag for found in beside.values() for tag in found]
    return [(s, one[0]) for s, one in beside.items() if len(one) == 1 == claimed.count(one[0])]
