"""The routes that manage users."""

import re
from typing import Annotated

from fastapi import Depends, FastAPI, Request, Response
from pydantic import AfterValidator, StrictBool

from deepen import results
from service.http import bodies, models
from service.http.access import require_admin
from service.http.answers import reply
from service.intake.options import Strict
from service.storage.store import Json
from service.users import User, Users

_NAME = re.compile(r"\w[\w.@+-]{0,63}")


def _name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError(
            "must be 1 to 64 letters and digits, with any of _ . @ + - after the first"
        )
    return name


class NewUser(Strict):
    """A user to add. An administrator sees every job, manages users and scales the pool."""

    name: Annotated[str, AfterValidator(_name)]
    admin: StrictBool = False


def add_routes(app: FastAPI, users: Users) -> None:
    def route(method: str, path: str, model: type | None, **more):  # type: ignore[no-untyped-def]
        only = {"tags": ["users"], "dependencies": [Depends(require_admin)]}
        return app.api_route(path, methods=[method], response_model=model, **only, **more)  # type: ignore[arg-type]

    @app.get("/v1/me", tags=["users"], response_model=results.User)
    async def get_me(request: Request) -> Response:
        """Return the user whose token the request carries."""
        return reply(_shown(request.user))

    @route("GET", "/v1/users", models.Users)
    async def list_users() -> Response:
        return reply({"users": [*map(_shown, users.all())]})

    adding = bodies.small_body(NewUser, {"name": "planner"})

    @route("POST", "/v1/users", results.User, status_code=201, openapi_extra=adding)
    async def add_user(request: Request) -> Response:
        """Add a user. The answer has the user's token, which is not shown again."""
        new = await bodies.parsed(request, NewUser)
        return _with_token(*users.add(new.name, new.admin), 201)

    @route("POST", "/v1/users/{name}/token", results.User)
    async def renew_token(name: str) -> Response:
        """Give a user a new token. The old one stops working."""
        user = users.named(name)
        return _with_token(user, users.renew(user), 200)

    @route("DELETE", "/v1/users/{name}", None, status_code=204)
    async def delete_user(name: str) -> Response:
        """Remove a user. That user's jobs stay, and only administrators see them."""
        users.remove(users.named(name))
        return Response(status_code=204)


def _shown(user: User) -> Json:
    return {"name": user.name, "admin": user.admin, "created": user.created}


def _with_token(user: User, token: str, status: int) -> Response:
    return reply(_shown(user) | {"token": token}, status, {"Cache-Control": "no-store"})
