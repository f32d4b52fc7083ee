"""The derivatives of a tape's operators, and the directions in which each node is pushed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats, Ints, kernel
from workers.search.tape.operate import operate, slopes
from workers.search.tape.tape import Tape

# These flags say on which sides a node needs rows in a linear program.
DOWN = 1  # the cost or a row would gain if the node were below its true value
UP = 2  # the cost or a row would gain if the node were above its true value


class CurveDerivatives(NamedTuple):
    """The values of operators f(a, b), with their first and second derivatives by a and by b."""

    value: Floats
    slope_a: Floats
    slope_b: Floats
    second_derivative_a: Floats
    second_derivative_b: Floats


def expand(code: Ints, a: Floats, b: Floats) -> CurveDerivatives:
    """Return the operators' values and derivatives at a and b, which may have leading axes."""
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
    """Return flags that say whether a linear program must bound each node from below or above.

    A node gets `DOWN` if the cost or a row could gain from a value below its true value, and `UP`
    if they could gain from a value above it. `signs` holds, for each edge of the expression graph,
    the sign of the node's derivative by that operand. It is 0 if the derivative can have either
    sign.
    """
    pushed = np.zeros(len(tape.code), np.int64)
    pushed[tape.rows] = DOWN * (tape.upper < np.inf) + UP * (tape.lower > -np.inf)
    pushed[tape.objective] |= DOWN
    _pass_down(tape, signs, pushed)
    return pushed


@kernel
def _pass_down(tape: Tape, signs: Floats, pushed: Ints) -> None:
    """Pass the flags `DOWN` (bound it from below) and `UP` (from above) from nodes to operands.

    The flags in `pushed` are swapped for an operand in which the node decreases. If the sign of
    that derivative is unknown, the operand gets both the original and the swapped flags.
    """
    for node in range(len(pushed) - 1, tape.operations - 1, -1):
        same = pushed[node]
        opposite = (same & DOWN) * UP + (same & UP) // UP
        for edge in range(tape.first[node], tape.first[node + 1]):
            pushed[tape.operand[edge]] |= same * (signs[edge] >= 0) | opposite * (signs[edge] <= 0)
