"""NumPy's functions of arrays whose length varies."""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from deepen.modelling import list_nodes
from deepen.modelling.expression import Expression
from deepen.modelling.list_nodes import Placeholder
from deepen.modelling.loops import placeholders_in, reduced
from deepen.modelling.nodes import Kind, shape_of
from deepen.modelling.operands import dense_term
from deepen.modelling.operations import truth
from deepen.modelling.recurrences import accumulated
from deepen.modelling.signatures import NO_OUT
from deepen.modelling.ufuncs import NO_PRODUCT_OF_TRUTHS
from deepen.modelling.varying import NUMPY_RULES, VaryingArray, as_vector, holding, mapped

_JOINING: dict[str, np.ufunc] = {
    "sum": np.add, "prod": np.multiply, "min": np.minimum, "max": np.maximum,
    "all": np.logical_and, "any": np.logical_or,
}  # fmt: skip
_REDUCTION_OF = {ufunc: name for name, ufunc in _JOINING.items()}


def apply_ufunc(
    ufunc: np.ufunc, method: str, inputs: Sequence[Any], keywords: dict[str, Any]
) -> Any:
    """Return the result of a ufunc call that NumPy has passed to `__array_ufunc__`."""
    name = f"np.{ufunc.__name__}" + f".{method}" * (method != "__call__")
    if "out" in keywords:
        raise TypeError(NO_OUT)
    if method == "__call__":
        own = _dot if ufunc is np.matmul else lambda *values: mapped(ufunc, *values)
        return _called(name, own, inputs, keywords)
    if method == "accumulate" and ufunc in _REDUCTION_OF:
        return _called(name, functools.partial(_running, ufunc), inputs, keywords)
    if method == "reduce" and ufunc in _REDUCTION_OF:
        return _called(name, functools.partial(_reduce, _REDUCTION_OF[ufunc]), inputs, keywords)
    raise _unknown(name)


