"""The routes that jobs, batches and profiles share."""

# No postponed annotations here: FastAPI reads them while the routes are being made.
import asyncio
import zlib
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Header, Query, Request, Response

from deepen import batches, results
from service.http import bodies, models
from service.http.answers import reply
from service.intake.sources import StoredSource
from service.intake.submission import Submission
from service.jobs.coordinator import Coordinator, Kind
from service.jobs.job import Job

_MODELS = {
    "job": (results.Job, models.Jobs),
    "batch": (batches.Batch, models.Batches),
    "profile": (results.Profile, models.Profiles),
}
_LONGEST_WAIT = 3600.0

State = Literal["queued", "running", "finished", "cancelled", "failed"]
Key = Annotated[
    str | None,
    Header(
        max_length=255,
        description="Repeating a request with the same key returns what the first one made.",
    ),
]
Wait = Annotated[float, Query(ge=0, description="Wait up to this many seconds for it to end.")]
ProblemOf = Annotated[
    str | None,
    Query(description="Use the problem of the job with this id. The body then holds only options."),
]


def add_routes(app: FastAPI, coordinator: Coordinator, kind: Kind) -> None:
    """Add the routes that submit, list, get, cancel and delete tasks of this kind."""
    noun, plural = kind.kind, kind.plural
    root, (one, many) = f"/v1/{plural}", _MODELS[noun]

    def route(method: str, path: str, name: str, model: type | None = one, **more):  # type: ignore[no-untyped-def]
        return app.api_route(
            root + path, methods=[method], name=name, tags=[plural], response_model=model, **more
        )

    async def accept(submission: Submission, key: str | None) -> Response:
        task = await coordinator.submit(kind, submission, key)
        return reply(task, 202, {"Location": f"{root}/{task['id']}"})

    parts = bodies.parts_for(kind.Options)
    as_json, as_form = bodies.json_body(kind.Options), bodies.form_body(parts)

    @route("POST", "", f"submit_{noun}", status_code=202, openapi_extra=as_json)
    async def submit(
        request: Request, problem_of: ProblemOf = None, idempotency_key: Key = None
    ) -> Response:
        submission = await bodies.from_json(request)
        if problem_of is not None:
            stored = coordinator.store.submission(coordinator.entry(Job, problem_of).number)
            submission = Submission(problem=StoredSource(stored), options=submission.body)
        return await accept(submission, idempotency_key)

    @route("POST", "/upload", f"upload_{noun}", status_code=202, openapi_extra=as_form)
    async def upload(request: Request, idempotency_key: Key = None) -> Response:
        largest = coordinator.config.limits.body_bytes
        return await accept(await bodies.from_form(request, largest, parts), idempotency_key)

    @route("GET", "", f"list_{plural}", many)
    async def page(
        state: State | None = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 50,
        cursor: Annotated[str | None, Query(pattern="^[0-9]{1,18}$")] = None,
    ) -> Response:
        """List summaries, newest first, without the parts that grow with the problem."""
        summaries, following = coordinator.page(kind, state, int(cursor or 2**62), limit)
        return reply({plural: summaries, "next": following and str(following)})

    @route("GET", "/{id}", f"get_{noun}")
    async def get(id: str, wait: Wait = 0) -> Response:
        if wait:
            await coordinator.wait(kind, id, min(wait, _LONGEST_WAIT))
        return reply(coordinator.view(kind, id))

    @route("GET", "/{id}/problem", f"get_{noun}_problem", dict[str, Any])
    async def get_problem(id: str) -> Response:
        """Return the problem as submitted, in the form that a request's `problem` takes."""
        stored = coordinator.store.submission(coordinator.entry(kind, id).number)
        content = await asyncio.to_thread(zlib.decompress, stored)
        return Response(content, media_type="application/json")

    @route("POST", "/{id}/cancel", f"cancel_{noun}")
    async def cancel(id: str) -> Response:
        """Stop it, and keep its results. If it has ended, nothing changes."""
        await coordinator.cancel(kind, id)
        return reply(coordinator.view(kind, id))

    @route("DELETE", "/{id}", f"delete_{noun}", None, status_code=204)
    async def delete(id: str) -> Response:
        """Stop it, and delete it permanently."""
        await coordinator.delete(kind, id)
        return Response(status_code=204)
