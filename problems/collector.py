"""Controls Python's garbage collector during work that creates many long-lived objects."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused() -> Iterator[None]:
    """Turn the garbage collector off, for example while building a graph, which has no cycles.

    If several threads overlap here, the thread that entered first turns the collector on again.
    """
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@contextmanager
def sparse() -> Iterator[None]:
    """Run the garbage collector less often, for example while loading libraries.

    Loading makes few reference cycles. The collector stays on, because compiling makes many.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
