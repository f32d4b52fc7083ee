"""A job's incumbent, with its definitions, the sides of its constraints, and its duals."""

from __future__ import annotations

from typing import NamedTuple

from problems.errors import ProblemError
from problems.expressions.graph import Floats
from service.encoding import to_json
from service.errors import Refusal
from service.intake.submission import read_model_again
from service.jobs.coordinator import Coordinator
from service.jobs.incumbent import stored_arrays
from service.jobs.job import Job
from service.jobs.result_cache import Answer
from service.results.explanation import Explanation, described, explain
from service.storage.store import Json

# Variables plus constraints. A larger problem is explained only after its job has ended, because
# the work would slow the job.
_LARGEST_WHILE_RUNNING = 20_000


class _Incumbent(NamedTuple):
    """A job's incumbent as it was last saved."""

    job: int  # the job's number in the store
    summary: Json  # of the job
    x: Floats
    values: Floats  # of the constraints

    @property
    def may_be_explained(self) -> bool:
        small = len(self.x) + len(self.values) <= _LARGEST_WHILE_RUNNING
        return small or bool(self.summary["stop_reason"])

    @property
    def version(self) -> object:
        """Return a value that changes whenever the answer for clients does.

        The incumbent's number is not enough, because a deterministic job may replace its point by
        another that is equally good.
        """
        return self.summary["incumbent"], hash(self.x.tobytes()), self.may_be_explained


class Explainer:
    """Builds the report of a job's best point, with its definitions, constraints and duals."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator

    async def incumbent(self, name: str) -> Json | None:
        """Return the explained incumbent of the job with the id `name`, or None if it has none."""
        incumbent = self._saved(name)
        return (await self._describe(incumbent))[0] if incumbent else None

    async def as_json(self, name: str) -> bytes | None:
        """Return the same as `incumbent`, encoded as JSON.

        All clients of a job share one answer for as long as the incumbent stays the same, and at
        most one answer is being made for a job at any time.
        """
        cache = self._coordinator.results
        cached = cache.of(self._coordinator.entry(Job, name).number)
        begun_earlier = cached.answers_begun
        try:
            async with cached.lock:
                # An answer that was begun after this request came is new enough for the request.
                if cached.answer and cached.answer.number > begun_earlier:
                    return cached.answer.body
                if (incumbent := self._saved(name)) is None:
                    return None
                if not cached.answer or cached.answer.version != incumbent.version:
                    cached.answers_begun += 1
                    answer, failed = await self._describe(incumbent)
                    version = None if failed else incumbent.version
                    cached.answer = Answer(cached.answers_begun, version, to_json(answer))
                return cached.answer.body
        finally:
            cache.trim()

    def _saved(self, name: str) -> _Incumbent | None:
        entry = self._coordinator.entry(Job, name)
        arrays = stored_arrays(self._coordinator.store, entry.number)
        return _Incumbent(entry.number, entry.summary, *arrays) if arrays else None

    async def _describe(self, incumbent: _Incumbent) -> tuple[Json, bool]:
        """Return the incumbent as clients see it, and whether its explanation has failed."""
        layout = self._coordinator.store.layout(incumbent.job)
        explanation, failed = None, False
        try:
            if incumbent.may_be_explained:
                explanation = await self._explain(incumbent)
        except (ProblemError, Refusal):
            # The problem may no longer be readable, because a plug-in is gone or a limit was
            # lowered, or a reader may have ended. The point is returned without its explanation.
            failed = True
        tolerance = incumbent.summary["options"]["tolerance"]
        parts = described(layout, incumbent.x, incumbent.values, explanation, tolerance)
        return {**incumbent.summary["incumbent"], **parts}, failed

    async def _explain(self, incumbent: _Incumbent) -> Explanation:
        coordinator, store, summary = self._coordinator, self._coordinator.store, incumbent.summary
        with_duals = summary["incumbent"]["feasible"] and not summary["options"].get("derived")
        cached, calls = coordinator.results.of(incumbent.job), store.calls(incumbent.job)
        if cached.model is None:  # the service has restarted, or the cache needed the room
            stored = store.submission(incumbent.job)
            known = stored, len(incumbent.x), store.options(incumbent.job).get("data")
            cached.model = await coordinator.read(read_model_again, *known, coordinator.config)
        return await coordinator.read(
            explain, cached.model, incumbent.x, incumbent.values, with_duals, calls
        )
