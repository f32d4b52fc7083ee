"""Rules that eliminate variables. The model's `outputs` keep a formula for each such variable."""

from __future__ import annotations

import dataclasses
from math import inf
from typing import Any

import numpy as np

from problems.expressions.extension import Extension
from problems.expressions.graph import Flags, Floats, IndexArray
from problems.expressions.nodes import nodes_of
from problems.interrupts import checkpoint
from problems.jit.grouping import grouped
from problems.presolve.incidence import (
    EVERY_ROW,
    NO_ROW,
    STAYS,
    Incidence,
    PivotChoice,
    choose,
    find_entries,
)
from problems.presolve.model import Definitions, RowTable, SearchModel
from problems.presolve.rewrite import rewrite
from problems.presolve.scaling import power_of_two

# A variable whose whole range moves a row by less than this, in the units in which the row's
# tolerance is given, is not solved for: its formula would be all rounding error.
_LEAST_REACH = 1e-6
# A coefficient above this, or below its inverse, means that the variable and its row have very
# different units.
_BAD_SCALE = 1e4
# Room for entries beyond two for each edge and node. Rows that share a long sum need many more.
_SPARE_ENTRIES = 4_000_000


class Elimination:
    """A set of substitutions without circular dependencies, which `result` applies together.

    Each rule is a method that proposes entries, in the order in which they should be tried. An
    entry is one occurrence of a variable in a row.
    """

    def __init__(self, model: SearchModel) -> None:
        self.model = model
        size, rows = model.size, model.rows
        entries = _entries(model)
        count, end = entries.start[-2:]
        self.variable, self.coefficient = entries.variable[:count], entries.coefficient[:count]
        self.row = np.repeat(np.arange(len(rows), dtype=np.int32), np.diff(entries.start[:-1]))
        self.in_cost, self.cost = np.zeros(size, bool), np.zeros(size)
        self.in_cost[entries.variable[count:end]] = True
        self.cost[entries.variable[count:end]] = entries.coefficient[count:end]
        column, self._by_variable = grouped(self.variable, size)
        self.rows_of = np.diff(column)
        self.infinite_bounds = np.isinf(model.lower).astype(np.int8) + np.isinf(model.upper)
        linear = self.coefficient != 0
        self.length = np.diff(entries.start[:-1])
        self.nonlinear = np.bincount(self.row[~linear], minlength=len(rows)) > 0
        peer = linear & ~model.integer[self.variable]
        with np.errstate(invalid="ignore"):
            reach = abs(self.coefficient) * (model.upper - model.lower)[self.variable]
        self.pivot = peer & (reach >= _LEAST_REACH)
        self.solvable = np.flatnonzero(self.pivot & (rows.lower == rows.upper)[self.row])
        self._choice = PivotChoice(
            entries=entries,
            column=column,
            row=self.row[self._by_variable],
            linear=peer[self._by_variable],
            source=np.full(size, STAYS, np.int32),
            spent=np.zeros(len(rows), np.uint8),
            peers=np.bincount(self.row[peer], minlength=len(rows)),
            seen=np.zeros(size, np.int32),
        )

    def fixed(self) -> None:
        """Eliminate the variables whose lower and upper bounds are equal."""
        self._choice.source[self.model.lower == self.model.upper] = NO_ROW

    def aliases(self) -> None:
        """Eliminate a continuous variable from each linear equality in two variables."""
        entries = self.solvable[((self.length == 2) & ~self.nonlinear)[self.row[self.solvable]]]
        # Dividing by the larger coefficient magnifies no error. Badly scaled variables go first.
        size = abs(self.coefficient[entries])
        self._solve(entries[np.lexsort((-size, ~_is_badly_scaled(size), self.row[entries]))])

    def cost_variables(self) -> None:
        """Eliminate free variables that occur only in one equality and, linearly, in the cost.

        Variables that are nonlinear in the cost stay, because substituting a chain of them would
        give a nested function that overflows.
        """
        wanted = (self.cost != 0) & (self.rows_of == 1) & (self.infinite_bounds == 2)
        entries = self.solvable[wanted[self.variable[self.solvable]]]
        self._solve(entries)

    def defined(self) -> None:
        """Eliminate continuous variables that an equality defines.

        A variable with a bound stays if the equality is linear and has other continuous variables.
        No single variable should absorb every change there, and moves along the equality work
        better.
        """
        j, i = self.variable[self.solvable], self.row[self.solvable]
        order = np.lexsort((self.rows_of[j], -self.infinite_bounds[j], i))
        only_if_alone = ~self.nonlinear[i] & (self.infinite_bounds[j] < 2)
        self._solve(self.solvable[order], only_if_alone[order])

    def epigraphs(self, most_rows: float) -> None:
        """Eliminate variables that the cost pushes against inequalities.

        Such a variable is replaced by the tightest of the limits that its rows and its own bound
        give. It stays if it has more than `most_rows` such limits.
        """
        entries = np.flatnonzero(self.pivot & (self.cost != 0)[self.variable])
        if not len(entries):
            return
        near, far = self._sides(entries)
        stopping = self.variable[entries[np.isfinite(near) & np.isinf(far)]]
        stopped = np.bincount(stopping, minlength=self.model.size) == self.rows_of
        own = np.where(self.cost > 0, self.model.lower, self.model.upper)
        few = (self.rows_of > 0) & (self.rows_of + np.isfinite(own) <= most_rows)
        variables = np.flatnonzero(stopped & few).astype(np.int32)
        every = np.full(len(variables), EVERY_ROW, np.int32)
        choose(self._choice, variables, every, np.zeros(len(variables), np.uint8))

    def result(self) -> SearchModel:
        """Return the model with all substitutions applied, or the same object if there are none."""
        model, source = self.model, self._choice.source
        gone = np.flatnonzero(source != STAYS)
        if not len(gone):
            return model
        checkpoint()
        extension, formula = Extension(model.graph), np.zeros(model.size, np.int32)
        fixed = source == NO_ROW
        formula[fixed] = extension.constants(model.lower[fixed])
        equalities = np.flatnonzero(source[self.variable] == self.row)
        j, i = self.variable[equalities], self.row[equalities]
        formula[j] = self._solved(extension, equalities, model.rows.lower[i])
        rows = model.rows[self._choice.spent == 0]
        rows += self._bounds(extension, equalities, formula[j], model.lower[j], model.upper[j])
        stops = self._by_variable[source[self.variable[self._by_variable]] == EVERY_ROW]
        for side in (1.0, -1.0) if len(stops) else ():
            entries = stops[side * self.cost[self.variable[stops]] > 0]
            rows += self._envelopes(extension, entries, side, formula)
        alone = np.concatenate([equalities, stops[self.rows_of[self.variable[stops]] == 1]])
        changed = dataclasses.replace(
            model, graph=extension.graph(), rows=rows, definitions=self._definitions(alone)
        )
        return rewrite(changed, gone, formula[gone])

    def _solve(self, entries: IndexArray, only_if_alone: Flags | None = None) -> None:
        """Try to solve the row for the variable, for each of these (row, variable) pairs in order.

        `entries` are indices into `self.row` and `self.variable`. A pair is skipped if its variable
        or its row is already used, or if it would create a cycle. Where `only_if_alone` is set, it
        is also skipped if another linear continuous variable remains in the row.
        """
        checkpoint()
        flags = (
            np.zeros(len(entries), np.uint8)
            if only_if_alone is None
            else only_if_alone.view(np.uint8)
        )
        choose(self._choice, self.variable[entries], self.row[entries], flags)

    def _sides(self, entries: IndexArray) -> tuple[Floats, Floats]:
        """Return two bounds of the row of each (row, variable) pair in `entries`.

        The first is the bound that the row approaches when the variable moves to lower the cost.
        The second is the row's other bound.
        """
        rows, i = self.model.rows, self.row[entries]
        rises = (self.coefficient[entries] > 0) != (self.cost[self.variable[entries]] > 0)
        lower, upper = rows.lower[i], rows.upper[i]
        return np.where(rises, upper, lower), np.where(rises, lower, upper)

    def _solved(self, extension: Extension, entries: IndexArray, values: Floats) -> IndexArray:
        """Solve the row of each (row, variable) pair in `entries` for its variable.

        Return a node for each solution: the variable's value when its row equals `values`.
        """
        pivots = self.coefficient[entries]
        terms = self.model.graph.terms(self.model.rows.node[self.row[entries]])
        own = terms.node == self.variable[entries][terms.owner]
        terms.weight[:] /= -pivots[terms.owner]
        terms.node[own], terms.weight[own] = extension.constants(values / pivots), 1.0
        return extension.sums(terms, len(entries))

    def _envelopes(
        self, extension: Extension, entries: IndexArray, side: float, formula: IndexArray
    ) -> RowTable:
        """Write into `formula` the tightest limit that each variable's rows and bound give.

        `entries` are the (row, variable) pairs of variables that the cost pushes against
        inequalities. `side` is the sign of their cost: 1 gives the max of the lower limits, and -1
        the min of the upper limits. Return rows that impose each variable's opposite bound on its
        formula.
        """
        model, owners = self.model, self.variable[entries]
        j, firsts = np.unique(owners, return_index=True)
        own = (model.lower if side > 0 else model.upper)[j]
        pieces = self._solved(extension, entries, self._sides(entries)[0])
        pieces = np.concatenate([pieces, extension.constants(own[np.isfinite(own)])])
        owners = np.concatenate([owners, j[np.isfinite(own)]])
        order = np.argsort(owners, kind="stable")
        formula[j] = extension.reduce("max" if side > 0 else "min", owners[order], pieces[order])
        lower, upper = -inf if side > 0 else model.lower[j], model.upper[j] if side > 0 else inf
        return self._bounds(extension, entries[firsts], formula[j], lower, upper)

    def _bounds(
        self,
        extension: Extension,
        entries: IndexArray,
        formulas: IndexArray,
        lower: Any,
        upper: Any,
    ) -> RowTable:
        """Return rows that impose the bounds of eliminated variables on their formulas.

        Postsolve clips a value to its bounds, which shifts the defining row by the coefficient
        times the clipped distance. So if the coefficient is far from 1, the new row is scaled to
        the unit of the defining row.
        """
        size = abs(self.coefficient[entries])
        badly_scaled = _is_badly_scaled(size)
        unit, nodes = np.where(badly_scaled, power_of_two(size), 1.0), formulas.copy()
        nodes[badly_scaled] = extension.sum([formulas[badly_scaled]], [unit[badly_scaled]])
        return RowTable.of(
            nodes, lower * unit, upper * unit, self.model.rows.origin[self.row[entries]]
        )

    def _definitions(self, entries: IndexArray) -> Definitions:
        """Return the model's record of which constraint defines each eliminated variable, extended.

        The (row, variable) pairs in `entries` are added if the row comes from a user's constraint.
        """
        model = self.model
        entries = entries[model.rows.origin[self.row[entries]] >= 0]
        new = (
            model.sources[self.variable[entries]],
            model.rows.origin[self.row[entries]],
            self.coefficient[entries],
        )
        return Definitions._make(map(np.concatenate, zip(model.definitions, new, strict=True)))


def _is_badly_scaled(coefficient: Floats) -> Flags:
    return (coefficient > _BAD_SCALE) | (coefficient < 1 / _BAD_SCALE)


def _entries(model: SearchModel) -> Incidence:
    """Return a sparse matrix of the variables in each row, with the cost as its last row.

    The matrix is empty if it would be too large, or too much work to find.
    """
    graph, roots = model.graph, np.roll(model.roots, -1)
    room = 2 * (len(graph.operand) + len(graph)) + _SPARE_ENTRIES
    entries = Incidence(
        start=np.zeros(len(roots) + 1, np.int32),
        variable=np.empty(room, np.int32),
        coefficient=np.empty(room),
    )
    seen, stack = np.zeros(len(graph), np.int32), np.empty(len(graph), np.int32)
    if not find_entries(nodes_of(graph), roots, entries, model.size, seen, stack):
        entries.start[:] = 0
    return entries
