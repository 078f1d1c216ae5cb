"""The visitor to the demo's page: their login, and the harm that they may do."""

import math
import secrets
import warnings
from pathlib import Path

import numpy as np

from weirwatch.agent.demo.narrator import Narrator
from weirwatch.agent.demo.scenes import Scene
from weirwatch.drivers.sim.vandal import Vandalised

NAME = "visitor"
SPREADS, SHARE_OF_SPAN = 3, 0.12  # a bias is the larger of the two


class Visitor:
    def __init__(self, scene: Scene, folder: Path, narrator: Narrator) -> None:
        self.password, self.password_file = secrets.token_hex(4), folder / "visitor.password"
        self.password_file.write_text(self.password)
        self.plant, self._narrator = _vandalised(scene), narrator
        self.faults = self.plant.faults

    def inflict(self, tag: str, fault: str) -> None:
        self.plant.inflict(tag, fault)
        deed = f"mends {tag}" if fault == "none" else f"breaks {tag}: {fault.replace('_', ' ')}"
        self._narrator.tell(f"A visitor {deed}.")


def _vandalised(scene: Scene) -> Vandalised:
    """A bias is plain to see, and points to where the span has room for it."""
    spans = [
        scene.site["tags"][tag].get("range") or (-math.inf, math.inf) for tag in scene.plant.tags
    ]
    low, high = np.array(spans, float).T
    with warnings.catch_warnings(action="ignore"):  # a recording's column may be empty
        usual, spread = np.nanmean(scene.history.rows, 0), np.nanstd(scene.history.rows, 0)
    sizes = np.fmax(SPREADS * spread, SHARE_OF_SPAN * np.nan_to_num(high - low, posinf=0))
    sizes = np.where(sizes > 0, sizes, 1.0)
    return Vandalised(scene.plant, np.where(high - usual < usual - low, -sizes, sizes), spans)
