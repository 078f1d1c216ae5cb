"""The live agent's SQLite file: the alarm outbox and the engine's adapted state."""

import json
import secrets
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from weirwatch.agent.engine.parts import Part, Parts
from weirwatch.agent.store.archive import ArchiveError, pack, unpack
from weirwatch.drivers.errors import InputError, RunError

FILE, LOCK = "agent.db", "agent.lock"
FORMAT = 1
OUTBOX_LIMIT = 100_000  # events; beyond that the oldest go, which shows as a gap in `seq`
REJECTED_LIMIT = 1_000

_SCHEMA = f"""
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, value NOT NULL);
CREATE TABLE outbox (seq INTEGER PRIMARY KEY, payload TEXT NOT NULL);
CREATE TABLE rejected (seq INTEGER PRIMARY KEY, payload TEXT NOT NULL, cause TEXT NOT NULL);
CREATE TABLE parts (name TEXT PRIMARY KEY, lineage TEXT NOT NULL, archive BLOB NOT NULL);
CREATE TABLE notes (name TEXT PRIMARY KEY, text TEXT NOT NULL);
INSERT INTO facts VALUES ('epoch', '{{epoch}}'), ('seq', 0);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Database:
    """Blocking, and for one thread at a time."""

    def __init__(self, state_dir: Path, outbox_limit: int = OUTBOX_LIMIT) -> None:
        self._path, self._outbox_limit = state_dir / FILE, outbox_limit
        self._lock = _lock(state_dir)
        try:
            self._sql = sqlite3.connect(self._path, check_same_thread=False)
            self._sql.execute("PRAGMA journal_mode = WAL")
            self._sql.execute("PRAGMA synchronous = FULL")
            (stored_format,) = self._sql.execute("PRAGMA user_version").fetchone()
            if stored_format > FORMAT:
                raise InputError(
                    f"{self._path}: it has format {stored_format}, from a later release"
                )
            if not stored_format:
                self._sql.executescript(_SCHEMA.format(epoch=secrets.token_hex(6)))
            self.epoch: str = self._fact("epoch")
        except sqlite3.Error as error:
            raise self._unusable(error) from None

    def close(self) -> None:
        self._sql.close()
        self._lock.close()

    def load_parts(self) -> tuple[Parts, dict[str, str]]:
        """The parts, and the lineage that each was stored with."""
        parts, ancestry = {}, {}
        try:
            for name, lineage, archive in self._sql.execute("SELECT * FROM parts").fetchall():
                parts[name], ancestry[name] = unpack(archive)[name], lineage
        except (sqlite3.Error, ArchiveError) as error:
            raise self._unusable(error) from None
        return parts, ancestry

    def commit(
        self,
        events: Sequence[Mapping[str, Any]],
        parts: Mapping[str, Part],
        lineages: Mapping[str, str],
    ) -> int:
        """Store events together with the state that made them, so that neither is there alone.

        Returns how many old events had to make room.
        """
        rows = [(name, lineages.get(name, ""), pack({name: part})) for name, part in parts.items()]
        with self._sql as sql:
            seq = self._fact("seq")
            for event in events:
                seq += 1
                payload = json.dumps({"seq": seq, "epoch": self.epoch, **event})
                sql.execute("INSERT INTO outbox VALUES (?, ?)", (seq, payload))
            sql.execute("UPDATE facts SET value = ? WHERE name = 'seq'", (seq,))
            sql.executemany("REPLACE INTO parts VALUES (?, ?, ?)", rows)
            oldest = seq - self._outbox_limit
            return sql.execute("DELETE FROM outbox WHERE seq <= ?", (oldest,)).rowcount

    def notes(self) -> dict[str, str]:
        return dict(self._sql.execute("SELECT * FROM notes"))

    def note(self, name: str, text: str) -> None:
        with self._sql as sql:
            sql.execute("REPLACE INTO notes VALUES (?, ?)", (name, text))

    def waiting(self, most: int) -> list[tuple[int, str]]:
        return self._sql.execute("SELECT * FROM outbox ORDER BY seq LIMIT ?", (most,)).fetchall()

    def settle(self, delivered: Iterable[int], rejected: Mapping[int, str]) -> None:
        with self._sql as sql:
            sql.executemany(
                "INSERT INTO rejected SELECT seq, payload, ? FROM outbox WHERE seq = ?",
                [(cause, seq) for seq, cause in rejected.items()],
            )
            sql.executemany("DELETE FROM outbox WHERE seq = ?", zip([*delivered, *rejected]))
            newest = "SELECT seq FROM rejected ORDER BY seq DESC LIMIT ?"
            sql.execute(f"DELETE FROM rejected WHERE seq NOT IN ({newest})", (REJECTED_LIMIT,))

    def _fact(self, name: str) -> Any:
        return self._sql.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()[0]

    def _unusable(self, error: Exception) -> InputError:
        advice = "Move it away to start again from the trained models"
        return InputError(f"{self._path}: cannot use the stored state: {error}. {advice}")


def _lock(state_dir: Path) -> sqlite3.Connection:
    """An open transaction: it works on every system, and ends with the process."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(state_dir / LOCK, timeout=0, check_same_thread=False)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        busy = getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY"
        cause = "another agent is using it" if busy else getattr(error, "strerror", error)
        raise RunError(f"{state_dir}: cannot keep state here: {cause}") from None
    return lock
