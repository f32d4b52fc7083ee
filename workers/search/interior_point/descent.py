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

PointCallback = Callable[[Floats], object]
# Pass this as `mu` to start well inside the bounds, with the filter method going first.
CENTRAL = math.inf

# The first point is pushed away from its bounds, by a distance in units.
_CENTRAL_PUSH = 0.15  # the distance for a central start
_MOST_PUSH = 0.02  # any other start is pushed by mu, up to this, so that it stays near its point
_LEAST_PUSH = 1e-6  # and by at least this, since the barrier is infinite on a bound
# A restoration phase keeps the current mu, in units of the cost, if it lies between these two.
_RESTORATION_MU = 1e-4
_LEAST_MU = 1e-9
_HAND_OVER = 3e-3  # below this violation, in units, the filter method is the faster method
_HAND_OVER_SHRINK = 0.01  # multiplies that threshold after a hand-over that came too early
# There is no hand-over before this step: most solves that end sooner would be slowed by one.
_ELASTIC_STEPS = 40
_CENTRAL_PENALTY_FACTOR = 10.0  # multiplies the penalties once a central start has failed
_LEAST_TURNS = 5  # the methods get this many turns in all, even under a small step limit
_SHOW_EFFORT = 100_000_000  # between two checks for a feasible point: about a tenth of a second
log = logging.getLogger("deepen.local")


class LocalSolution(NamedTuple):
    """The point at which a local solve ended, and the reason why it ended."""

    x: Floats
    cost: float
    violation: float
    status: Status
    multipliers: tuple[Floats, ...] = ()  # for a warm start


class StoppingRule(NamedTuple):
    """The conditions under which a solve ends."""

    accuracy: float = 1e-8  # the relative accuracy of the cost
    cutoff: float = math.inf  # give up once the cost is predicted to stay above this
    steps: int = 200
    overtime: int = 0  # extra steps that are allowed while the violation is above `rough`
    rough: float = 0.0
    # A solve that stalls at a feasible point of this accuracy ends without a restoration phase.
    acceptable: float = 1e-6


class Descent:
    """A local solver for one tape, which can be run many times with different bounds.

    The constructor raises `TooDense` if the derivatives or the factor would not fit in memory.
    """

    def __init__(self, box: Box, probe_effort: int) -> None:
        self._tape, self._lifted = box.tape, dense_nodes(box.tape)
        box = lifted(box, self._lifted) if len(self._lifted) else box
        self._barrier = Barrier(box.tape, box, box.tolerance)
        self._barrier.probe_effort = probe_effort
        lengths = np.diff(self._barrier.matrix.column).astype(float)
        # This estimates the effort of one step when no variable is fixed.
        self.step_effort = lengths @ lengths / 12 + self._barrier.step_effort

    @property
    def steps(self) -> int:
        """The number of steps that the last solve took."""
        return self._barrier.steps

    def solve(
        self,
        start: Floats | LocalSolution,
        lower: Floats,
        upper: Floats,
        mu: float,
        aim: StoppingRule,
        show: PointCallback | None = None,
    ) -> LocalSolution:
        """Minimise from `start` within the bounds, and return the point at which the solve ends.

        A small `mu` stays near the start. A large one begins nearer the centre of the bounds.
        If `start` is a solution that converged, its multipliers are used too.
        During a long solve, `show` is called with feasible points as they are found.
        """
        state, n, central = self._barrier, len(lower), mu == CENTRAL
        x, state.warm = start, False
        if isinstance(start, LocalSolution):
            x, state.warm = start.x, start.status == Status.CONVERGED
            state.y[:], state.lower_z[:], state.upper_z[:] = start.multipliers
        state.tape.control = self._tape.control
        state.x[:n], state.box.low[:n], state.box.high[:n] = x, lower, upper
        state.accuracy, state.cutoff, state.effort, state.steps = aim.accuracy, aim.cutoff, 0, 0
        state.first_mu = mu
        push = _CENTRAL_PUSH if central else min(max(mu, _LEAST_PUSH), _MOST_PUSH)
        if len(self._lifted):
            # Move the model's own variables first, then compute the lifted variables from them.
            begin(state, push)
            evaluate(self._tape, state.x)
            state.x[n:] = np.nan_to_num(self._tape.values[self._lifted])
        status = begin(state, push)
        if status == Status.RUNNING:
            status = self._take_turns(central, aim, show)
        log.debug("%s after %d steps", status.name, state.steps)
        multipliers = state.y.copy(), state.lower_z.copy(), state.upper_z.copy()
        return LocalSolution(state.x[:n].copy(), state.cost, state.violation, status, multipliers)

    def _take_turns(self, filtering: bool, aim: StoppingRule, show: PointCallback | None) -> Status:
        """Alternate between the filter and the elastic method, and return the solve's final status.

        The filter method goes first if `filtering` is true. The elastic method, which penalises
        violations, hands over when it is nearly feasible. Either hands over if it stalls or meets a
        singular matrix, except that the filter method stops at a feasible point that is accurate
        enough.
        """
        state = self._barrier
        state.hand_over, state.hand_over_step = _HAND_OVER, _ELASTIC_STEPS
        state.penalty_factor = _CENTRAL_PENALTY_FACTOR if filtering else 1.0
        for _ in range(max(_LEAST_TURNS, aim.steps // _ELASTIC_STEPS)):
            status = self._run(filter_steps if filtering else elastic_steps, aim, show)
            if status not in (Status.NEARLY_FEASIBLE, Status.STALLED, Status.SINGULAR):
                break
            if filtering:
                if state.violation <= state.tolerance:
                    if state.mu * state.barriers <= aim.acceptable * abs(state.cost):
                        break
                    if show:  # the restoration will leave this point
                        show(state.x[: self._tape.variables].copy())
                if state.warm:  # the elastic method handed over too early
                    state.hand_over = _HAND_OVER_SHRINK * state.hand_over
                    state.hand_over_step = state.steps + _ELASTIC_STEPS // 2
                reached = min(max(state.mu / state.cost_unit, _LEAST_MU), _RESTORATION_MU)
                state.first_mu = reached if state.warm else 1.0
                if (status := begin(state, _RESTORATION_MU)) != Status.RUNNING:
                    break
            filtering, state.warm, state.fresh = not filtering, not filtering or state.warm, True
        else:
            status = Status.STALLED
        return Status.HALTED if state.tape.control.must_stop() and status.unfinished else status

    def _run(
        self,
        method: Callable[[Barrier, int], Status],
        aim: StoppingRule,
        show: PointCallback | None,
    ) -> Status:
        """Run one method until it ends or the steps run out, and return the status."""
        state, logged = self._barrier, log.isEnabledFor(logging.DEBUG)
        # With a slow plug-in one solve may outlast the job, so every step is shown.
        batch = (
            1
            if logged or state.tape.calls
            else 1 + _SHOW_EFFORT // (state.matrix.effort + state.step_effort + 1)
        )
        while state.steps < aim.steps + aim.overtime * (state.violation > aim.rough):
            status = method(state, min(batch, max(aim.steps - state.steps, 1)))
            if logged and status != Status.HALTED:
                log.debug(
                    "%4d %-13s cost %+.8e violation %.1e mu %.1e damping %.0e length %.1e",
                    state.steps, method.__name__, state.cost, state.violation, state.mu,
                    state.damping, state.length,
                )  # fmt: skip
            if status != Status.RUNNING:
                return status
            if show and state.violation <= state.tolerance:
                show(state.x[: self._tape.variables].copy())
        return Status.STEP_LIMIT
