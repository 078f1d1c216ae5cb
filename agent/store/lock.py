"""One agent to a state folder."""

import sqlite3
from pathlib import Path

from weirwatch.drivers.errors import RunError

FILE = "agent.lock"


class StateInUse(RunError):
    pass


def lock(state_dir: Path) -> sqlite3.Connection:
    """An open transaction: it works on every system, and ends with the process."""
    refusal = f"{state_dir}: cannot keep state here"
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        held = sqlite3.connect(state_dir / FILE, timeout=0, check_same_thread=False)
        held.execute("PRAGMA journal_mode = OFF")
        held.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
            raise StateInUse(f"{refusal}: another agent is using it") from None
        raise RunError(f"{refusal}: {getattr(error, 'strerror', error)}") from None
    return held


def agent_is_running(state_dir: Path) -> bool | None:
    """None if that cannot be told, as by a user who may not look into the folder."""
    try:
        (state_dir / FILE).stat()
        lock(state_dir).close()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except StateInUse:
        return True
    except (OSError, RunError):
        return None
    return False
