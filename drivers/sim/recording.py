"""A recording in the place of a plant."""

from collections.abc import Iterator

from weirwatch.detectors.vocabulary import Vec
from weirwatch.drivers.sim.plant import Scan


class Recording:
    """Gives a row per period. No controller changes it, and it knows no truth but its readings."""

    def __init__(
        self, tags: tuple[str, ...], period_ns: int, start_ns: int, rows: Iterator[Vec]
    ) -> None:
        self.tags, self.period_ns, self.time_ns, self._rows = tags, period_ns, start_ns, rows

    def scan(self, used: Vec | None = None) -> Scan | None:
        self.time_ns += self.period_ns
        row = next(self._rows, None)
        return None if row is None else Scan(row, row)
