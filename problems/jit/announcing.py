"""Reports when numba starts to compile a kernel, which happens only if it is not cached."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

ONCE = "This can take a few minutes, and is done only once."
COMPILING = f"Compiling the search kernels. {ONCE}"


@contextmanager
def announced(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` the first time that numba compiles one of Deepen's kernels inside this block."""
    from numba.core import event

    class Listener(event.Listener):
        told = False

        def on_start(self, compilation: event.Event) -> None:
            module = compilation.data["dispatcher"].py_func.__module__ or ""
            if module.startswith(("problems.", "workers.")) and not self.told:
                self.told = True
                tell()

        def on_end(self, compilation: event.Event) -> None:
            """Do nothing, since only the start of compilation is reported."""

    with event.install_listener("numba:compile", Listener()):
        yield
