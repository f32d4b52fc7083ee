"""Evaluates syntax trees. Loops are unrolled, and what depends on variables becomes graph nodes."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection
from contextlib import ExitStack
from itertools import zip_longest

from problems.errors import ProblemError
from problems.expressions.terms import NODE_WORK, Builder, Scalar, Term, balanced
from problems.formats.language.arithmetic import Arithmetic
from problems.formats.language.array import SHAPED, Array, Sparse, as_truths
from problems.formats.language.array_functions import ArrayFunctions
from problems.formats.language.batch import Batch
from problems.formats.language.calls import Calls
from problems.formats.language.comprehensions import Comprehensions
from problems.formats.language.functions import CONSTANTS
from problems.formats.language.lists import (
    SCALARS,
    Filtered,
    Unsized,
    Value,
    as_integer,
    is_list,
    scalar,
)
from problems.formats.language.parser import (
    COMPARISONS,
    DIVISIONS,
    Syntax,
    brackets,
    has_inner_slice,
    placed,
)
from problems.formats.language.subscripts import Subscripts
from problems.formats.language.tables_by_name import TablesByName, needs_choice
from problems.formats.language.varying import Nested, Spliced, VaryingLists
from problems.spelling import quoted, suggestion

_UNBOUND = object()
_SHAPED, _PLAIN_SUBSCRIPTS = frozenset(SHAPED), frozenset((*SCALARS, slice))
_NEW_AXIS = ("None", "newaxis")
_TRUTHS = ("True", "true", "False", "false")


class Evaluator:
    """An interpreter of syntax trees, which adds the nodes of their values to a `Builder`."""

    def __init__(self, builder: Builder, names: dict[str, Value]) -> None:
        self.builder = builder
        self.names = names
        self.declared: Collection[str] = ()  # every declared name, also those with no value yet
        self.lists = VaryingLists(builder)
        self.tables_by_name = TablesByName(self.lists)
        self.batch = Batch(self)
        self.arrays = Arithmetic(builder, self.lists, self.batch.columns)
        self.array_functions = ArrayFunctions(self.arrays)
        self._subscripts = Subscripts(self.arrays, self.lists)
        self.field = ""  # the document field that is being read, for warnings
        self.external: dict[str, int | None] = {}  # as in `Problem`
        self.comprehensions = Comprehensions(self)
        self.calls = Calls(self)
        self.builtin_name = self.calls.builtin_name
        self._rules: dict[str, Callable[[Syntax], Value]] = {
            "number": operator.attrgetter("data"),
            "name": self._name,
            "builtin": self._constant,
            "sum": self._sum,
            "product": self._product,
            "negative": self._negative,
            "not": lambda tree: builder.opposite(self.condition(tree.parts[0])),
            "power": self._power,
            "transpose": self._transpose,
            "compare": self._compare,
            "and": self._logic,
            "or": self._logic,
            "if": self._conditional,
            "call": self.calls.value,
            "index": self._index,
            "list": self._list,
            "loop": self.comprehensions.value,
            "lambda": _misplaced_lambda,
        }

    def value(self, tree: Syntax) -> Value:
        """Return the value of a tree: a number, a term, a list or an array."""
        if tree.kind == "number":
            return tree.data
        try:
            return self._rules[tree.kind](tree)
        except ProblemError as error:
            raise placed(error, tree) from None

    def number(self, tree: Syntax) -> Scalar:
        """Return the value of a tree, which must be a single number or term."""
        try:
            value = self._rules[tree.kind](tree)
            return value if isinstance(value, SCALARS) else scalar(value)
        except ProblemError as error:
            raise placed(error, tree) from None

    def condition(self, tree: Syntax) -> Scalar:
        """Return the value of a test. As in Python, a list of varying length is false if empty."""
        value = self.value(tree)
        if isinstance(value, Unsized | Filtered):
            return self.calls.list_functions.reductions.length(value)
        if self.builder.graph.list_variables and isinstance(value, list | range):
            return len(value)  # a part of such a list can turn out to have a fixed length
        return _scalar_at(value, tree)

    def _list(self, tree: Syntax) -> Value:
        members = [self.value(part) for part in tree.parts]
        if members and all(part.kind == "name" and part.data in _TRUTHS for part in tree.parts):
            self.arrays.note_truths(members)
        return members

    def is_own(self, name: str) -> bool:
        """Return whether the user has given this name a value."""
        bound = self.comprehensions.locals
        return name in bound or name in self.names or name in self.tables_by_name.tables

    def _name(self, tree: Syntax) -> Value:
        value = self.comprehensions.locals.get(tree.data, _UNBOUND)
        if value is _UNBOUND:
            value = self.names.get(tree.data, _UNBOUND)
        if value is _UNBOUND and tree.data in self.tables_by_name.tables:
            raise needs_choice(tree.data)
        return self._constant(tree) if value is _UNBOUND else value

    def _constant(self, tree: Syntax) -> Value:
        name = tree.data
        if name in CONSTANTS:
            return CONSTANTS[name]
        if self.builtin_name(tree) or self.calls.is_function(name):
            hint = f"Call the function, as in {name}(...), or declare a variable of this name."
        else:
            stem = name.rstrip("0123456789").rstrip("_")
            known = [*self.comprehensions.locals, *self.declared, "pi"]
            hint = suggestion(name, known, "Declare it in variables, parameters or definitions.")
            if stem != name and is_list(self.names.get(stem)):
                hint = f"Write {stem}[0] for the first member of {stem}."
        raise ProblemError(f"unknown name {quoted(name)}", hint=hint)

    def _operands(self, tree: Syntax) -> tuple[list[Value], bool]:
        """Return the values of the tree's parts, and whether any of them is an array."""
        values = [self.value(part) for part in tree.parts]
        return values, not _SHAPED.isdisjoint(map(type, values))

    def _negative(self, tree: Syntax) -> Value:
        (value,), shaped = self._operands(tree)
        return self.arrays.negate(value) if shaped else self.builder.negate(*scalars([value], tree))

    def _power(self, tree: Syntax) -> Value:
        values, shaped = self._operands(tree)
        if shaped:
            return self.arrays.apply("pow", *values)
        return self.builder.apply("pow", *scalars(values, tree))

    def _transpose(self, tree: Syntax) -> Value:
        if isinstance(value := self.value(tree.parts[0]), Sparse):
            return value.transposed()
        return self.arrays.array(value).rearranged(lambda members: members.T).value()

    def _sum(self, tree: Syntax) -> Value:
        values, shaped = self._operands(tree)
        signs = [1, *[1 if sign == "+" else -1 for sign in tree.data]]
        if shaped:
            return self.arrays.add(values, signs)
        if is_list(values[0]) and "-" not in tree.data and all(map(is_list, values)):
            return self._joined(tree, values)
        return self.builder.add(scalars(values, tree), signs)

    def _product(self, tree: Syntax) -> Value:
        builder = self.builder
        result = self.value(tree.parts[0])
        for symbol, part in zip(tree.data, tree.parts[1:], strict=True):
            factor = self.value(part)
            if symbol == "*" and isinstance(result, SCALARS) and isinstance(factor, SCALARS):
                result = builder.multiply(result, factor)
            elif symbol == "@":
                result = self.arrays.matmul(result, factor)
            elif isinstance(result, SHAPED) or isinstance(factor, SHAPED):
                result = self.arrays.apply(DIVISIONS.get(symbol, "mul"), result, factor)
            elif symbol != "*":
                result = builder.apply(DIVISIONS[symbol], scalar(result), _scalar_at(factor, part))
            else:
                members, count = (result, factor) if is_list(result) else (factor, result)
                if not isinstance(count, int):
                    scalar(members)
                builder.spend(4 * max(count, 0))
                result = self._joined(tree, [members] * max(count, 0))
        return result

    def _joined(self, tree: Syntax, lists: list[Value]) -> Value:
        """Return the lists concatenated. Warn if elementwise arithmetic may have been meant."""
        if any(isinstance(part, Nested | Spliced) for part in lists):
            return Spliced([(1, part) for part in lists])
        if any(isinstance(part, Unsized) for part in lists):
            return self.lists.joined(lists)
        parts = [self.lists.members(part) for part in lists]
        alike = tree.kind == "sum" and len(set(map(len, parts))) == 1
        if alike or not any(part.kind in ("list", "loop") for part in tree.parts):
            self.builder.warn(
                f"{self.field}, character {tree.position + 1}: + joins lists and * repeats them, "
                "as in Python. For arithmetic on their members, write array(a) + b, or a loop."
            )
        self.builder.spend(4 * sum(map(len, parts)))
        return [member for part in parts for member in part]

    def _compare_arrays(self, tree: Syntax, known: list[Value]) -> Value:
        sides = [*known, *map(self.value, tree.parts[len(known) :])]
        truths = []
        for place, symbol in enumerate(tree.data):
            if symbol not in COMPARISONS:
                raise ProblemError("'in' takes one number on its left", hint="Write a loop.")
            op, exchanged = COMPARISONS[symbol]
            truths.append(self.arrays.apply(op, *sides[place : place + 2][:: 1 - 2 * exchanged]))
        return as_truths(balanced(lambda a, b: self.arrays.where(a, b, a), truths))

    def _compare(self, tree: Syntax) -> Value:
        builder = self.builder
        sides = [self.value(tree.parts[0])]
        if tree.data[0] in COMPARISONS:
            sides.append(self.value(tree.parts[1]))
        if not _SHAPED.isdisjoint(map(type, sides)):
            return self._compare_arrays(tree, sides)
        left, *second = scalars(sides, tree)
        truths: list[Scalar] = []
        with ExitStack() as branches:
            for symbol, part in zip(tree.data, tree.parts[1:], strict=True):
                if truths:
                    branches.enter_context(builder.branch(truths[-1]))
                if symbol in COMPARISONS:
                    op, exchanged = COMPARISONS[symbol]
                    right = second.pop() if second else self.number(part)
                    truths.append(
                        builder.apply(op, *((right, left) if exchanged else (left, right)))
                    )
                    left = right
                elif len(tree.data) > 1:
                    raise ProblemError("'in' cannot be part of a chain", hint="Join with 'and'.")
                else:
                    found = self._contains(self.fully_defined_value(part), left)
                    truths.append(found if symbol == "in" else builder.opposite(found))
                if truths[-1] == 0:
                    break
        return balanced(builder.both, truths)

    def _contains(self, values: Value, item: Scalar) -> Scalar:
        if isinstance(values, Unsized | Filtered):
            return self.calls.list_functions.reductions.contains(values, item)
        builder, members = self.builder, self.lists.members(values)
        builder.spend(3 * NODE_WORK * len(members))
        matches = [builder.apply("eq", item, scalar(member)) for member in members]
        return balanced(builder.either, matches or [0])

    def _logic(self, tree: Syntax) -> Scalar:
        builder, conjunction = self.builder, tree.kind == "and"
        if builder.graph.list_variables and not conjunction and tree.parts[-1].kind == "list":
            hint = "For an empty list, write max(r, default=0), or 'a if r else b'."
            raise ProblemError("'or' cannot choose between lists", hint=hint)
        operands = []
        with ExitStack() as branches:
            for part in tree.parts:
                operands.append(operand := self.condition(part))
                if isinstance(operand, Term):
                    goes_on = operand if conjunction else builder.opposite(operand)
                    branches.enter_context(builder.branch(goes_on))
                elif bool(operand) != conjunction:
                    break
        return balanced(builder.both if conjunction else builder.either, operands)

    def _conditional(self, tree: Syntax) -> Value:
        builder, last = self.builder, tree.parts[-1]
        cases = []
        with ExitStack() as branches:
            for yes, test in zip(tree.parts[:-1:2], tree.parts[1::2], strict=True):
                condition = self.condition(test)
                if isinstance(condition, Term):
                    with builder.branch(condition):
                        cases.append((condition, self.value(yes)))
                    branches.enter_context(builder.branch(builder.opposite(condition)))
                elif condition:
                    last = yes if condition == condition else test
                    break
            result = self.value(last)
        for condition, value in reversed(cases):
            shaped = isinstance(value, SHAPED) or isinstance(result, SHAPED)
            result = (self.arrays.where if shaped else self.lists.select)(condition, value, result)
        return result

    def _index(self, tree: Syntax) -> Value:
        groups, name = list(brackets(tree)), tree.parts[0].data
        is_table = tree.parts[0].kind == "name" and name in self.tables_by_name.tables
        if is_table and name not in self.comprehensions.locals:
            choice, *rest = groups.pop(0)
            value = self.tables_by_name.member(name, self.subscript(choice))
            groups[:0] = [rest] if rest else []
        else:
            value = self.fully_defined_value(tree.parts[0])
        held: list[Value] = []  # subscripts that wait for the next, so that a[i][j] is one look-up
        for group, following in zip_longest(groups, groups[1:]):
            may_vary = self.builder.graph.list_variables and [p.kind for p in group] == ["slice"]
            if may_vary and (sliced := self._varying_slice(value, group[0])) is not None:
                value = sliced
                continue
            subscripts = [self.subscript(part) for part in group]
            if held and not all(isinstance(each, SCALARS) for each in subscripts):
                value, held = self._subscripts.index(self.arrays.array(value), held), []
            subscripts, held = held + subscripts, []
            if _picks_a_row(value, subscripts) and following and following[0].kind != "slice":
                held = subscripts
                continue
            plain = _PLAIN_SUBSCRIPTS.issuperset(map(type, subscripts))
            if isinstance(value, SHAPED) or not plain or has_inner_slice(group):
                value = self._subscripts.index(self.arrays.array(value), subscripts)
                continue
            for subscript in subscripts:
                if isinstance(subscript, slice):
                    value = self.lists.members(value)[subscript]
                    self.builder.spend(len(value))
                else:
                    value = self.lists.index(value, subscript)
        return value

    def _varying_slice(self, value: Value, tree: Syntax) -> Value | None:
        """Return a slice of a list if the length of that slice varies, and otherwise None."""
        start, stop, step, *_ = (
            *(None if end.kind == "absent" else self.value(end) for end in tree.parts),
            None,
        )
        if not any(isinstance(each, Unsized | Term) for each in (value, start, stop)):
            return None
        if not (step := 1 if step is None else as_integer(step, "the step of a slice")):
            raise ProblemError("the step of a slice cannot be 0")
        return self.lists.sliced(value, start, stop, step)

    def subscript(self, tree: Syntax) -> Value:
        """Return the value of a subscript, which may also be a slice, or None for a new axis."""
        if tree.kind in ("name", "builtin") and tree.data in _NEW_AXIS:
            return self.value(tree) if self.is_own(tree.data) else None
        if tree.kind != "slice":
            return self.value(tree)
        ends = [
            None if end.kind == "absent" else as_integer(self.value(end), "the end of a slice")
            for end in tree.parts
        ]
        if ends[2:] == [0]:
            raise ProblemError("the step of a slice cannot be 0")
        return slice(*ends)

    def fully_defined_value(self, tree: Syntax) -> Value:
        """Return the value of a list of which only a part may be used.

        Python would compute all members, so a point is rejected if any member is undefined there.
        """
        value = self.value(tree)
        if tree.kind in ("list", "loop", "sum", "product"):
            self.lists.require(value)
        return value


def _misplaced_lambda(tree: Syntax) -> Value:
    hint = "Write accumulate(values, lambda total, member: total + member)."
    raise ProblemError("a lambda can only be the function of accumulate", hint=hint)


def scalars(values: list[Value], tree: Syntax) -> list[Scalar]:
    """Check that the value of each of the tree's parts is a scalar, and return the values."""
    return list(map(_scalar_at, values, tree.parts))


def _picks_a_row(value: Value, subscripts: list[Value]) -> bool:
    """Return whether variables choose a whole row, or a larger part, of an array of numbers."""
    return (
        isinstance(value, Array)
        and value.nodes is None
        and len(subscripts) < len(value.shape)
        and all(isinstance(each, SCALARS) for each in subscripts)
        and any(isinstance(each, Term) for each in subscripts)
    )


def _scalar_at(value: Value, tree: Syntax) -> Scalar:
    try:
        return value if isinstance(value, SCALARS) else scalar(value)
    except ProblemError as error:
        raise placed(error, tree) from None
