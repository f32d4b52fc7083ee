"""Printing a result, and the exit status that goes with it."""

from __future__ import annotations

import ctypes
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from deepen.results import Answer, Job, Profile
from deepen.summary import warning_line
from service.cli.report import job_lines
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


def print_lines(lines: Iterable[str]) -> None:
    print(*lines, sep="\n")


def print_warnings(warnings: Iterable[str]) -> None:
    """Print warnings on standard error, where a user sees them even if a script reads the rest."""
    for warning in warnings:
        print(warning_line(warning), file=sys.stderr)


def print_task(task: Job | Profile, as_json: bool, everything: bool = False) -> None:
    if as_json:
        print_json(task)
        print_warnings(task.warnings)
    else:
        print_lines(job_lines(task, everything) if isinstance(task, Job) else profile_lines(task))


def status_of(task: Job | Profile) -> Exit:
    """Return the command's exit status for a job or profile that has ended."""
    if task.state == "failed" and task.stop_reason != "infeasible":
        return Exit.FAILED
    found = task.feasible if isinstance(task, Job) else task.report and task.report.sufficient
    return Exit.OK if found else Exit.NOT_FOUND
