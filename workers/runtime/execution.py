"""One request, as a worker carries it out."""

from __future__ import annotations

import dataclasses
import math
import threading
import time

from workers.runtime.loading import WORST, LoadedProblem
from workers.runtime.messages import Found, Rank, RunRequest, RunResult, Stop
from workers.search.control import Control
from workers.search.link import Link


class Execution:
    """One request in progress on a worker.

    One thread calls `work`. Other threads may call `halt` and `progress` meanwhile.
    """

    def __init__(self, request: RunRequest, link: Link) -> None:
        self.payload: bytes | bytearray | None = request.payload  # until the worker takes it
        self.request = dataclasses.replace(request, payload=None)
        self.loaded: LoadedProblem | None = None
        self.results: list[RunResult] = []
        self.error: Exception | None = None
        self.done = threading.Event()
        self._lock = threading.Lock()
        self._stop = request.stop
        self._running: tuple[int, Control] | None = None
        self._shown = WORST
        self.deadline = math.inf  # by the monotonic clock, for a run of a solve's slice
        self.link = link  # shared by all runs, since an update may come before the first

    @property
    def probes(self) -> int:
        """The number of probes that the run in progress has made."""
        return self._running[1].probes if self._running else 0

    def unwanted(self) -> bool:
        """Return whether the request has been told to stop at once, without another probe."""
        return self._stop == Stop()

    def halt(self, stop: Stop) -> None:
        """End the request at `stop`, unless an earlier stop is already set."""
        with self._lock:
            self._stop = stop = min(stop, self._stop or stop)
            if self._running and self._running[0] >= stop.run:
                index, control = self._running
                control.halt(stop.probes if index == stop.run else 0)

    @property
    def activity(self) -> str:
        return self.link.activity or (self.loaded.algorithm if self.loaded else "setting up")

    def begin_run(self, variables: int, seconds: float) -> Control:
        """Return the control of a slice's next run, which `enforce_deadline` halts in time."""
        control = Control(variables)
        with self._lock:
            self._running, self.deadline = (0, control), time.monotonic() + seconds
            if self._stop:
                control.halt()
        return control

    def enforce_deadline(self) -> None:
        with self._lock:
            if self._running and time.monotonic() >= self.deadline:
                self._running[1].halt()

    def work(self, loaded: LoadedProblem) -> None:
        """Make the request's runs in order, and append their results to `results`."""
        cutoff = self._shown = loaded.rank(self.request.runs[0].incumbent)
        self.loaded = loaded
        for index, run in enumerate(self.request.runs):
            control = Control(len(loaded.problem.variables))
            with self._lock:
                if self._stop and Stop(index, 0) >= self._stop:
                    return
                if self._stop and index == self._stop.run:
                    control.halt(self._stop.probes)
                self._running = index, control
            result = loaded.make(run, control, self.link, cutoff)
            self.results.append(result)
            if result.found:
                cutoff = min(cutoff, loaded.rank(result.found.point))
            if result.reached and self.request.watched:
                return

    def progress(self, cutoff: Rank | None) -> Found | None:
        """Return the current run's best point, checked, if it is new and beats `cutoff`."""
        loaded, running = self.loaded, self._running
        if loaded is None or running is None or (point := running[1].peek()) is None:
            return None
        if loaded.rank(point) >= min(self._shown, cutoff or WORST):
            return None
        self._shown = loaded.rank(point)
        return loaded.verify(point, self.link.source)
