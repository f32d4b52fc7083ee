"""Estimates how much this thread is slowed down by waiting for a processor."""

from __future__ import annotations

import threading
from pathlib import Path

_SAMPLE = 50_000_000  # a new estimate needs this many nanoseconds of work since the last


class _Record(threading.local):
    running = waiting = 0
    stretch = 1.0


_record = _Record()


def stretch() -> float:
    """Return the time that this thread has recently run or waited to run, over the time it ran.

    Only Linux reports these times. Elsewhere the result is 1.
    """
    try:
        running, waiting, _ = map(int, Path("/proc/thread-self/schedstat").read_text().split())
    except (OSError, ValueError):
        return 1.0
    if running - _record.running > _SAMPLE:
        _record.stretch = 1 + (waiting - _record.waiting) / (running - _record.running)
        _record.running, _record.waiting = running, waiting
    return _record.stretch
