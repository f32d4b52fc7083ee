"""What the episodes of one run have in common: checking, polishing and drawing points."""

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

PYTHON_EFFORT = 40_000  # around a check, or the choice of a point
_HASTES = (1, 1, 2, 1, 3)
_LONGEST, _BRIEF = 0.4, 200_000  # of a specialist's work so far, for one episode; and probes
_DIVE_SLICE = 100_000  # probes, after which a specialist looks whether it is still to dive
_CLOSE, _LAST_MU = 1e-3, 1e-7  # an unfinished polish within that violation gets one more try
# A refinement's aim, that for a cost near zero, and the least relative gain that it may hand in.
_FINE, _FINEST, _FINEST_GAIN = (
    StoppingRule(accuracy=1e-13, steps=30),
    StoppingRule(accuracy=1e-18, steps=80),
    1e-15,
)


class RunContext:
    """After an episode, `found` is its best point."""

    def __init__(
        self, workspace: Workspace, lane: Lane, run: Run, control: Control, link: Link | None = None
    ) -> None:
        self.workspace, self.lane, self.run, self.control = workspace, lane, run, control
        self.random = np.random.default_rng(run.seed)
        self.found: Candidate | None = None
        self.best: Candidate | None = None  # the job's, as far as this run knows
        self.specialised = False  # in this episode
        self.link = link or Link()
        workspace.begin(control, self.link, run.quality)

    @property
    def reached(self) -> bool:
        best, tolerance = self.workspace.postsolver.best, self.workspace.settings.tolerance
        return best is not None and best.rank(tolerance) <= (0, self.run.quality)

    @property
    def feasible(self) -> bool:
        return self.best is not None and not self.best.violation

    @property
    def left(self) -> int:
        return self.run.probes - self.control.probes

    def room(self, least: float = 0.0) -> float:
        """The probes for an episode that can have any length. A generalist's ends with its run."""
        return self.longest if self.specialised else max(self.left, least)

    @property
    def longest(self) -> float:
        """Of an episode, in probes. The others' gains would outdate a specialist's longer one."""
        return max(_LONGEST * self.lane.probes, _BRIEF) if self.specialised else math.inf

    @property
    def haste(self) -> int:
        """How much faster than the first lane's this one's episodes grow longer. So the lengths
        that one lane would try in turn are tried side by side."""
        return 1 if self.run.lane < GENERALISTS else _HASTES[self.run.lane % len(_HASTES)]

    def age(self, kind: str) -> int:
        """The episodes of this kind that its next one's length is to follow."""
        return self.haste * (self.lane.episodes[kind] + 1) - 1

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
        """One that is not over when the run is stays with the lane."""
        began = self.control.probes
        until = min(self.run.probes, began + _DIVE_SLICE) if self.specialised else self.run.probes
        cutoff = to_beat(self.best) if self.specialised else math.inf
        if not dive.go_on(self.relaxation, self.random, until, cutoff):
            self.lane.dive = dive
        elif self.lane.dive is dive:
            self.lane.dive = None
        dive.probes += self.control.probes - began
        if self.lane.relaxation is None:
            self.lane.relaxation = dive.root

    def spend(self, effort: int) -> None:
        """With a plug-in, whose call may take any time, only evaluations count as probes."""
        self.control.probes += 1 if self.workspace.postsolver.calls else effort // PROBE_EFFORT

    def rival(self) -> Candidate | None:
        """A good point of another basin, this lane's or another's."""
        elite = [point for point in self.lane.elite if not point.violation]
        return elite[self.random.integers(len(elite))] if elite else None

    def seed(self) -> int:
        return int(self.random.integers(2**62))

    def judge(self, x: Floats) -> Candidate:
        found = self.workspace.postsolver.judge(x)
        self.spend(self.workspace.postsolver.effort + PYTHON_EFFORT)
        if found.violation < math.inf and (self.found is None or found.rank < self.found.rank):
            self.found = found
        return found

    def polish(self, x: Floats, mu: float = 1e-3) -> float:
        """From a point of the smooth form. Returns the cost, which is infinite unless feasible."""
        solution = self.local.polish(x, mu, self.judge)
        if solution is None or solution.status == Status.UNDEFINED:
            return math.inf
        found = self.judge(solution.x[: self.local.own])
        cost = math.inf if found.violation else found.cost
        close = solution.status.unfinished and solution.violation < _CLOSE
        if close and mu > _LAST_MU and not self.control.due():
            return min(cost, self.polish(solution.x, _LAST_MU))
        return cost

    def settle(self, x: Floats, mu: float) -> None:
        """Make the best of a point of the model, without changing its integers."""
        if self.workspace.polishes and np.isfinite(x).all():
            self.polish(self.local.extend(x), mu)

    def refine(self, x: Floats, near_zero: bool) -> None:
        """Polish a point of the model that is all but optimal, to the last digits."""
        if not self.workspace.polishes:
            return
        postsolver, point = self.workspace.postsolver, self.local.extend(x)
        usual, postsolver.noise = postsolver.noise, _FINEST_GAIN
        try:
            aim = _FINEST if near_zero else _FINE
            if solution := self.local.polish(point, _LAST_MU, self.judge, aim):
                self.judge(solution.x[: self.local.own])
        finally:
            postsolver.noise = usual

    def related(self, among: Ints, count: int, origin: int = -1) -> Ints:
        """Return `count` of the variables `among` that are close together, or close to a node."""
        links = self.workspace.links
        wanted = np.zeros(links.tape.variables, np.int64)
        wanted[among] = 1
        self.spend(PYTHON_EFFORT + links.tape.effort)
        return related(links, wanted, min(count, len(among)), self.seed(), origin)
