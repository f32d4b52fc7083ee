"""Finds the values of each variable at which the model has a kink or a jump.

Minima tend to lie at such values. They are bracketed on an even grid over the variable's range, and
then located by bisection.
"""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats, Ints, inline, kernel
from workers.search.tape.incremental import Incremental, begin, put, undo
from workers.search.tape.operate import CODES
from workers.search.tape.tape import Tape

_ABS, _LT, _LE, _MIN, _MAX = (CODES[name] for name in ("abs", "lt", "le", "min", "max"))
_GRID_CELLS = 96  # cells of the grid; two kinks of one node in one cell are missed
_BISECTIONS = 50  # enough to narrow a cell to the precision of a float
_MOST_EFFORT = 50_000_000  # so that a large model's first point is not held up
_KINKS_PER_NODE = 20  # space reserved for the results; further kinks are ignored
_LEAST_KINK_EFFORT = 100  # finding a kink takes more effort than this, which limits their number
_SEVERAL = -2  # marks a node that depends on more than one variable


def find_kinks(evaluator: Incremental, lower: Floats, upper: Floats) -> tuple[Ints, Floats]:
    """Return (starts, values), where variable j's kinks are values[starts[j] : starts[j + 1]]."""
    tape = evaluator.tape
    room = min(_KINKS_PER_NODE * len(tape.code), _MOST_EFFORT // _LEAST_KINK_EFFORT)
    owners, positions = np.zeros(room, np.int64), np.zeros(room)
    count = 0
    if not tape.calls and np.isin(tape.code, (_ABS, _LT, _LE, _MIN, _MAX)).any():
        count = _sweep(evaluator, np.full(len(tape.code), -1), lower, upper, owners, positions)
    order = np.argsort(owners[:count], kind="stable")
    return np.searchsorted(owners[order], np.arange(tape.variables + 1)), positions[order]


@inline
def _side(tape: Tape, node: int) -> bool:
    """Return which piece of an abs, min, max or comparison node applies at the current point.

    The result is `a < 0` for abs(a), `a <= b` for that comparison, and `a < b` for the others.
    """
    a = tape.values[tape.operand[tape.first[node]]]
    if tape.code[node] == _ABS:
        return bool(a < 0)
    b = tape.values[tape.operand[tape.first[node] + 1]]
    return bool(a <= b if tape.code[node] == _LE else a < b)


@kernel
def _sweep(
    evaluator: Incremental,
    sole_variable: Ints,
    lower: Floats,
    upper: Floats,
    owners: Ints,
    positions: Floats,
) -> int:
    """Write each kink's variable to `owners` and its value to `positions`. Return their number.

    Only nodes that depend on a single variable are searched. `sole_variable` starts at -1 and
    receives that variable for each node. A jump is recorded twice, once on each side.
    """
    tape, count = evaluator.tape, 0
    for j in range(tape.variables):
        sole_variable[j] = j
    for node in range(tape.operations, len(sole_variable)):
        for edge in range(tape.first[node], tape.first[node + 1]):
            other = sole_variable[tape.operand[edge]]
            if other != -1:
                sole_variable[node] = (
                    other if sole_variable[node] == -1 or sole_variable[node] == other else _SEVERAL
                )
        j, code = sole_variable[node], tape.code[node]
        jumps = code == _LT or code == _LE  # noqa: SIM109
        if j < 0 or not (jumps or code == _ABS or code == _MIN or code == _MAX):  # noqa: SIM109
            continue
        if not math.isfinite(upper[j] - lower[j]) or evaluator.effort > _MOST_EFFORT:
            continue
        begin(evaluator)
        side, width = False, (upper[j] - lower[j]) / _GRID_CELLS
        for step in range(_GRID_CELLS + 1):
            high = min(lower[j] + step * width, upper[j])
            put(evaluator, j, high)
            before, side = side, _side(tape, node)
            if step == 0 or side == before or count + 2 > len(positions):
                continue
            low = max(high - width, lower[j])
            for _ in range(_BISECTIONS):
                middle = 0.5 * (low + high)
                put(evaluator, j, middle)
                low, high = (low, middle) if _side(tape, node) == side else (middle, high)
            owners[count], positions[count] = j, low
            owners[count + 1], positions[count + 1] = j, high
            count += 2 if jumps else 1
        undo(evaluator)
    return count
