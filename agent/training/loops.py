"""Set points, controller outputs and the loops that they belong to, from names and history.

Tags are column numbers here. A set point is never checked and a loop changes how its tag is
judged, so what is in doubt is left out.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from weirwatch.agent.training.labels import Label, Role
from weirwatch.agent.training.signals import Signals, is_coarse, is_round

NEARBY = 40  # columns either side: further off, a likeness is as likely to be chance
ON_TARGET = 0.15  # spreads, between a controlled tag's daily mean and its set point
ON_MOVING_TARGET = 0.04  # the same, where the set point could also be a second probe
QUIETER, NOISE_FREE = 0.7, 0.15  # a moving set point's noise, over that of its probe
LEADS, LAGS = 0.1, -0.05  # see Signals.lead
EXPLAINED = 0.95  # of an actuator's movement; the air of the next lane reaches 0.9 and more
EXPLAINED_IF_NAMED = 0.5  # where the names suggest the loop, and only its sign is open


@dataclass(slots=True)
class Loop:
    setpoint: int | None = None
    actuators: list[int] = field(default_factory=list)
    lowers: bool = False


class LoopFinder:
    """`rests` has the values of the tags that only step. `alive` are tags that can be probes."""

    def __init__(
        self,
        labels: Sequence[Label],
        signals: Signals,
        rests: Mapping[int, np.ndarray],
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
            if kind is None or self._labels[tag].kind in (kind, None)
        ]
        offsets = self._signals.offsets(setpoint, np.array(tags, np.intp)).tolist()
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
                if signals.error(setpoint, tag).std() < 0.6 * signals.spread[tag]
                if named or self._commands(setpoint, tag)
            ]
            if found:
                self._pair(setpoint, min(found, key=lambda t: signals.error(setpoint, t).std()))

    def _commands(self, setpoint: int, tag: int) -> bool:
        signals = self._signals
        noise, lead = signals.noise[setpoint], signals.lead(setpoint, tag)
        if noise >= QUIETER * signals.noise[tag] or lead < LAGS:  # a damped probe lags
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
                if followers[setpoint] or self._looks_typed(setpoint):
                    self.roles[setpoint] = "setpoint"

    def _sitting_on(self, setpoint: int) -> list[int]:
        signals, rests = self._signals, self._rests[setpoint]
        steps = np.diff(np.unique(rests))
        if self.roles[setpoint] != "setpoint" and not all(is_round(x, 3) for x in rests.tolist()):
            return []
        offsets = {}
        for tag, offset in self._followers(setpoint, ON_TARGET).items():
            error = np.median(np.abs(signals.error(setpoint, tag)))
            # A coarse probe is a quarter of its step from a fine one beside it.
            most = 0.15 * steps.min() if is_coarse(rests) else 0.2 * np.abs(rests).max()
            if error < most and offset * signals.spread[tag] < 0.02 * np.abs(rests).max():
                offsets[tag] = offset
        return list(offsets)

    def _looks_typed(self, tag: int) -> bool:
        """0 is a machine that is off, 1 one that is on, and -1 or 100 a signal at its end."""
        rests = self._rests[tag]
        ordinary = (rests > 0).all() and not np.isin(rests, (1, 100)).all()
        return bool(ordinary and all(map(is_round, rests.tolist())) and not is_coarse(rests))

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
        fits: dict[int, tuple[float, int]] = {}  # for each actuator, the loop that explains it best
        taken = set()
        for tag, loop in self.loops.items():
            loop.actuators = self._air_of(tag)
            taken.update(loop.actuators)
            if loop.actuators or loop.setpoint is None:
                continue
            error, label = self._signals.error(loop.setpoint, tag), self._labels[tag]
            own = [each for each in self._at_place[label.place] if self.roles[each] == "output"]
            for each in {*own, *filter(self._can_actuate, self._nearby(tag))}:
                fit = self._signals.control_law(error, each)
                least = EXPLAINED_IF_NAMED if each in own else EXPLAINED
                if abs(fit) > max(least, abs(fits.get(each, (0, 0))[0])):
                    fits[each] = fit, tag
        best: dict[int, float] = {}
        for each, (fit, tag) in sorted(fits.items(), key=lambda item: -abs(item[1][0])):
            first = best.setdefault(tag, fit)
            # Zones on one header move alike. Another lane's air fits clearly worse.
            if each not in taken and fit * first > 0 and 1 - abs(fit) < 1.5 * (1.005 - abs(first)):
                self.loops[tag].actuators = sorted([*self.loops[tag].actuators, each])
                self.loops[tag].lowers = fit < 0

    def _can_actuate(self, tag: int) -> bool:
        kind, role = self._labels[tag].kind, self.roles[tag]
        moves_water = kind in (None, "air_flow", "flow", "position")
        return role == "output" or (role == "measurement" and moves_water and self._is_free(tag))

    def _is_free(self, tag: int) -> bool:
        """An air flow with a loop of its own is still the actuator of the oxygen's."""
        return tag not in self.loops or self._labels[tag].kind is not None

    def _find_cascades(self) -> None:
        for tag, inner in list(self.loops.items()):
            if inner.setpoint is None or not self._moving[inner.setpoint]:
                continue
            if found := self._master(inner.setpoint, tag):
                master, fit = found
                outer = self.loops.setdefault(master, Loop())
                if not outer.actuators or outer.lowers == (fit < 0):
                    outer.actuators, outer.lowers = [*outer.actuators, inner.setpoint], fit < 0

    def _master(self, setpoint: int, follower: int) -> tuple[int, float] | None:
        """The probe whose controller moves this set point."""
        signals, own = self._signals, self.loops.get(follower, Loop()).actuators
        fits = {
            tag: signals.control_law(-signals.values[tag], setpoint)
            for tag in self._nearby(setpoint)
            if self._is_probe(tag) and tag != follower and tag not in own
            # What looks like the set point itself, such as the next lane's, does not drive it.
            if signals.error(setpoint, tag).std() > 0.6 * signals.spread[tag]
        }
        master = max(fits, key=lambda tag: abs(fits[tag]), default=None)
        return None if master is None or abs(fits[master]) < EXPLAINED else (master, fits[master])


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
