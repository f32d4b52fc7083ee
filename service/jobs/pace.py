"""Spreads a burst of work over time, so that the service answers its clients in between."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

_AT_ONCE, _SECONDS = 32, 0.01


class Pace:
    """Allows a few steps at once. After a refusal, it calls `resume` when it allows more."""

    def __init__(self, resume: Callable[[], None]) -> None:
        self._resume = resume
        self._left, self._refused = _AT_ONCE, False

    def allows(self) -> bool:
        self._refused = not self._left
        return not self._refused

    def spend(self) -> None:
        if self._left == _AT_ONCE:
            asyncio.get_running_loop().call_later(_SECONDS, self._renew)
        self._left -= 1

    def _renew(self) -> None:
        self._left = _AT_ONCE
        if self._refused:
            self._refused = False
            self._resume()
