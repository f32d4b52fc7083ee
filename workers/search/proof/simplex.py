"""A linear program that HiGHS solves, and whose bound our own code then proves."""

from __future__ import annotations

from math import inf
from typing import Any, NamedTuple

import highspy
import numpy as np

from problems.expressions.graph import Flags
from problems.interrupts import is_stopped
from problems.jit.kernels import Floats, Int32s, Ints, kernel
from problems.presolve.scaling import power_of_two
from workers.search.linear import gate
from workers.search.linear.highs import configured
from workers.search.proof.certificate import LinearRows, Multipliers
from workers.search.proof.refinement import NEGLECTED, Correction, Refinement

_OPTIONS: dict[str, Any] = {
    "presolve": "off", "small_matrix_value": 1e-12, "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}  # fmt: skip
_SOLVE_EFFORT = 200_000  # the effort that is charged for one solve
_EFFORT_BY_SIZE = 600  # and for each of its rows and columns
_STEP_EFFORT = 2000  # the effort that is charged for one simplex iteration
_STEP_BY_SIZE = 15  # and for each row and column in that iteration
_LONGEST_SOLVE = 3e8  # in effort. A longer solve is left unfinished, and can be resumed
_MOST_INTERRUPT_CHECKS = 2000  # after this many in one solve, HiGHS is cycling
# On a badly scaled program HiGHS can also cycle without an iteration or a check for an interrupt,
# and only its time limit ends that. The limit is many times what the iterations should take.
_SECONDS_BY_EFFORT = 3e-8
_VAST = 1e15  # HiGHS is not given a bound of this size or more
_SMALLEST_ROW = 1e-2  # a row is scaled up until its largest entry is at least this
_LARGEST_ROW = 1e4  # a row is scaled down until its largest entry is at most this
_LARGEST_COST = 1e9  # HiGHS fails on larger costs. The largest cost is scaled to between 1 and this
_THIN = 1e-11  # a row whose range is below this share of its side goes to HiGHS as an equality
_ROUNDING = 1e-7  # a reduced cost below this share of its terms is only rounding error
_WIDE = 1e6  # a column with a wider range needs its reduced cost refined to zero
_MOST_DENSE = 500_000  # the most entries of a matrix whose pseudo-inverse is computed
_NUDGE = 3e-8  # a change of the costs that is just large enough for HiGHS to notice
_MOST_NUDGES = 3  # limits the further solves that one refinement makes
_LEAST_ITERATIONS = 1000  # `_LONGEST_SOLVE` never limits a solve to fewer iterations
_ITERATIONS_BY_SIZE = 20  # the most for each row and column, which ends a stalled solve
_LEAST_SECONDS = 1.0  # the shortest time limit, so that a small solve is not ended by chance
_LOSS_BY_DISTANCE = 0.01  # of the distance to the cutoff: a smaller loss needs no refinement
_NEAR_OVERFLOW = 1e300  # a finite number that replaces a bound which has overflowed
_Status = highspy.HighsModelStatus


class Solved(NamedTuple):
    """The result of a linear program: a proved bound, and HiGHS's solution if there is one."""

    bound: float  # +inf if the program is proved infeasible, and -inf if nothing is proved
    x: Floats | None = None
    # The least that each column adds to the bound, per unit above its lower end (`rise`) and per
    # unit below its upper end (`fall`).
    rise: Floats | None = None
    fall: Floats | None = None
    unfinished: bool = False


class Simplex:
    """A linear program in HiGHS, with our own copy of its data for the check of the bound.

    Rows and columns are scaled by powers of two, which is exact.
    """

    def __init__(self, units: Floats, **options: Any) -> None:
        self.highs, self.effort = configured(_OPTIONS | options), 0.0
        self.highs.addVars(len(units), *np.zeros((2, len(units))))
        self._units, self._columns = units, np.arange(len(units), dtype=np.int32)
        self._rows = LinearRows(np.zeros(0, int), np.zeros(0, int), *np.zeros((3, 0)))
        self._seen = np.zeros(len(units), np.int64)
        self._cost, self._cost_scale = np.zeros(len(units)), 1.0
        self._low = self._high = self._cost
        self._watched = False
        self._interrupt_checks = checks = [0]

        def check_interrupt(event: Any) -> None:
            checks[0] += 1
            event.interrupt(checks[0] > _MOST_INTERRUPT_CHECKS or is_stopped())

        self._check_interrupt = check_interrupt

    @property
    def row_count(self) -> int:
        return len(self._rows.lower)

    def add(self, rows: LinearRows) -> None:
        """Scale the rows, and add them both to HiGHS and to our own copy."""
        if not (count := len(rows.lower)):
            return
        weight, scale = rows.weight * self._units[rows.column], np.empty(count)
        starts, columns, merged = (
            np.empty(count, np.int32),
            np.empty(len(weight), np.int32),
            weight.copy(),
        )
        size = _pack(rows.row, rows.column, weight, scale, self._seen, starts, columns, merged)
        lower, upper = _outwards(rows.lower * scale, rows.upper * scale)
        self._rows = self._rows.followed_by(LinearRows(rows.row, rows.column, weight, lower, upper))
        if (thin := upper - lower < _THIN * np.maximum(abs(lower), scale)).any():
            lower[thin] = upper[thin] = 0.5 * lower[thin] + 0.5 * upper[thin]
        self.highs.addRows(count, *_moderate(lower, upper), size, starts, columns, merged)

    def keep(self, count: int) -> None:
        """Remove all rows but the first `count`."""
        if (surplus := self.row_count - count) > 0:
            self.highs.deleteRows(surplus, np.arange(count, self.row_count, dtype=np.int32))
            self._rows = self._rows.first(count)

    def pose(self, cost: Floats, low: Floats, high: Floats) -> None:
        """Set the cost and the columns' bounds."""
        self.assume(low, high)
        self.highs.changeColsBounds(len(low), self._columns, *_moderate(self._low, self._high))
        cost = cost * self._units
        largest = abs(cost).max() or 1.0
        self._cost_scale = float(power_of_two(min(max(largest, 1.0), _LARGEST_COST) / largest))
        self._set_cost(cost * self._cost_scale)

    def assume(self, low: Floats, high: Floats) -> None:
        """Set bounds that the proof may use, although HiGHS is not told of them."""
        self._low, self._high = _outwards(low / self._units, high / self._units)

    def _set_cost(self, cost: Floats) -> None:
        if len(changed := np.flatnonzero(cost != self._cost).astype(np.int32)):
            self.highs.changeColsCost(len(changed), changed, cost[changed])
        self._cost = cost

    def run(self) -> None:
        """Run the simplex method, within limits on its iterations and its time."""
        if not self._watched:
            self.highs.cbSimplexInterrupt.subscribe(self._check_interrupt)
            self._watched = True
        size = len(self._columns) + self.row_count
        step, self._interrupt_checks[0] = (
            _STEP_EFFORT + _STEP_BY_SIZE * size + len(self._rows.row),
            0,
        )
        limit = int(min(max(_LONGEST_SOLVE / step, _LEAST_ITERATIONS), _ITERATIONS_BY_SIZE * size))
        self.highs.setOptionValue("simplex_iteration_limit", limit)
        seconds = max(_SECONDS_BY_EFFORT * limit * step, _LEAST_SECONDS)
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + seconds)
        gate.run(self.highs)
        steps = self.highs.getInfo().simplex_iteration_count  # negative after a failure
        self.effort += _SOLVE_EFFORT + _EFFORT_BY_SIZE * size + max(steps, 0) * step

    @property
    def value(self) -> float:
        """Return the least cost that HiGHS reports, which is not proved."""
        return self.highs.getObjectiveValue() / self._cost_scale

    def conclude(self, cutoff: float, accuracy: float) -> Solved:
        """Return the bound that can be proved from the last run, with that run's solution.

        The multipliers are refined if the bound falls short of HiGHS's value by more than
        `accuracy`, and by more than a hundredth of the distance from that value to `cutoff`.
        """
        highs, status = self.highs, self.highs.getModelStatus()
        if status == _Status.kInfeasible:
            return Solved(inf if self._is_refuted() else -inf)
        solution = highs.getSolution()
        x = np.array(solution.col_value) * self._units if solution.value_valid else None
        unfinished = status in (_Status.kIterationLimit, _Status.kInterrupt)
        if not solution.dual_valid:
            return Solved(-inf, x, unfinished=unfinished)
        y = np.array(solution.row_dual)
        found = Multipliers.of(self._rows, self._cost, y)
        bound = found.bound(self._rows, self._low, self._high)
        if status == _Status.kOptimal:
            value = self.value * self._cost_scale
            distance = cutoff * self._cost_scale - value
            allowed = max(
                accuracy * self._cost_scale, _LOSS_BY_DISTANCE * distance * (distance < inf)
            )
            if not value - bound <= allowed:
                refined = self._refined(y, value - allowed)
                found, bound = refined if refined[1] > bound else (found, bound)
        scale = self._units * self._cost_scale
        rise, fall = found.reduced_low / scale, -found.reduced_high / scale
        return Solved(bound / self._cost_scale, x, rise, fall, unfinished)

    def ray(self) -> Floats | None:
        """Return a direction in which HiGHS finds that the cost falls for ever, unchecked."""
        if self.highs.getModelStatus() not in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            return None
        _, found, ray = self.highs.getPrimalRay()  # type: ignore[attr-defined]
        return np.asarray(ray) * self._units if found else None

    def _is_refuted(self) -> bool:
        """Return whether HiGHS's Farkas ray, refined if need be, proves infeasibility."""
        _, found, ray = self.highs.getDualRay()  # type: ignore[attr-defined]
        if not found:
            return False
        nothing, y = np.zeros(len(self._cost)), np.asarray(ray)
        rough = Multipliers.of(self._rows, nothing, y)
        if rough.bound(self._rows, self._low, self._high) > 0:
            return True
        # Most columns should have a zero reduced cost, and have only rounding error. Remove that.
        rows, y = self._rows, rough.row_low
        sizes = np.bincount(rows.column, abs(rows.weight * y[rows.row]), len(nothing))
        idle = abs(rough.reduced_low) <= _ROUNDING * np.maximum(sizes, abs(y).max())
        if self._by_basis(nothing, np.asarray(ray), nothing, idle)[1] > 0:
            return True
        return self._by_least_squares(y, idle & (self._high - self._low > _WIDE)) > 0

    def _refined(self, y: Floats, enough: float) -> tuple[Multipliers, float]:
        """Return refined multipliers and their bound. The work stops once that reaches `enough`.

        HiGHS overlooks a tiny reduced cost of the wrong sign, but times an infinite bound it ruins
        the proof. The costs are then perturbed so that the sign must come out right (Jansson 2004).
        """
        cost, rows = self._cost, self._rows
        targets, pushes, lifts = np.zeros(len(cost)), np.zeros(len(cost)), np.zeros(len(y))
        best = found, _ = self._by_basis(cost, y, targets)
        for _ in range(_MOST_NUDGES):
            if best[1] >= enough:
                break
            rising = (found.reduced_low < 0) & (self._high >= _VAST)
            falling = (found.reduced_high > 0) & (self._low <= -_VAST)
            free = (self._low <= -_VAST) & (self._high >= _VAST)
            wrong_rows = 1.0 * ((found.row_low < 0) & (rows.upper == inf))
            wrong_rows -= (found.row_high > 0) & (rows.lower == -inf)
            if not (rising.any() or falling.any() or wrong_rows.any()):
                break
            pushes += _NUDGE * (1.0 * rising - falling)  # this takes a free column into the basis
            targets, lifts = np.where(free, 0.0, pushes), lifts + _NUDGE * wrong_rows
            lifted = np.bincount(rows.column, rows.weight * lifts[rows.row], len(cost))
            self._set_cost(cost - pushes - lifted)
            self.run()
            if self.highs.getModelStatus() != _Status.kOptimal:
                break
            y = np.array(self.highs.getSolution().row_dual) + lifts
            found, bound = self._by_basis(cost, y, targets)
            best = (found, bound) if bound > best[1] else best
        self._set_cost(cost)
        return best

    def _by_basis(
        self, cost: Floats, y: Floats, targets: Floats, wanted: Flags | None = None
    ) -> tuple[Multipliers, float]:
        """Return multipliers that are refined with HiGHS's basis, and their bound.

        The reduced costs of the basic columns are brought to their targets. If `wanted` is given,
        only the basic columns that it marks are.
        """
        highs: Any = self.highs
        status, basic = highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk or not len(self._rows.row):
            return Multipliers.of(self._rows, cost, y), -inf
        indices = np.flatnonzero(basic >= 0)
        indices = indices if wanted is None else indices[wanted[basic[indices]]]

        def correct(errors: Floats) -> Floats:
            right = np.zeros(len(basic))
            right[indices] = errors
            step = np.array(highs.getBasisTransposeSolve(right)[1])
            step[-1 - basic[basic < 0]] = 0.0  # a basic row's multiplier stays as it is
            return step

        return self._refine(cost, y, basic[indices], targets, correct)

    def _by_least_squares(self, ray: Floats, wanted: Flags) -> float:
        """Refine a Farkas ray by least squares, and return its bound.

        HiGHS's basis may give a row a tiny multiplier of the wrong sign. So this uses only the rows
        whose multipliers cannot take the wrong sign.
        """
        rows, nothing = self._rows, np.zeros(len(wanted))
        movable = (abs(ray) > _ROUNDING * abs(ray).max()) | (rows.upper - rows.lower < inf)
        part = rows.selected(movable)
        entries = wanted[part.column]
        columns, indices = np.unique(part.column[entries], return_inverse=True)
        if not 0 < len(columns) * len(part.lower) <= _MOST_DENSE:
            return -inf
        matrix = np.zeros((len(columns), len(part.lower)))
        np.add.at(matrix, (indices, part.row[entries]), part.weight[entries])
        inverse, step = np.linalg.pinv(matrix), np.zeros(len(ray))
        self.effort += 2 * matrix.size * min(matrix.shape)

        def correct(errors: Floats) -> Floats:
            step[movable] = inverse @ errors
            return step

        return self._refine(nothing, ray * movable, columns, nothing, correct)[1]

    def _refine(
        self, cost: Floats, y: Floats, columns: Ints, targets: Floats, correct: Correction
    ) -> tuple[Multipliers, float]:
        """Return the refined multipliers, and the bound that they give."""
        refinement = Refinement(self._rows, cost, np.nan_to_num(y, posinf=0.0, neginf=0.0))
        reach = max(abs(self._low).max(), abs(self._high).max(), 1.0)
        refinement.settle(columns, targets[columns], reach, correct)
        self.effort += refinement.effort
        found = refinement.multipliers()
        bound = found.bound(self._rows, self._low, self._high)
        return found, float(np.nextafter(bound - NEGLECTED, -inf))


