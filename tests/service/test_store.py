"""The data folder: versions, damage, and a disk that fills."""

import contextlib
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.errors import StoreError
from service.storage import database
from service.storage import store as storage
from service.storage.database import Database
from service.storage.schema import MIGRATIONS
from service.storage.store import FILE, Store


def add(store, name, submission=b""):
    with store.transaction():
        number = store.add("job", name, None, None)
        store.listing.add(number, "job", 0, {"name": name, "created": "", "tags": {}})
        store.add_problem(number, 1, {}, "{}", submission)
    return number


def test_an_older_folder_is_upgraded_and_a_newer_one_left_alone(tmp_path, monkeypatch):
    with contextlib.closing(Store(tmp_path)) as store:
        add(store, "kept")
    with monkeypatch.context() as later:
        later.setattr(database, "MIGRATIONS", (*MIGRATIONS, "CREATE TABLE later (x);"))
        with contextlib.closing(Store(tmp_path)) as store:
            assert store.find("job", "kept")
    before = (tmp_path / FILE).read_bytes()
    with pytest.raises(StoreError, match="Upgrade Deepen"):
        Store(tmp_path)
    assert (tmp_path / FILE).read_bytes() == before


def test_a_file_that_is_no_database_is_named_and_not_overwritten(tmp_path):
    (tmp_path / FILE).write_text("notes " * 100)
    with pytest.raises(StoreError, match="not a database"):
        Store(tmp_path)
    assert (tmp_path / FILE).read_text() == "notes " * 100


def test_a_write_that_does_not_fit_leaves_nothing_half_done(tmp_path):
    with contextlib.closing(Store(tmp_path)) as store:
        add(store, "small")
        store._db.execute("PRAGMA max_page_count = 100")
        with pytest.raises(StoreError, match="disk is full"):
            add(store, "large", bytes(10**6))
        assert store.trouble and store.find("job", "small") and not store.find("job", "large")
        add(store, "next")
        assert not store.trouble


def test_deleting_removes_every_row_and_old_rounds_are_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "KEPT_ROUNDS", 3)
    with contextlib.closing(Store(tmp_path)) as store:
        number = add(store, "job")
        with store.transaction():
            store.set_incumbent(number, b"", b"")
            store.add_improvements(number, [{"number": 1}])
            store.add_rounds(number, [{"round": n} for n in range(1, 9)])
        assert store.rounds(number, 0, 100) == [{"round": n} for n in (6, 7, 8)]
        with store.transaction():
            store.delete(number)
    with contextlib.closing(sqlite3.connect(tmp_path / FILE)) as db:
        for table in ("tasks", "problems", "incumbents", "improvements", "rounds"):
            assert db.execute(f"SELECT * FROM {table}").fetchall() == []


def test_the_log_is_emptied_also_while_another_thread_flushes_it(tmp_path):
    log, main = tmp_path / f"{FILE}-wal", tmp_path / FILE
    with contextlib.closing(Database(tmp_path)) as db, ThreadPoolExecutor(1) as helper:
        with db.transaction():
            db.execute("CREATE TABLE filler (content)", ())
        for _ in range(5):
            with db.transaction():
                db.execute("INSERT INTO filler VALUES (zeroblob(4000000))", ())
            size, flushing = main.stat().st_size, helper.submit(db.flush)
            while main.stat().st_size == size and not flushing.done():
                pass  # until the flush is under way
            db.empty_log()
            assert log.stat().st_size == 0
            flushing.result()
