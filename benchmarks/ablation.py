"""What each part of `auto` contributes: the results of one lane, with one part left out.

The budget is in probes, so the results do not depend on the machine's speed or load.
"""

from __future__ import annotations

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from benchmarks.compare.cases import SOLVED, Case, find_cases, gap
from benchmarks.harness import arguments
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from problems.model import Problem
from scheduler.ladder import Ladder, first_run
from scheduler.schedules import Deepening, ScheduleState
from workers.search.auto.heuristics.table import suitable
from workers.search.auto.workspace import Workspace
from workers.search.contract import Point, Run, Settings
from workers.search.control import Control
from workers.search.link import Link
from workers.search.solver import Solver

HEURISTICS = (
    "fix",
    "pump",
    "alternate",
    "satisfy",
    "basin_hop",
    "reheat",
    "branch",
    "lns",
    "outer",
    "sub_mip",
    "flip",
    "scan",
)
PARTS = ("nothing", *HEURISTICS, "annealing", "moves", "chain", "presolve", "polish", "tree")
_TOLERANCE = Settings().tolerance
_NEAR = 0.01


class Result(NamedTuple):
    gap: float  # at the end of the budget
    integral: float  # the mean of the gap over the budget, where a gap counts as at most 1


def _search(problem: Problem, best: float, part: str, budget: int, seed: int) -> Result:
    """Search without one part. The best known value only ends the loop, outside the solver."""
    solver = Solver(problem, Settings(without=frozenset({part})))
    schedule, state = Deepening(Ladder(first_run(len(problem.variables)))), ScheduleState()
    point: Point | None = None
    memory, cost, left, area = None, math.inf, budget, 0.0
    while left > 0 and gap(cost, best) > SOLVED:
        _, probes, quality = schedule.plan(state)
        run = Run(1000 * seed + state.rounds, probes, quality, left, incumbent=point, memory=memory)
        outcome = solver.run(run, Control(len(problem.variables)))
        area += min(outcome.probes, left) * min(gap(cost, best), 1.0)
        left, memory = left - outcome.probes, outcome.memory
        if outcome.best and (not point or outcome.best.rank(_TOLERANCE) < point.rank(_TOLERANCE)):
            point = outcome.best
            verdict = check(problem, point.x.tolist())
            if verdict.max_violation <= _TOLERANCE:
                cost = problem.sense * verdict.objective
        state = schedule.advance(state, cost)
    return Result(gap(cost, best), area / budget)


def _results(case: Case, parts: list[str], budget: int, seed: int) -> dict[str, Result]:
    """Return the result without each part. A heuristic that the model never uses has none."""
    assert case.best is not None
    problem = read_problem(case.source())
    workspace = Workspace(problem, Settings())
    workspace.begin(Control(len(problem.variables)), Link(), -math.inf)
    unused = set(HEURISTICS) - set(suitable(workspace))
    results = {
        part: _search(problem, problem.sense * case.best, part, budget, seed)
        for part in parts
        if part not in unused
    }
    cells = (f"{part}={found.gap:.2g}/{found.integral:.3f}" for part, found in results.items())
    print(case.path.stem, *cells, file=sys.stderr, flush=True)
    return results


def _cells(results: list[Result]) -> list[str]:
    counts = (sum(found.gap < most for found in results) for most in (math.inf, _NEAR, SOLVED))
    return [*map(str, counts), f"{fmean(found.integral for found in results):.3f}"]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="problems, with their best values")
    parser.add_argument("--probes", type=int, default=2_000_000)
    parser.add_argument("--parts", nargs="+", choices=PARTS[1:], default=PARTS[1:])
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    every = 50 if options.quick else 1
    cases = [c for f in options.folders for c in find_cases(f, every) if c.best is not None]
    parts = ["nothing", *options.parts]
    measure = partial(_results, parts=parts, budget=options.probes, seed=options.seed)
    with ProcessPoolExecutor(options.processes) as pool:
        models = list(pool.map(measure, cases))
    print("Each cell gives the figure with the part, and then without it.\n")
    print("| Part | Models that use it | Feasible | Within 1% | Solved | Primal integral |")
    print("|---" * 6 + "|")
    for part in options.parts:
        if users := [results for results in models if part in results]:
            whole, reduced = (_cells([each[key] for each in users]) for key in ("nothing", part))
            cells = (f"{first}, {second}" for first, second in zip(whole, reduced, strict=True))
            print(f"| {part} | {len(users)} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
