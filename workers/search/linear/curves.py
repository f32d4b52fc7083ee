"""The operators of a tape: their values and slopes anywhere, and which way each is pushed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats, Ints, kernel
from workers.search.tape.operate import operate, slopes
from workers.search.tape.tape import Tape

DOWN, UP = 1, 2  # the cost or a row would gain if a node were lower, or higher, than it is


class CurveDerivatives(NamedTuple):
    value: Floats
    first_slope: Floats  # by the first operand
    second_slope: Floats
    first_bend: Floats
    second_bend: Floats


def expand(code: Ints, a: Floats, b: Floats) -> CurveDerivatives:
    """Operators at these operands, which may have further axes in front."""
    code, a, b = (np.array(array, order="C") for array in np.broadcast_arrays(code, a, b))
    result = np.empty((5, a.size))
    _expand(code.ravel(), a.ravel(), b.ravel(), result.ravel())
    return CurveDerivatives(*result.reshape(5, *a.shape))


@kernel
def _expand(code: Ints, a: Floats, b: Floats, result: Floats) -> None:
    count = len(code)
    for i in range(count):
        result[i] = operate(code[i], a[i], b[i])
        fa, fb, faa, _, fbb = slopes(code[i], a[i], b[i], result[i])
        result[count + i], result[2 * count + i] = fa, fb
        result[3 * count + i], result[4 * count + i] = faa, fbb


def pushes(tape: Tape, signs: Floats) -> Ints:
    """For each node. An edge's sign is that of its node's slope: 0 if it can have either."""
    pushed = np.zeros(len(tape.code), np.int64)
    pushed[tape.rows] = DOWN * (tape.upper < np.inf) + UP * (tape.lower > -np.inf)
    pushed[tape.objective] |= DOWN
    _pass_down(tape, signs, pushed)
    return pushed


@kernel
def _pass_down(tape: Tape, signs: Floats, pushed: Ints) -> None:
    for node in range(len(pushed) - 1, tape.operations - 1, -1):
        same = pushed[node]
        opposite = (same & DOWN) * UP + (same & UP) // UP
        for edge in range(tape.first[node], tape.first[node + 1]):
            pushed[tape.operand[edge]] |= same * (signs[edge] >= 0) | opposite * (signs[edge] <= 0)
