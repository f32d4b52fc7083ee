"""The operators for kernels, which choose one by its code at run time.

An operator of one operand ignores `b`.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from problems.expressions import rounding
from problems.expressions.codes import CODES
from problems.expressions.emit import DOUBLE, Real
from problems.expressions.intervals import EVERYTHING, Interval, clipped
from problems.expressions.operators import OPERATORS, Operator
from problems.jit.kernels import routine

Pair = tuple[float, float]


def switch(
    builder: ir.IRBuilder, code: ir.Value, count: int, case: Callable[[Operator], tuple[Any, ...]]
) -> list[ir.Value]:
    """Emit a switch on an operator's `code`, and return the `count` doubles that it computes.

    `case` emits the code for one operator, and returns that operator's `count` results.
    """
    slots = [cgutils.alloca_once_value(builder, DOUBLE(0.0)) for _ in range(count)]
    end = builder.append_basic_block()
    cases = builder.switch(code, end)
    for name, operator in OPERATORS.items():
        block = builder.append_basic_block()
        cases.add_case(CODES[name], block)
        builder.position_at_end(block)
        for slot, value in zip(slots, case(operator), strict=True):
            builder.store(value.value if isinstance(value, Real) else DOUBLE(float(value)), slot)
        builder.branch(end)
    builder.position_at_end(end)
    return [builder.load(slot) for slot in slots]


@intrinsic
def _operate(typing: Any, code: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [Real(builder, arg) for arg in args[1:]]
        return switch(builder, args[0], 1, lambda op: (op.code(*operands[: op.arity]),))[0]

    return types.float64(types.int64, types.float64, types.float64), generate


@routine
def operate(code: int, a: float, b: float) -> float:
    """Return the value of the operator `code` at `a` and `b`, or NaN where it is undefined."""
    return _operate(code, a, b)  # type: ignore[call-arg]


_PAIR = types.UniTuple(types.float64, 2)


def _intervals(builder: ir.IRBuilder, pairs: Any) -> list[Interval]:
    ends = (cgutils.unpack_tuple(builder, pair) for pair in pairs)
    return [(Real(builder, low), Real(builder, high)) for low, high in ends]


@intrinsic
def _image(typing: Any, code: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = _intervals(builder, args[1:])
        ends = switch(builder, args[0], 2, lambda op: op.interval(*operands[: op.arity]))
        return context.make_tuple(builder, signature.return_type, ends)

    return _PAIR(types.int64, _PAIR, _PAIR), generate


@routine
def image(code: int, a: Pair, b: Pair) -> Pair:
    """Return the interval of an operator's result, given the intervals of its operands."""
    return _image(code, a, b)  # type: ignore[call-arg]


@intrinsic
def preimage(typing: Any, code: Any, result: Any, a: Any, b: Any) -> Any:
    """Return the bounds that the interval `result` implies for an operator's operands.

    The four numbers are the lower and upper bound of `a`, and then the same for `b`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        known = _intervals(builder, args[1:])

        def case(operator: Operator) -> tuple[Any, ...]:
            if not operator.inverse:
                return (*operator.domain, *EVERYTHING)
            a, b, *_ = (*operator.inverse(*known[: 1 + operator.arity]), EVERYTHING)
            if operator.domain != EVERYTHING:
                a = clipped(cast(Interval, a), operator.domain)
            return (*a, *b)

        return context.make_tuple(builder, signature.return_type, switch(builder, args[0], 4, case))

    return types.UniTuple(types.float64, 4)(types.int64, _PAIR, _PAIR, _PAIR), generate


@intrinsic
def _curvature(typing: Any, code: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = _intervals(builder, args[1:])

        def case(operator: Operator) -> tuple[Any, ...]:
            if not operator.curvature:
                return 0.0, 0.0, inf
            if operator.arity == 2:
                return (*operator.curvature(a, b), inf)
            second_derivative = (
                operator.greatest_second_derivative(a)
                if operator.greatest_second_derivative
                else inf
            )
            return operator.curvature(a), 0.0, second_derivative

        return context.make_tuple(builder, signature.return_type, switch(builder, args[0], 3, case))

    return types.UniTuple(types.float64, 3)(types.int64, _PAIR, _PAIR), generate


@routine
def curvature(code: int, a: Pair, b: Pair) -> tuple[float, float, float]:
    """Return an operator's curvature in `a` and in `b`, and a bound on its second derivative.

    See `Operator.curvature` and `Operator.greatest_second_derivative`.
    """
    return _curvature(code, a, b)  # type: ignore[call-arg]


def _for_kernels(function: Callable[[Real, Real], Real]) -> Callable[[float, float], float]:
    """Return a function on floats that kernels can call, from a function that emits its code."""

    def typed(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return function(*(Real(builder, arg) for arg in args)).value

        return types.float64(types.float64, types.float64), generate

    return cast(Callable[[float, float], float], intrinsic(typed))


add_down, add_up = _for_kernels(rounding.add_down), _for_kernels(rounding.add_up)
multiply_down = _for_kernels(rounding.multiply_down)
multiply_up = _for_kernels(rounding.multiply_up)
divide_down, divide_up = _for_kernels(rounding.divide_down), _for_kernels(rounding.divide_up)
sum_error, product_error = _for_kernels(rounding.sum_error), _for_kernels(rounding.product_error)
