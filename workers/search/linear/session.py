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
from workers.search.linear.highs import effort_between_checks

_SECOND = 1e9  # the effort of one second
_POLL = 0.01  # seconds between two checks for a stop
_PAUSED_POLL = 10 * _POLL  # seconds between two checks by a paused HiGHS for the process's end
_ABANDONED = 300.0  # after a pause of this many seconds, the session counts as abandoned and ends


class _Shared:
    """The state that the thread of HiGHS and the thread of the search share."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.checks = 0  # the number of times that HiGHS has checked for an interrupt
        self.allowed = 0.0  # HiGHS pauses when `checks` reaches this number
        self.ended = self.closed = False
        self.bound = -math.inf
        self.solutions: list[Floats] = []

    def check(self, event: Any) -> None:
        """Handle a check for an interrupt: pause if the turn is over, and interrupt if closed."""
        with self.changed:
            self.checks += 1
            if self.checks >= self.allowed:
                self.changed.notify_all()
            since = time.monotonic()
            while self.checks >= self.allowed and not self.closed:
                self.changed.wait(_PAUSED_POLL)
                self.closed |= gate.is_closing() or time.monotonic() - since > _ABANDONED
        if self.closed or gate.is_closing():
            event.interrupt()

    def check_in_tree(self, event: Any) -> None:
        """Record the bound of the mixed-integer search, and then handle the check."""
        if abs(event.data_out.mip_dual_bound) < math.inf:
            self.bound = max(self.bound, event.data_out.mip_dual_bound)
        self.check(event)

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
    """A run of HiGHS that can pause. It has its own thread, which ends when it is dropped."""

    def __init__(self, highs: highspy.Highs) -> None:
        self.highs, self._shared = highs, _Shared()
        self._check_effort = effort_between_checks(highs.getNumNz())
        highs.cbSimplexInterrupt.subscribe(self._shared.check)
        highs.cbMipInterrupt.subscribe(self._shared.check_in_tree)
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
        """Return the solutions found since the last call, each better than the one before."""
        with self._shared.changed:
            solutions, self._shared.solutions = self._shared.solutions, []
        return solutions

    def advance(self, effort: float, stopped: Callable[[], bool], repeatable: bool) -> float:
        """Let HiGHS work for about this effort, and return the effort that it took.

        The effort is measured by the clock, and a new solution ends the turn early. If the result
        must repeat, the effort is measured by HiGHS's checks for an interrupt.
        """
        shared, began, stretch = self._shared, time.monotonic(), load.stretch()
        with shared.changed:
            checks = shared.checks
            shared.allowed = checks + 1 + effort // self._check_effort if repeatable else math.inf
            shared.changed.notify_all()
            if self._thread.ident is None:
                self._thread.start()
            while not (shared.ended or stopped() or shared.checks >= shared.allowed):
                late = time.monotonic() - began > stretch * effort / _SECOND
                if not repeatable and (late or shared.solutions):
                    break
                shared.changed.wait(_POLL)
            shared.allowed = 0
            counted = (shared.checks - checks + 1) * self._check_effort
        if shared.ended:
            self.highs.clearCallbacks()
        return counted if repeatable else (time.monotonic() - began) * _SECOND / stretch
