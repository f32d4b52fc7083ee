"""Turns comparisons and logical conditions into rows.

A row measures how far a point is from meeting its condition, which gives a search a direction.
"""

from __future__ import annotations

import math

from problems.errors import ProblemError
from problems.expressions.terms import COMPARISONS, Builder, Scalar, Term
from problems.model import Constraint

_DEEPEST = 100  # a condition nested deeper is still enforced, but gives the search no slope
# The negation of each comparison, with the sides exchanged: `not a < b` is `b <= a`.
_OPPOSITES = {"lt": "le", "le": "lt", "eq": "ne", "ne": "eq"}


class RowBuilder:
    """Adds constraints to a `Builder`. A constraint added inside a branch applies only there."""

    def __init__(self, builder: Builder) -> None:
        self.subject = ""  # the constraint that a warning is about
        self._builder = builder
        self._distances: dict[tuple[int, bool], Scalar] = {}
        self._choices: dict[int, bool] = {}  # the answers of `is_condition`, by node

    def between(self, name: str, lower: float, body: Scalar, upper: float) -> None:
        """Add the row `lower <= body <= upper`."""
        builder = self._builder
        if lower == math.inf or upper == -math.inf:
            raise ProblemError("no number can meet this infinite bound", hint="Check its sign.")
        if builder.in_branch or lower != lower or upper != upper:
            gaps = [builder.subtract(lower, body)] if lower != -math.inf else []
            gaps += [builder.subtract(body, upper)] if upper != math.inf else []
            if lower == upper:
                body, lower, upper = builder.guarded(gaps[1]), 0.0, 0.0
            else:
                body = builder.guarded(builder.reduce("max", gaps or [0]))
                lower, upper = -math.inf, 0.0
        builder.constraints.append(Constraint(name, builder.node(body), float(lower), float(upper)))
        builder.spend(1)

    def compare(self, name: str, op: str, left: Scalar, right: Scalar) -> None:
        """Add the row for `left op right`, where `op` is "lt", "le", "eq" or "ne"."""
        if op == "ne" or (op == "lt" and not any(isinstance(s, Term) for s in (left, right))):
            self.between(name, -math.inf, self._builder.apply(_OPPOSITES[op], right, left), 0)
            return
        margin = self.margin(op, left, right)
        if not isinstance(right, Term):
            self.between(name, right if op == "eq" else -math.inf, left, right - margin)
        elif not isinstance(left, Term):
            self.between(name, left + margin, right, left if op == "eq" else math.inf)
        else:
            gap = self._builder.subtract(left, right)
            self.between(name, 0 if op == "eq" else -math.inf, gap, -margin)

    def margin(self, op: str, left: Scalar, right: Scalar) -> float:
        """Return by how much `left` must stay below `right`.

        The margin is positive only for a strict `<` between integer expressions. A strict `<`
        between real expressions gets no margin, and adds a warning.
        """
        if op != "lt":
            return 0
        builder = self._builder
        terms = [side for side in (left, right) if isinstance(side, Term)]
        if all(map(builder.is_integer, terms)):
            if not isinstance(right, Term):
                return right % 1 if right % 1 > 0 else 1
            if not isinstance(left, Term):
                return -left % 1 if -left % 1 > 0 else 1
            return 1
        builder.warn(
            f"{self.subject}: a strict inequality between real numbers is read as <= or >=. "
            "Add a margin if the sides must differ."
        )
        return 0

    def is_condition(self, value: Scalar, depth: int = 0) -> bool:
        """Return whether `value` is a truth value, or a choice (`where`) among truth values."""
        if not isinstance(value, Term) or self._is_logical(value):
            return self._is_logical(value)
        node = self._builder.node(value)
        if node not in self._choices:
            op, args, data = self._builder.graph.nodes[node]
            branches = [self._value(arg) for arg in args[1:]] if op == "select" else []
            self._choices[node] = (op == "const" and data in (0, 1)) or (
                depth < _DEEPEST
                and any(isinstance(branch, Term) for branch in branches)
                and all(self.is_condition(branch, depth + 1) for branch in branches)
            )
        return self._choices[node]

    def _is_logical(self, value: Scalar) -> bool:
        """Return whether `value` is 0, 1, a comparison, or the result of `and` or `or`."""
        if not isinstance(value, Term):
            return value in (0, 1)
        op, args, _ = self._builder.graph.nodes[self._builder.node(value)]
        return op in COMPARISONS or (op == "select" and _is_and_or(args))

    def hold(self, name: str, condition: Scalar) -> None:
        """Add one row that requires `condition` to be true."""
        self.between(name, -math.inf, self._distance(condition, True, 0), 0)

    def _distance(self, condition: Scalar, wanted: bool, depth: int) -> Scalar:
        """Return an expression that is at most 0 where the truth of `condition` is `wanted`."""
        builder = self._builder
        node = builder.node(condition)
        if (node, wanted) not in self._distances:
            distance = self._by_parts(node, wanted, depth + 1) if depth < _DEEPEST else None
            if distance is None:
                distance = builder.apply("eq" if wanted else "ne", self._value(node), 0)
            self._distances[node, wanted] = distance
        return self._distances[node, wanted]

    def _by_parts(self, node: int, wanted: bool, depth: int) -> Scalar | None:
        """Return an expression that is at most 0 where the truth of `node` is `wanted`, or None.

        It is built from the operands: `a <= b` gives `a - b`, and `and` gives the maximum of its
        two operands' expressions. The result is None unless the node is a comparison or a select.
        """
        builder = self._builder
        op, args, _ = builder.graph.nodes[node]
        if op == "select":
            test, *parts = (self._value(arg) for arg in args)
            if not _is_and_or(args):
                return builder.select(test, *(self._distance(p, wanted, depth) for p in parts))
            conjunction, (yes, no) = args[2] == args[0], parts
            first = self._distance(test, wanted, depth)
            second = self._distance(yes if conjunction else no, wanted, depth)
            joined = builder.apply("max" if conjunction == wanted else "min", first, second)
            if not builder.is_partial(second):
                return joined
            # As in Python, the second part need not be defined where the first one decides.
            return builder.select(test, *((joined, first) if conjunction else (first, joined)))
        if op not in COMPARISONS:
            return None
        left, right = (self._value(arg) for arg in args)
        if op in ("eq", "ne") and right == 0 and self._is_logical(left):
            return self._distance(left, wanted == (op == "ne"), depth)
        if not wanted:
            op, left, right = _OPPOSITES[op], right, left
        if op == "ne":
            return builder.apply("eq", left, right)
        gap = builder.add((left, right, self.margin(op, left, right)), (1, -1, 1))
        return builder.apply("abs", gap) if op == "eq" else gap

    def _value(self, node: int) -> Scalar:
        known = self._builder.graph.value_of(node)
        return Term(node) if known is None else known


def _is_and_or(operands: tuple[int, ...]) -> bool:
    """Return whether a select with these operands stands for Python's `and` or `or`."""
    return len(operands) == 3 and operands[0] in operands[1:]
