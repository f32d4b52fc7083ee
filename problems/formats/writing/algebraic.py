"""A problem in the form that other solvers take: plain or integer columns, and rows of terms."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from typing import NamedTuple

from problems.errors import ProblemError
from problems.expressions.graph import Node
from problems.model import Problem, Variable

_LARGEST_PERMUTATION = 500  # it needs a binary for each pair of a place and a value


class Column(NamedTuple):
    name: str
    lower: float
    upper: float
    integer: bool
    start: float | None = None


class Sum(NamedTuple):
    """A constant, plus weighted columns, plus weighted nodes of the graph that are not linear."""

    constant: float
    linear: dict[int, float]
    nonlinear: dict[int, float]


class Row(NamedTuple):
    name: str
    terms: Sum
    lower: float  # the sum's constant has been moved into both sides
    upper: float


class Algebraic:
    """A problem's columns, rows and objective. Its own variables and constraints come first.

    A grid, a list of values and a permutation are written with extra integer columns and rows.
    """

    def __init__(self, problem: Problem) -> None:
        self.name, self.maximize, self.nodes = problem.name, problem.maximize, problem.graph.nodes
        variables = list(problem.variables)
        self.columns = [
            Column(v.name, v.lower, v.upper, v.kind != "continuous", v.start) for v in variables
        ]
        self.objective = self.sum_at(problem.objective)
        self.rows: list[Row] = []
        for row in problem.constraints:
            terms = self.sum_at(row.node)
            sides = row.lower - terms.constant, row.upper - terms.constant
            self.rows.append(Row(row.name, terms._replace(constant=0.0), *sides))
        for index, variable in enumerate(variables):
            if variable.values:
                self._one_of(index, variable.values)
            elif variable.step and (variable.step != 1 or variable.kind == "continuous"):
                self._on_grid(index, variable)
        for members in problem.variables.permutations:
            self._permutation(members.tolist())

    def sum_at(self, root: int) -> Sum:
        """Return a node of the graph as a sum, with nested sums and constant factors opened."""
        weights, waiting = {root: 1.0}, [-root]
        constant, linear, nonlinear = 0.0, Counter[int](), {}
        while waiting:  # from the highest node down, so that each node's weight is complete
            node = -heapq.heappop(waiting)
            weight, (op, _, data) = weights[node], self.nodes[node]
            if op == "const":
                constant += weight * data
            elif op == "var":
                linear[data] += weight  # type: ignore[assignment]
            elif (terms := self._terms(self.nodes[node])) is None:
                nonlinear[node] = weight
            else:
                for operand, factor in terms:
                    if operand not in weights:
                        heapq.heappush(waiting, -operand)
                    weights[operand] = weights.get(operand, 0.0) + weight * factor
        if not all(map(math.isfinite, (constant, *linear.values(), *nonlinear.values()))):
            raise ProblemError("the problem has a constant that is undefined or infinite")
        return Sum(constant, dict(linear), nonlinear)

    def _terms(self, node: Node) -> list[tuple[int, float]] | None:
        """Return a linear node's operands with their factors, or None for any other node."""
        op, args, data = node
        if op == "sum":
            return list(zip(args, data, strict=True))
        if op in ("mul", "div"):
            (first, a), (second, b) = ((arg, self.nodes[arg]) for arg in args)
            if b.op == "const" and b.data:
                return [(first, b.data if op == "mul" else 1 / b.data)]
            if a.op == "const" and op == "mul":
                return [(second, a.data)]
        return None

    def _integer(self, name: str, lower: float, upper: float) -> int:
        self.columns.append(Column(name, lower, upper, True))
        return len(self.columns) - 1

    def _equal(self, name: str, linear: dict[int, float], side: float) -> None:
        self.rows.append(Row(name, Sum(0.0, linear, {}), side, side))

    def _on_grid(self, index: int, variable: Variable) -> None:
        ends = ((end - variable.origin) / variable.step for end in (variable.lower, variable.upper))
        lower, upper = (end if math.isinf(end) else round(end) for end in ends)
        steps = self._integer(f"{variable.name}.steps", lower, upper)
        self._equal(f"{variable.name}.grid", {index: 1.0, steps: -variable.step}, variable.origin)

    def _one_of(self, index: int, values: tuple[float, ...]) -> list[int]:
        """Require a column to take one of the values. Return the binary for each value."""
        name = self.columns[index].name
        binaries = [self._integer(f"{name}.is[{k}]", 0, 1) for k in range(len(values))]
        self._equal(f"{name}.one", dict.fromkeys(binaries, 1.0), 1.0)
        self._equal(f"{name}.value", {**dict(zip(binaries, values, strict=True)), index: -1.0}, 0.0)
        return binaries

    def _permutation(self, members: list[int]) -> None:
        first = self.columns[members[0]]
        if len(members) > _LARGEST_PERMUTATION:
            raise ProblemError(f"a permutation of over {_LARGEST_PERMUTATION} cannot be written")
        values = tuple(first.lower + k for k in range(len(members)))
        table = [self._one_of(member, values) for member in members]
        for k, binaries in enumerate(zip(*table, strict=True)):
            self._equal(f"{first.name}.used[{k}]", dict.fromkeys(binaries, 1.0), 1.0)


def distinct_names(names: list[str]) -> list[str]:
    """Return the names without spaces or unprintable characters, and with no two the same."""
    found: dict[str, None] = {}
    for name in names:
        plain = "".join(c if c.isprintable() and not c.isspace() else "_" for c in name) or "_"
        plain = f"_{plain}" if plain[0] in "*$'" else plain  # these begin a comment or a marker
        while plain in found:
            plain += "_"
        found[plain] = None
    return list(found)
