"""The parts of live_path.py: a plant of any size, the peers, and a function for each row."""

from typing import NamedTuple


class Line(NamedTuple):
    measure: str
    measured: str
    target: str = ""
    met: bool | None = None  # None if it is only reported
