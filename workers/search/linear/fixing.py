"""Fix and propagate, with backtracking, on the rows of a linear program (Achterberg 2007).

Each row keeps the least and the greatest sum that its terms can have. So fixing a variable takes
work only for the rows that contain it, and for what those rows imply. Nothing here is a proof.
"""

from __future__ import annotations

from math import inf

import numpy as np

from problems.jit.grouping import grouped
from problems.jit.kernels import Bytes, Floats, Ints, inline, kernel, routine, signed
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.linear.program import Program

_TOLERANCE = 1e-6  # a row may be violated by this much, relative to its side
_GAIN = 0.05  # a continuous column is narrowed only if that removes over this share of its range
_BACKTRACKS = 100  # after this many dead ends, the search ignores rows that cannot hold
_ENTRY_EFFORT = 4  # the effort of visiting one entry of the matrix
# Propagation may record this many changes of bounds for each column. The trail has room for one
# more for each column, and a few to spare, because the search's own choices must be recorded too.
_CHANGES_PER_COLUMN = 7
_SPARE_CHANGES = 16


class Fixer(Struct):
    """Fixes the integer columns of a linear program one at a time, and propagates its rows.

    After `fix`, `lower` and `upper` hold the value of each integer column that was fixed.
    """

    start: Ints  # the matrix, by rows
    column: Ints
    coefficient: Floats
    column_start: Ints  # and by columns
    row: Ints
    weight: Floats
    integer: Ints
    lower: Floats
    upper: Floats
    # For each row:
    row_lower: Floats
    row_upper: Floats
    least: Floats  # the sum of the terms' lower bounds, without the infinite ones
    most: Floats  # the same for their upper bounds
    infinite_below: Ints  # the number of terms without a lower bound
    infinite_above: Ints  # the number of terms without an upper bound
    widest: Floats  # the widest initial range of a term; a row with more slack implies nothing
    queued: Bytes
    queue: Ints
    queue_count: int
    # The trail, which holds each changed column and its bounds before the change:
    changed: Ints
    old_lower: Floats
    old_upper: Floats
    change_count: int
    # For each depth of the search:
    place: Ints  # the position in `order` of the column that is fixed there
    changes_before: Ints  # the length of the trail before that column was fixed
    tries: Ints  # the number of values that have been tried for the column
    lenient: bool  # whether a row that cannot hold is ignored
    effort: int

    def __init__(self, program: Program) -> None:
        self._program = program
        columns, rows = len(program.kept), len(program.row_lower)
        owner = np.repeat(np.arange(rows), np.diff(program.start))
        column_start, by_column = grouped(program.column, columns)
        ends = program.coefficient * np.stack([program.lower, program.upper])[:, program.column]
        ends = np.sort(np.where(program.coefficient == 0, 0.0, ends), axis=0)
        widest, infinite = np.zeros(rows), np.isinf(ends)
        np.maximum.at(widest, owner, ends[1] - ends[0])
        least, most = (np.bincount(owner, end, rows) for end in np.where(infinite, 0.0, ends))
        below, above = (np.bincount(owner, flags, rows) for flags in infinite)
        room = (_CHANGES_PER_COLUMN + 1) * columns + _SPARE_CHANGES
        super().__init__(
            start=program.start, column=program.column, coefficient=program.coefficient,
            column_start=column_start, row=owner[by_column], weight=program.coefficient[by_column],
            integer=program.integer, lower=program.lower.copy(), upper=program.upper.copy(),
            row_lower=program.row_lower, row_upper=program.row_upper, least=least, most=most,
            infinite_below=below, infinite_above=above, widest=widest,
            queued=np.zeros(rows), queue=np.zeros(rows),
            changed=np.zeros(room), old_lower=np.zeros(room), old_upper=np.zeros(room),
            **{name: np.zeros(columns + 1) for name in ("place", "changes_before", "tries")},
        )  # fmt: skip
        changing = "lower", "upper", "least", "most", "infinite_below", "infinite_above"
        self._first = {name: getattr(self, name).copy() for name in changing}

    def fix(self, order: Ints, wanted: Floats, control: Control) -> tuple[Floats, bool]:
        """Give each integer variable of `order` the value nearest `wanted` that the rows allow.

        Returns `wanted` with those values, and whether every row may still hold.
        """
        program, x = self._program, wanted.copy()
        # Undoing the changes would leave rounding errors, and one search would affect the next.
        for name, first in self._first.items():
            getattr(self, name)[:] = first
        indices = np.full(len(program.values), -1)
        indices[program.kept] = np.arange(len(program.kept))
        free = order[indices[order] >= 0]
        x[order], self.effort = program.values[order], 0
        holds = _search(self, indices[free], wanted[free], control)
        values = np.clip(
            np.rint(wanted[free]), self.lower[indices[free]], self.upper[indices[free]]
        )
        x[free] = values
        return x, holds


@kernel
def _search(fixer: Fixer, order: Ints, wanted: Floats, control: Control) -> bool:
    """Fix the columns of `order` depth first, and return whether every row may still hold.

    Each column tries the allowed value nearest to its wanted value, and then a neighbouring value.
    If both fail, the search backtracks. Once it may not backtrack, it keeps the first value.
    """
    fixer.change_count, fixer.lenient, depth, dead_ends = 0, False, 0, 0
    fixer.place[0] = fixer.tries[0] = 0
    while not halted(control):
        place = fixer.place[depth]
        while place < len(order) and fixer.lower[order[place]] == fixer.upper[order[place]]:
            place += 1
        if place == len(order):
            return dead_ends <= _BACKTRACKS
        j, tries = order[place], fixer.tries[depth]
        fixer.place[depth], fixer.tries[depth] = place, tries + 1
        fixer.changes_before[depth] = fixer.change_count
        if tries == 2:
            dead_ends += 1 if depth else _BACKTRACKS + 1
            if dead_ends <= _BACKTRACKS:
                depth -= 1
                _undo(fixer, fixer.changes_before[depth])
                continue
        value = min(max(np.rint(wanted[place]), fixer.lower[j]), fixer.upper[j])
        if tries == 1:
            up = value < fixer.upper[j] and (wanted[place] > value or value == fixer.lower[j])
            value += 1 if up else -1
        fixer.lenient = tries == 2
        _narrow(fixer, j, value, value)
        if _propagate(fixer):
            depth += 1
            fixer.place[depth], fixer.tries[depth] = place + 1, 0
        else:
            _undo(fixer, fixer.changes_before[depth])
    return False


