"""Converts what a user gives to an operator or a function into a term and its container."""

from __future__ import annotations

import functools
import operator
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from deepen.labels import labels_of
from deepen.modelling.data import as_numbers, check_unmasked
from deepen.modelling.indexing import Subscript, rearranged
from deepen.modelling.nodes import ArrayNode, Term, as_node, dense, shape_of

_PLAIN_NUMBERS = frozenset((int, float, bool, np.float64, np.int64))


@dataclass(frozen=True)
class Container:
    """A type with rules of its own: a Series, a DataFrame, an np.matrix or a sparse matrix."""

    name: str
    wrap: Callable[[Any], Any]  # puts an array of the same shape into such a container
    labels: tuple[Any, ...] = ()  # the pandas Index of each axis
    is_matrix: bool = False  # whether * is the matrix product
    is_sparse: bool = False
    # After a DataFrame's sum() and the like, which work by column: the result for all members.
    total: ArrayNode | None = None


class Operand:
    """An expression node or data (`term`), with the type whose rules it follows (`container`).

    The container describes the Series, DataFrame or matrix that the value would be if the variables
    were NumPy arrays. It is None for a plain array or number.
    """

    __slots__ = ("container", "term")

    def __init__(self, term: Term, container: Container | None = None) -> None:
        self.term, self.container = term, container


class ListValued:
    """The base of an array whose length varies, by which the modules below its own know it."""

    @property
    def node(self) -> ArrayNode:
        """The node that lists all members."""
        raise NotImplementedError

    def picked_from(self, array: Any, key: tuple[Any, ...]) -> Any:
        """Return `array[key]`, where this array is one of the subscripts."""
        raise NotImplementedError


def container_of(value: Any) -> Container | None:
    """Return the container of a pandas, np.matrix or sparse value, and None for any other."""
    kind = type(value)
    if labels := labels_of(value):
        return pandas_container(labels)
    if isinstance(value, np.matrix):
        if value.ndim != 2:
            raise ValueError("an np.matrix has two axes. For more, convert it with np.asarray")
        return Container("np.matrix", np.asmatrix, is_matrix=True)
    if hasattr(value, "tocoo"):
        is_matrix = isinstance(value, sys.modules["scipy.sparse"].spmatrix)
        return Container(kind.__name__, kind, is_matrix=is_matrix, is_sparse=True)
    return None


def pandas_container(labels: Sequence[Any]) -> Container:
    """Return the container of a Series or a DataFrame, given the Index of each axis."""
    pandas = sys.modules["pandas"]
    kind = pandas.Series if len(labels) == 1 else pandas.DataFrame
    named = dict(zip(("index", "columns"), labels, strict=False))
    return Container(kind.__name__, functools.partial(kind, **named), tuple(labels))


def contained(term: Term, container: Container | None) -> Operand:
    """Return the term as an `Operand` that acts as the Series, DataFrame or matrix `container`.

    Any pandas labels of the container are recorded on the term's axes.
    """
    if container and container.labels:
        term = as_node(term)
        for axis, labels in zip(term.axes, container.labels, strict=True):
            axis.label(labels)
    return Operand(term, container)


def operand(value: Any) -> Operand:
    """Return an expression, data, or a list or an array of both as an operand. Data is copied."""
    if isinstance(value, Operand):
        return value
    if type(value) is float and value == value or type(value) is int and abs(value) < 1e300:
        return Operand(value)
    if type(value) is np.float64 and value == value:
        return Operand(float(value))
    if type(value) is np.ndarray and value.dtype != object:
        return Operand(as_numbers(value))
    if isinstance(value, list | tuple):
        return Operand(as_numbers(value) if _is_plain(value) else _stacked(value))
    container = container_of(value)
    check_unmasked(value)
    if isinstance(value, np.ndarray) or (container and container.labels):
        array = np.asarray(value)
        if array.dtype == object and any(isinstance(member, Operand) for member in array.flat):
            return contained(operand(array.tolist()).term, container)
    return contained(as_numbers(value), container)


def dense_term(value: Any) -> Term:
    """Return the term of a user's value, with a sparse matrix converted to an array."""
    return dense(operand(value).term)


def _is_plain(value: Any) -> bool:
    """Return whether NumPy can convert the value without losing an expression, mask or labels."""
    if isinstance(value, list | tuple):
        return _PLAIN_NUMBERS.issuperset(map(type, value)) or all(map(_is_plain, value))
    if isinstance(value, np.ndarray):
        return value.dtype != object and not isinstance(value, np.ma.MaskedArray)
    return not isinstance(value, Operand) and not labels_of(value)


def _stacked(members: list[Any] | tuple[Any, ...]) -> Term:
    terms = [operand(member).term for member in members]
    if any(hasattr(term, "tocoo") for term in terms):
        raise TypeError("a list cannot hold a sparse matrix: convert it with .toarray()")
    if len(shapes := set(map(shape_of, terms))) > 1:
        listed = " and ".join(map(str, sorted(shapes)))
        raise ValueError(f"a list with members of the shapes {listed} is no array: use np.hstack")
    if not any(isinstance(term, ArrayNode) for term in terms):
        return np.array(terms)
    return rearranged(np.array, terms)


def subscript(part: Any) -> Subscript:
    """Return one part of a user's index, such as `i` in `x[i, j]`, as `indexed` takes it."""
    if type(part) is int or part is None or part is ... or isinstance(part, slice):
        return part
    if isinstance(part, np.integer):
        return operator.index(part)
    if isinstance(part, list | tuple | range) and not len(part):
        return np.zeros(0, int)
    return dense_term(part)
