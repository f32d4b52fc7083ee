"""Tells whether the files that an engine has read are still as they were when it read them.

A plug-in's meaning depends on its own file, on the modules that it imports and on the data that it
reads. So an engine with plug-ins notes every file that Python opens in it for reading.
"""

from __future__ import annotations

import contextlib
import importlib.util
import os
import stat
import sys
from collections.abc import Mapping
from typing import Any

Stamp = tuple[int, ...] | None  # None stands for a file that is not there

_NEVER_INPUT = ("/proc/", "/sys/", "/dev/")
_KERNEL_CACHE = (".nbi", ".nbc", "/compile.lock")  # files that other processes rewrite
_MOST_FILES = 20_000  # a plug-in that reads a new file at each call must not fill the memory
_ALWAYS_CHANGED: dict[str, Stamp] = {"": ()}


def has_changed(stamps: Mapping[str, Stamp]) -> bool:
    """Return whether any of these files differs from its recorded stamp."""
    return any(_stamp_of(path) != stamp for path, stamp in stamps.items())


def _stamp_of(path: str) -> Stamp:
    """Return values that change whenever the file does, or None if the file is missing."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return ()
    # A copy may keep its source's time of modification, but no program can set the time of change.
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class ReadFiles:
    """A record of the files that this process reads, from now until it ends."""

    def __init__(self) -> None:
        self._stamps: dict[str, Stamp] = {}
        sys.addaudithook(self._note)

    def stamps(self) -> dict[str, Stamp]:
        """Return each file's state at the time when it was first read, for `has_changed`."""
        return dict(self._stamps) if len(self._stamps) < _MOST_FILES else _ALWAYS_CHANGED

    def _note(self, event: str, details: tuple[Any, ...]) -> None:
        if event == "sqlite3.connect":  # SQLite opens its files without an "open" event
            with contextlib.suppress(TypeError):
                database = os.fsdecode(details[0]).removeprefix("file:").partition("?")[0]
                for path in (database, f"{database}-wal"):
                    self._note("open", (path, "r", os.O_RDONLY))
        if event != "open" or isinstance(details[0], int) or len(self._stamps) >= _MOST_FILES:
            return
        # An error here would be raised from the plug-in's own `open`.
        with contextlib.suppress(OSError, TypeError, ValueError):
            path, flags = os.path.abspath(os.fsdecode(details[0])), details[2]
            if flags & os.O_CREAT or path.startswith(_NEVER_INPUT) or path.endswith(_KERNEL_CACHE):
                return
            if path.endswith(".pyc"):  # Python does not open a source whose bytecode is current
                path = importlib.util.source_from_cache(path)
            if path not in self._stamps:
                self._stamps[path] = _stamp_of(path)
