"""Rounds a solution of the relaxation to integer values, without a further local solve."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints, kernel
from workers.search.control import halted
from workers.search.tape.box import Box, narrow
from workers.search.tape.incremental import Incremental, begin, put, undo, violation
from workers.search.tape.tape import evaluate

INTEGER_TOLERANCE = (
    1e-4  # a value this near an integer counts as one, since a barrier stops short of bounds
)
_HARMLESS_VIOLATION = 1e-7  # a rounding may add this much to a row's violation


@kernel
def round_freely(live: Incremental, x: Floats, integers: Ints, slack: float) -> None:
    """Round, in place, each integer whose rounding harms neither a row nor the cost.

    Each rounding may raise the cost by `slack`.
    """
    tape = live.tape
    evaluate(tape, x)
    for j in integers:
        nearest = np.rint(x[j])
        if abs(x[j] - nearest) < INTEGER_TOLERANCE:
            continue
        for value in (nearest, nearest + np.sign(x[j] - nearest)):
            begin(live)
            cost = tape.values[tape.objective]
            put(live, j, value)
            harmless = tape.values[tape.objective] <= cost + slack
            for row in live.touched[: live.touched_count]:
                now = violation(tape, row, tape.values[tape.rows[row]])
                before = violation(tape, row, live.old[tape.rows[row]])
                harmless &= now <= before + _HARMLESS_VIOLATION
            if harmless:
                x[j] = value
                break
            undo(live)


@kernel
def fix_in_turn(
    box: Box, lower: Floats, upper: Floats, order: Ints, wanted: Floats, spare: Floats
) -> bool:
    """Fix each variable of `order` as near its wanted value as interval reasoning allows.

    The bounds change in place. Variables are fixed in batches, which double after a success and
    halve after a conflict, so the work depends mainly on the number of conflicts. Return False if a
    variable can take neither its nearest value nor the next, or if the run is halted. `spare` is
    scratch space for a copy of both bounds.
    """
    n, done, batch = len(lower), 0, 1
    while done < len(order):
        if halted(box.tape.control):
            return False
        for k in range(n):
            spare[k], spare[n + k] = lower[k], upper[k]
        end, count, last, other = done, 0, 0, 0.0
        while end < len(order) and count < batch:
            j, end = order[end], end + 1
            if lower[j] < upper[j]:
                value = min(max(np.rint(wanted[j]), lower[j]), upper[j])
                up = value < upper[j] and (wanted[j] > value or value == lower[j])
                lower[j] = upper[j] = value
                count, last, other = count + 1, j, value + 1 if up else value - 1
        if count == 0 or narrow(box, lower, upper):
            done, batch = end, 2 * batch
            continue
        for k in range(n):
            lower[k], upper[k] = spare[k], spare[n + k]
        batch = max(count // 2, 1)
        if count == 1:
            lower[last] = upper[last] = other
            if not narrow(box, lower, upper):
                return False
    return True
