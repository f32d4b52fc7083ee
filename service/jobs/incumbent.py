"""A job's best point: how it improves, is saved, and is shown."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from scheduler.elite import Elite
from scheduler.rewards import Rewards, relative_gain
from service.intake.names import VariableNames, most_violated
from service.jobs.solve_rules import objectives_of
from service.storage.store import Json, Store, StoredTask
from workers.runtime.messages import MOST_VIOLATED, Found, Rank
from workers.search.contract import Point

DOUBLE = np.dtype("<f8")


class IncumbentTracker:
    """A job's best point, which never gets worse, and its other good feasible points.

    `found` is the best point so far, and `score` is its summary for clients. `x` shows the best
    point that has been saved, so it may lag behind `found`.
    """

    def __init__(self, store: Store, entry: StoredTask, sense: float, tolerance: float) -> None:
        self._store, self._task = store, entry.number
        self._sense, self._tolerance = sense, tolerance
        self._goals: list[Json] = entry.summary.get("goals", [])
        self.score: Json | None = entry.summary.get("incumbent")
        self.found: Found | None = None
        if self.score and (arrays := stored_arrays(store, entry.number)):
            cost, violation = sense * self.score["objective"], self.score["max_violation"]
            pairs = zip(self.score.get("objectives", ()), self._goals, strict=False)
            costs = tuple(-v if goal["sense"] == "maximize" else v for v, goal in pairs)
            self.found = Found(Point(arrays[0], cost, violation), arrays[1], costs=costs or (cost,))
        self.rewards = Rewards()
        self._saved = self.found
        self._named: dict[str, Any] | None = None
        self._due: list[Json] = []
        # The stored solutions other than the incumbent, by their numbers in `elite`.
        self._others: dict[int, Point] = {}
        self._resumed = self.found

    @property
    def rank(self) -> Rank | None:
        return self.found.point.rank(self._tolerance) if self.found else None

    @property
    def cost(self) -> float:
        """Return the incumbent's cost, or infinity if there is no feasible point yet."""
        rank = self.rank
        return rank[1] if rank and not rank[0] else math.inf

    @property
    def due(self) -> bool:
        """Return whether the incumbent has changed since it was last saved."""
        return self.found is not self._saved

    def offer(self, found: Found, elapsed: float, probes: int) -> None:
        """Make `found` the incumbent if it is better, and record the improvement."""
        point, rank = found.point, self.rank
        if rank is not None and point.rank(self._tolerance) >= rank:
            return
        if point.violation <= self._tolerance:
            # The first feasible point earns no reward: the heuristic that finds it is seldom the
            # heuristic that improves on it.
            if rank and not rank[0]:
                self.rewards.record(found.kind, 0, relative_gain(rank[1], point.cost))
            self.note(found)
        self.replace(found, elapsed, probes)

    def replace(self, found: Found, elapsed: float, probes: int) -> None:
        """Make `found` the incumbent, and record that as an improvement.

        With several objectives, an improvement may be worse in the first of them.
        """
        self.found, point = found, found.point
        self.score = {
            "number": self.score["number"] + 1 if self.score else 1,
            "objective": self._sense * point.cost + 0.0,
            **({"objectives": objectives_of(found.costs, self._goals)} if self._goals else {}),
            "feasible": point.violation <= self._tolerance,
            "max_violation": point.violation,
            "elapsed": elapsed,
            "probes": max(probes, self.score["probes"] if self.score else 0),
            "kind": found.kind,
        }
        self._due.append(self.score)

    @functools.cached_property
    def elite(self) -> Elite[Point]:
        """Return the pool of good feasible points. After a restart it is filled from the store."""
        elite = Elite[Point](self.names.integers)
        if self._resumed and self._resumed.point.violation <= self._tolerance:
            for point in (self._resumed.point, *_stored_others(self._store, self._task)):
                elite.offer(point.cost, point.x, point)
        return elite

    def note(self, found: Found) -> None:
        """Offer a feasible point to the pool of good points. It need not be the best point."""
        self.elite.offer(found.point.cost, found.point.x, found.point)

    def prefer(self, found: Found) -> None:
        """Replace the incumbent by `found` if the two are equally good.

        A deterministic job needs this, so that its answer does not depend on which came first.
        """
        if self.score and found.point.rank(self._tolerance) == self.rank:
            self.found = found
            self.score = {**self.score, "max_violation": found.point.violation}

    def most_violated(self) -> list[tuple[str, float, str]]:
        """Return the constraints that the incumbent violates most, as `why_empty` takes them."""
        if not self.found or self.found.point.violation <= self._tolerance:
            return []
        worst = most_violated(self._store.layout(self._task), self.found.values, MOST_VIOLATED)
        notes = self.found.details.get("culprits", {})
        return [(name, by, notes.get(row, "")) for row, name, by in worst if by > self._tolerance]

    def _current_others(self) -> dict[int, Point]:
        """Return the points of `elite`, by number, except those that match the incumbent."""
        if not self.found or self.found.point.violation > self._tolerance or self._goals:
            return {}
        members, x = self.elite.members, self.found.point.x
        ties = (m for m in members if m.cost <= self.found.point.cost and self.elite.alike(m.x, x))
        own = {member.number for member in ties}
        return {member.number: member.item for member in members if member.number not in own}

    def write(self) -> None:
        """Write the changed points and the new improvements, within the caller's transaction."""
        if (others := self._current_others()).keys() != self._others.keys() or self._resumed:
            new = (
                (number, point.cost, point.violation, point.x.astype(DOUBLE).tobytes())
                for number, point in others.items()
                if number not in self._others
            )
            self._store.set_solutions(self._task, others.keys() & self._others.keys(), new)
        if self.found and self.due:
            x, values = (
                a.astype(DOUBLE).tobytes() for a in (self.found.point.x, self.found.values)
            )
            self._store.set_incumbent(self._task, x, values)
            self._store.add_improvements(self._task, self._due)

    def written(self) -> None:
        """Record that the transaction of `write` has been committed."""
        self._others, self._resumed = self._current_others(), None
        if self.due:
            self._saved, self._named, self._due = self.found, None, []

    @functools.cached_property
    def names(self) -> VariableNames:
        return VariableNames(self._store.layout(self._task))

    @property
    def x(self) -> dict[str, Any] | None:
        """Return the values of the last saved incumbent by variable name, or None."""
        if self._named is None and self._saved:
            self._named = self.names.named(self._saved.point.x.tolist())
        return self._named

    @property
    def point(self) -> Json:
        """Return the fields that show the last saved incumbent's point: `x` and those beside it."""
        left_out = self.names.left_out(self._saved.point.x) if self._saved else {}
        return {"x": self.x, **self.names.labels, **left_out}


