"""The linear relaxation of a region, with a column for each node that is an operand."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from problems.expressions.codes import CALL, CONST, DIV, SUM
from problems.expressions.graph import IndexArray
from problems.expressions.nodes import may_be_undefined, nonlinear
from problems.expressions.rounding import EPSILON, UNDERFLOW
from problems.jit.kernels import Bytes, Floats
from problems.presolve.propagation import NodeIntervals
from problems.presolve.scaling import power_of_two
from workers.search.linear.highs import start_from, start_from_sides
from workers.search.proof.certificate import LinearRows
from workers.search.proof.cuts import AT_POINT, FROM_ABOVE, FROM_BELOW, Cuts, relax
from workers.search.proof.form import ProofForm
from workers.search.proof.simplex import Simplex, Solved

_SMALL = 1e-3  # a column whose values are all smaller than this is rescaled
_LARGE = 1e4  # a column whose usual value is larger than this is rescaled
_EXTREME_UNIT = 2.0**100  # units lie between this and its inverse, far from overflow
_CUT_EFFORT = 20_000  # the effort that is charged for one pass of cut generation
_CUT_EFFORT_BY_NODE = 40  # and for each node in that pass
_CUT_EFFORT_BY_ROW = 300  # and for each row that it writes
_AT_BOUND = 1e-9  # relative: a value of an earlier solution this near to a bound was held by it
_NODE_ACCURACY = 1e-4  # of a node's unit: a loss in its bound that is not worth refinement


class LinearRelaxation:
    """A linear program that admits every point of a region.

    The region is whatever `intervals` describes at the time of each call. It must never grow wider
    than it is when the relaxation is made. `sides` says from which sides each node gets rows, and
    by default that is both. `near` is a good point, which sets the columns' units.
    """

    def __init__(
        self,
        form: ProofForm,
        intervals: NodeIntervals,
        near: Floats | None = None,
        sides: Bytes | None = None,
        **options: Any,
    ) -> None:
        model, graph, self._intervals = form.model, form.model.graph, intervals
        used = form.relaxed if sides is None else sides > 0
        linear = ~nonlinear(graph)  # flattening has left no product with a constant
        self.units = _units(intervals, near)
        curved = used & ~linear & (graph.code != CALL)
        sides = np.full(len(graph), FROM_BELOW | FROM_ABOVE) if sides is None else sides
        self.cuts = Cuts(np.where(curved, sides, 0).astype(np.uint8), self.units, form.perspectives)
        # A sum that is not an operand is "bare". It needs no column, since it is a row or the cost.
        self.bare = graph.code == SUM
        self.bare[graph.operand] = False
        self.bare[[node for perspective in form.perspectives for node in perspective[:3]]] = False
        self.cost, self._objective = np.zeros(len(graph)), model.objective
        self._set_cost(form)
        defined = used & linear & (np.diff(graph.first) > 0)
        defined[self._objective] &= ~self.bare[self._objective] | (
            self._objective in model.rows.node
        )
        # The row of a sum in a branch holds only where that branch is sure to be defined.
        conditional = defined & (intervals.needed == 0)
        conditional &= may_be_undefined(graph) if conditional.any() else False
        self._conditional = np.flatnonzero(conditional)
        self._conditional_rows = self._linear_rows(form, self._conditional)
        self._form, self._defined = form, np.flatnonzero(defined & ~conditional)
        self._lasting = self.rows = self._linear_rows(form, self._defined)
        self._limited = False
        self.simplex, self._spent = Simplex(self.units, **options), 0.0
        self.simplex.add(self.rows)

    def _set_cost(self, form: ProofForm) -> None:
        self.cost[self._objective] = 1.0
        if self.bare[self._objective]:
            _, terms, weights = form.model.graph.terms(np.array([self._objective]))
            if len(np.unique(terms)) == len(terms):  # adding up two weights would round them
                self.cost[self._objective], self.cost[terms] = 0.0, weights
            else:
                self.bare[self._objective] = False

    def _linear_rows(self, form: ProofForm, nodes: IndexArray) -> LinearRows:
        """Return the row that defines each of these linear nodes.

        A sum gives `terms - node = 0`, and a quotient by a constant gives `dividend - divisor *
        node = 0`. A sum that no other node uses has no column, so its row is `lower <= terms <=
        upper` with its constraint's bounds. A node that stands for its floating-point value gets
        room for the rounding error.
        """
        graph, rows, intervals = form.model.graph, form.model.rows, self._intervals
        quotient, bare = graph.code[nodes] == DIV, self.bare[nodes]
        owner, terms, weights = graph.terms(nodes)
        own = np.full(len(nodes), -1.0)
        own[quotient] = -graph.datum[graph.argument(nodes[quotient], 1)]
        terms[quotient[owner]] = graph.argument(nodes[quotient], 0)
        error = np.zeros(len(nodes))
        if (rounded := (intervals.under_step[nodes] > 0) & (intervals.integer[nodes] == 0)).any():
            sizes = np.where(
                weights == 0, 0.0, abs(weights) * np.maximum(-intervals.low, intervals.high)[terms]
            )
            worst = (np.bincount(owner) + 2) * EPSILON * np.bincount(owner, sizes) + UNDERFLOW
            error[rounded] = worst[rounded]
        lower, upper = np.full((2, len(graph)), [[-inf], [inf]])
        lower[rows.node], upper[rows.node] = rows.lower, rows.upper
        whole = intervals.integer > 0
        lower[whole], upper[whole] = np.ceil(lower[whole]), np.floor(upper[whole])
        tied = np.flatnonzero(~bare)
        row, weight = np.append(owner, tied), np.append(weights, own[tied])
        order = np.argsort(row, kind="stable")
        order = order[weight[order] != 0]
        return LinearRows(
            row[order].astype(np.int64),
            np.append(terms, nodes[tied])[order].astype(np.int64),
            weight[order],
            np.where(bare, lower[nodes], -error),
            np.where(bare, upper[nodes], error),
        )

    @property
    def effort(self) -> float:
        return self._spent + self.simplex.effort

    def rebuild(self, at: Floats, manner: int) -> None:
        """Replace the cuts by cuts for the current region, with tangents near the point `at`."""
        self.rows = self._lasting
        self.simplex.keep(len(self.rows.lower))
        self._limited = False
        if len(self._conditional):
            self._add(
                self._conditional_rows.selected(self._intervals.needed[self._conditional] > 0)
            )
        self.add_cuts(at, manner)

    def add_cuts(self, at: Floats, manner: int = AT_POINT) -> int:
        """Add the cuts for the point `at`, and return how many were added."""
        self.measure(at, manner)
        cuts = self.cuts
        used = np.flatnonzero(cuts.weight[: 3 * cuts.count])
        levels, columns = cuts.level[: cuts.count].copy(), cuts.column[used].astype(np.int64)
        self._add(LinearRows(used // 3, columns, cuts.weight[used], levels, levels + inf))
        return cuts.count

    def measure(self, at: Floats, manner: int = AT_POINT) -> None:
        """Compute the cuts and each node's error at a point, without adding any row to the LP."""
        self.cuts.at[:], self.cuts.manner = at, manner
        relax(self.cuts, self._intervals)
        self._spent += (
            _CUT_EFFORT + _CUT_EFFORT_BY_NODE * len(at) + _CUT_EFFORT_BY_ROW * self.cuts.count
        )

    def _add(self, rows: LinearRows) -> None:
        if len(rows.lower):
            self.rows = self.rows.followed_by(rows)
            self.simplex.add(rows)

    def limit_cost(self, cutoff: float) -> None:
        """Add the row `cost <= cutoff` until the next rebuild, if the cost has no column."""
        if self.bare[self._objective] and cutoff < inf and not self._limited:
            columns, self._limited = np.flatnonzero(self.cost), True
            sides = np.array([-inf]), np.array([cutoff])
            self._add(LinearRows(np.zeros(len(columns), int), columns, self.cost[columns], *sides))

    def ends(self) -> tuple[Floats, Floats]:
        """Return the bounds of the columns. A node without a column is fixed at zero."""
        intervals = self._intervals
        return np.where(self.bare, 0.0, intervals.low), np.where(self.bare, 0.0, intervals.high)

    def pose_loosely(self) -> None:
        """Set up the LP with only the bounds that the model states: derived bounds slow HiGHS.

        The check of the multipliers still uses all the bounds.
        """
        model, (low, high) = self._form.model, self.ends()
        given, rows, size = (
            np.full((2, len(low)), [[-inf], [inf]]),
            model.rows,
            len(self._form.problem.variables),
        )
        given[:, :size] = model.lower[:size], model.upper[:size]
        np.maximum.at(given[0], rows.node, rows.lower)
        np.minimum.at(given[1], rows.node, rows.upper)
        # These columns keep their derived bounds, since no row defines them.
        kept = self.bare | (model.graph.code == CONST) | ~self._form.relaxed | (low == high)
        self.simplex.pose(self.cost, np.where(kept, low, given[0]), np.where(kept, high, given[1]))
        self.simplex.assume(low, high)

    def start_on_tangents(self) -> None:
        """Set a starting basis in which each node lies on its linear row or on its first cut."""
        cuts, first_cut = self.cuts, len(self.rows.lower) - self.cuts.count
        held, indices = np.unique(cuts.column[: 3 * cuts.count : 3], return_index=True)
        new = ~np.isin(held, self._defined)
        tied = np.flatnonzero(~self.bare[self._defined])
        tight = np.append(tied, first_cut + indices[new])
        start_from(self.simplex.highs, np.append(self._defined[tied], held[new]), tight)

    def start_from_vertex(self, x: Floats, duals: Floats) -> None:
        """Have the next solve begin from the basis of a similar problem's solution.

        `x` is that solution, and `duals` has an entry for each submitted row. A row with a dual is
        taken to be tight, even if new data has moved its bound. Call this after `pose_loosely`.
        """
        model, values = self._form.model, self._form.values_at(x)
        rows, lower, upper = model.rows, *np.full((2, len(values)), [[-inf], [inf]])
        lower[: model.size], upper[: model.size] = model.lower, model.upper
        np.maximum.at(lower, rows.node, rows.lower)
        np.minimum.at(upper, rows.node, rows.upper)
        is_held = np.minimum(values - lower, upper - values) <= _AT_BOUND * (1 + abs(values))
        is_held[rows.node] &= rows.node < model.size  # a tight row without a dual stays basic
        is_held[rows.node[(duals[rows.origin] != 0) & (rows.origin >= 0)]] = True
        is_held |= (lower == upper) | (model.graph.code == CONST)
        sides = np.where(is_held, np.where(upper - values < values - lower, 1, -1), 0)
        # A sum with a column of its own is tied to that column by an equality.
        of_rows = np.where(self.bare[self._defined], sides[self._defined], -1)
        start_from_sides(self.simplex.highs, np.where(self.bare, -1, sides), of_rows)

    def least_cost(self, cutoff: float, accuracy: float) -> Solved:
        """Solve the linear program, and return a proved lower bound on the cost with the solution.

        `cutoff` is the bound that the caller hopes to reach, and `accuracy` is how far the proved
        bound may fall short of HiGHS's value. They decide whether the multipliers are refined (see
        `Simplex.conclude`).
        """
        low, high = self.ends()
        # Multipliers prove that the cost exceeds the cutoff more reliably than a Farkas ray does.
        high[self._objective] = inf
        self.simplex.pose(self.cost, low, high)
        self.simplex.run()
        return self.simplex.conclude(cutoff, accuracy)

    def least_value(self, node: int, sign: float) -> float:
        """Return a proved lower bound on a node's value times the sign."""
        cost, intervals = np.zeros(len(self.cost)), self._intervals
        cost[node] = sign
        self.simplex.pose(cost, *self.ends())
        self.simplex.run()
        far_end = intervals.high[node] if sign > 0 else -intervals.low[node]
        return self.simplex.conclude(far_end, _NODE_ACCURACY * self.units[node]).bound


def _units(intervals: NodeIntervals, near: Floats | None) -> Floats:
    """Return 1 for each node whose values are moderate, and else a power of two of their size."""
    low, high = intervals.low, intervals.high
    most = np.maximum(-low, high)
    usual = abs(np.clip(0.0 if near is None else near, low, high))
    units = np.where((most < _SMALL) & (most > 0), most, np.where(usual > _LARGE, usual, 1.0))
    return power_of_two(np.clip(units, 1 / _EXTREME_UNIT, _EXTREME_UNIT))
