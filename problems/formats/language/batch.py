"""Evaluates a loop for all its turns at once, in NumPy arrays.

A turn is one iteration of a loop. A loop that cannot be evaluated in arrays raises `Irregular`, and
`Evaluator` then evaluates it turn by turn.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from problems.errors import ProblemError
from problems.expressions.graph import Floats, IndexArray, Terms
from problems.expressions.terms import Builder, Term, balanced
from problems.formats.language.array import Array
from problems.formats.language.columns import (
    Column,
    Columns,
    Irregular,
    Ragged,
    Weighted,
    as_integers,
    insist,
    is_numbers,
    member,
    take,
)
from problems.formats.language.functions import OF_ONE, OF_TWO
from problems.formats.language.lists import Value
from problems.formats.language.parser import (
    COMPARISONS,
    DIVISIONS,
    Clause,
    Syntax,
    brackets,
    free_names,
    has_inner_slice,
)

MIN_BATCH_ITERATIONS = 200  # with fewer turns, a Python loop is faster than NumPy's calls
_LONG_SUM = 10_000  # terms; a shorter sum is built as any other, and so merged with an equal one
_ARITIES = dict.fromkeys([*OF_ONE, "log", "round"], 1) | dict.fromkeys([*OF_TWO, "hypot"], 2)

# Is given the symbols of a comparison and its sides as written, once its rows are certain.
Recorder = Callable[[list[str], list[Column]], None]


class Scalars(Protocol):
    """The evaluator's methods that `Batch` calls for expressions that use no loop variable."""

    builder: Builder

    def fully_defined_value(self, tree: Syntax) -> Value: ...

    def value(self, tree: Syntax) -> Value: ...

    @property
    def builtin_name(self) -> Callable[[Syntax], str | None]: ...


class Turns(NamedTuple):
    """A batch of loop iterations: their number, and each loop variable's value in each of them."""

    size: int
    names: dict[str, Column]

    def only(self, places: IndexArray) -> Turns:
        """Return only the loop iterations at `places`. Raise `Irregular` if there are none."""
        insist(len(places))
        return Turns(len(places), {name: take(v, places) for name, v in self.names.items()})


