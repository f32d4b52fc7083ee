"""HEAD wherever there is GET (RFC 9110, 9.3.2), which FastAPI's routes do not offer."""

from __future__ import annotations

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

_MARK = "deepen.head"


class HeadAsGet:
    """Middleware that shows a HEAD request to the route as a GET.

    The server still sees the HEAD, and leaves out the body.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] == "HEAD":
            scope = {**scope, "method": "GET", _MARK: True}
        await self._app(scope, receive, send)


def is_head(request: Request) -> bool:
    """Return whether the request is really a HEAD.

    A route that streams must check this, or its unsent body would keep the connection busy.
    """
    return _MARK in request.scope
