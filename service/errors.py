"""Refusals other than a bad problem or option, which is a `problems.errors.ProblemError`."""

from __future__ import annotations


class Refusal(Exception):
    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(status, detail, headers)
        self.status = status
        self.detail = detail
        self.headers = headers

    def __str__(self) -> str:
        return self.detail


class StoreError(Exception):
    """The data folder cannot be read or written. What it held is unharmed."""
