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
    """Return the flags `DOWN` and `UP` of each node.

    `signs` holds, for each edge, the sign of the node's slope by that operand. It is 0 if the slope
    can have either sign.
    """
    pushed = np.zeros(len(tape.code), np.int64)
    pushed[tape.rows] = DOWN * (tape.upper < np.inf) + UP * (tape.lower > -np.inf)
    pushed[tape.objective] |= DOWN
    _pass_down(tape, signs, pushed)
    return pushed


@kernel
def _pass_down(tape: Tape, signs: Floats, pushed: Ints) -> None:
    """Pass each node's flags to its operands, and swap them where the slope is negative."""
    for node in range(len(pushed) - 1, tape.operations - 1, -1):
        same = pushed[node]
        opposite = (same & DOWN) * UP + (same & UP) // UP
        for edge in range(tape.first[node], tape.first[node + 1]):
            pushed[tape.operand[edge]] |= same * (signs[edge] >= 0) | opposite * (signs[edge] <= 0)
