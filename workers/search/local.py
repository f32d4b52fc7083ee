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

_STOPPING_RULE = StoppingRule(steps=3000, acceptable=0.0)  # as many steps as Ipopt takes by default
_FIRST_MU = 0.01  # the first barrier parameter of a solve from the start point
_WARM_MU = 1e-4  # the same from the solution for other data, whose active bounds mostly stay active
_NEAR_MU = 1e-6  # the same from beside a solution; small, so that the solve stays near it
_ATTEMPTS = 2  # passes over both methods: from the start, and then from the best point
_NUDGE = 1e-3  # the relative size of the perturbation that tests a solution for a saddle
_MOST_NUDGES = 20  # saddles that are left in a row, so that the solve ends
_DIRECTIONS = 8  # random directions that are followed both ways from a solution
_MOST_DOUBLINGS = 12  # of the step along a direction, which then reaches about twice its scale
_GAIN = 1e-7  # a smaller relative gain in cost is within the solver's accuracy
_ROUNDING = 1e-15  # a smaller relative rise in cost is rounding error, and counts as level
_POLES = among("div", "log", "log2", "log10")  # these have a pole where the last operand is 0
_SMOOTH_EVERYWHERE = among("var", "const", "sum", "mul", "square", "cube", "exp", "sin", "cos")
_ENDINGS = {
    Status.LOCALLY_INFEASIBLE: "no small move lowers the violation of the constraints",
    Status.UNDEFINED: "the model is undefined at the start",
    Status.STEP_LIMIT: f"it took {_STOPPING_RULE.steps:,} steps, as it may on an unbounded model",
}
_ADVICE = "Try another start, or the algorithm 'auto'"
_STALLED = "its steps stopped making progress"
_NOT_STATIONARY = (
    "it ended at a kink, a jump or a pole, where a small move may still improve the point"
)
_TOO_DENSE = "the model's second derivatives would need several gigabytes"


class LocalSolve:
    """A problem prepared for the algorithm `local`."""

    def __init__(
        self, problem: Problem, settings: Settings, model: SearchModel | None = None
    ) -> None:
        self._workspace = Workspace(problem, settings, model)

    def run(self, run: Run, control: Control, link: Link) -> Outcome:
        """Solve from the start point, and return the outcome.

        Only the last point is returned, since the claim of local optimality is about that point.
        """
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
        warnings = (warning,) if failure and not control.must_stop() else ()
        reached = postsolver.least <= run.quality
        probes = min(max(control.probes, 1), run.limit)
        return Outcome(postsolver.best, probes, reached, warnings=warnings, converged=not failure)

    def _solve(self, x: Floats, mu: float) -> LocalSolution | None:
        local = self._workspace.local
        assert local
        return local.polish(local.extend(x), mu, lambda point: None, _STOPPING_RULE)

    def _descend(self, start: Floats, random: np.random.Generator) -> tuple[Floats, str]:
        """Return the last point, and the reason why it is not a local optimum ("" if it is one).

        If one of the solver's two methods fails, the other goes first in a second attempt. If both
        fail, each begins again from the best point so far, without its penalties and multipliers.
        """
        workspace, attempts = self._workspace, list[LocalSolution]()
        size, tolerance = len(start), workspace.settings.tolerance
        if workspace.settings.start_duals is not None:  # the start solved a similar problem
            solution = self._solve(start, _WARM_MU)
            if solution and solution.status == Status.CONVERGED:
                return self._leave_saddles(solution, random)
        for _ in range(_ATTEMPTS):
            for mu in (CENTRAL, _FIRST_MU) if workspace.has_long_episodes else (_FIRST_MU, CENTRAL):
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
        """Solve again from nearby points while that lowers the cost. Return as `_descend` does.

        The solver also converges at a maximum or a saddle, where the gradient is zero too. A solve
        from beside such a point ends lower.
        """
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
        """Return whether `found` is feasible and clearly cheaper than `cost`."""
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
        # A steep rise in the other variables can hide a flat descent from every random direction.
        chosen = random.permutation(len(x))[:_DIRECTIONS]
        axes = reach * (np.arange(len(x)) == chosen[:, None])
        for nudge in (*nudges, *-nudges, *axes, *-axes):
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
        """Return `x` with its cost and violation, without solving."""
        local = self._workspace.local
        assert local
        violation = evaluate(local.tape, local.extend(x))
        local.spend(local.tape.effort)
        return LocalSolution(
            x, float(local.tape.values[local.tape.objective]), violation, Status.RUNNING
        )

    def _is_optimal(self, x: Floats) -> bool:
        """Return whether `x`, where the solver converged, can be called a local optimum.

        At a kink, a jump or a pole the solver's own test is not enough, so stationarity is checked
        separately.
        """
        problem = self._workspace.problem
        graph = problem.graph
        if graph.calls or _SMOOTH_EVERYWHERE[graph.code].all():
            return True
        values = node_values(graph, x)
        expansion = DirectionalExpansion(problem, values, 1.0)
        last = graph.operand[graph.first[np.flatnonzero(_POLES[graph.code]) + 1] - 1]
        at_pole = (abs(values[last]) < NEAR * expansion.size[last]).any()
        smooth_here = not (at_pole or JUMPING[graph.code].any() or expansion.kind.any())
        return smooth_here or is_stationary(problem, values)
