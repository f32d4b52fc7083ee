"""A job's incumbent, with its definitions, the sides of its constraints, and its duals."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

from problems.errors import ProblemError
from problems.expressions.graph import Floats
from service.encoding import to_json
from service.errors import DamagedRecord, Refusal
from service.intake.submission import read_model_again
from service.jobs.coordinator import Coordinator
from service.jobs.incumbent import stored_arrays
from service.jobs.job import Job
from service.results.explanation import described, explain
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
    def is_small(self) -> bool:
        return len(self.x) + len(self.values) <= _LARGEST_WHILE_RUNNING

    @property
    def may_be_explained(self) -> bool:
        return self.is_small or bool(self.summary["stop_reason"])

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
        return (await self._describe(incumbent, dict))[0] if incumbent else None

    async def as_json(self, name: str) -> bytes | None:
        """Return the same as `incumbent`, encoded as JSON. All clients share one answer."""
        entry = self._coordinator.entry(Job, name)
        if not entry.summary["incumbent"]:
            return None

        def latest() -> _Incumbent:
            if (incumbent := self._saved(name)) is None:
                raise DamagedRecord
            return incumbent

        version, make = lambda: latest().version, lambda: self._describe(latest(), to_json)
        return await self._coordinator.results.answer(entry.number, "incumbent", version, make)

    def _saved(self, name: str) -> _Incumbent | None:
        entry = self._coordinator.entry(Job, name)
        arrays = stored_arrays(self._coordinator.store, entry.number)
        return _Incumbent(entry.number, entry.summary, *arrays) if arrays else None

    async def _describe(
        self, incumbent: _Incumbent, encode: Callable[[Json], Any]
    ) -> tuple[Any, bool]:
        """Return the incumbent as clients see it, and whether its explanation has not failed."""
        coordinator = self._coordinator
        given = encode, incumbent, coordinator.store.layout(incumbent.job)
        # The problem may no longer be readable, because a plug-in is gone or a limit was lowered,
        # or a reader may have ended. The point is then returned without its explanation.
        with contextlib.suppress(ProblemError, Refusal):
            if incumbent.may_be_explained:
                calls = coordinator.store.calls(incumbent.job)
                model = await self._model(incumbent)
                return await coordinator.read(reported, *given, model, calls), True
        bare = reported(*given) if incumbent.is_small else await coordinator.read(reported, *given)
        return bare, not incumbent.may_be_explained

    async def _model(self, incumbent: _Incumbent) -> bytes | None:
        coordinator, store = self._coordinator, self._coordinator.store
        cached = coordinator.results.of(incumbent.job)
        if cached.model is None:  # the service has restarted, or the cache needed the room
            stored = store.submission(incumbent.job)
            known = stored, len(incumbent.x), store.options(incumbent.job).get("data")
            cached.model = await coordinator.read(read_model_again, *known, coordinator.config)
        return cached.model


def reported(
    encode: Callable[[Json], Any],
    incumbent: _Incumbent,
    layout: str,
    model: bytes | None = None,
    calls: list[Json] | None = None,
) -> Any:
    """Return the encoded incumbent, with its explanation if the problem's `model` is given."""
    _, summary, x, values = incumbent
    with_duals = summary["incumbent"]["feasible"] and not summary["options"].get("derived")
    tolerance = summary["options"]["tolerance"]
    explanation = explain(model, x, values, with_duals, calls or [], tolerance) if model else None
    parts = described(layout, x, values, explanation, tolerance)
    return encode({**summary["incumbent"], **parts})
