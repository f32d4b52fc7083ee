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
