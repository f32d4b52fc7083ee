"""Jobs, their problems and their results, in SQLite."""

from __future__ import annotations

import contextlib
import itertools
import json
import sqlite3
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from service.encoding import to_json
from service.errors import StoreError

FILE = "deepen.sqlite3"
KEPT_ROUNDS = 10_000  # the latest rounds of each job; short fixed runs can make millions
_SCENARIOS_IN_PAGE = 64  # stored: a row of the table `scenarios` holds this many

# Append a script for each change of the schema, and never edit an old script. A data folder's
# version is the number of scripts that have been applied to it.
MIGRATIONS = (
    """
    CREATE TABLE tasks (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        kind TEXT NOT NULL,
        state TEXT NOT NULL,
        ended REAL,
        idempotency_key TEXT,
        digest TEXT,
        summary BLOB NOT NULL,
        checkpoint TEXT,
        UNIQUE (kind, idempotency_key)
    );
    CREATE INDEX tasks_by_state ON tasks (kind, state, number);
    CREATE INDEX tasks_by_end ON tasks (ended);
    CREATE TABLE problems (
        task INTEGER PRIMARY KEY REFERENCES tasks ON DELETE CASCADE,
        variables INTEGER NOT NULL,
        options TEXT NOT NULL,
        layout TEXT NOT NULL,
        submission BLOB NOT NULL
    );
    CREATE TABLE incumbents (
        task INTEGER PRIMARY KEY REFERENCES tasks ON DELETE CASCADE,
        x BLOB NOT NULL,
        constraint_values BLOB NOT NULL
    );
    CREATE TABLE improvements (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        record BLOB NOT NULL,
        PRIMARY KEY (task, number)
    ) WITHOUT ROWID;
    CREATE TABLE rounds (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        record BLOB NOT NULL,
        PRIMARY KEY (task, number)
    ) WITHOUT ROWID;
    """,
    "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);",
    # A job that was accepted before there were bounds still runs to its limit.
    """
    CREATE TABLE solutions (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        cost REAL NOT NULL,
        violation REAL NOT NULL,
        x BLOB NOT NULL,
        PRIMARY KEY (task, number)
    );
    UPDATE problems SET options = '{"gap": 0, ' || substr(options, 2)
    WHERE task IN (SELECT number FROM tasks WHERE kind = 'job' AND ended IS NULL);
    """,
    """
    CREATE TABLE calls (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        record BLOB NOT NULL,
        leased_until REAL,
        PRIMARY KEY (task, number)
    );
    """,
    """
    CREATE TABLE fronts (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        costs BLOB NOT NULL,
        violation REAL NOT NULL,
        x BLOB NOT NULL,
        constraint_values BLOB NOT NULL,
        PRIMARY KEY (task, number)
    );
    CREATE TABLE scenarios (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        page INTEGER NOT NULL,
        lines BLOB NOT NULL,
        PRIMARY KEY (task, page)
    );
    CREATE TABLE results (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        record BLOB NOT NULL,
        x BLOB,
        PRIMARY KEY (task, number)
    );
    """,
)

Json = dict[str, Any]


class StoredTask(NamedTuple):
    """A job, a batch or a profile as it was last saved."""

    number: int
    kind: str
    summary: Json  # its answer, without the parts that grow with the problem
    checkpoint: Json | None = None


def pack_scenarios(scenarios: Iterable[tuple[str | None, str]]) -> list[bytes]:
    """Return the pages in which scenarios are stored, given each one's name and JSON data.

    A page has a line for each scenario: its name as JSON, a tab, and its data.
    """
    lines = (f"{json.dumps(name)}\t{data}".encode() for name, data in scenarios)
    pages = iter(lambda: b"\n".join(itertools.islice(lines, _SCENARIOS_IN_PAGE)), b"")
    return list(pages)


