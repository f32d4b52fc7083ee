"""Calls of functions that are too dear to waste, as plain data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Shapes = tuple[tuple[int, ...], ...]


class CallRecord(NamedTuple):
    """Its arguments and its point are `packed`."""

    function: str
    shapes: Shapes  # of its arguments
    arguments: bytes
    point: bytes = b""  # that it was made for, if that is known
    outputs: tuple[float, ...] | None = None  # None until it is answered; NaN for a bad one
    error: str | None = None
    seconds: float | None = None

    @property
    def key(self) -> tuple[str, Shapes, bytes]:
        return self[:3]


class Plan(NamedTuple):
    """Judge the points that these calls complete, and choose the next calls."""

    calls: tuple[CallRecord, ...]
    wanted: int


class Make(NamedTuple):
    """Make this call of a plug-in, in a process of its own."""

    call: CallRecord
    timeout: float | None


class Measure(NamedTuple):
    """Find out whether the plug-ins are dear enough for this search, with at most so many calls."""

    most: int = 100


CallTask = Plan | Make | Measure


def packed(numbers: ArrayLike) -> bytes:
    return (np.array(numbers, "<f8") + 0.0).tobytes()


def unpacked(numbers: bytes) -> NDArray[np.float64]:
    return np.frombuffer(numbers, "<f8").astype(float)
