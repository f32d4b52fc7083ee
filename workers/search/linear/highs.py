"""HiGHS, held to an amount of work and to a run's stop."""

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

# Effort, in units of about a nanosecond, as fitted to programs of 400 to 100,000 rows and columns.
_SECOND = 1e9
_CALL, _ENTRY, _ITERATION, _ITERATION_BY_SIZE = 2e6, 3000, 80_000, 18
_CHECK, _CHECK_BY_ENTRY = 1e6, 1000  # between two of its looks for an interrupt
_POLL = 0.02  # seconds
# Proofs of optimality pay for symmetry, the analytic centre and strong branching; points do not.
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
    FIND = auto()  # a point, where none is known
    IMPROVE = auto()  # on the program's own point
    IMPROVE_NEARBY = auto()  # the same in a neighbourhood, where smaller ones would waste time


class HighsResult(NamedTuple):
    solutions: list[Floats]  # each better than the one before
    finished: bool  # there is no better one
    effort: float


def configured(options: Mapping[str, Any]) -> highspy.Highs:
    """Return a silent HiGHS that keeps to one thread, and has these options."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def loaded(program: Program, options: Mapping[str, Any]) -> highspy.Highs:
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


def effort_between_looks(entries: int) -> float:
    """Return the usual work between two of HiGHS's looks for an interrupt."""
    return _CHECK + _CHECK_BY_ENTRY * entries


def solve(
    program: Program, effort: float, task: HighsGoal, seed: int, control: Control, repeatable: bool
) -> HighsResult:
    """HiGHS tells its work only at the end. So its work is limited and counted by the clock,
    unless the result must repeat: then the limit is on the looks that it takes for an interrupt.

    Those looks can be seconds apart. So it runs on a thread, which a stop leaves to end alone.
    """
    entries = len(program.column)
    options = _OPTIONS | {"random_seed": seed % 2**31}
    if task == HighsGoal.IMPROVE_NEARBY:
        options |= {f"mip_heuristic_run_{name}": False for name in _OWN_NEIGHBOURHOODS}
    if not repeatable:  # its limit is one of the wall clock
        options["time_limit"] = load.stretch() * effort / _SECOND
    highs = loaded(program, options)
    if task != HighsGoal.FIND:
        # As a cutoff too: the MIP solver ignores the option `objective_bound`.
        start = highspy.HighsSolution()
        start.col_value = program.near.tolist()
        highs.setSolution(start)
    solutions: list[Floats] = []
    looks = iter(range(int(effort / effort_between_looks(entries)) + 3))
    left = threading.Event()

    def look(event: Any) -> None:
        if left.is_set() or control.due() or (repeatable and next(looks, None) is None):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(look)
    highs.cbSimplexInterrupt.subscribe(
        lambda event: event.interrupt(left.is_set() or control.due())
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
        if control.due():
            left.set()
            return HighsResult([], False, _CALL)
        thread.join(_POLL)
    info, size = highs.getInfo(), len(program.kept) + len(program.row_lower)
    if not solutions and highs.getSolution().value_valid:
        solutions.append(program.expand(np.array(highs.getSolution().col_value)))
    steps = max(info.simplex_iteration_count, 0) * (_ITERATION + _ITERATION_BY_SIZE * size)
    spent = _ENTRY * entries + steps if repeatable else _SECOND * sum(seconds)
    return HighsResult(solutions, highs.getModelStatus() in _FINISHED, _CALL + spent)
