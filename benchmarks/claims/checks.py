"""Compares each claim of an answer with the truth, by the definitions in the manual."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from fractions import Fraction

from benchmarks.claims.arithmetic import Point, overflows, precise, rounded
from benchmarks.claims.case import Case, Price, Row
from benchmarks.claims.descent import descent
from deepen import Job

# A fault is the kind of a false claim, and the evidence against it.
Fault = tuple[str, str]

# A bound may pass the truth by this share, which covers the rounding of the problem's constants.
ROUNDING = 1e-13
# A claim about the tolerance is refuted only with this share of it to spare.
MARGIN = 1e-3
# For an objective that counts as zero, the gap is a share of at most this size.
ZERO_SIZE = 1e-3
# An objective counts as zero if moving each variable by this share could change it by as much.
EIGHTH_DIGIT = 1e-7
# An objective below this counts as zero in any case, since a variable at zero has no digits.
TINY = 1e-20
# With a wider gap than this, a point that is called optimal may be some way from the optimum.
USUAL_GAP = 1e-5
# A dual may differ from the true price by this share.
PRICE_ERROR = 0.01
# The true prices do not apply to a point that misses a row by over this share of the row's
# continuous terms. Other rows may bind at such a point than at the exact optimum.
PRICED_MISS = 1e-7


def faults(case: Case, job: Job) -> list[Fault]:
    """Return every claim of the job that the truth of the case refutes."""
    checks = (_health, _bound, _point, _infeasible, _unbounded, _duals, _local)
    return [fault for check in checks for fault in check(case, job)]


def _cost(case: Case, objective: float) -> float:
    return -objective if case.maximize else objective


def _costs(case: Case, point: Point) -> tuple[float | None, Fraction | None]:
    return rounded(case.cost, point), precise(case.cost, point)


def _shown(point: Point) -> dict[str, object]:
    return {name: float(x) if isinstance(x, Fraction) else x for name, x in point.items()}


def _reported(case: Case, job: Job) -> Point:
    """Return the job's point, with its integers as Python's, so that they can be indices."""
    assert job.x is not None
    whole = {variable.name for variable in case.variables if variable.type == "integer"}
    return {name: int(x) if name in whole else x for name, x in job.x.items()}


def _noise(
    text: str,
    point: Point,
    share: float,
    sizes: dict[str, float] | None = None,
    held: Collection[str] = (),
) -> float:
    """Return how far an expression can move if each variable moves by this share of itself.

    A variable that is smaller than its entry of `sizes` moves by the share of that, and those
    that are `held` do not move.
    """
    value, total = precise(text, point), Fraction(0)
    for name, x in point.items():
        if value is not None and not isinstance(x, list) and name not in held:
            step = Fraction(share) * max(abs(Fraction(x)), Fraction((sizes or {}).get(name, 0)))
            moves = (Fraction(x) - step, Fraction(x) + step)
            moved = (precise(text, {**point, name: move}) for move in moves)
            total += max((abs(other - value) for other in moved if other is not None), default=0)
    return float(min(total, Fraction(10**300)))


def _health(case: Case, job: Job) -> Iterator[Fault]:
    if job.state == "failed":
        yield "crash", str(job.error)
    for warning in job.warnings:
        if "was false" in warning:
            yield "retracted", warning


def _bound(case: Case, job: Job) -> Iterator[Fault]:
    if (job.bound is None and job.status != "optimal") or not (best := case.best()):
        return
    least, point = best
    if job.feasible and point == _reported(case, job):
        # At the job's own point, the two costs differ only by the rounding of the evaluation.
        least = max(least, Fraction(rounded(case.cost, point) or 0.0))
    evidence = f"but {_shown(point)} is feasible with {_cost(case, float(least))!r}"
    if job.bound is not None and _cost(case, job.bound) > least + abs(least) * Fraction(ROUNDING):
        yield "bound", f"the bound is {job.bound!r}, {evidence}"
    if job.status != "optimal" or job.objective is None:
        return
    # The point would be within the gap, if the gap were a share of this size.
    needed = (_cost(case, job.objective) - least) / (job.options["gap"] * (1 + MARGIN))
    if needed <= max(abs(job.objective), abs(job.bound or 0.0)):
        return
    if needed > ZERO_SIZE:
        yield "optimal", f"{job.objective!r} is called optimal, {evidence}"
    elif not _counts_as_zero(case, _reported(case, job), job.objective):
        yield "zero", f"{job.objective!r} does not count as zero and is called optimal, {evidence}"


def _counts_as_zero(case: Case, point: Point, objective: float) -> bool:
    """A variable that is nearer to zero than its bounds are has that bound's size, up to 1."""
    sizes = {
        v.name: min(
            (min(abs(e), 1) for e in (v.lower, v.upper) if 0 < abs(e) < math.inf), default=0.0
        )
        for v in case.variables
        if v.continuous
    }
    return abs(objective) <= max(TINY, _noise(case.cost, point, EIGHTH_DIGIT, sizes))


