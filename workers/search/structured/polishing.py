"""Solves for the continuous variables and the times, with the lists and the tasks' orders fixed."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from problems.errors import Infeasible, ProblemError
from problems.evaluation.check import node_values
from problems.expressions.compounds import Fold, Resource
from problems.expressions.graph import Flags, Floats, Node
from problems.expressions.terms import Builder, Scalar, Term
from problems.limits import Limits
from problems.model import Constraint, Numbered, Problem, Variables
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.link import Link
from workers.search.structured.orders import rows_that_keep_order

_LIMITS = Limits(nodes=300_000)  # a larger problem would take seconds to write out


class _Unrolling:
    """A copy of a graph in which the fixed variables and all lists have become constants."""

    def __init__(self, problem: Problem, x: Floats, free: np.ndarray) -> None:
        own, self._tables = problem.variables, problem.graph.tables
        columns = (own.lower, own.upper, own.kind, own.step, x, own.listing)
        variables = Variables(Numbered("x", len(free)), *(c[free] for c in columns), own.lists)  # type: ignore[call-arg,arg-type]
        self.builder = Builder(variables, _LIMITS)
        self.builder.strict, self.builder.takes_infinity = False, True
        self._lists = {each: each.decode(x[each.members]) for each in own.list_variables}
        self._new_tables: dict[int, int] = {}
        self.values: list[Scalar] = x.tolist()
        for index, variable in enumerate(free.tolist()):
            self.values[variable] = Term(index)
        self._present = node_values(problem.graph, x)
        for index, node in enumerate(problem.graph.nodes[len(x) :], len(x)):
            operands = [self.values[arg] for arg in node.args]
            if isinstance(node.data, Fold) and any(isinstance(each, Term) for each in operands):
                self.values.append(self._fold(node.data, operands))
            elif node.op == "call":
                self.values.append(self._compound(node, operands, float(self._present[index])))
            else:
                self.values.append(self._apply(node, operands))
            self.builder.spend(1)

    def _compound(self, node: Node, operands: list[Scalar], present: float) -> float:
        """Return a compound's present value. For a resource, add rows that keep it from rising."""
        if isinstance(resource := node.data, Resource):
            table = None if resource.setup_table is None else self._tables[resource.setup_table]
            now = self._present[list(node.args)]
            for body in rows_that_keep_order(self.builder, resource, operands, now, table):
                self.add_row(body, -math.inf, 0.0)
        return present

    def add_row(self, body: Scalar, lower: float, upper: float) -> None:
        if isinstance(body, Term) and (lower > -math.inf or upper < math.inf):
            self.builder.constraints.append(Constraint("", self.builder.node(body), lower, upper))

    def _apply(self, node: Node, operands: Sequence[Scalar]) -> Scalar:
        builder, (op, _, data) = self.builder, node
        if op == "const":
            return data
        if op == "sum":
            return builder.add(list(map(builder.multiply, data, operands)))
        if op == "select":
            return builder.select(*operands)
        if op == "mul":
            return builder.multiply(*operands)
        if op != "lookup":
            return builder.apply(op, *operands)
        if not isinstance(position := operands[0], Term):
            table = self._tables[data]
            return float(table[int(position)]) if 0 <= position < len(table) else math.nan
        if data not in self._new_tables:
            self._new_tables[data] = builder.graph.table(self._tables[data].tolist())
        return Term(builder.graph.lookup(self._new_tables[data], builder.node(position)))

    def _fold(self, fold: Fold, inputs: Sequence[Scalar]) -> Scalar:
        """Return a fold's result with its loops written out."""
        steps, lists = fold.steps, [self._lists[variable][k] for variable, k in fold.lists]
        ends = {step.args[0]: index for index, step in enumerate(steps) if step.op == "repeat"}
        values: list[Scalar] = [0.0] * len(steps)

        def carry_out(indices: Iterable[int]) -> None:
            resume = 0
            for index in (index for index in indices if index >= resume):
                op, args, data = steps[index]
                operands = [values[arg] for arg in args]
                if op == "loop":
                    resume, carried = ends[index] + 1, steps[ends[index]].args[1:]
                    for turn in range(int(_known(operands[0], 0))):
                        values[index] = turn
                        carry_out(range(index + 1, ends[index]))
                        updates = [values[update] for update in carried[1::2]]
                        for state, value in zip(carried[::2], updates, strict=True):
                            values[state] = value
                        self.builder.spend(ends[index] - index)
                elif op in ("state", "final", "input"):
                    values[index] = inputs[data] if op == "input" else operands[0]
                elif op == "pick":
                    options = inputs[data[0] : data[0] + data[1]]
                    values[index] = self.builder.select(operands[0], *reversed(options))
                elif op == "length":
                    values[index] = len(lists[data])
                elif op == "item":
                    place, held = int(_known(operands[0], -1)), lists[data]
                    values[index] = held[place] if 0 <= place < len(held) else math.nan
                else:
                    values[index] = self._apply(steps[index], operands)

        carry_out(range(len(steps)))
        return values[-1]


def _known(value: Scalar, if_undefined: float) -> float:
    if isinstance(value, Term):
        raise ProblemError("a free variable decides which items a loop reads")
    return value if math.isfinite(value) else if_undefined


def polished(
    problem: Problem, settings: Settings, x: Floats, is_free: Flags, control: Control, probes: int
) -> Floats | None:
    """Return `x` with better values for the free variables, or None if none were found.

    The ordinary search makes about `probes` probes, which are added to those of `control`.
    """
    from workers.search.auto import Auto  # imported late, since most such problems never need it

    free = np.flatnonzero(is_free)
    try:
        copy = _Unrolling(problem, x, free)
        for row in problem.constraints:
            copy.add_row(copy.values[row.node], row.lower, row.upper)
        for node in problem.required:
            copy.builder.require(copy.values[node])
        smaller = copy.builder.finish("", (), copy.values[problem.objective], problem.maximize)
        if np.isinf(smaller.graph.datum).any():
            return None
        own = dataclasses.replace(settings, start=x[free], start_duals=None, gap=1e-9)
        search = Auto(smaller, own)
    except (ProblemError, Infeasible):
        return None
    inner = Control(len(free))
    inner.stop, inner.probes = control.stop, control.probes  # so that a stop ends this search too
    try:
        best = search.run(Run(0, control.probes + probes, from_start=True), inner, Link()).best
    except Infeasible:  # only these lists or orders are, so it proves nothing about the problem
        best = None
    control.probes = inner.probes
    if best is None:
        return None
    result = x.copy()
    result[free] = best.x
    return result