class Batch:
    """An evaluator that computes an expression for all iterations of a loop at once, in arrays.

    Each result is a column, which holds one value for each iteration.
    """

    def __init__(self, scalars: Scalars) -> None:
        self.columns = Columns(scalars.builder)
        self._scalars = scalars
        self._irregular: dict[int, object] = {}  # the loops on which a batch has failed, by id
        self._rules: dict[str, Callable[[Syntax, Turns], Column]] = {
            "name": lambda tree, turns: turns.names[tree.data],
            "sum": self._sum,
            "product": self._product,
            "negative": self._negative,
            "not": lambda tree, turns: (self._numbers(tree.parts[0], turns) == 0).astype(np.int64),
            "power": lambda tree, turns: self.columns.apply("pow", *self._parts(tree.parts, turns)),
            "compare": self._compare,
            "and": self._logic,
            "or": self._logic,
            "if": lambda tree, turns: self._cases(tree.parts, turns),
            "call": self._call,
            "index": self._index,
            "loop": self._loop,
        }

    def suits(self, loop: Syntax, source: Value) -> bool:
        """Return whether to try to evaluate all iterations of this loop at once, in arrays.

        The loop must be long enough, and no earlier try on it may have failed. `source` is the
        value that the first `for` clause runs over. Inner loops are assumed to be equally long.
        """
        if not isinstance(source, (list, range, Array)) or id(loop) in self._irregular:
            return False
        return len(
            source.numbers if isinstance(source, Array) else source
        ) >= MIN_BATCH_ITERATIONS ** (1 / _depth(loop))

    @contextlib.contextmanager
    def attempt(self, loop: Syntax | None) -> Iterator[None]:
        """Run a `with` block that evaluates a loop in arrays, and suppress the block's failure.

        If it raises `Irregular` or `ProblemError`, the loop is marked so that it is not tried
        again. The caller then evaluates one iteration at a time, which also finds the position of
        any error.
        """
        try:
            with np.errstate(all="ignore"):
                yield
        except (Irregular, ProblemError):
            self._irregular[id(loop)] = loop

    def members(self, loop: Syntax, source: Value, summed: bool = False) -> list[Value]:
        """Return the members of the comprehension `loop`, whose first clause runs over `source`.

        If the caller only needs their sum, `summed` allows a list of that sum alone. This saves
        making an object for each member.
        """
        turns = self.turns(loop.data, Turns(1, {}), self.columns.repeated(source, 1))[0]
        values = self.value(loop.parts[0], turns)
        if is_numbers(values):
            return values.tolist()
        insist(isinstance(values, Weighted))
        if summed and len(values.node) >= _LONG_SUM:
            builder, owner = self._scalars.builder, np.zeros(len(values.node), np.int32)
            builder.spend(4 * len(owner))
            return [Term(int(builder.graph.nodes.sums(Terms(owner, *values), 1)[0]))]
        return list(map(Term, values.node.tolist(), values.weight.tolist()))

    def turns(
        self, clauses: Sequence[Clause], turns: Turns, source: Column = None, labelled: bool = False
    ) -> tuple[Turns, IndexArray, list[IndexArray]]:
        """List all iterations of a loop's `for` clauses, within each outer iteration in `turns`.

        Return the inner iterations, the index of the outer iteration of each, and an array of
        subscripts for each clause. A subscript is a position in the list that the clause runs over.
        With `labelled`, an integer in that list is its own subscript, as the names of constraints
        need.
        """
        outer, subscripts = np.arange(turns.size), list[IndexArray]()
        for clause in clauses:
            source = self.value(clause.source, turns, True) if source is None else source
            kept, places, members = self.columns.opened(source, clause.cost)
            turns, source, subscript = turns.only(kept), None, places
            self._bind(clause.target, members, turns)
            if labelled and is_numbers(members):  # an integer is its own subscript
                insist(members.dtype.kind == "i" or (members % 1).all())
                subscript = members if members.dtype.kind == "i" else places
            if clause.test is not None:
                passed = np.flatnonzero(self._numbers(clause.test, turns))
                turns, kept, subscript = turns.only(passed), kept[passed], subscript[passed]
            outer, subscripts = outer[kept], [*(s[kept] for s in subscripts), subscript]
        return turns, outer, subscripts

    def rows(
        self, tree: Syntax, turns: Turns, record: Recorder | None
    ) -> tuple[IndexArray, Floats, Floats]:
        """Return the constraint `lower <= node <= upper` that a comparison gives in each iteration.

        The result is three arrays: the graph nodes, the lower bounds and the upper bounds.
        """
        insist(tree.kind == "compare" and not self._scalars.builder.in_branch)
        insist(tree.data in (["=="], ["<="], [">="], ["<=", "<="], [">=", ">="]))
        written = self._parts(tree.parts, turns)
        sides = written[:: -1 if tree.data[0] == ">=" else 1]
        infinite, equal = np.full(turns.size, np.inf), tree.data == ["=="]
        if len(sides) == 3:
            lower, body, upper = sides
        elif is_numbers(sides[1]):
            lower, body, upper = sides[1] if equal else -infinite, *sides
        elif is_numbers(sides[0]):
            lower, body, upper = *sides, sides[0] if equal else infinite
        else:
            body, upper = self.columns.add(sides, (1, -1)), np.zeros(turns.size)
            lower = upper if equal else -infinite
        insist(is_numbers(lower) and is_numbers(upper) and isinstance(body, Weighted))
        insist(((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all())
        if record:
            record(tree.data, written)
        return self.columns.nodes(body), lower.astype(float), upper.astype(float)

    def value(self, tree: Syntax, turns: Turns, fully_defined: bool = False) -> Column:
        """Return the value of a syntax tree in each of the loop iterations `turns`.

        Set `fully_defined` for a list of which only a part may be used. Python would compute all
        its members, so a point is then rejected if any member is undefined there.
        """
        if turns.names.keys().isdisjoint(free_names(tree)):
            read = self._scalars.fully_defined_value if fully_defined else self._scalars.value
            return self.columns.repeated(read(tree), turns.size)
        insist(tree.kind in self._rules and not (fully_defined and tree.kind == "loop"))
        return self._rules[tree.kind](tree, turns)

    def _parts(self, trees: Sequence[Syntax], turns: Turns) -> list[Column]:
        return [self.value(tree, turns) for tree in trees]

    def _numbers(self, tree: Syntax, turns: Turns) -> Any:
        insist(is_numbers(numbers := self.value(tree, turns)) and not np.isnan(numbers).any())
        return numbers

    def _bind(self, target: Syntax, value: Column, turns: Turns) -> None:
        if target.kind == "name":
            turns.names[target.data] = value
            return
        insist(target.kind == "list" and isinstance(value, (list, Ragged)))
        insist(
            np.all((len(value) if isinstance(value, list) else value.length) == len(target.parts))
        )
        for place, part in enumerate(target.parts):
            self._bind(part, member(value, np.full(turns.size, place)), turns)

    def _sum(self, tree: Syntax, turns: Turns) -> Column:
        signs = [1, *(1 if sign == "+" else -1 for sign in tree.data)]
        return self.columns.add(self._parts(tree.parts, turns), signs)

    def _product(self, tree: Syntax, turns: Turns) -> Column:
        result, *factors = self._parts(tree.parts, turns)
        for symbol, factor in zip(tree.data, factors, strict=True):
            if symbol == "*":
                result = self.columns.multiply(result, factor)
            else:
                insist(symbol != "@")
                result = self.columns.apply(DIVISIONS[symbol], result, factor)
        return result

    def _negative(self, tree: Syntax, turns: Turns) -> Column:
        return self.columns.multiply(np.full(turns.size, -1), self.value(tree.parts[0], turns))

    def _compare(self, tree: Syntax, turns: Turns) -> Column:
        insist(set(tree.data) <= COMPARISONS.keys())
        sides, truths = self._parts(tree.parts, turns), []
        insist(len(sides) == 2 or all(map(is_numbers, sides)))
        for place, (op, exchanged) in enumerate(map(COMPARISONS.__getitem__, tree.data)):
            truths.append(self.columns.apply(op, *sides[place : place + 2][:: 1 - 2 * exchanged]))
        return balanced(self.columns.multiply, truths)

    def _logic(self, tree: Syntax, turns: Turns) -> Column:
        first, *rest = tree.parts
        if not rest:
            return self.value(first, turns)
        others = Syntax(tree.kind, tree.position, rest)
        parts = (others, first, first) if tree.kind == "and" else (first, first, others)
        return self._cases(parts, turns)

    def _cases(self, parts: Sequence[Syntax], turns: Turns) -> Column:
        """Return the value of `a if test else b if test2 else c` in each iteration of a loop.

        `parts` holds the operands in that written order, with any number of tests. Each is
        evaluated only for the iterations that reach it.
        """
        if len(parts) == 1:
            return self.value(parts[0], turns)
        chosen = self._numbers(parts[1], turns) != 0
        if chosen.all() or not chosen.any():
            return self._cases(parts[:1] if chosen.all() else parts[2:], turns)
        yes = self.value(parts[0], turns.only(np.flatnonzero(chosen)))
        no = self._cases(parts[2:], turns.only(np.flatnonzero(~chosen)))
        return self.columns.merged(chosen, yes, no)

    def _index(self, tree: Syntax, turns: Turns) -> Column:
        insist(not any(has_inner_slice(group) for group in brackets(tree)))
        value = self.value(tree.parts[0], turns, fully_defined=True)
        for part in tree.parts[1:]:
            if part.kind != "slice":
                value = member(value, self.value(part, turns))
                continue
            insist(isinstance(value, Ragged) and len(part.parts) == 2)
            ends = [np.zeros_like(value.length), value.length]
            for side, end in enumerate(part.parts):
                if end.kind != "absent":
                    place = as_integers(self.value(end, turns))
                    ends[side] = np.clip(place + (place < 0) * value.length, 0, value.length)
            value = Ragged(value.start + ends[0], np.maximum(ends[1] - ends[0], 0), value.members)
        return value

    def _loop(self, tree: Syntax, turns: Turns) -> Column:
        inner, outer, _ = self.turns(tree.data, turns)
        lengths = np.bincount(outer, minlength=turns.size)
        return Ragged.of(lengths, self.value(tree.parts[0], inner))

    def _call(self, tree: Syntax, turns: Turns) -> Column:
        name, columns = self._scalars.builtin_name(tree.parts[0]) or "", self.columns
        insist(name and tree.parts[0].data not in turns.names)
        values = [self.value(part, turns, name in ("len", "zip")) for part in tree.parts[1:]]
        if len(values) == _ARITIES.get(name):
            return columns.apply(name, *values)
        if name in ("min", "max") and len(values) > 1:
            return balanced(lambda left, right: columns.apply(name, left, right), values)
        if name == "range" and 1 <= len(values) <= 3:
            ends, ones = list(map(as_integers, values)), np.ones(turns.size, np.int64)
            start, stop, step, *_ = (*ends, ones) if len(ends) > 1 else (0 * ones, ends[0], ones)
            insist(step.all())
            return columns.ranges(start, np.maximum(-((start - stop) // step), 0), step)
        insist(values and all(isinstance(value, Ragged) for value in values))
        length = values[0].length
        if name in ("sum", "len") and len(values) == 1:
            return columns.total(values[0]) if name == "sum" else length.astype(np.int64)
        insist(name == "zip" or (name, len(values)) in (("dot", 2), ("enumerate", 1)))
        insist(all((value.length == length).all() for value in values))
        _, places, fields = zip(*(columns.opened(value, 4) for value in values), strict=True)
        if name == "dot":
            return columns.total(Ragged.of(length, columns.multiply(*fields)))
        return Ragged.of(length, [*fields] if name == "zip" else [places[0].astype(int), *fields])


def _depth(tree: Syntax) -> int:
    """Return the greatest number of nested `for` clauses in the tree."""
    own = len(tree.data) if tree.kind == "loop" else 0
    return own + max(map(_depth, tree.parts), default=0)
