"""The calls of a job: how a client evaluates them, and downloads them."""

import asyncio
import functools
from collections.abc import Awaitable
from typing import Annotated

from fastapi import FastAPI, Path, Query, Request, Response

from problems.errors import ProblemError
from problems.spelling import quoted, suggestion
from service.errors import Refusal
from service.http import bodies, models
from service.http.answers import reply
from service.http.departure import unless_gone
from service.http.results import After, Limit
from service.intake.calls import decode_answer, external_names
from service.jobs.calls.call_queue import CallQueue
from service.jobs.coordinator import Coordinator
from service.jobs.job import Job
from service.storage.store import Json

_LONGEST_WAIT, _LONGEST_LEASE = 60.0, 30 * 86400
_SLICE = 0.5  # seconds between checks of whether the service is stopping
_LARGE_ANSWER = 2**17  # bytes; a larger answer is decoded in a reader

Number = Annotated[int, Path(ge=1, le=2**53)]
Wait = Annotated[float, Query(ge=0, description="Seconds to wait for a call, up to 60.")]
Lease = Annotated[
    float,
    Query(
        gt=0,
        le=_LONGEST_LEASE,
        description="Seconds until the call goes to another evaluator, unless it is renewed.",
    ),
]
Names = Annotated[list[str] | None, Query(description="Claim only calls of these functions.")]


def add_routes(app: FastAPI, coordinator: Coordinator) -> None:
    store, root = coordinator.store, "/v1/jobs/{id}/calls"
    post = functools.partial(app.post, tags=["calls"])

    def running(name: str) -> Job | None:
        job = coordinator.find_live(Job, name)
        return job if isinstance(job, Job) and not job.stop_reason else None

    def call_queue_of(name: str) -> CallQueue:
        if isinstance(job := coordinator.find_live(Job, name), Job):
            return job.call_queue
        entry = coordinator.entry(Job, name)
        return CallQueue(store, entry.number, entry.summary.get("functions", {}), None)

    async def unless_stopping(claim: Awaitable[Json | None]) -> Json | None:
        claiming = asyncio.ensure_future(claim)
        try:
            while not (claiming.done() or coordinator.closing):
                await asyncio.wait([claiming], timeout=_SLICE)
            return claiming.result() if claiming.done() else None
        finally:
            claiming.cancel()

    @app.get(root, tags=["calls"], response_model=models.Calls)
    async def get_calls(id: str, after: After = 0, limit: Limit = 1000) -> Response:
        """Return the job's calls, in the order in which they were asked for.

        A call that has no answer yet has neither outputs nor an error.
        """
        records = store.calls(coordinator.entry(Job, id).number, after, limit + 1)
        following = records[limit - 1]["number"] if len(records) > limit else None
        return reply({"calls": records[:limit], "next": following})

    @post(f"{root}/claim", response_model=models.Claim)
    async def claim_call(
        request: Request, id: str, wait: Wait = 20, lease: Lease = 60, function: Names = None
    ) -> Response:
        """Take the next call to evaluate. The job plans one call for each client that waits."""
        external = external_names(coordinator.entry(Job, id).summary.get("functions", {}))
        if not external:
            raise Refusal(409, "This job's problem calls no function that a client evaluates")
        for name in set(function or ()) - set(external):
            hint = suggestion(name, external, f"They are {', '.join(external)}")
            raise ProblemError(f"no client evaluates {quoted(name)}", "function", hint=hint)
        call = None
        if job := running(id):
            seconds = min(max(wait, _SLICE), _LONGEST_WAIT)  # planning a call takes a moment
            claim = job.call_queue.claim(function or external, lease, seconds)
            call = await unless_gone(request, unless_stopping(claim))
        return reply({"call": call, "done": running(id) is None})

    @post(f"{root}/{{number}}/renew", response_model=models.Renewal)
    async def renew_call(id: str, number: Number) -> Response:
        """Renew the lease on a call, for the same number of seconds from now."""
        return reply({"wanted": call_queue_of(id).renew(number) and running(id) is not None})

    answer = bodies.body("application/json", schema=models.CallAnswer.model_json_schema())

    @app.put(
        f"{root}/{{number}}", tags=["calls"], response_model=models.Receipt, openapi_extra=answer
    )
    async def answer_call(request: Request, id: str, number: Number) -> Response:
        """Answer a call. The first answer counts, and is stored even if the job has ended."""
        body, limits = await request.body(), coordinator.config.limits
        given = body, *call_queue_of(id).function_of(number), limits
        if len(body) > _LARGE_ANSWER:
            fields = await coordinator.read_for(request.user, decode_answer, *given)
        else:
            fields = decode_answer(*given)
        return reply({"accepted": call_queue_of(id).answer(number, fields)})
