"""What the client raises, and what it warns of."""

from __future__ import annotations

import sys
import warnings
from types import FrameType


class DeepenError(Exception):
    """The service refused a request, in its own words, or could not be reached."""

    def __init__(
        self,
        message: str,
        status: int | None = None,
        field: str | None = None,
        position: int | None = None,
        hint: str | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status  # of the HTTP answer; None where there was none
        self.field = field  # a path into the problem, or the name of an option
        self.position = position  # 0-based offset into that field's text
        self.hint = hint


class DeepenWarning(UserWarning):
    """One of a job's `warnings`: the problem was taken, but may not mean what was intended."""


def warn(message: str) -> None:
    """At the caller's line, however deep in this package it was noticed."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (frame.f_globals.get("__package__") or "").split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DeepenWarning, stacklevel=level)
