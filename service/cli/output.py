"""Printing a result, and the exit status that goes with it."""

from __future__ import annotations

import ctypes
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from datetime import datetime
from typing import Any

from deepen.batches import Batch
from deepen.results import Answer, Job, Profile, Task
from deepen.summary import warning_line
from service.cli.report import batch_lines, job_lines
from service.cli.sizing import profile_lines
from service.cli.status import Exit


@contextmanager
def diverted() -> Iterator[None]:
    """Redirect standard output to standard error, also for C code and child processes.

    This keeps whatever a plug-in prints out of the command's result.
    """
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def print_json(answer: Answer | list[Any] | dict[str, Any]) -> None:
    print(json.dumps(answer, indent=2, default=lambda part: part.model_dump(exclude_unset=True)))


def local_time(moment: str) -> str:
    return datetime.fromisoformat(moment).astimezone().strftime("%Y-%m-%d %H:%M:%S")


def print_lines(lines: Iterable[str]) -> None:
    print(*lines, sep="\n")


def print_warnings(warnings: Iterable[str]) -> None:
    """Print warnings on standard error, where a user sees them even if a script reads the rest."""
    for warning in warnings:
        print(warning_line(warning), file=sys.stderr)


def print_task(task: Task, as_json: bool, everything: bool = False, as_csv: bool = False) -> None:
    if isinstance(task, Batch) and as_csv:
        sys.stdout.flush()
        sys.stdout.buffer.write(task.to_csv().encode("utf-8-sig"))
    elif as_json:
        print_json(task.model_dump(exclude_unset=True) | _records(task))
    elif isinstance(task, Profile):
        print_lines(profile_lines(task))
    elif isinstance(task, Job | Batch):
        print_lines((job_lines if isinstance(task, Job) else batch_lines)(task, everything))  # type: ignore[arg-type]
    print_warnings(task.warnings if as_json or as_csv else ())


def _records(task: Task) -> dict[str, Any]:
    """Return a batch's `results` or a job's `front`, which a service gives by other routes."""
    if isinstance(task, Batch):
        return {"results": task.results()}
    return {"front": task.front()} if isinstance(task, Job) and task.options.get("front") else {}


def status_of(task: Task) -> Exit:
    """Return the command's exit status for a job, batch or profile that has ended.

    A batch succeeds if every scenario has a feasible point.
    """
    if task.state == "failed" and task.stop_reason != "infeasible":
        return Exit.FAILED
    if isinstance(task, Batch):
        solved = sum(task.counts.get(key, 0) for key in ("optimal", "locally_optimal", "feasible"))
        unsolved = Exit.BAD_INPUT if "failed" in task.counts else Exit.NOT_FOUND
        return Exit.OK if solved == task.scenarios else unsolved
    assert isinstance(task, Job | Profile)
    found = task.feasible if isinstance(task, Job) else task.report and task.report.sufficient
    return Exit.OK if found else Exit.NOT_FOUND
