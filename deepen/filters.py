"""Turns the filters of `Client.jobs` into the query of a request."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any

from deepen.transport import encode


def query_of(
    state: str | None,
    *,
    name: str | None = None,
    search: str | None = None,
    status: str | None = None,
    owner: str | None = None,
    tag: str | Iterable[str] | Mapping[str, Any] = (),
    tags: str | Iterable[str] | Mapping[str, Any] = (),
    since: date | str | float | None = None,
) -> dict[str, Any]:
    """Return the query that filters a list. A time without a zone is this machine's local time."""
    given: Any = tag or tags or ()
    if isinstance(given, Mapping):
        given = [f"{k}={v if isinstance(v, str) else encode(v).decode()}" for k, v in given.items()]
    if isinstance(since, date):
        moment = since if isinstance(since, datetime) else datetime(*since.timetuple()[:3])
        since = moment.astimezone().isoformat()
    query = {"state": state, "name": name, "search": search, "status": status, "owner": owner}
    more = {"tag": given if isinstance(given, str) else list(given), "since": since}
    return {key: value for key, value in {**query, **more}.items() if value}
