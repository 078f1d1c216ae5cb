"""What the SQLite files share: a format version, a measure of age, and what damage leads to."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from weirwatch.agent.store.archive import ArchiveError
from weirwatch.detectors.vocabulary import DAY
from weirwatch.drivers.errors import InputError

BUSY_TIMEOUT_S = 10.0
DAMAGED_KEPT = 5  # of each file

StoreErrors = (sqlite3.Error, ArchiveError, OSError)
_FACTS = "CREATE TABLE facts (name TEXT PRIMARY KEY, value NOT NULL);"
_SOUND = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_BUSY", "SQLITE_READONLY", "SQLITE_CANTOPEN")


def is_damage(error: Exception) -> bool:
    """Whether the file's content is at fault, rather than the disk or the rights to it."""
    name = getattr(error, "sqlite_errorname", "")
    return not isinstance(error, OSError) and not name.startswith(_SOUND)


def damaged_files(state_dir: Path, name: str = "*") -> list[Path]:
    return sorted(state_dir.glob(f"{name}.damaged-*[0-9]"))


class SqliteFile:
    """Blocking, and for one thread at a time. Opening one writes nothing, so a full disk is fine.

    It has a rollback journal, not a write-ahead log, which would need free space even to be read.
    """

    NAME: str
    FORMAT: int
    SCHEMA: str

    def __init__(self, state_dir: Path, *, writable: bool = True) -> None:
        self.path, self._writable = state_dir / self.NAME, writable
        self._connection: sqlite3.Connection | None = None
        self._created = False

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self._created = None, False

    def query(self, statement: str, *values: Any) -> list[Any]:
        """Whole, so that a reader never keeps the agent waiting."""
        if not self._connection and not self.path.exists():
            return []
        sql = self._open()
        return sql.execute(statement, values).fetchall() if self._created else []

    def facts(self) -> dict[str, Any]:
        return dict(self.query("SELECT name, value FROM facts"))

    @contextmanager
    def transaction(self, time_ns: int) -> Iterator[tuple[sqlite3.Connection, int]]:
        """Also gives the file's age, by which rows expire.

        A gap in time counts for a day at most, so that a clock that is set to 2099 erases nothing.
        """
        sql = self._open()
        if not self._created:
            sql.execute("PRAGMA auto_vacuum = INCREMENTAL")
            version = f"PRAGMA user_version = {self.FORMAT};"
            with sql:
                sql.executescript(f"BEGIN; {_FACTS} {self.SCHEMA} {version} COMMIT;")
            self._created = True
        facts = self.facts()
        age_ns = facts.get("age_ns", 0) + min(max(time_ns - facts.get("time_ns", time_ns), 0), DAY)
        with sql:
            self.set_facts(sql, age_ns=age_ns, time_ns=time_ns)
            yield sql, age_ns

    def set_facts(self, sql: sqlite3.Connection, **facts: Any) -> None:
        sql.executemany("REPLACE INTO facts VALUES (?, ?)", facts.items())

    def set_aside(self) -> None:
        """Keep a damaged file under another name, and start a new one."""
        self.close()
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S%f")
        kept = self.path.with_name(f"{self.NAME}.damaged-{stamp}")
        self.path.rename(kept)
        if (journal := Path(f"{self.path}-journal")).exists():
            journal.rename(f"{kept}-journal")
        for old in damaged_files(self.path.parent, self.NAME)[:-DAMAGED_KEPT]:
            old.unlink()
            Path(f"{old}-journal").unlink(missing_ok=True)

    def _open(self) -> sqlite3.Connection:
        if self._connection and self._created:
            return self._connection
        sql = self._connection = self._connection or sqlite3.connect(
            f"{self.path.absolute().as_uri()}?mode={'rwc' if self._writable else 'ro'}",
            BUSY_TIMEOUT_S,
            check_same_thread=False,
            uri=True,
        )
        (found,) = sql.execute("PRAGMA user_version").fetchone()
        if found > self.FORMAT:
            raise InputError(f"{self.path}: it has format {found}, from a later release")
        sql.execute("PRAGMA synchronous = EXTRA")
        self._created = bool(found)
        return sql


@contextmanager
def reading(file: SqliteFile) -> Iterator[None]:
    """For commands that only look at what the agent has stored."""
    try:
        with closing(file):
            yield
    except (sqlite3.Error, ArchiveError, PermissionError) as error:
        raise InputError(f"{file.path}: cannot read it: {error}") from None
