"""An expression of a model: an array of any shape, whose members depend on variables."""

from __future__ import annotations

import math
import sys
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from deepen.modelling import editing
from deepen.modelling.alignment import labels_in
from deepen.modelling.assignment import SingleAssignments, assigned
from deepen.modelling.complex_numbers import complex_function, complex_operator, complex_ufunc
from deepen.modelling.data import ComplexValue
from deepen.modelling.dispatch import apply_function, apply_method, apply_operator, apply_ufunc
from deepen.modelling.indexing import copied, indexed, transposed, without_labels
from deepen.modelling.libraries import (
    as_in_library,
    as_used_by_pandas,
    indexed_in_library,
    pandas_caller,
)
from deepen.modelling.nodes import MOVE, ArrayNode, Kind, Shape, as_node, in_order
from deepen.modelling.operands import Container, ListValued, Operand, contained, operand, subscript
from deepen.modelling.selecting import by_brackets, located
from deepen.modelling.symbols import Symbol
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
NO_INDEX = (
    "a variable cannot index a list or a NumPy array. "
    'Write d = m.parameter("d", data), and index that. For a list of expressions, index np.stack(d)'
)
_POSITIONS = ". For range(r.size) or np.arange(r.size) write np.arange(r.size, like=r)"
_SIZE_VARIES = f"the size of a list depends on variables{_POSITIONS}. More generally, "


_NO_ASSIGNMENT_TO_SYMBOL = (
    "a variable or a parameter cannot be assigned to. To fix a member, write x[0].fix(5). "
    "For an array with other members, assign to y = x.copy()"
)
_NO_ASSIGNMENT_TO_VIEW = (
    "this is a view of another array, which the assignment would not change as it does in NumPy. "
    "For y[i][j] = v write y[i, j] = v, or assign to a .copy()"
)
_OUTDATED_VIEW = (
    "this is a view of an array that has been assigned to since, and it does not follow that "
    "change as it would in NumPy. Take the view again, or take a .copy() before the assignment"
)
_VIEW_FUNCTIONS = (
    np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.flip, np.fliplr, np.flipud,
    np.diagonal, np.diag, np.squeeze, np.expand_dims, np.broadcast_to, np.atleast_1d, np.atleast_2d,
    np.real, np.lib.stride_tricks.sliding_window_view,
)  # fmt: skip


def _operator(ufunc: np.ufunc, left: Any, right: Any) -> Any:
    if isinstance(right, ListValued):
        return NotImplemented
    try:
        return _expression(apply_operator(ufunc, left, right))
    except ComplexValue:
        return complex_operator(ufunc, left, right)


def _binary(ufunc: np.ufunc) -> Callable[[Expression, Any], Expression]:
    return lambda self, other: _operator(ufunc, self, other)


def _reflected(ufunc: np.ufunc) -> Callable[[Expression, Any], Expression]:
    return lambda self, other: _operator(ufunc, other, self)


