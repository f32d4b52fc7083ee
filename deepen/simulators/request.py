"""What a solve is given for its functions, and the evaluators that come of it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from deepen.errors import DeepenError
from deepen.simulators.evaluators import Evaluators, Functions, Record, Source
from deepen.simulators.journal import Journal

if TYPE_CHECKING:
    from deepen.results import Job


def records_of(calls: Any) -> list[Record]:
    """Of a job, or of a list of calls."""
    listed = calls.calls() if hasattr(calls, "calls") else calls
    return [call.model_dump() if hasattr(call, "model_dump") else call for call in listed]


class Simulators:
    def __init__(
        self, problem: Any, functions: Functions | None, file: str | os.PathLike[str] | None
    ) -> None:
        self.functions = {**getattr(problem, "functions", {}), **(functions or {})}
        self._journal = None if file is None else Journal(file)
        self._problem = problem

    def extend(self, options: dict[str, Any]) -> None:
        """Add the file's calls to the options."""
        if options.get("calls") is not None or self._journal:
            kept = self._journal.records if self._journal else []
            options["calls"] = records_of(options.get("calls") or []) + kept
            for record in options["calls"]:
                self._remember(record)

    def evaluators(self, job: Job, source: Source, workers: int, all_: bool) -> Evaluators | None:
        """With `all_`, nobody else evaluates for this job."""
        counts = {name: own["outputs"] for name, own in job.functions.items() if own["external"]}
        own = {name: function for name, function in self.functions.items() if name in counts}
        if missing := [name for name in counts if name not in own and all_]:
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
