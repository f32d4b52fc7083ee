"""A worker, which makes one request's runs at a time on its own thread and reports on them.

The same class serves in a Ray actor and in a pool of threads.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import logging
import os
import pickle
import queue
import socket
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

from problems import collector, plugins
from problems.errors import Infeasible
from problems.interrupts import Interrupted, checkpoint, interruptible
from problems.jit import cache
from workers import compiling
from workers.runtime.execution import Execution
from workers.runtime.loading import LoadedProblem
from workers.runtime.messages import Payload, Rank, RunFailed, RunRequest, Stop, WorkerReport
from workers.runtime.slices import SliceRun
from workers.runtime.steering import Steering
from workers.search.contract import Algorithm, LaneUpdate
from workers.search.link import Link
from workers.search.solver import warm_up

log = logging.getLogger("deepen.worker")

# The shortest and longest seconds between polls of a run; a young job is polled most often.
_PAUSES = (0.003, 0.04)
_DEADLINE_PAUSES = (0.001, 0.02)  # the same between checks of a slice's time limit
_ABANDONED = 5.0  # a run is stopped if the service has not called for this many seconds
_NICENESS = 5
_warming = threading.Lock()


class Worker:
    """Holds jobs' problems, and makes the runs that the service requests.

    `warm_up`, `begin` and `watch` block, and must be called one at a time. The other methods never
    block.
    """

    def __init__(self, modules: Sequence[str] = (), only: Algorithm | None = None) -> None:
        """Start the worker's threads.

        `modules` are the plug-ins to load. With `only`, `warm_up` loads the kernels of that
        algorithm alone, which is faster.
        """
        self._modules, self._only = modules, only
        # Each job's problem, which stays pickled until it is loaded.
        self._loaded: dict[str, LoadedProblem | Steering | bytes | bytearray] = {}
        self._parts = bytearray()
        self._inbox: queue.SimpleQueue[Execution | str | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._execution: Execution | None = None
        self._early_stop: tuple[int, Stop] | None = None  # a stop that arrived before its request
        self._link = 0, Link()  # the latest request's number and link
        self._last_contact = time.monotonic()
        self._closed = threading.Event()
        threading.Thread(target=self._serve, daemon=True, name="runs").start()
        threading.Thread(target=self._stop_if_abandoned, daemon=True, name="guard").start()

    def locate(self) -> tuple[str, int]:
        """Return the host name and the process id."""
        return socket.gethostname(), os.getpid()

    def warm_up(self) -> None:
        if self._modules:
            plugins.load(self._modules)
            plugins.warm_up()
        with _warming:
            _load_kernels(self._only)

    def receive(self, part: bytes | None) -> None:
        """Store a part of the next request's payload. None discards the parts received so far."""
        if part is None:
            self._parts = bytearray()
        else:
            self._parts += part

    def begin(self, request: RunRequest) -> WorkerReport:
        """Start the request's runs, and return the first report, as `watch` does."""
        execution = Execution(request, self._link_of(request.number))
        if self._parts:
            self.receive(request.payload)
            execution.payload, self._parts = self._parts, bytearray()
        self._last_contact = time.monotonic()
        with self._lock:
            self._execution = execution
            if self._early_stop and self._early_stop[0] == request.number:
                execution.halt(self._early_stop[1])
        self._inbox.put(execution)
        return self.watch(None)

    def watch(self, cutoff: Rank | None) -> WorkerReport:
        """Wait for the current request, and return a report.

        The wait ends when the request ends, when a run finds a point that beats `cutoff`, or after
        `RunRequest.silence` seconds.
        """
        execution = self._execution
        assert execution is not None
        self._last_contact = time.monotonic()
        while not execution.done.wait(_pause(execution)):
            execution.enforce_deadline()
            found = execution.progress(cutoff) if execution.request.watched else None
            if found or time.monotonic() - self._last_contact >= execution.request.silence:
                self._last_contact = time.monotonic()
                probes = execution.probes
                return WorkerReport(
                    None, probes, found, execution.activity, execution.link.work(probes)
                )
        self._execution = None
        if execution.error:
            raise execution.error
        return WorkerReport(execution.results)

    def halt(self, number: int, stop: Stop) -> None:
        """Apply a stop to request `number`, or keep the stop until that request arrives."""
        with self._lock:
            if self._execution and self._execution.request.number == number:
                self._execution.halt(stop)
            elif self._early_stop and self._early_stop[0] == number:
                self._early_stop = number, min(stop, self._early_stop[1])
            elif self._early_stop is None or self._early_stop[0] < number:
                self._early_stop = number, stop

    def receive_update(self, number: int, update: LaneUpdate) -> None:
        """Pass an update from the job's other lanes to request `number`."""
        self._link_of(number).post(update)

    def _link_of(self, number: int) -> Link:
        """Return the `Link` through which request `number` gets updates from the job's other lanes.

        An update may arrive before its request, so the link is made on first use. An update for an
        older request gets a link that nobody reads.
        """
        with self._lock:
            if number > self._link[0]:
                self._link = number, Link()
            return self._link[1] if number == self._link[0] else Link()

    def forget(self, job: str) -> None:
        """Free the job's problem, after any request that is already queued."""
        self._inbox.put(job)

    def close(self) -> None:
        if execution := self._execution:
            execution.halt(Stop())
        self._closed.set()
        self._inbox.put(None)

    def _serve(self) -> None:
        if sys.platform == "linux":
            # Runs get a lower priority than the threads and processes that stop them or answer
            # clients.
            with contextlib.suppress(OSError):
                os.nice(_NICENESS)  # on Linux, of this thread alone
        while (item := self._inbox.get()) is not None:
            if isinstance(item, str):
                self._loaded.pop(item, None)
            else:
                self._work(item)

    def _work(self, execution: Execution) -> None:
        request = execution.request
        try:
            if execution.payload is not None:
                self._loaded[request.job], execution.payload = execution.payload, None
            with contextlib.suppress(Interrupted):
                loaded, run = self._load(request.job, execution), request.runs[0]
                if isinstance(loaded, LoadedProblem):
                    execution.work(loaded)
                elif isinstance(run, SliceRun):
                    execution.results.append(loaded.make(run, execution))
        except Infeasible as proof:
            execution.error = Infeasible(*proof.args)
        except BaseException as error:
            log.exception("job=%s a run failed", request.job)
            execution.error = RunFailed(f"a run failed with {type(error).__name__}: {error}")
        execution.done.set()

    def _load(self, job: str, execution: Execution) -> LoadedProblem | Steering:
        """Return the job's problem, ready for the kind of work that the request asks for."""
        if isinstance(pickled := self._loaded[job], LoadedProblem | Steering):
            return pickled
        loaded: LoadedProblem | Steering
        with interruptible(execution.unwanted):
            checkpoint()
            if isinstance(execution.request.runs[0], SliceRun):
                loaded = Steering(pickle.loads(pickled))
            else:
                loaded = LoadedProblem(Payload(*pickle.loads(pickled)))
                loaded.prepare()
        self._loaded[job] = loaded
        return loaded

    def _stop_if_abandoned(self) -> None:
        """Stop the current request if the service no longer asks about it."""
        while not self._closed.wait(1):
            if self._execution and time.monotonic() - self._last_contact > _ABANDONED:
                with self._lock:
                    if self._execution:
                        self._execution.halt(Stop())


