"""The nodes that have names, and the value of any expression at a point."""

from __future__ import annotations

import math
import uuid
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from deepen.data import new_values, parameter_of
from deepen.labels import label_texts
from deepen.modelling.alignment import labels_in
from deepen.modelling.choices import named, positions_of
from deepen.modelling.declarations import Declaration
from deepen.modelling.nodes import (
    ATOM,
    POWER,
    ArrayNode,
    Kind,
    Shape,
    Term,
    axes_of,
    choices_of,
    dense,
    in_order,
    is_labelled,
    is_logical,
    kind_of,
    shape_of,
    unchanged,
    value_of,
    varies,
)
from deepen.modelling.operands import ListValued, Operand, operand

_MODULES = ("np", "numpy", "math", "Math")  # the language reads np.T as a name in a module


class Symbol(ArrayNode):
    """A node that a document refers to by its name.

    Its `identity` is shared only with the same symbol in copies of its model.
    """

    __slots__ = ("identity", "name")

    def __init__(self, name: str, meaning: tuple[Term, ...], shape: Shape, kind: Kind) -> None:
        level = POWER if name in _MODULES else ATOM
        super().__init__("name", (name,), meaning, unchanged, shape, kind, level=level)
        self.identity, self.name = uuid.uuid4().int, name


class Variable(Symbol):
    """A variable of a model, or an array of them."""

    __slots__ = ("declaration",)

    def __init__(self, declaration: Declaration, kind: Kind) -> None:
        super().__init__(declaration.name, (), declaration.shape, kind)
        self.declaration, entries = declaration, declaration.entries
        self.choices = tuple(entries["values"]) if entries.get("type") == "choice" else ()
        self.labelled = "labels" in entries or bool(self.choices)


class ListsVariable(Variable):
    """A variable of the type `lists`.

    As a node, it has a column for each item. The first row holds the index of the item's list, and
    the second row its position there. Both are -1 for an item that is in no list.
    """

    __slots__ = ("items",)

    def __init__(self, entries: dict[str, Any]) -> None:
        self.items = range(entries["lower"], entries["upper"] + 1)
        super().__init__(Declaration(entries, (2, len(self.items))), Kind.INTEGER)

    def places(self, lists: Any, what: str) -> Any:
        """Return the node's value for some or all of the lists. `what` names them in an error."""
        try:
            held = [[*each] for each in lists]
        except TypeError:
            raise ValueError(f"{what} must be a list of lists, such as [[1, 2], [3]]") from None
        if len(held) > (size := self.declaration.entries["size"]):
            raise ValueError(f"{what} has {len(held)} lists, and {self.name} has only {size}")
        places, first = np.full(self.shape, -1), self.items.start
        for index, items in enumerate(held):
            for place, item in enumerate(items):
                if not isinstance(item, Real) or item % 1 or int(float(item)) not in self.items:
                    known = f"The items are the integers from {first} to {self.items[-1]}"
                    raise ValueError(f"{what} holds {item!r:.60}, which is no item. {known}")
                if places[0, column := int(float(item)) - first] >= 0:
                    raise ValueError(f"{what} holds the item {item} twice")
                places[:, column] = index, place
        return places


class Named(Symbol):
    """A parameter or a definition. Its only operand is the term that it stands for."""

    __slots__ = ("keys",)

    def __init__(self, name: str, meaning: Term, keys: Sequence[Any] = ()) -> None:
        super().__init__(name, (meaning,), shape_of(meaning), kind_of(meaning))
        self.logical, self.axes = is_logical(meaning), axes_of(meaning)
        self.keys = tuple(keys)  # those of a dict, if pandas is not there to hold them as labels


class Parameter(Named):
    """Named data, which the option `data` can replace."""

    __slots__ = ("labels", "pinned")

    def __init__(self, name: str, given: Operand, keys: Sequence[Any] = ()) -> None:
        super().__init__(name, dense(given.term), keys)
        indexes = labels_in(given)
        axes = [*map(label_texts, indexes)] if indexes else [[*map(str, keys)]] if keys else []
        self.labels = axes if all(len(set(axis)) == len(axis) for axis in axes) else []
        # If its values have shaped the model, what they were used for. See `pin`.
        self.pinned = "" if math.prod(self.shape) else "although it is empty"

    @property
    def numbers(self) -> Any:
        """The parameter's own value, with truth values as 1 and 0."""
        return numbers_of(self.operands[0], self.name)


def holds_symbol(term: Term) -> bool:
    """Return whether the term contains a variable, a parameter or a definition."""
    return varies(term) or any(isinstance(node, Symbol) for node in in_order([term]))


def numbers_of(term: Term, what: str) -> Any:
    """Return the value of data, with truth values as 1 and 0. `what` names it in an error."""
    if holds_symbol(term):
        raise TypeError(f"{what} must be plain numbers. Otherwise use m.add")
    return present_value(term)


def present_value(term: Term) -> Any:
    """Return the value of a term without variables, with truth values as 1 and 0."""
    value = value_of(term)
    value = value.astype(int) if value.dtype == bool else value
    return value if value.ndim else value.item()


def evaluate(
    expression: Any,
    x: Mapping[str, Any],
    labels: Mapping[str, Any] | None = None,
    data: Mapping[str, Any] | None = None,
) -> Any:
    """Return the expression's value at the point `x`, whose variables may have `labels`.

    `data` is the job's option of that name.

    The value is an array or a NumPy scalar, or a Series or a DataFrame if the expression has
    labelled variables. Integers and truth values keep their types, and a choice gives its name.
    Several arrays whose lengths vary give a list of arrays.
    """

    def given(variable: Variable) -> Any:
        name, own = variable.name, variable.declaration.entries.get("labels")
        if isinstance(variable, ListsVariable):
            if name not in x:
                raise ValueError(f"this job has no variable {name}")
            return variable.places(x[name], f"this job's {name}")
        if name not in x or np.shape(x[name]) != variable.shape:
            raise ValueError(f"this job has no variable {name} of shape {variable.shape}")
        if own and (labels or {}).get(name, own) != own:
            raise ValueError(f"in this job, the variable {name} has other labels")
        return positions_of(variable.choices, x[name]) if variable.choices else x[name]

    if isinstance(expression, Sequence) and any(isinstance(e, ListValued) for e in expression):
        return [evaluate(each, x, labels, data) for each in expression]
    asked = Operand(expression.node) if isinstance(expression, ListValued) else operand(expression)
    value = value_of(asked.term, given, _replaced(asked.term, data) if data else None)[()]
    return as_answer(asked, named(names, value) if (names := choices_of(asked.term)) else value)


def data_for(names: Collection[str], data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of the option `data` that concern the parameters with these names."""
    return {key: value for key, value in data.items() if parameter_of(key) in names}


def _replaced(term: Term, data: Mapping[str, Any]) -> dict[int, Any]:
    """Return the new value of each of the term's parameters that `data` changes, by its id."""
    own = {node.name: node for node in in_order([term]) if isinstance(node, Parameter)}
    numbers = {name: node.numbers for name, node in own.items()}
    labels = {name: node.labels for name, node in own.items()}
    changed = new_values(numbers, labels, data_for(own, data))
    return {id(own[name]): value for name, value in changed.items()}


def as_answer(asked: Operand, value: Any) -> Any:
    """Return an operand's value as a Series or a DataFrame if its variables have labels."""
    if asked.container and labels_in(asked) and is_labelled(asked.term):
        return asked.container.wrap(value)
    return value
