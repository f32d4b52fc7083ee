"""An expression of a model: an array of any shape, whose members depend on variables."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from deepen.modelling.dispatch import apply_function, apply_method, apply_operator, apply_ufunc
from deepen.modelling.indexing import indexed, transposed, without_labels
from deepen.modelling.libraries import (
    as_in_library,
    check_use_by_pandas,
    indexed_in_library,
    pandas_caller,
)
from deepen.modelling.nodes import ArrayNode, Kind, Shape, as_node
from deepen.modelling.operands import Container, Operand, subscript
from deepen.modelling.writer import sketch

_NO_TRUTH = (
    "an expression of variables is neither true nor false while the model is built. "
    "For `a if x > 0 else b` write np.where(x > 0, a, b); for max(a, b) write np.maximum(a, b), "
    "and for max(x) write x.max(); for 0 <= x <= 1 write (0 <= x) & (x <= 1); "
    "for `and`, `or` and `not` write &, | and ~"
)
_NO_TRUTH_IN_PANDAS = (
    "pandas cannot compare the expressions that it holds. "
    "For `frame @ x <= b` write x @ frame.T <= b"
)
_NO_NUMBER = (
    "an expression of variables has no value while the model is built. For math.exp(x) write "
    "np.exp(x), and so for other functions. After a solve, job.value(x) gives its value"
)
_NO_INDEX = (
    "a variable cannot index a list or a NumPy array. "
    'Write d = m.parameter("d", data), and index that. For a list of expressions, index np.stack(d)'
)


def _binary(ufunc: np.ufunc) -> Callable[[Expression, Any], Expression]:
    return lambda self, other: _expression(apply_operator(ufunc, self, other))


def _reflected(ufunc: np.ufunc) -> Callable[[Expression, Any], Expression]:
    return lambda self, other: _expression(apply_operator(ufunc, other, self))


def _method(name: str, function: Callable[..., Any]) -> Callable[..., Expression]:
    def method(self: Expression, *args: Any, **keywords: Any) -> Expression:
        return _expression(apply_method(name, function, self, *args, **keywords))

    method.__name__, method.__doc__ = name, f"Return what an array's `{name}` returns."
    return method


class Expression(Operand):
    """An array of any shape whose members depend on the variables of a `Model`.

    Expressions come from a model's methods, such as `Model.continuous`, and are not constructed
    directly. They work with Python's operators and NumPy's functions, as an array of the same
    `shape` would. A comparison gives an expression too, which `Model.add` takes as a constraint.

    An operation with a Series, a DataFrame or a matrix gives an expression that follows the rules
    of that type, as the result of the same operation on numbers would.
    """

    # Do not subclass this: Python reverses a comparison whose right side is of a subclass.
    __slots__ = ("_tried_as_index",)
    __array_priority__ = __pandas_priority__ = 10_000
    term: ArrayNode

    def __init__(self, term: ArrayNode, container: Container | None = None) -> None:
        self.term, self.container = term, container
        self._tried_as_index = False

    @property
    def shape(self) -> Shape:
        """The length of each axis. It is () for a single number."""
        return self.term.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of members."""
        return math.prod(self.shape)

    @property
    def T(self) -> Expression:
        """The transposed expression."""
        result = as_in_library(transposed(self.term), [self], ".T", lambda values: values[0].T)
        return _expression(result)

    def to_numpy(self) -> Expression:
        """Return the same members without labels, to work by position as a NumPy array does."""
        return Expression(without_labels(self.term))

    sum, prod, mean = _method("sum", np.sum), _method("prod", np.prod), _method("mean", np.mean)
    min, max = _method("min", np.min), _method("max", np.max)
    all, any = _method("all", np.all), _method("any", np.any)
    cumsum, std, var = _method("cumsum", np.cumsum), _method("std", np.std), _method("var", np.var)
    ravel, flatten = _method("ravel", np.ravel), _method("flatten", np.ravel)

    def clip(self, min: Any = None, max: Any = None) -> Expression:
        """Return the expression with each member limited to a range.

        Args:
            min: The lower limit, or None for no limit.
            max: The upper limit, or None for no limit.
        """
        return _expression(apply_method("clip", np.clip, self, min, max))

    def dot(self, other: Any) -> Expression:
        """Return the dot product, as an array's `dot` does.

        Args:
            other: The right factor: data or an expression.
        """
        return _expression(apply_method("dot", np.dot, self, other))

    def reshape(self, *shape: Any, **keywords: Any) -> Expression:
        """Return the same members in another shape.

        Args:
            *shape: The new lengths, separately or as one tuple. One length may be -1.
            **keywords: NumPy's `order`, which may be "C" or "F".
        """
        if not shape:
            raise TypeError("reshape needs a shape, as in x.reshape(2, -1)")
        lengths = shape[0] if len(shape) == 1 else shape
        return _expression(apply_method("reshape", np.reshape, self, lengths, **keywords))

    def __getitem__(self, key: Any) -> Expression:
        if self.container:
            return _expression(indexed_in_library(self.term, self.container, key))
        parts = key if isinstance(key, tuple) else (key,)
        return Expression(indexed(self.term, tuple(map(subscript, parts))))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("an expression that is one number has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        indices, labels = range(len(self)), self.container.labels if self.container else ()
        if caller := pandas_caller():
            check_use_by_pandas(self, caller)
        elif len(labels) == 2:
            raise TypeError(
                "a loop over a DataFrame gives the labels of its columns. "
                "To loop over the rows of this expression, write x.to_numpy()"
            )
        return map((Expression(self.term) if labels else self).__getitem__, indices)

    __add__ = _binary(np.add)
    __sub__, __rsub__ = _binary(np.subtract), _reflected(np.subtract)
    __mul__, __rmul__ = _binary(np.multiply), _reflected(np.multiply)
    __truediv__, __rtruediv__ = _binary(np.divide), _reflected(np.divide)
    __floordiv__, __rfloordiv__ = _binary(np.floor_divide), _reflected(np.floor_divide)
    __mod__, __rmod__ = _binary(np.mod), _reflected(np.mod)
    __pow__, __rpow__ = _binary(np.power), _reflected(np.power)
    __matmul__, __rmatmul__ = _binary(np.matmul), _reflected(np.matmul)
    __and__, __rand__ = _binary(np.bitwise_and), _reflected(np.bitwise_and)
    __or__, __ror__ = _binary(np.bitwise_or), _reflected(np.bitwise_or)
    __le__, __lt__ = _binary(np.less_equal), _binary(np.less)
    __ge__, __gt__ = _binary(np.greater_equal), _binary(np.greater)
    __eq__, __ne__ = _binary(np.equal), _binary(np.not_equal)  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __radd__(self, other: Any) -> Expression:
        begins_a_sum = type(other) is int and other == 0  # as Python's `sum` does
        if begins_a_sum and self.term.kind is not Kind.TRUTH and not self.term.logical:
            return self
        return _expression(apply_operator(np.add, other, self))

    def __neg__(self) -> Expression:
        return _expression(apply_operator(np.negative, self))

    def __pos__(self) -> Expression:
        return _expression(apply_operator(np.positive, self))

    def __abs__(self) -> Expression:
        return _expression(apply_operator(np.absolute, self))

    def __invert__(self) -> Expression:
        return _expression(apply_operator(np.invert, self))

    def __round__(self, digits: int | None = None) -> Expression:
        return _expression(apply_function(np.round, (self, digits or 0), {}))

    def __bool__(self) -> NoReturn:
        if pandas_caller():  # pandas would take a TypeError for "not equal", and go on
            raise ValueError(_NO_TRUTH_IN_PANDAS)
        raise TypeError(_NO_TRUTH)

    def __float__(self) -> NoReturn:
        raise TypeError(_NO_NUMBER)

    def __int__(self) -> NoReturn:
        raise TypeError(_NO_NUMBER)

    def __index__(self) -> NoReturn:
        self._tried_as_index = True  # NumPy drops this error, and asks for an array instead
        raise TypeError(_NO_INDEX)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        """Return the members as an array of objects. pandas uses this to multiply by them."""
        tried_as_index, self._tried_as_index = self._tried_as_index, False
        if tried_as_index:
            raise TypeError(_NO_INDEX)
        if caller := pandas_caller():
            check_use_by_pandas(self, caller)
        # SciPy leaves a product to the other operand only if that looks like one object.
        as_one_object = sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse")
        if self.container and self.container.is_sparse and not as_one_object:
            raise TypeError(
                "this is a sparse matrix, which NumPy does not convert: use .to_numpy()"
            )
        members = np.empty(() if as_one_object else self.shape, object)
        for index in np.ndindex(members.shape):
            members[index] = Expression(indexed(self.term, index)) if index else self
        return members

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _expression(apply_ufunc(ufunc, method, inputs, keywords))

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function in (np.shape, np.ndim, np.size) and args:
            return function(np.broadcast_to(0, self.shape), *args[1:], **keywords)
        return _expression(apply_function(function, args, keywords))

    def __repr__(self) -> str:
        return f"<Expression {sketch(self.term)}{f', shape {self.shape}' if self.shape else ''}>"


def _expression(result: Operand) -> Expression:
    term = result.term
    return Expression(term if isinstance(term, ArrayNode) else as_node(term), result.container)
