"""The side door of a run: another thread stops it, or reads its best point, while it goes on."""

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


class Control(Struct):
    """Belongs to one run, so a stop that comes late cannot end the next.

    The run's thread writes `probes` and publishes. Any thread may call `halt` and `peek`.
    """

    stop: Ints  # work ends at the first count of probes. The second is the run's own end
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
        self.stop[1] = min(self.stop[1], at)
        self.stop[0] = min(self.stop[0], at)

    def break_off(self) -> None:
        """End the work in progress, but not the run."""
        self.stop[0] = 0

    def resume(self) -> None:
        while self.stop[0] != self.stop[1]:  # a halt may come between the read and the write
            self.stop[0] = self.stop[1]

    def due(self, until: int = UNLIMITED) -> bool:
        """Whether the run is halted, or has made `until` probes. Kernels ask `halted`."""
        return self.probes >= min(until, int(self.stop[0]))

    def check(self) -> None:
        """For work that leaves nothing to keep if it is cut short."""
        if self.due():
            raise Interrupted

    def peek(self) -> Point | None:
        """The run's best point so far."""
        while version := self.version:
            point = Point(self.x.copy(), self.cost, self.violation)
            if version % 2 == 0 and self.version == version:
                return point
            time.sleep(0)
        return None


@intrinsic
def _load_atomic(typing: Any, words: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(words)(context, builder, args[0]).data
        return builder.load_atomic(data, "monotonic", 8)

    return types.int64(words), generate


@intrinsic
def _fence(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.fence("release")
        return context.get_dummy_value()

    return types.none(), generate


@inline
def halted(control: Control) -> bool:
    """As cheap as a plain load, so a kernel asks at every probe: one may be a slow plug-in call."""
    return control.probes >= _load_atomic(control.stop)  # type: ignore[call-arg]


@kernel
def publish(control: Control, x: Floats, cost: float, violation: float) -> None:
    """Make this the run's best point. The caller has seen that it is better."""
    control.version += 1
    _fence()  # type: ignore[call-arg]
    for i in range(len(x)):
        control.x[i] = x[i]
    control.cost = cost
    control.violation = violation
    _fence()  # type: ignore[call-arg]
    control.version += 1
