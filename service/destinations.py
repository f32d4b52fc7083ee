"""Decides whether the operator allows a notice to be sent to a URL."""

from __future__ import annotations

from collections.abc import Collection

from problems.errors import ProblemError


def require_allowed(url: str, allowed: Collection[tuple[str, int]]) -> None:
    """Raise `ProblemError` unless the URL's host and port are among the `allowed`."""
    import httpx  # which also sends the notice, so that no URL can be read in two ways

    try:
        parsed = httpx.URL(url)
        host, port = parsed.host, parsed.port
    except (httpx.InvalidURL, ValueError) as error:
        raise ProblemError(f"is not a URL ({error})", "notify") from None
    if parsed.scheme not in ("http", "https") or not host:
        raise ProblemError(
            "is not a URL", "notify", hint="Write http://HOST:PORT/PATH, or https://"
        )
    if port is None:
        port = 443 if parsed.scheme == "https" else 80
    if (host, port) not in allowed:
        hint = "The operator of a service can allow it with `deepen serve --allow-notify HOST:PORT`"
        raise ProblemError(f"notices may not go to {host[:200]}:{port}", "notify", hint=hint)
