"""The SQLite file of a data folder: its lock, its version, transactions and disk space."""

from __future__ import annotations

import contextlib
import json
import shutil
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock

from service.errors import DamagedRecord, StoreError
from service.storage.reserve import Reserve
from service.storage.schema import MIGRATIONS

FILE = "deepen.sqlite3"
_PAGE_BYTES = 4096
_SHRINK_PAGES = 256  # the most pages that one step gives back to the disk
_INCREMENTAL = 2  # the value of SQLite's auto_vacuum that lets a file shrink in steps

Json = dict[str, Any]


def decoded(stored: bytes | str) -> Any:
    """Return the value of stored JSON, or raise `DamagedRecord`."""
    try:
        return json.loads(stored)
    except (ValueError, TypeError):
        raise DamagedRecord from None


def storable(text: str) -> str:
    """Return the text without any half of a surrogate pair, which SQLite cannot take."""
    return text.encode(errors="replace").decode()


class Database:
    """The database in a data folder, or in memory if there is no folder.

    Only one thread may use it, except for `flush`. Every method may raise `StoreError`. With
    `read_only`, it shows one moment of a folder that a service in another process is using.
    """

    def __init__(self, folder: Path | None = None, read_only: bool = False) -> None:
        self.trouble = ""  # why the last write failed, until one succeeds
        self.folder = folder
        self._place = str(folder or "memory")
        # SQLite does not wait for another connection's checkpoint, but skips its own.
        self._checkpointing = threading.Lock()
        self._reserve = Reserve(None if read_only else folder)
        with contextlib.ExitStack() as held, self._errors():
            if folder and not read_only:
                folder.mkdir(parents=True, exist_ok=True, mode=0o700)
                held.enter_context(_lock(folder))
                held.callback(self._reserve.release)
            path = folder / FILE if folder else ":memory:"
            self._db = sqlite3.connect(path, isolation_level=None, timeout=1)
            self._db.text_factory = lambda stored: stored.decode(errors="replace")
            held.callback(self._db.close)
            if read_only:
                self._db.executescript("PRAGMA query_only = ON; BEGIN;")
            else:
                self._migrate()
                self._reserve.refill()
            self._held = held.pop_all()

    def close(self) -> None:
        self._held.close()

    def _pragma(self, name: str) -> int:
        return int(self.rows(f"PRAGMA {name}")[0][0])

    def _migrate(self) -> None:
        if (version := self._pragma("user_version")) > len(MIGRATIONS):
            raise StoreError(
                f"The data in {self._place} is of version {version}, and this release knows "
                f"only {len(MIGRATIONS)}. Upgrade Deepen, or choose another --data-dir"
            )
        # A commit reaches the operating system at once, which is enough to outlive this process.
        # It reaches the disk in `flush`, so that no request waits for the disk. The write-ahead log
        # is kept so short that the reserve has room to merge it into the main file.
        log_bytes = self._reserve.size() // 2
        self._db.executescript(
            f"PRAGMA auto_vacuum = {_INCREMENTAL}; PRAGMA journal_mode = WAL;"
            "PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON; PRAGMA secure_delete = FAST;"
            f"PRAGMA wal_autocheckpoint = {log_bytes // _PAGE_BYTES};"
            f"PRAGMA journal_size_limit = {log_bytes};"
        )
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
        # The file of an earlier release can shrink only after it has been rewritten once. Without
        # the room for that, it still reuses the space of deleted jobs.
        if self.folder and self._pragma("auto_vacuum") != _INCREMENTAL:
            copies = 3 * (self.folder / FILE).stat().st_size
            if shutil.disk_usage(self.folder).free > copies + self._reserve.size():
                with contextlib.suppress(sqlite3.OperationalError):
                    self._db.execute("VACUUM")

    def flush(self) -> None:
        """Write all commits to the disk. This blocks, and any thread may call it."""
        if not self.folder:
            return
        with (
            self._checkpointing,
            self._errors(),
            contextlib.closing(sqlite3.connect(self.folder / FILE)) as db,
        ):
            db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def require_room(self, size: int) -> None:
        """Raise `StoreError` unless the disk has room for `size` more bytes.

        The data needs its room twice, since it passes through the write-ahead log.
        """
        with self._errors():
            if self.folder and shutil.disk_usage(self.folder).free < 2 * size:
                raise StoreError(f"The disk of the data folder {self._place} is full")

    @contextlib.contextmanager
    def using_reserve(self) -> Iterator[None]:
        """Make room for a transaction that deletes, which on a full disk would fail too."""
        self._reserve.release()
        try:
            self.empty_log()
            yield
            while self.shrink():
                self.empty_log()
            self.empty_log()
        finally:
            self._reserve.refill()

    def shrink(self) -> bool:
        """Give a part of the unused pages back to the disk. Return whether more are left."""
        if not (before := self._pragma("freelist_count")):
            return False
        pages = min(_SHRINK_PAGES, self._reserve.size() // (4 * _PAGE_BYTES) or _SHRINK_PAGES)
        with contextlib.suppress(sqlite3.OperationalError):  # the pages are reused in any case
            self._db.executescript(f"PRAGMA incremental_vacuum({pages})")
        return 0 < self._pragma("freelist_count") < before

    def empty_log(self) -> None:
        """Merge the write-ahead log into the main file, if no other process is using it."""
        with self._checkpointing, contextlib.suppress(sqlite3.OperationalError):
            try:
                self._db.execute("PRAGMA busy_timeout = 20")
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
            finally:
                self._db.execute("PRAGMA busy_timeout = 1000")

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, OSError) as error:
            reason = getattr(error, "strerror", None) or error
            raise StoreError(f"Cannot use the data folder {self._place}: {reason}") from error

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Open a transaction, which every write needs. A failure is recorded in `trouble`."""
        try:
            with self._errors(), self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield
        except StoreError as error:
            self.trouble = str(error)
            raise
        self.trouble = ""

    def probe(self) -> None:
        """Try a harmless write, which clears `trouble` if writing works again."""
        self._reserve.refill()
        with self.transaction():
            self._db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def rows(self, query: str, *values: Any) -> list[Any]:
        with self._errors():
            return self._db.execute(query, values).fetchall()

    def execute(self, query: str, values: Sequence[Any]) -> sqlite3.Cursor:
        """Run a statement that writes, within the caller's transaction."""
        return self._db.execute(query, values)

    def execute_many(self, query: str, rows: Iterable[Sequence[Any]]) -> None:
        self._db.executemany(query, rows)


def _lock(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Lock the data folder against other services, and return a context that ends the lock.

    The operating system releases the lock when this process ends, however it ends.
    """
    lock = filelock.FileLock(folder / "lock", mode=0o600, thread_local=False)
    try:
        return lock.acquire(blocking=False)
    except filelock.Timeout:
        raise StoreError(
            f"Another Deepen service is using the data folder {folder}. "
            "Stop it, or choose another --data-dir"
        ) from None
