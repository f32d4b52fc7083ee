"""The application: every route, behind the guard."""

from __future__ import annotations

from pathlib import Path

from fastapi import Depends, FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from deepen import __version__
from service.http import answers, batches, calls, catalogue, operations, results, tasks, users
from service.http.access import require_access
from service.http.guard import Guard
from service.http.head import HeadAsGet
from service.jobs.coordinator import Coordinator
from service.kinds import KINDS
from service.users import Users

_STATIC = Path(__file__).parents[1] / "web" / "static"


def create_app(coordinator: Coordinator) -> FastAPI:
    """Return the FastAPI application that serves this coordinator."""
    app = FastAPI(
        title="Deepen",
        summary="Very good solutions, fast, to constrained nonlinear problems.",
        version=__version__,
        # These two pages would load their scripts from another site.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        responses=answers.ERRORS,
        dependencies=[Depends(require_access)],
    )
    app.state.coordinator = coordinator
    app.state.users = known = Users(coordinator.store, coordinator.config.token)
    users.add_routes(app, known)
    for kind in KINDS:
        tasks.add_routes(app, coordinator, kind)
    for module in (results, batches, calls, catalogue, operations):
        module.add_routes(app, coordinator)

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    app.mount("/static", StaticFiles(directory=_STATIC))
    answers.handle_errors(app)
    app.add_middleware(HeadAsGet)
    app.add_middleware(Guard, config=coordinator.config, users=known)
    return app
