"""Every run of HiGHS passes here, so that a process which is ending knows of those in progress."""

from __future__ import annotations

import threading

import highspy

_gate = threading.Lock()
_inside: set[threading.Event] = set()
_closing = threading.Event()


def run(highs: highspy.Highs) -> None:
    ended = threading.Event()
    with _gate:
        _inside.add(ended)
    try:
        highs.run()
    finally:
        _inside.remove(ended)
        ended.set()


def close() -> list[threading.Event]:
    """No run begins any more. Returns the end of each that has begun."""
    _closing.set()
    _gate.acquire()
    return list(_inside)


def is_closing() -> bool:
    """Whether the process is ending, so that a run which is paused must end too."""
    return _closing.is_set() or not threading.main_thread().is_alive()
