"""Fix and propagate, with backtracking, on the rows of a linear program (Achterberg 2007).

Each row keeps the least and the most that its terms can add up to. Fixing a variable then costs
only the rows that it is in, and what those imply. Nothing here is a proof.
"""

from __future__ import annotations

from math import inf

import numpy as np

from problems.jit.grouping import grouped
from problems.jit.kernels import Bytes, Floats, Ints, inline, kernel, routine, signed
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.linear.program import Program

_TOLERANCE = 1e-6  # relative, of a row's side
_GAIN = 0.05  # of its range: a continuous column that would shrink by less is left as it is
_BACKTRACKS = 100  # after so many dead ends, rows that cannot hold are passed over
_ENTRY_EFFORT = 4


class Fixer(Struct):
    """After `fix`, `lower` and `upper` hold each integer column's value."""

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
    least: Floats  # the sum of those of its terms' least values that are finite
    most: Floats
    endless_below: Ints  # how many of those are infinite
    endless_above: Ints
    widest: Floats  # of its terms' first ranges. With more room than that, it implies nothing
    queued: Bytes
    queue: Ints
    queue_count: int
    # Each change of a column's bounds, and the bounds before it:
    changed: Ints
    old_lower: Floats
    old_upper: Floats
    change_count: int
    # For each choice on the way to the present point:
    place: Ints  # in the order of the columns
    changes_before: Ints
    tries: Ints  # values that it has had
    lenient: bool  # a row that cannot hold is passed over
    effort: int

    def __init__(self, program: Program) -> None:
        self._program = program
        columns, rows = len(program.kept), len(program.row_lower)
        owner = np.repeat(np.arange(rows), np.diff(program.start))
        column_start, by_column = grouped(program.column, columns)
        ends = program.coefficient * np.stack([program.lower, program.upper])[:, program.column]
        ends = np.sort(np.where(program.coefficient == 0, 0.0, ends), axis=0)
        widest, endless = np.zeros(rows), np.isinf(ends)
        np.maximum.at(widest, owner, ends[1] - ends[0])
        least, most = (np.bincount(owner, end, rows) for end in np.where(endless, 0.0, ends))
        below, above = (np.bincount(owner, flags, rows) for flags in endless)
        room = 8 * columns + 16
        super().__init__(
            start=program.start, column=program.column, coefficient=program.coefficient,
            column_start=column_start, row=owner[by_column], weight=program.coefficient[by_column],
            integer=program.integer, lower=program.lower.copy(), upper=program.upper.copy(),
            row_lower=program.row_lower, row_upper=program.row_upper, least=least, most=most,
            endless_below=below, endless_above=above, widest=widest,
            queued=np.zeros(rows), queue=np.zeros(rows),
            changed=np.zeros(room), old_lower=np.zeros(room), old_upper=np.zeros(room),
            **{name: np.zeros(columns + 1) for name in ("place", "changes_before", "tries")},
        )  # fmt: skip
        changing = "lower", "upper", "least", "most", "endless_below", "endless_above"
        self._first = {name: getattr(self, name).copy() for name in changing}

    def fix(self, order: Ints, wanted: Floats, control: Control) -> tuple[Floats, bool]:
        """Give each integer variable of `order` the value nearest `wanted` that the rows allow.

        Returns `wanted` with those values, and whether every row may still hold.
        """
        program, x = self._program, wanted.copy()
        # Taking the changes back would leave rounding errors, and one search would affect the next.
        for name, first in self._first.items():
            getattr(self, name)[:] = first
        places = np.full(len(program.values), -1)
        places[program.kept] = np.arange(len(program.kept))
        free = order[places[order] >= 0]
        x[order], self.effort = program.values[order], 0
        holds = _search(self, places[free], wanted[free], control)
        values = np.clip(np.rint(wanted[free]), self.lower[places[free]], self.upper[places[free]])
        x[free] = values
        return x, holds


@kernel
def _search(f: Fixer, order: Ints, wanted: Floats, control: Control) -> bool:
    f.change_count, f.lenient, depth, dead_ends = 0, False, 0, 0
    f.place[0] = f.tries[0] = 0
    while not halted(control):
        place = f.place[depth]
        while place < len(order) and f.lower[order[place]] == f.upper[order[place]]:
            place += 1
        if place == len(order):
            return dead_ends <= _BACKTRACKS
        j, tries = order[place], f.tries[depth]
        f.place[depth], f.changes_before[depth], f.tries[depth] = place, f.change_count, tries + 1
        if tries == 2:
            dead_ends += 1 if depth else _BACKTRACKS + 1
            if dead_ends <= _BACKTRACKS:
                depth -= 1
                _undo(f, f.changes_before[depth])
                continue
        value = min(max(np.rint(wanted[place]), f.lower[j]), f.upper[j])
        if tries == 1:
            up = value < f.upper[j] and (wanted[place] > value or value == f.lower[j])
            value += 1 if up else -1
        f.lenient = tries == 2
        _narrow(f, j, value, value)
        if _propagate(f):
            depth += 1
            f.place[depth], f.tries[depth] = place + 1, 0
        else:
            _undo(f, f.changes_before[depth])
    return False


