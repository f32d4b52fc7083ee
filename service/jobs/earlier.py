"""Completes the stored answer of a job with the fields that an earlier release did not store."""

from __future__ import annotations

from deepen.results import status_without_gap
from service.storage.store import Json
from workers.search import gap
from workers.search.contract import LARGEST_SCALE

_ADDED: Json = {
    "bound": None, "conflict": None, "functions": {}, "goals": [], "front_size": None,
    "permutations": [], "lists": [], "has_resources": False,
}  # fmt: skip


def completed(summary: Json) -> Json:
    """Return an ended job's stored answer with every field that a job has today."""
    return _with_status(with_added_fields(summary))


def with_added_fields(summary: Json) -> Json:
    return summary | {key: value for key, value in _ADDED.items() if key not in summary}


def _with_status(summary: Json) -> Json:
    """Return an ended job's answer with the status and gap that earlier releases did not store."""
    if "status" in summary:
        return summary
    status, best, found = status_without_gap(summary), summary["incumbent"], None
    if summary["bound"] is not None and best and best["feasible"]:
        sense = -1.0 if summary["sense"] == "maximize" else 1.0
        scale = LARGEST_SCALE if status == "optimal" else 0.0
        found = gap.relative_gap(sense * summary["bound"], sense * best["objective"], scale)
    return {"status": status, **summary, "gap": found}
