"""The algorithm `local`: one solve by the interior-point method, from the start point."""

from __future__ import annotations

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.codes import JUMPING, SELECT, among
from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.model import Model
from workers.search.auto.workspace import Workspace
from workers.search.contract import Outcome, Run, Settings
from workers.search.control import Control
from workers.search.interior_point.descent import CENTRAL, Aim, Solution
from workers.search.interior_point.status import Status
from workers.search.link import Link
from workers.search.sensitivity.duals import is_stationary

_AIM = Aim(steps=3000)  # as many as Ipopt takes by default
_FIRST_MU, _NEAR_MU = 0.01, 1e-6  # the barrier from the start, and from beside a solution
_NUDGE, _MOST_NUDGES = 1e-3, 20  # the share of each variable by which a solution is pushed aside
_GAIN = 1e-7  # of the cost: a smaller gain from a nudge is only the solver's accuracy
_NOT_SMOOTH = JUMPING | among("abs", "min", "max", "hypot", "sqrt", "pow")
_ENDINGS = {
    Status.LOCALLY_INFEASIBLE: "no small move lowers the violation of the constraints",
    Status.UNDEFINED: "the model is undefined at the start",
    Status.STEP_LIMIT: f"it took {_AIM.steps:,} steps, as it may on an unbounded model",
}
_ADVICE = "Try another start, or the algorithm 'auto'"
_STALLED = "its steps stopped making progress"
_NOT_STATIONARY = "it ended at a kink or a jump, where a small move may still improve the point"
_TOO_DENSE = "the model's second derivatives would need several gigabytes"


class LocalSolve:
    def __init__(self, problem: Problem, settings: Settings, model: Model | None = None) -> None:
        self._workspace = Workspace(problem, settings, model)

    def run(self, run: Run, control: Control, link: Link) -> Outcome:
        """Only the last point is handed in, since that is the one which is called optimal."""
        workspace, postsolver = self._workspace, self._workspace.postsolver
        control.halt(run.limit)
        link.activity = "local"
        workspace.begin(control, link, run.quality)
        with np.errstate(all="ignore"):
            x, failure = workspace.start_point(), _TOO_DENSE * bool(workspace.model.size)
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

    def _solve(self, x: Floats, mu: float) -> Solution | None:
        local = self._workspace.local
        assert local
        return local.polish(local.extend(x), mu, lambda point: None, _AIM)

    def _descend(self, start: Floats, random: np.random.Generator) -> tuple[Floats, str]:
        """Return the last point, and why it is no local optimum, if it is none.

        If one of the solver's two methods fails, the other goes first in a second attempt.
        """
        workspace, attempts = self._workspace, list[Solution]()
        for mu in (CENTRAL, _FIRST_MU) if workspace.large else (_FIRST_MU, CENTRAL):
            if solution := self._solve(start, mu):
                attempts.append(solution)
                if solution.status == Status.CONVERGED:
                    return self._leave_saddles(solution, random)
        if not attempts:
            return start, _ENDINGS[Status.LOCALLY_INFEASIBLE]
        tolerance = workspace.settings.tolerance
        best = min(attempts, key=lambda s: (max(s.violation, tolerance), s.cost))
        return best.x[: len(start)], _ENDINGS.get(best.status, _STALLED)

    def _leave_saddles(self, solution: Solution, random: np.random.Generator) -> tuple[Floats, str]:
        """The slope is zero at a maximum or a saddle too. From beside one, a solve goes lower."""
        sampler, size = self._workspace.sampler, self._workspace.model.size
        for _ in range(_MOST_NUDGES):
            x, better = solution.x[:size], None
            nudge = _NUDGE * np.minimum(sampler.width, 1 + abs(x)) * random.uniform(-1, 1, size)
            for sign in (1, -1):
                other = self._solve(sampler.fit(x + sign * nudge), _NEAR_MU)
                lower = other and other.cost < solution.cost - _GAIN * max(abs(solution.cost), 1.0)
                if other and lower and other.violation <= self._workspace.settings.tolerance:
                    better = other
                    break
            if not better:
                return x, ""
            if (solution := better).status != Status.CONVERGED:
                break
        return solution.x[:size], _ENDINGS.get(solution.status, _STALLED)

    def _is_optimal(self, x: Floats) -> bool:
        """The solver follows one piece of a function with kinks or jumps, so that is checked."""
        problem = self._workspace.problem
        code = problem.graph.code
        if problem.graph.calls or not (_NOT_SMOOTH[code] | (code == SELECT)).any():
            return True
        return is_stationary(problem, node_values(problem.graph, x))