@routine
def _undo(f: Fixer, count: int) -> None:
    while f.change_count > count:
        f.change_count -= 1
        last = f.change_count
        _set_bounds(f, f.changed[last], f.old_lower[last], f.old_upper[last])


@routine
def _narrow(f: Fixer, j: int, low: float, high: float) -> None:
    last = f.change_count
    f.changed[last], f.old_lower[last], f.old_upper[last] = j, f.lower[j], f.upper[j]
    f.change_count += 1
    _set_bounds(f, j, low, high)
    for row in f.row[f.column_start[j] : f.column_start[j + 1]]:
        if not f.queued[row]:
            f.queued[row], f.queue[f.queue_count] = 1, row
            f.queue_count += 1


@routine
def _set_bounds(f: Fixer, j: int, low: float, high: float) -> None:
    for entry in range(f.column_start[j], f.column_start[j + 1]):
        row, weight = f.row[entry], f.weight[entry]
        if weight:
            _add_term(f, row, weight * f.lower[j], weight * f.upper[j], -1)
            _add_term(f, row, weight * low, weight * high, 1)
    f.lower[j], f.upper[j] = low, high
    f.effort += 3 * _ENTRY_EFFORT * (f.column_start[j + 1] - f.column_start[j])


@inline
def _add_term(f: Fixer, row: int, a: float, b: float, sign: int) -> None:
    if min(a, b) > -inf:
        f.least[row] += sign * min(a, b)
    else:
        f.endless_below[row] += sign
    if max(a, b) < inf:
        f.most[row] += sign * max(a, b)
    else:
        f.endless_above[row] += sign


@inline
def _propagate(f: Fixer) -> bool:
    holds = True
    while f.queue_count:
        f.queue_count -= 1
        row = f.queue[f.queue_count]
        f.queued[row] = 0
        if holds:
            holds = _tighten(f, row) or f.lenient
    return holds


@inline
def _tighten(f: Fixer, row: int) -> bool:
    """Narrow a row's columns to what its other terms leave them. False if the row cannot hold."""
    # How far the terms can rise from their least, and fall from their most.
    rise = f.row_upper[row] - f.least[row] + _TOLERANCE * (1 + abs(f.row_upper[row]))
    fall = f.most[row] - f.row_lower[row] + _TOLERANCE * (1 + abs(f.row_lower[row]))
    below, above = f.endless_below[row], f.endless_above[row]
    if (rise < 0 and not below) or (fall < 0 and not above):
        return False
    if (below > 1 or rise >= f.widest[row]) and (above > 1 or fall >= f.widest[row]):
        return True
    f.effort += _ENTRY_EFFORT * (f.start[row + 1] - f.start[row])
    for entry in range(f.start[row], f.start[row + 1]):
        j, weight = signed(f.column[entry]), f.coefficient[entry]
        # The rest of the room for changes is kept for the choices, which cannot be left out.
        if f.lower[j] == f.upper[j] or not weight or f.change_count >= 7 * len(f.lower):
            continue
        a, b = weight * f.lower[j], weight * f.upper[j]
        least, most = min(a, b), max(a, b)
        top = rise + (least if least > -inf else 0.0) if below == (least == -inf) else inf
        bottom = (most if most < inf else 0.0) - fall if above == (most == inf) else -inf
        if top < most or bottom > least:
            _restrict(f, j, min(bottom / weight, top / weight), max(bottom / weight, top / weight))
    return True


@inline
def _restrict(f: Fixer, j: int, low: float, high: float) -> None:
    lower, upper = f.lower[j], f.upper[j]
    if f.integer[j]:
        low, high = np.ceil(low), np.floor(high)
    high = max(min(high, upper), lower)
    low = min(max(low, lower), high)
    width = upper - lower
    gain = _GAIN * (width if width < inf else 1 + min(abs(lower), abs(upper), 1 / _TOLERANCE))
    gain = max(0.0 if f.integer[j] else gain, _TOLERANCE)
    if low - lower > gain or upper - high > gain:
        _narrow(f, j, low, high)
