"""The index by which tasks are listed: their owners, names, states and tags."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from service.storage.database import Database, Json, storable

# If fewer tasks than this were created since a moment, the oldest of them ends a search early.
_FEW_RECENT = 2000


@dataclass(frozen=True)
class Filter:
    """The conditions that every listed task meets. A field that is None allows any value."""

    owner: int | None = None
    name: str | None = None
    status: str | None = None
    state: str | None = None
    tags: tuple[tuple[str, str], ...] = ()
    since: str | None = None  # in the form of a task's `created`
    search: str | None = None  # a part of the name


class Listing:
    """The tables `listings` and `tags`. Write to them only within a transaction."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, task: int, kind: str, owner: int, summary: Json) -> None:
        values = task, kind, owner, storable(summary["name"]), summary["created"]
        self._database.execute("INSERT INTO listings VALUES (?, ?, ?, ?, ?, '', NULL)", values)
        self._add_tags(task, owner, summary["tags"])

    def relabel(self, task: int, owner: int, name: str, tags: Mapping[str, str]) -> None:
        self._database.execute(
            "UPDATE listings SET name = ? WHERE task = ?", (storable(name), task)
        )
        self._database.execute("DELETE FROM tags WHERE task = ?", (task,))
        self._add_tags(task, owner, tags)

    def _add_tags(self, task: int, owner: int, tags: Mapping[str, str]) -> None:
        rows = ((task, key, value, owner) for key, value in tags.items())
        self._database.execute_many("INSERT INTO tags VALUES (?, ?, ?, ?)", rows)

    def update(self, task: int, state: str, status: str | None) -> None:
        """Record a task's state and status. If they are the same, no index is rewritten."""
        self._database.execute(
            "UPDATE listings SET state = ?2, status = ?3 "
            "WHERE task = ?1 AND (state != ?2 OR status IS NOT ?3)",
            (task, state, status),
        )

    def owner(self, kind: str, identifier: str) -> int | None:
        query = "SELECT owner FROM tasks JOIN listings ON task = number "
        rows = self._database.rows(f"{query}WHERE id = ? AND tasks.kind = ?", identifier, kind)
        return rows[0][0] if rows else None

    def numbers(self, kind: str, wanted: Filter, before: int, limit: int) -> list[int]:
        """Return the numbers of up to `limit` matching tasks below `before`, newest first."""
        equal = {"owner": wanted.owner, "name": wanted.name and storable(wanted.name)}
        equal |= {"status": wanted.status, "state": wanted.state, "kind": kind}
        equal = {column: value for column, value in equal.items() if value is not None}
        conditions: list[tuple[Any, ...]] = [(f"l.{name} = ?", v) for name, v in equal.items()]
        # The index of the condition that is likely to be the rarest leads the search.
        scope = "" if wanted.owner is None else "owner_"
        leading = next(column for column in equal if column != "owner")
        tables, number = f"listings l INDEXED BY listings_by_{scope}{leading}", "l.task"
        if wanted.tags and leading != "name":
            tables = f"tags t INDEXED BY tags_by_{scope}tag CROSS JOIN listings l USING (task)"
            conditions.append(("t.key = ? AND t.value = ?", *wanted.tags[0]))
            conditions += [("t.owner = ?", wanted.owner)] if scope else []
            number = "t.task"
        has_tag = "EXISTS (SELECT 1 FROM tags WHERE task = l.task AND key = ? AND value = ?)"
        conditions += [(has_tag, *tag) for tag in wanted.tags]
        conditions.append((f"{number} < ?", before))
        if wanted.since:
            first = self._first_since(wanted.since)
            conditions.append((f"l.created >= ? AND {number} >= ?", wanted.since, first))
        if wanted.search:
            conditions.append(("instr(lower(l.name), lower(?))", storable(wanted.search)))
        where = " AND ".join(condition[0] for condition in conditions)
        values = [value for condition in conditions for value in condition[1:]]
        query = f"SELECT {number} FROM {tables} WHERE {where} ORDER BY {number} DESC LIMIT ?"
        return [number for (number,) in self._database.rows(query, *values, limit)]

    def _first_since(self, moment: str) -> int:
        """Return a number below which no task was created at or after this moment."""
        recent = "SELECT task FROM listings WHERE created >= ? LIMIT ?"
        query = f"SELECT count(*), min(task) FROM ({recent})"
        ((count, first),) = self._database.rows(query, moment, _FEW_RECENT)
        return 0 if count == _FEW_RECENT else first or 2**62
