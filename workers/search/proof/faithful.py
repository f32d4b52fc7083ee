"""A mixed-integer program whose numbers all lie in the range that HiGHS treats faithfully.

The bound of a mixed-integer program has no certificate that we could check, so it rests on HiGHS.
Outside this range, HiGHS drops small entries and loses points to its tolerances. Whatever lies
outside the range is relaxed here first, so the program still admits every point.
"""

from __future__ import annotations

from math import inf
from typing import Any, NamedTuple

import highspy
import numpy as np

from problems.expressions.graph import Flags
from problems.expressions.rounding import EPSILON
from problems.jit.kernels import Floats
from problems.presolve.scaling import power_of_two
from workers.search.linear.highs import loaded
from workers.search.linear.program import Program, ProgramDraft
from workers.search.linear.session import Session
from workers.search.proof.certificate import LinearRows
from workers.search.proof.relaxation import LinearRelaxation

_LARGEST_ENTRY = 1e6  # a row with a larger entry is scaled down
_WIDEST_RATIO = 1e6  # an entry this many times smaller than its row's largest is relaxed away
_SMALLEST_ENTRY = 1e-6  # so is an entry that is smaller than this after scaling
_LARGEST_END = 1e8  # a larger side or bound is dropped
_SMALLEST_COST = 1e-3  # a smaller cost is replaced by its least possible contribution
_USUAL_COST = 1e3  # the largest cost is scaled to this, or higher if small costs need that
_LARGEST_COST = 1e6  # the limit of that scaling
_NARROWEST = 1e-4  # a narrower range of an unfixed column is widened, or HiGHS would fix it
# HiGHS's feasibility tolerance. Its bound is lowered by twice this, both relatively and absolutely.
_TOLERANCE = 1e-7
# HiGHS's presolve cuts off the optimum of about one small program in 1,600, also within this range.
_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": _TOLERANCE,
}
_SMALL_COST_MARGIN = 20  # times `_SMALLEST_COST`: the aim for the smallest scaled cost
_COVERED_ERROR = 0.01  # of the tolerance: a smaller rounding error needs no widening of a side
_NEAR_OVERFLOW = 1e300  # stands for the infinite sides of a free row, so that its scale is not 0
_Status = highspy.HighsModelStatus


class WellScaledProgram(NamedTuple):
    """A relaxation as a mixed-integer program, scaled into the range where HiGHS is reliable."""

    program: Program
    units: Floats  # the unit of each node's column
    cost_scale: float  # the program's cost is the model's cost times this

    @classmethod
    def of(
        cls, relaxation: LinearRelaxation, integer: Flags, integral: Flags
    ) -> WellScaledProgram | None:
        """Return the program, or None if its cost cannot be scaled or no integer is left.

        `integer` marks the columns to branch on. `integral` marks all the columns whose values are
        always integers.
        """
        units, rows = np.where(integral, 1.0, relaxation.units), relaxation.rows
        low, high = (end / units for end in relaxation.ends())
        rows = rows._replace(weight=rows.weight * units[rows.column])
        rows = _absorbed(rows, (low == high)[rows.column], low, high)
        rows = _in_range(_with_small_big_m(rows, integral, low, high), low, high)
        cost = relaxation.cost * units
        sizes = abs(cost[(cost != 0) & (low < high)]) if cost[low < high].any() else np.ones(1)
        scale = max(_USUAL_COST / sizes.max(), _SMALL_COST_MARGIN * _SMALLEST_COST / sizes.min())
        scale = float(power_of_two(min(scale, _LARGEST_COST / sizes.max())))
        cost *= scale
        removed = (cost != 0) & ((abs(cost) < _SMALLEST_COST) | (low == high))
        least = cost[removed] * np.where(cost > 0, low, high)[removed]
        offset = least.sum() - (len(least) + 1) * EPSILON * abs(least).sum()
        if not np.isfinite(offset):
            return None
        cost[removed], open_ = 0.0, low < high
        narrow = open_ & (high - low < _NARROWEST)
        low = np.where(open_ & (abs(low) > _LARGEST_END), -inf, low - _NARROWEST * narrow)
        high = np.where(open_ & (abs(high) > _LARGEST_END), inf, high + _NARROWEST * narrow)
        draft = ProgramDraft(low, high, integer, cost)
        draft.sparse_rows(*rows)
        program = draft.program(cost)._replace(offset=float(offset))
        return cls(program, units, scale) if program.integer.any() else None


