"""How kernels are compiled, and the types of their arguments."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from problems.jit.storing import KernelCache
from problems.jit.structs import NUMBA_TYPES

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]  # unsigned, so that numba omits its test for a negative index
Int32s = NDArray[np.int32]
Int8s = NDArray[np.int8]
Bytes = NDArray[np.uint8]
Matrix = NDArray[np.float64]  # two dimensions

# Casts for kernels. Numba turns a variable into a float if it mixes signed and unsigned values.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    # Without the runtime (`_nrt`) there is no reference counting, and no allocation.
    options.update(nogil=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
    dispatcher = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve(
        tuple(map(_plain, args)), keywords
    )
    return cast(F, dispatcher)


def _plain(kind: Any) -> Any:
    """Return the type for which a function is compiled, if a kernel passes it this type.

    Numba would compile it again for each constant argument, and for each width of an integer.
    """
    kind = numba.types.unliteral(kind)
    return numba.int64 if kind == numba.int32 else kind


def kernel(function: F) -> F:
    """Compile a function that Python may call: without the GIL, and cached on disk."""
    dispatcher: Any = _compile(function)
    dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def compile_as_declared(module: ModuleType) -> None:
    """Compile, or load from the cache, each kernel of a module for the types that it declares."""
    for value in list(vars(module).values()):
        is_kernel = isinstance(getattr(value, "_cache", None), KernelCache)
        if is_kernel and value.__module__ == module.__name__:
            declared = value.py_func.__annotations__.items()
            value.compile(tuple(NUMBA_TYPES[kind] for name, kind in declared if name != "return"))


def routine(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to inline."""
    return _compile(function, no_cpython_wrapper=True)


def view(function: F) -> F:
    """Compile a one-line function that returns a part of an array, by copying it into its callers.

    Numba lets no other function return an array, since ours do not count references.
    """
    return _compile(function, inline="always", no_cpython_wrapper=True)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it. Python cannot call it.

    Use `routine` for anything larger. Large functions that are inlined into each other can take
    four times as long to compile.
    """
    return _compile(function, forceinline=True, no_cpython_wrapper=True)
