"""Evaluates syntax trees. Loops are unrolled, and what depends on variables becomes graph nodes."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack

import numpy as np

from problems import plugins
from problems.errors import ProblemError
from problems.expressions.terms import NODE_WORK, Builder, Scalar, Term, balanced
from problems.formats.language.arithmetic import Arithmetic
from problems.formats.language.array import SHAPED, Array, Sparse, as_truths
from problems.formats.language.array_functions import KEYWORDS, ArrayFunctions, unlike_numpy
from problems.formats.language.batch import Batch
from problems.formats.language.functions import CONSTANTS, Functions, standard_name
from problems.formats.language.lists import (
    SCALARS,
    Filtered,
    Lists,
    Value,
    as_integer,
    is_list,
    scalar,
)
from problems.formats.language.parser import (
    COMPARISONS,
    DIVISIONS,
    Clause,
    Syntax,
    brackets,
    has_inner_slice,
)
from problems.formats.language.subscripts import Subscripts
from problems.formats.language.tables_by_name import TablesByName, needs_choice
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
        self.lists = Lists(builder)
        self.tables_by_name = TablesByName(self.lists)
        self.batch = Batch(self)
        self.arrays = Arithmetic(builder, self.lists, self.batch.columns)
        self.array_functions = ArrayFunctions(self.arrays)
        self._subscripts = Subscripts(self.arrays, self.lists)
        self.field = ""  # the document field that is being read, for warnings
        self.turn: list[Value] = []  # the current subscript of each loop that is being unrolled
        self._locals: dict[str, Value] = {}
        self._functions = Functions(builder, self.lists)
        self._repeats = 1  # how often the enclosing loops are expected to reach this point
        self.external: dict[str, int | None] = {}  # as in `Problem`
        self._rules: dict[str, Callable[[Syntax], Value]] = {
            "number": operator.attrgetter("data"),
            "name": self._name,
            "builtin": self._constant,
            "sum": self._sum,
            "product": self._product,
            "negative": self._negative,
            "not": lambda tree: builder.opposite(self.number(tree.parts[0])),
            "power": self._power,
            "transpose": self._transpose,
            "compare": self._compare,
            "and": self._logic,
            "or": self._logic,
            "if": self._conditional,
            "call": self._call,
            "index": self._index,
            "list": self._list,
            "loop": self._comprehension,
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

    def builtin_name(self, callee: Syntax) -> str | None:
        """Return the standard name of the built-in function that `callee` names.

        Return None if there is no such function, or if a name of the user's hides it.
        """
        name = callee.data
        if callee.kind == "name" and (self._is_own(name) or self._is_function(name)):
            return None
        name = standard_name(name)
        return name if name in self._functions.table or name in self.array_functions.own else None

    def loop(
        self,
        clauses: Sequence[Clause],
        source: Value,
        visit: Callable[[Scalar], None],
        outer: Scalar = 1,
    ) -> None:
        """Call `visit` once for each iteration of a loop, with the loop's names bound.

        `visit` receives the condition on variables under which the iteration counts. `source` is
        the value that the first clause runs over, and `outer` is the condition from enclosing
        clauses.
        """
        builder, clause, inner = self.builder, clauses[0], clauses[1:]
        try:
            members = source.members if isinstance(source, Filtered) else self.lists.members(source)
            work = len(members) * clause.cost
            # The length of a row such as `neighbours[i]` says nothing about the next row's.
            shared = clause.source.kind == "name" and clause.source.data not in self._locals
            regular = shared or isinstance(source, range)
            builder.spend(work + 8, work * (self._repeats - 1) if regular else 0)
        except ProblemError as error:
            raise placed(error, clause.source) from None
        saved = self._locals, self._repeats
        self._locals = dict(self._locals)
        self.turn.append(None)
        try:
            for place, member in enumerate(members):
                self._repeats = saved[1] * (len(members) - place)
                condition = outer
                if isinstance(source, Filtered):
                    condition, member = builder.both(outer, member[0]), member[1]
                self._bind(clause.target, member)
                self.turn[-1] = member if isinstance(member, int) else place
                if clause.test is not None:
                    with builder.branch(condition):
                        condition = builder.both(condition, self.number(clause.test))
                    if condition == 0:
                        continue
                if inner:
                    with builder.branch(condition):
                        self.loop(
                            inner, self.fully_defined_value(inner[0].source), visit, condition
                        )
                elif isinstance(condition, Term):
                    with builder.branch(condition):
                        visit(condition)
                else:
                    visit(condition)
                if not place & 1023:
                    builder.spend(0)
        finally:
            self._locals, self._repeats = saved
            self.turn.pop()

    def _bind(self, target: Syntax, value: Value) -> None:
        if target.kind == "name":
            self._locals[target.data] = value
            return
        if target.kind != "list":
            raise ProblemError("a loop needs a name after 'for'", position=target.position)
        members = self.lists.members(value) if is_list(value) else [value]
        if len(members) != len(target.parts) or not is_list(value):
            raise ProblemError(
                f"{len(target.parts)} names cannot take {len(members)} values",
                position=target.position,
                hint="Loop over zip(a, b), enumerate(a) or a list of such rows.",
            )
        self.builder.spend(len(members))
        for part, member in zip(target.parts, members, strict=True):
            self._bind(part, member)

    def _list(self, tree: Syntax) -> Value:
        members = [self.value(part) for part in tree.parts]
        if members and all(part.kind == "name" and part.data in _TRUTHS for part in tree.parts):
            self.arrays.note_truths(members)
        return members

    def _comprehension(self, tree: Syntax, summed: bool = False) -> Value:
        """Return the members of a loop. With `summed`, any list of the same sum may be returned."""
        source = self.fully_defined_value(tree.data[0].source)
        if self.batch.suits(tree, source):
            with self.batch.attempt(tree):
                return self.batch.members(tree, source, summed)
        members: list[Value] = []
        conditions: list[Scalar] = []

        def visit(condition: Scalar) -> None:
            conditions.append(condition)
            members.append(self.value(tree.parts[0]))

        self.loop(tree.data, source, visit)
        if any(isinstance(condition, Term) for condition in conditions):
            return Filtered(list(zip(conditions, members, strict=True)))
        return members

    def _is_own(self, name: str) -> bool:
        return name in self._locals or name in self.names or name in self.tables_by_name.tables

    def _is_function(self, name: str) -> bool:
        return name in self.external or plugins.exists(name)

    def _name(self, tree: Syntax) -> Value:
        value = self._locals.get(tree.data, _UNBOUND)
        if value is _UNBOUND:
            value = self.names.get(tree.data, _UNBOUND)
        if value is _UNBOUND and tree.data in self.tables_by_name.tables:
            raise needs_choice(tree.data)
        return self._constant(tree) if value is _UNBOUND else value

    def _constant(self, tree: Syntax) -> Value:
        name = tree.data
        if name in CONSTANTS:
            return CONSTANTS[name]
        if self.builtin_name(tree) or self._is_function(name):
            hint = f"Call the function, as in {name}(...), or declare a variable of this name."
        else:
            stem = name.rstrip("0123456789").rstrip("_")
            known = [*self._locals, *self.declared, "pi"]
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

    def _joined(self, tree: Syntax, lists: list[Value]) -> list[Value]:
        """Return the lists concatenated. Warn if elementwise arithmetic may have been meant."""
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
                    members = self.lists.members(self.fully_defined_value(part))
                    builder.spend(3 * NODE_WORK * len(members))
                    matches = [builder.apply("eq", left, scalar(member)) for member in members]
                    found = balanced(builder.either, matches or [0])
                    truths.append(found if symbol == "in" else builder.opposite(found))
                if truths[-1] == 0:
                    break
        return balanced(builder.both, truths)

    def _logic(self, tree: Syntax) -> Scalar:
        builder, conjunction = self.builder, tree.kind == "and"
        operands = []
        with ExitStack() as branches:
            for part in tree.parts:
                operands.append(operand := self.number(part))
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
                condition = self.number(test)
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

    def _call(self, tree: Syntax) -> Value:
        callee, name = tree.parts[0], tree.parts[0].data
        if builtin := self.builtin_name(callee):
            return self._call_builtin(builtin, callee, tree.parts[1:])
        if callee.kind == "name" and self._is_own(name):
            raise ProblemError(
                f"{quoted(name)} is declared in this problem, so it is not a function",
                hint="Index with square brackets, multiply with *, or give it another name.",
            )
        if callee.kind == "builtin" or not self._is_function(name):
            known = [*self._functions.table, *self.array_functions.own, *plugins.names()]
            known += self.external
            otherwise = "Declare a function of your own in 'functions', or load it with --plugin."
            raise ProblemError(
                f"unknown function {quoted(name)}", hint=suggestion(name, known, otherwise)
            )
        arguments = [self._functions.flatten(self.value(part)) for part in tree.parts[1:]]
        if name not in self.external:
            plugins.check_arity(name, len(arguments))
        count = self.external[name] if name in self.external else plugins.outputs(name)
        nodes = [self.builder.node(number) for _, numbers in arguments for number in numbers]
        shapes, graph = tuple(shape for shape, _ in arguments), self.builder.graph
        if count is None:
            return Term(graph.call(name, shapes, nodes))
        self.builder.spend(count * len(nodes))
        calls = [graph.call(f"{name}[{output}]", shapes, nodes) for output in range(count)]
        return Array(np.ones(count), np.array(calls, np.int32))

    def _call_builtin(self, name: str, callee: Syntax, parts: Sequence[Syntax]) -> Value:
        read = self.fully_defined_value if name in ("len", "zip") else self.value
        arguments: list[Value] = []
        keywords = {}
        if name == "sum" and len(parts) == 1 and parts[0].kind == "loop":
            read = self._addends
        if name == "where" and len(parts) == 3:
            arguments, parts = self._arguments_of_where(*parts), ()
        for part in parts:
            # The parser reads `axis=0` as a comparison. It is taken as a keyword argument here,
            # unless the user may have meant a comparison.
            word = part.parts[0] if part.kind == "compare" and part.data == ["=="] else None
            if (
                word
                and word.kind == "name"
                and word.data in KEYWORDS.get(name, ())
                and arguments
                and (not self._is_own(word.data) or self.array_functions.takes(name, arguments))
            ):
                keywords[word.data] = self._subscript(part.parts[1])
            else:
                arguments.append(read(part))
        if keywords or self.array_functions.takes(name, arguments):
            if callee.kind == "builtin" and (difference := unlike_numpy(callee.data, arguments)):
                self.builder.warn(f"{self.field}, character {callee.position + 1}: {difference}")
            return self.array_functions.call(name, arguments, keywords)
        return self._functions.call(name, arguments)

    def _arguments_of_where(self, test: Syntax, yes: Syntax, no: Syntax) -> list[Value]:
        """Return the values of the three arguments of `where`.

        A list in a branch requires its members to be defined, but only where that branch is taken.
        """
        builder, values = self.builder, [self.value(test)]
        for branch, is_taken in ((yes, builder.truth), (no, builder.opposite)):
            first = len(builder.required)
            values.append(self.value(branch))
            if required := builder.required[first:]:
                members = map(is_taken, self.arrays.array(values[0]).scalars())
                taken = builder.guarded(builder.add(list(members)))
                guarded = (builder.select(taken, Term(node), 0) for node in required)
                builder.required[first:] = map(builder.node, guarded)
        return values

    def _addends(self, tree: Syntax) -> Value:
        """Return the value of a loop that is the only argument of `sum`."""
        try:
            return self._comprehension(tree, summed=True)
        except ProblemError as error:
            raise placed(error, tree) from None

    def _index(self, tree: Syntax) -> Value:
        groups, name = list(brackets(tree)), tree.parts[0].data
        is_table = tree.parts[0].kind == "name" and name in self.tables_by_name.tables
        if is_table and name not in self._locals:
            choice, *rest = groups.pop(0)
            value = self.tables_by_name.member(name, self._subscript(choice))
            groups[:0] = [rest] if rest else []
        else:
            value = self.fully_defined_value(tree.parts[0])
        for group in groups:
            subscripts = [self._subscript(part) for part in group]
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

    def _subscript(self, tree: Syntax) -> Value:
        if tree.kind in ("name", "builtin") and tree.data in _NEW_AXIS:
            return self.value(tree) if self._is_own(tree.data) else None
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


def placed(error: ProblemError, tree: Syntax) -> ProblemError:
    """Return the error with the position of `tree`, unless the error already has a position."""
    if error.position is None:
        error.position = tree.position
    return error


def scalars(values: list[Value], tree: Syntax) -> list[Scalar]:
    """Check that the value of each of the tree's parts is a scalar, and return the values."""
    return list(map(_scalar_at, values, tree.parts))


def _scalar_at(value: Value, tree: Syntax) -> Scalar:
    try:
        return value if isinstance(value, SCALARS) else scalar(value)
    except ProblemError as error:
        raise placed(error, tree) from None
