"""Takes infinite data out of a graph, so that no search or proof has to compute with it.

A document may use infinity to say "no limit" or "never this one", as in `min(x, cap)` or
`min(where(on, x, inf))`. Each node that depends on such a number is rewritten as a finite value
and two conditions, which say where it is plus and where it is minus infinity. Where the data alone
decides those conditions, they fold away, and only the finite value is left.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from math import inf, isinf, nan
from typing import NamedTuple

import numpy as np

from problems.errors import ProblemError
from problems.expressions.codes import CONST
from problems.expressions.compounds import Compound
from problems.expressions.graph import Node, branch_taken
from problems.expressions.operators import OPERATORS
from problems.expressions.terms import COMPARISONS, NODE_WORK, Builder, Scalar, Term
from problems.model import Constraint, ConstraintList

_HINT = (
    "Infinity may be a bound, a side of a comparison, or an argument of min, max, clip or where."
)


class _Extended(NamedTuple):
    """A value that may be infinite: conditions for plus and minus infinity, and a finite value.

    The conditions `above` and `below` are never both true.
    """

    above: Scalar  # true where the value is plus infinity
    below: Scalar  # true where it is minus infinity
    finite: Scalar | None  # the value at all other points; None if there is no such point

    @property
    def is_finite(self) -> bool:
        return self.above == 0 and self.below == 0


def _extended(value: Scalar) -> _Extended:
    if isinstance(value, Term) or not isinf(value):
        return _Extended(0, 0, value)
    return _Extended(int(value > 0), int(value < 0), None)


def remove_infinities(builder: Builder, objectives: dict[str, Scalar]) -> list[Scalar]:
    """Rewrite the builder's expressions without infinite constants, and return the new objectives.

    `objectives` are keyed by their fields in the document. The constraints and the values that
    must be defined are replaced in the builder.
    """
    goals = {field: builder.node(objective) for field, objective in objectives.items()}
    if not np.isinf(np.frombuffer(builder.graph.nodes.datum)).any():
        return list(objectives.values())
    from problems.expressions.nodes import (  # the service's process loads no numba
        dependencies,
        dependents,
    )

    graph, rows = builder.graph.graph(), builder.constraints.joined()
    affected = dependents(graph, (graph.code == CONST) & np.isinf(graph.datum))
    affected &= dependencies(graph, np.append(rows.node, [*goals.values(), *builder.required]))
    rewriter = _Rewriter(builder)
    for node in np.flatnonzero(affected).tolist():
        rewriter.rewrite(node)
    row_nodes = rows.node.copy()
    for row in np.flatnonzero(affected[row_nodes]).tolist():
        row_nodes[row] = builder.node(rewriter.row_value(rows[row]))
    builder.constraints = ConstraintList()
    builder.constraints.extend(dataclasses.replace(rows, node=row_nodes))
    # A definition may hold infinite data. It forbids only the points where it is undefined.
    builder.required = [builder.node(rewriter.finite(node, 0, 0)) for node in builder.required]
    for field, goal in goals.items():
        if rewriter.value_of(goal).finite is None:
            reason = "the objective is infinite, whatever the variables are"
            raise ProblemError(reason, field, hint=_HINT)
    return [rewriter.finite(goal, nan, nan) for goal in goals.values()]


class _Rewriter:
    """Rewrites the nodes that depend on an infinite constant to use only finite numbers.

    Each becomes a finite value and two conditions, which say where it is plus or minus infinity.
    """

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._rewritten: dict[int, _Extended] = {}

    def value_of(self, node: int) -> _Extended:
        if node in self._rewritten:
            return self._rewritten[node]
        constant = self._builder.graph.value_of(node)
        return _extended(Term(node) if constant is None else constant)

    def finite(self, node: int, for_above: float, for_below: float) -> Scalar:
        """Return the node's value, with these numbers in place of plus and minus infinity."""
        return self._replaced(self.value_of(node), for_above, for_below)

    def row_value(self, row: Constraint) -> Scalar:
        """Return a finite expression that meets the row at the same points as the original."""
        value = self.value_of(row.node)
        if (value.above == 1 and row.upper < inf) or (value.below == 1 and row.lower > -inf):
            reason = f"no point can meet {row.name}, because one of its sides is always infinite"
            raise ProblemError(reason, "constraints", hint=_HINT)
        bounds = [bound for bound in (row.lower, row.upper) if not isinf(bound)] or [0.0]
        beyond = max(1.0, *map(abs, bounds))
        return self._replaced(value, max(bounds) + beyond, min(bounds) - beyond)

    def rewrite(self, node: int) -> None:
        """Compute and store the node's `_Extended` value. Rewrite its operands first."""
        builder = self._builder
        op, args, data = builder.graph.nodes[node]
        if op == "const":
            return
        builder.spend(NODE_WORK * len(args))
        operands = [self.value_of(arg) for arg in args]
        if op == "select":
            result = self._select(self._replaced(operands[0], 1, 1), *operands[1:])
        elif all(operand.is_finite for operand in operands):
            finite = tuple(builder.node(self._replaced(operand, 0, 0)) for operand in operands)
            result = _extended(Term(builder.graph.add(Node(op, finite, data))))
        elif op == "sum":
            result = self._sum(operands, data)
        elif op in ("min", "max"):
            result = self._extreme(op, *operands)
        elif isinstance(data, Compound):
            reason = (
                "a task, or a loop over a list, cannot take a value that variables make infinite"
            )
            raise ProblemError(reason, hint="Use a large finite number.")
        elif op not in OPERATORS:
            raise ProblemError("a function of your own cannot take an infinite number", hint=_HINT)
        elif len(operands) == 1:
            result = self._by_cases(operands[0], lambda a: self._applied(op, a))
        else:
            left, right = operands
            result = self._by_cases(
                left, lambda a: self._by_cases(right, lambda b: self._applied(op, a, b))
            )
        self._rewritten[node] = result

    def _replaced(self, value: _Extended, for_above: float, for_below: float) -> Scalar:
        select = self._builder.select
        finite = for_above if value.finite is None else value.finite
        return select(value.above, for_above, select(value.below, for_below, finite))

    def _select(self, condition: Scalar, *branches: _Extended) -> _Extended:
        if condition != condition:
            return _extended(nan)
        if not isinstance(condition, Term):
            return branches[branch_taken(condition, len(branches))]
        select = self._builder.select
        aboves, belows, finites = zip(*branches, strict=True)
        above, below = (
            0 if all(test == 0 for test in tests) else select(condition, *tests)
            for tests in (aboves, belows)
        )
        known = [finite for finite in finites if finite is not None]
        if len(known) < 2:
            return _Extended(above, below, known[0] if known else None)
        # The finite value of a branch that is always infinite is never used, so any number will do.
        finite = select(condition, *(0 if each is None else each for each in finites))
        return _Extended(above, below, finite)

    def _by_cases(self, value: _Extended, then: Callable[[Scalar], _Extended]) -> _Extended:
        """Return `then(value)`, built by cases: plus infinity, minus infinity and finite.

        A case that cannot occur is left out.
        """
        cases: list[tuple[Scalar, Scalar | None]] = [
            (value.above, inf), (value.below, -inf), (1, value.finite),
        ]  # fmt: skip
        possible = [(test, then(case)) for test, case in cases if test != 0 and case is not None]
        result = possible.pop()[1]
        for test, outcome in reversed(possible):
            result = self._select(test, outcome, result)
        return result

    def _applied(self, op: str, *operands: Scalar) -> _Extended:
        """Apply an operator to operands of which each is either finite or an infinite number."""
        builder = self._builder
        terms = [operand for operand in operands if isinstance(operand, Term)]
        if terms and all(_extended(operand).is_finite for operand in operands):
            return _extended(builder.apply(op, *operands))

        def at(number: float) -> _Extended:
            numbers = (number if isinstance(operand, Term) else operand for operand in operands)
            return _extended(OPERATORS[op].apply(*numbers))

        if not terms:
            return at(0)
        term = terms[0]
        if op == "logaddexp" and -inf in operands:
            return _extended(term)
        if (
            op in COMPARISONS
            or op in ("hypot", "logaddexp")
            or (op == "div" and term is operands[0])
        ):
            # The term's value does not matter, but the result is undefined wherever the term is.
            return self._select(term, at(1), at(1)) if builder.is_partial(term) else at(1)
        if op in ("mul", "div"):
            not_positive = self._select(builder.apply("lt", term, 0), at(-1), at(0))
            return self._select(builder.apply("lt", 0, term), at(1), not_positive)
        raise ProblemError(f"{op} cannot take both a variable and an infinite number", hint=_HINT)

    def _sum(self, terms: list[_Extended], weights: tuple[float, ...]) -> _Extended:
        builder = self._builder
        aboves, belows, finites = list[Scalar](), list[Scalar](), list[Scalar]()
        for term, weight in zip(terms, weights, strict=True):
            if weight == 0:  # zero times infinity is undefined
                term = _extended(self._replaced(term, nan, nan))
            aboves.append(term.above if weight > 0 else term.below)
            belows.append(term.below if weight > 0 else term.above)
            if term.finite is not None:
                finites.append(Term(builder.node(term.finite), weight))
        above, below = self._any(aboves), self._any(belows)
        if above != 0 and below != 0:  # infinity minus infinity is undefined
            above = builder.select(above, builder.select(below, nan, 1), 0)
        return _Extended(above, below, builder.add(finites) if len(finites) == len(terms) else None)

    def _any(self, conditions: list[Scalar]) -> Scalar:
        varying = [condition for condition in conditions if condition not in (0, 1)]
        if 1 in conditions or not varying:
            return int(1 in conditions)
        return Term(self._builder.graph.sum([self._builder.node(each) for each in varying]))

    def _extreme(self, op: str, a: _Extended, b: _Extended) -> _Extended:
        builder = self._builder
        if op == "max":  # it is the same as min, with the roles of the two infinities exchanged
            a, b = (_Extended(each.below, each.above, each.finite) for each in (a, b))
        loses = 0 if 0 in (a.above, b.above) else builder.both(a.above, b.above)
        wins = self._any([a.below, b.below])
        if wins == 1:
            finite = None
        elif a.finite is None or b.finite is None:
            finite = b.finite if a.finite is None else a.finite
        else:
            of_both = builder.select(b.above, a.finite, builder.apply(op, a.finite, b.finite))
            finite = builder.select(a.above, b.finite, of_both)
        return _Extended(loses, wins, finite) if op == "min" else _Extended(wins, loses, finite)
