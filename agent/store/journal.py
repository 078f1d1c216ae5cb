"""`journal.db`: every period's verdicts, within a limit of age and of size."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from itertools import groupby

from weirwatch.agent.store import blocks
from weirwatch.agent.store.sqlite import SqliteFile
from weirwatch.drivers.vocabulary import Cycle

SLACK = 1.1  # of the limit: freed room within this is kept for the next blocks
PAGE = 20  # blocks that are read at a time
TRIMMED = 200  # blocks that one write may drop, so that a lowered limit stalls nothing


class Journal(SqliteFile):
    NAME, FORMAT = "journal.db", blocks.FORMAT
    SCHEMA = """
    CREATE TABLE tag_lists (id INTEGER PRIMARY KEY, tags TEXT NOT NULL);
    CREATE TABLE blocks (
        id INTEGER PRIMARY KEY, age_ns INTEGER NOT NULL, first_ns INTEGER NOT NULL,
        last_ns INTEGER NOT NULL, tag_list INTEGER NOT NULL, cycles BLOB NOT NULL);
    CREATE INDEX blocks_by_time ON blocks (first_ns, last_ns, tag_list);
    """

    def append(self, cycles: Sequence[Cycle], keep_ns: int, size_limit: int, cramped: bool) -> None:
        if cramped and self.path.exists():
            size_limit = min(size_limit, self.path.stat().st_size)
        with self.transaction(cycles[-1].time_ns) as (sql, age_ns):
            # An earlier release must now refuse the file. Its own blocks stay as they are.
            sql.execute(f"PRAGMA user_version = {self.FORMAT}")
            for tags, same in groupby(cycles, lambda cycle: cycle.tags):
                run = list(same)
                times = run[0].time_ns, run[-1].time_ns
                row = age_ns, *times, _tag_list(sql, tags), blocks.encode(run)
                sql.execute("INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?)", row)
            for _ in range(TRIMMED):
                oldest = sql.execute(
                    "SELECT id, age_ns, tag_list FROM blocks ORDER BY id LIMIT 2"
                ).fetchall()
                if len(oldest) < 2 or (
                    oldest[0][1] >= age_ns - keep_ns and self._used <= size_limit
                ):
                    break
                sql.execute("DELETE FROM blocks WHERE id = ?", (oldest[0][0],))
                sql.execute("DELETE FROM tag_lists WHERE id < ?", (oldest[1][2],))
        if self.path.stat().st_size > SLACK * size_limit:
            self.query("PRAGMA incremental_vacuum")

    def span(self) -> tuple[int, int] | None:
        """The times of the first and the last verdict."""
        found = self.query("SELECT min(first_ns), max(last_ns) FROM blocks")
        return tuple(found[0]) if found and found[0][0] is not None else None

    def tags(self) -> list[str]:
        """Every tag that has verdicts."""
        lists = (json.loads(text) for (text,) in self.query("SELECT tags FROM tag_lists"))
        return list(dict.fromkeys(tag for tags in lists for tag in tags))

    def cycles(self, from_ns: int, to_ns: int) -> Iterator[Cycle]:
        """From `from_ns` up to, but without, `to_ns`. They have no events or derived values."""
        after, tags_id, tags = (-(2**63), 0), None, ()
        while page := self.query(
            """SELECT first_ns, id, tag_list, cycles FROM blocks WHERE (first_ns, id) > (?, ?)
            AND first_ns < ? AND last_ns >= ? ORDER BY first_ns, id LIMIT ?""",
            *(*after, to_ns, from_ns, PAGE),
        ):
            for *_, tag_list, block in page:
                if tag_list != tags_id:
                    found = self.query("SELECT tags FROM tag_lists WHERE id = ?", tag_list)
                    if not found:  # it has expired meanwhile
                        continue
                    tags_id, tags = tag_list, tuple(json.loads(found[0][0]))
                yield from (c for c in blocks.decode(block, tags) if from_ns <= c.time_ns < to_ns)
            after = page[-1][:2]

    @property
    def _used(self) -> int:
        pages, free, size = (
            int(self.query(f"PRAGMA {name}")[0][0])
            for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * size


def _tag_list(sql: sqlite3.Connection, tags: Sequence[str]) -> int:
    text = json.dumps(tags)
    newest = sql.execute("SELECT id, tags FROM tag_lists ORDER BY id DESC LIMIT 1").fetchone()
    if newest and newest[1] == text:
        return int(newest[0])
    return sql.execute("INSERT INTO tag_lists VALUES (NULL, ?)", (text,)).lastrowid or 0
