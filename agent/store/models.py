"""The trained models: one file, replaced whole."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from weirwatch.agent.engine.parts import Parts
from weirwatch.agent.store.archive import ArchiveError, pack, unpack
from weirwatch.drivers.errors import InputError, RunError

FILE, PREVIOUS = "models.npz", "models.previous.npz"


@dataclass(frozen=True, slots=True)
class Models:
    parts: Parts
    version: str  # of the content; empty if nothing is trained


def load_models(state_dir: Path) -> Models:
    path = state_dir / FILE
    try:
        packed = path.read_bytes()
        return Models(unpack(packed), hashlib.sha256(packed).hexdigest()[:12])
    except FileNotFoundError:
        return Models({}, "")
    except (OSError, ArchiveError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        fallback = f", or copy {PREVIOUS} over it" if (state_dir / PREVIOUS).exists() else ""
        raise InputError(
            f"{path}: cannot use this model file: {cause}. Run `weirwatch train` again{fallback}"
        ) from None


def save_models(state_dir: Path, parts: Parts) -> Path:
    """Keep the models that were there, and never leave the folder without whole ones."""
    path = state_dir / FILE
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        if path.exists():
            _replace(state_dir / PREVIOUS, path.read_bytes())
        _replace(path, pack(parts))
    except OSError as error:
        raise RunError(f"{path}: cannot write it: {error.strerror}") from None
    return path


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_suffix(".part")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
