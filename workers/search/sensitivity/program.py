"""The linear program of a problem's expansion, whose multipliers are the duals.

The program has a column for the change of each node, in units of how far that node can move. It
needs no guess at which constraints bind (Fletcher and Sainz de la Maza 1989). A kink is written
with the absolute value of the change that crosses it (Griewank 2013). That absolute value is a
further column, called a crossing. Kinks that are crossed together share one crossing, so the two
ramps at a corner of a cost curve add up.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import highspy
import numpy as np

from problems.expressions.codes import CODES, CONST, MUL, SELECT, SQUARE, SUM
from problems.expressions.graph import Flags, IndexArray
from problems.expressions.nodes import dependencies
from problems.jit.kernels import Floats
from problems.model import Problem
from workers.search.linear import gate
from workers.search.linear.highs import loaded, start_from
from workers.search.linear.program import ProgramDraft
from workers.search.sensitivity.expansion import (
    EDGE,
    KINK,
    NEAR,
    NORM,
    SMOOTH,
    STEEP,
    SWITCH,
    DirectionalExpansion,
    pass_costs_down,
)

_OPTIONS = {"small_matrix_value": 1e-12, "dual_feasibility_tolerance": 1e-9}
_ABS, _MIN, _HYPOT, _LT, _LE = (CODES[name] for name in ("abs", "min", "hypot", "lt", "le"))
# A rounding keeps its value while its operand stays between these offsets from that value.
_STEPS = {CODES["floor"]: (0.0, 1.0), CODES["ceil"]: (-1.0, 0.0), CODES["round"]: (-0.5, 0.5)}
Terms = list[tuple[int, float]]  # columns, and their weights in the nodes' own units
_LOOSE_LIMIT = 10.0  # the upper bound of a crossing or a norm, in its own unit: well beyond the box
_TINY = 1e-300  # avoids a division by zero in the scaling of an empty row


class DualSolution(NamedTuple):
    """The solution of a `LocalProgram`, with what is needed to check its multipliers."""

    duals: Floats  # the multiplier of each binding row
    steps: Floats  # the change of each column
    residual: Floats  # for each column, its cost less what the multipliers account for
    term_sizes: Floats  # for each column, the sum of the sizes of the terms of that residual
    largest_term: Floats  # for each column, the largest term in any of the rows that hold it


class LocalProgram:
    """The linear program that approximates a problem near a point, and so gives the duals.

    It has one column for the change of each node of the expression graph. Further columns, called
    `crossings`, stand for the absolute values that are needed to describe kinks such as those of
    `abs`, `min` and `max`.
    """

    def __init__(
        self,
        problem: Problem,
        expansion: DirectionalExpansion,
        binding: IndexArray,
        live: Flags,
        hold_steps: bool,
    ) -> None:
        self._problem, self._expansion, self._binding = problem, expansion, binding
        # Each crossing's column is the absolute value of one of these sums.
        self.crossings: list[Terms] = []
        # The sign, 1 or -1, of each crossing whose sum is restricted to one side of zero.
        self.sides: dict[int, float] = {}
        # Each NORM node, with the changes that it is the norm of.
        self.norms: list[tuple[int, Terms]] = []
        self.extra: list[tuple[Terms, float, float]] = []  # rows, with their two sides
        self._by_base: dict[int, int] = {}
        for node in np.flatnonzero(live & np.isin(expansion.kind, (KINK, SWITCH))).tolist():
            self.extra.append(([(node, -1.0), *self._kink(node)], 0.0, 0.0))
        for node in np.flatnonzero(live & (expansion.kind == NORM)).tolist():
            self._add_norm(node)
        for node in np.flatnonzero(live & (expansion.kind == STEEP)).tolist():
            self.extra.append(([(self._operands(node)[0], 1.0)], 0.0, inf))
        if hold_steps:
            self._hold_steps(live)
        sizes = [
            sum(abs(weight) * expansion.size[node] for node, weight in terms)
            for terms in self.crossings
        ]
        self.size = np.append(expansion.size, sizes)
        cost = np.zeros(len(expansion.size))
        cost[problem.objective] = problem.sense
        pass_costs_down(expansion, cost)
        self.cost = np.where(self.size > 0, np.append(cost, np.zeros(len(sizes))), 0.0) * self.size

    def _operands(self, node: int) -> list[int]:
        graph = self._problem.graph
        return graph.operand[graph.first[node] : graph.first[node + 1]].tolist()  # type: ignore[no-any-return]

    def _kink(self, node: int) -> Terms:
        """Return the linear terms for the change of an abs, min, max or select node at its kink.

        The terms are pairs of a column and a weight. For example, max(a, b) is (a + b) / 2 + |a -
        b| / 2. The absolute value has its own column, called a crossing.
        """
        expansion, code, operands = (
            self._expansion,
            self._problem.graph.code[node],
            self._operands(node),
        )
        if code == _ABS:
            return self._absolute([(operands[0], 1.0)], 1.0)
        if code != SELECT:
            a, b = operands
            return [
                (a, 0.5),
                (b, 0.5),
                *self._absolute([(a, 1.0), (b, -1.0)], -0.5 if code == _MIN else 0.5),
            ]
        (left, right), (yes, no) = self._operands(operands[0]), operands[1:]
        test, jump = (
            expansion.gain[a] * (expansion.size[a] > 0)
            - expansion.gain[b] * (expansion.size[b] > 0)
            for a, b in ((left, right), (yes, no))
        )
        base = int(expansion.base[left if expansion.size[left] else right])
        return [(yes, 0.5), (no, 0.5), *self._absolute([(base, 1.0)], -0.5 * np.sign(test) * jump)]

    def _absolute(self, terms: Terms, weight: float) -> Terms:
        """Return a list of one (column, weight) pair that stands for `weight * abs(sum of terms)`.

        The column holds the absolute value. Sums that are multiples of the same node's change share
        one column, and any other sum gets a new one.
        """
        expansion, number = self._expansion, len(self.crossings)
        terms = [(node, own) for node, own in terms if expansion.size[node]]
        if len(bases := {int(expansion.base[node]) for node, _ in terms}) == 1:
            weight *= abs(sum(own * expansion.gain[node] for node, own in terms))
            terms = [(bases.pop(), 1.0)]
            number = self._by_base.setdefault(terms[0][0], number)
        if number == len(self.crossings):
            self.crossings.append(terms)
        return [(len(expansion.size) + number, weight)]

    def _add_norm(self, node: int) -> None:
        """Add rows that bound from below the change of a Euclidean norm that is zero at the point.

        The change is at least zero, and at least the absolute change of each component of the
        vector.
        """
        graph, operands = self._problem.graph, self._operands(node)
        members, waiting = list[tuple[int, float]](), [(operands[0], 1.0)]
        if graph.code[node] == _HYPOT:
            members, waiting = [(operand, 1.0) for operand in operands], []
        while waiting:
            part, weight = waiting.pop()
            code, inner = graph.code[part], self._operands(part)
            if code == SUM:
                weights = graph.weight[graph.first[part] : graph.first[part + 1]]
                waiting += zip(inner, (weight * weights).tolist(), strict=True)
            elif weight >= 0 and (code == SQUARE or (code == MUL and inner[0] == inner[1])):
                members.append((inner[0], weight**0.5))
            elif code != CONST and self._expansion.varies[part]:
                # This is not a norm, so the node is known only not to fall.
                members, waiting = [], []
        self.norms.append((node, members))
        self.extra.append(([(node, 1.0)], 0.0, inf))
        for member, weight in members:
            self.extra += [([(node, 1.0), (member, sign * weight)], 0.0, inf) for sign in (1, -1)]

    def _hold_steps(self, live: Flags) -> None:
        """Add rows that keep each comparison, `floor`, `ceil` and `round` from changing its value.

        Only those that are about to jump at the point need a row. Their values are held fixed, just
        as the integer variables are.
        """
        graph, expansion = self._problem.graph, self._expansion
        edges = live & (expansion.kind == EDGE)
        edges[graph.argument(np.flatnonzero(expansion.kind == SWITCH), 0)] = False
        for node in np.flatnonzero(edges).tolist():
            (a, b), true = self._operands(node), bool(expansion.values[node])
            if graph.code[node] in (_LT, _LE):
                self.extra.append(([(a, 1.0), (b, -1.0)], *((-inf, 0.0) if true else (0.0, inf))))
            elif expansion.values[a] == expansion.values[b]:
                self.extra.append(([(a, 1.0), (b, -1.0)], 0.0, 0.0))
        for node in np.flatnonzero(live & np.isin(graph.code, list(_STEPS))).tolist():
            (operand,) = self._operands(node)
            ends = np.add(
                _STEPS[graph.code[node]], expansion.values[node] - expansion.values[operand]
            )
            if (near := abs(ends) < NEAR * expansion.size[operand]).any():
                self.extra.append(([(operand, 1.0)], 0 if near[0] else -inf, 0 if near[1] else inf))

    def solve(self, scale: Floats, seconds: float) -> DualSolution | None:
        """Return the solution, or None if HiGHS finds no optimum within `seconds`.

        `scale` multiplies each column's cost. Columns that belong to the same independent
        subproblem (see `join_parts`) must have the same factor.
        """
        expansion, size, problem = self._expansion, self.size, self._problem
        variables, count = problem.variables, len(problem.variables)
        x, unit = expansion.values[:count], np.where(size > 0, size, 1.0)
        lower, upper = np.where(size > 0, -inf, 0.0), np.where(size > 0, inf, 0.0)
        lower[:count] = np.clip((variables.lower - x) / unit[:count], -1, 0) * (size[:count] > 0)
        upper[:count] = np.clip((variables.upper - x) / unit[:count], 0, 1) * (size[:count] > 0)
        # Only a concave kink or norm reaches this limit, which keeps the program bounded.
        loose = [*range(len(expansion.size), len(size)), *(node for node, _ in self.norms)]
        upper[loose] = np.minimum(upper[loose], _LOOSE_LIMIT)
        row, column, weight, sides = self._rows(unit)
        used = np.bincount(column, minlength=len(size)) > 0
        lower[~used] = upper[~used] = 0.0
        y, steps = np.zeros(len(sides[0])), np.zeros(len(size))
        if len(row):
            draft = ProgramDraft(lower, upper, np.zeros(len(size), bool), self.cost * scale)
            draft.sparse_rows(row, column, weight, *sides)
            program = draft.program(steps)
            highs = loaded(program, _OPTIONS | {"time_limit": seconds})
            inside = np.flatnonzero((program.lower < -NEAR) & (program.upper > NEAR))
            # The point is a vertex, so its basis is almost known.
            if len(inside) <= len(program.row_lower):
                start_from(highs, inside, np.arange(len(program.row_lower)))
            gate.run(highs)
            if len(program.row_lower):
                if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                    return None
                solution = highs.getSolution()
                kept = np.bincount(row, (lower < upper)[column], len(y)) > 0
                y[kept], steps = solution.row_dual, program.expand(np.array(solution.col_value))
        terms = weight * y[row] / scale[column]
        residual = self.cost - np.bincount(column, terms, len(size))
        term_sizes = abs(self.cost) + np.bincount(column, abs(terms), len(size))
        nodes = problem.constraints.node[self._binding]
        of_rows, largest_term = np.zeros(len(y)), np.zeros(len(size))
        np.maximum.at(of_rows, row, abs(terms))
        np.maximum.at(largest_term, column, of_rows[row])
        duals = y[: len(nodes)] / (scale * unit)[nodes]
        return DualSolution(duals, steps * unit, residual, term_sizes, largest_term)

    def _rows(self, unit: Floats) -> tuple[IndexArray, IndexArray, Floats, tuple[Floats, Floats]]:
        """Return the matrix, as rows, columns and weights, and then the rows' sides.

        The binding rows come first, then the extra rows, then a row that defines each smooth node.
        """
        expansion, graph, rows = self._expansion, self._problem.graph, self._problem.constraints
        nodes, extra = rows.node[self._binding], list(self.extra)
        below, above = (
            (side[self._binding] - expansion.values[nodes]) / unit[nodes]
            for side in (rows.lower, rows.upper)
        )
        shift = np.clip(0.0, below, above)  # a slightly violated row binds at its present value
        for number, terms in enumerate(self.crossings):
            for sign in (self.sides[number],) if number in self.sides else (1.0, -1.0):
                turned = [(node, -sign * weight) for node, weight in terms]
                extra.append(
                    (
                        [(len(expansion.size) + number, 1.0), *turned],
                        0.0,
                        0.0 if number in self.sides else inf,
                    )
                )
        listed = np.array([(i, *term) for i, row in enumerate(extra) for term in row[0]]).reshape(
            -1, 3
        )
        owner, column = listed[:, :2].T.astype(int)
        weight, largest = listed[:, 2] * self.size[column], np.full(len(extra), _TINY)
        np.maximum.at(largest, owner, abs(weight))
        tied = dependencies(graph, np.append(nodes, column[column < len(graph)]))
        tied &= (
            (expansion.size > 0)
            & np.isin(expansion.kind, (SMOOTH, STEEP))
            & (np.diff(graph.first) > 0)
        )
        parent = np.repeat(np.arange(len(graph)), np.diff(graph.first))
        edges, smooth = np.flatnonzero(tied[parent]), np.flatnonzero(tied)
        parent, operand = parent[edges], graph.operand[edges]
        place = len(nodes) + len(extra) + np.cumsum(tied) - 1
        entries = (
            (np.arange(len(nodes)), nodes, 1.0 * (expansion.size[nodes] > 0)),
            (len(nodes) + owner, column, weight / largest[owner]),
            (
                place[parent],
                operand,
                expansion.slope[edges] * expansion.size[operand] / unit[parent],
            ),
            (place[smooth], smooth, np.full(len(smooth), -1.0)),
        )
        row, column, weight = map(np.concatenate, zip(*entries, strict=True))
        ends, zeros = np.array([row[1:] for row in extra]).reshape(-1, 2).T, np.zeros(len(smooth))
        sides = (
            np.concatenate([below - shift, ends[0], zeros]),
            np.concatenate([above - shift, ends[1], zeros]),
        )
        return row[weight != 0], column[weight != 0], weight[weight != 0], sides
