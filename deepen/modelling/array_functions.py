"""NumPy's functions of whole arrays, written with the operations of the document language.

NumPy has checked the arguments before any of these is called.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from deepen.modelling.indexing import broadcast_to, indexed, rearranged, reshaped
from deepen.modelling.nodes import (
    DTYPES,
    ArrayNode,
    Builtin,
    Kind,
    Term,
    as_node,
    in_order,
    kind_of,
    numeric_kind,
    pin,
    shape_of,
    value_of,
    varies,
)
from deepen.modelling.operations import (
    call_form,
    infix,
    maximum,
    memberwise,
    minimum,
    product,
    truth,
    where,
)
from deepen.modelling.symbols import Parameter, holds_symbol
from deepen.modelling.ufuncs import apply, matrix_product

Axes = int | tuple[int, ...] | None
# If `interp` of plain data would need more weights than this, it searches for each member's piece.
# With fewer, the weights take only milliseconds, and their text is shorter.
_MOST_WEIGHTS = 100_000


def reduce(name: str, a: Term, axis: Axes = None, keepdims: bool = False) -> ArrayNode:
    """Return the sum, prod, mean, min, max, all or any along these axes."""
    result, shape = as_node(a), shape_of(a)
    along = _numbered(axis, len(shape))
    for each in [None] if axis is None and shape else reversed(along):
        result = _reduced_once(name, result, each)
    if name in ("all", "any"):
        result = truth(result)
    elif name not in ("min", "max"):  # a single truth value becomes a number too
        result = as_node(result, Kind.REAL if name == "mean" else numeric_kind(result))
    if not keepdims:
        return result
    return reshaped(result, tuple(1 if at in along else length for at, length in enumerate(shape)))


def _numbered(axis: Axes, count: int) -> list[int]:
    """Return the axes that `axis` selects out of `count`, as sorted non-negative numbers."""
    if axis is None or not count:
        return list(range(count))
    return sorted(int(each) % count for each in np.ravel(axis))


def _reduced_once(name: str, array: ArrayNode, axis: int | None) -> ArrayNode:
    others = [] if axis is None else [at for at in range(len(array.shape)) if at != axis]
    shape, axes = tuple(array.shape[at] for at in others), tuple(array.axes[at] for at in others)
    kinds = {"all": Kind.TRUTH, "any": Kind.TRUTH, "mean": Kind.REAL}
    kind = array.kind if name in ("min", "max") else kinds.get(name) or numeric_kind(array)
    form = call_form(Builtin(name), 1, "" if axis is None else f", axis={axis}")
    compute, logical = functools.partial(getattr(np, name), axis=axis), name in ("all", "any")
    return ArrayNode(name, form, (array,), compute, shape, kind, logical=logical, axes=axes)


def norm(x: Term, ord: Any = None, axis: Axes = None, keepdims: bool = False) -> ArrayNode:
    is_vector = len(_numbered(axis, len(shape_of(x)))) == 1
    if ord is None or ord in ("fro", "f") or (ord == 2 and is_vector):
        return apply(np.sqrt, reduce("sum", infix("**", x, 2), axis, keepdims))
    if not is_vector or ord < 1:
        raise TypeError(
            "a model has the Frobenius norm, and norms of vectors of an order from 1 up. "
            "Give one axis, or leave out the order"
        )
    sizes = apply(np.fabs, x)
    if ord in (1, math.inf):
        return reduce("sum" if ord == 1 else "max", sizes, axis, keepdims)
    total = reduce("sum", infix("**", sizes, float(ord)), axis, keepdims)
    return infix("**", total, 1 / float(ord))


def var(a: Term, axis: Axes = None, ddof: float = 0, keepdims: bool = False) -> ArrayNode:
    shape = shape_of(a)
    freedom = math.prod(shape[at] for at in _numbered(axis, len(shape))) - float(ddof)
    if freedom <= 0:
        raise ValueError(f"ddof={ddof} leaves too few members for a variance")
    squares = infix("**", infix("-", a, reduce("mean", a, axis, keepdims=True)), 2)
    return infix("/", reduce("sum", squares, axis, keepdims), freedom)


def std(a: Term, axis: Axes = None, ddof: float = 0, keepdims: bool = False) -> ArrayNode:
    return apply(np.sqrt, var(a, axis, ddof, keepdims))


def cumsum(a: Term, axis: int | None = None) -> ArrayNode:
    if axis is None or not shape_of(a):
        a, axis = flat(a), 0
    along = int(axis) % len(a.shape)
    compute = functools.partial(np.cumsum, axis=along)
    return memberwise("cumsum", compute, a, kind=numeric_kind(a), tail=f", axis={along}")


def clip(a: Term, a_min: Term = None, a_max: Term = None) -> Term:
    a = a if a_min is None else maximum(a, a_min)
    return a if a_max is None else minimum(a, a_max)


def round_to(a: Term, decimals: int = 0) -> Term:
    """Return `a` rounded as NumPy does it: scaled, rounded to an integer, and scaled back.

    So 0.15 is rounded to 0.2, where Python's `round` gives 0.1.
    """
    # New data may give fractions to a parameter that holds integers now.
    is_integer = DTYPES[kind_of(a)] is not float
    if decimals >= 0 and is_integer and not any(isinstance(n, Parameter) for n in in_order([a])):
        return a
    if decimals == 0:
        return apply(np.rint, a)
    there, back = "*/" if decimals > 0 else "/*"
    scale = 10.0 ** abs(int(decimals))
    return infix(back, apply(np.rint, infix(there, a, scale)), scale)


def dot(a: Term, b: Term) -> Term:
    """Return np.dot(a, b). Unlike @, it multiplies each row of `a` by every matrix in `b`."""
    left, right = shape_of(a), shape_of(b)
    if not left or not right:
        return apply(np.multiply, a, b)
    if len(left) < 2 or len(right) < 3:
        return matrix_product(a, b)
    rows = reshaped(a, (*left[:-1], *[1] * (len(right) - 1), left[-1]))
    return reshaped(matrix_product(rows, b), (*left[:-1], *right[:-2], right[-1]))


def outer(a: Term, b: Term) -> ArrayNode:
    column = flat(a)
    return apply(np.multiply, reshaped(column, (*column.shape, 1)), flat(b))


def trace(a: Term, offset: int = 0, axis1: int = 0, axis2: int = 1) -> ArrayNode:
    diagonal = rearranged(lambda arrays: np.diagonal(arrays[0], offset, axis1, axis2), [a])
    return reduce("sum", diagonal, None if len(diagonal.shape) == 1 else -1)


def diag(v: Term, k: int = 0) -> ArrayNode:
    if len(shape_of(v)) > 1:
        return rearranged(lambda arrays: np.diag(arrays[0], k), [v])
    # np.diag fills the rest with position 0, so the first operand is a zero for it to point at.
    return rearranged(lambda arrays: np.diag(arrays[1], k), [_zero_like(v), v])


def triangle(keep: Callable[..., Any], m: Term, k: int = 0) -> ArrayNode:
    """Return the triangle of `m` that `keep` (np.tril or np.triu) selects, with zeros elsewhere.

    The result is defined even if a member outside the triangle is undefined.
    """
    return where(keep(np.ones(shape_of(m)[-2:], bool), k), m, _zero_like(m))


def polyval(p: Term, x: Term) -> Term:
    """Return the polynomial with coefficients `p` at `x`, by Horner's rule."""
    coefficients = [
        indexed(p, [at]) if isinstance(p, ArrayNode) else _plain(p[at]) for at in range(p.shape[0])
    ]
    result = coefficients[0] if coefficients else 0
    for coefficient in coefficients[1:]:
        result = infix("+", infix("*", result, x), coefficient)
    return broadcast_to(result, np.broadcast_shapes(p.shape[1:], shape_of(x)))