def stored_incumbent(store: Store, entry: StoredTask) -> Json | None:
    """Return a job's stored incumbent as clients see it, or None if the job has no point."""
    if not (arrays := stored_arrays(store, entry.number)):
        return None
    names = VariableNames(store.layout(entry.number))
    point = {"x": names.named(arrays[0].tolist()), **names.labels, **names.left_out(arrays[0])}
    return entry.summary["incumbent"] | point


def stored_solutions(store: Store, entry: StoredTask) -> list[Json]:
    """Return the best feasible points that differ from each other, the incumbent first."""
    if not (best := entry.summary["incumbent"]) or not best["feasible"]:
        return []
    sense = -1.0 if entry.summary["sense"] == "maximize" else 1.0
    first = Point(
        stored_arrays(store, entry.number)[0], sense * best["objective"], best["max_violation"]
    )
    names = VariableNames(store.layout(entry.number))
    return [
        {
            "objective": sense * point.cost + 0.0,
            "feasible": True,
            "max_violation": point.violation,
            "x": names.named(point.x.tolist()),
        }
        for point in (first, *_stored_others(store, entry.number))
    ]


def _stored_others(store: Store, task: int) -> list[Point]:
    rows = store.solutions(task)
    return [Point(np.frombuffer(x, DOUBLE).astype(float), *scores) for *scores, x in rows]


def stored_arrays(store: Store, task: int) -> list[Any]:
    """Return the stored incumbent's variable values and constraint values, or an empty list."""
    return [np.frombuffer(blob, DOUBLE).astype(float) for blob in store.incumbent(task) or ()]
