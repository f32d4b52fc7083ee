"""How kernels are compiled, and the types of their arguments."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import UserProvidedCacheLocator
from numpy.typing import NDArray

from problems.jit.cache import cache_root, fingerprint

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
# Numba's default cache folders are the fallback when Deepen's cache cannot be written.
_LOCATORS = f"{__name__}.ByFingerprint,InTreeCacheLocator,UserWideCacheLocator"


class ByFingerprint(UserProvidedCacheLocator):
    """A cache locator that stores a kernel under a digest of its sources, not under their path.

    Numba's own locators would miss a change to a function that the kernel calls from another file,
    and would compile again for each copy of Deepen.
    """

    def get_cache_path(self) -> str:
        return str(cache_root() / f"numba-{numba.__version__}" / self.get_source_stamp())

    def get_source_stamp(self) -> str:
        return fingerprint(Path(self._py_file))

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> Any:
        return super(UserProvidedCacheLocator, cls).from_function(py_func, py_file)


def _compile(function: F, **options: Any) -> F:
    config: Any = numba.config
    previous = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = _LOCATORS
    try:
        # Without the runtime (`_nrt`) there is no reference counting, and no allocation.
        options.update(nogil=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
        return cast(F, numba.njit(**options)(function))
    finally:
        config.CACHE_LOCATOR_CLASSES = previous


def kernel(function: F) -> F:
    """Compile a function that Python may call: without the GIL, and cached on disk."""
    return _compile(function, cache=True)


def routine(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to inline."""
    return _compile(function, no_cpython_wrapper=True)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it. Python cannot call it."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True)