def apply_function(function: Any, args: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """Return the result of a NumPy function whose arguments include an array of varying length."""
    name = f"np.{function.__name__}"
    if function not in _FUNCTIONS:
        raise _unknown(name)
    return _called(name, _FUNCTIONS[function], args, keywords)


def _unknown(name: str) -> TypeError:
    return TypeError(
        f"a model has no {name} for an array whose length varies. Write it with arithmetic, "
        "np.where, slices, reductions such as .sum(), or deepen.accumulate"
    )


def _called(name: str, own: Any, args: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """Call our version of a NumPy function, after checking that it takes these arguments."""
    try:
        given = inspect.signature(own).bind(*args, **keywords).arguments
    except TypeError:
        words = ", ".join(f"{word}=" for word in keywords) or "these arguments"
        raise _unknown(f"{name} with {words}") from None
    if given.get("axis") not in (None, 0, -1):
        raise ValueError("an array whose length varies has only the axis 0")
    return own(*args, **keywords)


def _reduce(name: str, a: VaryingArray, axis: Any = None, *, initial: Any = None) -> Any:
    """Return the sum, prod, min, max, all or any of an array's members."""
    first = None if initial is None else dense_term(initial)
    if shape_of(first):
        raise ValueError("initial is one number")
    if name == "any" and initial is None and (found := _membership(a)) is not None:
        return found
    member = truth(a.member) if name in ("all", "any") else a.member
    result = Expression(reduced(name, member, a.source, first if name in ("min", "max") else None))
    return result if initial is None else _JOINING[name](result, initial)


def _membership(a: VaryingArray) -> Expression | None:
    """Return `c in r` if the array is `r == c`, because the search decides that without a loop."""
    if a.member.op == "==":
        for each, number in (a.member.operands, a.member.operands[::-1]):
            if isinstance(each, Placeholder) and each.source and not placeholders_in(number):
                return Expression(list_nodes.contains(each.source, number))
    return None


def _running(ufunc: np.ufunc, a: VaryingArray, axis: Any = None) -> VaryingArray:
    source = a != 0 if ufunc in (np.logical_and, np.logical_or) else a
    return VaryingArray(accumulated(ufunc, [source.node], None)[0].member)


def _dot(a: Any, b: Any) -> Any:
    left, right = as_vector(a), as_vector(b)
    if left.member.kind is right.member.kind is Kind.TRUTH:
        raise TypeError(NO_PRODUCT_OF_TRUTHS)
    return (left * right).sum()


def _concatenate(arrays: Any, axis: Any = None) -> VaryingArray:
    return VaryingArray(list_nodes.joined([as_vector(each).node for each in arrays]).member)


def _hstack(tup: Any) -> VaryingArray:
    return _concatenate([a if isinstance(a, VaryingArray) or np.ndim(a) else [a] for a in tup])


def _diff(a: Any, n: int = 1, axis: Any = None, prepend: Any = None, append: Any = None) -> Any:
    if operator.index(n) < 0:
        raise ValueError(f"the order of a difference cannot be negative, and it is {n}")
    if n and (prepend is not None or append is not None):
        a = _hstack([each for each in (prepend, a, append) if each is not None])
    for _ in range(n):
        a = a[1:] != a[:-1] if a.member.kind is Kind.TRUTH else a[1:] - a[:-1]
    return a


def _roll(a: VaryingArray, shift: Any, axis: Any = None) -> Any:
    if isinstance(shift, Expression | VaryingArray):
        raise TypeError("np.roll takes a plain integer as its shift")
    # A list that is shorter than the shift is not changed by the two slices. That is correct only
    # if it has at most one member.
    if abs(shift := operator.index(shift)) <= max(a.source.length.least, 2):
        return _concatenate([a[-shift:], a[:-shift]]) if shift else a
    return a[(_arange(a.size) - shift) % a.size]


def _arange(*ends: Any) -> VaryingArray:
    if len(ends) != 1 or not isinstance(ends[0], Expression) or ends[0].term.op != "len":
        raise TypeError("write np.arange(r.size, like=r), and add to it or multiply it as needed")
    return VaryingArray(list_nodes.positions(ends[0].term.operands[0]).member)


def _isin(element: Any, test_elements: Any, *, invert: bool = False) -> Any:
    if isinstance(test_elements, VaryingArray):
        found = holding(test_elements, element)
    else:
        found = mapped(lambda each: np.isin(each, test_elements), element)
    return ~found if invert else found


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _where(condition: Any, *branches: Any) -> VaryingArray:
    if len(branches) != 2:
        raise TypeError("np.where cannot list the true members: write np.where(condition, a, b)")
    return mapped(np.where, condition, *branches)


def _interp(x: VaryingArray, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    return mapped(lambda each: np.interp(each, xp, fp, left, right), x)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(np, name): functools.partial(_reduce, name) for name in _JOINING},
    np.amin: functools.partial(_reduce, "min"),
    np.amax: functools.partial(_reduce, "max"),
    np.mean: lambda a, axis=None: a.sum() / a.size,
    np.count_nonzero: lambda a, axis=None: (a != 0).sum(),
    np.cumsum: functools.partial(_running, np.add),
    np.cumprod: lambda a, axis=None: _running(np.multiply, 1 * a),
    np.dot: _dot,
    np.concatenate: _concatenate,
    np.hstack: _hstack,
    np.append: lambda arr, values, axis=None: _hstack([arr, values]),
    np.diff: _diff,
    np.roll: _roll,
    np.flip: lambda m, axis=None: m[::-1],
    np.arange: _arange,
    np.isin: _isin,
    np.clip: _clip,
    np.where: _where,
    np.interp: _interp,
    np.round: lambda a, decimals=0: mapped(lambda each: np.round(each, decimals), a),
    np.copy: lambda a: a,
    np.size: lambda a, axis=None: a.size,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: 1,
}

NUMPY_RULES.update(ufunc=apply_ufunc, function=apply_function)
