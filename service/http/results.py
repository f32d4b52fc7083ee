"""What a job has found, and how: incumbent, solutions, log, history, rounds and events."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Any

from fastapi import FastAPI, Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from deepen.results import Incumbent
from service.encoding import to_json
from service.errors import Refusal, StoreError
from service.http import models
from service.http.answers import TEXT, reply
from service.http.head import is_head
from service.jobs.coordinator import Coordinator
from service.jobs.job import Job
from service.results.explainer import Explainer
from service.results.shared_answers import SharedAnswers
from service.storage.store import Json

_PAGE = 1000
_HEARTBEAT = 1.0  # seconds between `progress` events
_STREAM = "text/event-stream"
_PART_BYTES = 2**16  # a large event goes out in parts, so that no listener holds a copy of it

After = Annotated[
    int, Query(ge=0, le=2**53, description="Return only entries with a higher number.")
]
Limit = Annotated[int, Query(ge=1, le=10 * _PAGE)]


def add_routes(app: FastAPI, coordinator: Coordinator) -> None:
    store, explainer = coordinator.store, Explainer(coordinator)
    answers = SharedAnswers(coordinator)

    @app.get("/v1/jobs/{id}/incumbent", tags=["jobs"], response_model=Incumbent)
    async def get_incumbent(id: str) -> Response:
        """Return the best point, with its definitions, constraints and duals.

        The status is 404 until the job has a point.
        """
        if (incumbent := await explainer.as_json(id)) is None:
            raise Refusal(404, f"Job {id} has no point yet")
        return Response(incumbent, media_type="application/json")

    @app.get("/v1/jobs/{id}/solutions", tags=["jobs"], response_model=models.Solutions)
    async def get_solutions(id: str) -> Response:
        """Return the best feasible points that differ from each other, best first."""
        return reply(await answers.solutions(coordinator.entry(Job, id)))

    @app.get("/v1/jobs/{id}/front", tags=["jobs"], response_model=models.Front)
    async def get_front(id: str) -> Response:
        """Return the points of the Pareto front so far, ordered by the first objective."""
        entry = coordinator.entry(Job, id)
        if not entry.summary["options"].get("front"):
            raise Refusal(404, f"Job {id} has no front. Ask for one with the option front")
        return reply(await answers.front(entry))

    @app.get("/v1/jobs/{id}/log", tags=["jobs"], **TEXT)
    async def get_log(id: str) -> Response:
        """Return the solver's log so far, for people to read."""
        return Response(await answers.log(coordinator.entry(Job, id)), media_type="text/plain")

    @app.get("/v1/jobs/{id}/history", tags=["jobs"], response_model=models.History)
    async def get_history(id: str, after: After = 0, limit: Limit = _PAGE) -> Response:
        """Return the improvements of the best point, oldest first."""
        records = store.improvements(coordinator.entry(Job, id).number, after, limit + 1)
        return reply({"improvements": records[:limit], "next": _next(records, limit, "number")})

    @app.get("/v1/jobs/{id}/rounds", tags=["jobs"], response_model=models.Rounds)
    async def get_rounds(id: str, after: After = 0, limit: Limit = _PAGE) -> Response:
        """Return the rounds that the job has run, and those in progress."""
        job, going = coordinator.find_live(Job, id), []
        if isinstance(job, Job):
            job.save()  # so that no round is missing between the last and the current one
            going = job.open_rounds()
        records = store.rounds(coordinator.entry(Job, id).number, after, limit + 1)
        following = _next(records, limit, "round")
        open_ = {"current": going[0] if going else None, "ahead": going[1:]}
        return reply({"rounds": records[:limit], **open_, "next": following})

    @app.get(
        "/v1/jobs/{id}/events",
        tags=["jobs"],
        response_class=StreamingResponse,
        responses={200: {"content": {_STREAM: {}}}},
    )
    async def get_events(
        request: Request,
        id: str,
        after: After = 0,
        last_event_id: Annotated[int, Header(ge=0, le=2**53)] = 0,
    ) -> Response:
        """Stream server-sent events: each `improvement`, `progress` every second, then `end`."""
        number = coordinator.entry(Job, id).number
        after, is_welcome = max(after, last_event_id), request.scope["is_welcome"]
        events = () if is_head(request) else _events(coordinator, id, number, after, is_welcome)
        return StreamingResponse(events, media_type=_STREAM, headers={"X-Accel-Buffering": "no"})


def _next(records: list[Json], limit: int, key: str) -> int | None:
    return records[limit - 1][key] if len(records) > limit else None


async def _events(
    coordinator: Coordinator, name: str, number: int, after: int, is_welcome: Callable[[], bool]
) -> AsyncIterator[bytes]:
    """Yield a job's events, from the first improvement whose number is above `after`."""
    loop = asyncio.get_running_loop()
    beat = loop.time()
    # If the job is deleted or unreadable, end the stream. The client gets the error on
    # reconnecting.
    with contextlib.suppress(Refusal, StoreError):
        while not coordinator.closing and is_welcome():
            job = coordinator.find_live(Job, name)
            if records := coordinator.store.improvements(number, after, _PAGE):
                after = records[-1]["number"]
                yield b"".join(
                    b"id: %d\n" % r["number"] + _event("improvement", r) for r in records
                )
            elif job is None or job.ended.is_set():
                view = await SharedAnswers(coordinator).view(Job, name)
                yield b"event: end\ndata: "
                for start in range(0, len(view), _PART_BYTES):
                    yield view[start : start + _PART_BYTES]
                    await asyncio.sleep(0)
                yield b"\n\n"
                return
            elif loop.time() >= beat:
                beat = loop.time() + _HEARTBEAT
                yield _event("progress", job.summary())
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(beat):
                        await job.changed.wait()


def _event(kind: str, data: Any) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (kind.encode(), to_json(data))
