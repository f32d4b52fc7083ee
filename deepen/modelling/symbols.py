"""The nodes that have names, and the value of any expression at a point."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from deepen.modelling.nodes import (
    ATOM,
    POWER,
    ArrayNode,
    Kind,
    Shape,
    Term,
    axes_of,
    is_logical,
    kind_of,
    shape_of,
    value_of,
)
from deepen.modelling.operands import operand

_MODULES = ("np", "numpy", "math", "Math")  # the language reads np.T as a name in a module


class Symbol(ArrayNode):
    """A node that a document refers to by its name."""

    __slots__ = ("name", "owner")

    def __init__(
        self, owner: object, name: str, meaning: tuple[Term, ...], shape: Shape, kind: Kind
    ) -> None:
        level = POWER if name in _MODULES else ATOM
        super().__init__("name", (name,), meaning, lambda value: value, shape, kind, level=level)
        self.owner, self.name = owner, name


class Variable(Symbol):
    """A variable of a model, or an array of them."""

    __slots__ = ("span",)

    def __init__(self, owner: object, name: str, shape: Shape, kind: Kind) -> None:
        super().__init__(owner, name, (), shape, kind)
        self.span = -math.inf, math.inf  # no member can lie outside these two


class Named(Symbol):
    """A parameter or a definition. Its only operand is the term that it stands for."""

    __slots__ = ()

    def __init__(self, owner: object, name: str, meaning: Term) -> None:
        super().__init__(owner, name, (meaning,), shape_of(meaning), kind_of(meaning))
        self.logical, self.axes = is_logical(meaning), axes_of(meaning)


def evaluate(expression: Any, x: Mapping[str, Any]) -> Any:
    """Return the expression's value at the point `x`, as an array or a NumPy scalar.

    Integers and truth values keep their types.
    """

    def given(variable: Variable) -> Any:
        if variable.name not in x or np.shape(x[variable.name]) != variable.shape:
            raise ValueError(f"this job has no variable {variable.name} of shape {variable.shape}")
        return x[variable.name]

    return value_of(operand(expression).term, given)[()]
