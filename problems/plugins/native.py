"""Compiling a plug-in function with numba, to a C function `double (const double *)`."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, is_jitted, register_jitable

from problems.expressions.graph import Shapes

_registered: set[Callable[..., Any]] = set()

# Compiled code cannot describe an exception, so the first call that raises is repeated in Python.
_ENTRY = """
def attempt(numbers):
    try:
        return float(function({arguments})), False
    except Exception:
        return math.nan, True

def entry(pointer):
    numbers = numba.carray(pointer, {count}, numba.float64)
    for number in numbers:
        if not math.isfinite(number):
            return math.nan
    result, raised = attempt(numbers)
    if raised and not byte_at({flag}):
        return through_python(pointer)
    return result if math.isfinite(result) else math.nan
"""


@intrinsic
def _byte_at(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(types.CPointer(types.int8))
        return builder.load(builder.inttoptr(arguments[0], pointer))

    return types.int8(types.intp), generate


def compile_function(
    function: Callable[..., Any],
    shapes: Shapes,
    integer: Sequence[bool],
    through_python: Any,
    flag: int,
) -> Any:
    """Return the function as a numba `cfunc`, or raise if numba cannot compile it.

    `integer` says which arguments are rounded to integers. If the compiled function raises, the
    call is repeated with `through_python` to record the error. The repeat is skipped when the byte
    at the address `flag` shows that an error is already recorded.
    """
    arguments, start = [], 0
    for shape, is_integer in zip(shapes, integer, strict=True):
        stop = start + math.prod(shape)
        number = f"round(numbers[{start}])" if is_integer else f"numbers[{start}]"
        arguments.append(f"numbers[{start}:{stop}].reshape({shape})" if shape else number)
        start = stop
    if not is_jitted(function):
        _register_helpers(function)
        function = numba.njit(function, boundscheck=True)
    scope = {"function": function, "through_python": through_python, "byte_at": _byte_at}
    scope |= {"math": math, "numba": numba}
    # The text holds only integers that were computed here, and nothing that a user wrote.
    exec(_ENTRY.format(arguments=", ".join(arguments), count=start, flag=flag), scope)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        scope["attempt"] = numba.njit(scope["attempt"])
        return numba.cfunc(types.float64(types.voidptr))(scope["entry"])


def _register_helpers(function: Callable[..., Any]) -> None:
    """Let numba compile the plain functions of the same module that `function` calls."""
    for name in function.__code__.co_names:
        helper = function.__globals__.get(name)
        if inspect.isfunction(helper) and helper.__module__ == function.__module__:
            if inspect.isgeneratorfunction(helper):
                raise TypeError(f"{name} is a generator, which numba does not run safely")
            if helper not in _registered:
                _registered.add(helper)
                register_jitable(boundscheck=True)(helper)
                _register_helpers(helper)
