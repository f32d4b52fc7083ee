"""The state and the tools that the episodes of one run share."""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats, Ints
from scheduler.roles import GENERALISTS
from workers.search.auto.lane import Lane, to_beat
from workers.search.auto.postsolver import Candidate
from workers.search.auto.workspace import PROBE_EFFORT, Workspace
from workers.search.branch_and_bound.dive import Dive
from workers.search.branch_and_bound.relaxation import ContinuousRelaxation
from workers.search.branch_and_bound.tree import PseudoCosts
from workers.search.contract import Run
from workers.search.control import Control
from workers.search.interior_point.descent import StoppingRule
from workers.search.interior_point.local import Local
from workers.search.interior_point.status import Status
from workers.search.link import Link
from workers.search.tape.related import related

PYTHON_EFFORT = 40_000  # the effort of the Python code around one check, or one choice of a point
_GROWTH_RATES = (1, 1, 2, 1, 3)  # see `RunContext.growth_rate`; the lane's number selects one
_LONGEST_SHARE = 0.4  # a specialist's episode may take this share of the lane's work so far
_ALWAYS_ALLOWED = 200_000  # or this many probes, if that is more
_DIVE_SLICE = 100_000  # after this many probes, a specialist decides again whether to dive
_POLISH_MU = 1e-3  # the first barrier parameter of a polish, unless the caller gives another
_NEARLY_FEASIBLE = 1e-3  # an unfinished polish with a smaller violation gets a second attempt
_LAST_MU = 1e-7  # for a second attempt or a refinement; so small that the solve stays near
_REFINEMENT = StoppingRule(accuracy=1e-13, steps=30)  # close to the limit of floating point
_REFINEMENT_NEAR_ZERO = StoppingRule(accuracy=1e-18, steps=80)  # a cost near zero needs more digits
_LEAST_REFINED_GAIN = 1e-15  # a refinement's relative gain counts if it is above rounding error