def _point(case: Case, job: Job) -> Iterator[Fault]:
    if not job.feasible or job.objective is None:
        if job.status in ("optimal", "locally_optimal", "feasible"):
            yield "feasible", f"the status is {job.status}, but there is no feasible point"
        return
    point, allowed = _reported(case, job), job.options["tolerance"] * (1 + MARGIN)
    if not case.admits(point):
        yield "feasible", f"the variables cannot take {point}"
    for row in case.rows:
        miss = min(row.miss(point), row.miss(point, rounded))
        if miss > allowed and miss > allowed + _noise(row.body, point, 1e-15):
            yield "feasible", f"{point} misses {row.text()} by {float(miss)}"
    cost, costs = _cost(case, job.objective), _costs(case, point)
    errors = [abs(Fraction(cost) - Fraction(value)) for value in costs if value is not None]
    error = min(errors, default=math.inf)
    # Nothing is concluded after an overflow, or where rounding decides whether the cost is defined.
    if len(errors) == 1 or overflows(case.cost, point):
        return
    # Another order of the same operations may round a few times worse.
    spread = 4 * float(abs(Fraction(costs[0] or 0) - (costs[1] or 0)))
    if error > max(1e-9 * abs(cost), spread) and error > _noise(case.cost, point, 1e-14):
        yield "objective", f"the cost at {point} is {costs[0]!r}, and not {cost!r}"


def _can_hold(case: Case, rows: list[Row], slack: float) -> bool:
    if case.can_hold:
        return case.can_hold(rows, slack)
    return any(case.meets(point, rows, slack) for point in case.candidates)


def _infeasible(case: Case, job: Job) -> Iterator[Fault]:
    if job.status != "infeasible":
        return
    tight, loose = (job.options["tolerance"] * (1 + sign * MARGIN) for sign in (-1, 1))
    for point in case.candidates:
        if case.meets(point, case.rows, tight) and None not in _costs(case, point):
            yield "infeasible", f"{_shown(point)} is feasible"
            return
    rows = [case.rows[int(name[1:].split(".")[0])] for name in job.conflict or ()]
    if rows and _can_hold(case, rows, tight):
        yield "conflict", f"{job.conflict} can hold together within the tolerance"
    elif len(rows) > 1 and case.can_hold and not any("conflict" in w for w in job.warnings):
        for spare, name in enumerate(job.conflict or ()):
            if not case.can_hold(rows[:spare] + rows[spare + 1 :], loose):
                yield "minimal", f"{job.conflict} is still a conflict without {name}"
                return


def _unbounded(case: Case, job: Job) -> Iterator[Fault]:
    if job.status != "unbounded":
        return
    if case.bounded:
        yield "unbounded", f"the cost has a lower limit, but the job says: {job.error}"
    elif case.can_hold and not case.can_hold(case.rows, 2 * job.options["tolerance"]):
        yield "unbounded", f"no point is feasible, but the job says: {job.error}"


def checked_duals(case: Case, job: Job) -> list[tuple[int, float, Price]]:
    """Return the row, the dual and the true price of each dual that can be checked."""
    if not (case.prices and job.incumbent and job.feasible):
        return []
    point = _reported(case, job)
    held = [variable.name for variable in case.variables if not variable.continuous]
    for row in case.rows:
        rounding = _noise(row.body, point, 1e-15)
        if row.miss(point) > rounding + _noise(row.body, point, PRICED_MISS, held=held):
            return []
    duals = [constraint.dual for constraint in job.incumbent.constraints or ()]
    # On the way to the optimum, a slack row can change the price of another through a variable.
    shared = any(sum(row.mentions(v) for row in case.rows) > 1 for v in case.variables)
    if None in duals and shared and (job.status != "optimal" or job.options["gap"] > USUAL_GAP):
        return []
    pairs = enumerate(zip(duals, case.prices(point), strict=False))
    return [(index, dual, price) for index, (dual, price) in pairs if dual is not None]


def _duals(case: Case, job: Job) -> Iterator[Fault]:
    for index, dual, price in checked_duals(case, job):
        row = case.rows[index]
        # Adding to the right side of a turned row lowers its bound.
        sign = _cost(case, -1 if row.turned and not row.is_range else 1)
        room = PRICE_ERROR * abs(dual) + price.allowance
        if not price.least - room <= sign * dual <= price.most + room:
            valid = sorted((sign * price.least, sign * price.most))
            yield "dual", f"r{index} has the dual {dual!r}, which is outside {valid}"


def _local(case: Case, job: Job) -> Iterator[Fault]:
    if job.status == "locally_optimal" and (end := descent(case, start := _reported(case, job))):
        costs = f"from {rounded(case.cost, start)!r} to {rounded(case.cost, end)!r}"
        yield "local", f"the cost falls steadily {costs}, between {start} and {_shown(end)}"
