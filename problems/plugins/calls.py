"""Calls one plug-in function, either in Python with a cache of results or as machine code."""

from __future__ import annotations

import ctypes
import inspect
import logging
import math
import re
import threading
from array import array
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from problems.expressions.graph import Shapes

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
_CACHE_BYTES = 8 * 2**20  # the size of one function's cache of results
_ENTRY_BYTES = 300  # the memory that one cache entry takes in addition to its arguments

_Result = tuple[tuple[float, ...], str]  # the outputs, and an error message that may be empty
_log = logging.getLogger("deepen.plugins")
_log.addHandler(logging.NullHandler())


@dataclass(frozen=True)
class PluginEntry:
    """A C function `double (const double *)` through which machine code calls a plug-in."""

    address: int
    native: bool
    owners: tuple[object, ...]  # the objects that keep the code at `address` alive


class Plugin:
    """One plug-in function, with its cached results and its C entry points.

    Threads may share this object. Several of them may then run the user's function at once.
    """

    def __init__(
        self, function: Callable[..., Any], name: str, native: bool, outputs: int | None = None
    ) -> None:
        self.name, self.outputs = name, outputs
        self._undefined = (math.nan,) * (outputs or 1)
        self._function = function
        self._may_compile = native and outputs is None  # several outputs need the result cache
        source = getattr(function, "py_func", function)  # unwraps a function that numba compiles
        self.signature = inspect.signature(source)
        code = getattr(source, "__code__", None)
        self.origin = (code.co_filename, code.co_firstlineno) if code else id(source)
        self._values: OrderedDict[tuple[Shapes, bytes], _Result] = OrderedDict()
        self._bytes, self._entry_bytes = 0, _ENTRY_BYTES + 32 * len(self._undefined)
        self._entries: dict[tuple[Shapes, int], PluginEntry] = {}
        self._failure = ""
        self._has_failed = ctypes.c_int8(0)  # for machine code to read
        self._logged = False
        self._lock, self._compiling = threading.Lock(), threading.Lock()

    def values(self, shapes: Shapes, packed: bytes) -> tuple[float, ...]:
        """Return the outputs for arguments packed as doubles, from the cache if possible."""
        key = shapes, packed
        with self._lock:
            if known := self._values.get(key):
                self._values.move_to_end(key)
        if known is None:
            numbers = array("d", packed)
            if not all(map(math.isfinite, numbers)):
                return self._undefined
            known = self._compute(shapes, numbers)
            self._remember(key, known)
        if known[1] and not self._failure:
            self._failure, self._has_failed.value = known[1], 1
        return known[0]

    def forget_values(self) -> None:
        with self._lock:
            self._values.clear()
            self._bytes = 0

    def take_failure(self) -> str:
        """Return and clear the first error message since the last call. It is empty if none."""
        failure, self._failure, self._has_failed.value = self._failure, "", 0
        return failure

    def attempt(self, shapes: Shapes, packed: bytes, native: bool) -> _Result:
        """Call the function even if its result is cached. Return its outputs and error message."""
        if native and (entry := self.entry(shapes)).native:
            value = _CALLBACK(entry.address)(packed)
            return (value,), "" if value == value else self.take_failure()
        known = self._compute(shapes, array("d", packed))
        self._remember((shapes, packed), known)
        return known

    def entry(self, shapes: Shapes, output: int = 0) -> PluginEntry:
        """Return the C entry point for these argument shapes and this output, creating it once."""
        with self._compiling:
            if (shapes, output) not in self._entries:
                self._entries[shapes, output] = self._make_entry(shapes, output)
            return self._entries[shapes, output]

    def _integer_arguments(self, count: int) -> list[bool]:
        """Return, for each of `count` arguments, whether the function annotates it as `int`."""
        wanted = [p.annotation in (int, "int") for p in self.signature.parameters.values()]
        return (wanted + [False] * count)[:count]

    def _compute(self, shapes: Shapes, numbers: array[float]) -> _Result:
        """Call the function in Python. Return its outputs, and an error message if it raised."""
        arguments: list[Any] = []
        start = 0
        try:
            for shape, integer in zip(shapes, self._integer_arguments(len(shapes)), strict=True):
                if shape:
                    import numpy

                    flat = numpy.array(numbers[start : start + math.prod(shape)])
                    arguments.append(flat.reshape(shape))
                else:
                    arguments.append(round(numbers[start]) if integer else numbers[start])
                start += math.prod(shape)
            given = self._function(*arguments)
            results = [_real(given)] if self.outputs is None else list(map(_real, given))
            if len(results) != len(self._undefined):
                raise ValueError("its result is not as long as its `outputs` says")
        except (Exception, SystemExit) as error:
            if not self._logged:
                self._logged = True
                _log.warning("%s raised at %.500r", self.name, arguments, exc_info=True)
            # Mask the numbers, so that all points and workers give the same text and one warning.
            text = re.sub(r"(?<![\w.])-?\d[\d.]*(e[-+]?\d+)?", "#", str(error)[:200])
            return self._undefined, (
                f"The plug-in function {self.name} raised {type(error).__name__}: {text}. "
                "Points at which it raises count as bad points."
            )
        return tuple(result if math.isfinite(result) else math.nan for result in results), ""

    def _remember(self, key: tuple[Shapes, bytes], known: _Result) -> None:
        with self._lock:
            if key not in self._values:
                self._values[key] = known
                self._bytes += len(key[1]) + self._entry_bytes
            while self._bytes > _CACHE_BYTES:
                self._bytes -= len(self._values.popitem(last=False)[0][1]) + self._entry_bytes

    def _make_entry(self, shapes: Shapes, output: int) -> PluginEntry:
        size = 8 * sum(map(math.prod, shapes))

        @_CALLBACK
        def through_python(pointer: int) -> float:
            try:
                return self.values(shapes, ctypes.string_at(pointer, size))[output]
            except BaseException:  # nothing can be raised through machine code
                return math.nan

        if self._may_compile:
            from problems.plugins.native import compile_function  # imports numba

            flag = ctypes.addressof(self._has_failed)
            try:
                code = compile_function(
                    self._function,
                    shapes,
                    self._integer_arguments(len(shapes)),
                    through_python,
                    flag,
                )
                return PluginEntry(code.address, True, (code, through_python))
            except Exception as error:  # numba raises many types when it cannot compile
                _log.info("%s runs as plain Python: %.500s", self.name, error)
        address = ctypes.cast(through_python, ctypes.c_void_p).value
        return PluginEntry(address or 0, False, (through_python,))


def _real(value: Any) -> float:
    """Return a result as a float. `float` alone would drop a NumPy number's imaginary part."""
    if type(value) is float:
        return value
    if getattr(value, "mask", None) is not None and getattr(value.mask, "ndim", None) == 0:
        value = math.nan if value.mask else value.data
    if getattr(value, "imag", 0):
        raise ValueError("its result is complex; return its .real if that is what you mean")
    return float(getattr(value, "real", value))
