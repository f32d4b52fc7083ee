"""What a lane proves beside its search: a bound, or that no point is feasible, or none is best."""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats
from problems.presolve.bounds import enclosures
from workers.search.auto.context import RunContext
from workers.search.auto.runaway import runaways
from workers.search.auto.workspace import PROBE_EFFORT, Workspace
from workers.search.contract import Proof
from workers.search.linear import highs
from workers.search.proof.conflict import refutation
from workers.search.proof.prover import Prover

_SMALLEST_COST = 1e-3  # in the model's unit: a cost nearer to zero is held to an absolute gap
_FIRST_WAIT, _WAIT_BY_NODE = 150_000, 300  # probes of search before the first step
# Of the lane's work: at first and on a large model, and once the search has stopped gaining while
# the gap closes.
_SHARE, _LARGE_SHARE, _CLOSING_SHARE = 0.1, 0.03, 0.85
_CLOSING = 0.9  # the gap must fall to this share of itself each time that the proof's work doubles


class Proving:
    """It stays on its worker. For a repeatable job it begins again with each run."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, model = workspace, workspace.model
        self._floor = float(enclosures(model)[0][model.objective])
        self._runaways: tuple[int, ...] = ()
        self._restart()

    def _restart(self) -> None:
        self._prover: Prover | None = None
        self._probes = self._searched = self._gained_at = 0.0
        self._cost, self._closing, self._mark = math.inf, True, (0.0, math.inf)

    def begin(self) -> None:
        if self._workspace.settings.repeatable:
            self._restart()

    @property
    def _bound(self) -> float:
        """Until it has a witness, a prover serves only to show that no point is feasible."""
        prover = self._prover
        return max(
            self._floor, prover.bound if prover and prover.witness is not None else -math.inf
        )

    def _room(self, cost: float) -> float:
        return (self._workspace.settings.gap or 0.0) * max(abs(cost), _SMALLEST_COST)

    def proof(self) -> Proof:
        units, bound = self._workspace.units, self._bound
        if not math.isfinite(bound):
            return Proof(runaways=self._runaways)
        submitted = (
            units.offset + units.cost * cost for cost in (bound, bound + self._room(bound))
        )
        least, enough = submitted
        return Proof(least, enough if self._room(bound) else -math.inf, self._runaways)

    def settled(self, context: RunContext) -> bool:
        """Whether the job has its answer. A target that may yet be reached keeps it going."""
        proof, quality = self.proof(), context.run.quality
        cost = self._workspace.postsolver.least
        return bool(proof.runaways) or (cost <= proof.enough and not proof.bound <= quality < cost)

    def follow(self, context: RunContext, probes: int) -> None:
        """After an episode of so many probes. May raise `Infeasible`."""
        workspace, run, control = self._workspace, context.run, context.control
        self._searched += probes
        if (cost := workspace.units.of_cost(workspace.postsolver.least)) < self._cost:
            self._gained_at = (
                self._searched if cost < self._cost - 10 * self._room(cost) else self._gained_at
            )
            self._cost = cost
            if self._bound == -math.inf and context.best:
                self._runaways = runaways(context, context.best)
        wait = _FIRST_WAIT + _WAIT_BY_NODE * len(workspace.model.graph)
        if run.lane != min(1, run.lanes - 1) or context.lane.probes < wait:
            return
        witness = _best_feasible(context)
        if self._prover is None or (self._prover.witness is None and witness is not None):
            self._prover = Prover(workspace.model, witness)
        prover = self._prover
        prover.offer = lambda x: self._polish(context, x)
        prover.solve_program = lambda program, effort: highs.solve(
            program, effort, highs.Task.PROVE, 0, control, workspace.settings.repeatable
        )
        while not (prover.over or control.due() or self.settled(context)) and self._is_due():
            context.link.activity, began, spent = "proof", control.probes, prover.effort
            self._aim(context)
            prover.step()
            control.probes += (
                1 if workspace.postsolver.calls else int(prover.effort - spent) // PROBE_EFFORT + 1
            )
            self._probes += max(control.probes - began, (prover.effort - spent) / PROBE_EFFORT)
            self._note_gap()
            if prover.bound == math.inf:
                self._refute()

    def _is_due(self) -> bool:
        quiet = self._searched > 2 * self._gained_at
        share = _LARGE_SHARE if self._workspace.large else _SHARE
        share = _CLOSING_SHARE if quiet and self._closing and share == _SHARE else share
        return self._probes <= share * (self._probes + self._searched)

    def _note_gap(self) -> None:
        if self._probes > 2 * self._mark[0] + _FIRST_WAIT:
            gap = self._cost - self._bound
            self._closing, self._mark = gap < _CLOSING * self._mark[1], (self._probes, gap)

    def _aim(self, context: RunContext) -> None:
        assert self._prover
        cost = self._workspace.units.of_cost(self._workspace.postsolver.least)
        if cost < math.inf:
            self._prover.cutoff = cost - 0.9 * self._room(cost) / (1 + self._room(1.0))
            self._prover.best = _best_feasible(context)

    def _polish(self, context: RunContext, x: Floats) -> None:
        if not self._workspace.postsolver.calls and np.isfinite(x).all():
            x = self._workspace.sampler.fit(x)
            context.settle(x, 1e-4)
            context.judge(x)
            self._aim(context)

    def _refute(self) -> None:
        """The model's rows are exact. The submitted ones must be shown to fail by the tolerance."""
        assert self._prover
        problem, effort = self._workspace.problem, 10 * self._prover.effort + 1e8
        if proof := refutation(problem, self._workspace.settings.tolerance, effort):
            raise proof


def _best_feasible(context: RunContext) -> Floats | None:
    good = (p for p in (context.found, context.best) if p and not p.violation)
    return next((p.x for p in sorted(good, key=lambda p: p.rank)), None)
