"""Plain data that describes calls of expensive functions, and the tasks that concern them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Shapes = tuple[tuple[int, ...], ...]


class CallRecord(NamedTuple):
    """One call of a function, with its answer once known. `packed` encodes the bytes fields."""

    function: str
    shapes: Shapes  # of its arguments
    arguments: bytes
    point: bytes = b""  # the point for which the call was made, if known
    outputs: tuple[float, ...] | None = None  # None until answered; NaN for a bad output
    error: str | None = None
    seconds: float | None = None

    @property
    def key(self) -> tuple[str, Shapes, bytes]:
        return self[:3]


class Plan(NamedTuple):
    """A task: judge the points that `calls` complete, and choose `wanted` further calls."""

    calls: tuple[CallRecord, ...]
    wanted: int


class Make(NamedTuple):
    """A task: make this call of a plug-in, in a separate process."""

    call: CallRecord
    timeout: float | None


class Measure(NamedTuple):
    """A task: find out whether the plug-ins are expensive enough for the surrogate search.

    The task makes at most `most` calls.
    """

    most: int = 100


CallTask = Plan | Make | Measure


def packed(numbers: ArrayLike) -> bytes:
    """Return the numbers as little-endian doubles. -0.0 becomes 0.0, so equal numbers match."""
    return (np.array(numbers, "<f8") + 0.0).tobytes()


def unpacked(numbers: bytes) -> NDArray[np.float64]:
    return np.frombuffer(numbers, "<f8").astype(float)
