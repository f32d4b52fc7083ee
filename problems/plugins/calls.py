"""Calling one plug-in function: in Python with a memory of its values, or as machine code."""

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
_MEMORY_BYTES = 8 * 2**20  # for the remembered values of one function
_ENTRY_BYTES = 300  # what remembering a value costs beside its arguments

_Known = tuple[tuple[float, ...], str]  # the outputs, and what went wrong
_log = logging.getLogger("deepen.plugins")
_log.addHandler(logging.NullHandler())


@dataclass(frozen=True)
class PluginEntry:
    address: int
    native: bool
    owners: tuple[object, ...]  # of the code at that address


class Plugin:
    """Safe to share between threads, which may then be inside the function together."""

    def __init__(
        self, function: Callable[..., Any], name: str, native: bool, outputs: int | None = None
    ) -> None:
        self.name, self.outputs = name, outputs
        self._bad = (math.nan,) * (outputs or 1)
        self._function = function
        self._may_compile = native and outputs is None  # several outputs need the memory
        source = getattr(function, "py_func", function)  # of one that numba already wraps
        self.signature = inspect.signature(source)
        code = getattr(source, "__code__", None)
        self.origin = (code.co_filename, code.co_firstlineno) if code else id(source)
        self._values: OrderedDict[tuple[Shapes, bytes], _Known] = OrderedDict()
        self._bytes, self._entry_bytes = 0, _ENTRY_BYTES + 32 * len(self._bad)
        self._entries: dict[tuple[Shapes, int], PluginEntry] = {}
        self._failure = ""
        self._has_failed = ctypes.c_int8(0)  # for machine code to read
        self._logged = False
        self._lock, self._compiling = threading.Lock(), threading.Lock()

    def values(self, shapes: Shapes, packed: bytes) -> tuple[float, ...]:
        """The outputs at arguments that are packed as doubles."""
        key = shapes, packed
        with self._lock:
            if known := self._values.get(key):
                self._values.move_to_end(key)
        if known is None:
            numbers = array("d", packed)
            if not all(map(math.isfinite, numbers)):
                return self._bad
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
        failure, self._failure, self._has_failed.value = self._failure, "", 0
        return failure

    def attempt(self, shapes: Shapes, packed: bytes, native: bool) -> _Known:
        if native and (entry := self.entry(shapes)).native:
            value = _CALLBACK(entry.address)(packed)
            return (value,), "" if value == value else self.take_failure()
        known = self._compute(shapes, array("d", packed))
        self._remember((shapes, packed), known)
        return known

    def entry(self, shapes: Shapes, output: int = 0) -> PluginEntry:
        with self._compiling:
            if (shapes, output) not in self._entries:
                self._entries[shapes, output] = self._make_entry(shapes, output)
            return self._entries[shapes, output]

    def _whole(self, count: int) -> list[bool]:
        """Which arguments the function wants as integers."""
        wanted = [p.annotation in (int, "int") for p in self.signature.parameters.values()]
        return (wanted + [False] * count)[:count]

    def _compute(self, shapes: Shapes, numbers: array[float]) -> _Known:
        arguments: list[Any] = []
        start = 0
        try:
            for shape, whole in zip(shapes, self._whole(len(shapes)), strict=True):
                if shape:
                    import numpy

                    flat = numpy.array(numbers[start : start + math.prod(shape)])
                    arguments.append(flat.reshape(shape))
                else:
                    arguments.append(round(numbers[start]) if whole else numbers[start])
                start += math.prod(shape)
            given = self._function(*arguments)
            results = [_real(given)] if self.outputs is None else list(map(_real, given))
            if len(results) != len(self._bad):
                raise ValueError("its result is not as long as its `outputs` says")
        except (Exception, SystemExit) as error:
            if not self._logged:
                self._logged = True
                _log.warning("%s raised at %.500r", self.name, arguments, exc_info=True)
            # Without its numbers, the text is the same from every point and worker: one warning.
            text = re.sub(r"(?<![\w.])-?\d[\d.]*(e[-+]?\d+)?", "#", str(error)[:200])
            return self._bad, (
                f"The plug-in function {self.name} raised {type(error).__name__}: {text}. "
                "Points at which it raises count as bad points."
            )
        return tuple(result if math.isfinite(result) else math.nan for result in results), ""

    def _remember(self, key: tuple[Shapes, bytes], known: _Known) -> None:
        with self._lock:
            if key not in self._values:
                self._values[key] = known
                self._bytes += len(key[1]) + self._entry_bytes
            while self._bytes > _MEMORY_BYTES:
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
                    self._function, shapes, self._whole(len(shapes)), through_python, flag
                )
                return PluginEntry(code.address, True, (code, through_python))
            except Exception as error:  # numba has many ways to decline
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
