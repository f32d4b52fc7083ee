"""Arithmetic on numbers and on terms that depend on variables. The readers build graphs with it."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from problems.errors import ProblemError
from problems.expressions.codes import SELECT
from problems.expressions.compounds import Compound
from problems.expressions.draft import GraphDraft
from problems.expressions.graph import Graph, IndexArray, Node, branch_taken, spans
from problems.expressions.operators import OPERATORS
from problems.limits import Limits
from problems.model import Block, ConstraintList, Objective, Problem, Variables

T = TypeVar("T")


@dataclass(slots=True)
class Term:
    """The expression `weight * node`.

    The weight is kept outside the graph, because a sum can absorb it without an extra node.
    """

    node: int
    weight: float = 1.0


Scalar = float | Term

NODE_WORK = 15  # the work that one new node counts against `Limits.expansion`
COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
ALWAYS_INTEGER = frozenset(name for name, op in OPERATORS.items() if op.integer == "always")
_KEEPS_INTEGER = frozenset(name for name, op in OPERATORS.items() if op.integer == "kept")
_EXACT: dict[str, Callable[[Any, Any], Any]] = {
    "mul": operator.mul,
    "pow": operator.pow,
    "mod": operator.mod,
    "floordiv": operator.floordiv,
}
# With more unexamined nodes than this, a kernel's pass over the whole graph may beat a Python loop.
_KERNEL_PASS_NODES = 1000
_LARGEST_BITS = 1023  # an integer power with more bits than this would overflow a float


def balanced(join: Callable[[T, T], T], items: Sequence[T]) -> T:
    """Combine the items with `join` in a balanced tree, keeping their order. Return the result."""
    if len(items) == 1:
        return items[0]
    half = len(items) // 2
    return join(balanced(join, items[:half]), balanced(join, items[half:]))


def without_branches(graph: Graph) -> Graph:
    """Return a copy of the graph in which each select depends only on its condition.

    In that copy, a node is undefined wherever any node that it depends on is undefined. A fold
    may leave an operand unread, so each operand of a compound becomes node 0, which is a variable.
    """
    operand, selects = graph.operand.copy(), np.flatnonzero(graph.code == SELECT)
    if graph.compounds:
        compounds = graph.compound_nodes
        operand[spans(graph.first[compounds], np.diff(graph.first)[compounds])[1]] = 0
    owner, edges = spans(graph.first[selects], np.diff(graph.first)[selects])
    operand[edges] = graph.argument(selects, 0)[owner]
    return replace(graph, operand=operand)


class Builder:
    """Builds one problem's graph within the limits, rounding in the order that Python would."""

    def __init__(self, variables: Variables, limits: Limits, graph: Graph | None = None) -> None:
        """Start a new graph, or continue `graph`. In both cases, variable j is node j."""
        self.graph = GraphDraft() if graph is None else GraphDraft.of(graph)
        if graph is None:
            self.graph.nodes.variables(np.arange(len(variables)))
            self.graph.list_variables = variables.list_variables
        self.limits = limits
        self.variables = variables
        self.constraints = ConstraintList()
        self.warnings: dict[str, None] = {}
        self.strict = True  # an undefined constant outside any branch is an error
        self.overflowed = False  # whether an operation on constants has overflowed
        self.takes_infinity = False  # a reader that sets this must call `remove_infinities`
        self.required: list[int] = []  # nodes that must be defined, though nothing may use them
        self._work = 0
        self._guards: list[Term] = []  # conditions of the branches that are being read
        self._partial: list[bool] = []
        self._integer: list[bool] = []
        self._integer_tables: dict[int, bool] = {}
        self._placeholders: list[bool] = []  # whether each stands for an integer

    def spend(self, work: int, forecast: int = 0) -> None:
        """Count work that is about to be done, and raise if the problem exceeds a limit.

        `forecast` is the work that is expected to follow. It is checked, but not counted.
        """
        self._work += work
        if self._work + forecast > self.limits.expansion:
            raise self.limits.exceeded("expansion", "writing this out takes too many steps")
        if len(self.graph) + self.constraints.count > self.limits.nodes:
            raise self.limits.exceeded("nodes", "the expression graph has too many nodes")

    def warn(self, message: str) -> None:
        if len(self.warnings) < 20:
            self.warnings[message] = None

    def node(self, value: Scalar) -> int:
        """Return the node for a number or a term, and create the node if necessary."""
        if not isinstance(value, Term):
            return self.graph.constant(self._admitted(value))
        if value.weight == 1:
            return value.node
        return self.graph.add(Node("sum", (value.node,), (value.weight,)))

    def placeholder(self, integer: bool) -> Term:
        """Return a new node that stands for a value within a loop. No finished problem uses it."""
        self._placeholders.append(integer)
        return Term(self.graph.variable(len(self.variables) + len(self._placeholders) - 1))

    def add(self, values: Sequence[Scalar], signs: Sequence[int] | None = None) -> Scalar:
        signs = [1] * len(values) if signs is None else signs
        nodes, weights = [], []
        total: float = 0  # the sum of the constants before the first term
        for value, sign in zip(values, signs, strict=True):
            if isinstance(value, Term):
                nodes.append(value.node)
                weights.append(sign * value.weight)
            elif not nodes:
                infinite = math.inf in (abs(total), abs(self._admitted(value)))
                total += sign * value
                total = total if infinite and total == total else self._checked(total, "the sum")
            elif value:
                nodes.append(self.node(sign * value))
                weights.append(1.0)
        if not nodes:
            return total
        if total:
            nodes.insert(0, self.node(total))
            weights.insert(0, 1.0)
        if len(nodes) == 1:
            return Term(nodes[0], weights[0])
        return Term(self.graph.add(Node("sum", tuple(nodes), tuple(weights))))

    def subtract(self, left: Scalar, right: Scalar) -> Scalar:
        return self.add((left, right), (1, -1))

    def negate(self, value: Scalar) -> Scalar:
        return Term(value.node, -value.weight) if isinstance(value, Term) else -value

    def multiply(self, left: Scalar, right: Scalar) -> Scalar:
        if not isinstance(right, Term):
            left, right = right, left
        if not isinstance(right, Term):
            return self.apply("mul", left, right)
        if isinstance(left, Term):
            (first, sign), (second, other_sign) = self._signed(left), self._signed(right)
            operands = (first, second) if first <= second else (second, first)
            return Term(self.graph.add(Node("mul", operands)), sign * other_sign)
        if math.isinf(left):
            raise ProblemError(
                "a variable cannot be multiplied by an infinite number",
                hint="To lift a limit under a condition, write 'inf if condition else limit'.",
            )
        if left != left:
            return left
        if right.weight in (1.0, -1.0) or left in (1, -1):
            return Term(right.node, left * right.weight)
        return Term(self.node(right), float(left))

    def _signed(self, term: Term) -> tuple[int, float]:
        """Return a node and a sign whose product is `term`."""
        return (term.node, term.weight) if term.weight in (1.0, -1.0) else (self.node(term), 1.0)

    def apply(self, op: str, *values: Scalar) -> Scalar:
        """Return the result of the operator `op`, computed now if all operands are numbers."""
        numbers = [value for value in values if not isinstance(value, Term)]
        if len(numbers) < len(values):
            return Term(self.graph.apply(op, *map(self.node, values)))
        if op in _EXACT and all(type(number) is int for number in numbers):
            a, b = map(int, numbers)
            small = 0 <= (a.bit_length() - 1) * b <= _LARGEST_BITS and b >= 0
            if small if op == "pow" else b:
                return self._checked(_EXACT[op](a, b), "the result")
        result = OPERATORS[op].apply(*numbers)
        if result != result:
            return self._checked(result, f"{op}({', '.join(f'{n:g}' for n in numbers)})")
        if math.isinf(result) and all(map(math.isfinite, numbers)):
            # An overflow stays a node, which a later operator may make finite again.
            self.overflowed = True
            return Term(self.graph.add(Node(op, tuple(map(self.node, numbers)))))
        if math.isinf(result):
            return self._admitted(result)
        return int(result) if op in ALWAYS_INTEGER else result

    def reduce(self, op: str, values: Sequence[Scalar]) -> Scalar:
        if op == "mul":
            return balanced(self.multiply, values)
        return balanced(lambda left, right: self.apply(op, left, right), values)

    def select(self, condition: Scalar, *branches: Scalar) -> Scalar:
        """Return an expression for the branch that `condition` chooses.

        With two branches, this is `branches[0] if condition else branches[1]`. With more, the
        condition is an index counted from the end, so 0 chooses the last branch.
        """
        if isinstance(condition, Term):
            return Term(self.graph.select(self.node(condition), *map(self.node, branches)))
        if condition != condition:
            return condition
        return branches[branch_taken(condition, len(branches))]

    def both(self, left: Scalar, right: Scalar) -> Scalar:
        """Return `left and right`, as Python defines it."""
        return self.select(left, right, left)

    def either(self, left: Scalar, right: Scalar) -> Scalar:
        """Return `left or right`, as Python defines it."""
        return self.select(left, left, right)

    def opposite(self, value: Scalar) -> Scalar:
        """Return `not value`."""
        return self.apply("eq", value, 0)

    def truth(self, value: Scalar) -> Scalar:
        """Return an expression that is 1 where `value` is nonzero, and 0 where it is zero."""
        if isinstance(value, Term) and self.graph.nodes[self.node(value)].op in COMPARISONS:
            return value
        return self.apply("ne", value, 0)

    @contextmanager
    def branch(self, *conditions: Scalar) -> Iterator[None]:
        """Make whatever is built in this block apply only where all `conditions` hold."""
        depth = len(self._guards)
        self._guards += [condition for condition in conditions if isinstance(condition, Term)]
        try:
            yield
        finally:
            del self._guards[depth:]

    def guarded(self, value: Scalar) -> Scalar:
        """Return an expression that is `value` inside the current branch, and 0 elsewhere."""
        self.spend(len(self._guards))
        for condition in reversed(self._guards):
            value = self.select(condition, value, 0)
        return value

    @property
    def in_branch(self) -> bool:
        return bool(self._guards)

    def require(self, value: Scalar) -> None:
        """Require `value` to be defined, even if no objective or constraint uses it."""
        if self.is_partial(value):
            self.required.append(self.node(self.guarded(value)))

    def is_partial(self, value: Scalar) -> bool:
        """Return whether `value` may be undefined at some point."""
        if not isinstance(value, Term):
            return value != value
        known = self._partial
        if value.node - len(known) > _KERNEL_PASS_NODES + len(self.graph) // 20:
            from problems.expressions.nodes import may_be_undefined

            known = self._partial = may_be_undefined(self.graph.graph()).tolist()
        for node in range(len(known), value.node + 1):
            op, args, data = self.graph.nodes[node]
            risky = op in OPERATORS and not OPERATORS[op].total
            risky |= op == "call" and not (isinstance(data, Compound) and data.total)
            known.append(risky or data != data or any(known[arg] for arg in args))
        return known[value.node]

    def partial_among(self, nodes: IndexArray) -> list[int]:
        """Return the members of `nodes` that may be undefined at some point."""
        if nodes.max(initial=0) < len(self.variables):
            return []
        self.is_partial(Term(int(nodes.max())))
        return [node for node in nodes.tolist() if self._partial[node]]

    def is_integer(self, value: Scalar) -> bool:
        """Return whether `value` is known to be an integer at every point."""
        if not isinstance(value, Term):
            return value % 1 == 0
        for node in range(len(self._integer), value.node + 1):
            self._integer.append(self._gives_integer(self.graph.nodes[node]))
        return self._integer[value.node] and value.weight % 1 == 0

    def finish(
        self,
        name: str,
        blocks: Sequence[Block],
        objective: Scalar,
        maximize: bool,
        several: Sequence[Objective] = (),
    ) -> Problem:
        """Return the finished problem, without the nodes that nothing uses.

        If the problem has several objectives, `several` holds them all, with `objective` first.
        """
        from problems.expressions.nodes import dependencies, subgraph  # the service loads no numba

        goal = self.node(objective)
        self.spend(0)
        rows, graph = self.constraints.joined(), self.graph.graph(shared=True)
        outputs = np.append(rows.node, goal)
        later = [each.node for each in several[1:]]
        required = np.array([*self._not_implied(graph, outputs), *later], int)
        kept = dependencies(graph, np.append(outputs, required))
        kept[: len(self.variables)] = True
        graph, indices = subgraph(graph, kept)
        return Problem(
            name, graph, self.variables, blocks, int(indices[goal]), maximize,
            replace(rows, node=indices[rows.node]), tuple(indices[required].tolist()),
            tuple(self.warnings),
            objectives=tuple(each._replace(node=int(indices[each.node])) for each in several),
        )  # fmt: skip

    def _not_implied(self, graph: Graph, outputs: IndexArray) -> list[int]:
        """Return the required nodes that can be undefined while every output is defined."""
        if not self.required:
            return []
        from problems.expressions.nodes import dependencies

        implied = dependencies(without_branches(graph), outputs)
        wanted = set(np.compress(~implied[self.required], self.required).tolist())
        spreads, kept = set[int](), []
        for index in reversed(range(min(wanted, default=0), max(wanted, default=-1) + 1)):
            if index in wanted and index not in spreads:
                kept.append(index)
                spreads.add(index)
            if index in spreads:
                op, args, data = self.graph.nodes[index]
                if not isinstance(data, Compound):
                    spreads.update(args[:1] if op == "select" else args)
        return kept[::-1]

    def _gives_integer(self, node: Node) -> bool:
        op, args, data = node
        if op == "const":
            return bool(data % 1 == 0) or math.isinf(data)
        if op == "var" and data >= len(self.variables):
            return self._placeholders[data - len(self.variables)]
        if op == "var":
            variable = self.variables[data]
            grid = variable.values or (variable.origin, variable.step)
            return variable.discrete and all(number % 1 == 0 for number in grid)
        if op == "call":
            return isinstance(data, Compound) and data.integer
        if op == "lookup":
            if data not in self._integer_tables:
                self._integer_tables[data] = all(map(float.is_integer, self.graph.tables[data]))
            return self._integer_tables[data]
        integer = all(self._integer[arg] for arg in (args[1:] if op == "select" else args))
        if op == "sum":
            return integer and all(weight % 1 == 0 for weight in data)
        return op in ALWAYS_INTEGER or (integer and (op == "select" or op in _KEEPS_INTEGER))

    def _admitted(self, number: float) -> float:
        """Return `number`, or raise if it is infinite and the reader does not accept infinity."""
        if abs(number) == math.inf and not self.takes_infinity:
            raise ProblemError(
                "an infinite number cannot be used in arithmetic",
                hint="Use it only as a bound or as a side of a constraint.",
            )
        return number

    def _checked(self, number: float, what: str) -> float:
        """Return `number` if it is finite.

        Otherwise raise, or return NaN if the builder is inside a branch or is not `strict`.
        """
        if abs(number) < 1.7976931348623157e308:
            return number
        if self.strict and not self._guards:
            raise ProblemError(
                f"{what} is undefined or too large, whatever the variables are",
                hint="Check the numbers here.",
            )
        return math.nan
