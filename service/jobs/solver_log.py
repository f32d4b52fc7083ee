"""A job's log for people: its stored lines, its improvements, and why it stopped."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

from deepen import summary, text
from deepen.answers import JobState
from service.jobs import earlier
from service.storage.store import Json, Store, StoredTask

_PAGE = 1000  # improvements


def log_text(store: Store, entry: StoredTask) -> bytes:
    """Return a job's whole log. A line about the search begins with the time on the job's clock."""
    job = JobState.model_validate(earlier.completed(entry.summary))
    stored = store.log_lines(entry.number)
    timed = [(elapsed, line) for elapsed, line in stored if elapsed is not None]
    events = heapq.merge(timed, _improvements(store, entry.number), key=lambda event: event[0])
    lines = [f"Job {job.id}, {job.name}, was submitted at {job.created}."]
    lines += (f"{elapsed:10.3f} s  {line}" for elapsed, line in events)
    if job.done:
        lines += (summary.effort(job), *summary.quality(job), *summary.remarks(job))
        lines.append(summary.verdict(job))
    lines += (line for elapsed, line in stored if elapsed is None)
    return "".join(f"{text.plain(line)}\n" for line in lines).encode()


def _improvements(store: Store, task: int) -> Iterator[tuple[float, str]]:
    after = 0
    while records := store.improvements(task, after, _PAGE):
        yield from ((record["elapsed"], _described(record)) for record in records)
        after = records[-1]["number"]


def _described(record: Json) -> str:
    values = ", ".join(map(text.number, record.get("objectives") or [record["objective"]]))
    finder = f", found by {record['kind']}" if record.get("kind") else ""
    if record["feasible"]:
        return f"A better point has the objective {values}{finder}."
    return (
        f"No point is feasible yet. The least violation is {record['max_violation']:.3g}{finder}."
    )
