"""Decides who may send requests, and limits their size."""

from __future__ import annotations

import asyncio
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.config import Config
from service.errors import Refusal, stopping
from service.http.answers import refuse
from service.users import ADMINISTRATOR, Users
from workers.addresses import is_loopback

# These paths, and /static, are open to all, since they reveal nothing about any job.
_PUBLIC = ("/", "/healthz", "/readyz", "/openapi.json")
_SECURITY_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-cache"),
    (b"content-security-policy", b"default-src 'self'; base-uri 'none'; frame-ancestors 'none'"),
]


class Guard:
    """Middleware that checks access, limits a body's size, and adds security headers.

    If the service has a token, a request must carry that token or a user's. Otherwise a request
    passes only if it cannot have come from another site's web page. Routes find who sent it in
    `request.user`.
    """

    def __init__(self, app: ASGIApp, config: Config, users: Users) -> None:
        self._app, self._users, self._needs_token = app, users, bool(config.token)
        self._names = {_hostname(name) for name in config.allow_host} - {""}
        self._largest = config.limits.body_bytes
        self._too_large = (
            f"The request has more than {self._largest:,} bytes. "
            "Send the file gzipped, or have the operator raise --max-body"
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received, is_answered = 0, False

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self._largest:
                raise Refusal(413, self._too_large)
            return message

        async def send_guarded(message: Message) -> None:
            nonlocal is_answered
            if message["type"] == "http.response.start":
                message["headers"], is_answered = [*message["headers"], *_SECURITY_HEADERS], True
            await send(message)

        try:
            await (self._refusal(scope) or self._app)(scope, receive_within_limit, send_guarded)
        except asyncio.CancelledError:  # only a service that is stopping cancels a request
            if not is_answered:
                stop = stopping()
                await refuse(stop.status, stop.detail, stop.headers)(scope, receive, send_guarded)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, path = Headers(scope=scope), scope["path"]
        if path not in _PUBLIC and not path.startswith("/static/"):
            scheme, _, token = headers.get("authorization", "").encode("latin-1").partition(b" ")
            user = self._users.with_token(token.strip()) if scheme.lower() == b"bearer" else None
            if self._needs_token and not user:
                hint = "Send the token: Authorization: Bearer TOKEN"
                challenge = {"WWW-Authenticate": "Bearer"}
                return refuse(401, "The token is wrong" if token else hint, challenge)
            if not self._needs_token and (refusal := self._check_origin(headers)):
                return refusal
            scope["user"] = user or ADMINISTRATOR
            # A long request asks this again later, in case its token has been withdrawn.
            scope["is_welcome"] = lambda: not user or bool(self._users.with_token(token.strip()))
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length[:30]) > self._largest:
            return refuse(413, self._too_large)
        return None

    def _check_origin(self, headers: Headers) -> Response | None:
        """Return a 403 if the request may come from another site's page; otherwise None."""
        host, origin = headers.get("host", "localhost").lower(), headers.get("origin")
        name = _hostname(host)
        # DNS rebinding: a site can point its name at 127.0.0.1, and so count as the same origin.
        if not is_loopback(name) and name not in self._names:
            detail = f"This service does not answer to the name {name[:100]!r}"
            return refuse(403, f"{detail}. Use localhost, or start it with --allow-host or --token")
        if origin is None:  # browsers send no Origin with a plain GET
            foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        else:
            foreign = origin.lower().partition("://")[2] != host
            foreign = foreign and _hostname(origin) not in self._names
        return refuse(403, "Other web pages may not use this service") if foreign else None


def _hostname(address: str) -> str:
    try:
        return urlsplit(address if "://" in address else f"//{address}").hostname or ""
    except ValueError:
        return ""
