"""One local solve: the elastic and the filter method take turns until one of them ends it."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats
from workers.search.interior_point.barrier import Barrier
from workers.search.interior_point.elastic_method import elastic_steps
from workers.search.interior_point.filter_method import filter_steps
from workers.search.interior_point.status import Status
from workers.search.interior_point.unknowns import begin
from workers.search.tape.box import Box
from workers.search.tape.lifting import dense_nodes, lifted
from workers.search.tape.tape import evaluate

Show = Callable[[Floats], object]
CENTRAL = math.inf  # as `mu`: the filter method goes first, from well inside the bounds

_CENTRAL_PUSH, _MOST_PUSH, _LEAST_PUSH = 0.15, 0.02, 1e-6  # in units, away from a bound
_RESTORATION_MU, _LEAST_MU = 1e-4, 1e-9  # between these, a restoration keeps the mu that it finds
_HAND_OVER = 3e-3  # the violation, in units, from which the filter method is the faster
_ELASTIC_STEPS = 40  # but most solves that end within so many steps would take longer with it
_STIFF = 10.0  # penalties for a model on which a central start has failed
_LEAST_TURNS = 5
_SHOW_EFFORT = 100_000_000  # between two looks for a feasible point: about a tenth of a second
log = logging.getLogger("deepen.local")


class LocalSolution(NamedTuple):
    x: Floats
    cost: float
    violation: float
    status: Status
    multipliers: tuple[Floats, ...] = ()  # for a warm start


class StoppingRule(NamedTuple):
    """When a solve may end."""

    accuracy: float = 1e-8  # of the cost, relative
    cutoff: float = math.inf  # give up once the cost seems bound to stay above this
    steps: int = 200
    overtime: int = 0  # further steps, for as long as the violation is above `rough`
    rough: float = 0.0
    acceptable: float = 1e-6  # an accuracy at which a feasible solve that stalls is not restored


class Descent:
    """Making one may raise `TooDense`."""

    def __init__(self, box: Box, probe_effort: int) -> None:
        self._tape, self._lifted = box.tape, dense_nodes(box.tape)
        box = lifted(box, self._lifted) if len(self._lifted) else box
        self._barrier = Barrier(box.tape, box, box.tolerance)
        self._barrier.probe_effort = probe_effort
        lengths = np.diff(self._barrier.matrix.column).astype(float)
        self.step_effort = lengths @ lengths / 12 + self._barrier.step_effort  # with all variables

    @property
    def steps(self) -> int:
        """Of the last solve."""
        return self._barrier.steps

    def solve(
        self,
        start: Floats | LocalSolution,
        lower: Floats,
        upper: Floats,
        mu: float,
        aim: StoppingRule,
        show: Show | None = None,
    ) -> LocalSolution:
        """A small `mu` stays near x. A large one begins nearer the centre of the bounds.

        From an earlier solution, its multipliers are kept too.
        `show` is given feasible points on the way, if the solve is a long one.
        """
        b, n, central = self._barrier, len(lower), mu == CENTRAL
        x, b.warm = start, False
        if isinstance(start, LocalSolution):
            x, b.warm = start.x, start.status == Status.CONVERGED
            b.y[:], b.lower_z[:], b.upper_z[:] = start.multipliers
        b.tape.control = self._tape.control
        b.x[:n], b.box.low[:n], b.box.high[:n] = x, lower, upper
        b.accuracy, b.cutoff, b.effort, b.steps = aim.accuracy, aim.cutoff, 0, 0
        b.first_mu = mu
        push = _CENTRAL_PUSH if central else min(max(mu, _LEAST_PUSH), _MOST_PUSH)
        if len(self._lifted):
            begin(b, push)  # moves the model's own variables, which the lifted ones then follow
            evaluate(self._tape, b.x)
            b.x[n:] = np.nan_to_num(self._tape.values[self._lifted])
        status = begin(b, push)
        if status == Status.RUNNING:
            status = self._take_turns(central, aim, show)
        log.debug("%s after %d steps", status.name, b.steps)
        multipliers = b.y.copy(), b.lower_z.copy(), b.upper_z.copy()
        return LocalSolution(b.x[:n].copy(), b.cost, b.violation, status, multipliers)

    def _take_turns(self, filtering: bool, aim: StoppingRule, show: Show | None) -> Status:
        b = self._barrier
        b.hand_over, b.earliest = _HAND_OVER, _ELASTIC_STEPS
        b.stiffness = _STIFF if filtering else 1.0
        for _ in range(max(_LEAST_TURNS, aim.steps // _ELASTIC_STEPS)):
            status = self._run(filter_steps if filtering else elastic_steps, aim, show)
            if status not in (Status.NEARLY_FEASIBLE, Status.STALLED, Status.SINGULAR):
                break
            if filtering:
                if b.violation <= b.tolerance:
                    if b.mu * b.barriers <= aim.acceptable * abs(b.cost):
                        break
                    if show:  # the restoration will leave this point
                        show(b.x[: self._tape.variables].copy())
                if b.warm:  # it was handed over too early
                    b.hand_over, b.earliest = 0.01 * b.hand_over, b.steps + _ELASTIC_STEPS // 2
                reached = min(max(b.mu / b.cost_unit, _LEAST_MU), _RESTORATION_MU)
                b.first_mu = reached if b.warm else 1.0
                if (status := begin(b, _RESTORATION_MU)) != Status.RUNNING:
                    break
            filtering, b.warm, b.fresh = not filtering, not filtering or b.warm, True
        else:
            status = Status.STALLED
        return Status.HALTED if b.tape.control.due() and status.unfinished else status

    def _run(
        self, method: Callable[[Barrier, int], Status], aim: StoppingRule, show: Show | None
    ) -> Status:
        b, logged = self._barrier, log.isEnabledFor(logging.DEBUG)
        # With a slow plug-in one solve may outlast the job, so every step is shown.
        batch = (
            1
            if logged or b.tape.calls
            else 1 + _SHOW_EFFORT // (b.matrix.effort + b.step_effort + 1)
        )
        while b.steps < aim.steps + aim.overtime * (b.violation > aim.rough):
            status = method(b, min(batch, max(aim.steps - b.steps, 1)))
            if logged and status != Status.HALTED:
                log.debug(
                    "%4d %-13s cost %+.8e violation %.1e mu %.1e damping %.0e length %.1e",
                    b.steps, method.__name__, b.cost, b.violation, b.mu, b.damping, b.length,
                )  # fmt: skip
            if status != Status.RUNNING:
                return status
            if show and b.violation <= b.tolerance:
                show(b.x[: self._tape.variables].copy())
        return Status.STEP_LIMIT
