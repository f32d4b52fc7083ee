"""The notices of ended tasks that have not been delivered yet."""

from __future__ import annotations

from typing import NamedTuple

from service.encoding import to_json
from service.storage.database import Database, Json


class Notice(NamedTuple):
    """A task that has ended, and the URL that is to be told of it. It outlasts its task."""

    task: int
    kind: str
    url: str
    attempts: int


class Notices:
    """The table `notices`. Write to it only within a transaction."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, task: int, kind: str, url: str, summary: Json) -> None:
        values = task, kind, url, to_json(summary)
        self._database.execute("REPLACE INTO notices VALUES (?, ?, ?, ?, 0, 0)", values)

    def due(self, moment: float) -> list[Notice]:
        """Return the notices whose next attempt is due at this moment, the longest due first."""
        query = "SELECT task, kind, url, attempts FROM notices WHERE due <= ? ORDER BY due"
        return [Notice(*row) for row in self._database.rows(query, moment)]

    def summary(self, task: int) -> bytes:
        """Return the task's summary at its end, as JSON."""
        return self._database.rows("SELECT summary FROM notices WHERE task = ?", task)[0][0]

    def postpone(self, task: int, due: float) -> None:
        query = "UPDATE notices SET attempts = attempts + 1, due = ? WHERE task = ?"
        self._database.execute(query, (due, task))

    def remove(self, task: int) -> None:
        self._database.execute("DELETE FROM notices WHERE task = ?", (task,))
