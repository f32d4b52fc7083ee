"""Which continuous .nl files Ipopt solves and `algorithm: "local"` does not, from the same start.

Both begin at the file's start, with 0 for a variable that has none. A solver has solved a model if
it says that it has converged, and its point passes Deepen's check on the file.
"""

from __future__ import annotations

import math
import shutil
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import deepen
from benchmarks import harness
from benchmarks.compare import ipopt
from benchmarks.compare.cases import SOLVED, Case, Rules, find_cases, gap
from benchmarks.compare.clock import Clock
from benchmarks.compare.nl_file import nl_file
from benchmarks.compare.scoring import Claim
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from problems.model import Problem

_TOLERANCE = 1e-6


class Ending(NamedTuple):
    cost: float  # infinite unless it has solved the model
    seconds: float

    @property
    def solved(self) -> bool:
        return self.cost < math.inf


def by_ipopt(case: Case, problem: Problem, seconds: float, program: str) -> Ending:
    claims: list[Claim | None] = []
    file, began = nl_file(problem, case.path, case.path), time.perf_counter()
    try:
        ipopt.solve(file, Rules(seconds, _TOLERANCE, 0), Clock(claims.append), program)
    except RuntimeError:
        return Ending(math.inf, time.perf_counter() - began)
    assert claims[-1]
    verdict = check(problem, claims[-1].x)
    feasible = verdict.max_violation <= _TOLERANCE
    return Ending(problem.sense * verdict.objective if feasible else math.inf, claims[-1].seconds)


def by_deepen(case: Case, problem: Problem, seconds: float) -> Ending:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=deepen.DeepenWarning):
        job = deepen.solve(case.path, algorithm="local", time_limit=seconds, seed=1, progress=False)
    solved = job.status in ("locally_optimal", "optimal") and job.objective is not None
    cost = problem.sense * (job.objective or 0.0) if solved else math.inf
    return Ending(cost, time.perf_counter() - began)


def summary(endings: dict[str, tuple[Ending, Ending]]) -> str:
    """Describe the endings, of which Ipopt's is the first for each model."""
    missed = [name for name, (theirs, ours) in endings.items() if theirs.solved > ours.solved]
    both = [pair for pair in endings.values() if all(ending.solved for ending in pair)]
    gaps = [gap(ours.cost, theirs.cost) for theirs, ours in both]
    theirs, ours = (sum(pair[side].solved for pair in endings.values()) for side in range(2))
    return (
        f"Of {len(endings)} models, Ipopt solves {theirs} and Deepen {ours}.\n"
        f"Only Ipopt solves: {' '.join(missed) or 'none'}.\n"
        f"Of the {len(both)} that both solve, Deepen ends lower on {sum(g < -SOLVED for g in gaps)}"
        f" and higher on {sum(g > SOLVED for g in gaps)}."
    )


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--seconds", type=float, default=20.0, help="for each solve (20)")
    parser.add_argument("--ipopt", default="ipopt", help="Ipopt's program, if it is not on PATH")
    options = parser.parse_args()
    if not (program := shutil.which(options.ipopt)):
        sys.exit(f"there is no program {options.ipopt}. conda-forge's package ipopt has it")
    endings: dict[str, tuple[Ending, Ending]] = {}
    for case in (case for folder in options.folders for case in find_cases(folder, 1)):
        if case.path.suffix != ".nl" or (options.quick and endings):
            continue
        problem = read_problem(case.source())
        if not problem.variables.discrete.any():
            pair = endings[case.name] = (
                by_ipopt(case, problem, options.seconds, program),
                by_deepen(case, problem, options.seconds),
            )
            columns = (f"{ending.cost:14.7g} {ending.seconds:7.2f} s" for ending in pair)
            print(f"{case.name:36}", *columns, flush=True)
    print(summary(endings))


if __name__ == "__main__":
    main()
