"""Refines multipliers until they prove a bound even where columns are unbounded.

A basic column's reduced cost should be zero, but in floating point it is a small error. That error
times an infinite bound proves nothing. Iterative refinement (Gleixner, Steffy and Wolter 2016)
removes the error: the error is computed exactly, in integers, and the solver's basis gives the
correction. This is repeated until the error is negligible even when multiplied by the largest
float, which no variable can exceed.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from problems.interrupts import is_stopped
from problems.jit.kernels import Floats, Ints
from workers.search.proof.certificate import LinearRows, Multipliers

Integers = NDArray[np.object_]  # Python integers, which have any length
Correction = Callable[[Floats], Floats]

_BITS = 1400  # the bits after the binary point in a multiplier
# A number below 2 to this power counts as zero. The largest float is below 2**1024.
_NEGLIGIBLE = -1200
NEGLECTED = 1e-30  # the most that all such negligible numbers together can take off a bound
# Basic columns are refined by this many more bits, since the other columns' errors follow from
# theirs.
_SPARE_BITS = 60
_LEAST_GAIN = 8  # bits per step. With a smaller gain, the basis is too ill-conditioned to go on
_STEP_EFFORT = 60_000  # the effort that is charged for one step of refinement
_EFFORT_BY_ENTRY = 120  # and for each entry of the matrix in that step
_EFFORT_BY_LINE = 250  # and for each row and column
_STEP_BITS = 120  # the most bits that are kept of a correction, which keeps the products short
_ERROR_BITS = 60  # the leading bits of an error that are kept: a little more than a float holds
_OVERFLOW_BITS = 1000  # a number of 2 to this power or more is too near overflow to be enclosed


class Refinement:
    """Multipliers and their reduced costs, held as exact binary fractions."""

    def __init__(self, rows: LinearRows, cost: Floats, y: Floats) -> None:
        self.effort, self._count = 0.0, len(y)
        order = np.argsort(rows.column, kind="stable")
        self._row, columns = rows.row[order], rows.column[order]
        self._starts = np.flatnonzero(np.diff(columns, prepend=-1))
        self._columns = columns[self._starts]
        self._weight_bits = _fraction_bits(np.append(rows.weight, cost))
        self._weight = _integers(rows.weight[order], self._weight_bits)
        self._y = np.zeros(len(y), object)
        self._reduced = _integers(cost, self._weight_bits) << _BITS
        self._move(y, 0)

    def _move(self, step: Floats, exponent: int) -> None:
        """Add about `step * 2**exponent` to the multipliers, and update the reduced costs."""
        bits = min(
            _fraction_bits(step), _BITS + exponent, _STEP_BITS - math.frexp(abs(step).max())[1]
        )
        integers, shift = _integers(step, bits), _BITS + exponent - bits
        self._y += integers << shift
        change = np.add.reduceat(self._weight * integers[self._row], self._starts)
        self._reduced[self._columns] -= change << shift
        self.effort += _STEP_EFFORT + _EFFORT_BY_ENTRY * len(self._row)
        self.effort += _EFFORT_BY_LINE * (len(step) + len(self._columns))

    def settle(self, columns: Ints, targets: Floats, reach: float, correct: Correction) -> None:
        """Bring these columns' reduced costs to their targets, as closely as `reach` requires.

        `reach` is the largest size of any column's bound. `correct` takes an error for each of the
        columns, and returns the change of the multipliers that removes it.
        """
        bits = _BITS + self._weight_bits
        wanted, before = _integers(targets, bits), math.inf
        enough = (_NEGLIGIBLE if reach == math.inf else -math.frexp(reach)[1]) - _SPARE_BITS
        while len(columns) and not is_stopped():
            errors = self._reduced[columns] - wanted
            length = int(abs(errors).max()).bit_length()
            if not length or length - bits < enough or length > before - _LEAST_GAIN:
                return
            dropped, before = max(length - _ERROR_BITS, 0), length
            step = correct(np.ldexp((errors >> dropped).astype(float), dropped - length))
            if not np.isfinite(step).all():
                return
            self._move(step, length - bits)

    def multipliers(self) -> Multipliers:
        """Return floating-point enclosures of the multipliers and of the reduced costs."""
        return Multipliers(
            *_enclosures(self._y, _BITS), *_enclosures(self._reduced, _BITS + self._weight_bits)
        )


def _fraction_bits(numbers: Floats) -> int:
    """Return enough bits after the point to hold each of the numbers exactly."""
    return 53 - int(np.frexp(numbers[numbers != 0])[1].min(initial=53))


def _integers(numbers: Floats, bits: int) -> Integers:
    """Return each number times 2**bits, rounded downwards."""
    fractions, exponents = np.frexp(numbers)
    shifts = exponents.astype(np.int64) + (bits - 53)
    integers = np.ldexp(fractions, 53).astype(np.int64) >> np.clip(-shifts, 0, 63)
    return integers.astype(object) << np.maximum(shifts, 0).astype(object)


def _enclosures(numbers: Integers, bits: int) -> tuple[Floats, Floats]:
    """Return floats on both sides of each number over 2**bits; two zeros if it is negligible."""
    low, high = np.zeros((2, len(numbers)))
    counts = abs(numbers) >> (bits + _NEGLIGIBLE) != 0
    large = abs(numbers[counts]) >> (bits + _OVERFLOW_BITS) != 0
    nearest = (np.where(large, 0, numbers[counts]) / (1 << bits)).astype(float)
    low[counts] = np.where(large, -math.inf, np.nextafter(nearest, -math.inf))
    high[counts] = np.where(large, math.inf, np.nextafter(nearest, math.inf))
    return low, high
