"""Drops the work of a request whose client has gone."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request

T = TypeVar("T")


async def unless_gone(request: Request, work: Awaitable[T]) -> T:
    """Return the value of `work`, or cancel it and raise `ClientDisconnect` if the client leaves.

    The request's body must have been read, if it is needed.
    """
    working, gone = asyncio.ensure_future(work), asyncio.create_task(_departure(request))
    try:
        await asyncio.wait([working, gone], return_when=asyncio.FIRST_COMPLETED)
        if working.done():
            return working.result()
        raise gone.exception() or ClientDisconnect
    finally:
        working.cancel()
        gone.cancel()


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
