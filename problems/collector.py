"""Python's cycle collector, kept out of work that builds a large graph.

Such work makes no cycles, but the collector would walk all of it many times over.
"""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused() -> Iterator[None]:
    """Of threads that overlap, the one that found the collector running starts it again."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()
