"""Builds loops whose number of turns depends on lists, and reasons about their subscripts.

A loop's body is written into the graph once, with placeholders for its counter and for the states
that it carries. When the loop is closed, each result becomes a `Fold`, and the body is left unused.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf, prod

from problems.errors import ProblemError
from problems.expressions.codes import SUM
from problems.expressions.compounds import Fold, OneList, Resource
from problems.expressions.graph import Node
from problems.expressions.ranges import Range, range_of, ranges_of
from problems.expressions.terms import NODE_WORK, Builder, Scalar, Term
from problems.formats.language.extraction import Extraction

# A weighted sum of nodes, by node. The key None holds the constant.
Linear = dict[int | None, float]

_LENGTH = (Node("length", (), 0),)
_ITEM = Node("input", (), 0), Node("item", (0,), 0)
_LONGEST_SUM = 8  # a longer sum is not opened, since no subscript is written like that


@dataclass(eq=False)
class Loop:
    """One loop, whose `counter` runs from 0 up to, but not including, `turns`."""

    counter: Term
    turns: Scalar
    most_turns: float
    # For the node of each state: the nodes of its first value and of its next value.
    states: dict[int, tuple[int, int]] = field(default_factory=dict)
    inside: set[int] = field(default_factory=set)  # once closed: the nodes that its turns change


class Loops:
    """The loops over lists in one graph."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self.open: dict[int, Loop] = {}  # by the node of the counter, the outermost first
        self.has_read_infinity = False  # whether any loop so far has infinite data
        self._bounds: dict[int, tuple[float, float]] = {}  # of lengths, and of minima and maxima
        self._interned: dict[tuple[object, ...], tuple[tuple[Node, ...], Range]] = {}
        self._table_range = functools.cache(lambda t: Range.of(builder.graph.table_arrays()[t]))

    def length(self, one: OneList) -> Term:
        node = self._builder.graph.add(Node("call", (), Fold(_LENGTH, (one,), True, True)))
        self._bounds[node] = 0, one[0].items
        return Term(node)

    def item(self, one: OneList, position: Scalar) -> Term:
        """Return the item at a position of a list. The caller must keep the position in range."""
        operands = (self._builder.node(position),)
        return Term(
            self._builder.graph.add(Node("call", operands, Fold(_ITEM, (one,), True, True)))
        )

    @contextmanager
    def running(self, turns: Scalar, most: float | None = None) -> Iterator[Loop]:
        """Open a loop for the `with` block. `most` limits `turns`, if its form does not show that.

        A value that the block requires to be defined must then be defined in every turn.
        """
        builder, most = self._builder, max(self.most(turns) if most is None else most, 1)
        if most * prod(each.most_turns for each in self.open.values()) > builder.limits.expansion:
            raise builder.limits.exceeded("expansion", "these loops over lists may take too long")
        loop, first = Loop(builder.placeholder(integer=True), turns, most), len(builder.required)
        self.open[loop.counter.node] = loop
        try:
            yield loop
        finally:
            del self.open[loop.counter.node]
        required, builder.required[first:] = list(map(Term, builder.required[first:])), []
        probe = self.probe(loop, required) if required else None
        self._close(loop)
        if probe:
            builder.require(self.result(loop, probe))

    def state(self, loop: Loop, first: Scalar, integer: bool = False) -> Term:
        """Add a state with this first value to a loop, and return its value within a turn."""
        state = self._builder.placeholder(integer)
        loop.states[state.node] = self._builder.node(first), state.node
        return state

    def update(self, loop: Loop, state: Term, value: Scalar) -> None:
        """Set the value that a state has in the next turn."""
        loop.states[state.node] = loop.states[state.node][0], self._builder.node(value)

    def probe(self, loop: Loop, values: list[Scalar] | list[Term]) -> Term:
        """Return a new state that stays finite, and is defined and an integer if the values are."""
        builder, state = self._builder, self.state(loop, 0)
        clipped = (builder.apply("max", builder.apply("min", value, 1), -1) for value in values)
        self.update(loop, state, builder.add([state, *clipped]))
        return state

    def _close(self, loop: Loop) -> None:
        nodes, inside = self._builder.graph.nodes, {loop.counter.node, *loop.states}
        self._builder.spend(len(nodes) - loop.counter.node)
        for node in range(loop.counter.node, len(nodes)):
            if not inside.isdisjoint(nodes.operand[nodes.first[node] : nodes.first[node + 1]]):
                inside.add(node)
                if nodes.datum[node] < 0 and isinstance(nodes[node].data, Resource):
                    raise ProblemError(
                        "no_overlap and cumulative cannot stand in a loop over a list",
                        hint="List every task, and give it the length 0 where it is absent.",
                    )
        loop.inside = inside

    def result(self, loop: Loop, state: Term) -> Term:
        """Return the value that a state has after its loop, which must be closed."""
        builder = self._builder
        extraction = Extraction(builder.graph.nodes, loop.inside)
        if builder.graph.nodes.calls:
            raise no_functions()
        turns = builder.node(loop.turns)
        steps = extraction.steps(loop.counter.node, turns, loop.states, state.node)
        inputs, lists = tuple(extraction.inputs), tuple(extraction.lists)
        builder.spend(NODE_WORK * len(steps) + len(inputs))
        integers = tuple(builder.is_integer(Term(node)) for node in inputs)
        key = steps, integers, *(variable for variable, _ in lists)
        if key not in self._interned:
            given = functools.partial(self._given, lists, integers)
            found = ranges_of(steps, given)[-1]
            if self._has_infinite_data(steps):  # infinity minus infinity is undefined
                found, self.has_read_infinity = found._replace(defined=False), True
            self._interned[key] = steps, found
        steps, found = self._interned[key]
        fold = Fold(steps, lists, found.integer, found.defined)
        return Term(builder.graph.add(Node("call", inputs, fold)))

    def _has_infinite_data(self, steps: Sequence[Node]) -> bool:
        data = (self._given((), (), step) for step in steps if step.op in ("const", "lookup"))
        return any(each.defined and inf in (-each.low, each.high) for each in data)

    def _given(self, lists: tuple[OneList, ...], integers: tuple[bool, ...], step: Node) -> Range:
        """Return the range of the values that a step takes from outside its fold."""
        op, _, data = step
        if op in ("input", "pick"):
            first, count = data if op == "pick" else (data, 1)
            return Range(integer=all(integers[first : first + count]))
        if op in ("length", "item"):
            return Range.of_list(op, lists[data][0])
        return self._table_range(data) if op == "lookup" else Range.of([data])

    def linear(self, value: Scalar, weight: float = 1.0) -> Linear:
        """Return `weight * value` as a weighted sum of nodes that are not sums themselves."""
        form: Linear = {None: 0.0}
        waiting = [(value, weight)]
        while waiting:
            value, weight = waiting.pop()
            self._builder.spend(NODE_WORK)
            if not isinstance(value, Term):
                form[None] += weight * value
                continue
            op, args, data = self._builder.graph.nodes[value.node]
            weight *= value.weight
            if op == "const":
                form[None] += weight * data
            elif op == "sum" and len(args) + len(form) + len(waiting) <= _LONGEST_SUM:
                waiting += [(Term(arg, own), weight) for arg, own in zip(args, data, strict=True)]
            else:
                form[value.node] = form.get(value.node, 0.0) + weight
        return {node: weight for node, weight in form.items() if weight or node is None}

    def total(self, *terms: tuple[float, Scalar]) -> Scalar:
        """Return the sum of `weight * value` for integer values, in one form for each such sum."""
        form = self._combined(*terms)
        constant = form.pop(None)
        if not form:
            return int(constant) if constant % 1 == 0 else constant
        ordered = sorted((node, weight) for node, weight in form.items() if node is not None)
        return self._builder.add([constant, *(Term(node, weight) for node, weight in ordered)])

    def _combined(self, *terms: tuple[float, Scalar]) -> Linear:
        form: Linear = {None: 0.0}
        for weight, value in terms:
            for node, own in self.linear(value, weight).items():
                form[node] = form.get(node, 0.0) + own
        return {node: weight for node, weight in form.items() if weight or node is None}

    def least(self, *terms: tuple[float, Scalar]) -> float:
        """Return a lower bound on the sum of `weight * value`, within the open loops."""
        form = self._combined(*terms)
        for counter, loop in reversed(self.open.items()):
            if (weight := form.pop(counter, 0.0)) < 0:  # least at its last turn
                form[None] -= weight
                for node, own in self.linear(loop.turns, weight).items():
                    form[node] = form.get(node, 0.0) + own
        total = form.pop(None)
        for node, weight in form.items():
            if weight and node is not None:
                total += weight * self._bounds_of(node)[weight < 0]
        return total

    def _bounds_of(self, node: int) -> tuple[float, float]:
        """Return the recorded bounds of a node, or bounds on a sum that is too long to open."""
        if node not in self._bounds and self._builder.graph.nodes.code[node] == SUM:
            return self.enclosure(Term(node))
        return self._bounds.get(node, (-inf, inf))

    def most(self, value: Scalar) -> float:
        return -self.least((-1, value))

    def enclosure(self, value: Scalar) -> tuple[float, float]:
        """Return bounds on any value, from the bounds of the variables and of the open loops."""
        builder, nodes = self._builder, self._builder.graph.nodes
        found: dict[int, Range] = {}
        waiting = [root := builder.node(value)]
        while waiting:
            step = nodes[node := waiting[-1]]
            builder.spend(1 + len(step.args))
            if known := self._known_range(node, step):
                found[waiting.pop()] = known
            elif missing := [arg for arg in step.args if arg not in found]:
                waiting += missing
            else:
                given = functools.partial(self._given, (), ())
                found[waiting.pop()] = range_of(step, [found[arg] for arg in step.args], given)
        return found[root].low, found[root].high

    def _known_range(self, node: int, step: Node) -> Range | None:
        """Return the range of a node if it does not follow from the ranges of its operands."""
        variables = self._builder.variables
        if node in self._bounds:
            return Range(*self._bounds[node], True)
        if node in self.open:
            return Range(0, self.open[node].most_turns - 1, True)
        if node < len(variables):
            return Range(float(variables.lower[node]), float(variables.upper[node]))
        if isinstance(step.data, Fold) and step.data.steps is _ITEM:
            return Range.of_list("item", step.data.lists[0][0])
        return Range() if step.op in ("var", "call") else None

    def is_integer(self, value: Scalar) -> bool:
        """Return whether a value is an integer sum of counters, lengths and their extremes."""
        return all(
            weight % 1 == 0 and (node is None or node in self.open or node in self._bounds)
            for node, weight in self.linear(value).items()
        )

    def less(self, left: Scalar, right: Scalar) -> Scalar:
        """Return `left < right` for two integers, as a number if it is known."""
        if self.least((1, right), (-1, left)) > 0:
            return 1
        if self.least((1, left), (-1, right)) >= 0:
            return 0
        return self._builder.apply("lt", self.total((1, left), (-1, right)), 0)

    def extreme(self, op: str, left: Scalar, right: Scalar) -> Scalar:
        """Return the "min" or the "max" of two integers, as one of them if it is known which."""
        for first, second in ((left, right), (right, left)):
            if self.least((1, second), (-1, first)) >= 0:
                return first if op == "min" else second
        pick = min if op == "min" else max
        low = pick(self.least((1, left)), self.least((1, right)))
        high = pick(self.most(left), self.most(right))
        return self.within(self._builder.apply(op, left, right), low, high)

    def within(self, value: Scalar, low: float, high: float) -> Scalar:
        """Record that an integer lies between these bounds wherever it is used, and return it."""
        if isinstance(value, Term):
            value = Term(node := self._builder.node(value))
            self._bounds.setdefault(node, (low, high))
        return value


def no_functions() -> ProblemError:
    """Return the error for a problem that has both a user's function and lists or resources."""
    return ProblemError(
        "a function of your own cannot be used together with lists, no_overlap or cumulative",
        hint="Write it as an expression, or give a table of its values.",
    )
