"""Calls of a user's own function within a model."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from deepen.modelling.choices import named
from deepen.modelling.nodes import ArrayNode, Kind, Term
from deepen.modelling.operations import call_form


@dataclass(frozen=True)
class Function:
    """A user's function, wrapped so that it receives integers as integers and choices as names."""

    function: Callable[..., Any]
    outputs: int | None
    is_integer: tuple[bool, ...]
    choices: tuple[tuple[str, ...], ...]  # for each argument, its names if it is a choice

    def __call__(self, *arguments: Any) -> Any:
        pairs = zip(arguments, self.is_integer, strict=True)
        arrays = (
            np.rint(a).astype(int) if is_integer else np.array(a, float) for a, is_integer in pairs
        )
        given = (
            np.asarray(named(names, array)) if names else array
            for array, names in zip(arrays, self.choices, strict=True)
        )
        return self.function(*(array if array.ndim else array.item() for array in given))

    def __deepcopy__(self, memo: Any) -> Function:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the function with cloudpickle, which also takes a lambda or a nested function."""
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(self.function), *[*vars(self).values()][1:])


def _unpickled(function: bytes, *fields: Any) -> Function:
    return Function(pickle.loads(function), *fields)


class Calls:
    """The uses of one function in a model, with the results of the calls that solves have made."""

    def __init__(self, name: str, function: Function) -> None:
        self.name, self.function = name, function
        self._results: list[tuple[Any, Any]] = []

    def node(self, operands: Sequence[Term]) -> ArrayNode:
        """Return the node for a call of the function on these operands."""
        form = call_form(self.name, len(operands))
        node = ArrayNode("call", form, tuple(operands), self._value, self._shape, Kind.REAL)
        node.varies = True  # even on plain data, its value is not known before the solve
        return node

    @property
    def _shape(self) -> tuple[int, ...]:
        return () if self.function.outputs is None else (self.function.outputs,)

    def remember(self, arguments: Sequence[Any], outputs: Sequence[float | None]) -> None:
        """Store the result of a call, so that evaluating an expression need not repeat it."""
        self._results.append((arguments, outputs))

    def _value(self, *arguments: Any) -> Any:
        """Return the stored result for these arguments, or call the function if there is none."""
        given = _flat(arguments)
        for known, outputs in reversed(self._results):
            # NumPy may round an argument in another way than the solver did.
            if len(own := _flat(known)) == len(given) and np.allclose(own, given, 1e-13, 0):
                return np.array(outputs, float).reshape(self._shape)
        result = self.function(*arguments)
        return _flat(result if isinstance(result, tuple | list) else [result]).reshape(self._shape)


def _flat(parts: Sequence[Any]) -> Any:
    return np.concatenate([np.ravel(part) for part in parts], dtype=float)
