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
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from deepen import files
from deepen.children import ONE_BLAS_THREAD, start_child
from deepen.errors import DeepenError
from deepen.freshness import Stamp, has_changed
from deepen.plain import is_model, plain

_REFRESH = 0.2  # the most seconds that one wait for a message lasts, so that Ctrl-C gets through
_CANCEL_SECONDS = 2.0  # seconds for a cancelled job to end, so that its process can be used again
_idle: dict[int, list[Engine]] = {}  # by process id, so that a fork never uses its parent's engine


class Setting(NamedTuple):
    """An engine's kind of task and its plug-ins, with all that decides which files those are."""

    kind: str = "job"  # or "batch"
    plugins: tuple[str, ...] = ()
    files: tuple[str | None, ...] = ()
    folder: str = ""
    environment: tuple[tuple[str, str], ...] = ()

    @classmethod
    def now(cls, kind: str, plugins: tuple[str, ...]) -> Setting:
        """Return the setting that an engine with these plug-ins would have if it started now."""
        if not plugins:
            return cls(kind)
        paths = [os.path.expanduser(name + end) for name in plugins for end in ("", ".py")]
        files = tuple(os.path.realpath(path) if os.path.isfile(path) else None for path in paths)
        return cls(kind, plugins, files, os.path.realpath("."), tuple(sorted(os.environ.items())))


class Engine:
    """A child process that solves one job at a time. `service.embedded` lists its messages."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        arguments = setting.kind, *setting.plugins
        self._process, socket = start_child("service.embedded", arguments, ONE_BLAS_THREAD)
        self._connection = Connection(socket.detach())
        self._read_files: dict[str, Stamp] = {}
        self._sending = threading.Lock()
        self.inbox: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self.calls: queue.SimpleQueue[Any] = queue.SimpleQueue()  # claimed calls to evaluate
        self.busy = False  # whether a job, a batch or a question is in progress
        self._source: Any = None  # the latest problem, which the process still has
        # Messages are read on another thread, where Ctrl-C cannot interrupt one halfway.
        threading.Thread(target=self._listen, daemon=True).start()

    def suits(self, setting: Setting) -> bool:
        """Return whether this engine is alive and would behave like a new one with this setting."""
        is_alive = self._process.poll() is None
        return is_alive and self.setting == setting and not has_changed(self._read_files)

    def send(self, *message: Any) -> None:
        with self._sending, contextlib.suppress(OSError):  # `_listen` reports a dead engine
            self._connection.send(message)

    def begin(self, source: Any, options: dict[str, Any]) -> None:
        """Start a job or a batch. The same problem as the last time is not sent again."""
        self.calls, self.busy = queue.SimpleQueue(), True
        is_known, self._source = source is self._source, None
        self.send(self.setting.kind, None if is_known else source, options)
        self._source = source

    def receive(self, wait: bool = True) -> tuple[Any, ...]:
        """Return the next message, or raise `DeepenError` if it is a refusal or the process ended.

        Without `wait`, return () if there is no message.
        """
        while True:
            with contextlib.suppress(queue.Empty):
                kind, *details = message = self.inbox.get(wait, _REFRESH)
                break
            if not wait:
                return ()
        self.busy = kind in ("progress", "notice")
        if kind == "lost":
            raise DeepenError(f"the solver's process ended with status {details[0]}")
        if kind == "refused":
            raise DeepenError(*details)
        return message

    def cancel(self) -> None:
        self.send("cancel")

    def leave(self) -> None:
        """Cancel what still runs, and wait briefly for the process to become free."""
        deadline = time.monotonic() + _CANCEL_SECONDS
        if self.busy:
            self.cancel()
        with contextlib.suppress(queue.Empty):
            while self.busy:
                kind = self.inbox.get(timeout=max(deadline - time.monotonic(), 0))[0]
                self.busy = kind in ("progress", "notice")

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
def borrowed(plugins: tuple[str, ...], kind: str = "job") -> Iterator[Engine]:
    """Lend an engine for this kind of task, which has the current version of these plug-ins.

    Afterwards the engine is kept for reuse, or killed if it stays busy after a cancel.
    """
    setting, idle = Setting.now(kind, plugins), _idle.setdefault(os.getpid(), [])
    engine = _take_suitable(idle, setting) or Engine(setting)
    try:
        try:
            yield engine
        finally:
            engine.leave()
    finally:
        if engine.busy:
            engine.kill()
        else:
            idle.append(engine)


def source_of(problem: Any) -> Any:
    """Return a problem in the form in which an engine takes it."""
    return files.file_of(problem) or (problem.written() if is_model(problem) else plain(problem))


def ask(question: str, *arguments: Any, plugins: tuple[str, ...] = (), kind: str = "job") -> Any:
    """Have an engine answer one of the questions that `service.embedded` lists."""
    with borrowed(plugins, kind) as engine:
        engine.busy = True
        engine.send("ask", question, *arguments)
        return engine.receive()[1]


def _take_suitable(idle: list[Engine], setting: Setting) -> Engine | None:
    """Remove a suitable engine from `idle` and return it, or return None if there is none.

    Idle engines that have other plug-ins, or older versions of them, are killed.
    """
    found = None
    same_kind = [own for own in idle if own.setting.kind == setting.kind]
    for engine in [own for own in same_kind if bool(own.setting.plugins) == bool(setting.plugins)]:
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
