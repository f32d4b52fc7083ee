"""Spatial branch and bound (Smith and Pantelides 1999), and outer approximation for integers."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Generator, Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.codes import CALL, LOOKUP, SELECT
from problems.jit.kernels import Floats
from problems.presolve.bounds import enclosures
from problems.presolve.model import Model
from workers.search.linear import highs
from workers.search.linear.program import Program
from workers.search.proof.region import Region, contract
from workers.search.proof.relaxation import Relaxation, Solved
from workers.search.proof.squares import with_squares
from workers.search.proof.widening import admitting

# In nodes of the graph: the most for any linear program, for a tree, and for narrowing by LP.
_LARGEST, _LARGEST_TREE, _LARGEST_NARROWED = 200_000, 4000, 1500
_MOST_NUMBERS = 20_000_000  # in the open regions
_ROOT_ROUNDS, _NODE_ROUNDS = 40, 4  # of cuts
_FIRST_SLICE = 3e7  # of effort, for the tree and the mixed-integer program in turn
_IDLE_PROGRAMS = 4  # after which integers are left to the tree
_WHOLE, _EXACT = 1e-6, 1e-9
_WELL_SCALED = 1e7  # the largest coefficient with which HiGHS's own bound is relied on


class _Open(NamedTuple):
    bound: float
    age: int
    low: Floats
    high: Floats
    at: Floats


class Prover:
    """No point costs less than `bound`. It looks only for points that cost less than `cutoff`.

    `offer` is given promising points, and may lower the cutoff. `solve_program` is given a
    mixed-integer program and the effort that it may take. Without a `witness`, a point that is
    feasible within the tolerance, the bound says nothing of such points.
    """

    def __init__(self, model: Model, witness: Floats | None = None) -> None:
        self.witness = witness
        self.cutoff = inf
        self.best: Floats | None = None  # a good point, for tangents
        self._points: list[Floats] = []  # of the mixed-integer programs
        self._idle = 0  # programs that have not raised the bound
        self.offer: Callable[[Floats], None] = lambda x: None
        self.solve_program: Callable[[Program, float], highs.Result] | None = None
        self._model, self._floor, self._spent = model, -inf, 0.0
        self._relaxation: Relaxation | None = None
        self._open: list[_Open] = []
        self._stuck = inf  # the least bound of the regions that cannot be divided
        self._divided = 0
        self._steps = self._work()
        self.over = False

    @property
    def bound(self) -> float:
        return min(self._floor, self.cutoff)

    @property
    def effort(self) -> float:
        return self._spent + (self._relaxation.effort if self._relaxation else 0.0)

    def step(self) -> None:
        with np.errstate(all="ignore"):
            self.over = next(self._steps, "over") == "over" or self._floor >= self.cutoff

    def _work(self) -> Iterator[None]:
        if len(self._model.graph) > _LARGEST:
            return
        model = with_squares(self._model)
        model = self._model = model if self.witness is None else admitting(model, self.witness)
        self._spent += 1e6 + 1000 * len(model.graph)
        region = self._region = Region(model)
        self._relaxation, self._integers = Relaxation(model, region), np.flatnonzero(model.integer)
        low, high = enclosures(model)  # which knows the ends of long tables
        tables = model.graph.code == LOOKUP
        region.low[tables], region.high[tables] = (
            np.maximum(region.low, low)[tables],
            np.minimum(region.high, high)[tables],
        )
        root = _Open(-inf, 0, region.low.copy(), region.high.copy(), np.zeros(len(low)))
        tree = len(low) <= _LARGEST_TREE
        for turn in itertools.count():
            cutoff, effort = self.cutoff, _FIRST_SLICE * 2**turn
            if (tightened := (yield from self._tighten_root(root))) is None:
                self._floor = inf
                return
            root = tightened
            if turn == 0 or (tree and root.bound > self._tree_bound()):
                self._open, self._stuck = [root], inf
            if self._mixes:
                yield from self._approximate(root, effort)
            end = self.effort + 3 * effort
            while tree and self._open and self.effort < end:
                self._divide(heapq.heappop(self._open), root)
                self._floor = max(self._floor, self._tree_bound())
                tree = 3 * len(self._open) * len(low) < _MOST_NUMBERS
                yield
            mixed = self._mixes
            if not (tree and self._open) and not mixed and cutoff == self.cutoff:
                return

    @property
    def _mixes(self) -> bool:
        """Whether a mixed-integer program may yet raise the bound."""
        suits = len(self._integers) or not (self._relaxation and self._relaxation.nonlinear)
        return bool(suits and self.solve_program and self._idle < _IDLE_PROGRAMS)

    def _tree_bound(self) -> float:
        return min(self._open[0].bound if self._open else inf, self._stuck)

    def _enter(self, part: _Open) -> bool:
        self._region.low[:], self._region.high[:] = part.low, part.high
        return self._contract()

    def _contract(self) -> bool:
        """False if no point of the region costs less than the cutoff."""
        region, goal = self._region, self._model.objective
        region.high[goal] = min(region.high[goal], self.cutoff)
        if (region.low > region.high).any():
            return False
        self._spent += 40_000 + 80 * contract(region) * (
            len(region.low) + len(region.graph.operand)
        )
        return not region.empty and region.low[goal] < self.cutoff

    def _bounded(self, at: Floats, rounds: int, more: Floats | None = None) -> Solved:
        """The region's relaxation, with rounds of cuts while they raise its bound."""
        relaxation, goal = self._relaxation, self._model.objective
        assert relaxation
        relaxation.rebuild(at)
        if more is not None:
            relaxation.separate(more, violated=False)
        found, bound = relaxation.solve(goal), self._region.low[goal]
        for _ in range(rounds):
            if found.x is None or found.bound >= self.cutoff or not relaxation.separate(found.x):
                break
            before, found = found, relaxation.solve(goal)
            bound = max(bound, before.bound)
            found = before if found.x is None and found.bound < inf else found
            if found.bound - before.bound < 0.02 * min(
                self.cutoff - before.bound, abs(before.bound)
            ):
                break
        self._narrow_by_costs(found)
        return found._replace(bound=max(bound, found.bound))

    def _narrow_by_costs(self, found: Solved) -> None:
        if found.reduced is not None and -inf < found.bound < self.cutoff < inf:
            low, high, reduced = self._region.low, self._region.high, found.reduced
            reach = (1 + 1e-9) * (self.cutoff - found.bound) / abs(reduced)
            rising, falling = (reduced > 1e-7) & (low > -inf), (reduced < -1e-7) & (high < inf)
            high[rising] = np.minimum(high, low + reach + 1e-14 * abs(low))[rising]
            low[falling] = np.maximum(low, high - reach - 1e-14 * abs(high))[falling]

    def _at_best(self) -> Floats | None:
        if self.best is None or self._model.graph.calls:
            return None
        return np.nan_to_num(node_values(self._model.graph, self.best))

    def _tighten_root(self, root: _Open) -> Generator[None, None, _Open | None]:
        """Bounds, and the ends of the nonlinear nodes' operands, for as long as those move much."""
        region, relaxation, graph = self._region, self._relaxation, self._model.graph
        assert relaxation
        curved = np.repeat(graph.code > CALL, np.diff(graph.first))
        operands = np.unique(graph.operand[curved & (len(graph) <= _LARGEST_NARROWED)])
        for _ in range(_ROOT_ROUNDS):
            if not self._enter(root):
                return None
            self._floor = max(self._floor, region.low[self._model.objective])
            found = self._bounded(
                root.at, _ROOT_ROUNDS if len(graph) <= _LARGEST_TREE else 1, self._at_best()
            )
            if found.bound >= self.cutoff:
                return None
            self._floor, before = max(self._floor, found.bound), root.high - root.low
            if found.x is not None:
                self.offer(found.x[: self._model.size])
            yield
            for node, sign in itertools.product(operands, (1.0, -1.0)):
                if region.low[node] < region.high[node] and node not in self._integers:
                    if (end := relaxation.solve(int(node), sign).bound) == inf:
                        return None
                    ends = region.low if sign > 0 else region.high
                    ends[node] = sign * max(sign * ends[node], end - 1e-12 * abs(end))
                    yield
            at = root.at if found.x is None else found.x
            root = _Open(max(root.bound, found.bound), 0, region.low.copy(), region.high.copy(), at)
            if not len(operands) or np.mean((root.high - root.low < 0.8 * before)[operands]) < 0.1:
                break
        return root

    def _approximate(self, root: _Open, effort: float) -> Iterator[None]:
        """Mixed-integer programs, with tangents at their points (Duran and Grossmann 1986)."""
        relaxation, end = self._relaxation, self.effort + effort
        assert relaxation
        if not self._enter(root):
            self._floor = inf
            return
        relaxation.rebuild(root.at)
        for point in self._points:
            relaxation.separate(point)
        while self.solve_program and self._mixes and self.effort < end:
            if (best := self._at_best()) is not None:
                relaxation.separate(best, violated=False)
            program = relaxation.program(self._model.objective, self._integers)
            if not len(program.coefficient) or abs(program.coefficient).max() > _WELL_SCALED:
                self._idle = _IDLE_PROGRAMS
                return
            result, before = self.solve_program(program, effort), self._floor
            self._spent += result.effort
            self._floor = max(self._floor, result.bound)
            for x in result.solutions[-2:]:
                self._points.append(x)
                relaxation.separate(x)
                self.offer(x[: self._model.size])
            yield
            if result.finished and not self._floor > before + 0.01 * min(
                self.cutoff - before, abs(before)
            ):
                self._idle += 1
            if not result.finished:
                return

    def _divide(self, part: _Open, root: _Open) -> None:
        region = self._region
        part = part._replace(
            low=np.maximum(part.low, root.low), high=np.minimum(part.high, root.high)
        )
        if part.bound >= self.cutoff or not self._enter(part):
            return
        found = self._bounded(part.at, _NODE_ROUNDS)
        if (bound := max(part.bound, found.bound)) >= self.cutoff or not self._contract():
            return
        at = np.clip(part.at if found.x is None else found.x, region.low, region.high)
        node, cut, exact = self._choose(at, root)
        self._divided += 1
        if exact or self._divided.bit_count() == 1:
            self.offer(at[: self._model.size])
        if node < 0:
            self._stuck = min(self._stuck, bound)
            return
        whole = region.whole[node]
        for side in range(2):
            ends = region.low.copy(), region.high.copy()
            ends[side][node] = np.floor(cut) + 1 - side if whole else cut
            heapq.heappush(self._open, _Open(bound, -2 * self._divided - side, *ends, at))

    def _choose(self, at: Floats, root: _Open) -> tuple[int, float, bool]:
        """The node to divide, or -1; where; and whether the point is all but one of the model."""
        region, graph, relaxation = self._region, self._model.graph, self._relaxation
        assert relaxation
        off = abs(at[self._integers] - np.rint(at[self._integers]))
        if off.max(initial=0.0) > _WHOLE:
            node = int(self._integers[off.argmax()])
            return node, at[node], False
        relaxation.separate(at)
        low, high, counts = region.low, region.high, np.diff(graph.first)
        error = relaxation.cuts.error / (1 + 1e-3 * abs(at))
        curved = np.repeat(
            (graph.code >= SELECT) & (graph.code != CALL) & (region.needed > 0), counts
        )
        curved[graph.first[:-1][graph.code == SELECT][:, None] + [1, 2]] = False
        error[(graph.code == LOOKUP) & (low < high)] = 1.0
        blame = np.bincount(
            graph.operand[curved], np.repeat(error + 1e-12, counts)[curved], len(at)
        )
        share = np.nan_to_num((high - low) / (root.high - root.low), nan=1.0)
        share = np.where(
            root.high - root.low < inf, share, np.minimum((high - low) / (1 + abs(at)), 1)
        )
        scores = blame * share * (high - low > _EXACT * np.maximum(abs(at), 1e-3))
        node, exact = int(scores.argmax()), bool(error.max() < 1e-6)
        if not scores[node] > 0:
            return -1, 0.0, exact
        return node, _cut_between(low[node], high[node], at[node]), exact


def _cut_between(low: float, high: float, at: float) -> float:
    if low < 0 < high and min(-low, high) > 0.1 * min(high - low, 1.0):
        return 0.0  # where signs and curvatures change
    if high - low < 1e8:
        return float(0.5 * at + 0.25 * (low + high))
    near, sign = (low, 1.0) if abs(low) < abs(high) else (high, -1.0)
    return float(near + sign * min(max(2 * abs(at - near), 1 + abs(near)), (high - low) / 2))
