"""Lets a stop end a long set-up between two of its passes over a model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_stopped: ContextVar[Callable[[], bool]] = ContextVar("stopped", default=lambda: False)


class Interrupted(Exception):
    """What was being set up is no longer wanted."""


@contextmanager
def interruptible(stopped: Callable[[], bool]) -> Iterator[None]:
    """Within this, and on this thread, `checkpoint` raises `Interrupted` once `stopped()`."""
    token = _stopped.set(stopped)
    try:
        yield
    finally:
        _stopped.reset(token)


def is_stopped() -> bool:
    """Whether `checkpoint` would raise."""
    return _stopped.get()()


def checkpoint() -> None:
    """Call it only where nothing that outlives the exception is half made."""
    if is_stopped():
        raise Interrupted
