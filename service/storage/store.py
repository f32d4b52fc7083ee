"""Jobs, their problems and their results, in SQLite."""

from __future__ import annotations

import itertools
import json
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from service.encoding import to_json
from service.errors import DamagedRecord
from service.storage.database import FILE, Database, Json, decoded, storable
from service.storage.listing import Listing
from service.storage.notices import Notices
from service.storage.summaries import in_place_of_damaged, read_summary

__all__ = ["FILE", "KEPT_ROUNDS", "Json", "Store", "StoredTask", "decoded", "pack_scenarios"]

KEPT_ROUNDS = 10_000  # the latest rounds of each job; short fixed runs can make millions
_SCENARIOS_IN_PAGE = 64  # stored: a row of the table `scenarios` holds this many

_BYTES_BY_NUMBER = 20  # in JSON, roughly


class StoredTask(NamedTuple):
    """A job, a batch or a profile as it was last saved."""

    number: int
    kind: str
    summary: Json  # its answer, without the parts that grow with the problem
    owner: int = 0  # the number of a user
    checkpoint: Json | None = None
    is_damaged: bool = False  # if so, `summary` stands in for the one that cannot be read


def pack_scenarios(scenarios: Iterable[tuple[str | None, str]]) -> list[bytes]:
    """Return the pages in which scenarios are stored, given each one's name and JSON data.

    A page has a line for each scenario: its name as JSON, a tab, and its data.
    """
    lines = (f"{json.dumps(name)}\t{data}".encode() for name, data in scenarios)
    pages = iter(lambda: b"\n".join(itertools.islice(lines, _SCENARIOS_IN_PAGE)), b"")
    return list(pages)


