"""The parameters by which a list of tasks is filtered."""

import difflib
import re
from datetime import UTC, datetime
from typing import Annotated, Literal

from fastapi import Query, Request

from deepen.results import Status
from problems.errors import ProblemError
from service.storage.listing import Filter
from service.storage.summaries import timestamp

State = Literal["queued", "running", "finished", "cancelled", "failed"]

_PARAMETERS = "state", "status", "name", "search", "tag", "since", "owner", "limit", "cursor"
_NOBODY = -1  # no user has this number
_UNIX_TIME = re.compile(r"\d{9,10}(\.\d*)?")


async def wanted_tasks(
    request: Request,
    state: State | None = None,
    status: Status | None = None,
    name: Annotated[str | None, Query(description="The whole name.")] = None,
    search: Annotated[str | None, Query(description="A part of the name.")] = None,
    tag: Annotated[
        list[str] | None, Query(max_length=32, description="KEY=VALUE. It may be repeated.")
    ] = None,
    since: Annotated[
        str | None, Query(description="The earliest `created`: an ISO 8601 date or time.")
    ] = None,
    owner: Annotated[str | None, Query(description="A user's name.")] = None,
) -> Filter:
    """Return the filter that a request asks for, narrowed to the tasks that its user may see."""
    # Other unknown parameters are allowed, since some clients add their own to avoid a cache.
    for key in request.query_params.keys() - _PARAMETERS:
        if close := difflib.get_close_matches(key[:100], _PARAMETERS, 1, 0.8):
            raise ProblemError("there is no such filter", key, hint=f"Did you mean {close[0]!r}?")
    user = request.user
    if user.admin:
        number = request.app.state.users.owner_named(owner) if owner else None
    else:
        number = user.number if owner in (None, "", user.name) else _NOBODY
    tags = tuple(_tag(each) for each in tag or () if each)
    return Filter(number, name or None, status, state, tags, since and _moment(since), search)


def _tag(given: str) -> tuple[str, str]:
    key, equals, value = given.partition("=")
    if not equals:
        raise ProblemError("must be KEY=VALUE", "tag", hint="Write tag=site=north")
    return key, value


def _moment(given: str) -> str:
    """Return a date, a time or a Unix time in the form of `created`. By default it is in UTC."""
    try:
        if _UNIX_TIME.fullmatch(given):
            return timestamp(datetime.fromtimestamp(float(given), UTC))
        # In a query, a "+" that was not escaped arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:\S+) (\d\d:?\d\d)$", r"\1+\2", given))
        return timestamp(moment.replace(tzinfo=moment.tzinfo or UTC))
    except (ValueError, OverflowError):
        hint = "Write 2026-01-05, or 2026-01-05T09:30:00+01:00"
        raise ProblemError("is not a date or a time", "since", hint=hint) from None
