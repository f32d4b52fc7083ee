"""The service's own errors. A bad problem or option raises `problems.errors.ProblemError`."""

from __future__ import annotations


class Refusal(Exception):
    """A refused request, with the HTTP status, message and headers of the answer."""

    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(status, detail, headers)
        self.status = status
        self.detail = detail
        self.headers = headers

    def __str__(self) -> str:
        return self.detail


class StoreError(Exception):
    """A failure to read or write the data folder. The data already stored is unharmed."""


class DamagedRecord(Refusal):
    """A part of one task that cannot be read from the store. Other tasks are unharmed."""

    def __init__(self, *_: object) -> None:
        super().__init__(409, "Its stored record is damaged. Delete it, or restore a backup")


def stopping() -> Refusal:
    return Refusal(503, "The service is stopping", {"Retry-After": "5"})


def not_found(kind: str, identifier: str) -> Refusal:
    """Return the refusal for a task that does not exist, or that belongs to another user."""
    return Refusal(404, f"There is no {kind} {identifier[:100]!r}")
