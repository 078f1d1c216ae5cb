"""Keeps the runs that weirwatch has no part in."""

import hashlib
import os
import pickle
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from bsm1.controllers import FALLBACK_SOURCE

T = TypeVar("T")
# The modules that shape such a run. A change to any of them starts a new cache.
SOURCES = ("clock", "controllers", "influent", "plant", "scenes", "simulation", "tags")


class Cache:
    """Its files are pickles: give it a folder that only you write to, or none."""

    def __init__(self, folder: Path | None, seed: int) -> None:
        digest = hashlib.sha256((version("bsm2-python") + FALLBACK_SOURCE).encode())
        for module in SOURCES:
            digest.update(Path(__file__).with_name(f"{module}.py").read_bytes())
        self._folder = folder and folder / f"{digest.hexdigest()[:12]}-seed{seed}"

    def get(self, name: str, compute: Callable[[], T]) -> T:
        if not self._folder:
            return compute()
        path = self._folder / f"{name}.pickle"
        if not path.exists():
            self._folder.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_suffix(f".{os.getpid()}")
            unfinished.write_bytes(pickle.dumps(compute()))
            unfinished.replace(path)
        kept: T = pickle.loads(path.read_bytes())
        return kept
