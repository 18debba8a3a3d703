import sqlite3
from contextlib import closing

import pytest
import trio
import trio.testing
from nacl.signing import SigningKey

from consensus._bodies import Found, Policy
from consensus._envelope import sign
from gossip._tables import Table
from node._admin import status
from node._alerts import ops as alerts
from node._base.errors import NotStored, Refusal
from node._base.home import Home
from node._base.requests import Request
from node._core.core import Batch, Core
from node._core.journal import PLAUSIBLE, Entry
from node._runtime import store as store_module
from node._runtime.init import SystemClock, create
from node._runtime.runtime import Runtime
from node._runtime.store import Store
from node._zones import ops as zones
from tests.support.events import Federation

TABLE = Table("x", bytes)


@pytest.fixture
def home(tmp_path):
    create(home := Home(tmp_path / "home"), "a")
    return home


def test_it_is_a_durable_write_ahead_log(home):
    with closing(Store(home.database)) as store:
        assert [
            store._writer.execute(f"PRAGMA {name}").fetchone()[0] for name in ("journal_mode", "synchronous")
        ] == ["wal", 2]


def test_a_batch_is_stored_whole_or_not_at_all(home):
    fed, entry = Federation(), Entry(1, 0, "x", None, "", "", {})
    with closing(Store(home.database)) as store:
        with pytest.raises(NotStored):
            store.commit(Batch([fed.root], {"x": {b"k": b"v"}}, [entry, entry], 0))
        assert (store.keys(fed.root.id), store.record("x", b"k")) == ([], None)
        store.commit(Batch([fed.root], {"x": {b"k": b"v"}}, [entry], 0))
        assert (store.keys(fed.root.id), store.entries(0, 9)) == ([fed.root.key], [entry])


def test_a_migration_keeps_the_data_and_a_failed_one_changes_nothing(home, monkeypatch):
    released, step = store_module.MIGRATIONS, "ALTER TABLE events ADD COLUMN note TEXT"
    monkeypatch.setattr(store_module, "MIGRATIONS", [*released, [step, "NONSENSE"]])
    with pytest.raises(Refusal, match="cannot be opened"):
        Store(home.database)
    monkeypatch.setattr(store_module, "MIGRATIONS", [*released, [step]])
    with closing(Store(home.database)) as store:
        assert status.status(Core(SigningKey(home.seed()), store, SystemClock()), Request()).name == "a"
    monkeypatch.setattr(store_module, "MIGRATIONS", released)
    with pytest.raises(Refusal, match="later version"):
        Store(home.database)


async def test_operations_that_arrive_together_share_a_commit(home, monkeypatch):
    with closing(Store(home.database)) as store:
        node, commit, commits = Runtime(home.seed(), store), store.commit, []
        request = alerts.RaiseAlert(message="Smoke", zone="hall", type="fire", severity=3)

        async def raise_alert():
            alert = await node.write(alerts.raise_alert, request)
            assert store.events(bytes.fromhex(alert.id))

        async with trio.open_nursery() as nursery:
            await nursery.start(node.run)
            await node.write(zones.create_zone, zones.CreateZone(name="hall"))
            monkeypatch.setattr(
                store, "commit", lambda batch: (commits.append(len(batch.events)), commit(batch))
            )
            async with trio.open_nursery() as raising:
                for _ in range(50):
                    raising.start_soon(raise_alert)
            nursery.cancel_scope.cancel()
    assert sum(commits) == 50
    assert max(commits) >= 25


async def test_what_a_peer_sent_is_passed_on_before_it_is_committed(home, monkeypatch, nursery):
    with closing(Store(home.database)) as store:
        node, order, woken = Runtime(home.seed(), store), [], trio.Event()
        await nursery.start(node.run)
        monkeypatch.setattr(store, "commit", lambda batch: order.append("commit"))
        monkeypatch.setattr(node.links, "flush", lambda: woken.set() or True)

        async def write():
            await woken.wait()
            order.append("write")

        # Trio picks among ready tasks at random, so once would prove nothing.
        for _ in range(30):
            woken, last = trio.Event(), node.core.journal.last
            nursery.start_soon(write)
            await trio.testing.wait_all_tasks_blocked()
            await node.ingest(lambda core: core.journal.write("x", "", ""))
            await node.journal_beyond(last)
        assert order == ["write", "commit"] * 30
        nursery.cancel_scope.cancel()


@pytest.mark.parametrize("value", [b"small", bytes(5000), None])
def test_a_record_that_was_read_before_a_change_is_not_read_stale_after_it(home, value):
    with closing(Store(home.database)) as store:
        core = Core(SigningKey(home.seed()), store, SystemClock())
        records = core.state.records
        for written in (b"old", value):
            records.get(TABLE, b"k")
            records.delete(TABLE, b"k") if written is None else records.put(TABLE, b"k", written)
            store.commit(core.batch())
            core.committed()
            assert records.get(TABLE, b"k") == written


def test_log_verify_finds_an_altered_event(cli, cluster):
    (node,) = cluster.start("a")
    node.api.post("/v1/zones", name="hall")
    node.api.post("/v1/alerts", message="Smoke", zone="hall", type="fire", severity=3)
    with closing(sqlite3.connect(node.home.database, isolation_level=None)) as database:
        for row, raw in database.execute("SELECT rowid, raw FROM events").fetchall():
            database.execute(
                "UPDATE events SET raw = ? WHERE rowid = ?", (raw.replace(b"Smoke", b"Steam"), row)
            )
    result = cli(node, "log", "verify", "--json")
    assert (result.code, [one["cause"] for one in result.json["bad"]]) == (1, ["forged"])


def test_what_was_stored_with_no_clock_is_dated_by_the_next_thing_stored_with_one(tmp_path):
    key = SigningKey(bytes(32))
    root = sign(key, Found(bytes(16), "a"), time=0)
    events = [sign(key, Policy(serial), time=0, fed=root.id, grant=root.id) for serial in range(3)]
    with closing(Store(tmp_path / "store.db")) as store:
        for event, time in zip(events, (5_000, PLAUSIBLE.start, 7_000), strict=True):
            store.commit(Batch([event], {}, [], time))
        dates = [time for _, time in store.signed_by(root.id, [root.author])]
    assert dates == [PLAUSIBLE.start, PLAUSIBLE.start, 0]
