"""Multipliers that are exact enough for columns without bounds.

A basic column's reduced cost should be zero, and is some rounding error. Times an infinite bound,
that proves nothing. Iterative refinement (Gleixner, Steffy and Wolter 2016) removes the error: it
is computed exactly, in integers, and the solver's basis gives the correction. That goes on until
the error is negligible even beside the largest float, which no variable can exceed.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from problems.interrupts import is_stopped
from problems.jit.kernels import Floats, Ints
from workers.search.proof.certificate import LinearRows, Multipliers

Integers = NDArray[np.object_]  # Python's, which have any length
Correction = Callable[[Floats], Floats]

_BITS = 1400  # after the point, in a multiplier
# A number below 2 to this power counts as zero. The largest float is below 2**1024.
_NEGLIGIBLE = -1200
NEGLECTED = 1e-30  # what all such numbers together can take off a bound
_SPARE_BITS = 60  # by which the basic columns go further, since other columns follow from theirs
_LEAST_GAIN = 8  # bits in one step. With less, the basis is too ill-conditioned to go on
_STEP_EFFORT, _EFFORT_BY_ENTRY, _EFFORT_BY_LINE = 60_000, 120, 250


class Refinement:
    """Multipliers and their reduced costs as exact binary fractions."""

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
        """Add about `step * 2**exponent` to the multipliers."""
        bits = min(_fraction_bits(step), _BITS + exponent, 120 - math.frexp(abs(step).max())[1])
        whole, shift = _integers(step, bits), _BITS + exponent - bits
        self._y += whole << shift
        change = np.add.reduceat(self._weight * whole[self._row], self._starts)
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
            dropped, before = max(length - 60, 0), length
            step = correct(np.ldexp((errors >> dropped).astype(float), dropped - length))
            if not np.isfinite(step).all():
                return
            self._move(step, length - bits)

    def multipliers(self) -> Multipliers:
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
    whole = np.ldexp(fractions, 53).astype(np.int64) >> np.clip(-shifts, 0, 63)
    return whole.astype(object) << np.maximum(shifts, 0).astype(object)


def _enclosures(numbers: Integers, bits: int) -> tuple[Floats, Floats]:
    """Return floats on both sides of each number over 2**bits; two zeros if it is negligible."""
    low, high = np.zeros((2, len(numbers)))
    counts = abs(numbers) >> (bits + _NEGLIGIBLE) != 0
    large = abs(numbers[counts]) >> (bits + 1000) != 0
    nearest = (np.where(large, 0, numbers[counts]) / (1 << bits)).astype(float)
    low[counts] = np.where(large, -math.inf, np.nextafter(nearest, -math.inf))
    high[counts] = np.where(large, math.inf, np.nextafter(nearest, math.inf))
    return low, high
