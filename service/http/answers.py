"""JSON answers, and the one shape of every error (RFC 9457)."""

from __future__ import annotations

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from problems.errors import ProblemError
from problems.limits import TooLarge
from service.encoding import to_json
from service.errors import Refusal, StoreError
from service.intake.submission import PlacedError

_ERROR_TYPE = "application/problem+json"


class Error(BaseModel):
    """The body of every error response (RFC 9457)."""

    type: str
    title: str
    status: int
    detail: str = Field(description="The whole message: the field, position, cause and hint.")
    field: str | None = Field(None, description="A path into the problem, or an option's name.")
    position: int | None = Field(None, description="An offset, from 0, into that field's text.")
    hint: str | None = Field(None, description="How the error can probably be fixed.")
    line: int | None = Field(None, description="The line in the uploaded file, counted from 1.")
    column: int | None = None


ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"description": text, "content": {_ERROR_TYPE: {"schema": Error.model_json_schema()}}}
    for status, text in (
        ("4XX", "The request is refused."),
        ("5XX", "The service has failed, or is unavailable."),
    )
}


# The arguments of a route that answers with plain text.
TEXT: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"text/plain": {}}}},
}


def reply(value: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """Return a JSON response, without validating it. Bytes are taken to be JSON already.

    Routes declare their models only for OpenAPI, since validation would triple the cost of a poll.
    """
    body = value if isinstance(value, bytes) else to_json(value)
    return Response(body, status, headers, "application/json")


def refuse(
    status: int, detail: str, headers: Mapping[str, str] | None = None, **more: Any
) -> Response:
    """Return an error response. `more` adds fields to its body."""
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    return Response(to_json({**body, "detail": detail, **more}), status, headers, _ERROR_TYPE)


def handle_errors(app: FastAPI) -> None:
    for kind in (
        ProblemError, Refusal, StoreError, RequestValidationError, HTTPException, ClientDisconnect,
        Exception,
    ):  # fmt: skip
        app.add_exception_handler(kind, _explain)


async def _explain(request: Request, error: Exception) -> Response:
    match error:
        case PlacedError():
            return _bad_input(error, line=error.line, column=error.column)
        case ProblemError():
            return _bad_input(error)
        case Refusal():
            return refuse(error.status, error.detail, error.headers)
        case StoreError():
            return refuse(503, str(error), {"Retry-After": "5"})
        case RequestValidationError():
            first = error.errors()[0]
            reason = first["msg"].replace("Input should", "must")
            name = next(part for part in reversed(first["loc"]) if isinstance(part, str))
            return _bad_input(ProblemError(reason, name))
        case HTTPException(status_code=404):
            return refuse(404, "There is no such route. /openapi.json lists them")
        case HTTPException(status_code=405):
            allowed = _methods(request)
            return refuse(405, f"This route takes {allowed}", {"Allow": allowed})
        case HTTPException():
            return refuse(error.status_code, error.detail, error.headers)
        case ClientDisconnect():
            return refuse(400, "The request ended before its body did")
    return refuse(500, "The service had an internal error. Its log has the details")


def _bad_input(error: ProblemError, **place: int) -> Response:
    more = {"field": error.field or None, "position": error.position, "hint": error.hint or None}
    return refuse(413 if isinstance(error, TooLarge) else 422, str(error), None, **more, **place)


def _methods(request: Request) -> str:
    """Return the methods that the request's path allows, for the `Allow` header."""
    routes = [route for route in request.app.routes if hasattr(route, "methods")]
    paths = [route.path for route in routes if route.matches(request.scope)[0] != Match.NONE]
    methods = {method for route in routes if [route.path] == paths[:1] for method in route.methods}
    methods = methods or {"GET"}  # the static files
    return ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
