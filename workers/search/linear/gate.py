"""Tracks every run of HiGHS, so that a process which is ending knows which are in progress."""

from __future__ import annotations

import threading

import highspy

_gate = threading.Lock()
_inside: set[threading.Event] = set()
_closing = threading.Event()


def run(highs: highspy.Highs) -> None:
    """Run HiGHS, and record the run as in progress until it ends.

    Once `close` has been called because the process is ending, this blocks for ever instead.
    """
    ended = threading.Event()
    with _gate:
        _inside.add(ended)
    try:
        highs.run()
    finally:
        _inside.remove(ended)
        ended.set()


def close() -> list[threading.Event]:
    """Prevent new runs, and return an event for each run in progress that is set when it ends."""
    _closing.set()
    _gate.acquire()
    return list(_inside)


def is_closing() -> bool:
    """Return whether the process is ending, in which case a paused run must end too."""
    return _closing.is_set() or not threading.main_thread().is_alive()