def interp(x: Term, xp: Term, fp: Term) -> Term:
    """Return the piecewise linear interpolation of `fp` at `x`, as a weighted sum of `fp`.

    Each weight is 1 at its own point of `xp` and 0 at the other points. So the result is exact at
    every point, and a large value causes no rounding error in a small one.
    """
    if varies(xp):
        raise TypeError("the points xp of np.interp must be numbers. Its x and fp may be variables")
    points = value_of(xp).astype(float)
    heights = None if varies(fp) else value_of(fp)
    pin(xp, "as the points of np.interp")
    if not np.isfinite(points).all() or (heights is not None and np.isinf(heights).any()):
        raise ValueError("np.interp takes only finite numbers for xp and fp")
    if (np.diff(points) < 0).any():
        raise ValueError("the points xp of np.interp must not decrease: sort xp and fp together")
    # A flat piece needs no ramp, and its value stays exact without one.
    may_change = heights is None or holds_symbol(fp)
    pieces = np.arange(len(points) - 1) if may_change else np.flatnonzero(np.diff(value_of(fp)))
    values = as_node(fp)
    first = indexed(values, [0])
    if not len(pieces):
        return broadcast_to(first, shape_of(x))
    ends = indexed(values, [pieces + 1])
    is_data = heights is not None and not varies(x) and shape_of(x) and len(pieces) > 1
    if is_data and math.prod(shape_of(x)) * len(pieces) > _MOST_WEIGHTS:
        piece = _count_reached(x, points[pieces[:-1] + 1])
        share = _shares_passed(x, points[pieces], points[pieces + 1], piece)
        starts = indexed(values, [np.append(0, pieces[:-1] + 1)])
        from_start = infix("*", infix("-", 1, share), indexed(starts, [piece]))
        return infix("+", from_start, infix("*", share, indexed(ends, [piece])))
    passed = _shares_passed(reshaped(x, (*shape_of(x), 1)), points[pieces], points[pieces + 1])
    result = infix("*", infix("-", 1, indexed(passed, [..., 0])), first)
    if len(pieces) > 1:
        own, following = (indexed(passed, [..., cut]) for cut in (slice(-1), slice(1, None)))
        weights = infix("-", own, following)
        result = infix("+", result, product(weights, indexed(ends, [slice(-1)])))
    return infix("+", result, infix("*", indexed(passed, [..., -1]), indexed(ends, [-1])))


