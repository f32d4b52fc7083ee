"""The exception and the warning of the `deepen` package."""

from __future__ import annotations

import sys
import warnings
from types import FrameType


class DeepenError(Exception):
    """The error raised when Deepen refuses a request, or when the service cannot be reached.

    The arguments after `message` are kept as attributes, and are None where they do not apply.

    Args:
        message: The reason. For a refused request, this is the service's own text.
        status: The status code of the HTTP answer.
        field: Where the fault is: a path into the problem, or the name of an option.
        position: The offset of the fault in that field's text, counted from 0.
        hint: A suggestion for how to fix the fault.
        retry_after: The seconds after which the service has asked to be tried again.
    """

    def __init__(
        self,
        message: str,
        status: int | None = None,
        field: str | None = None,
        position: int | None = None,
        hint: str | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.field = field
        self.position = position
        self.hint = hint
        self.retry_after = retry_after


class DeepenWarning(UserWarning):
    """A warning that a problem was accepted, but may not mean what its author intended."""


def warn(message: str) -> None:
    """Issue a `DeepenWarning` that points at the nearest calling line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (frame.f_globals.get("__package__") or "").split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DeepenWarning, stacklevel=level)
