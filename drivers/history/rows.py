"""History as the engine and training take it, wherever it is kept."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from weirwatch.detectors.vocabulary import Times, Vec


@dataclass(frozen=True, slots=True)
class Rows:
    times_ns: Times  # never falling
    values: Vec  # a column per tag; NaN for no sample, infinite for one that its source calls bad


class Recorded(Protocol):
    """Readings of the past: files, or the live agent's journal."""

    @property
    def tags(self) -> Sequence[str]: ...

    @property
    def label(self) -> str:
        """What messages call it."""

    @property
    def size(self) -> int:
        """What the amounts that `chunks` reports add up to."""

    @property
    def warnings(self) -> Sequence[str]:
        """Complete once `chunks` has run to its end."""

    def warn(self, message: str) -> None: ...

    def chunks(self, tags: Sequence[str], progress: Callable[[int], object]) -> Iterator[Rows]:
        """Every row in order of time, with a column for each of `tags`. No chunk is empty."""
