"""The answer of AMPL's solver protocol: a .sol file, and the result code in it."""

from __future__ import annotations

from collections.abc import Sequence

from deepen.results import Job
from problems.formats.nl import Header

TARGET_REACHED = 0
PROVED_INFEASIBLE = 200
# The standard code is 470, "a limit with no feasible point", but Pyomo shows 470 exactly as it
# shows a limit with a feasible point.
NONE_FOUND = 210
UNBOUNDED = 300
FAILED = 500
_OF_VARIABLES, _OF_PROBLEM, _REAL = 0, 3, 4  # the bits of a suffix's kind
_WITH_A_POINT = {
    "target": (TARGET_REACHED, "target reached"),
    "stalled": (400, "stalled"),
    "cancelled": (401, "interrupted"),
    "time_limit": (402, "time limit"),  # JuMP looks for "time limit, feasible solution"
    "probe_limit": (403, "probe limit"),
    "call_limit": (403, "call limit"),
}


def result(job: Job) -> tuple[int, str]:
    """Return AMPL's numeric result code for the job, and a headline for the .sol file.

    The headline begins with the job's status. A point counts as "solved" if it meets the proved
    bound or a target, or if a local solve converged to it.
    """
    if job.stop_reason == "infeasible":
        return PROVED_INFEASIBLE, "infeasible, proved infeasible"
    if job.stop_reason == "unbounded":
        return UNBOUNDED, "unbounded"
    if job.stop_reason not in _WITH_A_POINT:
        return FAILED, "failed"
    code, ending = _WITH_A_POINT[job.stop_reason]
    if job.status == "locally_optimal":
        code, ending = TARGET_REACHED, "solved locally"
    elif job.status == "optimal" and (code != TARGET_REACHED or job.options["target"] is None):
        code, ending = TARGET_REACHED, "proved optimal within the gap"
    if job.incumbent and job.incumbent.feasible:
        objective = f"objective {job.incumbent.objective:.12g}"
        return code, f"{job.status}, {ending}, feasible solution, {objective}"
    doubt = "no feasible point found, which does not prove that none exists"
    return NONE_FOUND, f"{job.status}, {ending}, {doubt}"


def duals(header: Header, job: Job) -> list[float]:
    """Return the dual of every algebraic constraint, or an empty list if any is missing."""
    rows = job.incumbent.constraints[: header.constraints] if job.incumbent else []
    found = [row.dual for row in rows if row.dual is not None]
    return found if len(found) == header.constraints else []


def suffixes(job: Job) -> str:
    """Return the end of a .sol file: the reduced costs as `rc`, and the bounds on the objective."""
    costs = enumerate(job.incumbent.reduced_costs.values() if job.incumbent else ())
    limits = [job.bound, job.objective if job.feasible else None]
    lower, upper = limits[::-1] if job.sense == "maximize" else limits
    parts = [_suffix(_OF_VARIABLES, "rc", dict(costs))]
    for name, value in (("lower_bound", lower), ("upper_bound", upper), ("bestbound", job.bound)):
        parts.append(_suffix(_OF_PROBLEM, name, {0: value}))
    return "".join(parts)


def _suffix(kind: int, name: str, values: dict[int, float | None]) -> str:
    """Return the lines for one suffix with real values, or nothing if no value is known."""
    lines = [f"{index} {value!r}\n" for index, value in values.items() if value is not None]
    heading = f"suffix {kind | _REAL} {len(lines)} {len(name) + 1} 0 0\n{name}\n"
    return heading + "".join(lines) if lines else ""


def text(
    header: Header,
    code: int,
    message: Sequence[str],
    values: Sequence[float] = (),
    duals: Sequence[float] = (),
    objno: int | None = None,
) -> str:
    """Return the contents of a .sol file. `objno` is the objective that was used, from 1."""
    extra = [] if header.vbtol is None else [header.vbtol]
    lines = [
        *(f" {line}" if line.startswith("Options") else line for line in message if line.strip()),
        "",
        "Options",
        len(header.options) + 2 * len(extra),
        *header.options,
        header.constraints,
        len(duals),
        header.variables,
        len(values),
        *extra,
        *duals,
        *values,
        f"objno {0 if objno is None else objno - 1} {code}",
    ]
    return "".join(f"{line}\n" for line in lines)
