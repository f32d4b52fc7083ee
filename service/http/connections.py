"""Keeps silent connections from using up the files that the service may have open."""

from __future__ import annotations

import asyncio
import contextlib
import resource

from uvicorn.protocols.http.h11_impl import H11Protocol

# The event loop accepts up to this many connections before any of them can be counted.
ACCEPTED_AT_ONCE = 64
_MOST_CONNECTIONS = 10_000


def raise_file_limit() -> int:
    """Raise the limit on open files as far as is useful, and return how many connections fit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * _MOST_CONNECTIONS
    wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        wanted = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return wanted // 2


def limited_protocol(most: int) -> type[H11Protocol]:
    """Return a protocol of HTTP/1.1 under which at most `most` connections stay open.

    A connection beyond that number closes another: the oldest that is not waiting for an answer,
    or else the oldest of all.
    """
    oldest_first: dict[LimitedProtocol, None] = {}

    class LimitedProtocol(H11Protocol):
        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            if len(oldest_first) >= most:
                silent = (other for other in oldest_first if not other.is_being_answered)
                dropped = next(silent, next(iter(oldest_first)))
                del oldest_first[dropped]
                dropped.transport.abort()
            oldest_first[self] = None
            # By itself, uvicorn times the silence only after a first answer.
            self.timeout_keep_alive_task = self.loop.call_later(
                self.timeout_keep_alive, self.timeout_keep_alive_handler
            )

        def connection_lost(self, exc: Exception | None) -> None:
            oldest_first.pop(self, None)
            self._unset_keepalive_if_required()
            super().connection_lost(exc)

        @property
        def is_being_answered(self) -> bool:
            return bool(self.cycle and not (self.cycle.response_complete or self.cycle.more_body))

    return LimitedProtocol
