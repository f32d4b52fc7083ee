"""Applies Python's operators and NumPy's functions to whatever a user gives them."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from deepen.errors import warn
from deepen.modelling import ufuncs
from deepen.modelling.alignment import aligned, aligned_factors, labels_in, reordered
from deepen.modelling.array_functions import reduce
from deepen.modelling.choices import comparable, positions_of
from deepen.modelling.indexing import indexed, reshaped
from deepen.modelling.libraries import Run, as_in_library, check_aligned, check_all_aligned
from deepen.modelling.nodes import (
    DTYPES,
    ArrayNode,
    Kind,
    as_node,
    dense,
    is_labelled,
    kind_of,
    shape_of,
    value_of,
    varies,
)
from deepen.modelling.operands import Operand, contained, operand, pandas_container
from deepen.modelling.operations import infix
from deepen.modelling.selecting import holds_choice
from deepen.modelling.signatures import NO_OUT, Call
from deepen.modelling.spans import span_of

_OPERATORS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul,
    np.divide: operator.truediv, np.floor_divide: operator.floordiv, np.mod: operator.mod,
    np.power: operator.pow, np.matmul: operator.matmul, np.less: operator.lt,
    np.less_equal: operator.le, np.greater: operator.gt, np.greater_equal: operator.ge,
    np.equal: operator.eq, np.not_equal: operator.ne, np.bitwise_and: operator.and_,
    np.bitwise_or: operator.or_, np.invert: operator.invert, np.negative: operator.neg,
    np.positive: operator.pos, np.absolute: operator.abs,
}  # fmt: skip
_REDUCTIONS = (np.sum, np.prod, np.mean, np.min, np.max, np.all, np.any)
_MATCHING_MEMBERS = (np.where, np.select, np.clip)
_KEEPING_LABELS = (np.where, np.select, np.isin, np.interp, np.real, np.imag, np.copy)


def apply_operator(ufunc: np.ufunc, *values: Any) -> Operand:
    """Apply the Python operator that stands for this ufunc on arrays."""
    operands = _operands_of(ufunc, values)
    if not (operands[0].container or operands[-1].container):
        return Operand(ufuncs.apply(ufunc, *[each.term for each in operands]))
    python = _OPERATORS[ufunc]
    if ufunc is np.multiply and _is_matrix_product(operands):
        ufunc = np.matmul
    elif ufunc is np.power:
        _check_power(*operands)
    return _apply_in_library(ufunc, operands, python, f"operator {python.__name__.rstrip('_')}")


def _operands_of(ufunc: np.ufunc, values: Sequence[Any]) -> list[Operand]:
    """Return a ufunc's arguments as operands. The names in a test of a choice become positions."""
    if ufunc in (np.equal, np.not_equal) and holds_choice(tuple(values)):
        return comparable(values)
    return list(map(operand, values))


def apply_ufunc(
    ufunc: np.ufunc, method: str, inputs: Sequence[Any], keywords: dict[str, Any]
) -> Operand:
    """Return the result of a ufunc call that NumPy has passed to `__array_ufunc__`."""
    name = f"np.{ufunc.__name__}"
    if "out" in keywords:
        raise TypeError(NO_OUT)
    if method not in ("__call__", "outer") or (method == "outer" and ufunc.signature):
        raise ufuncs.unknown(f"{name}.{method}")
    if keywords:
        raise ufuncs.unknown(f"{name} with {', '.join(f'{word}=' for word in keywords)}")
    operands = _operands_of(ufunc, inputs)
    last = operands[-1].container
    if method == "__call__" and not (last or operands[0].container):
        return Operand(ufuncs.apply(ufunc, *[each.term for each in operands]))
    # An operator with a NumPy array on its left comes here too, and looks just like the ufunc.
    may_be_operator = method == "__call__" and isinstance(inputs[0], np.ndarray | np.generic)
    if last and may_be_operator and isinstance(inputs[-1], Operand):
        if ufunc is np.multiply and _is_matrix_product(operands):
            raise TypeError(
                f"with a {last.name}, * is the matrix product and np.multiply is not, and here a "
                "model cannot tell which you wrote. Write a @ b, or np.multiply(b, a)"
            )
        if last.is_sparse and ufunc in _OPERATORS:
            return apply_operator(ufunc, *operands)
    if len(operands) > 1:
        _refuse_sparse(name, operands)
    if method == "outer":
        a, b = (each.term for each in operands)
        result = ufuncs.apply(ufunc, reshaped(a, (*shape_of(a), *[1] * len(shape_of(b)))), b)
        return as_in_library(result, operands, f"{name}.outer", lambda pair: ufunc.outer(*pair))
    return _apply_in_library(ufunc, operands, ufunc, name)


