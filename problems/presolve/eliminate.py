"""Rules that take variables out of a model. Each leaves a formula for them in `outputs`."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from math import inf

from problems.presolve.model import Definition, Model, Row
from problems.presolve.rewrite import rewrite

_CYCLE_SEARCH = 400  # variables visited before a definition is given up as possibly circular


class Elimination:
    """Collects substitutions that do not depend on each other in a circle, then applies them."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.graph = model.graph
        self.splits = [model.split(row.node) for row in model.rows]
        self.costs, self.curved_in_cost = model.split(model.objective)
        self.rows_of: dict[int, list[int]] = defaultdict(list)
        for i, (linear, others) in enumerate(self.splits):
            for j in (*linear, *others):
                self.rows_of[j].append(i)
        self.formulas: dict[int, int] = {}
        self.depends: dict[int, set[int]] = {}
        self.spent: set[int] = set()  # rows that the formulas stand for
        self.added: list[Row] = []
        self.definitions: list[Definition] = []

    def result(self) -> Model:
        if not self.formulas:
            return self.model
        rows = [row for i, row in enumerate(self.model.rows) if i not in self.spent] + self.added
        definitions = (*self.model.definitions, *self.definitions)
        model = dataclasses.replace(self.model, rows=rows, definitions=definitions)
        return rewrite(model, self.formulas)

    def fixed(self) -> None:
        """Variables whose bounds meet."""
        for j, (lower, upper) in enumerate(zip(self.model.lower, self.model.upper, strict=True)):
            if lower == upper:
                self.formulas[j] = self.graph.constant(lower)

    def aliases(self) -> None:
        """A continuous variable that a linear equality ties to just one other."""
        for i, (linear, others) in enumerate(self.splits):
            if len(linear) == 2 and not others and self._is_equality(i):
                # Dividing by the larger coefficient magnifies no error.
                for j in sorted(linear, key=lambda j: -abs(linear[j])):
                    if self._solve(j, i):
                        break

    def cost_variables(self) -> None:
        """An unbounded variable that one equality defines, and that only the cost uses."""
        for j in (*self.costs, *self.curved_in_cost):
            rows = self.rows_of[j]
            if len(rows) == 1 and self._is_equality(rows[0]) and self._infinite_bounds(j) == 2:
                self._solve(j, rows[0])

    def defined(self) -> None:
        """A variable that an equality gives, unless it shares a linear one with bounded peers.

        There no peer should take up every change, and moves along the equality serve better.
        """
        for i, (linear, others) in enumerate(self.splits):
            free = [j for j in linear if not self.model.integer[j] and j not in self.formulas]
            if not self._is_equality(i):
                continue
            for j in sorted(free, key=lambda j: (-self._infinite_bounds(j), len(self.rows_of[j]))):
                if (others or len(free) == 1 or self._infinite_bounds(j) == 2) and self._solve(
                    j, i
                ):
                    break

    def epigraphs(self, most_rows: float) -> None:
        """A variable that the cost pushes against inequalities takes the value of the tightest."""
        for j, cost in self.costs.items():
            rows = self.rows_of[j]
            if not cost or not 0 < len(rows) <= most_rows or not self._may_go(j, rows):
                continue
            lower, upper = self.model.lower[j], self.model.upper[j]
            own = lower if cost > 0 else upper
            limits = [self._side_that_stops(j, i, cost) for i in rows]
            if not all(map(math.isfinite, limits)) or len(rows) + math.isfinite(own) > most_rows:
                continue
            pieces = [self._solved(j, i, limit) for i, limit in zip(rows, limits, strict=True)]
            pieces += [self.graph.constant(own)] if math.isfinite(own) else []
            formula = self.graph.reduce("max" if cost > 0 else "min", pieces)
            self._record(j, rows, formula, *((-inf, upper) if cost > 0 else (lower, inf)))

    def _side_that_stops(self, j: int, i: int, cost: float) -> float:
        """The bound of a one-sided row that holds the variable back; else an infinity."""
        row = self.model.rows[i]
        rises = self.splits[i][0][j] * cost < 0
        near, far = (row.upper, row.lower) if rises else (row.lower, row.upper)
        return near if math.isinf(far) else inf

    def _is_equality(self, i: int) -> bool:
        return self.model.rows[i].lower == self.model.rows[i].upper

    def _infinite_bounds(self, j: int) -> int:
        return math.isinf(self.model.lower[j]) + math.isinf(self.model.upper[j])

    def _partners(self, j: int, rows: list[int]) -> set[int]:
        return {k for i in rows for part in self.splits[i] for k in part} - {j}

    def _may_go(self, j: int, rows: list[int]) -> bool:
        if self.model.integer[j] or j in self.formulas:
            return False
        if any(i in self.spent or abs(self.splits[i][0].get(j, 0.0)) < 1e-6 for i in rows):
            return False
        stack = [k for k in self._partners(j, rows) if k in self.depends]
        seen = set(stack)
        while stack:
            needs = self.depends[stack.pop()]
            if j in needs or len(seen) > _CYCLE_SEARCH:
                return False
            fresh = [k for k in needs if k in self.depends and k not in seen]
            seen.update(fresh)
            stack.extend(fresh)
        return True

    def _solved(self, j: int, i: int, value: float) -> int:
        """The variable's value at which the row equals `value`."""
        pivot = self.splits[i][0][j]
        rest = [(term, w) for term, w in self.model.terms(self.model.rows[i].node) if term != j]
        terms = [self.graph.constant(value), *(term for term, _ in rest)]
        return self.graph.sum(terms, [1 / pivot, *(-weight / pivot for _, weight in rest)])

    def _solve(self, j: int, i: int) -> bool:
        if not self._may_go(j, [i]):
            return False
        formula = self._solved(j, i, self.model.rows[i].lower)
        self._record(j, [i], formula, self.model.lower[j], self.model.upper[j])
        return True

    def _record(self, j: int, rows: list[int], formula: int, lower: float, upper: float) -> None:
        self.formulas[j] = formula
        self.depends[j] = self._partners(j, rows)
        self.spent.update(rows)
        origin = self.model.rows[rows[0]].origin
        self.added.append(Row(formula, lower, upper, origin))
        if len(rows) == 1 and origin >= 0:
            self.definitions.append(
                Definition(self.model.sources[j], origin, self.splits[rows[0]][0][j])
            )
