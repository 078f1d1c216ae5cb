"""A write that returns Good may not last: the PLC's program or a second agent can undo it."""

from itertools import islice

LOOKS_PER_CYCLE = 100
STRIKES = 3  # once may be a restart of the PLC's program
CALM_LOOKS = 10  # before a rival counts as gone
NEWCOMER_LOOKS, NEWCOMER_CALM_LOOKS = 5, 2


class ReadBack:
    """Compares the written nodes, a share of them each cycle, with what they hold."""

    def __init__(self) -> None:
        # The last two, since a gateway's cache may be a write behind.
        self._written: dict[str, tuple[float, float]] = {}
        self._unchecked: dict[str, None] = {}  # longest first
        self._asked: set[str] = set()
        self._strikes: dict[str, int] = {}

    @property
    def is_suspicious(self) -> bool:
        """Of a node that is still written. One for an estimate may rest for months."""
        return not self._asked.isdisjoint(self._strikes)

    def reconnected(self) -> None:
        """The strikes stay: a node is not fit for an estimate until it is seen to keep one."""
        self._written.clear()
        self._unchecked.clear()

    def wrote(self, node: str, held: float) -> bool:
        """Returns whether the node can be expected to keep it."""
        self._written[node] = held, self._written.get(node, (held,))[0]
        self._unchecked[node] = None
        return self._strikes.get(node, 0) < STRIKES

    def due(self, always: str | None) -> list[str]:
        suspects = [node for node in self._strikes if node in self._unchecked]
        nodes = [*suspects, *islice(self._unchecked, LOOKS_PER_CYCLE)]
        self._asked = set(nodes)
        for node in self._asked:
            del self._unchecked[node]
        return list(dict.fromkeys([always, *nodes] if always else nodes))

    def is_ours(self, node: str, seen: float) -> bool:
        return seen in self._written.get(node, ())

    def compare(self, node: str, seen: float) -> None:
        if node not in self._asked:
            return
        if self.is_ours(node, seen):
            self._strikes.pop(node, None)
        else:
            self._strikes[node] = self._strikes.get(node, 0) + 1


class Rivalry:
    """Whether someone else moves our heartbeat. Of two agents, the one that came later yields."""

    def __init__(self) -> None:
        self._seen: float | None = None
        self._moves = self._calm = self._own_looks = 0

    @property
    def is_newcomer(self) -> bool:
        return self._own_looks <= NEWCOMER_LOOKS

    @property
    def is_proven(self) -> bool:
        return self._moves >= STRIKES

    @property
    def must_yield(self) -> bool:
        just_moved = self._moves > 0 and self._calm < NEWCOMER_CALM_LOOKS
        return self.is_proven or (self.is_newcomer and just_moved)

    def reconnected(self) -> None:
        self._seen, self._own_looks = None, 0

    def look(self, seen: float, is_ours: bool) -> None:
        """A program that resets the heartbeat to one value is no rival: that does not move."""
        moved = not is_ours and self._seen is not None and seen != self._seen
        self._seen, self._calm = seen, 0 if moved else self._calm + 1
        self._moves = 0 if self._calm >= CALM_LOOKS else self._moves + moved
        self._own_looks = 0 if self.must_yield else self._own_looks + 1
