"""Pickles a problem with its large arrays in a shorter form, from which they return exactly.

The service keeps a job's pickled problem until the job ends, and copies it several times on its way
to each worker. A general compressor would take longer than those copies, but these forms do not.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LARGE = 50_000  # entries; packing a shorter array would save less time than it takes
_SAMPLE = 1000  # a form is tried on this many entries first, so that most failures are quick
_LONGEST_STEP = 255  # the largest difference that fits in a byte
_MOST_LONG_STEPS = 0.1  # with a larger share of longer steps, differences would save too little

Packed = tuple[Callable[..., Any], tuple[Any, ...]]  # a function that returns the array again


def packed(value: Any) -> bytes:
    """Return a pickle of `value` in which large arrays are packed. `pickle.loads` reads it."""
    stream = io.BytesIO()
    _Packer(stream, pickle.HIGHEST_PROTOCOL).dump(value)
    return stream.getvalue()


class _Packer(pickle.Pickler):
    """A pickler that writes each large vector in the first short form that fits it."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is not np.ndarray or value.ndim != 1 or len(value) < _LARGE:
            return NotImplemented
        form: Packed | None = None
        if value.dtype == bool:
            form = _from_bits, (np.packbits(value).tobytes(), len(value))
        elif value.dtype == np.float64:
            form = _as_constant(value) or _as_small_integers(value)
        elif value.dtype == np.int32:
            form = _as_steps(value)
        return form or NotImplemented


def _from_bits(bits: bytes, size: int) -> NDArray[np.bool_]:
    return np.unpackbits(np.frombuffer(bits, np.uint8), count=size).view(bool)


def _as_constant(values: NDArray[np.float64]) -> Packed | None:
    """Return the packed form of an array whose entries all have the same bits, or else None."""
    bits = values.view(np.int64)
    if all((part == bits[0]).all() for part in (bits[:_SAMPLE], bits)):
        return np.full, (len(values), values[0])
    return None


def _as_small_integers(values: NDArray[np.float64]) -> Packed | None:
    """Return the packed form of an array whose entries all fit in a signed byte, or else None."""
    for part in (values[:_SAMPLE], values):
        with np.errstate(invalid="ignore"):
            small = part.astype(np.int8)
        # The signs are compared because -0.0 is equal to 0, but would not return from it.
        if (small != part).any() or (np.signbit(part) != (small < 0)).any():
            return None
    return np.asarray, (small, np.float64)


def _as_steps(values: NDArray[np.int32]) -> Packed | None:
    """Return the packed form of an array that mostly rises by small steps, or else None."""
    for part in (values[:_SAMPLE], values):
        steps = np.diff(part, prepend=np.int32(0))
        long = steps.view(np.uint32) > _LONGEST_STEP  # which includes every step down
        if np.count_nonzero(long) > _MOST_LONG_STEPS * len(part):
            return None
    return _from_steps, (steps.astype(np.uint8), np.flatnonzero(long), steps[long])


def _from_steps(
    steps: NDArray[np.uint8], long: NDArray[np.intp], long_steps: NDArray[np.int32]
) -> NDArray[np.int32]:
    values = steps.astype(np.int32)
    values[long] = long_steps
    return np.cumsum(values, out=values)
