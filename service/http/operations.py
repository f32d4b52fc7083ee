"""For the operator: the pool, health and metrics."""

from typing import Annotated

from fastapi import Depends, FastAPI, Request, Response
from pydantic import Field

from deepen import results
from problems.errors import ProblemError
from service.errors import Refusal
from service.http import bodies, models
from service.http.access import require_admin
from service.http.answers import TEXT, reply
from service.http.metrics import MEDIA_TYPE, Metrics
from service.intake.options import Numeric, Strict
from service.jobs.coordinator import Coordinator
from service.users import User


class Scale(Strict):
    """The number of workers that the pool should have or, with `most`, the least number."""

    count: Annotated[int, Field(ge=0), Numeric]
    most: Annotated[int, Field(ge=1), Numeric] | None = Field(
        None, description="Let the pool follow the demand, from `count` up to this many workers."
    )


def add_routes(app: FastAPI, coordinator: Coordinator) -> None:
    metrics, scaler = Metrics(coordinator), coordinator.scaler

    @app.get("/v1/workers", tags=["workers"], response_model=results.Pool)
    async def get_workers(request: Request) -> Response:
        return _describe(coordinator, request.user)

    @app.put(
        "/v1/workers",
        tags=["workers"],
        response_model=results.Pool,
        openapi_extra=bodies.small_body(Scale, {"count": 2}),
        dependencies=[Depends(require_admin)],
    )
    async def scale_workers(request: Request) -> Response:
        """Set the number of workers. Running jobs adapt to the new number.

        A worker that has no processor yet is `pending`.
        """
        scale = await bodies.parsed(request, Scale)
        for field, count in scale:
            if (count or 0) > scaler.limit:
                hint = "Ask for fewer, or have the operator raise --max-workers"
                raise ProblemError(f"must be at most {scaler.limit}", field, hint=hint)
        if scale.most is not None and scale.most < scale.count:
            raise ProblemError("must be at least `count`", "most")
        scaler.choose(scale.count, scale.most)
        return _describe(coordinator, request.user)

    @app.get("/healthz", tags=["health"], response_model=models.Health)
    async def health() -> Response:
        return reply({"status": "alive"})

    @app.get("/readyz", tags=["health"], response_model=models.Health)
    async def readiness() -> Response:
        """Return 200 if the service can take and run jobs, or else 503 with the reason."""
        if reason := coordinator.unready():
            raise Refusal(503, f"Not ready: {reason}", {"Retry-After": "1"})
        return reply({"status": "ready"})

    @app.get("/metrics", tags=["health"], **TEXT)
    async def get_metrics(request: Request) -> Response:
        return Response(metrics.exposition(request.user), media_type=MEDIA_TYPE)


def _describe(coordinator: Coordinator, user: User) -> Response:
    """Return the pool. A worker's task is named only if the user may see that task."""
    pool, workers = coordinator.pool, []
    for handle in pool.handles.values():
        task = coordinator.live.get(handle.job or "")
        job = handle.job if user.sees(task.owner if task else None) else None
        workers.append(
            {"id": handle.id, "node": handle.node, "pid": handle.pid, "state": handle.activity}
            | {"job": job, "kind": task.kind if job and task else None}
            | {"doing": (job and handle.doing) or None}
        )
    return reply({"count": pool.count, "range": coordinator.scaler.range, "workers": workers})
