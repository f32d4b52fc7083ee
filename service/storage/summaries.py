"""Reads a task's stored summary, also if an earlier release wrote it or it is damaged."""

from __future__ import annotations

from datetime import UTC, datetime

from service.errors import DamagedRecord
from service.storage.database import Json, decoded

ADMINISTRATOR_NAME = "admin"

_REQUIRED = {
    "id", "name", "sense", "created", "state", "stop_reason", "error", "warnings", "options",
    "progress",
}  # fmt: skip
_OF_KIND: dict[str, Json] = {
    "job": {"incumbent": None},
    "batch": {"scenarios": 0, "goals": [], "counts": {}},
    "profile": {"report": None},
}


def timestamp(moment: datetime | None = None) -> str:
    """Return a moment, by default the present, as summaries show it. Such texts sort by time."""
    return (moment or datetime.now(UTC)).astimezone(UTC).isoformat(timespec="milliseconds")


def read_summary(stored: bytes, kind: str, ended: float | None) -> Json:
    """Return a summary with the fields that all tasks have today, or raise `DamagedRecord`."""
    summary = decoded(stored)
    if not (isinstance(summary, dict) and summary.keys() >= _REQUIRED | _OF_KIND[kind].keys()):
        raise DamagedRecord
    if "owner" not in summary:
        summary |= _added(ended)
    return summary


def in_place_of_damaged(kind: str, identifier: str, name: str, created: str) -> Json:
    """Return the summary of a failed task, which stands for one that cannot be read."""
    return {
        "id": identifier,
        "name": name,
        "sense": "minimize",
        "created": created or timestamp(datetime.fromtimestamp(0, UTC)),
        "state": "failed",
        "stop_reason": "error",
        "error": str(DamagedRecord()),
        "warnings": [],
        "options": {"seed": None, "target": None, "tolerance": 0.0},
        "progress": {"elapsed": 0.0, "probes": 0},
        **_OF_KIND[kind],
        **_added(None),
        "owner": None,
    }


def _added(ended: float | None) -> Json:
    """Return the fields that the releases before users did not store."""
    end = timestamp(datetime.fromtimestamp(ended, UTC)) if ended else None
    not_waiting = {"waiting": None, "queue_position": None}
    return {"owner": ADMINISTRATOR_NAME, "tags": {}, "started": None, "ended": end, **not_waiting}
