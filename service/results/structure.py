"""The parts of an explanation that only a problem with lists or resources has."""

from __future__ import annotations

from problems.evaluation.culprits import culprits, worst_rows
from problems.evaluation.timetables import Timetable, timetables
from problems.expressions.compounds import NO_EXTREME
from problems.expressions.graph import Floats
from problems.model import Problem
from service.storage.store import Json

_MOST_DETAILS = 1000  # violated rows that get a note; the most violated are chosen


def details_of_rows(problem: Problem, nodes: Floats, tolerance: float) -> dict[int, str]:
    """Return, by the row's index, what is at fault in each violated or broken row.

    `nodes` holds the value of each node of the problem's graph at the point.
    """
    values = nodes[problem.constraints.node]
    rows = list(worst_rows(problem, values, tolerance, _MOST_DETAILS))
    if soft := problem.soft:
        own = values[soft.row]
        rows += soft.row[(own < soft.lower - tolerance) | (own > soft.upper + tolerance)].tolist()
    return {row: note for row in rows[:_MOST_DETAILS] if (note := culprits(problem, nodes, row))}


def resources_at(problem: Problem, nodes: Floats, tolerance: float) -> list[Json]:
    """Return each resource with its tasks at a point, as clients see them."""
    return [_resource(table, tolerance) for table in timetables(problem.graph, nodes)]


def _resource(table: Timetable, tolerance: float) -> Json:
    columns = table.starts, table.lengths, table.uses, table.clashing(tolerance)
    tasks = zip(table.names, *(column.tolist() for column in columns), strict=True)
    return {
        "name": table.resource.name,
        "is_machine": table.resource.is_machine,
        "capacity": None if table.capacity >= NO_EXTREME else table.capacity,
        "tasks": [
            {"name": name, "start": start, "length": length, "use": use, "clashes": clashes}
            for name, start, length, use, clashes in tasks
        ],
    }
