"""Collects the functions and earlier calls that a solve is given, and makes its evaluators."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from deepen.errors import DeepenError
from deepen.simulators.evaluators import Evaluators, Functions, Record, Source
from deepen.simulators.journal import Journal

if TYPE_CHECKING:
    from deepen.results import Job


def records_of(calls: Any) -> list[Record]:
    """Return the calls of a job, or a list of calls, as plain records."""
    listed = calls.calls() if hasattr(calls, "calls") else calls
    return [call.model_dump() if hasattr(call, "model_dump") else call for call in listed]


class Simulators:
    """The user's functions for one solve, and the file that keeps their calls, if any."""

    def __init__(
        self, problem: Any, functions: Functions | None, file: str | os.PathLike[str] | None
    ) -> None:
        self.functions = {**getattr(problem, "functions", {}), **(functions or {})}
        self._journal = None if file is None else Journal(file)
        self._problem = problem

    def extend(self, options: dict[str, Any]) -> None:
        """Add the calls saved in the journal file to `options["calls"]`, for the job to reuse."""
        if options.get("calls") is not None or self._journal:
            kept = self._journal.records if self._journal else []
            options["calls"] = records_of(options.get("calls") or []) + kept
            for record in options["calls"]:
                self._remember(record)

    def evaluators(self, job: Job, source: Source, workers: int, alone: bool) -> Evaluators | None:
        """Return evaluators for the job's external functions, or None if we have none of them.

        `alone` says that no other client evaluates for this job, so a missing function is an error.
        """
        counts = {name: own["outputs"] for name, own in job.functions.items() if own["external"]}
        own = {name: function for name, function in self.functions.items() if name in counts}
        if missing := [name for name in counts if name not in own and alone]:
            hint = f'Give functions={{"{missing[0]}": your_function}}'
            raise DeepenError(f"nothing evaluates {missing[0]}. {hint}")
        if not own:
            return None
        return Evaluators(own, counts, source, workers, job.options["call_timeout"], self._keep)

    def _keep(self, record: Record) -> None:
        if self._journal:
            self._journal.add(record)
        self._remember(record)

    def _remember(self, record: Record) -> None:
        if hasattr(self._problem, "remember") and isinstance(record, dict):
            self._problem.remember(record)
