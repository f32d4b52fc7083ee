"""Lets a stop request end a long set-up between two of its passes over a model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_stopped: ContextVar[Callable[[], bool]] = ContextVar("stopped", default=lambda: False)


class Interrupted(Exception):
    """Raised by `checkpoint` when the set-up in progress has been asked to stop."""


@contextmanager
def interruptible(stopped: Callable[[], bool]) -> Iterator[None]:
    """Make `checkpoint` raise `Interrupted` once `stopped()` is true.

    This applies inside the `with` block, and only on the current thread.
    """
    token = _stopped.set(stopped)
    try:
        yield
    finally:
        _stopped.reset(token)


def is_stopped() -> bool:
    """Return whether a stop has been requested, so that `checkpoint` would raise."""
    return _stopped.get()()


def checkpoint() -> None:
    """Raise `Interrupted` if a stop has been requested.

    Call this only where the exception cannot leave a half-built object for later use.
    """
    if is_stopped():
        raise Interrupted
