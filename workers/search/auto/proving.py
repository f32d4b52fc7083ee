"""The proof that a lane makes beside its search: of a bound, infeasibility or unboundedness.

Costs here are those of the problem as submitted, and not those of the search's model.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.nodes import dependents, nonlinear
from problems.interrupts import Interrupted
from problems.jit.kernels import Floats
from problems.presolve.submitted import bound_by_ranges, widened
from workers.search import gap
from workers.search.assessing import assess
from workers.search.auto.context import RunContext
from workers.search.auto.unbounded import unbounded_variables
from workers.search.auto.workspace import PROBE_EFFORT, Workspace
from workers.search.contract import LARGEST_SCALE, Point, Proof
from workers.search.proof.conflict import refutation
from workers.search.proof.form import slack_for
from workers.search.proof.linear import LinearProof, Vertex, is_linear_program
from workers.search.proof.prover import LARGEST, Prover
from workers.search.proof.unbounded import unbounded_variables_along

# The proof's first step waits for this many probes of search, and for more for each node.
_FIRST_WAIT = 150_000
_WAIT_BY_NODE = 300
_SHARE = 0.1  # the proof's usual share of the lane's work
_LARGE_SHARE = 0.03  # its share on a model with long episodes
# Its share once the search has stopped gaining while the gap closes, and on a convex model, whose
# proof is short.
_CLOSING_SHARE = 0.85
_CLOSING = 0.9  # the gap must fall to this share of itself each time that the proof's work doubles
_REAL_GAIN = 10  # the search counts as gaining if it improves by about this many times the gap
_ACCURACY = 0.1  # the prover's accuracy, as a share of the distance from the cost to the cutoff
_OFFER_MU = 1e-4  # a small barrier parameter, so that a polish stays near the proof's point
_LINEAR_OPENING = 2_500_000  # a linear program's probes before the search: about half a second
_LINEAR_RATIO_ALONE = 3  # its later probes for each probe of the search, in a job with one lane
_LINEAR_RATIO = 9  # the same in a job with more lanes, where the other lanes search
_LEAST_TURN = 1000  # with fewer probes than this, HiGHS is not started
# A proof of infeasibility gets a fixed effort, plus a multiple of the effort that suggested it.
_REFUTE_EFFORT = 1e8
_REFUTE_FACTOR = 10
_LINEAR_REFUTE_EFFORT = 1e9
_LINEAR_REFUTE_FACTOR = 20


class Proving:
    """The state of a job's proof, and the rules for when the proof gets a turn.

    The state stays on its worker. For a repeatable job, it begins again with each run.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._problem = workspace, workspace.problem
        self._gap, self._tolerance = workspace.settings.gap or 0.0, workspace.settings.tolerance
        self._unbounded_variables: tuple[int, ...] = ()
        self._assessed: tuple[Point, float] | None = None
        self._restart()

    def _restart(self) -> None:
        self._bound = -math.inf
        self._prover: Prover | None = None
        self._witnessed = False  # whether a known feasible point satisfies the prover's rows
        self._linear: LinearProof | None = None
        # In probes: the prover's work, the search's work, the search's work at its last real gain,
        # and the work of HiGHS on a linear program.
        self._probes = self._searched = self._gained_at = self._linear_probes = 0.0
        self._cost = self._refined = math.inf  # the best cost seen, and the last refined cost
        # Whether the gap is closing, and the prover's probes and the gap when that was last judged.
        self._closing, self._mark = True, (0.0, math.inf)

    @cached_property
    def _floor(self) -> float:
        """The bound that follows from the ranges of the variables alone."""
        return bound_by_ranges(self._problem)

    @cached_property
    def _is_linear(self) -> bool:
        return is_linear_program(self._problem)

    @cached_property
    def _may_be_convex(self) -> bool:
        """Whether the model passes a quick test for convexity, and so gets a prover early."""
        model = self._workspace.model
        if model.integer.any() or model.graph.calls or len(model.graph) > LARGEST:
            return False
        equalities = model.rows.node[model.rows.lower == model.rows.upper]
        return not dependents(model.graph, nonlinear(model.graph))[equalities].any()

    def proof(self) -> Proof:
        """Return what has been proved so far."""
        return Proof(max(self._bound, self._floor), self._unbounded_variables)

    def _scale(self) -> float:
        """Return the size against which the gap is measured when the best cost is near zero.

        Return 0 if there is no feasible point, its cost is not near zero, or the problem calls
        plug-ins.
        """
        leader = self._workspace.postsolver.leader
        if leader is None or abs(leader.cost) > 2 * LARGEST_SCALE or self._problem.graph.calls:
            return 0.0
        if self._assessed is None or self._assessed[0] is not leader:
            values = node_values(self._problem.graph, leader.x)
            found = assess(self._problem, values, self._workspace.settings.start)
            self._assessed = leader, found.scale
        return self._assessed[1]

    def settled(self, context: RunContext) -> bool:
        """Return whether the proof ends the job: the gap is closed, or the problem is unbounded."""
        bound, cost = self.proof().bound, self._workspace.postsolver.least
        ends = gap.ends_job(self._gap, bound, cost, self._scale(), context.run.quality)
        return ends or bool(self._unbounded_variables)

    def begin(self, context: RunContext) -> None:
        """Begin a run, and give a linear program its turn with HiGHS. May raise `Infeasible`."""
        run, repeatable = context.run, self._workspace.settings.repeatable
        if repeatable:
            self._restart()
        if not _proves(context) or not self._is_linear:
            return
        if repeatable:
            probes = run.probes / 2 + _LINEAR_OPENING * (not context.lane.episodes)
        else:
            ratio = _LINEAR_RATIO if run.lanes > 1 else _LINEAR_RATIO_ALONE
            owed = _LINEAR_OPENING + ratio * self._searched - self._linear_probes
            probes = min(owed, max(run.probes, _LINEAR_OPENING))
        if (probes := min(probes, run.limit / 2)) >= _LEAST_TURN:
            self._follow_linear(context, int(probes))

    def _earlier_vertex(self) -> Vertex | None:
        """Return the solution that the job starts from, if it is given whole with its duals."""
        settings = self._workspace.settings
        if settings.start is None or settings.start_duals is None or np.isnan(settings.start).any():
            return None
        return Vertex(settings.start, settings.start_duals)

    def _follow_linear(self, context: RunContext, probes: int) -> None:
        """Let HiGHS work until the run has made `probes` probes, and judge the points it finds."""
        control, postsolver = context.control, self._workspace.postsolver
        linear = self._linear = self._linear or LinearProof(
            self._problem, self._tolerance, self._gap, self._earlier_vertex()
        )
        context.link.activity = "highs"
        while not (
            linear.over or control.must_stop(probes) or context.reached or self.settled(context)
        ):
            effort = (probes - control.probes) * PROBE_EFFORT
            spent, x = linear.advance(
                effort, control.must_stop, self._workspace.settings.repeatable
            )
            # On a busy machine HiGHS overruns its time. That must not use up the search's probes.
            control.probes += int(min(spent, effort)) // PROBE_EFFORT + 1
            self._bound = max(self._bound, linear.bound)
            if x is not None:
                violation, _ = postsolver.judge_submitted(x)
                if not self.settled(context):
                    self._offer(context, x, polish=violation > 0)
        self._linear_probes += control.probes
        context.link.done["highs"] += control.probes
        if linear.seems_infeasible and postsolver.leader is None:
            linear.seems_infeasible = False
            self._refute(
                _LINEAR_REFUTE_EFFORT + _LINEAR_REFUTE_FACTOR * self._linear_probes * PROBE_EFFORT
            )

    def follow(self, context: RunContext, probes: int) -> None:
        """Give the proof its turn after an episode of `probes` probes. May raise `Infeasible`."""
        workspace, leader = self._workspace, self._workspace.postsolver.leader
        self._searched += probes
        if leader and leader.cost < self._cost:
            gained = leader.cost < gap.cutoff_for(_REAL_GAIN * self._gap, self._cost, self._scale())
            self._gained_at = (
                self._searched if gained or self._cost == math.inf else self._gained_at
            )
            self._cost = leader.cost
            if self.proof().bound == -math.inf and context.best:
                self._unbounded_variables = self._unbounded_variables or unbounded_variables(
                    context, context.best
                )
        if leader and self._linear and self._linear.ray is not None:
            ray, self._linear.ray = self._linear.ray, None
            self._unbounded_variables = unbounded_variables_along(
                self._problem, self._tolerance, leader.x, ray
            )
        if _proves(context) and not (self._linear and not self._linear.over):
            wait = _FIRST_WAIT + _WAIT_BY_NODE * len(workspace.model.graph)
            try:
                self._take_steps(context, context.lane.probes >= wait)
            except Interrupted:
                self._prover = None
                raise
        if gap.is_within(self._gap, self.proof().bound, workspace.postsolver.least, LARGEST_SCALE):
            self._refine(context)

    def finish(self, context: RunContext) -> None:
        """Run the proof at once, because presolve has left nothing for the heuristics to search.

        Normally the proof starts only after the heuristics have done some work.
        """
        if _proves(context):
            self.begin(context)
            self._searched += context.run.probes + _LINEAR_OPENING
            self._take_steps(context, waited=True)

    def _take_steps(self, context: RunContext, waited: bool) -> None:
        """Let the prover of the lower bound take the steps that its share of the work allows.

        `waited` says whether the initial period that is reserved for the heuristics is over. Until
        then, the prover runs only if a feasible point is known and the model may be convex.
        """
        workspace, control = self._workspace, context.control
        leader = workspace.postsolver.leader
        early = leader is not None and not context.reached and self._may_be_convex
        if not (waited or early):
            return
        if self._prover is None or (leader and not self._witnessed):
            slack = slack_for(self._problem, self._tolerance, leader.x if leader else None)
            self._prover = Prover(widened(self._problem, slack), workspace.settings.repeatable)
            self._witnessed = leader is not None
        prover = self._prover
        prover.offer = lambda x: self._offer(context, x)
        while not (prover.over or control.must_stop() or self.settled(context)):
            opening = early and not prover.effort
            if not (opening or self._is_due(prover.convex)) or not (
                waited or opening or prover.convex
            ):
                break
            began, spent = control.probes, prover.effort
            if prover.convex or (waited and not workspace.has_long_episodes):
                self._refine(context)
            context.link.activity = "proof"
            self._aim()
            prover.step()
            work = (prover.effort - spent) / PROBE_EFFORT
            control.probes += 1 if workspace.postsolver.calls else int(work) + 1
            self._probes += max(control.probes - began, work)
            if self._witnessed:
                self._bound = max(self._bound, prover.bound)
            elif prover.bound == math.inf:
                self._refute(_REFUTE_FACTOR * prover.effort + _REFUTE_EFFORT)
            self._note_gap()

    def _is_due(self, convex: bool) -> bool:
        """Return whether the prover has had no more than its share of the work."""
        closing = self._searched > 2 * self._gained_at and self._closing
        share = (
            _LARGE_SHARE
            if self._workspace.has_long_episodes
            else _CLOSING_SHARE
            if closing
            else _SHARE
        )
        share = _CLOSING_SHARE if convex else share
        return self._probes <= share * (self._probes + self._searched) + _FIRST_WAIT * convex

    def _note_gap(self) -> None:
        """Judge whether the gap is still closing, each time that the prover's work has doubled."""
        if self._probes > 2 * self._mark[0] + _FIRST_WAIT:
            distance = self._cost - self.proof().bound
            self._closing, self._mark = (
                distance < _CLOSING * self._mark[1],
                (self._probes, distance),
            )

    def _aim(self) -> None:
        """Give the prover the best point, and the cutoff and accuracy that follow from its cost."""
        prover, leader = self._prover, self._workspace.postsolver.leader
        if prover and leader:
            cutoff = gap.cutoff_for(self._gap, leader.cost, self._scale())
            prover.cutoff, prover.best = min(prover.cutoff, cutoff), leader.x
            prover.accuracy = _ACCURACY * (leader.cost - cutoff)

    def _refine(self, context: RunContext) -> None:
        """Polish the best point as far as floating point allows, if it has improved meanwhile.

        Nothing is polished if the problem has calls, or if it is linear and its proof is settled.

        A cost near zero, a small part of a large cost, and the duals all need more digits than the
        search asks of its local solves.
        """
        workspace, leader = self._workspace, self._workspace.postsolver.leader
        if leader and leader.cost < self._refined and not workspace.postsolver.calls:
            if not (self._is_linear and self._linear and self.settled(context)):
                x = workspace.sampler.fit(workspace.position(leader.x))
                context.refine(x, near_zero=abs(leader.cost) < LARGEST_SCALE)
            self._refined = workspace.postsolver.least

    def _offer(self, context: RunContext, x: Floats, polish: bool = True) -> None:
        """Judge a point that the proof has found, given in the submitted problem's variables.

        The point is then mapped to the search model, polished if `polish` is true, and judged
        again. Nothing is done if the problem has calls.
        """
        workspace = self._workspace
        if not workspace.postsolver.calls:
            workspace.postsolver.judge_submitted(x)
            x = workspace.sampler.fit(workspace.position(x))
            if polish:
                context.settle(x, _OFFER_MU)
            context.judge(x)
            self._aim()

    def _refute(self, effort: float) -> None:
        """Raise `Infeasible` if the rows are proved to conflict even within the tolerance.

        The caller has only found that the exact rows seem to admit no point.
        """
        if proof := refutation(self._problem, self._tolerance, effort):
            raise proof


def _proves(context: RunContext) -> bool:
    """Return whether this lane makes the job's proof. That is the second lane, or the only one."""
    return context.run.lane == min(1, context.run.lanes - 1)
