"""The proof of a bound, a step at a time: intervals, linear programs, and branch and bound."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Iterator
from math import inf
from typing import cast

import numpy as np

from problems.expressions.codes import CALL
from problems.expressions.nodes import nonlinear
from problems.interrupts import is_stopped
from problems.jit.kernels import Bytes, Floats
from problems.model import Problem
from workers.search.proof.convexity import convex_sides
from workers.search.proof.cuts import ACROSS, AROUND_POINT
from workers.search.proof.faithful import MixedIntegerRun, WellScaledProgram
from workers.search.proof.form import proof_form
from workers.search.proof.region import Part, Region
from workers.search.proof.tree import Tree

LARGEST = 200_000  # the most nodes in a graph that gets a linear relaxation
_LARGEST_TREE = 4000  # the most nodes in a graph that gets branch and bound
_LARGEST_NARROWED = 1500  # the most nodes in a graph whose bounds linear programs tighten
_LONGEST_PERMUTATION = 12  # branch and bound is of no use on a longer permutation
_ROOT_ROUNDS = 40  # the most rounds of cuts, and of bound tightening, at the root
# For each variable, this many functions get two tangents at first: see `Prover._prove_convex`.
_SURROUNDED = 4
# The effort of the first turn of the mixed-integer programs. It doubles with each turn.
_FIRST_SLICE = 3e7
_LONGEST_TURN = 1e8  # the most effort that HiGHS gets in one step
# After this many mixed-integer programs without progress, the integers are left to the tree.
_IDLE_PROGRAMS = 4
_PROGRAM_GAP = 1e-6  # the relative gap at which a mixed-integer program counts as solved
_PROGRAM_OPTIONS = {
    "mip_allow_restart": False, "mip_detect_symmetry": False, "mip_pscost_minreliable": 4,
}  # fmt: skip
_SETUP_EFFORT = 1e6  # the effort that is charged for making the proof form
_SETUP_EFFORT_BY_SIZE = 300  # and for each of its nodes and edges
_SURROUNDED_SPARE = 10  # added to the number of variables, so that small models need one pass
_CONVEX_ROUNDS_FACTOR = 10  # times `_ROOT_ROUNDS`: cuts alone can finish a convex proof
_TREE_SHARE = 3  # the tree's turn is this many times that of the mixed-integer programs
_NARROWED = 0.8  # an interval counts as narrowed if it keeps less than this share of its width
_LEAST_NARROWED = 0.1  # tightening stops once a smaller share of the operands is narrowed
_POINTS_CUT = 2  # only a program's last points, which are its best, are cut off and offered
_LEAST_PROGRAM_GAIN = 0.01  # of the gap: a program that gains less has made no progress


class Prover:
    """A proof of a lower bound on the cost, which its owner advances one step at a time.

    No point of the problem, with its rows taken exactly, costs less than `bound`. The proof looks
    only at points that cost less than `cutoff`, so the bound never exceeds the cutoff. The callback
    `offer` receives promising points of the problem, and may lower the cutoff.
    """

    def __init__(self, problem: Problem, repeatable: bool = True) -> None:
        self.bound, self.cutoff = -inf, inf
        self.accuracy = 0.0  # a loss in the bound that is too small to spend work on
        self.best: Floats | None = None  # a good point of the problem, for tangents
        self.offer: Callable[[Floats], None] = lambda x: None
        self.convex = False  # whether the short proof for a convex model is under way
        self.over = False
        self._problem, self._repeatable = problem, repeatable
        self._region: Region | None = None
        self._points: list[Floats] = []  # solutions of the mixed-integer programs
        self._idle = 0  # programs that have not raised the bound
        self._spent = 0.0
        self._steps = self._work()

    @property
    def effort(self) -> float:
        return self._spent + (self._region.effort if self._region else 0.0)

    def step(self) -> None:
        """Advance the proof by one step. After an interrupt it is over, but its bound holds."""
        self._update_cutoff()
        self.over = True
        with np.errstate(all="ignore"):
            self.over = next(self._steps, "over") == "over" or self.bound >= self.cutoff

    def _update_cutoff(self) -> None:
        """Pass the current cutoff and accuracy on to the region."""
        if self._region:
            self._region.cutoff, self._region.accuracy = self.cutoff, self.accuracy

    def _prove(self, bound: float) -> None:
        """Record a bound that holds for all points that cost less than the cutoff."""
        self.bound = max(self.bound, min(bound, self.cutoff))

    def _offer(self, x: Floats) -> None:
        assert self._region
        if np.isfinite(x[: self._region.form.model.size]).all():
            self.offer(self._region.form.submitted(x))
            self._update_cutoff()

    def _at_best(self, region: Region) -> Floats | None:
        """Return the nodes' values at the best point, or None if there is no such point."""
        return None if self.best is None else region.form.values_at(self.best)

    def _work(self) -> Iterator[None]:
        """Run the whole proof, and yield between its steps."""
        region = self._region = Region(proof_form(self._problem))
        graph = region.form.model.graph
        self._spent += _SETUP_EFFORT + _SETUP_EFFORT_BY_SIZE * (len(graph) + len(graph.operand))
        if not region.contract():
            return self._prove(inf)
        self._prove(region.least_cost)
        if len(graph) > LARGEST:
            return
        sides = convex_sides(region.form, region.intervals)
        self.convex = sides is not None and self.best is not None
        root = region.part(region.least_cost, np.zeros(len(graph)))
        yield
        if self.convex and (best := self._at_best(region)) is not None:
            yield from self._prove_convex(region, best, cast(Bytes, sides))
            self.convex = False
            yield
        if not region.enter(root):  # the cutoff may now bound nodes that were unbounded
            return self._prove(inf)
        region.relax(self._at_best(region))
        yield from self._branch(region, root)

    def _prove_convex(self, region: Region, best: Floats, sides: Bytes) -> Iterator[None]:
        """Bound a convex model by tangents near its best point.

        Tangents at the optimum would prove the bound if that point were exact. Tangents close by on
        both sides make up for its error. At first only a few functions for each variable get two
        tangents, which is usually enough and leaves the simplex method few steps to make.
        """
        functions = int(np.count_nonzero(sides[nonlinear(region.form.model.graph)]))
        functions += len(region.form.perspectives)
        few = _SURROUNDED * (len(self._problem.variables) + _SURROUNDED_SPARE) / max(functions, 1)
        for share in (few, 1.0) if few < 1 else (1.0,):
            region.relax(best, sides)
            found = yield from region.bound_around(best, share)
            self._prove(found.bound)
            if self.bound >= self.cutoff:
                return
            yield
        found = yield from region.bound_in_steps(
            best, _CONVEX_ROUNDS_FACTOR * _ROOT_ROUNDS, manner=AROUND_POINT
        )
        self._prove(found.bound)
        if found.x is not None and self.bound < self.cutoff:
            self._offer(found.x)

    def _branch(self, region: Region, root: Part) -> Iterator[None]:
        """Raise the bound by alternating three methods, with twice the effort in each round.

        The methods are tightening the root's intervals, branch and bound, and outer approximation
        by mixed-integer programs. This is a generator that yields between steps.
        """
        longest = max(map(len, self._problem.variables.permutations), default=0)
        small = len(root.low) <= _LARGEST_TREE and longest <= _LONGEST_PERMUTATION
        tree: Tree | None = None
        for turn in itertools.count():
            cutoff, effort = self.cutoff, _FIRST_SLICE * 2**turn
            if (tightened := (yield from self._tighten_root(region, root))) is None:
                return self._prove(inf)
            root = tightened
            if small and (tree is None or root.bound > tree.bound):
                tree = Tree(region, root, self._offer)
            end = self.effort + _TREE_SHARE * effort
            while tree and tree.can_grow and self.effort < end:
                tree.root = root
                tree.grow()
                self._prove(tree.bound)
                yield
            if self._can_use_mip(region):
                yield from self._outer_approximation(region, root, effort)
            if (
                not (tree and tree.can_grow)
                and not self._can_use_mip(region)
                and cutoff == self.cutoff
            ):
                return

    def _can_use_mip(self, region: Region) -> bool:
        """Return whether a mixed-integer program may still raise the bound."""
        return bool(region.form.model.integer.any()) and self._idle < _IDLE_PROGRAMS

    def _tighten_root(self, region: Region, root: Part) -> Generator[None, None, Part | None]:
        """Return the root with tighter intervals, or None if no point costs less than the cutoff.

        Linear programs bound the cost and each operand of a nonlinear node. This is repeated for as
        long as enough intervals narrow.
        """
        model, intervals, relaxation = region.form.model, region.intervals, region.relaxation
        graph = model.graph
        curved = (
            (graph.code > CALL) & (relaxation.cuts.sides > 0) & (len(graph) <= _LARGEST_NARROWED)
        )
        operands = np.unique(graph.operand[np.repeat(curved, np.diff(graph.first))])
        operands = np.setdiff1d(operands, np.flatnonzero(model.integer))
        for _ in range(_ROOT_ROUNDS):
            if not region.enter(root):
                return None
            self._prove(region.least_cost)
            found = yield from region.bound_in_steps(root.at, _ROOT_ROUNDS, self._at_best(region))
            if found.bound >= self.cutoff:
                return None
            self._prove(found.bound)
            if found.x is not None:
                self._offer(found.x)
            yield
            if len(operands):
                relaxation.limit_cost(self.cutoff)
            for node, sign in itertools.product(operands.tolist(), (1.0, -1.0)):
                if intervals.low[node] < intervals.high[node] and intervals.needed[node]:
                    if (end := relaxation.least_value(node, sign)) == inf:
                        return None
                    ends = intervals.low if sign > 0 else intervals.high
                    ends[node] = sign * max(sign * ends[node], end)
                    if intervals.low[node] > intervals.high[node]:
                        return None
                    yield
            before, at = root.high - root.low, root.at if found.x is None else found.x
            root = region.part(max(root.bound, found.bound), at)
            if (
                not len(operands)
                or np.mean((root.high - root.low < _NARROWED * before)[operands]) < _LEAST_NARROWED
            ):
                break
        return root

    def _outer_approximation(self, region: Region, root: Part, effort: float) -> Iterator[None]:
        """Raise the bound by outer approximation (Duran and Grossmann 1986).

        Each round solves the relaxation as a mixed-integer program, and cuts off its solutions.
        """
        relaxation, model, end = region.relaxation, region.form.model, self.effort + effort
        if not region.enter(root):
            return self._prove(inf)
        relaxation.rebuild(root.at, ACROSS)
        for point in self._points:
            relaxation.add_cuts(point)
        integer = np.append(model.integer, np.zeros(len(root.low) - model.size, bool))
        while self._can_use_mip(region) and self.effort < end:
            if (best := self._at_best(region)) is not None:
                relaxation.add_cuts(best, ACROSS)
            if not (
                scaled := WellScaledProgram.of(relaxation, integer, region.intervals.integer > 0)
            ):
                self._idle = _IDLE_PROGRAMS
                return
            run = MixedIntegerRun(scaled, _PROGRAM_GAP, **_PROGRAM_OPTIONS)
            before, until, points = self.bound, self.effort + effort, list[Floats]()
            while not run.session.ended and self.effort < until and run.bound < self.cutoff:
                turn = min(until - self.effort, _LONGEST_TURN)
                self._spent += run.session.advance(turn, is_stopped, self._repeatable)
                points += run.take_points()
                self._prove(run.bound)
                yield
            for x in points[-_POINTS_CUT:]:
                self._points.append(x)
                relaxation.add_cuts(x)
                self._offer(x)
            if not run.session.ended:
                return
            self._idle += not self.bound > before + _LEAST_PROGRAM_GAIN * min(
                self.cutoff - before, abs(before)
            )
