"""Runs a function in a child process, so that a hang or a crash affects nothing else."""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import subprocess
import sys
import time
import weakref
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import cloudpickle

from deepen import packages
from deepen.children import Parent, end_with_children, start_child
from deepen.errors import DeepenError

_POLL_SECONDS = 0.05  # seconds between checks of whether the call is still wanted
_IN_OWN_PROCESS = "With workers=1 and no call_timeout it is called in this process"


class Abandoned(Exception):
    """Raised when a call is given up because its result is no longer wanted."""


class CallOutcome(NamedTuple):
    """The value of a call or the text of its error, and the time that the call took."""

    value: Any = None
    error: str | None = None
    seconds: float = 0.0


def attempt(function: Callable[..., Any], arguments: Sequence[Any]) -> CallOutcome:
    """Call the function in this process, and return its value or its error as an outcome.

    A `DeepenError` is not caught, nor is anything that is not an `Exception`, such as Ctrl-C.
    """
    began = time.perf_counter()
    try:
        return CallOutcome(function(*arguments), None, time.perf_counter() - began)
    except DeepenError:
        raise
    except Exception as error:
        return CallOutcome(None, f"{type(error).__name__}: {error}", time.perf_counter() - began)


class Process:
    """A child process that calls one function. Only one thread may use it.

    The process starts when it is first needed, and starts again after a crash or a timeout.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._function = cloudpickle.dumps(function)
        except Exception as error:
            reason = f"the function cannot be sent to another process ({error})"
            raise DeepenError(f"{reason}. {_IN_OWN_PROCESS}") from None
        self._end: Callable[[], int | None] | None = None

    def call(
        self, arguments: Sequence[Any], timeout: float | None, unwanted: Callable[[], bool]
    ) -> CallOutcome:
        """Call the function in the child process, and return the outcome as `attempt` does.

        A crash or a timeout gives an outcome with an error. Raise `Abandoned` if `unwanted()`
        becomes true during the wait.
        """
        self.start(unwanted)
        began = time.monotonic()
        try:
            self._connection.send(arguments)
            outcome = self._receive(began + (timeout or math.inf), unwanted)
        except (EOFError, OSError) as error:
            status = self.close() or 0
            how = f"signal {-status}" if status < 0 else f"status {status}"
            late = isinstance(error, TimeoutError)
            reason = f"no answer within {timeout:g} s" if late else f"its process ended with {how}"
            return CallOutcome(None, reason, time.monotonic() - began)
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def close(self) -> int | None:
        """Kill the process with its process group. Return its exit status, or None if none ran."""
        end, self._end = self._end, None
        return end() if end else None

    def start(self, unwanted: Callable[[], bool]) -> None:
        """Start the process and load the function in it, unless the process is already running."""
        if self._end:
            return
        self._process, socket = start_child(__name__)
        self._connection = Connection(socket.detach())
        self._end = weakref.finalize(self, _end, self._process, self._connection, os.getpid())
        try:
            self._connection.send((sys.path, packages.claimed(), self._function))
            trouble = self._receive(math.inf, unwanted)
        except (EOFError, OSError):
            trouble = "the process ended"
        if trouble:
            self.close()
            reason = f"the function cannot be loaded in another process ({trouble})"
            raise DeepenError(f"{reason}. {_IN_OWN_PROCESS}")

    def _receive(self, deadline: float, unwanted: Callable[[], bool]) -> Any:
        while not self._connection.poll(min(_POLL_SECONDS, max(deadline - time.monotonic(), 0.0))):
            if unwanted():
                self.close()
                raise Abandoned
            if time.monotonic() >= deadline:
                raise TimeoutError
            if self._process.poll() is not None and not self._connection.poll():
                raise EOFError  # the process has died, but a child of it holds the connection open
        return self._connection.recv()


def _end(process: subprocess.Popen[bytes], connection: Connection, owner: int) -> int | None:
    """Kill the process group and return the exit status. In a fork of `owner`, do nothing."""
    if os.getpid() != owner:
        return None
    end_with_children(process.pid)
    connection.close()
    return process.wait()


def main(parent: Parent) -> None:
    """Run the child process: load the function, then answer calls until the connection closes."""
    parent.on_end(lambda: end_with_children(os.getpgrp() if os.name == "posix" else os.getpid()))
    connection = Connection(parent.descriptor)
    with contextlib.suppress(EOFError, OSError):
        sys.path[:], claimed, packed = connection.recv()
        packages.claim(claimed)  # so that each name means the same module as in the parent
        function, trouble, _ = attempt(pickle.loads, [packed])
        connection.send(trouble)
        while True:
            arguments = connection.recv()
            outcome: CallOutcome | BaseException
            try:
                outcome = attempt(function, arguments)
            except BaseException as error:
                outcome = error
            sys.stdout.flush()
            connection.send_bytes(cloudpickle.dumps(outcome))
