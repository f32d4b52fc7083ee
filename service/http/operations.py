"""For the operator: the pool, health and metrics."""

from typing import Annotated

from fastapi import FastAPI, Request, Response
from pydantic import Field

from deepen import results
from problems.errors import ProblemError
from problems.formats.files import decode_json
from problems.limits import Limits
from service.errors import Refusal
from service.http import bodies, models
from service.http.answers import reply
from service.http.metrics import MEDIA_TYPE, Metrics
from service.intake.options import Numeric, Strict
from service.jobs.coordinator import Coordinator
from workers.pool.base import Pool

_SMALL = Limits(body_bytes=4096)


class Scale(Strict):
    """The number of workers that the pool should have."""

    count: Annotated[int, Field(ge=0), Numeric]


def add_routes(app: FastAPI, coordinator: Coordinator) -> None:
    pool, metrics = coordinator.pool, Metrics(coordinator)
    most = coordinator.most_workers
    scaling = bodies.body(
        "application/json", schema=Scale.model_json_schema(), example={"count": 2}
    )

    @app.get("/v1/workers", tags=["workers"], response_model=results.Pool)
    async def get_workers() -> Response:
        return _describe(pool)

    @app.put("/v1/workers", tags=["workers"], response_model=results.Pool, openapi_extra=scaling)
    async def scale_workers(request: Request) -> Response:
        """Set the number of workers. Running jobs adapt to the new number.

        A worker that has no processor yet is `pending`.
        """
        body = decode_json(await request.body(), _SMALL)
        count = Scale.parse(body if isinstance(body, dict) else {}).count
        if count > most:
            hint = "Ask for fewer, or have the operator raise --max-workers"
            raise ProblemError(f"must be at most {most}", "count", hint=hint)
        coordinator.scale(count)
        return _describe(pool)

    @app.get("/healthz", tags=["health"], response_model=models.Health)
    async def health() -> Response:
        return reply({"status": "alive"})

    @app.get("/readyz", tags=["health"], response_model=models.Health)
    async def readiness() -> Response:
        """Return 200 if the service can take and run jobs, or else 503 with the reason."""
        if reason := coordinator.unready():
            raise Refusal(503, f"Not ready: {reason}", {"Retry-After": "1"})
        return reply({"status": "ready"})

    @app.get(
        "/metrics",
        tags=["health"],
        response_class=Response,
        responses={200: {"content": {"text/plain": {}}}},
    )
    async def get_metrics() -> Response:
        return Response(metrics.exposition(), media_type=MEDIA_TYPE)


def _describe(pool: Pool) -> Response:
    workers = [
        {"id": h.id, "node": h.node, "pid": h.pid, "state": h.activity, "job": h.job}
        | {"doing": (h.job and h.doing) or None}
        for h in pool.handles.values()
    ]
    return reply({"count": pool.count, "workers": workers})