def _apply_in_library(
    ufunc: np.ufunc, operands: list[Operand], run: Callable[..., Any], what: str
) -> Operand:
    """Return the ufunc's result, with the shape and labels that the operands' library gives it.

    `run` is the operator or the ufunc that the user wrote, and `what` names it in messages.
    """
    operands = aligned_factors(*operands) if ufunc is np.matmul else aligned(operands)
    labels = [labels_in(each) for each in operands]
    if ufunc is not np.matmul:
        check_all_aligned(operands)
    elif all(labels):
        check_aligned(labels[0][-1], labels[1][0])

    def in_numpy(arrays: list[Any]) -> Any:
        return arrays[0] @ arrays[1] if ufunc is np.matmul else ufunc(*map(dense, arrays))

    term = ufuncs.apply(ufunc, *[each.term for each in operands])
    result = as_in_library(term, operands, what, lambda values: run(*values), in_numpy)
    totals = [(each.container and each.container.total) or each.term for each in operands]
    if not result.container or any(map(shape_of, totals)):
        return result
    return _with_total(result, ufuncs.apply(ufunc, *totals))


def _is_matrix_product(operands: Sequence[Operand]) -> bool:
    """Return whether * between these two operands is the matrix product."""
    has_matrix = any(each.container and each.container.is_matrix for each in operands)
    return has_matrix and all(shape_of(each.term) for each in operands)


def _check_power(base: Operand, exponent: Operand) -> None:
    if base.container and base.container.is_matrix:
        raise TypeError(
            f"with a {base.container.name}, ** is a power of the matrix. Write a @ a, "
            "or for the power of each member start from an array, not from a matrix"
        )
    if base.container and base.container.is_sparse:
        term = exponent.term
        if shape_of(term) or varies(term) or value_of(term) <= 0:
            raise TypeError("a sparse array takes only a positive number as its exponent")


def _refuse_sparse(name: str, operands: Sequence[Operand]) -> None:
    if any(each.container and each.container.is_sparse for each in operands):
        raise TypeError(
            f"{name} does not know sparse matrices. Use an operator, as in a @ x, "
            "or convert the data with .toarray()"
        )


def apply_function(
    function: Callable[..., Any], args: Sequence[Any], keywords: dict[str, Any]
) -> Operand:
    """Return the result of a NumPy function whose arguments include expressions."""
    if function is np.isin and len(args) > 1 and holds_choice(args[0]):
        positions = positions_of(args[0].term.choices, list(args[1]))
        numbered = indexed(as_node(np.arange(len(args[0].term.choices))), [args[0].term])
        args = contained(numbered, args[0].container), positions, *args[2:]
    call = Call(function, args, keywords)
    if len(call.operands) > 1:
        _refuse_sparse(call.name, call.operands)
    if function is np.average:
        _align_weights(call, args[1] if len(args) > 1 else keywords.get("axis"))
    return _with_labels(function, call, _call_in_library(function, call, call.name, call.run))


def _align_weights(call: Call, axis: Any) -> None:
    """Put a Series of weights in the order of the table's axis along which it is averaged."""
    table, weights = map(labels_in, (call.operands[0], call.operands[-1]))
    is_along_an_axis = (len(table), len(weights)) == (2, 1) and axis in (0, 1, -1, -2)
    if is_along_an_axis and is_labelled(call.operands[0].term):
        call.operands[-1] = reordered(call.operands[-1], 0, table[axis])


def _with_labels(function: Callable[..., Any], call: Call, result: Operand) -> Operand:
    """Return the result with its operands' labels, if it has one member for each of theirs.

    NumPy would drop the labels, and later data could then only be matched by position.
    """
    if function not in _KEEPING_LABELS or not is_labelled(result.term):
        return result
    given = call.operands[:1] if function not in (np.where, np.select) else call.operands
    shape = shape_of(result.term)
    holders = (each for each in given if labels_in(each) and shape_of(each.term) == shape)
    if (holder := next(holders, None)) is None:
        return result
    return contained(result.term, pandas_container(labels_in(holder)))