def answer_to(worker: Worker, method: str, arguments: Sequence[Any]) -> Any:
    """Call a worker's method for another process. Return its result, or an error that pickles."""
    try:
        return getattr(worker, method)(*arguments)
    except (Infeasible, RunFailed) as error:
        return error
    except Exception as error:
        return RunFailed(f"{type(error).__name__}: {error}")


def _pause(execution: Execution) -> float:
    """Return the seconds to wait before the next poll of the run's best point."""
    if isinstance(execution.request.runs[0], SliceRun):
        shortest, longest = _DEADLINE_PAUSES
        return min(max(execution.deadline - time.monotonic(), shortest), longest)
    shortest, longest = _PAUSES
    if not execution.request.watched:
        return execution.request.silence
    if (loaded := execution.loaded) is None:
        return 2 * shortest
    by_age = min(max((time.monotonic() - loaded.since) / 10, shortest), longest)
    # Poll less often if checking a point is slow, so that the run keeps most of the processor.
    return min(max(by_age, 5 * loaded.check_seconds), 1.0)


@functools.cache
def _load_kernels(only: Algorithm | None) -> None:
    """Load the kernels, once for all the workers in this process.

    A worker does not wait for the parts that only some jobs need. Those jobs wait instead.
    """
    first = compiling.first_parts(only)
    compiling.ensure(first)
    with collector.sparse():
        if compiling.missing(compiling.PARTS) and cache.is_writable():
            compiling.load(first)
        else:
            warm_up(only)
            if first == compiling.CONTINUOUS:
                compiling.load(compiling.STRUCTURED)
    gc.freeze()  # or each full collection would walk numba's heap, in the middle of a job
