import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from weirwatch.agent.engine.parts import Part
from weirwatch.agent.store import archive
from weirwatch.agent.store.database import Database
from weirwatch.agent.store.store import Store
from weirwatch.detectors.vocabulary import AlarmEvent
from weirwatch.drivers.errors import InputError, RunError

PART = Part(("a",), {"weights": np.arange(3.0)}, {"time_ns": 5})


def test_events_keep_their_numbers_and_their_epoch_across_restarts(tmp_path):
    with closing(Database(tmp_path)) as database:
        database.commit([{"n": 1}, {"n": 2}], {"p": PART}, {"p": "v1"})
        database.settle([1], {})
        epoch = database.epoch
    with closing(Database(tmp_path)) as database:
        database.commit([{"n": 3}], {}, {})
        waiting = [json.loads(payload) for _, payload in database.waiting(10)]
        parts, ancestry = database.load_parts()
    assert waiting == [{"seq": n, "epoch": epoch, "n": n} for n in (2, 3)]
    assert parts["p"].arrays["weights"].tolist() == [0, 1, 2] and ancestry == {"p": "v1"}


def test_a_full_outbox_drops_the_oldest_and_counts_them(tmp_path):
    with closing(Database(tmp_path, outbox_limit=3)) as database:
        assert database.commit([{}] * 5, {}, {}) == 2
        assert [seq for seq, _ in database.waiting(10)] == [3, 4, 5]


def test_a_second_agent_cannot_share_the_folder(tmp_path):
    with closing(Database(tmp_path)), pytest.raises(RunError, match="another agent"):
        Database(tmp_path)


def test_what_a_later_release_stored_is_refused(tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "agent.db")) as sql:
        sql.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="later release"):
        Database(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT", 99)
        packed = archive.pack({"p": PART})
    with pytest.raises(archive.ArchiveError, match="later release"):
        archive.unpack(packed)


async def test_events_wait_in_memory_while_the_disk_fails(tmp_path):
    database = Database(tmp_path)
    with closing(Store(database, {})) as store:
        database._sql.execute("PRAGMA query_only = ON")
        store.record([AlarmEvent("a", 0, "raised", "tag", "do", "bias", "low", "")], {})
        assert not await store.flush()
        database._sql.execute("PRAGMA query_only = OFF")
        store.record([AlarmEvent("a", 0, "cleared", "tag", "do", "bias", "low", "")], {})
        assert await store.flush()
        waiting = [json.loads(payload) for _, payload in await store.waiting(10)]
    assert [(each["seq"], each["event"]) for each in waiting] == [(1, "raised"), (2, "cleared")]
