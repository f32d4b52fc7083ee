"""Lets a process end while a worker's thread is inside LLVM or HiGHS.

Either would abort it: exit destroys LLVM's global objects, and ends a thread in mid-call when
HiGHS returns or calls back to Python.
"""

from __future__ import annotations

import atexit
import os
import sys
from typing import NoReturn

_status: int | None = None


def ends_with(status: int) -> None:
    """The process is about to end with this status, and need not wait for either."""
    global _status
    _status = status


@atexit.register
def _bar_llvm() -> None:
    """Take the lock around every call into LLVM, and keep it."""
    ffi = sys.modules.get("llvmlite.binding.ffi")
    if ffi and not ffi.lib._lock._lock.acquire(blocking=_status is None):
        _quit()


@atexit.register
def _bar_highs() -> None:
    gate = sys.modules.get("workers.search.linear.gate")
    # A worker may be half way through importing it.
    for ended in getattr(gate, "close", list)():
        if _status is not None:
            _quit()
        ended.wait()


def _quit() -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(_status or 0)
