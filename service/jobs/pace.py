"""Spreads a burst of work over time, so that the service answers its clients in between."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

_AT_ONCE = 32  # steps that are allowed in one interval
_SECONDS = 0.01  # the length of an interval


class Pace:
    """A rate limiter, which allows a fixed number of steps in each short interval.

    If it has refused a step, it calls `resume` when the next interval begins.
    """

    def __init__(self, resume: Callable[[], None]) -> None:
        self._resume = resume
        self._left, self._refused = _AT_ONCE, False

    def allows(self) -> bool:
        """Return whether another step may be taken now."""
        self._refused = not self._left
        return not self._refused

    def spend(self) -> None:
        """Count one step against the current interval."""
        if self._left == _AT_ONCE:
            asyncio.get_running_loop().call_later(_SECONDS, self._renew)
        self._left -= 1

    def _renew(self) -> None:
        self._left = _AT_ONCE
        if self._refused:
            self._refused = False
            self._resume()
