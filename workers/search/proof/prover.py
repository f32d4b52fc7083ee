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
from workers.search.proof.faithful import Faithful, MixedIntegerRun
from workers.search.proof.form import proof_form
from workers.search.proof.region import Part, Region
from workers.search.proof.tree import Tree

# In nodes of the graph: the most for any linear program, for a tree, and for narrowing by LP.
LARGEST, _LARGEST_TREE, _LARGEST_NARROWED = 200_000, 4000, 1500
_LONGEST_PERMUTATION = 12  # that a tree can be of use on
_ROOT_ROUNDS = 40  # of cuts, and of narrowing
_SURROUNDED = 4  # functions for each variable: see `Prover._prove_convex`
_FIRST_SLICE = 3e7  # of effort, for the tree and the mixed-integer program in turn
_LONGEST_TURN = 1e8  # of effort, for HiGHS in one step
_IDLE_PROGRAMS = 4  # after which integers are left to the tree
_PROGRAM_GAP = 1e-6
_PROGRAM_OPTIONS = {
    "mip_allow_restart": False, "mip_detect_symmetry": False, "mip_pscost_minreliable": 4,
}  # fmt: skip


class Prover:
    """No point of the problem, with its rows taken exactly, costs less than `bound`.

    It looks only for points that cost less than `cutoff`, so the bound never passes that.
    `offer` is given promising points of the problem, and may lower the cutoff.
    """

    def __init__(self, problem: Problem, repeatable: bool = True) -> None:
        self.bound, self.cutoff = -inf, inf
        self.accuracy = 0.0  # a loss of the bound that is not worth any work to avoid
        self.best: Floats | None = None  # a good point of the problem, for tangents
        self.offer: Callable[[Floats], None] = lambda x: None
        self.convex = False  # it is at work on the short proof for a convex model
        self.over = False
        self._problem, self._repeatable = problem, repeatable
        self._region: Region | None = None
        self._points: list[Floats] = []  # of the mixed-integer programs
        self._idle = 0  # programs that have not raised the bound
        self._spent = 0.0
        self._steps = self._work()

    @property
    def effort(self) -> float:
        return self._spent + (self._region.effort if self._region else 0.0)

    def step(self) -> None:
        """If it is interrupted, the proof is over, and its bound stands."""
        self._aim()
        self.over = True
        with np.errstate(all="ignore"):
            self.over = next(self._steps, "over") == "over" or self.bound >= self.cutoff

    def _aim(self) -> None:
        if self._region:
            self._region.cutoff, self._region.accuracy = self.cutoff, self.accuracy

    def _prove(self, bound: float) -> None:
        """Take a bound that holds for the points which cost less than the cutoff."""
        self.bound = max(self.bound, min(bound, self.cutoff))

    def _offer(self, x: Floats) -> None:
        assert self._region
        if np.isfinite(x[: self._region.form.model.size]).all():
            self.offer(self._region.form.submitted(x))
            self._aim()

    def _at_best(self, region: Region) -> Floats | None:
        return None if self.best is None else region.form.values_at(self.best)

    def _work(self) -> Iterator[None]:
        region = self._region = Region(proof_form(self._problem))
        graph = region.form.model.graph
        self._spent += 1e6 + 300 * (len(graph) + len(graph.operand))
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
        if not region.enter(root):  # now with the cutoff, which may bound what was free
            return self._prove(inf)
        region.relax(self._at_best(region))
        yield from self._branch(region, root)

    def _prove_convex(self, region: Region, best: Floats, sides: Bytes) -> Iterator[None]:
        """Tangents at the optimum would prove it, were that point exact.

        Tangents closely on both sides of it make up for its error. At first only a few functions
        for each variable get those, which mostly suffices and leaves the solver few steps to make.
        """
        functions = int(np.count_nonzero(sides[nonlinear(region.form.model.graph)]))
        functions += len(region.form.perspectives)
        few = _SURROUNDED * (len(self._problem.variables) + 10) / max(functions, 1)
        for share in (few, 1.0) if few < 1 else (1.0,):
            region.relax(best, sides)
            found = yield from region.bound_around(best, share)
            self._prove(found.bound)
            if self.bound >= self.cutoff:
                return
            yield
        found = yield from region.bound_in_steps(best, 10 * _ROOT_ROUNDS, manner=AROUND_POINT)
        self._prove(found.bound)
        if found.x is not None and self.bound < self.cutoff:
            self._offer(found.x)

    def _branch(self, region: Region, root: Part) -> Iterator[None]:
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
            end = self.effort + 3 * effort
            while tree and tree.can_grow and self.effort < end:
                tree.root = root
                tree.grow()
                self._prove(tree.bound)
                yield
            if self._mixes(region):
                yield from self._approximate(region, root, effort)
            if not (tree and tree.can_grow) and not self._mixes(region) and cutoff == self.cutoff:
                return

    def _mixes(self, region: Region) -> bool:
        """Whether a mixed-integer program may yet raise the bound."""
        return bool(region.form.model.integer.any()) and self._idle < _IDLE_PROGRAMS

    def _tighten_root(self, region: Region, root: Part) -> Generator[None, None, Part | None]:
        """Bound the cost and each operand of a nonlinear node, for as long as those ends move much.

        Returns None if no point costs less than the cutoff.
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
            if not len(operands) or np.mean((root.high - root.low < 0.8 * before)[operands]) < 0.1:
                break
        return root

    def _approximate(self, region: Region, root: Part, effort: float) -> Iterator[None]:
        """Solve mixed-integer programs, and cut off their points (Duran and Grossmann 1986)."""
        relaxation, model, end = region.relaxation, region.form.model, self.effort + effort
        if not region.enter(root):
            return self._prove(inf)
        relaxation.rebuild(root.at, ACROSS)
        for point in self._points:
            relaxation.add_cuts(point)
        integer = np.append(model.integer, np.zeros(len(root.low) - model.size, bool))
        while self._mixes(region) and self.effort < end:
            if (best := self._at_best(region)) is not None:
                relaxation.add_cuts(best, ACROSS)
            if not (faithful := Faithful.of(relaxation, integer, region.intervals.whole > 0)):
                self._idle = _IDLE_PROGRAMS
                return
            run = MixedIntegerRun(faithful, _PROGRAM_GAP, **_PROGRAM_OPTIONS)
            before, until, points = self.bound, self.effort + effort, list[Floats]()
            while not run.session.ended and self.effort < until and run.bound < self.cutoff:
                turn = min(until - self.effort, _LONGEST_TURN)
                self._spent += run.session.advance(turn, is_stopped, self._repeatable)
                points += run.take_points()
                self._prove(run.bound)
                yield
            for x in points[-2:]:
                self._points.append(x)
                relaxation.add_cuts(x)
                self._offer(x)
            if not run.session.ended:
                return
            self._idle += not self.bound > before + 0.01 * min(self.cutoff - before, abs(before))