class Store(Database):
    """The database with the queries for tasks, their problems and their results."""

    def __init__(self, folder: Path | None = None, read_only: bool = False) -> None:
        super().__init__(folder, read_only)
        self.listing, self.notices = Listing(self), Notices(self)

    def setting(self, name: str) -> Any:
        rows = self.rows("SELECT value FROM settings WHERE name = ?", name)
        return decoded(rows[0][0]) if rows else None

    def set_setting(self, name: str, value: Any) -> None:
        self.execute("REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value)))

    def add(self, kind: str, identifier: str, key: str | None, digest: str | None) -> int:
        """Insert a queued task, and return its number."""
        query = "INSERT INTO tasks VALUES (NULL, ?, ?, 'queued', NULL, ?, ?, '{}', NULL)"
        return self.execute(query, (identifier, kind, key, digest)).lastrowid or 0

    def add_problem(
        self, task: int, variables: int, options: Json, layout: str, submission: bytes
    ) -> None:
        values = (task, variables, json.dumps(options), layout, submission)
        self.execute("INSERT INTO problems VALUES (?, ?, ?, ?, ?)", values)

    def update(self, task: int, summary: Json, checkpoint: Json | None) -> None:
        ended = time.time() if summary["stop_reason"] else None
        self.execute(
            "UPDATE tasks SET state = ?, ended = ?, summary = ?, checkpoint = ? WHERE number = ?",
            (summary["state"], ended, to_json(summary), json.dumps(checkpoint), task),
        )
        self.listing.update(task, summary["state"], summary.get("status"))

    def relabel(self, entry: StoredTask, summary: Json) -> None:
        """Store a summary that differs from the entry's in its name or its tags."""
        query = "UPDATE tasks SET summary = ? WHERE number = ?"
        self.execute(query, (to_json(summary), entry.number))
        self.listing.relabel(entry.number, entry.owner, summary["name"], summary["tags"])

    def end_damaged(self, entry: StoredTask, summary: Json) -> None:
        """End a task that cannot go on. What is damaged stays as it is, for a repair by hand."""
        query = "UPDATE tasks SET ended = ?, summary = coalesce(?, summary) WHERE number = ?"
        stored = None if entry.is_damaged else to_json(summary)
        self.execute(query, (time.time(), stored, entry.number))
        self.listing.update(entry.number, summary["state"], summary.get("status"))

    def add_source(self, task: int, content: bytes) -> None:
        self.execute("INSERT INTO sources VALUES (?, ?)", (task, content))

    def add_log_lines(self, task: int, lines: Iterable[tuple[float | None, str]]) -> None:
        """Append lines to a task's log, if the task exists. A line after its end has no time."""
        number = "(SELECT coalesce(max(number), 0) + 1 FROM log_lines WHERE task = ?1)"
        query = f"INSERT INTO log_lines SELECT ?1, {number}, ?2, ?3 FROM tasks WHERE number = ?1"
        self.execute_many(query, ((task, elapsed, storable(line)) for elapsed, line in lines))

    def set_incumbent(self, task: int, x: bytes, values: bytes) -> None:
        self.execute("REPLACE INTO incumbents VALUES (?, ?, ?)", (task, x, values))

    def set_solutions(
        self, task: int, kept: Iterable[int], new: Iterable[tuple[int, float, float, bytes]]
    ) -> None:
        """Delete the task's solutions whose numbers are not in `kept`, and insert `new`.

        Each new solution is a number, a cost, a violation and a point.
        """
        query = "DELETE FROM solutions WHERE task = ? AND number NOT IN (SELECT value FROM "
        self.execute(f"{query}json_each(?))", (task, json.dumps(list(kept))))
        rows = ((task, *solution) for solution in new)
        self.execute_many("INSERT INTO solutions VALUES (?, ?, ?, ?, ?)", rows)

    def set_front(self, task: int, points: Iterable[tuple[bytes, float, bytes, bytes]]) -> None:
        """Replace a job's front. A point is its costs, violation, variables and rows' values."""
        self.execute("DELETE FROM fronts WHERE task = ?", (task,))
        rows = ((task, number, *point) for number, point in enumerate(points))
        self.execute_many("INSERT INTO fronts VALUES (?, ?, ?, ?, ?, ?)", rows)

    def add_scenarios(self, task: int, pages: Iterable[bytes]) -> None:
        """Insert a batch's scenarios, as `pack_scenarios` has returned them."""
        rows = ((task, page, lines) for page, lines in enumerate(pages))
        self.execute_many("INSERT INTO scenarios VALUES (?, ?, ?)", rows)

    def add_results(self, task: int, results: Iterable[tuple[int, Json, bytes | None]]) -> None:
        """Insert the number, the record and the point of each scenario that has finished."""
        rows = ((task, number, to_json(record), x) for number, record, x in results)
        self.execute_many("INSERT INTO results VALUES (?, ?, ?, ?)", rows)

    def add_improvements(self, task: int, records: Iterable[Json]) -> None:
        rows = ((task, record["number"], to_json(record)) for record in records)
        self.execute_many("INSERT INTO improvements VALUES (?, ?, ?)", rows)

    def set_call(self, task: int, record: Json, leased_until: float | None = None) -> None:
        values = task, record["number"], to_json(record), leased_until
        self.execute("REPLACE INTO calls VALUES (?, ?, ?, ?)", values)

    def add_rounds(self, task: int, records: Iterable[Json]) -> None:
        """Insert rounds, and delete all but the task's latest `KEPT_ROUNDS`."""
        if rows := [(task, record["round"], to_json(record)) for record in records]:
            self.execute_many("REPLACE INTO rounds VALUES (?, ?, ?)", rows)
            too_old = (task, rows[-1][1] - KEPT_ROUNDS)
            self.execute("DELETE FROM rounds WHERE task = ? AND number <= ?", too_old)

    def delete(self, task: int) -> None:
        self.execute("DELETE FROM tasks WHERE number = ?", (task,))

    def ended_before(self, moment: float, limit: int) -> list[int]:
        rows = self.rows("SELECT number FROM tasks WHERE ended < ? LIMIT ?", moment, limit)
        return [number for (number,) in rows]

    def find(self, kind: str, identifier: str) -> StoredTask | None:
        return next(iter(self._entries("id = ? AND tasks.kind = ?", identifier, kind)), None)

    def entries(self, numbers: Sequence[int]) -> list[StoredTask]:
        """Return the tasks with these numbers, newest first."""
        listed = "number IN (SELECT value FROM json_each(?)) ORDER BY number DESC"
        return self._entries(listed, json.dumps(numbers))

    def _entries(self, condition: str, *values: Any) -> list[StoredTask]:
        query = (
            "SELECT number, tasks.kind, owner, summary, ended, id, name, created "
            f"FROM tasks LEFT JOIN listings ON task = number WHERE {condition}"
        )
        entries = []
        for number, kind, owner, summary, ended, *known in self.rows(query, *values):
            try:
                entries.append(StoredTask(number, kind, read_summary(summary, kind, ended), owner))
            except DamagedRecord:
                stand_in = in_place_of_damaged(kind, *known)
                entries.append(StoredTask(number, kind, stand_in, owner, is_damaged=True))
        return entries

    def find_key(self, kind: str, key: str) -> tuple[str, str] | None:
        """Return the id and the request's digest of the task with this idempotency key, or None."""
        query = "SELECT id, digest FROM tasks WHERE kind = ? AND idempotency_key = ?"
        return next(iter(self.rows(query, kind, key)), None)

    def unfinished(self) -> list[int]:
        """Return the numbers of the tasks that have not ended, oldest first."""
        return sorted(n for (n,) in self.rows("SELECT number FROM tasks WHERE ended IS NULL"))

    def checkpoint(self, task: int) -> Json | None:
        return decoded(self.rows("SELECT checkpoint FROM tasks WHERE number = ?", task)[0][0])

    def _problem(self, task: int, column: str) -> Any:
        if not (rows := self.rows(f"SELECT {column} FROM problems WHERE task = ?", task)):
            raise DamagedRecord
        return rows[0][0]

    def view_size(self, task: int) -> int:
        """Return roughly how many numbers the task's point and its options hold."""
        size = f"total(variables + length(options) / {_BYTES_BY_NUMBER})"
        return int(self._problem(task, size))

    def source(self, task: int) -> bytes | None:
        """Return the text of the file that the task was submitted in, if that was kept."""
        rows = self.rows("SELECT content FROM sources WHERE task = ?", task)
        return rows[0][0] if rows else None

    def log_lines(self, task: int) -> list[tuple[float | None, str]]:
        return self.rows("SELECT elapsed, line FROM log_lines WHERE task = ? ORDER BY number", task)

    def log_length(self, task: int) -> int:
        return self.rows("SELECT count(*) FROM log_lines WHERE task = ?", task)[0][0]

    def variables(self, task: int) -> int:
        return self._problem(task, "variables")

    def options(self, task: int) -> Json:
        return decoded(self._problem(task, "options"))

    def layout(self, task: int) -> str:
        return self._problem(task, "layout")

    def submission(self, task: int) -> bytes:
        return self._problem(task, "submission")

    def incumbent(self, task: int) -> tuple[bytes, bytes] | None:
        query = "SELECT x, constraint_values FROM incumbents WHERE task = ?"
        return next(iter(self.rows(query, task)), None)

    def solutions(self, task: int) -> list[tuple[float, float, bytes]]:
        """Return the cost, violation and point of each solution but the incumbent, best first."""
        query = "SELECT cost, violation, x FROM solutions WHERE task = ? ORDER BY cost, number"
        return self.rows(query, task)

    def front(self, task: int) -> list[tuple[bytes, float, bytes, bytes]]:
        columns = "costs, violation, x, constraint_values"
        return self.rows(f"SELECT {columns} FROM fronts WHERE task = ? ORDER BY number", task)

    def scenarios(self, task: int, first: int, last: int) -> list[tuple[str | None, bytes]]:
        """Return the name and the JSON data of each scenario from `first` to before `last`."""
        query = "SELECT lines FROM scenarios WHERE task = ? AND page BETWEEN ? AND ? ORDER BY page"
        pages = self.rows(query, task, *(n // _SCENARIOS_IN_PAGE for n in (first, last - 1)))
        lines = [line for (page,) in pages for line in page.split(b"\n")]
        wanted = lines[first % _SCENARIOS_IN_PAGE :][: max(last - first, 0)]
        parts = (line.split(b"\t", 1) for line in wanted)
        return [(None if name == b"null" else decoded(name), data) for name, data in parts]

    def finished_scenarios(self, task: int, first: int, last: int) -> set[int]:
        query = "SELECT number FROM results WHERE task = ? AND number >= ? AND number < ?"
        return {number for (number,) in self.rows(query, task, first, last)}

    def results(self, task: int, first: int, last: int) -> dict[int, tuple[Json, bytes | None]]:
        """Return the record and the point of each finished scenario in this range, by number."""
        query = (
            "SELECT number, record, x FROM results WHERE task = ? AND number >= ? AND number < ?"
        )
        rows = self.rows(query, task, first, last)
        return {number: (decoded(record), x) for number, record, x in rows}

    def improvements(self, task: int, after: int, limit: int) -> list[Json]:
        return self._records("improvements", task, after, limit)

    def rounds(self, task: int, after: int, limit: int) -> list[Json]:
        return self._records("rounds", task, after, limit)

    def calls(self, task: int, after: int = 0, limit: int = -1) -> list[Json]:
        return self._records("calls", task, after, limit)

    def leases(self, task: int) -> dict[int, float]:
        """Return when each lease ends, by call number, for calls handed out and not answered."""
        query = "SELECT number, leased_until FROM calls WHERE task = ? AND leased_until > 0"
        return dict(self.rows(query, task))

    def _records(self, table: str, task: int, after: int, limit: int) -> list[Json]:
        query = f"SELECT record FROM {table} WHERE task = ? AND number > ? ORDER BY number LIMIT ?"
        return [decoded(record) for (record,) in self.rows(query, task, after, limit)]
