"""The operators for the kernels of a search, which choose one by its code at run time."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from problems.expressions.codes import (
    CALL,
    CODES,
    DIV,
    FLAT,
    LOOKUP,
    MUL,
    RISING,
    SELECT,
    SQUARE,
    SUM,
)
from problems.expressions.dispatch import operate, switch
from problems.expressions.emit import DOUBLE, Real
from problems.expressions.operators import Operator
from problems.jit.kernels import routine

__all__ = [
    "CALL", "CODES", "DIV", "FLAT", "LOOKUP", "MUL", "RISING", "SELECT", "SQUARE", "SUM",
    "call_address", "operate", "slopes",
]  # fmt: skip


@intrinsic
def _slopes(typing: Any, code: Any, a: Any, b: Any, result: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, result = (Real(builder, arg) for arg in args[1:])

        def case(operator: Operator) -> tuple[Any, ...]:
            if operator.slopes is None:
                return (0.0,) * 5
            if operator.arity == 2:
                return operator.slopes(a, b, result)
            slope, second = operator.slopes(a, result)
            return slope, 0.0, second, 0.0, 0.0

        values = switch(builder, args[0], 5, case)
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float64, 5)(types.int64, *[types.float64] * 3), generate


@intrinsic
def call_address(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function `double (const double *)` at this address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(DOUBLE, [DOUBLE.as_pointer()]).as_pointer()
        data = context.make_array(arguments)(context, builder, args[1]).data
        return builder.call(builder.inttoptr(args[0], kind), [data])

    return types.float64(types.int64, arguments), generate


@routine
def slopes(code: int, a: float, b: float, result: float) -> tuple[float, ...]:
    """Return an operator's first and second derivatives at (a, b), as (fa, fb, faa, fab, fbb).

    `result` is the operator's value at (a, b).
    """
    return _slopes(code, a, b, result)  # type: ignore[call-arg]
