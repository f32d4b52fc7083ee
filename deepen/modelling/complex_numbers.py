"""Complex expressions, each of which is a pair of real expressions.

They come from complex data. Variables, constraints and the objective stay real.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from deepen.modelling.data import ComplexValue, check_unmasked
from deepen.modelling.nodes import Shape
from deepen.modelling.operands import Operand, container_of
from deepen.modelling.ufuncs import MODULUS


class _Parts(NamedTuple):
    """The real and the imaginary part of data or of an expression. A real value has None."""

    real: Any
    imag: Any = None

    @property
    def both(self) -> tuple[Any, Any]:
        return self.real, 0.0 * self.real if self.imag is None else self.imag


def _binary(ufunc: np.ufunc, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        return complex_operator(ufunc, *((other, self) if reflected else (self, other)))

    return method


def _on_both_parts(name: str) -> Callable[..., ComplexExpression]:
    def method(self: ComplexExpression, *args: Any, **keywords: Any) -> ComplexExpression:
        parts = (getattr(part, name)(*args, **keywords) for part in (self.real, self.imag))
        return ComplexExpression(*parts)

    method.__name__, method.__doc__ = name, f"Return what an array's `{name}` returns."
    return method


class ComplexExpression:
    """An array of complex numbers that depend on the variables of a `Model`.

    Attributes:
        real: The real part, as an `Expression`.
        imag: The imaginary part, as an `Expression`.
    """

    __array_priority__ = __pandas_priority__ = 10_001

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    @property
    def shape(self) -> Shape:
        """The length of each axis."""
        return tuple(self.real.shape)

    @property
    def T(self) -> ComplexExpression:
        """The transposed expression."""
        return ComplexExpression(self.real.T, self.imag.T)

    def conjugate(self) -> ComplexExpression:
        """Return the complex conjugate."""
        return ComplexExpression(self.real, -self.imag)

    conj = conjugate
    sum, mean, cumsum = map(_on_both_parts, ("sum", "mean", "cumsum"))
    reshape, ravel, to_numpy = map(_on_both_parts, ("reshape", "ravel", "to_numpy"))
    __getitem__, __neg__, __pos__ = map(_on_both_parts, ("__getitem__", "__neg__", "__pos__"))
    __add__, __radd__ = _binary(np.add), _binary(np.add, True)
    __sub__, __rsub__ = _binary(np.subtract), _binary(np.subtract, True)
    __mul__, __rmul__ = _binary(np.multiply), _binary(np.multiply, True)
    __truediv__, __rtruediv__ = _binary(np.divide), _binary(np.divide, True)
    __matmul__, __rmatmul__ = _binary(np.matmul), _binary(np.matmul, True)
    __pow__, __rpow__ = _binary(np.power), _binary(np.power, True)
    __le__, __lt__ = _binary(np.less_equal), _binary(np.less)
    __ge__, __gt__ = _binary(np.greater_equal), _binary(np.greater)
    __eq__, __ne__ = _binary(np.equal), _binary(np.not_equal)
    __hash__ = object.__hash__

    def __abs__(self) -> Any:
        return _modulus(_Parts(self.real, self.imag))

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise TypeError(
            "the items of a complex expression cannot be assigned to. Assign to copies of its "
            ".real and .imag, and join them as real + 1j * imag"
        )

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator[ComplexExpression]:
        return map(ComplexExpression, self.real, self.imag)

    def __bool__(self) -> bool:
        return bool(self.real)  # which raises the error that says what to write

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        # SciPy leaves a product to the other operand only if that looks like one object.
        if not sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse"):
            raise ComplexValue
        holder = np.empty((), object)
        holder[()] = None
        return holder

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return complex_ufunc(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return complex_function(function, args, keywords)

    def __repr__(self) -> str:
        return f"<ComplexExpression of shape {self.shape}>"


def _parts_of(value: Any) -> _Parts:
    """Return the parts of an expression, of data, or of a list that holds both."""
    if isinstance(value, ComplexExpression):
        return _Parts(value.real, value.imag)
    if isinstance(value, Operand):
        return _Parts(value)
    check_unmasked(value)
    container = container_of(value)
    if container and container.is_sparse:
        return _Parts(value.real, value.imag) if value.dtype.kind == "c" else _Parts(value)
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        real, imag = zip(*(_parts_of(member).both for member in value), strict=True)
        return _Parts(np.stack(real), np.stack(imag))
    array = np.asarray(value)
    if array.dtype == object and not any(isinstance(member, Operand) for member in array.flat):
        raise TypeError(
            "NumPy gives wrong real and imaginary parts for an array of objects. "
            "Convert the data with .astype(complex)"
        )
    if array.dtype.kind != "c":
        return _Parts(value if container else array[()])
    wrap = container.wrap if container else lambda part: part[()]
    return _Parts(wrap(array.real.copy()), wrap(array.imag.copy()))


def _sum(combine: Callable[[Any, Any], Any], a: _Parts, b: _Parts) -> ComplexExpression:
    return ComplexExpression(*map(combine, a.both, b.both))


def _product(times: Callable[[Any, Any], Any], a: _Parts, b: _Parts) -> ComplexExpression:
    """Return the product of two values, where `times` is any product of real values."""
    if a.imag is None:
        return ComplexExpression(*(times(a.real, part) for part in b.both))
    if b.imag is None:
        return ComplexExpression(*(times(part, b.real) for part in a.both))
    real = times(a.real, b.real) - times(a.imag, b.imag)
    return ComplexExpression(real, times(a.real, b.imag) + times(a.imag, b.real))


def _quotient(a: _Parts, b: _Parts) -> ComplexExpression:
    if b.imag is None:
        return ComplexExpression(*(part / b.real for part in a.both))
    size = np.square(b.real) + np.square(b.imag)
    above = _product(np.multiply, a, _Parts(b.real, -b.imag))
    return ComplexExpression(above.real / size, above.imag / size)


def _power(base: _Parts, exponent: _Parts) -> ComplexExpression:
    """Return a power by repeated squaring. The exponent must be one constant integer."""
    number = exponent.real
    is_data = exponent.imag is None and isinstance(number, np.integer | np.floating)
    if not is_data or number % 1 != 0 or _is_matrix(base.real):
        raise TypeError(
            "a complex power needs an array or a number as its base, and one constant integer as "
            "its exponent. For another power of a positive number a, write np.exp(z * np.log(a))"
        )
    if not number:
        return ComplexExpression(0.0 * base.real + 1, 0.0 * base.real)
    result = base
    for bit in f"{abs(int(number)):b}"[1:]:
        result = _parts_of(_product(np.multiply, result, result))
        result = _parts_of(_product(np.multiply, result, base)) if bit == "1" else result
    return ComplexExpression(*result) if number > 0 else _quotient(_Parts(1.0), result)


def _is_matrix(value: Any) -> bool:
    container = value.container if isinstance(value, Operand) else container_of(value)
    return bool(container and container.is_matrix)


def _modulus(z: _Parts) -> Any:
    result = np.hypot(*z.both)
    result.term.op = MODULUS if result.term.op == "hypot" else result.term.op
    return result


def _exponential(z: _Parts) -> ComplexExpression:
    size = np.exp(z.real)
    return ComplexExpression(*(np.multiply(size, wave(z.imag)) for wave in (np.cos, np.sin)))


_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lambda a, b: _sum(operator.add, a, b),
    np.subtract: lambda a, b: _sum(operator.sub, a, b),
    np.multiply: lambda a, b: _product(np.multiply, a, b),
    np.matmul: lambda a, b: _product(operator.matmul, a, b),
    np.divide: _quotient,
    np.power: _power,
    np.equal: lambda a, b: (a.real == b.real) & (a.both[1] == b.both[1]),
    np.not_equal: lambda a, b: (a.real != b.real) | (a.both[1] != b.both[1]),
    np.negative: lambda z: ComplexExpression(-z.real, -z.imag),
    np.conjugate: lambda z: ComplexExpression(z.real, -z.imag),
    np.square: lambda z: _product(np.multiply, z, z),
    np.absolute: _modulus,
    np.exp: _exponential,
}
# These are applied to each part of their first argument.
_LINEAR = (
    np.sum, np.mean, np.cumsum, np.trace, np.transpose, np.reshape, np.ravel, np.roll, np.flip,
    np.squeeze, np.expand_dims, np.broadcast_to, np.tile, np.repeat, np.take, np.diag, np.diagonal,
)  # fmt: skip
_JOINING = np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack
_BILINEAR = np.dot, np.outer, np.convolve
_OF_PARTS: dict[Callable[..., Any], Callable[[Any, Any], Any]] = {
    np.real: lambda real, imag: real,
    np.imag: lambda real, imag: imag,
    np.angle: lambda real, imag: np.arctan2(imag.to_numpy(), real.to_numpy()),
    np.shape: lambda real, imag: real.shape,
}
COMPLEX_FUNCTIONS = (*_UFUNCS, *_LINEAR, *_JOINING, *_BILINEAR, *_OF_PARTS, np.where)


def complex_operator(ufunc: np.ufunc, left: Any, right: Any) -> Any:
    """Apply the Python operator that stands for this ufunc to two values, one of them complex."""
    if ufunc is np.multiply:  # which is the matrix product for some types
        return _product(operator.mul, _parts_of(left), _parts_of(right))
    return complex_ufunc(ufunc, "__call__", (left, right), {})


def complex_ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Any], keywords: Any) -> Any:
    """Apply a ufunc to values of which at least one is complex."""
    if ufunc not in _UFUNCS or method != "__call__" or keywords:
        raise ComplexValue(f"np.{ufunc.__name__}")
    return _UFUNCS[ufunc](*map(_parts_of, inputs))


def complex_function(function: Callable[..., Any], args: Sequence[Any], keywords: Any) -> Any:
    """Apply one of NumPy's functions to arguments of which at least one is complex."""
    if args and "dtype" not in keywords:
        first, others = args[0], args[1:]
        if function in _OF_PARTS and not others and not keywords:
            return _OF_PARTS[function](*_parts_of(first).both)
        if function in _LINEAR and isinstance(first, ComplexExpression):
            return ComplexExpression(*(function(p, *others, **keywords) for p in _parts_of(first)))
        if function in _JOINING:
            lists = zip(*(_parts_of(member).both for member in first), strict=True)
            return ComplexExpression(*(function(each, *others, **keywords) for each in lists))
        if function in _BILINEAR and others:
            factors = _parts_of(first), _parts_of(others[0])
            return _product(lambda a, b: function(a, b, *others[1:], **keywords), *factors)
        if function is np.where and len(others) == 2:
            condition = first if isinstance(first, Operand) else _parts_of(first)
            if isinstance(condition, Operand) or condition.imag is None:
                pairs = zip(*(_parts_of(branch).both for branch in others), strict=True)
                return ComplexExpression(*(np.where(first, *pair) for pair in pairs))
    name = f"{function.__module__.replace('numpy', 'np')}.{function.__name__}"
    if function in _OF_PARTS:
        raise TypeError(f"in a model, {name} takes one argument")
    raise ComplexValue(name)
