"""A function of the user's, as a model calls it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from deepen.modelling.nodes import ArrayNode, Kind, Term
from deepen.modelling.operations import call_form


@dataclass(frozen=True)
class Function:
    """Integer variables reach it as integers."""

    function: Callable[..., Any]
    outputs: int | None
    whole: tuple[bool, ...]

    def __call__(self, *arguments: Any) -> Any:
        pairs = zip(arguments, self.whole, strict=True)
        arrays = (np.rint(a).astype(int) if whole else np.array(a, float) for a, whole in pairs)
        return self.function(*(array if array.ndim else array.item() for array in arrays))


class Calls:
    """The expressions of one function. Their values come of the calls that a solve has made."""

    def __init__(self, name: str, function: Function) -> None:
        self.name, self.function = name, function
        self._paid: list[tuple[Any, Any]] = []

    def node(self, operands: Sequence[Term]) -> ArrayNode:
        form = call_form(self.name, len(operands))
        node = ArrayNode("call", form, tuple(operands), self._value, self._shape, Kind.REAL)
        node.varies = True  # even on plain data, its value is not known before the solve
        return node

    @property
    def _shape(self) -> tuple[int, ...]:
        return () if self.function.outputs is None else (self.function.outputs,)

    def remember(self, arguments: Sequence[Any], outputs: Sequence[float | None]) -> None:
        self._paid.append((arguments, outputs))

    def _value(self, *arguments: Any) -> Any:
        given = _flat(arguments)
        for known, outputs in reversed(self._paid):
            # NumPy may round an argument in another way than the solver did.
            if len(own := _flat(known)) == len(given) and np.allclose(own, given, 1e-13, 0):
                return np.array(outputs, float).reshape(self._shape)
        result = self.function(*arguments)
        return _flat(result if isinstance(result, tuple | list) else [result]).reshape(self._shape)


def _flat(parts: Sequence[Any]) -> Any:
    return np.concatenate([np.ravel(part) for part in parts], dtype=float)
