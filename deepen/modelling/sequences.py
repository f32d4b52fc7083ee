"""NumPy's functions that work along one axis: running products, sorting, filters and integrals.

NumPy has checked the arguments before any of these is called.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deepen.modelling.array_functions import flat, reduce
from deepen.modelling.indexing import broadcast_to, indexed, rearranged, reshaped
from deepen.modelling.nodes import ArrayNode, Kind, Term, as_node, kind_of, numeric_kind, shape_of
from deepen.modelling.operations import infix, maximum, minimum
from deepen.modelling.ufuncs import apply, matrix_product


def _along(a: Term, axis: int, part: Any) -> ArrayNode:
    """Return `a` indexed by `part` along one axis."""
    return indexed(as_node(a), [*[slice(None)] * (axis % len(shape_of(a))), part])


def diff(a: Term, n: int = 1, axis: int = -1, prepend: Term = None, append: Term = None) -> Term:
    """Return the n-th differences. For truth values, return where neighbours differ."""
    shape = shape_of(a)
    if n and (prepend is not None or append is not None):
        edge = tuple(1 if at == axis % len(shape) else length for at, length in enumerate(shape))
        given = [part for part in (prepend, a, append) if part is not None]
        parts = [part if shape_of(part) else broadcast_to(part, edge) for part in given]
        a = rearranged(functools.partial(np.concatenate, axis=axis), parts)
    result, symbol = as_node(a), "!=" if kind_of(a) is Kind.TRUTH else "-"
    for _ in range(n):
        result = infix(
            symbol, _along(result, axis, slice(1, None)), _along(result, axis, slice(-1))
        )
    return result


def cumprod(a: Term, axis: int | None = None) -> Term:
    if axis is None or not shape_of(a):
        a, axis = flat(a), 0
    if not (length := shape_of(a)[axis]):
        return a
    products = [as_node(_along(a, axis, 0), numeric_kind(a))]
    for position in range(1, length):
        products.append(infix("*", products[-1], _along(a, axis, position)))
    return rearranged(functools.partial(np.stack, axis=axis), products)


def sort(a: Term, axis: int | None = -1, kind: Any = None, stable: Any = None) -> Term:
    """Return the sorted values, from a fixed network of minima and maxima.

    `kind` and `stable` choose NumPy's algorithm, which makes no difference to the values.
    """
    if axis is None:
        a, axis = flat(a), 0
    length = shape_of(a)[axis]
    for lower, upper in _exchanges(length):
        first, second = _along(a, axis, lower), _along(a, axis, upper)
        sources = np.arange(length)
        sources[np.append(lower, upper)] = length + np.arange(2 * len(lower))
        merge = functools.partial(_taken_from_joined, sources, axis)
        a = rearranged(merge, [a, minimum(first, second), maximum(first, second)])
    return a


def _taken_from_joined(sources: Any, axis: int, arrays: list[Any]) -> Any:
    return np.take(np.concatenate(arrays, axis), sources, axis)


def _exchanges(length: int) -> Iterator[tuple[Any, Any]]:
    """Yield the pairs of positions that each stage of a sorting network puts in order.

    This is Batcher's merge exchange (Knuth, The Art of Computer Programming 3, algorithm 5.2.2M).
    """
    sizes = [2**bit for bit in reversed(range(max(length - 1, 0).bit_length()))]
    for size in sizes:
        stages = [(size, 0), *((larger - size, size) for larger in sizes if larger > size)]
        for distance, bit in stages:
            lower = np.flatnonzero(np.arange(length - distance) & size == bit)
            if len(lower):
                yield lower, lower + distance


def convolve(a: Term, v: Term, mode: str = "full") -> Term:
    """Return the convolution, as the longer vector's windows times the shorter one reversed."""
    signal, kernel = sorted((flat(a), flat(v)), key=lambda vector: -shape_of(vector)[0])
    width = shape_of(kernel)[0]
    before, after = {
        "full": (width - 1, width - 1),
        "same": (width // 2, (width - 1) // 2),
        "valid": (0, 0),
    }[("valid", "same", "full")[mode] if isinstance(mode, int) else mode]

    def windows(positions: list[Any]) -> Any:
        zero, members = positions
        return sliding_window_view(np.pad(members, (before, after), constant_values=zero), width)

    zero = False if kind_of(signal) is Kind.TRUTH else 0
    return matrix_product(
        rearranged(windows, [zero, signal]), _along(kernel, 0, slice(None, None, -1))
    )


def trapezoid(y: Term, x: Term = None, dx: Term = 1.0, axis: int = -1) -> Term:
    """Return the integral by the trapezoidal rule."""
    if kind_of(y) is Kind.TRUTH:
        raise TypeError("np.trapezoid of truth values does not count them: multiply them by 1")
    widths = dx
    if x is not None and len(shape_of(x)) == 1:
        widths, count = diff(x), len(shape_of(y))
        widths = reshaped(widths, (*widths.shape, *[1] * (count - 1 - axis % count)))
    elif x is not None:
        widths = diff(x, axis=axis)
    heights = infix("+", _along(y, axis, slice(1, None)), _along(y, axis, slice(-1)))
    return reduce("sum", infix("/", apply(np.multiply, widths, heights), 2.0), axis)