def _along_axis(name: str, ufunc: np.ufunc) -> Callable[..., Expression]:
    def method(self: Expression, other: Any, axis: int | str = "columns") -> Expression:
        if axis not in (0, 1, "index", "columns"):
            raise ValueError(f'the axis is 0, 1, "index" or "columns", not {axis!r}')
        by_rows = axis in (0, "index") and self.ndim == 2 and np.ndim(other) == 1
        return _operator(ufunc, self.T, other).T if by_rows else _operator(ufunc, self, other)

    method.__name__ = name
    method.__doc__ = f"Return what a DataFrame's `{name}` returns. With axis=0, match the rows."
    return method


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
    __slots__ = ("__weakref__", "_assignments", "_base", "_tried_as_index", "_views")
    __array_priority__ = __pandas_priority__ = 10_000
    term: ArrayNode

    def __init__(self, term: ArrayNode, container: Container | None = None) -> None:
        self.term, self.container = term, container
        self._tried_as_index = False
        # While single members are being assigned, these stand in for `term`.
        self._assignments: SingleAssignments | None = None
        # In NumPy, a slice shares its members with the array that it is a view of.
        self._base: Expression | None = None
        self._views: weakref.WeakValueDictionary[int, Expression] | None = None

    @property
    def shape(self) -> Shape:
        """The length of each axis. It is () for a single number."""
        return (self._assignments.array if self._assignments else self.term).shape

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
        return self._as_view(_expression(result))

    @property
    def real(self) -> Expression:
        """The real part, which is the expression itself."""
        return self

    @property
    def imag(self) -> Expression:
        """The imaginary part, which is zero."""
        return 0 * self

    @property
    def index(self) -> Any:
        """The pandas Index that labels the members, or the rows."""
        return self._labels("index")[0]

    @property
    def columns(self) -> Any:
        """The pandas Index that labels the columns."""
        return self._labels("columns", 2)[1]

    @property
    def loc(self) -> _Locator:
        """Picks members by label, as in pandas. A label may be a choice."""
        self._labels("loc")
        return _Locator(self, "loc")

    @property
    def iloc(self) -> _Locator:
        """Picks members by position and keeps their labels, as in pandas."""
        self._labels("iloc")
        return _Locator(self, "iloc")

    @property
    def lower(self) -> Any:
        """The lower bounds of a variable or of some members. Set them as in `x[0].lower = 1`."""
        return editing.bounds_of(self, "lower")

    @lower.setter
    def lower(self, value: Any) -> None:
        editing.set_bounds(self, "lower", value)

    @property
    def upper(self) -> Any:
        """The upper bounds of a variable or of some members. Set them as in `x[0].upper = 1`."""
        return editing.bounds_of(self, "upper")

    @upper.setter
    def upper(self, value: Any) -> None:
        editing.set_bounds(self, "upper", value)

    def fix(self, value: Any) -> None:
        """Hold a variable, or some of its members, at a value until `free` is called.

        Args:
            value: A number within the bounds, or data that broadcasts to the shape. For a choice,
                give a name.
        """
        editing.fix(self, value)

    def free(self) -> None:
        """Let the members that `fix` has held move within their bounds again."""
        editing.free(self)

    def copy(self) -> Expression:
        """Return an array of the same members, whose items can be assigned to."""
        return Expression(copied(self.term), self.container)

    def conjugate(self) -> Expression:
        """Return the complex conjugate, which for real numbers has the same members."""
        return self.copy()

    def to_numpy(self) -> Expression:
        """Return the same members without labels, to work by position as a NumPy array does."""
        return self._as_view(Expression(without_labels(self.term)))

    def ravel(self, *args: Any, **keywords: Any) -> Expression:
        """Return what an array's `ravel` returns."""
        return self._as_view(_expression(apply_method("ravel", np.ravel, self, *args, **keywords)))

    conj = conjugate
    add, sub = _along_axis("add", np.add), _along_axis("sub", np.subtract)
    mul, div = _along_axis("mul", np.multiply), _along_axis("div", np.divide)
    le, ge = _along_axis("le", np.less_equal), _along_axis("ge", np.greater_equal)
    eq = _along_axis("eq", np.equal)
    sum, prod, mean = _method("sum", np.sum), _method("prod", np.prod), _method("mean", np.mean)
    min, max = _method("min", np.min), _method("max", np.max)
    all, any = _method("all", np.all), _method("any", np.any)
    cumsum, std, var = _method("cumsum", np.cumsum), _method("std", np.std), _method("var", np.var)
    cumprod, flatten = _method("cumprod", np.cumprod), _method("flatten", np.ravel)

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
        try:
            return _expression(apply_method("dot", np.dot, self, other))
        except ComplexValue:
            return complex_function(np.dot, (self, other), {})

    def reshape(self, *shape: Any, **keywords: Any) -> Expression:
        """Return the same members in another shape.

        Args:
            *shape: The new lengths, separately or as one tuple. One length may be -1.
            **keywords: NumPy's `order`, which may be "C" or "F".
        """
        if not shape:
            raise TypeError("reshape needs a shape, as in x.reshape(2, -1)")
        lengths = shape[0] if len(shape) == 1 else shape
        result = apply_method("reshape", np.reshape, self, lengths, **keywords)
        return self._as_view(_expression(result))

    def _labels(self, attribute: str, least: int = 1) -> tuple[Any, ...]:
        if len(labels := labels_in(self)) < least:
            raise AttributeError(attribute)
        return labels

    def _as_view(self, view: Expression) -> Expression:
        """Record that in NumPy `view` would share its members with this array, and return it."""
        if view.term.shape:
            base = view._base = self if self._base is None else self._base
            if not isinstance(base.term, Symbol):  # a symbol is never assigned to
                base._views = base._views or weakref.WeakValueDictionary()
                base._views[id(view)] = view
        return view

    def __getitem__(self, key: Any) -> Expression:
        if (pending := self._assignments) and (position := pending.position(key)) is not None:
            place = [*map(int, np.ravel(key))]
            return Expression(pending.member(position) or indexed(pending.array, place))
        parts = key if isinstance(key, tuple) else (key,)
        is_position = type(key) is int and not self.container
        for part in () if is_position else parts:
            if isinstance(part, ListValued):
                return part.picked_from(self, parts)
        if not is_position and (by_label := by_brackets(self, key)) is not None:
            return self._as_view(_expression(by_label))
        if self.container:
            return self._as_view(_expression(indexed_in_library(self.term, self.container, key)))
        subscripts = tuple(map(subscript, parts))
        result = Expression(indexed(self.term, subscripts))
        copies = result.shape and any(isinstance(s, np.ndarray | ArrayNode) for s in subscripts)
        return result if copies else self._as_view(result)

    def __setitem__(self, key: Any, value: Any, accessor: str | None = None) -> None:
        if self._base is not None:
            raise TypeError(_NO_ASSIGNMENT_TO_VIEW)
        pending = self._assignments or SingleAssignments(self.term)
        if isinstance(pending.array, Symbol):
            raise TypeError(_NO_ASSIGNMENT_TO_SYMBOL)
        if self.container or (position := pending.position(key)) is None:
            self.term = contained(assigned(self, key, value, accessor), self.container).term
        else:
            pending.assign(position, operand(value))
            if self._assignments is None:
                del self.term
            self._assignments = pending
        for view in list((self._views or {}).values()):
            del view.term
        self._views = None

    def __getattr__(self, name: str) -> Any:
        """Make `term` again after assignments. Python calls this only for a missing attribute."""
        if name != "term":
            hint = " It needs variables with labels." * (
                name in ("index", "columns", "loc", "iloc")
            )
            if not name.startswith("_") and len(labels_in(self)) == 2 and name in self.columns:
                hint = f" For that column, write [{name!r}]."
            raise AttributeError(f"this expression has no attribute {name!r}.{hint}")
        if self._assignments is None:
            raise TypeError(_OUTDATED_VIEW)
        self.term, self._assignments = self._assignments.node(), None
        return self.term

    def __reduce__(self) -> tuple[Any, ...]:
        # With each node listed after its operands, pickle does not recurse along a long sum.
        return _unpickled, (list(in_order([self.term])), self.container)

    def __copy__(self) -> Expression:
        return Expression(self.term, self.container)

    def __len__(self) -> int:
        if not self.shape:
            hint = ". To index data with it, pass the data through m.parameter first"
            raise TypeError(
                "an expression that is one number has no length" + hint * bool(self.term.choices)
            )
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        indices, labels = range(len(self)), self.container.labels if self.container else ()
        if caller := pandas_caller():
            self = _expression(as_used_by_pandas(self, caller))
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
            return Expression(self.term, self.container)
        return _operator(np.add, other, self)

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

    def _advice_on_sizes(self) -> str:
        """Return the start of an error if this uses a list's size, as np.arange(r.size) does."""
        return _SIZE_VARIES * any(node.op == "len" for node in in_order([self.term]))

    def __bool__(self) -> NoReturn:
        if pandas_caller():  # pandas would take a TypeError for "not equal", and go on
            raise ValueError(_NO_TRUTH_IN_PANDAS)
        raise TypeError(self._advice_on_sizes() + _NO_TRUTH)

    def __float__(self) -> NoReturn:
        raise TypeError(self._advice_on_sizes() + _NO_NUMBER)

    def __int__(self) -> NoReturn:
        raise TypeError(_NO_NUMBER)

    def __index__(self) -> NoReturn:
        self._tried_as_index = True  # NumPy drops this error, and asks for an array instead
        raise TypeError(NO_INDEX + _POSITIONS * (self.term.op == "len"))

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        """Return the members as an array of objects. pandas uses this to multiply by them."""
        tried_as_index, self._tried_as_index = self._tried_as_index, False
        if tried_as_index:
            raise TypeError(NO_INDEX)
        if caller := pandas_caller():
            self = _expression(as_used_by_pandas(self, caller))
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
        if isinstance(inputs[-1], ListValued):
            return NotImplemented
        try:
            return _expression(apply_ufunc(ufunc, method, inputs, keywords))
        except ComplexValue:
            return complex_ufunc(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if any(issubclass(each, ListValued) for each in types):
            return NotImplemented
        if function in (np.shape, np.ndim, np.size) and args:
            return function(np.broadcast_to(0, self.shape), *args[1:], **keywords)
        try:
            result = _expression(apply_function(function, args, keywords))
        except ComplexValue:
            return complex_function(function, args, keywords)
        only_moves = result.term.op == MOVE or result.term is self.term
        is_view = function in _VIEW_FUNCTIONS or (function in (np.einsum, np.diff) and only_moves)
        return self._as_view(result) if is_view else result

    def __repr__(self) -> str:
        return f"<Expression {sketch(self.term)}{f', shape {self.shape}' if self.shape else ''}>"


class _Locator:
    """The `loc` or `iloc` of an expression with labels."""

    def __init__(self, array: Expression, accessor: str) -> None:
        self._array, self._accessor = array, accessor

    def __getitem__(self, key: Any) -> Expression:
        return self._array._as_view(_expression(located(self._array, key, self._accessor)))

    def __setitem__(self, key: Any, value: Any) -> None:
        self._array.__setitem__(key, value, self._accessor)


def _unpickled(nodes: list[ArrayNode], container: Container | None) -> Expression:
    return Expression(nodes[-1], container)


def _expression(result: Operand) -> Expression:
    term = result.term
    return Expression(term if isinstance(term, ArrayNode) else as_node(term), result.container)
