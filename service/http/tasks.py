"""The routes that jobs, batches and profiles share."""

# No postponed annotations here: FastAPI reads them while the routes are being made.
import asyncio
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Header, Query, Request, Response
from pydantic import StringConstraints

from deepen import batches, results
from service.errors import Refusal
from service.http import bodies, models
from service.http.access import require_owner
from service.http.answers import TEXT, reply
from service.http.departure import unless_gone
from service.http.filters import wanted_tasks
from service.intake.options import Name, Strict, Tags
from service.intake.sources import StoredSource, unpacked_source
from service.intake.submission import Submission
from service.jobs.coordinator import Coordinator, Kind
from service.jobs.job import Job
from service.results.shared_answers import SharedAnswers
from service.storage.listing import Filter

_MODELS = {
    "job": (results.Job, models.Jobs),
    "batch": (batches.Batch, models.Batches),
    "profile": (results.Profile, models.Profiles),
}
_LONGEST_WAIT = 3600.0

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


class Labels(Strict):
    """A new name, or new tags in place of all the old ones."""

    name: Annotated[Name, StringConstraints(strip_whitespace=True, min_length=1)] | None = None
    tags: Tags | None = None


def add_routes(app: FastAPI, coordinator: Coordinator, kind: Kind) -> None:
    """Add the routes that submit, list, get, cancel and delete tasks of this kind."""
    noun, plural = kind.kind, kind.plural
    root, (one, many) = f"/v1/{plural}", _MODELS[noun]
    answers = SharedAnswers(coordinator)

    def route(method: str, path: str, name: str, model: type | None = one, **more):  # type: ignore[no-untyped-def]
        return app.api_route(
            root + path, methods=[method], name=name, tags=[plural], response_model=model, **more
        )

    async def accept(request: Request, submission: Submission, key: str | None) -> Response:
        task = await unless_gone(request, coordinator.submit(kind, submission, key, request.user))
        view = await answers.view(kind, task["id"])
        return reply(view, 202, {"Location": f"{root}/{task['id']}"})

    parts = bodies.parts_for(kind.Options)
    as_json, as_form = bodies.json_body(kind.Options), bodies.form_body(parts)

    @route("POST", "", f"submit_{noun}", status_code=202, openapi_extra=as_json)
    async def submit(
        request: Request, problem_of: ProblemOf = None, idempotency_key: Key = None
    ) -> Response:
        submission = await bodies.from_json(request)
        if problem_of is not None:
            require_owner(coordinator, request.user, Job.kind, problem_of)
            stored = coordinator.store.submission(coordinator.entry(Job, problem_of).number)
            submission = Submission(problem=StoredSource(stored), options=submission.body)
        return await accept(request, submission, idempotency_key)

    @route("POST", "/upload", f"upload_{noun}", status_code=202, openapi_extra=as_form)
    async def upload(request: Request, idempotency_key: Key = None) -> Response:
        largest = coordinator.config.limits.body_bytes
        submission = await bodies.from_form(request, largest, parts)
        return await accept(request, submission, idempotency_key)

    @route("GET", "", f"list_{plural}", many)
    async def page(
        wanted: Annotated[Filter, Depends(wanted_tasks)],
        limit: Annotated[int, Query(ge=1, le=1000)] = 50,
        cursor: Annotated[str | None, Query(pattern="^[0-9]{1,18}$")] = None,
    ) -> Response:
        """List summaries, newest first, without the parts that grow with the problem."""
        summaries, following = coordinator.page(kind, wanted, int(cursor or 2**62), limit)
        return reply({plural: summaries, "next": following and str(following)})

    @route("GET", "/{id}", f"get_{noun}")
    async def get(request: Request, id: str, wait: Wait = 0) -> Response:
        if wait and coordinator.find_live(kind, id):
            await unless_gone(request, coordinator.wait(kind, id, min(wait, _LONGEST_WAIT)))
            if not request.scope["is_welcome"]():
                raise Refusal(401, "The token has been withdrawn", {"WWW-Authenticate": "Bearer"})
        return reply(await answers.view(kind, id))

    labelling = bodies.small_body(Labels, {"name": "May, second try", "tags": {"site": "north"}})

    @route("PATCH", "/{id}", f"relabel_{noun}", openapi_extra=labelling)
    async def relabel(request: Request, id: str) -> Response:
        """Change its name or its tags. Its `options` keep those that it was submitted with."""
        labels = await bodies.parsed(request, Labels)
        coordinator.relabel(kind, id, labels.model_dump(exclude_none=True))
        return reply(await answers.view(kind, id))

    @route("GET", "/{id}/source", f"get_{noun}_source", None, **TEXT)
    async def get_source(id: str) -> Response:
        """Return the text of the JSON or YAML file that was uploaded, if it has under 200 kB."""
        if (typed := coordinator.store.source(coordinator.entry(kind, id).number)) is None:
            raise Refusal(404, f"No text was kept for this {noun}. /problem has its problem")
        return Response(typed, media_type="text/plain")

    @route("GET", "/{id}/problem", f"get_{noun}_problem", dict[str, Any])
    async def get_problem(id: str) -> Response:
        """Return the problem as submitted, in the form that a request's `problem` takes."""
        stored = coordinator.store.submission(coordinator.entry(kind, id).number)
        content = await asyncio.to_thread(unpacked_source, stored)
        return Response(content, media_type="application/json")

    @route("POST", "/{id}/cancel", f"cancel_{noun}")
    async def cancel(id: str) -> Response:
        """Stop it, and keep its results. If it has ended, nothing changes."""
        await coordinator.cancel(kind, id)
        return reply(await answers.view(kind, id))

    @route("DELETE", "/{id}", f"delete_{noun}", None, status_code=204)
    async def delete(id: str) -> Response:
        """Stop it, and delete it permanently."""
        await coordinator.delete(kind, id)
        return Response(status_code=204)
