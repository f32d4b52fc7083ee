"""Lets another thread stop a run, or read its best point, while the run goes on."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from problems.interrupts import Interrupted
from problems.jit.kernels import Floats, Ints, inline, kernel
from problems.jit.structs import Struct
from workers.search.point import UNLIMITED, Point

# The slots of `Control.stop`. Each holds a count of probes.
WORK_STOP = 0  # the work in progress ends at this count; `_load_atomic` needs it to be slot 0
RUN_STOP = 1  # the whole run ends at this count


class Control(Struct):
    """The state that a run shares with other threads: its stop, probe count and best point.

    Each run has its own, so a stop that comes late cannot end the next run. The run's thread writes
    `probes` and calls `publish`. Any thread may call `halt` and `peek`.
    """

    stop: Ints  # indexed by WORK_STOP and RUN_STOP
    probes: int  # made so far
    version: int  # of the best point: 0 before the first, odd while one is being written
    x: Floats
    cost: float
    violation: float

    def __init__(self, variables: int) -> None:
        super().__init__(
            stop=[UNLIMITED] * 2, x=np.zeros(variables), cost=math.inf, violation=math.inf
        )

    def halt(self, at: int = 0) -> None:
        """End the run now, or once it has made `at` probes."""
        self.stop[RUN_STOP] = min(self.stop[RUN_STOP], at)
        self.stop[WORK_STOP] = min(self.stop[WORK_STOP], at)

    def interrupt_work(self) -> None:
        """End the work in progress, but not the run."""
        self.stop[WORK_STOP] = 0

    def resume(self) -> None:
        """Undo `interrupt_work`, so that work can go on until the run's own stop."""
        # This is a loop because a halt may come between the read and the write.
        while self.stop[WORK_STOP] != self.stop[RUN_STOP]:
            self.stop[WORK_STOP] = self.stop[RUN_STOP]

    def must_stop(self, until: int = UNLIMITED) -> bool:
        """Return whether work must stop, or `until` probes are made. Kernels use `halted`."""
        return self.probes >= min(until, int(self.stop[WORK_STOP]))

    def check(self) -> None:
        """Raise `Interrupted` if work must stop. Use it where a partial result is of no value."""
        if self.must_stop():
            raise Interrupted

    def peek(self) -> Point | None:
        """Return a copy of the run's best point so far, or None if it has none yet."""
        while version := self.version:
            point = Point(self.x.copy(), self.cost, self.violation)
            if version % 2 == 0 and self.version == version:
                return point
            time.sleep(0)
        return None


@intrinsic
def _load_atomic(typing: Any, words: Any) -> Any:
    """Read `words[0]` atomically, so that the compiler cannot move the read out of a loop."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(words)(context, builder, args[0]).data
        return builder.load_atomic(data, "monotonic", 8)

    return types.int64(words), generate


@intrinsic
def _fence(typing: Any) -> Any:
    """Make earlier writes visible to other threads before any later write."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.fence("release")
        return context.get_dummy_value()

    return types.none(), generate


@inline
def halted(control: Control) -> bool:
    """Return whether the work in progress must stop.

    The test is as cheap as a plain load. Kernels make it at every probe, since a single probe may
    be a slow plug-in call.
    """
    return control.probes >= _load_atomic(control.stop)  # type: ignore[call-arg]


@kernel
def publish(control: Control, x: Floats, cost: float, violation: float) -> None:
    """Make `x` the run's best point. The caller must have checked that it is better."""
    control.version += 1
    _fence()  # type: ignore[call-arg]
    for i in range(len(x)):
        control.x[i] = x[i]
    control.cost = cost
    control.violation = violation
    _fence()  # type: ignore[call-arg]
    control.version += 1
