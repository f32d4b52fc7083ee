"""Lets a process end while a worker's thread is inside LLVM or HiGHS.

Without this module, either library would abort the process. Exit destroys LLVM's global objects
while they are in use, and ends a thread in mid-call when HiGHS returns or calls back to Python.
"""

from __future__ import annotations

import atexit
import os
import sys
from typing import NoReturn

_status: int | None = None


def ends_with(status: int) -> None:
    """Record the process's exit status, so that it can exit without waiting for LLVM or HiGHS."""
    global _status
    _status = status


@atexit.register
def _block_llvm() -> None:
    """Take the lock that guards every call into LLVM, and never release it.

    If LLVM is busy and the exit status is known, exit at once instead of waiting.
    """
    ffi = sys.modules.get("llvmlite.binding.ffi")
    if ffi and not ffi.lib._lock._lock.acquire(blocking=_status is None):
        _quit()


@atexit.register
def _block_highs() -> None:
    """Prevent new runs of HiGHS, and wait for those in progress unless the exit status is known."""
    gate = sys.modules.get("workers.search.linear.gate")
    # A worker may be half way through importing the module, so `close` may not exist yet.
    for ended in getattr(gate, "close", list)():
        if _status is not None:
            _quit()
        ended.wait()


def _quit() -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(_status or 0)