def _count_reached(x: Term, points: Any) -> Term:
    """Return how many of the sorted points lie at or below each member of `x`, by binary search."""
    last_of = as_node(np.append(points[0], points))  # member k is the last of the first k points
    count: Term = 0
    for bit in reversed(range(len(points).bit_length())):
        more = minimum(infix("+", count, 2**bit), len(points))
        count = where(infix(">=", x, indexed(last_of, [more])), more, count)
    return count


def _shares_passed(x: Term, starts: Any, ends: Any, piece: ArrayNode | None = None) -> ArrayNode:
    """Return the fraction, from 0 to 1, of each interval from `starts` to `ends` that x has passed.

    An interval of zero length gives 1 if x is at or above it, and otherwise 0. The intervals run
    along the last axis, unless `piece` selects one interval for each member of `x`.
    """
    steps = starts == ends
    tables = [starts, ends, np.where(steps, 1, ends - starts), steps]
    start, end, width, is_step = (
        tables if piece is None else [indexed(as_node(table), [piece]) for table in tables]
    )
    ramps = infix("/", infix("-", clip(x, start, end), start), width)
    return where(is_step, infix(">=", x, start), ramps) if steps.any() else ramps


def flat(a: Term) -> Term:
    return reshaped(a, (math.prod(shape_of(a)),))


def filled_like(a: Term, fill_value: Term = 0, dtype: Any = None) -> ArrayNode:
    """Return an array of the shape of `a` that holds `fill_value`, as np.full_like does."""
    wanted = DTYPES[kind_of(a)] if dtype is None else np.dtype(dtype)
    if not varies(fill_value) and not (holds_symbol(fill_value) and np.dtype(wanted).kind == "f"):
        pin(fill_value, "to fill an array of integers")
        return as_node(np.full(shape_of(a), value_of(fill_value), wanted))
    if np.dtype(wanted).kind != "f":
        raise TypeError("NumPy would round this value to the array's type: give dtype=float")
    return as_node(broadcast_to(fill_value, shape_of(a)))


def _zero_like(a: Term) -> Term:
    return DTYPES[kind_of(a)](0)


def _plain(member: Any) -> Term:
    return member if member.shape else member.item()
