"""The algorithm `local`: one solve by the interior-point method, from the start point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.codes import JUMPING, among
from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.model import SearchModel
from workers.search.auto.workspace import Workspace
from workers.search.contract import Outcome, Run, Settings
from workers.search.control import Control
from workers.search.interior_point.descent import CENTRAL, LocalSolution, StoppingRule
from workers.search.interior_point.status import Status
from workers.search.link import Link
from workers.search.sensitivity.duals import is_stationary
from workers.search.sensitivity.expansion import NEAR, DirectionalExpansion
from workers.search.tape.tape import evaluate

_AIM = StoppingRule(steps=3000, acceptable=0.0)  # as many steps as Ipopt takes by default
_FIRST_MU, _NEAR_MU = 0.01, 1e-6  # the barrier from the start, and from beside a solution
_NUDGE, _MOST_NUDGES = 1e-3, 20  # the share of each variable by which a solution is pushed aside
_DIRECTIONS, _MOST_DOUBLINGS = 8, 12  # of the paths that are followed from a solution
_GAIN = 1e-7  # of the cost: a smaller gain from a nudge is only the solver's accuracy
_ROUNDING = 1e-15  # of the cost: a path that rises by no more is taken to be level
_POLES = among("div", "log", "log2", "log10")  # at a zero of their last operand
_ENDINGS = {
    Status.LOCALLY_INFEASIBLE: "no small move lowers the violation of the constraints",
    Status.UNDEFINED: "the model is undefined at the start",
    Status.STEP_LIMIT: f"it took {_AIM.steps:,} steps, as it may on an unbounded model",
}
_ADVICE = "Try another start, or the algorithm 'auto'"
_STALLED = "its steps stopped making progress"
_NOT_STATIONARY = (
    "it ended at a kink, a jump or a pole, where a small move may still improve the point"
)
_TOO_DENSE = "the model's second derivatives would need several gigabytes"


class LocalSolve:
    def __init__(
        self, problem: Problem, settings: Settings, model: SearchModel | None = None
    ) -> None:
        self._workspace = Workspace(problem, settings, model)

    def run(self, run: Run, control: Control, link: Link) -> Outcome:
        """Only the last point is handed in, since that is the one which is called optimal."""
        workspace, postsolver = self._workspace, self._workspace.postsolver
        control.halt(run.limit)
        link.activity = "local"
        workspace.begin(control, link, run.quality)
        with np.errstate(all="ignore"):
            x, failure = workspace.start_point(0.0), _TOO_DENSE * bool(workspace.model.size)
            if workspace.local:
                x, failure = self._descend(x, np.random.default_rng(run.seed))
            found = postsolver.judge(x)
        if not failure and found.violation:
            failure = _ENDINGS[Status.LOCALLY_INFEASIBLE]
        if not failure and postsolver.best and not self._is_optimal(postsolver.best.x):
            failure = _NOT_STATIONARY
        warning = f"The local solve did not converge: {failure}. {_ADVICE}"
        warnings = (warning,) if failure and not control.due() else ()
        reached = postsolver.least <= run.quality
        probes = min(max(control.probes, 1), run.limit)
        return Outcome(postsolver.best, probes, reached, warnings=warnings, converged=not failure)

    def _solve(self, x: Floats, mu: float) -> LocalSolution | None:
        local = self._workspace.local
        assert local
        return local.polish(local.extend(x), mu, lambda point: None, _AIM)

    def _descend(self, start: Floats, random: np.random.Generator) -> tuple[Floats, str]:
        """Return the last point, and why it is no local optimum, if it is none.

        If one of the solver's two methods fails, the other goes first in a second attempt. If both
        fail, each begins again from the best point so far, without its penalties and multipliers.
        """
        workspace, attempts = self._workspace, list[LocalSolution]()
        size, tolerance = len(start), workspace.settings.tolerance
        for _ in range(2):
            for mu in (CENTRAL, _FIRST_MU) if workspace.large else (_FIRST_MU, CENTRAL):
                if solution := self._solve(start, mu):
                    attempts.append(solution)
                    if solution.status == Status.CONVERGED:
                        return self._leave_saddles(solution, random)
            if not attempts:
                return start, _ENDINGS[Status.LOCALLY_INFEASIBLE]
            best = min(attempts, key=lambda s: (max(s.violation, tolerance), s.cost))
            start = best.x[:size]
        return start, _ENDINGS.get(best.status, _STALLED)

    def _leave_saddles(
        self, solution: LocalSolution, random: np.random.Generator
    ) -> tuple[Floats, str]:
        """The slope is zero at a maximum or a saddle too. From beside one, a solve goes lower."""
        size = self._workspace.model.size
        for _ in range(_MOST_NUDGES):
            solves = (self._solve(x, _NEAR_MU) for x in self._starts_beside(solution, random))
            better = next((each for each in solves if self._is_lower(each, solution.cost)), None)
            if not better:
                return solution.x[:size], ""
            if (solution := better).status != Status.CONVERGED:
                break
        return solution.x[:size], _ENDINGS.get(solution.status, _STALLED)

    def _is_lower(self, found: LocalSolution | None, cost: float) -> bool:
        feasible = found is not None and found.violation <= self._workspace.settings.tolerance
        return bool(feasible and found and found.cost < cost - _GAIN * max(abs(cost), 1.0))

    def _starts_beside(
        self, solution: LocalSolution, random: np.random.Generator
    ) -> Iterator[Floats]:
        """Yield a point on each side of the solution, and then the ends of paths that lead down.

        Around a very flat saddle, as of x**3, a solve from close by would not move.
        """
        sampler, x = self._workspace.sampler, solution.x[: self._workspace.model.size]
        reach = _NUDGE * np.minimum(sampler.width, 1 + abs(x))
        nudges = reach * random.uniform(-1, 1, (_DIRECTIONS, len(x)))
        yield from (sampler.fit(x + nudges[0]), sampler.fit(x - nudges[0]))
        for nudge in (*nudges, *-nudges):
            last = solution
            for doublings in range(_MOST_DOUBLINGS):
                there = self._at(sampler.fit(x + 2**doublings * nudge))
                rises = there.cost > last.cost + _ROUNDING * abs(last.cost)
                if there.violation > self._workspace.settings.tolerance or rises:
                    break
                last = there
            if self._is_lower(last, solution.cost):
                yield last.x

    def _at(self, x: Floats) -> LocalSolution:
        local = self._workspace.local
        assert local
        violation = evaluate(local.tape, local.extend(x))
        local.spend(local.tape.effort)
        return LocalSolution(
            x, float(local.tape.values[local.tape.objective]), violation, Status.RUNNING
        )

    def _is_optimal(self, x: Floats) -> bool:
        """At a kink, a jump or a pole, the solver's own test is not enough."""
        problem = self._workspace.problem
        graph = problem.graph
        if graph.calls:
            return True
        values = node_values(graph, x)
        expansion = DirectionalExpansion(problem, values, 1.0)
        last = graph.operand[graph.first[np.flatnonzero(_POLES[graph.code]) + 1] - 1]
        at_pole = (abs(values[last]) < NEAR * expansion.size[last]).any()
        smooth_here = not (at_pole or JUMPING[graph.code].any() or expansion.kind.any())
        return smooth_here or is_stationary(problem, values)
