"""Runs HiGHS with a limit on its work, and stops it when the search's run stops."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import highspy
import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.control import Control
from workers.search.linear import gate, load
from workers.search.linear.program import Program

# A unit of effort is about a nanosecond. These estimates were fitted to programs of 400 to 100,000
# rows and columns.
_SECOND = 1e9
_CALL_EFFORT = 2e6  # for each solve
_ENTRY_EFFORT = 3000  # for each entry of the matrix
_ITERATION_EFFORT = 80_000  # for each simplex iteration
_ITERATION_EFFORT_BY_SIZE = 18  # added to an iteration for each row and each column
_CHECK_EFFORT = 1e6  # between two of HiGHS's checks for an interrupt
_CHECK_EFFORT_BY_ENTRY = 1000  # added to that for each entry of the matrix
_EXTRA_CHECKS = 3  # a repeatable solve gets this many more checks, so that it can always begin
_POLL = 0.02  # seconds between two checks for a stop while HiGHS runs
# Symmetry detection, the analytic centre and strong branching help to prove optimality. They are
# not worth their time when only good points are wanted.
_OPTIONS = {
    "mip_rel_gap": 1e-5,
    "mip_abs_gap": 0.0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_pscost_minreliable": 0,
}
_OWN_NEIGHBOURHOODS = ("rins", "rens", "root_reduced_cost")
_FINISHED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)


class HighsGoal(Enum):
    """What a solve by HiGHS is meant to achieve."""

    FIND = auto()  # find a point, when none is known
    IMPROVE = auto()  # improve on the point that the program was built around
    # The same within a neighbourhood, where HiGHS's own neighbourhood searches would waste time.
    IMPROVE_NEARBY = auto()


class HighsResult(NamedTuple):
    """The solutions that a solve by HiGHS found, and the effort that it took."""

    solutions: list[Floats]  # each better than the one before
    finished: bool  # whether HiGHS found that the program has no better solution
    effort: float


def configured(options: Mapping[str, Any]) -> highspy.Highs:
    """Return a silent HiGHS that keeps to one thread, and has these options."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def loaded(program: Program, options: Mapping[str, Any]) -> highspy.Highs:
    """Return a HiGHS that has these options and holds this program."""
    highs = configured(options)
    highs.passModel(
        len(program.kept), len(program.row_lower), len(program.column),
        int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset,
        program.cost, program.lower, program.upper, program.row_lower, program.row_upper,
        program.start.astype(np.int32), program.column.astype(np.int32), program.coefficient,
        program.integer.astype(np.int32),
    )  # fmt: skip
    return highs


def start_from(highs: highspy.Highs, columns: Ints, rows: Ints) -> None:
    """Begin the next run with these columns in the basis, and these rows out of it.

    HiGHS repairs a basis that is singular or has too few members.
    """
    status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
    of_columns = np.full(highs.getNumCol(), status.kNonbasic, object)
    of_rows = np.full(highs.getNumRow(), status.kBasic, object)
    of_columns[columns], of_rows[rows] = status.kBasic, status.kLower
    basis.col_status, basis.row_status = of_columns.tolist(), of_rows.tolist()
    highs.setBasis(basis)


def start_from_sides(highs: highspy.Highs, columns: Ints, rows: Ints) -> None:
    """Begin the next run with each column and row basic (0), at its lower (-1) or upper bound (1).

    HiGHS repairs such a basis, and chooses the primal simplex method if the basis is feasible.
    """
    status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
    by_side = np.array([status.kBasic, status.kUpper, status.kLower], object)
    basis.col_status, basis.row_status = by_side[columns].tolist(), by_side[rows].tolist()
    highs.setOptionValue("simplex_strategy", 0)
    highs.setBasis(basis)


def effort_between_checks(entries: int) -> float:
    """Return the usual effort between two of HiGHS's checks for an interrupt."""
    return _CHECK_EFFORT + _CHECK_EFFORT_BY_ENTRY * entries


def solve(
    program: Program, effort: float, goal: HighsGoal, seed: int, control: Control, repeatable: bool
) -> HighsResult:
    """Solve the program with about this much effort, and return the result.

    HiGHS reports its work only at the end, so the work is limited and counted by the clock. If the
    result must be repeatable, the limit is on the number of HiGHS's checks for an interrupt, and
    the work is counted from its iterations.

    Those checks can be seconds apart. So HiGHS runs on its own thread. After a stop, this function
    returns at once without solutions, and the thread ends at its next check.
    """
    entries = len(program.column)
    options = _OPTIONS | {"random_seed": seed % 2**31}
    if goal == HighsGoal.IMPROVE_NEARBY:
        options |= {f"mip_heuristic_run_{name}": False for name in _OWN_NEIGHBOURHOODS}
    if not repeatable:  # HiGHS measures its time limit by the wall clock
        options["time_limit"] = load.stretch() * effort / _SECOND
    highs = loaded(program, options)
    if goal != HighsGoal.FIND:
        # The start also serves as a cutoff, since the MIP solver ignores `objective_bound`.
        start = highspy.HighsSolution()
        start.col_value = program.near.tolist()
        highs.setSolution(start)
    solutions: list[Floats] = []
    checks = iter(range(int(effort / effort_between_checks(entries)) + _EXTRA_CHECKS))
    abandoned = threading.Event()

    def check(event: Any) -> None:
        if abandoned.is_set() or control.must_stop() or (repeatable and next(checks, None) is None):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(check)
    highs.cbSimplexInterrupt.subscribe(
        lambda event: event.interrupt(abandoned.is_set() or control.must_stop())
    )
    highs.cbMipImprovingSolution.subscribe(
        lambda event: solutions.append(program.expand(event.data_out.mip_solution))
    )
    seconds: list[float] = []

    def work() -> None:
        gate.run(highs)
        seconds.append(time.thread_time())

    thread = threading.Thread(target=work, name="highs")
    thread.start()
    while thread.is_alive():
        if control.must_stop():
            abandoned.set()
            return HighsResult([], False, _CALL_EFFORT)
        thread.join(_POLL)
    info, size = highs.getInfo(), len(program.kept) + len(program.row_lower)
    if not solutions and highs.getSolution().value_valid:
        solutions.append(program.expand(np.array(highs.getSolution().col_value)))
    steps = max(info.simplex_iteration_count, 0) * (
        _ITERATION_EFFORT + _ITERATION_EFFORT_BY_SIZE * size
    )
    spent = _ENTRY_EFFORT * entries + steps if repeatable else _SECOND * sum(seconds)
    return HighsResult(solutions, highs.getModelStatus() in _FINISHED, _CALL_EFFORT + spent)
