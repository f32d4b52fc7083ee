"""Decides what Ctrl-C does while a call blocks."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def on_interrupt(handler: Callable[..., Any]) -> Iterator[None]:
    """Have Ctrl-C call `handler` for as long as the context lasts, if this is the main thread."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextlib.contextmanager
def keyboard_interrupts() -> Iterator[None]:
    """Make Ctrl-C raise `KeyboardInterrupt` for as long as the context lasts.

    The handler of `asyncio.run` only cancels the main task, which a blocked call would not notice.
    A handler of the user's own stays in place.
    """
    function = getattr(signal.getsignal(signal.SIGINT), "func", None)
    is_asyncio = getattr(function, "__module__", None) == "asyncio.runners"
    with on_interrupt(signal.default_int_handler) if is_asyncio else contextlib.nullcontext():
        yield
