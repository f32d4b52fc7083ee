"""The child process in which `deepen.solve` searches.

The process is kept after a solve, so that the next solve starts at once. Because it is separate
from the caller's process, it cannot clash with a user's modules, and a script needs no `__main__`
guard.
"""

from __future__ import annotations

import contextlib
import os
import queue
import threading
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from deepen.children import ONE_BLAS_THREAD, start_child
from deepen.freshness import Stamp, has_changed

_idle: dict[int, list[Engine]] = {}  # by process id, so that a fork never uses its parent's engine


class Setting(NamedTuple):
    """An engine's plug-ins, and everything that decides which files their names refer to."""

    plugins: tuple[str, ...] = ()
    files: tuple[str | None, ...] = ()
    folder: str = ""
    environment: tuple[tuple[str, str], ...] = ()

    @classmethod
    def now(cls, plugins: tuple[str, ...]) -> Setting:
        """Return the setting that an engine with these plug-ins would have if it started now."""
        if not plugins:
            return cls()
        paths = [os.path.expanduser(name + end) for name in plugins for end in ("", ".py")]
        files = tuple(os.path.realpath(path) if os.path.isfile(path) else None for path in paths)
        return cls(plugins, files, os.path.realpath("."), tuple(sorted(os.environ.items())))


class Engine:
    """A child process that solves one job at a time. `service.embedded` lists its messages."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self._process, socket = start_child("service.embedded", setting.plugins, ONE_BLAS_THREAD)
        self._connection = Connection(socket.detach())
        self._read_files: dict[str, Stamp] = {}
        self._sending = threading.Lock()
        self.inbox: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self.calls: queue.SimpleQueue[Any] = queue.SimpleQueue()  # claimed calls to evaluate
        self.busy = False  # whether a job is running
        # Messages are read on another thread, where Ctrl-C cannot interrupt one halfway.
        threading.Thread(target=self._listen, daemon=True).start()

    def suits(self, setting: Setting) -> bool:
        """Return whether this engine is alive and would behave like a new one with this setting."""
        is_alive = self._process.poll() is None
        return is_alive and self.setting == setting and not has_changed(self._read_files)

    def send(self, *message: Any) -> None:
        with self._sending, contextlib.suppress(OSError):  # `_listen` reports a dead engine
            self._connection.send(message)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def _listen(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                message = self._connection.recv()
                if message[0] == "files":
                    self._read_files = message[1]
                    continue
                (self.calls if message[0] == "call" else self.inbox).put(message)
                if message[0] in ("ended", "refused"):
                    self.calls.put(("over",))
        self.inbox.put(("lost", self._process.wait()))


@contextlib.contextmanager
def borrowed(plugins: tuple[str, ...]) -> Iterator[Engine]:
    """Lend an engine that has loaded the current version of these plug-ins.

    Afterwards the engine is kept for reuse, or killed if it is still busy with a job.
    """
    setting, idle = Setting.now(plugins), _idle.setdefault(os.getpid(), [])
    engine = _take_suitable(idle, setting) or Engine(setting)
    try:
        yield engine
    finally:
        if engine.busy:
            engine.kill()
        else:
            idle.append(engine)


def _take_suitable(idle: list[Engine], setting: Setting) -> Engine | None:
    """Remove a suitable engine from `idle` and return it, or return None if there is none.

    Idle engines that have other plug-ins, or older versions of them, are killed.
    """
    found = None
    for engine in [own for own in idle if bool(own.setting.plugins) == bool(setting.plugins)]:
        suits = engine.suits(setting)
        if suits and found:
            continue
        with contextlib.suppress(ValueError):  # another thread has taken it
            idle.remove(engine)
            if suits:
                found = engine
            else:
                engine.kill()
    return found
