"""The documents of job shops, flexible job shops and projects, as the corpus words them."""

from __future__ import annotations

from typing import Any

PRECEDENCES = "all(start[a] + length[a] <= start[b] for a, b in before)"
MACHINES = (
    "all(no_overlap([start[i] for i in tasks], [length[i] for i in tasks]) for tasks in machines)"
)
_FLEXIBLE_MACHINES = (
    "all(no_overlap([start[i] for i, k in tasks], "
    "[time[i][k] if way[i] == k else 0 for i, k in tasks]) for tasks in machines)"
)


def makespan(tasks: int) -> str:
    """Return the expression for the latest end of this many tasks."""
    return f"max(start[i] + length[i] for i in range({tasks}))"


def shared_resources(count: int) -> str:
    """Return the constraint that keeps each of this many resources within its capacity."""
    return f"all(cumulative(start, length, use[k], room[k]) for k in range({count}))"


def kind_of(document: dict[str, Any]) -> str | None:
    """Return "job shop", "flexible" or "project", or None if the document is none of these."""
    if document.get("minimize") != makespan(document["variables"][0].get("size", 1)):
        return None
    resources = shared_resources(len(document.get("parameters", {}).get("room", [])))
    kinds = {MACHINES: "job shop", _FLEXIBLE_MACHINES: "flexible", resources: "project"}
    constraints = document.get("constraints")
    return next((kind for rule, kind in kinds.items() if constraints == [PRECEDENCES, rule]), None)
