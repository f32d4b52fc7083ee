"""What interval arithmetic on the variables' bounds proves about a problem, without a search."""

from __future__ import annotations

import contextlib
import math

from problems.errors import Infeasible
from problems.model import Problem
from problems.presolve.submitted import bound_by_intervals, widened


def bound_and_conflict_by_intervals(
    problem: Problem, tolerance: float
) -> tuple[float | None, list[int] | None]:
    """Return a bound on the objective, and the indices of constraints that conflict.

    The bound is None if there is no finite bound. The conflict is None unless the problem is proved
    infeasible, and is empty if the constraints are not shown to conflict by themselves.
    """
    try:
        cost = bound_by_intervals(widened(problem, tolerance))
    except Infeasible as error:
        from workers.search.proof.conflict import refutation  # imported late: it is slow to load

        proof = refutation(problem, tolerance, 0, error.reason)
        return None, proof.conflict if proof and proof.alone else []
    with contextlib.suppress(Infeasible):  # the rows may hold only within the tolerance
        cost = bound_by_intervals(problem)
    return (problem.sense * cost + 0.0 if math.isfinite(cost) else None), None