class RunContext:
    """What a heuristic works with: the model, the lane's state, and the run's tools.

    The tools check and polish points. After an episode, `found` is the episode's best point.
    """

    def __init__(
        self, workspace: Workspace, lane: Lane, run: Run, control: Control, link: Link | None = None
    ) -> None:
        self.workspace, self.lane, self.run, self.control = workspace, lane, run, control
        self.random = np.random.default_rng(run.seed)
        self.found: Candidate | None = None
        self.best: Candidate | None = None  # the job's best point, as far as this run knows
        self.specialised = False  # whether the lane is a specialist in the current episode
        self.link = link or Link()
        workspace.begin(control, self.link, run.quality)

    @property
    def reached(self) -> bool:
        """Whether the run has a feasible point that reaches its quality target."""
        best, tolerance = self.workspace.postsolver.best, self.workspace.settings.tolerance
        return best is not None and best.rank(tolerance) <= (0, self.run.quality)

    @property
    def feasible(self) -> bool:
        """Whether the job has a feasible point, as far as this run knows."""
        return self.best is not None and not self.best.violation

    @property
    def left(self) -> int:
        """The number of probes that the run has left."""
        return self.run.probes - self.control.probes

    def room(self, least: float = 0.0) -> float:
        """Return the probes available to a heuristic call that could go on for any length.

        A lane that is restricted to a few heuristics gets `longest`, a limit that grows with its
        work so far. Any other lane gets the rest of its run, and at least `least`.
        """
        return self.longest if self.specialised else max(self.left, least)

    @property
    def longest(self) -> float:
        """The most probes that one call of a heuristic may take, or infinity if there is no limit.

        Only a lane that is restricted to a few heuristics has a limit. During a longer call, the
        other lanes' gains would make its point outdated.
        """
        return (
            max(_LONGEST_SHARE * self.lane.probes, _ALWAYS_ALLOWED)
            if self.specialised
            else math.inf
        )

    @property
    def growth_rate(self) -> int:
        """How many times faster this lane's episodes grow longer than those of the first lane.

        With different rates, several lanes try in parallel the lengths that a single lane would try
        one after another.
        """
        return (
            1 if self.run.lane < GENERALISTS else _GROWTH_RATES[self.run.lane % len(_GROWTH_RATES)]
        )

    def age(self, kind: str) -> int:
        """Return the number that sets the length of this heuristic's next episode.

        It is the number of the heuristic's episodes so far, scaled by the lane's `growth_rate`.
        """
        return self.growth_rate * (self.lane.episodes[kind] + 1) - 1

    @property
    def chain(self) -> Candidate:
        assert self.lane.chain
        return self.lane.chain

    @property
    def local(self) -> Local:
        assert self.workspace.local
        return self.workspace.local

    @property
    def relaxation(self) -> ContinuousRelaxation:
        return ContinuousRelaxation(self.local, self.workspace.links, self.polish)

    @property
    def pseudo_costs(self) -> PseudoCosts:
        self.lane.pseudo_costs = self.lane.pseudo_costs or PseudoCosts(len(self.local.lower))
        return self.lane.pseudo_costs

    def dive(self, dive: Dive) -> None:
        """Continue a dive. If the dive does not end in the time it gets, the lane keeps it."""
        began = self.control.probes
        until = min(self.run.probes, began + _DIVE_SLICE) if self.specialised else self.run.probes
        cutoff = to_beat(self.best) if self.specialised else math.inf
        if not dive.advance(self.relaxation, self.random, until, cutoff):
            self.lane.dive = dive
        elif self.lane.dive is dive:
            self.lane.dive = None
        dive.probes += self.control.probes - began
        if self.lane.relaxation is None:
            self.lane.relaxation = dive.root

    def spend(self, effort: int) -> None:
        """Count `effort` as probes, or as one probe if the problem calls plug-ins.

        A plug-in's call may take any time, so for such a problem only evaluations count.
        """
        self.control.probes += 1 if self.workspace.postsolver.calls else effort // PROBE_EFFORT

    def rival(self) -> Candidate | None:
        """Return a random feasible point among the few best that the lane keeps, or None."""
        elite = [point for point in self.lane.elite if not point.violation]
        return elite[self.random.integers(len(elite))] if elite else None

    def seed(self) -> int:
        return int(self.random.integers(2**62))

    def judge(self, x: Floats) -> Candidate:
        """Check a point of the model against the submitted problem, and return the result.

        The point becomes `found` if it is the episode's best so far.
        """
        found = self.workspace.postsolver.judge(x)
        self.spend(self.workspace.postsolver.effort + PYTHON_EFFORT)
        if found.violation < math.inf and (self.found is None or found.rank < self.found.rank):
            self.found = found
        return found

    def polish(self, x: Floats, mu: float = _POLISH_MU) -> float:
        """Make a local solve from `x` with its integers fixed, and check the result.

        `x` is a point of the local solver's smooth reformulation, so it includes any auxiliary
        variables. `mu` is the first barrier parameter. Return the result's cost, or infinity if it
        is not feasible for the submitted problem.
        """
        solution = self.local.polish(x, mu, self.judge)
        if solution is None or solution.status == Status.UNDEFINED:
            return math.inf
        found = self.judge(solution.x[: self.local.original_size])
        cost = math.inf if found.violation else found.cost
        close = solution.status.unfinished and solution.violation < _NEARLY_FEASIBLE
        if close and mu > _LAST_MU and not self.control.must_stop():
            return min(cost, self.polish(solution.x, _LAST_MU))
        return cost

    def settle(self, x: Floats, mu: float) -> None:
        """Make a local solve from a point of the presolved model, with its integers fixed.

        The result is checked, and recorded if it is the best so far. Nothing happens if `x` is not
        finite, or if there is no local solver or no continuous variable.
        """
        if self.workspace.polishes and np.isfinite(x).all():
            self.polish(self.local.extend(x), mu)

    def refine(self, x: Floats, near_zero: bool) -> None:
        """Polish a nearly optimal point of the model, as accurately as floating point allows."""
        if not self.workspace.polishes:
            return
        postsolver, point = self.workspace.postsolver, self.local.extend(x)
        usual, postsolver.noise = postsolver.noise, _LEAST_REFINED_GAIN
        try:
            aim = _REFINEMENT_NEAR_ZERO if near_zero else _REFINEMENT
            if solution := self.local.polish(point, _LAST_MU, self.judge, aim):
                self.judge(solution.x[: self.local.original_size])
        finally:
            postsolver.noise = usual

    def related(self, among: Ints, count: int, origin: int = -1) -> Ints:
        """Return up to `count` of the variables `among` that are close together in the graph.

        If `origin` is given, the variables are close to that node.
        """
        links = self.workspace.links
        wanted = np.zeros(links.tape.variables, np.int64)
        wanted[among] = 1
        self.spend(PYTHON_EFFORT + links.tape.effort)
        return related(links, wanted, min(count, len(among)), self.seed(), origin)