@routine
def _undo(fixer: Fixer, count: int) -> None:
    """Undo the latest changes of column bounds, until only `count` recorded changes remain."""
    while fixer.change_count > count:
        fixer.change_count -= 1
        last = fixer.change_count
        _set_bounds(fixer, fixer.changed[last], fixer.old_lower[last], fixer.old_upper[last])


@routine
def _narrow(fixer: Fixer, j: int, low: float, high: float) -> None:
    """Set column j's bounds, save the old ones for backtracking, and queue the column's rows."""
    last = fixer.change_count
    fixer.changed[last] = j
    fixer.old_lower[last], fixer.old_upper[last] = fixer.lower[j], fixer.upper[j]
    fixer.change_count += 1
    _set_bounds(fixer, j, low, high)
    for row in fixer.row[fixer.column_start[j] : fixer.column_start[j + 1]]:
        if not fixer.queued[row]:
            fixer.queued[row], fixer.queue[fixer.queue_count] = 1, row
            fixer.queue_count += 1


@routine
def _set_bounds(fixer: Fixer, j: int, low: float, high: float) -> None:
    """Set the bounds of column j, and update the sums of the rows that contain it."""
    for entry in range(fixer.column_start[j], fixer.column_start[j + 1]):
        row, weight = fixer.row[entry], fixer.weight[entry]
        if weight:
            _add_term(fixer, row, weight * fixer.lower[j], weight * fixer.upper[j], -1)
            _add_term(fixer, row, weight * low, weight * high, 1)
    fixer.lower[j], fixer.upper[j] = low, high
    fixer.effort += 3 * _ENTRY_EFFORT * (fixer.column_start[j + 1] - fixer.column_start[j])


@inline
def _add_term(fixer: Fixer, row: int, a: float, b: float, sign: int) -> None:
    """Add a term that lies between a and b to a row's sums, or remove it if `sign` is -1."""
    if min(a, b) > -inf:
        fixer.least[row] += sign * min(a, b)
    else:
        fixer.infinite_below[row] += sign
    if max(a, b) < inf:
        fixer.most[row] += sign * max(a, b)
    else:
        fixer.infinite_above[row] += sign


@inline
def _propagate(fixer: Fixer) -> bool:
    """Tighten the queued rows until none is left. Return False at a conflict, unless lenient."""
    holds = True
    while fixer.queue_count:
        fixer.queue_count -= 1
        row = fixer.queue[fixer.queue_count]
        fixer.queued[row] = 0
        if holds:
            holds = _tighten(fixer, row) or fixer.lenient
    return holds


@inline
def _tighten(fixer: Fixer, row: int) -> bool:
    """Narrow each column to what the row's other terms allow. Return False at a conflict."""
    # How far the terms can rise from their least, and fall from their most.
    rise = fixer.row_upper[row] - fixer.least[row] + _TOLERANCE * (1 + abs(fixer.row_upper[row]))
    fall = fixer.most[row] - fixer.row_lower[row] + _TOLERANCE * (1 + abs(fixer.row_lower[row]))
    below, above = fixer.infinite_below[row], fixer.infinite_above[row]
    if (rise < 0 and not below) or (fall < 0 and not above):
        return False
    if (below > 1 or rise >= fixer.widest[row]) and (above > 1 or fall >= fixer.widest[row]):
        return True
    fixer.effort += _ENTRY_EFFORT * (fixer.start[row + 1] - fixer.start[row])
    for entry in range(fixer.start[row], fixer.start[row + 1]):
        j, weight = signed(fixer.column[entry]), fixer.coefficient[entry]
        # The rest of the trail is reserved for the search's choices, which cannot be skipped.
        if (
            fixer.lower[j] == fixer.upper[j]
            or not weight
            or fixer.change_count >= _CHANGES_PER_COLUMN * len(fixer.lower)
        ):
            continue
        a, b = weight * fixer.lower[j], weight * fixer.upper[j]
        least, most = min(a, b), max(a, b)
        top = rise + (least if least > -inf else 0.0) if below == (least == -inf) else inf
        bottom = (most if most < inf else 0.0) - fall if above == (most == inf) else -inf
        if top < most or bottom > least:
            _restrict(
                fixer, j, min(bottom / weight, top / weight), max(bottom / weight, top / weight)
            )
    return True


@inline
def _restrict(fixer: Fixer, j: int, low: float, high: float) -> None:
    """Narrow column j towards these bounds, if the change is large enough to be worth making."""
    lower, upper = fixer.lower[j], fixer.upper[j]
    if fixer.integer[j]:
        low, high = np.ceil(low), np.floor(high)
    high = max(min(high, upper), lower)
    low = min(max(low, lower), high)
    width = upper - lower
    gain = _GAIN * (width if width < inf else 1 + min(abs(lower), abs(upper), 1 / _TOLERANCE))
    gain = max(0.0 if fixer.integer[j] else gain, _TOLERANCE)
    if low - lower > gain or upper - high > gain:
        _narrow(fixer, j, low, high)
