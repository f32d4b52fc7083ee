"""Replaces each variable whose best value follows from the others by the expression for it.

A search that moves items or tasks then needs no second move to keep a load, an end or a makespan
in step with them.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Collection, Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.graph import Floats, IndexArray
from problems.expressions.nodes import may_be_undefined
from problems.interrupts import checkpoint
from problems.model import Constraint, Constraints, Problem
from workers.search.structured.editing import CONSTANT, GraphEditor, Linear
from workers.search.structured.preferences import DOWN, EITHER, UP, wish_of, wishes

_OFF_GRID = 1e-9  # in steps: a bound that passes a grid point by less is taken to be on it


class Reduced(NamedTuple):
    """A problem in which some variables are no longer used."""

    problem: Problem
    values: IndexArray  # the node that has the value of each variable

    @property
    def implied(self) -> np.ndarray:
        """For each variable, whether an expression stands for it."""
        return self.values != np.arange(len(self.values))

    def submitted(self, x: Floats) -> Floats:
        """Return a copy of a point, in which each implied variable has its value."""
        if not self.implied.any():
            return x.copy()
        return np.nan_to_num(node_values(self.problem.graph, x)[self.values])


def reduced(problem: Problem, kept: Collection[int]) -> Reduced:
    """Return the problem without its implied variables. Those in `kept` are never replaced."""
    variables = problem.variables
    is_open = (variables.lower < variables.upper) & (variables.listing < 0)
    for members in (np.array(list(kept), int), *variables.permutations):
        is_open[members] = False
    for lists in variables.list_variables:
        is_open[lists.members] = False
    result = Reduced(problem, np.arange(len(variables)))
    for rule in (_Replacement.solve_equalities, _Replacement.push_to_bounds):
        if (is_open := is_open & ~result.implied).any():
            checkpoint()
            rule(replacement := _Replacement(result.problem, is_open))
            result = replacement.finish(result.values)
    return result


def one_hot_rows(editor: GraphEditor, rows: Constraints) -> Iterator[tuple[int, list[int]]]:
    """Yield each row that says that exactly one of some binaries is 1, with those binaries."""
    variables, taken = editor.variables, set[int]()
    is_binary = (variables.lower == 0) & (variables.upper == 1) & (variables.step == 1)
    for row in np.flatnonzero(rows.lower == rows.upper).tolist():
        form = editor.linear(rows.node[row])
        total = rows.lower[row] - form.pop(CONSTANT)
        is_choice = all(n < len(variables) and is_binary[n] and w == total for n, w in form.items())
        if is_choice and len(form) > 1 and taken.isdisjoint(form):
            taken.update(form)
            yield row, list(form)


class _Replacement:
    """One pass of replacements over a problem."""

    def __init__(self, problem: Problem, is_open: np.ndarray) -> None:
        self._problem, self._variables = problem, problem.variables
        self._editor = GraphEditor(problem.graph, problem.variables)
        self._open = set(np.flatnonzero(is_open).tolist())
        for _, members in one_hot_rows(self._editor, problem.constraints):
            self._open.difference_update(members)
        self._rows = dict(enumerate(problem.constraints))
        self._added: list[Constraint] = []

    def solve_equalities(self) -> None:
        """Replace a variable of each equality that is linear in it."""
        editor, variables = self._editor, self._variables
        for index, row in list(self._rows.items()):
            form = editor.linear(row.node) if row.lower == row.upper else {}
            candidates = [node for node in form if node in self._open]
            if len(candidates) > 1:  # rounding one of several integers would seldom meet the row
                candidates = [node for node in candidates if not variables.step[node]]
            candidates.sort(key=lambda node: variables.lower[node] - variables.upper[node])
            for variable in candidates[:1]:
                value = _solved(form, variable, row.lower)
                if not self._uses([value], variable) and self._replace(variable, [value], EITHER):
                    del self._rows[index]

    def push_to_bounds(self) -> None:
        """Replace each variable that is wanted in one direction by the nearest bound on it."""
        editor, problem = self._editor, self._problem
        forms = {
            i: editor.linear(r.node)
            for i, r in self._rows.items()
            if r.lower > -inf or r.upper < inf
        }
        is_partial = may_be_undefined(problem.graph)
        roots = [(node, EITHER) for node in problem.required if is_partial[node]]
        roots.append((problem.objective, wish_of(problem.sense)))
        limits = defaultdict[tuple[int, int], list[int]](list)  # the rows that oppose a direction
        for index, form in forms.items():
            row = self._rows[index]
            for node, weight in form.items():
                wish = wish_of(weight) * (row.upper < inf) | wish_of(-weight) * (row.lower > -inf)
                if node in self._open and row.lower < row.upper:
                    for direction in (DOWN, UP):
                        limits[node, direction] += [index] * bool(wish & ~direction)
                elif node != CONSTANT:
                    roots.append((node, wish))
        wanted = wishes(problem.graph, problem.variables, roots)
        for variable in sorted(self._open):
            direction = wanted[variable] or DOWN
            if direction == EITHER or not (own := limits[variable, direction]):
                continue
            opposite = [forms[index] for index in limits[variable, EITHER - direction]]
            if self._is_in_chain(variable, opposite) or not self._rows.keys() >= set(own):
                continue
            bounds = [self._bound(variable, direction, self._rows[i], forms[i]) for i in own]
            if not self._uses(bounds, variable):
                self._replace(variable, bounds, direction)
                for index in own:
                    self._drop_side(index, wish_of(forms[index][variable]) == direction)

    def _is_in_chain(self, variable: int, forms: list[Linear]) -> bool:
        """Return whether the variable may be a time that a later task waits for."""
        count = len(self._variables)
        return not self._variables.list_variables and any(
            CONSTANT < node < count and weight == -form[variable]
            for form in forms
            for node, weight in form.items()
        )

    def _bound(self, variable: int, direction: int, row: Constraint, form: Linear) -> Linear:
        return _solved(
            form, variable, row.lower if wish_of(form[variable]) == direction else row.upper
        )

    def _drop_side(self, index: int, is_lower: bool) -> None:
        row = self._rows.pop(index)
        rest = (
            dataclasses.replace(row, lower=-inf)
            if is_lower
            else dataclasses.replace(row, upper=inf)
        )
        self._added += [rest] * (rest.lower > -inf or rest.upper < inf)

    def _uses(self, forms: list[Linear], variable: int) -> bool:
        return variable in self._editor.below(n for form in forms for n in form if n != CONSTANT)

    def _replace(self, variable: int, bounds: list[Linear], direction: int) -> bool:
        """Replace a variable by the tightest of these bounds, or for `EITHER` by its one value.

        Return whether the replacement needed no rounding.
        """
        editor, own = self._editor, self._variables[variable]
        lower, upper = (
            (own.lower if direction != DOWN else -inf),
            (own.upper if direction != UP else inf),
        )
        near = {DOWN: own.lower, UP: own.upper}.get(direction, inf)
        bounds = bounds + [{CONSTANT: near}] * (abs(near) < inf)
        node = editor.maximum(list(map(editor.sum, bounds)), "min" if direction == UP else "max")
        self._added += [Constraint("", node, lower, upper)] * (lower > -inf or upper < inf)
        is_whole = own.step == 1 and own.origin % 1 == 0 and all(map(editor.is_integer, bounds))
        if not (is_exact := is_whole or not own.step):
            op, slack = {DOWN: ("ceil", -_OFF_GRID), UP: ("floor", _OFF_GRID)}.get(
                direction, ("round", 0)
            )
            steps = editor.add(
                op, editor.sum({node: 1 / own.step, CONSTANT: slack - own.origin / own.step})
            )
            node = editor.sum({steps: own.step, CONSTANT: own.origin})
            for op, bound in (("min", upper), ("max", lower)):
                node = editor.add(op, node, editor.constant(bound)) if abs(bound) < inf else node
        editor.replaced[variable] = node
        self._open.remove(variable)
        return is_exact

    def finish(self, values: IndexArray) -> Reduced:
        problem, rows = self._problem, Constraints.of([*self._rows.values(), *self._added])
        if not self._editor.replaced:
            return Reduced(problem, values)
        roots = [problem.objective, *rows.node.tolist(), *problem.required, *values.tolist()]
        graph, moved = self._editor.finish(roots)
        changed = dataclasses.replace(
            problem,
            graph=graph,
            objective=int(moved[problem.objective]),
            objectives=(),
            soft=None,
            constraints=dataclasses.replace(rows, node=moved[rows.node]),
            required=tuple(moved[list(problem.required)].tolist()),
        )
        return Reduced(changed, moved[values])


def _solved(form: Linear, variable: int, side: float) -> Linear:
    """Return the value of the variable at which the weighted sum equals `side`."""
    rest = {node: -weight / form[variable] for node, weight in form.items() if node != variable}
    rest[CONSTANT] += side / form[variable]
    return rest
