"""The methods of a `Model` that declare variables."""

from __future__ import annotations

import contextlib
import keyword
import operator
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deepen.labels import label_texts
from deepen.modelling.alignment import in_order_of, indexes_of, series_of
from deepen.modelling.calling import Calls
from deepen.modelling.choices import named, names_of, positions_of
from deepen.modelling.declarations import Declaration
from deepen.modelling.expression import Expression
from deepen.modelling.lists import Lists, lists_entries
from deepen.modelling.nodes import (
    Kind,
    Shape,
    dense,
    shape_of,
    varies,
)
from deepen.modelling.operands import (
    Container,
    contained,
    dense_term,
    pandas_container,
)
from deepen.modelling.operations import broadcast
from deepen.modelling.symbols import (
    ListsVariable,
    Symbol,
    Variable,
    holds_symbol,
    numbers_of,
    present_value,
)
from deepen.names import why_not_identifier

Size = Any  # a length, a tuple of lengths, a pandas Index, or a pair of them

_KINDS = {"binary": Kind.BINARY} | dict.fromkeys(("integer", "permutation", "choice"), Kind.INTEGER)


class Declaring:
    """The base of `Model`, which holds the model's names and declares its variables."""

    def __init__(self) -> None:
        self._symbols: dict[str, Symbol] = {}
        self._containers: dict[str, Container | None] = {}  # of each symbol
        self._lists: dict[str, Any] = {}  # what the user is given for each symbol that holds lists
        self._calls: dict[str, Calls] = {}

    def continuous(
        self,
        name: str,
        shape: Size = (),
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        start: ArrayLike | None = None,
        step: ArrayLike | None = None,
        values: ArrayLike | None = None,
    ) -> Expression:
        """Add a real variable, or an array of them, and return it.

        The bounds, `start` and `step` are broadcast to the shape, or matched with it by label. The
        bounds and `start` may be expressions of parameters.

        Args:
            name: The variable's name, such as "flow_rate".
            shape: The array's length or shape, or a pandas Index or a pair of them as its labels.
                The default is a single variable.
            lower: The lower bound. By default there is none.
            upper: The upper bound. By default there is none.
            start: The value at which the search begins.
            step: The spacing of a grid on which the variable must lie. The grid begins at `lower`,
                or at 0 if there is no lower bound.
            values: The only values that the variable may take.
        """
        more = {}
        if values is not None:
            more["values"] = np.ravel(numbers_of(dense_term(values), "values"))
        return self._variable(name, shape, more, lower=lower, upper=upper, start=start, step=step)

    def integer(
        self,
        name: str,
        shape: Size = (),
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        start: ArrayLike | None = None,
    ) -> Expression:
        """Add an integer variable, or an array of them, and return it.

        The bounds and `start` are broadcast to the shape.

        Args:
            name: The variable's name.
            shape: The array's length, shape or labels. The default is a single variable.
            lower: The lower bound. By default there is none.
            upper: The upper bound. By default there is none.
            start: The value at which the search begins.
        """
        kind = {"type": "integer"}
        return self._variable(name, shape, kind, lower=lower, upper=upper, start=start)

    def binary(self, name: str, shape: Size = (), *, start: ArrayLike | None = None) -> Expression:
        """Add a variable that is 0 or 1, or an array of them, and return it.

        Args:
            name: The variable's name.
            shape: The array's length, shape or labels. The default is a single variable.
            start: The value at which the search begins. It is broadcast to the shape.
        """
        return self._variable(name, shape, {"type": "binary"}, start=start)

    def permutation(self, name: str, size: int, *, start: ArrayLike | None = None) -> Expression:
        """Add a vector of variables that holds each of 0 to size - 1 exactly once, and return it.

        Args:
            name: The vector's name.
            size: The vector's length.
            start: The permutation at which the search begins.
        """
        return self._variable(name, size, {"type": "permutation"}, start=start)

    def choice(
        self, name: str, values: Iterable[str], shape: Size = (), *, start: Any = None
    ) -> Expression:
        """Add a variable that takes one of several names, or an array of them, and return it.

        A choice indexes labelled data, and can be compared with its names by == and !=.

        Args:
            name: The variable's name.
            values: The names that it may take, such as ["oak", "steel"].
            shape: The array's length, shape or labels. The default is a single variable.
            start: The name at which the search begins. It is broadcast to the shape.
        """
        check_name_is_first(name, 'm.choice("stuff", ["oak", "steel"])')
        names = names_of(values)
        first = None if start is None else positions_of(names, series_of(start))
        return self._variable(name, shape, {"type": "choice", "values": [*names]}, start=first)

    def lists(
        self,
        name: str,
        size: int,
        items: range | int,
        *,
        optional: bool = False,
        start: Iterable[Iterable[int]] | None = None,
    ) -> Lists:
        """Add lists that together hold each item exactly once, and return them.

        The solver chooses each item's list, and the order within each list. Each list is an array
        whose length varies. It can index parameters and variables, as in `demand[r].sum()`.

        Args:
            name: The variable's name, such as "routes".
            size: The number of lists. A list may be empty.
            items: A range of integers with the step 1, or a count n for `range(n)`.
            optional: Whether an item may be in no list.
            start: The lists at which the search begins. Items may be left out, and so may lists at
                the end.
        """
        check_name_is_first(name, 'm.lists("routes", 3, range(1, 21))')
        key, entries = self._unused(name), {"name": name, **lists_entries(size, items, optional)}
        variable = ListsVariable(entries)
        if start is not None:
            with contextlib.suppress(TypeError):  # `places` says what is wrong
                start = [[*each] for each in start]
            variable.places(start, f"the start of {name}")
            entries["start"] = [[*map(int, each)] for each in start]
        self._declared(key, variable, None)
        lists = self._lists[key] = Lists(variable)
        return lists

    def _variable(self, name: str, size: Size, more: dict[str, Any], **fields: Any) -> Expression:
        """Declare a variable, and return it.

        `more` goes into the declaration as it is. Each of `fields` must broadcast to the shape.
        """
        check_name_is_first(name, 'm.binary("x", 3)')
        labels = indexes_of(size)
        shape = tuple(map(len, labels)) or _shape(size)
        entries = {"name": name, **more} | ({"shape": [*shape]} if shape else {})
        entries |= {"labels": [*map(label_texts, labels)]} if labels else {}
        is_continuous = not more and fields.get("step") is None
        kind = Kind.CONTINUOUS if is_continuous else _KINDS.get(more.get("type", ""), Kind.REAL)
        variable = Variable(Declaration(entries, shape), kind)
        container = contained(variable, pandas_container(labels) if labels else None).container
        for key, given in fields.items():
            if given is None:
                continue
            term = dense(in_order_of(labels, given).term)
            if varies(term):
                raise TypeError(f"{key} of {name} cannot depend on variables. Use m.add for that")
            takes_formula = key != "step" and not variable.choices
            value = present_value(term) if takes_formula else numbers_of(term, f"{key} of {name}")
            if holds_symbol(term):
                variable.declaration.formulas = {**variable.declaration.formulas, key: term}
            try:
                np.broadcast_to(value, shape)
            except ValueError:
                reason = f"{key} has the shape {shape_of(value)}, and {name} the shape {shape}"
                raise ValueError(reason) from None
            broadcast((variable, term))  # so that the variable's axes remember any labels
            entries[key] = (
                np.array(named(variable.choices, value)).tolist() if variable.choices else value
            )
        return self._declared(self._unused(name), variable, container)

    def _declared(self, key: str, symbol: Symbol, container: Container | None) -> Expression:
        self._symbols[key], self._containers[key] = symbol, container
        return Expression(symbol, container)

    def _unused(self, name: str) -> str:
        """Return the name in the normal form in which the document language compares names.

        Raise ValueError if the name is invalid or already in use.
        """
        if not isinstance(name, str):
            raise ValueError(f"a name must be a string, not {name!r:.60}")
        if not name.isidentifier():
            raise ValueError(f"{name!r} cannot be a name: {why_not_identifier(name)}")
        if keyword.iskeyword(name):
            raise ValueError(f"{name!r} cannot be a name: it is a Python keyword. Try '{name}_'")
        if (key := unicodedata.normalize("NFKC", name)) in self._symbols or key in self._calls:
            raise ValueError(f"there is already a {name!r} in this model")
        return key


def check_name_is_first(name: object, example: str) -> None:
    """Raise ValueError if a method's first argument is not a string.

    This check runs before the others, which would blame the arguments that were shifted.
    """
    if not isinstance(name, str):
        raise ValueError(
            f"a name must be a string, not {name!r:.60}. The name comes first, as in {example}"
        )


def _shape(size: Any) -> Shape:
    try:
        shape = tuple(map(operator.index, size if isinstance(size, Iterable) else [size]))
    except TypeError:
        shape = (0,)
    if min(shape, default=1) < 1:
        raise ValueError(
            f"a shape must be a positive integer or a tuple of them, not {size!r}. "
            "If you meant a bound, give it as lower= or upper="
        )
    return shape
