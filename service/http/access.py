"""What a user may reach. `create_app` applies `require_access` to every route."""

from __future__ import annotations

from fastapi import Request

from service.errors import Refusal, not_found
from service.jobs.coordinator import Coordinator
from service.kinds import KINDS
from service.users import User

_KIND_OF = {kind.plural: kind.kind for kind in KINDS}


async def require_access(request: Request) -> None:
    """Raise a 404 if the request's path has the `id` of a task that its user may not see."""
    if (identifier := request.path_params.get("id")) is not None:
        kind = _KIND_OF[request.scope["route"].path.split("/")[2]]
        require_owner(request.app.state.coordinator, request.user, kind, identifier)


def require_owner(coordinator: Coordinator, user: User, kind: str, identifier: str) -> None:
    """Raise the same 404 for another user's task as for one that does not exist."""
    if not user.admin:
        owner = coordinator.store.listing.owner(kind, identifier) if identifier.isalnum() else None
        if owner != user.number:
            raise not_found(kind, identifier)


async def require_admin(request: Request) -> None:
    if not request.user.admin:
        raise Refusal(403, "Only an administrator may do this")