class Store:
    """The database in a data folder, or in memory if there is no folder.

    Only one thread may use a store, except for `flush`. Every method may raise `StoreError`.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.trouble = ""  # why the last write failed, until one succeeds
        self._path = folder / FILE if folder else None
        self._place = str(folder or "memory")
        with contextlib.ExitStack() as held, self._errors():
            if folder:
                folder.mkdir(parents=True, exist_ok=True, mode=0o700)
                held.enter_context(_lock(folder))
            self._db = sqlite3.connect(self._path or ":memory:", isolation_level=None, timeout=1)
            held.callback(self._db.close)
            self._migrate()
            self._held = held.pop_all()

    def close(self) -> None:
        self._held.close()

    def _migrate(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise StoreError(
                f"The data in {self._place} is of version {version}, and this release knows "
                f"only {len(MIGRATIONS)}. Upgrade Deepen, or choose another --data-dir"
            )
        # A commit reaches the operating system at once, which is enough to outlive this process.
        # It reaches the disk in `flush`, so that no request waits for the disk.
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON;"
            "PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 16777216;"
        )
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")

    def flush(self) -> None:
        """Write all commits to the disk. This blocks, and any thread may call it."""
        if self._path:
            with self._errors(), contextlib.closing(sqlite3.connect(self._path)) as db:
                db.execute("PRAGMA wal_checkpoint(PASSIVE)")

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
        with self.transaction():
            self._db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def _rows(self, query: str, *values: Any) -> list[Any]:
        with self._errors():
            return self._db.execute(query, values).fetchall()

    def setting(self, name: str) -> Any:
        rows = self._rows("SELECT value FROM settings WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else None

    def set_setting(self, name: str, value: Any) -> None:
        self._db.execute("REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value)))

    def add(self, kind: str, identifier: str, key: str | None, digest: str | None) -> int:
        """Insert a queued task, and return its number."""
        query = "INSERT INTO tasks VALUES (NULL, ?, ?, 'queued', NULL, ?, ?, '{}', NULL)"
        return self._db.execute(query, (identifier, kind, key, digest)).lastrowid or 0

    def add_problem(
        self, task: int, variables: int, options: Json, layout: str, submission: bytes
    ) -> None:
        values = (task, variables, json.dumps(options), layout, submission)
        self._db.execute("INSERT INTO problems VALUES (?, ?, ?, ?, ?)", values)

    def update(self, task: int, summary: Json, checkpoint: Json | None) -> None:
        ended = time.time() if summary["stop_reason"] else None
        self._db.execute(
            "UPDATE tasks SET state = ?, ended = ?, summary = ?, checkpoint = ? WHERE number = ?",
            (summary["state"], ended, to_json(summary), json.dumps(checkpoint), task),
        )

    def set_incumbent(self, task: int, x: bytes, values: bytes) -> None:
        self._db.execute("REPLACE INTO incumbents VALUES (?, ?, ?)", (task, x, values))

    def set_solutions(
        self, task: int, kept: Iterable[int], new: Iterable[tuple[int, float, float, bytes]]
    ) -> None:
        """Delete the task's solutions whose numbers are not in `kept`, and insert `new`.

        Each new solution is a number, a cost, a violation and a point.
        """
        query = "DELETE FROM solutions WHERE task = ? AND number NOT IN (SELECT value FROM "
        self._db.execute(f"{query}json_each(?))", (task, json.dumps(list(kept))))
        rows = ((task, *solution) for solution in new)
        self._db.executemany("INSERT INTO solutions VALUES (?, ?, ?, ?, ?)", rows)

    def set_front(self, task: int, points: Iterable[tuple[bytes, float, bytes, bytes]]) -> None:
        """Replace a job's front. A point is its costs, violation, variables and rows' values."""
        self._db.execute("DELETE FROM fronts WHERE task = ?", (task,))
        rows = ((task, number, *point) for number, point in enumerate(points))
        self._db.executemany("INSERT INTO fronts VALUES (?, ?, ?, ?, ?, ?)", rows)

    def add_scenarios(self, task: int, pages: Iterable[bytes]) -> None:
        """Insert a batch's scenarios, as `pack_scenarios` has returned them."""
        rows = ((task, page, lines) for page, lines in enumerate(pages))
        self._db.executemany("INSERT INTO scenarios VALUES (?, ?, ?)", rows)

    def add_results(self, task: int, results: Iterable[tuple[int, Json, bytes | None]]) -> None:
        """Insert the number, the record and the point of each scenario that has finished."""
        rows = ((task, number, to_json(record), x) for number, record, x in results)
        self._db.executemany("INSERT INTO results VALUES (?, ?, ?, ?)", rows)

    def add_improvements(self, task: int, records: Iterable[Json]) -> None:
        rows = ((task, record["number"], to_json(record)) for record in records)
        self._db.executemany("INSERT INTO improvements VALUES (?, ?, ?)", rows)

    def set_call(self, task: int, record: Json, leased_until: float | None = None) -> None:
        values = task, record["number"], to_json(record), leased_until
        self._db.execute("REPLACE INTO calls VALUES (?, ?, ?, ?)", values)

    def add_rounds(self, task: int, records: Iterable[Json]) -> None:
        """Insert rounds, and delete all but the task's latest `KEPT_ROUNDS`."""
        if rows := [(task, record["round"], to_json(record)) for record in records]:
            self._db.executemany("REPLACE INTO rounds VALUES (?, ?, ?)", rows)
            too_old = (task, rows[-1][1] - KEPT_ROUNDS)
            self._db.execute("DELETE FROM rounds WHERE task = ? AND number <= ?", too_old)

    def delete(self, task: int) -> None:
        self._db.execute("DELETE FROM tasks WHERE number = ?", (task,))

    def ended_before(self, moment: float, limit: int) -> list[int]:
        rows = self._rows("SELECT number FROM tasks WHERE ended < ? LIMIT ?", moment, limit)
        return [number for (number,) in rows]

    def find(self, kind: str, identifier: str) -> StoredTask | None:
        query = "SELECT number, summary FROM tasks WHERE id = ? AND kind = ?"
        rows = self._rows(query, identifier, kind)
        return StoredTask(rows[0][0], kind, json.loads(rows[0][1])) if rows else None

    def find_key(self, kind: str, key: str) -> tuple[str, str] | None:
        """Return the id and the request's digest of the task with this idempotency key, or None."""
        query = "SELECT id, digest FROM tasks WHERE kind = ? AND idempotency_key = ?"
        return next(iter(self._rows(query, kind, key)), None)

    def page(self, kind: str, state: str | None, before: int, limit: int) -> list[StoredTask]:
        """Return up to `limit` tasks whose numbers are below `before`, newest first."""
        query = (
            "SELECT number, summary FROM tasks WHERE number < ?1 AND "
            + ("kind = ?2 AND state = ?3" if state else "+kind = ?2 AND ?3 IS NULL")
            + " ORDER BY number DESC LIMIT ?4"
        )
        rows = self._rows(query, before, kind, state, limit)
        return [StoredTask(number, kind, json.loads(summary)) for number, summary in rows]

    def unfinished(self) -> list[StoredTask]:
        """Return the tasks that have not ended, oldest first."""
        query = "SELECT number, kind, summary, checkpoint FROM tasks WHERE ended IS NULL ORDER BY 1"
        return [
            StoredTask(number, kind, json.loads(summary), json.loads(checkpoint))
            for number, kind, summary, checkpoint in self._rows(query)
        ]

    def _problem(self, task: int, column: str) -> Any:
        return self._rows(f"SELECT {column} FROM problems WHERE task = ?", task)[0][0]

    def variables(self, task: int) -> int:
        return self._problem(task, "variables")

    def options(self, task: int) -> Json:
        return json.loads(self._problem(task, "options"))

    def layout(self, task: int) -> str:
        return self._problem(task, "layout")

    def submission(self, task: int) -> bytes:
        return self._problem(task, "submission")

    def incumbent(self, task: int) -> tuple[bytes, bytes] | None:
        query = "SELECT x, constraint_values FROM incumbents WHERE task = ?"
        return next(iter(self._rows(query, task)), None)

    def solutions(self, task: int) -> list[tuple[float, float, bytes]]:
        """Return the cost, violation and point of each solution but the incumbent, best first."""
        query = "SELECT cost, violation, x FROM solutions WHERE task = ? ORDER BY cost, number"
        return self._rows(query, task)

    def front(self, task: int) -> list[tuple[bytes, float, bytes, bytes]]:
        columns = "costs, violation, x, constraint_values"
        return self._rows(f"SELECT {columns} FROM fronts WHERE task = ? ORDER BY number", task)

    def scenarios(self, task: int, first: int, last: int) -> list[tuple[str | None, bytes]]:
        """Return the name and the JSON data of each scenario from `first` to before `last`."""
        query = "SELECT lines FROM scenarios WHERE task = ? AND page BETWEEN ? AND ? ORDER BY page"
        pages = self._rows(query, task, *(n // _SCENARIOS_IN_PAGE for n in (first, last - 1)))
        lines = [line for (page,) in pages for line in page.split(b"\n")]
        wanted = lines[first % _SCENARIOS_IN_PAGE :][: max(last - first, 0)]
        parts = (line.split(b"\t", 1) for line in wanted)
        return [(None if name == b"null" else json.loads(name), data) for name, data in parts]

    def finished_scenarios(self, task: int, first: int, last: int) -> set[int]:
        query = "SELECT number FROM results WHERE task = ? AND number >= ? AND number < ?"
        return {number for (number,) in self._rows(query, task, first, last)}

    def results(self, task: int, first: int, last: int) -> dict[int, tuple[Json, bytes | None]]:
        """Return the record and the point of each finished scenario in this range, by number."""
        query = (
            "SELECT number, record, x FROM results WHERE task = ? AND number >= ? AND number < ?"
        )
        rows = self._rows(query, task, first, last)
        return {number: (json.loads(record), x) for number, record, x in rows}

    def improvements(self, task: int, after: int, limit: int) -> list[Json]:
        return self._records("improvements", task, after, limit)

    def rounds(self, task: int, after: int, limit: int) -> list[Json]:
        return self._records("rounds", task, after, limit)

    def calls(self, task: int, after: int = 0, limit: int = -1) -> list[Json]:
        return self._records("calls", task, after, limit)

    def leases(self, task: int) -> dict[int, float]:
        """Return when each lease ends, by call number, for calls handed out and not answered."""
        query = "SELECT number, leased_until FROM calls WHERE task = ? AND leased_until > 0"
        return dict(self._rows(query, task))

    def _records(self, table: str, task: int, after: int, limit: int) -> list[Json]:
        query = f"SELECT record FROM {table} WHERE task = ? AND number > ? ORDER BY number LIMIT ?"
        return [json.loads(record) for (record,) in self._rows(query, task, after, limit)]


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
