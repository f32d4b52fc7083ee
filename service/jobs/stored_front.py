"""The points of a job's Pareto front: how they are saved, and how clients see them."""

from __future__ import annotations

import numpy as np

from service.intake.names import VariableNames
from service.jobs.incumbent import DOUBLE
from service.jobs.solve_rules import objectives_of
from service.storage.store import Json, Store, StoredTask
from workers.runtime.messages import Found
from workers.search.contract import Point


class FrontTracker:
    """The points that a job has chosen for its front. Clients see them once they are saved."""

    def __init__(self, store: Store, entry: StoredTask) -> None:
        self._store, self._task = store, entry.number
        has_points = bool(entry.summary.get("front_size"))
        self.points: list[Found] = _stored_points(store, entry.number) if has_points else []
        self._saved = self.points

    def write(self) -> None:
        """Write the points if they have changed, within the caller's transaction."""
        if self.points is not self._saved:
            rows = (
                (
                    _packed(each.costs),
                    each.point.violation,
                    _packed(each.point.x),
                    _packed(each.values),
                )
                for each in self.points
            )
            self._store.set_front(self._task, rows)

    def written(self) -> None:
        self._saved = self.points


def _packed(numbers: object) -> bytes:
    return np.asarray(numbers, DOUBLE).tobytes()


def _stored_points(store: Store, task: int) -> list[Found]:
    points = []
    for packed_costs, violation, *arrays in store.front(task):
        costs, x, values = (np.frombuffer(a, DOUBLE).astype(float) for a in (packed_costs, *arrays))
        point = Point(x, float(costs[0]), violation)
        points.append(Found(point, values, costs=tuple(costs.tolist())))
    return points


def stored_front(store: Store, entry: StoredTask) -> Json:
    """Return a job's stored front as clients see it, ordered by the first objective."""
    goals, names = entry.summary["goals"], VariableNames(store.layout(entry.number))
    points = []
    for found in _stored_points(store, entry.number):
        objectives = objectives_of(found.costs, goals)
        score = {"feasible": True, "max_violation": found.point.violation}
        x = names.named(found.point.x.tolist())
        points.append({"objective": objectives[0], "objectives": objectives, **score, "x": x})
    is_complete = entry.summary["status"] == "optimal"
    return {"goals": goals, "complete": is_complete, "front": points, **names.labels}
