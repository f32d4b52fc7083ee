"""A job's incumbent, with its definitions, the sides of its constraints, and its duals."""

from __future__ import annotations

import contextlib

from problems.errors import ProblemError
from service.errors import Refusal
from service.intake.explanation import Explanation, explain
from service.intake.names import VariableNames, named_rows
from service.intake.submission import Submission
from service.jobs.coordinator import Coordinator
from service.jobs.incumbent import stored_arrays
from service.jobs.job import Job
from service.storage.store import Json

# Variables plus constraints. A larger problem is explained only after its job has ended, because
# reading it again would slow the job.
_LARGEST_WHILE_RUNNING = 20_000
_KEYS = ("left", "right", "dual")


class Explainer:
    """The builder of explained incumbents. It caches the last, since a client may be polling."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator
        self._last: tuple[tuple[str, int], Explanation] | None = None

    async def incumbent(self, name: str, sent: Submission | None = None) -> Json | None:
        """Return the explained incumbent of the job with the id `name`, or None if it has none.

        `sent` supplies the problem if the store does not keep problems.
        """
        coordinator, store = self._coordinator, self._coordinator.store
        entry = coordinator.entry(Job, name)
        if not (arrays := stored_arrays(store, entry.number)):
            return None
        (x, values), summary, layout = arrays, entry.summary, store.layout(entry.number)
        score, explanation = summary["incumbent"], Explanation({}, [(None,) * 3] * len(values))
        if self._last and self._last[0] == (name, score["number"]):
            explanation = self._last[1]
        elif summary["stop_reason"] or len(x) + len(values) <= _LARGEST_WHILE_RUNNING:
            with_duals = score["feasible"] and not summary["options"].get("derived")
            source = sent or store.submission(entry.number)
            # The problem may no longer be readable, because a plug-in is gone or a limit was
            # lowered. The point is then returned without its explanation.
            with contextlib.suppress(ProblemError, Refusal):
                explanation = await coordinator.read(
                    explain, source, x, with_duals, store.calls(entry.number), coordinator.config
                )
                self._last = (name, score["number"]), explanation
        rows = named_rows(layout, values.tolist())
        for row, more in zip(rows, explanation.rows, strict=True):
            row.update(zip(_KEYS, more, strict=True))
        point = VariableNames(layout).named(x.tolist())
        return {**score, "x": point, "definitions": explanation.definitions, "constraints": rows}
