"""Lets Ctrl-C reach a call that blocks inside `asyncio.run`."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def keyboard_interrupts() -> Iterator[None]:
    """Make Ctrl-C raise `KeyboardInterrupt` for as long as the context lasts.

    The handler of `asyncio.run` only cancels the main task, which a blocked call would not notice.
    A handler of the user's own stays in place.
    """
    handler = signal.getsignal(signal.SIGINT)
    module = getattr(getattr(handler, "func", None), "__module__", None)
    if module != "asyncio.runners" or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