def _outwards(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return bounds in which a lower end of +inf, or an upper end of -inf, is made finite."""
    return np.minimum(low, _NEAR_OVERFLOW), np.maximum(high, -_NEAR_OVERFLOW)


def _moderate(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the bounds relaxed so that each is infinite or at most `_VAST` in size."""
    return (
        np.where(low > -_VAST, np.minimum(low, _VAST), -inf),
        np.where(high < _VAST, np.maximum(high, -_VAST), inf),
    )


@kernel
def _pack(
    row: Ints,
    column: Ints,
    weight: Floats,
    scale: Floats,
    seen: Ints,
    starts: Int32s,
    columns: Int32s,
    merged: Floats,
) -> int:
    """Scale each row's weights in place, and copy them with duplicate columns merged for HiGHS.

    Returns the number of entries in the copy.
    """
    size = end = 0
    for i in range(len(scale)):
        start, largest, starts[i], scale[i] = end, 0.0, size, 1.0
        while end < len(row) and row[end] == i:
            largest, end = max(largest, abs(weight[end])), end + 1
        while 0 < largest * scale[i] < _SMALLEST_ROW:
            scale[i] *= 2
        while _LARGEST_ROW < largest * scale[i] < inf:
            scale[i] /= 2
        for entry in range(start, end):
            weight[entry] *= scale[i]
            j, index = column[entry], seen[column[entry]]
            if starts[i] <= index < size and columns[index] == j:
                merged[index] += weight[entry]
            else:
                columns[size], merged[size], seen[j] = j, weight[entry], size
                size += 1
    return size
