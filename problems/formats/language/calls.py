"""Evaluates calls: it sorts out their arguments, and passes them to the right kind of function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from problems import plugins
from problems.errors import ProblemError
from problems.expressions.terms import Builder, Scalar, Term
from problems.formats.language.arithmetic import Arithmetic
from problems.formats.language.array import Array
from problems.formats.language.array_functions import KEYWORDS, ArrayFunctions, unlike_numpy
from problems.formats.language.comprehensions import Comprehensions
from problems.formats.language.functions import Functions, standard_name
from problems.formats.language.list_functions import ListFunctions
from problems.formats.language.lists import Value, is_list
from problems.formats.language.parser import Syntax, keyword_of, placed
from problems.formats.language.resources import Resources
from problems.formats.language.varying import VaryingLists
from problems.spelling import quoted, suggestion

_REDUCTIONS = ("sum", "prod", "min", "max", "all", "any")


class Arguments(Protocol):
    """The parts of the evaluator that a call needs."""

    builder: Builder
    lists: VaryingLists
    arrays: Arithmetic
    array_functions: ArrayFunctions
    comprehensions: Comprehensions
    external: dict[str, int | None]
    field: str

    def value(self, tree: Syntax) -> Value: ...

    def fully_defined_value(self, tree: Syntax) -> Value: ...

    def subscript(self, tree: Syntax) -> Value: ...

    def is_own(self, name: str) -> bool: ...


class Calls:
    """The functions that an expression can call: the built-in ones, and the user's."""

    def __init__(self, trees: Arguments) -> None:
        self._trees, self._builder = trees, trees.builder
        self._functions = Functions(trees.builder, trees.lists)
        self._array_functions = trees.array_functions
        self.list_functions = ListFunctions(trees.builder, trees.lists)
        self.resources = Resources(trees.builder, trees.lists, trees.arrays)
        self._overloads: dict[str, Callable[..., Scalar]] = {
            "no_overlap": self.resources.no_overlap,
            "cumulative": self.resources.cumulative,
        }
        self._builtins = {*self._functions.table, *self._array_functions.own}
        self._builtins |= {*self.list_functions.own, *self._overloads}

    def is_function(self, name: str) -> bool:
        """Return whether the user has a function of this name."""
        return name in self._trees.external or plugins.exists(name)

    def builtin_name(self, callee: Syntax) -> str | None:
        """Return the standard name of the built-in function that `callee` names.

        Return None if there is no such function, or if a name of the user's hides it.
        """
        name = callee.data
        if callee.kind == "name" and (self._trees.is_own(name) or self.is_function(name)):
            return None
        return name if (name := standard_name(name)) in self._builtins else None

    def value(self, tree: Syntax) -> Value:
        """Return the value of a call."""
        callee, name = tree.parts[0], tree.parts[0].data
        if (builtin := self.builtin_name(callee)) in self._overloads:
            # With "le", the negation would be a strict inequality, which a row cannot express.
            return self._builder.apply("eq", self.overload(tree, self._trees.field), 0)
        if builtin in self.list_functions.own:
            return self._by_signature(builtin, self.list_functions.own[builtin], tree.parts[1:])
        if builtin:
            return self._builtin(builtin, callee, tree.parts[1:])
        if callee.kind == "name" and self._trees.is_own(name):
            raise ProblemError(
                f"{quoted(name)} is declared in this problem, so it is not a function",
                hint="Index with square brackets, multiply with *, or give it another name.",
            )
        if callee.kind == "builtin" or not self.is_function(name):
            known = [*sorted(self._builtins), *plugins.names(), *self._trees.external]
            otherwise = "Declare a function of your own in 'functions', or load it with --plugin."
            raise ProblemError(
                f"unknown function {quoted(name)}", hint=suggestion(name, known, otherwise)
            )
        return self._own_function(name, tree.parts[1:])

    def overload(self, tree: Syntax, subject: str) -> Scalar:
        """Return the amount by which a call of `no_overlap` or `cumulative` is violated."""
        name, self.resources.subject = self.builtin_name(tree.parts[0]) or "", subject
        return self._by_signature(name, self._overloads[name], tree.parts[1:])

    def _own_function(self, name: str, parts: Sequence[Syntax]) -> Value:
        builder, external = self._builder, self._trees.external
        arguments = [self._functions.flatten(self._trees.value(part)) for part in parts]
        if name not in external:
            plugins.check_arity(name, len(arguments))
        count = external[name] if name in external else plugins.outputs(name)
        nodes = [builder.node(number) for _, numbers in arguments for number in numbers]
        shapes, graph = tuple(shape for shape, _ in arguments), builder.graph
        if count is None:
            return Term(graph.call(name, shapes, nodes))
        builder.spend(count * len(nodes))
        calls = [graph.call(f"{name}[{output}]", shapes, nodes) for output in range(count)]
        return Array(np.ones(count), np.array(calls, np.int32))

    def _by_signature(
        self, name: str, function: Callable[..., Value], parts: Sequence[Syntax]
    ) -> Value:
        """Call a function whose arguments may be given by position or by their Python names."""
        signature, given, keywords = inspect.signature(function), [], {}
        for part in parts:
            word, tree = keyword_of(part)
            if word is None:
                given.append(part)
            else:
                keywords[word] = tree
        try:
            trees = signature.bind(*given, **keywords).arguments
        except TypeError:
            words = (
                word + "=" * (own.default is not own.empty)
                for word, own in signature.parameters.items()
            )
            hint = f"It is {name}({', '.join(words)})."
            raise ProblemError(f"{name} cannot take these arguments", hint=hint) from None
        read = {word: self._step if word == "func" else self._trees.value for word in trees}
        return function(**{word: read[word](tree) for word, tree in trees.items()})

    def _step(self, tree: Syntax) -> Callable[[Value, Value], Value]:
        """Return the function of `accumulate`, which is a lambda, `min` or `max`."""
        loops, names = self._trees.comprehensions, dict(self._trees.comprehensions.locals)
        if tree.kind in ("name", "builtin") and (name := self.builtin_name(tree)) in ("min", "max"):
            return lambda result, member: self._functions.call(name or "", [result, member])
        if tree.kind != "lambda" or len(tree.data.parts) != 2:
            hint = "Write, for example, lambda total, member: total + member."
            reason = "accumulate takes a lambda of two arguments, min or max"
            raise ProblemError(reason, position=tree.position, hint=hint)

        def step(result: Value, member: Value) -> Value:
            with loops.scope(names):
                loops.bind(tree.data, [result, member])
                return self._trees.value(tree.parts[0])

        return step

    def _builtin(self, name: str, callee: Syntax, parts: Sequence[Syntax]) -> Value:
        trees, array_functions = self._trees, self._array_functions
        read = trees.fully_defined_value if name in ("len", "zip") else trees.value
        arguments: list[Value] = []
        keywords = {}
        if name in _REDUCTIONS and parts and parts[0].kind == "loop":
            arguments, parts = (
                [self._reduced(parts[0], name if len(parts) == 1 else "any")],
                parts[1:],
            )
        if name == "where" and len(parts) == 3:
            arguments, parts = self._arguments_of_where(*parts), ()
        for part in parts:
            # The parser reads `axis=0` as a comparison. It is taken as a keyword argument here,
            # unless the user may have meant a comparison.
            word, tree = keyword_of(part)
            after_a_list = len(arguments) == 1 and is_list(arguments[0])
            if word == "default" and name in ("min", "max") and after_a_list:
                return self.list_functions.extreme(name, arguments[0], trees.value(tree))
            if (
                word
                and word in KEYWORDS.get(name, ())
                and arguments
                and (not trees.is_own(word) or array_functions.takes(name, arguments))
            ):
                keywords[word] = trees.subscript(tree)
            else:
                arguments.append(read(tree if (name, word) == ("enumerate", "start") else part))
        if not keywords and self.list_functions.takes(name, arguments):
            return self.list_functions.call(name, arguments)
        if keywords or array_functions.takes(name, arguments):
            if callee.kind == "builtin" and (difference := unlike_numpy(callee.data, arguments)):
                self._builder.warn(f"{trees.field}, character {callee.position + 1}: {difference}")
            return array_functions.call(name, arguments, keywords)
        return self._functions.call(name, arguments)

    def _reduced(self, loop: Syntax, reduction: str) -> Value:
        """Return the value of a loop that the function `reduction` reduces to one number."""
        try:
            return self._trees.comprehensions.value(loop, reduction)
        except ProblemError as error:
            raise placed(error, loop) from None

    def _arguments_of_where(self, test: Syntax, yes: Syntax, no: Syntax) -> list[Value]:
        """Return the values of the three arguments of `where`.

        A list in a branch requires its members to be defined, but only where that branch is taken.
        """
        builder, values = self._builder, [self._trees.value(test)]
        for branch, is_taken in ((yes, builder.truth), (no, builder.opposite)):
            first = len(builder.required)
            values.append(self._trees.value(branch))
            if required := builder.required[first:]:
                members = map(is_taken, self._trees.arrays.array(values[0]).scalars())
                taken = builder.guarded(builder.add(list(members)))
                guarded = (builder.select(taken, Term(node), 0) for node in required)
                builder.required[first:] = map(builder.node, guarded)
        return values
