"""One run of HiGHS that takes turns with a search: it pauses, and goes on where it stopped."""

from __future__ import annotations

import math
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from problems.jit.kernels import Floats
from workers.search.linear import gate, load
from workers.search.linear.highs import effort_between_looks

_SECOND = 1e9  # of effort
_POLL = 0.01  # seconds between two looks for a stop
_ABANDONED = 300.0  # seconds of a pause, after which nobody is taken to come back


class _Shared:
    """What the thread of HiGHS and the thread of the search both see."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.looks = 0  # times that HiGHS has looked for an interrupt
        self.allowed = 0.0  # looks, after which it pauses
        self.ended = self.closed = False
        self.bound = -math.inf
        self.solutions: list[Floats] = []

    def look(self, event: Any) -> None:
        with self.changed:
            self.looks += 1
            self.changed.notify_all()
            since = time.monotonic()
            while self.looks >= self.allowed and not self.closed:
                self.changed.wait(10 * _POLL)
                self.closed |= gate.is_closing() or time.monotonic() - since > _ABANDONED
        if self.closed or gate.is_closing():
            event.interrupt()

    def look_in_tree(self, event: Any) -> None:
        if abs(event.data_out.mip_dual_bound) < math.inf:
            self.bound = max(self.bound, event.data_out.mip_dual_bound)
        self.look(event)

    def improve(self, event: Any) -> None:
        with self.changed:
            self.solutions.append(np.array(event.data_out.mip_solution))
            self.changed.notify_all()

    def close(self) -> None:
        with self.changed:
            self.closed = True
            self.changed.notify_all()

    def work(self, highs: highspy.Highs) -> None:
        try:
            gate.run(highs)
        finally:
            with self.changed:
                self.ended = True
                self.changed.notify_all()


class Session:
    """HiGHS runs on a thread of its own. Dropping the session ends that thread."""

    def __init__(self, highs: highspy.Highs) -> None:
        self.highs, self._shared = highs, _Shared()
        self._look_effort = effort_between_looks(highs.getNumNz())
        highs.cbSimplexInterrupt.subscribe(self._shared.look)
        highs.cbMipInterrupt.subscribe(self._shared.look_in_tree)
        highs.cbMipImprovingSolution.subscribe(self._shared.improve)
        self._thread = threading.Thread(target=self._shared.work, args=(highs,), name="highs")
        weakref.finalize(self, self._shared.close)

    @property
    def ended(self) -> bool:
        return self._shared.ended

    @property
    def bound(self) -> float:
        """The bound that HiGHS has reported so far for a mixed-integer program."""
        return self._shared.bound

    def take_solutions(self) -> list[Floats]:
        """Return those that it has found since the last call, each better than the one before."""
        with self._shared.changed:
            solutions, self._shared.solutions = self._shared.solutions, []
        return solutions

    def advance(self, effort: float, stopped: Callable[[], bool], repeatable: bool) -> float:
        """Let HiGHS work for about this effort, and return the effort that it took.

        The effort is measured by the clock, and a new solution ends the turn early. If the result
        must repeat, the effort is measured by HiGHS's looks for an interrupt.
        """
        shared, began, stretch = self._shared, time.monotonic(), load.stretch()
        with shared.changed:
            looks = shared.looks
            shared.allowed = looks + 1 + effort // self._look_effort if repeatable else math.inf
            shared.changed.notify_all()
            if self._thread.ident is None:
                self._thread.start()
            while not (shared.ended or stopped() or shared.looks >= shared.allowed):
                late = time.monotonic() - began > stretch * effort / _SECOND
                if not repeatable and (late or shared.solutions):
                    break
                shared.changed.wait(_POLL)
            shared.allowed = 0
            counted = (shared.looks - looks + 1) * self._look_effort
        if shared.ended:
            self.highs.clearCallbacks()
        return counted if repeatable else (time.monotonic() - began) * _SECOND / stretch
