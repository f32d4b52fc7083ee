"""The linear relaxation of a region, with a column for each node.

A bound is worked out again from the LP solver's multipliers, so that it does not rest on that
solver's tolerances (Neumaier and Shcherbina 2004).
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import highspy
import numpy as np

from problems.expressions.codes import CONST, SUM
from problems.jit.kernels import Floats, Ints
from problems.presolve.model import Model
from workers.search.linear import gate
from workers.search.linear.program import Draft, Program
from workers.search.proof.cuts import Cuts, relax
from workers.search.proof.region import Region

_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False, "threads": 1, "presolve": "off", "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9,
}  # fmt: skip
_SOLVE_EFFORT, _EFFORT_BY_SIZE, _STEP_EFFORT, _STEP_BY_SIZE = 250_000, 600, 2000, 15
_LONGEST_SOLVE = 3e8  # of effort: a solve cannot be stopped
_CANCELLED = 1e-11  # of its terms: a reduced cost that is only rounding error
_VAST = 1e15  # a bound that the LP solver is not given


class Rows(NamedTuple):
    row: Ints
    column: Ints
    weight: Floats
    lower: Floats
    upper: Floats

    def __add__(self, other: Rows) -> Rows:  # type: ignore[override]
        shifted = other._replace(row=other.row + len(self.lower))
        return Rows._make(map(np.concatenate, zip(self, shifted, strict=True)))


class Solved(NamedTuple):
    bound: float  # infinite for an empty region
    x: Floats | None = None
    reduced: Floats | None = None  # what each column adds to the bound, for a unit from its end


class Relaxation:
    def __init__(self, model: Model, region: Region) -> None:
        graph, self._region = model.graph, region
        sums = np.flatnonzero(graph.code == SUM)
        owner, terms, weights = graph.terms(sums)
        row, zeros = np.append(owner, np.arange(len(sums))), np.zeros(len(sums))
        entries = row, np.append(terms, sums), np.append(weights, zeros - 1)
        self.rows = self._sums = Rows(*entries, zeros, zeros)
        self.nonlinear = int(np.count_nonzero((graph.code > SUM) & (graph.code < CONST)))
        self.cuts, self.effort = Cuts(region, self.nonlinear), 0.0
        self._columns = np.arange(len(graph), dtype=np.int32)
        self._highs: highspy.Highs | None = None
        self._passed = 0  # rows that the solver has
        self._goal = 0

    def rebuild(self, at: Floats) -> None:
        """For the region as it now is, with tangents at and around this point."""
        self.rows = self._sums + self._cut(at, separating=False)
        if self._highs and self._passed > (kept := len(self._sums.lower)):
            self._highs.deleteRows(
                self._passed - kept, np.arange(kept, self._passed, dtype=np.int32)
            )
            self._passed = kept

    def separate(self, at: Floats, violated: bool = True) -> int:
        """Add rows at this point, and return how many."""
        self.rows += self._cut(at, violated)
        return self.cuts.count

    def _cut(self, at: Floats, separating: bool) -> Rows:
        cuts = self.cuts
        cuts.at[:], cuts.separating = at, separating
        relax(cuts, self._region)
        self.effort += 30_000 + 40 * len(at) + 100 * cuts.count
        used = np.flatnonzero(cuts.weight[: 3 * cuts.count])
        levels = cuts.level[: cuts.count].copy()
        return Rows(
            used // 3, cuts.column[used].astype(int), cuts.weight[used], levels, levels + inf
        )

    def solve(self, goal: int, sign: float = 1.0) -> Solved:
        """The least of this node, times the sign."""
        highs, region, size = self._synchronised(), self._region, len(self._columns) + self._passed
        lower = np.where(region.low > -_VAST, np.minimum(region.low, _VAST), -inf)
        upper = np.where(region.high < _VAST, np.maximum(region.high, -_VAST), inf)
        highs.changeColsBounds(len(lower), self._columns, lower, upper)
        highs.changeColCost(self._goal, 0.0)
        highs.changeColCost(goal, sign)
        self._goal, step = goal, _STEP_EFFORT + _STEP_BY_SIZE * size
        highs.setOptionValue("simplex_iteration_limit", int(min(_LONGEST_SOLVE / step, 20 * size)))
        gate.run(highs)
        steps = highs.getInfo().simplex_iteration_count  # getInfoValue is arbitrary after a failure
        self.effort += _SOLVE_EFFORT + _EFFORT_BY_SIZE * size + max(steps, 0) * step
        cost = np.zeros(len(lower))
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            _, found, ray = highs.getDualRay()  # type: ignore[attr-defined]
            refuted = found and self._least(cost, np.asarray(ray))[0] > 0
            return Solved(inf if refuted else -inf)
        solution, cost[goal] = highs.getSolution(), sign
        x = np.array(solution.col_value) if solution.value_valid else None
        if not solution.dual_valid:
            return Solved(-inf, x)
        bound, reduced = self._least(cost, np.array(solution.row_dual))
        return Solved(bound, x, reduced)

    def _least(self, cost: Floats, y: Floats) -> tuple[float, Floats]:
        """A bound on the cost over the region, for any multipliers of the rows."""
        rows, region = self.rows, self._region
        y = np.where(rows.upper < inf, y, np.maximum(y, 0.0))
        terms = rows.weight * y[rows.row]
        reduced = cost - np.bincount(rows.column, terms, len(cost))
        size = np.bincount(rows.column, abs(terms), len(cost))
        ends = np.where(reduced > 0, region.low, region.high)
        cancelled = abs(reduced) <= _CANCELLED * size + 1e-14 * abs(y).max(initial=0.0)
        reduced[cancelled & (abs(ends) > 1e6)] = 0.0
        parts = np.append(y * rows.lower, reduced * np.where(reduced == 0, 0.0, ends))
        bound = float(parts.sum() - 1e-14 * abs(parts).sum())
        return (bound if bound == bound else -inf), reduced

    def _synchronised(self) -> highspy.Highs:
        if self._highs is None:
            self._highs = highspy.Highs()
            for name, value in _OPTIONS.items():
                self._highs.setOptionValue(name, value)
            self._highs.addVars(len(self._columns), *np.zeros((2, len(self._columns))))
        rows, count = self.rows, len(self.rows.lower) - self._passed
        new, width = rows.row >= self._passed, len(self._columns)
        keys, at = np.unique(
            (rows.row[new] - self._passed) * width + rows.column[new], return_inverse=True
        )
        weights = np.clip(np.bincount(at, rows.weight[new], len(keys)), -1e14, 1e14).astype(float)
        starts = np.searchsorted(keys, width * np.arange(count)).astype(np.int32)
        lower, upper = rows.lower[self._passed :], rows.upper[self._passed :]
        self._highs.addRows(
            count, lower, upper, len(keys), starts, (keys % width).astype(np.int32), weights
        )
        self._passed += count
        return self._highs

    def program(self, goal: int, integer: Ints) -> Program:
        """With these columns whole."""
        region, cost = self._region, np.zeros(len(self._columns))
        cost[goal] = 1.0
        draft = Draft(region.low.copy(), region.high.copy(), np.isin(self._columns, integer), cost)
        draft.sparse_rows(*self.rows)
        return draft.program(cost)
