"""Lists in expressions, and what it means to index one by a variable."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from problems.errors import ProblemError
from problems.expressions.terms import NODE_WORK, Builder, Scalar, Term
from problems.formats.language.array import SHAPED, Array, Sparse

Value = Any  # a Scalar, a list or range of values, a ListChoice, a Filtered, an Array or a Sparse
SCALARS = (Term, float, int)
_BRANCH_WORK = 3  # the work that one branch of a select counts against `Limits.expansion`


@dataclass(slots=True)
class ListChoice:
    """A list that variables choose among lists of one length: `table[k]` in `table[k][j]`."""

    options: Sequence[Sequence[Value]]
    position: Term


@dataclass(slots=True)
class Filtered:
    """A list in which each member is present only where its condition on variables holds."""

    members: list[tuple[Scalar, Value]]


class Unsized:
    """The base class of the lists whose length depends on a variable of the type `lists`."""


def is_list(value: Value) -> bool:
    return isinstance(value, (list, range, ListChoice, Filtered, Array, Unsized))


def scalar(value: Value) -> Scalar:
    """Return the value if it is a single number or term. Otherwise raise `ProblemError`."""
    if isinstance(value, SCALARS):
        return value
    if isinstance(value, SHAPED):
        raise ProblemError(
            f"an array of shape {value.shape} stands where one number is needed",
            hint="Reduce it, as with sum(x), or pick a member. To choose, use where(c, a, b).",
        )
    if isinstance(value, Unsized):
        raise ProblemError(
            "a list whose length varies stands where one number is needed",
            hint="Write len(r), pick a member, as in r[0], or write a loop, as in "
            "sum(weight[c] for c in r) or all(c <= 5 for c in r).",
        )
    raise ProblemError(
        "a list stands where one number is needed",
        hint="Pick a member, as in x[0], or write a loop, as in sum(v**2 for v in x). "
        "array(x) computes member by member.",
    )


def as_integer(value: Value, what: str) -> int:
    """Return the value as an int, or raise `ProblemError` if it is not a constant integer.

    `what` names the value in the error message.
    """
    number = scalar(value)
    if isinstance(number, Term):
        raise ProblemError(
            f"{what} cannot depend on a variable",
            hint="Loop over all cases, with a condition: 'for i in range(9) if i < n'.",
        )
    if number % 1 != 0:
        raise ProblemError(f"{what} must be a whole number, not {number:g}", hint="Divide with //.")
    return int(number)


class Lists:
    """The operations on lists, including indexing by a subscript that depends on variables."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        # A cache keyed by the id of a list. Each entry also holds the list, so that the id is never
        # reused.
        self._derived: dict[tuple[int, object], tuple[object, Any]] = {}

    def members(self, value: Value) -> Sequence[Value]:
        """Return the members of a list, or the rows of an array. The length must be constant."""
        if isinstance(value, (list, range)):
            return value
        if isinstance(value, Array):
            if (id(value), "rows") not in self._derived:
                self._builder.spend(4 * value.shape[0])
                self._derived[id(value), "rows"] = value, value.rows()
            return self._derived[id(value), "rows"][1]
        if isinstance(value, ListChoice):
            return [self.index(value, place) for place in range(len(value.options[0]))]
        if isinstance(value, Filtered):
            raise ProblemError(
                "the length of this list depends on variables",
                hint="Pass it to sum, prod, min, max, len, all or any, or move the condition "
                "to its members: 'a if condition else 0'.",
            )
        if isinstance(value, Unsized):
            raise ProblemError(
                "this list's length varies, and a fixed length is needed here",
                hint="Loop over it, as in sum(weight[c] for c in r).",
            )
        raise ProblemError(
            "one number stands where a list is needed",
            hint="Loop over range(n), or give the variable a 'size'.",
        )

    def require(self, value: Value) -> None:
        """Make the problem reject every point at which a number in this value is undefined."""
        for leaf in self.leaves(value):
            self._builder.require(leaf)

    def leaves(self, value: Value) -> Iterator[Scalar]:
        """Yield the scalars in a value at any depth.

        Ranges, sparse matrices and the members of arrays that are always defined are skipped.
        """
        stack = [value]
        seen = set()  # a list may hold one list many times
        while stack:
            value = stack.pop()
            if isinstance(value, Filtered):
                for condition, member in value.members:
                    inside = self.leaves(member)
                    stack += [self._builder.select(condition, leaf, 0) for leaf in inside]
            elif isinstance(value, ListChoice):
                yield value.position
            elif isinstance(value, list):
                if id(value) not in seen:
                    seen.add(id(value))
                    self._builder.spend(len(value))
                    stack += value
            elif isinstance(value, Array):
                if value.nodes is not None:
                    yield from map(Term, self._builder.partial_among(value.nodes.ravel()))
            elif isinstance(value, Unsized):
                yield from self._leaves_of_unsized(value)
            elif not isinstance(value, range | Sparse):
                yield value

    def _leaves_of_unsized(self, values: Unsized) -> Iterator[Scalar]:
        """Yield values that are undefined wherever a member of a list of varying length is."""
        return iter(())

    @property
    def tables_take_infinity(self) -> bool:
        """Whether a look-up that is made now may give an infinite number."""
        return False

    def index(self, value: Value, subscript: Scalar) -> Value:
        """Return `value[subscript]`, where the subscript may depend on variables."""
        if type(value) is list and type(subscript) is int and 0 <= subscript < len(value):
            return value[subscript]
        if isinstance(value, ListChoice):
            return self._index_choice(value, subscript)
        members = self.members(value)
        if isinstance(subscript, Term) and members:
            return self.choose(members, self._position(subscript, len(members)))
        return members[checked_index(subscript, len(members))]

    def select(self, condition: Scalar, yes: Value, no: Value) -> Value:
        """Return `yes if condition else no`, for two scalars or for two lists of the same shape."""
        if not (is_list(yes) or is_list(no)):
            return self._builder.select(condition, yes, no)
        if not (is_list(yes) and is_list(no)) or len(self.members(yes)) != len(self.members(no)):
            raise _ragged()
        self._builder.spend(NODE_WORK * len(self.members(yes)))
        pairs = zip(self.members(yes), self.members(no), strict=True)
        return [self.select(condition, *pair) for pair in pairs]

    def _position(self, subscript: Term, length: int) -> Term:
        builder = self._builder
        return Term(builder.graph.apply("index", builder.node(subscript), builder.node(length)))

    def _index_choice(self, choice: ListChoice, subscript: Scalar) -> Value:
        options, length = choice.options, len(choice.options[0])
        place = None if isinstance(subscript, Term) and length else checked_index(subscript, length)
        if (id(options), place) not in self._derived:
            self._builder.spend(len(options) * (length if place is None else 1))
            if place is None:
                derived = list(itertools.chain.from_iterable(options))
            else:
                derived = [option[place] for option in options]
            self._derived[id(options), place] = options, derived
        position = choice.position
        if isinstance(subscript, Term):
            parts = (position.node, self._position(subscript, length).node)
            position = Term(self._builder.graph.sum(parts, (length, 1)))
        return self.choose(self._derived[id(options), place][1], position)

    def choose(self, options: Sequence[Value], position: Term) -> Value:
        """Return the option at `position`, a term whose value is a valid index into `options`."""
        key = id(options), ("form", self.tables_take_infinity)
        if key not in self._derived:
            self._derived[key] = options, self._form(options)
        form = self._derived[key][1]
        if isinstance(form, int):
            return Term(self._builder.graph.lookup(form, position.node))
        if isinstance(form, list):
            return ListChoice(form, position)
        self._builder.spend(_BRANCH_WORK * len(form))
        return Term(self._builder.graph.select(position.node, *form))

    def _form(self, options: Sequence[Value]) -> int | list[Sequence[Value]] | tuple[int, ...]:
        """Prepare a list of options for indexing by a subscript that depends on variables.

        If all options are finite constants, return the index of a new lookup table. If they are
        lists, return their members, as rows of equal length. Otherwise return their graph nodes in
        reverse order, as the branches of a select node.
        """
        self._builder.spend(4 * len(options))
        are_numbers = set(map(type, options)) <= {int, float}
        if not are_numbers and any(map(is_list, options)):
            rows = [self.members(option) for option in options if is_list(option)]
            if len(rows) < len(options) or len(set(map(len, rows))) > 1:
                raise _ragged()
            return rows
        if are_numbers and self.tables_take_infinity:
            return self._builder.graph.table(options)
        if all(not isinstance(option, Term) and abs(option) < 1e308 for option in options):
            return self._builder.graph.table(options)
        branches = tuple(map(self._builder.node, reversed(options)))
        return branches if len(branches) > 1 else 2 * branches  # a select has at least two


def checked_index(subscript: Scalar, length: int) -> int:
    """Return a constant subscript as an int, after checking it against the list's `length`."""
    if not length:
        raise ProblemError("an empty list cannot be indexed")
    place = as_integer(subscript, "an index")
    if not -length <= place < length:
        raise ProblemError(
            f"index {place:g} is outside a list of {length}",
            hint=f"Indices start at 0: they run from 0 to {length - 1}, as range({length}) does.",
        )
    return place


def _ragged() -> ProblemError:
    return ProblemError(
        "a variable can only choose among numbers, or among lists of one length",
        hint="Pad the shorter lists.",
    )