def apply_method(
    name: str, function: Callable[..., Any], array: Operand, *args: Any, **keywords: Any
) -> Operand:
    """Return the result of the array method `name`, whose NumPy equivalent is `function`."""
    container = array.container
    if not container:
        if function in _REDUCTIONS and not args and not keywords and all(array.term.shape):
            return Operand(reduce(name, array.term))  # there is nothing for NumPy to check
        return apply_function(function, (array, *args), keywords)
    if function in (np.std, np.var):
        raise TypeError(
            f"pandas and NumPy differ on .{name}(): write .to_numpy().{name}(ddof=1) for pandas's "
            "meaning, or ddof=0 for NumPy's"
        )
    if function is np.dot and (container.labels or container.is_sparse):
        return apply_operator(np.matmul, array, *args)
    by_column = len(container.labels) == 2 and function in (*_REDUCTIONS, np.cumsum, np.cumprod)
    by_column &= not args and "axis" not in keywords
    call = Call(function, (array, *args), {"axis": 0, **keywords} if by_column else keywords)

    def run(values: list[Any]) -> Any:
        others = iter(values[1:])  # only clip and dot have further operands, given by position
        given = [each if each is None else next(others, each) for each in args]
        return getattr(values[0], name)(*given, **keywords)

    result = _call_in_library(function, call, f"method {name}", run)
    if by_column and result.container and function in _REDUCTIONS:
        return _with_total(result, _built(function, Call(function, (array,), {})))
    return result


def _call_in_library(function: Callable[..., Any], call: Call, what: str, run: Run) -> Operand:
    if function in _MATCHING_MEMBERS:
        call.operands = aligned(call.operands)
    elif function is np.dot:
        call.operands = aligned_factors(*call.operands)
    elif function is np.average and len({shape_of(each.term) for each in call.operands}) == 1:
        call.operands = aligned(call.operands)
    first = call.operands[0].container if call.operands else None
    if function is np.clip:
        check_all_aligned(call.operands)
    if function is np.clip and first and first.labels:
        _check_clip_of_pandas(call.operands)
        return as_in_library(_built(function, call), call.operands, what, run)
    return as_in_library(_built(function, call), call.operands, what, run, call.in_numpy)


def _built(function: Callable[..., Any], call: Call) -> ArrayNode:
    """Return the node for a call of a NumPy function.

    NumPy's own function runs first, on arrays of ones. That rejects bad arguments, and shows the
    result's type.
    """
    ones: list[Any] = [
        np.ones(each.term.shape, DTYPES[each.term.kind])
        if isinstance(each.term, ArrayNode)
        else each.term
        for each in call.operands
    ]
    with np.errstate(all="ignore"):
        kind = kind_of(np.asarray(call.in_numpy(ones)))
    containers = [each.container for each in call.operands if each.container]
    if function is np.stack and any(each.is_matrix for each in containers):
        # NumPy makes matrices of three axes for this, and can overwrite memory with them.
        raise TypeError("a matrix has two axes, so np.stack cannot add one: use np.vstack")
    term = call.build()
    if kind is Kind.TRUTH and kind_of(term) is not Kind.TRUTH:
        raise TypeError(f"{call.name} of truth values does not count them: multiply them by 1")
    return as_node(term, kind)


def _check_clip_of_pandas(operands: Sequence[Operand]) -> None:
    """Raise an error if the bounds of a clip cross, and warn if they may cross.

    Where the lower bound is above the upper bound, NumPy gives the upper bound, and pandas may not.
    """
    if len(operands) < 3:
        return
    crossed = infix(">", dense(operands[1].term), dense(operands[2].term))
    advice = "Write np.minimum(np.maximum(x, lower), upper)"
    if not crossed.varies and value_of(crossed).any():
        raise ValueError(f"pandas and NumPy clip differently where the bounds cross. {advice}")
    if crossed.varies and span_of(crossed.operands[0])[1] > span_of(crossed.operands[1])[0]:
        warn(f"where the bounds of this clip cross, it follows NumPy and not pandas. {advice}")


def _with_total(result: Operand, total: ArrayNode) -> Operand:
    """Return a pandas result that has one value per column, with `total` stored beside it.

    `total` is what the same computation gives if its reduction, such as a sum, runs over all
    members instead of over each column.
    """
    assert result.container
    return Operand(result.term, dataclasses.replace(result.container, total=total))
