"""The routes for problems without a job: the catalogue, and checking a problem."""

from typing import Any

from fastapi import FastAPI, Request, Response

from deepen.results import Description
from problems import catalogue
from problems.errors import ProblemError
from service.errors import Refusal
from service.http import bodies, models
from service.http.answers import reply
from service.http.departure import unless_gone
from service.intake import submission
from service.intake.options import JobOptions
from service.jobs.coordinator import Coordinator


def add_routes(app: FastAPI, coordinator: Coordinator) -> None:
    config = coordinator.config
    checking: dict[str, Any] = {"tags": ["problems"], "response_model": Description}

    async def check(request: Request, sent: submission.Submission) -> Response:
        reading = coordinator.read_for(request.user, submission.check, sent, config)
        return reply(await unless_gone(request, reading))

    @app.post("/v1/problems/check", openapi_extra=bodies.json_body(JobOptions), **checking)
    async def check_problem(request: Request) -> Response:
        """Read and describe a problem, without solving it.

        The body is the same as for a job, or it is the problem alone.
        """
        return await check(request, await bodies.from_json(request))

    @app.post("/v1/problems/check/upload", openapi_extra=bodies.form_body(), **checking)
    async def check_upload(request: Request) -> Response:
        return await check(request, await bodies.from_form(request, config.limits.body_bytes))

    @app.get("/v1/problems", tags=["problems"], response_model=models.Catalogue)
    async def list_problems() -> Response:
        documents = map(catalogue.document, catalogue.names())
        listed = [{"name": d["name"], "description": d.get("description", "")} for d in documents]
        return reply({"problems": listed})

    @app.get("/v1/problems/{name}", tags=["problems"], response_model=dict[str, Any])
    async def get_problem(name: str) -> Response:
        """Return a problem of the catalogue, as a document."""
        try:
            return reply(catalogue.document(name))
        except ProblemError as error:
            raise Refusal(404, str(error)) from None