class MixedIntegerRun:
    """A HiGHS solve of a scaled mixed-integer program, which can be paused and resumed."""

    def __init__(self, scaled: WellScaledProgram, gap: float, **options: Any) -> None:
        self._scaled = scaled
        self.session = Session(loaded(scaled.program, _OPTIONS | {"mip_rel_gap": gap, **options}))

    @property
    def _status(self) -> highspy.HighsModelStatus | None:
        return self.session.highs.getModelStatus() if self.session.ended else None

    @property
    def bound(self) -> float:
        """Return HiGHS's bound on the cost, lowered for its tolerance. Infeasible gives inf."""
        bound, status = self.session.bound, self._status
        if status == _Status.kInfeasible:
            return inf
        if status == _Status.kOptimal:
            bound = self.session.highs.getInfo().mip_dual_bound
        elif status not in (None, _Status.kInterrupt):
            return -inf
        if not abs(bound) < inf:
            return -inf
        return (bound - 2 * _TOLERANCE * (1 + abs(bound))) / self._scaled.cost_scale

    def take_points(self) -> list[Floats]:
        """Return each solution found since the last call, as a value for each node."""
        program, solutions = self._scaled.program, self.session.take_solutions()
        if self._status == _Status.kOptimal:
            solutions[-1:] = [np.array(self.session.highs.getSolution().col_value)]
        return [program.expand(x) * self._scaled.units for x in solutions]


def _term_ends(rows: LinearRows, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest value of each entry's term within the columns' bounds."""
    at_low, at_high = rows.weight * low[rows.column], rows.weight * high[rows.column]
    return np.fmin(at_low, at_high), np.fmax(at_low, at_high)


def _totals(rows: LinearRows, terms: Floats) -> tuple[Floats, Floats]:
    """Return the sum of each row's terms, and a bound on the rounding error of using it."""
    count = len(rows.lower)
    roundings = np.bincount(rows.row, terms != 0, count) + 3
    sizes = np.bincount(rows.row, abs(terms), count)
    return np.bincount(rows.row, terms, count).astype(float), roundings * EPSILON * sizes


def _absorbed(rows: LinearRows, removed: Flags, low: Floats, high: Floats) -> LinearRows:
    """Return the rows without the `removed` entries, with sides widened by those terms' range."""
    if not removed.any():
        return rows
    least, most = (
        _totals(rows, np.where(removed, end, 0.0)) for end in _term_ends(rows, low, high)
    )
    lower, upper = rows.lower - most[0], rows.upper - least[0]
    # HiGHS's tolerance covers a small rounding error, and an equality should stay one.
    lower -= np.where(most[1] > _COVERED_ERROR * _TOLERANCE, most[1], 0.0)
    upper += np.where(least[1] > _COVERED_ERROR * _TOLERANCE, least[1], 0.0)
    sides = np.where(np.isnan(lower), -inf, lower), np.where(np.isnan(upper), inf, upper)
    return LinearRows(rows.row[~removed], rows.column[~removed], rows.weight[~removed], *sides)


def _with_small_big_m(rows: LinearRows, integral: Flags, low: Floats, high: Floats) -> LinearRows:
    """Return the rows with each big M cut to what the bounds allow (Savelsbergh 1994).

    The new weights and sides leave room for rounding error.
    """
    sign = np.where(rows.upper == inf, 1.0, -1.0)
    side = np.where(rows.upper == inf, rows.lower, np.where(rows.lower == -inf, -rows.upper, -inf))
    turned = rows._replace(weight=rows.weight * sign[rows.row])
    least = _term_ends(turned, low, high)[0]
    total, error = _totals(rows, least)
    error += 4 * EPSILON * abs(side)
    deficit = (side - total + error)[rows.row]  # the row's largest possible violation
    cut = integral[rows.column] & (deficit > 0) & (2 * deficit < abs(rows.weight))
    if not cut.any():
        return rows
    weight = np.where(cut, np.sign(turned.weight) * deficit, turned.weight)
    change = _totals(rows, np.where(cut, least * (weight / turned.weight - 1), 0.0))[0]
    changed, side = np.bincount(rows.row, cut, len(side)) > 0, side + change - error
    lower = np.where(changed & (sign > 0), side, rows.lower)
    upper = np.where(changed & (sign < 0), -side, rows.upper)
    return LinearRows(rows.row, rows.column, weight * sign[rows.row], lower, upper)


def _in_range(rows: LinearRows, low: Floats, high: Floats) -> LinearRows:
    """Return the rows scaled into HiGHS's range, with tiny entries and huge sides relaxed."""
    largest = np.zeros(len(rows.lower))
    np.maximum.at(largest, rows.row, abs(rows.weight))
    ends = abs(np.array([rows.lower, rows.upper]))
    scale = np.clip(largest, 1.0, _LARGEST_ENTRY) / np.where(largest > 0, largest, 1.0)
    scale = np.minimum(
        scale,
        _LARGEST_END / np.where(np.isfinite(ends), ends, inf).min(axis=0).clip(1, _NEAR_OVERFLOW),
    )
    scale = power_of_two(scale)
    rows = LinearRows(
        rows.row, rows.column, rows.weight * scale[rows.row], rows.lower * scale, rows.upper * scale
    )
    smallest = np.maximum(largest * scale / _WIDEST_RATIO, _SMALLEST_ENTRY)
    rows = _absorbed(rows, abs(rows.weight) < smallest[rows.row], low, high)
    lower = np.where(abs(rows.lower) <= _LARGEST_END, rows.lower, -inf)
    upper = np.where(abs(rows.upper) <= _LARGEST_END, rows.upper, inf)
    return rows._replace(lower=lower, upper=upper).selected((lower > -inf) | (upper < inf))
