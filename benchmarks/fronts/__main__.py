"""The hypervolume of 100 points after 10 s, beside that of pymoo's NSGA-II. Each has one core.

The objectives are scaled to the extent of the two fronts together, and the reference point is 1.1.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import deepen
from benchmarks.fronts.published import PROBLEMS, Published
from benchmarks.harness import arguments

_POINTS = 100


def by_deepen(problem: Published, seconds: float, seed: int) -> Any:
    """Return the objectives of Deepen's front, computed again by NumPy."""
    m = deepen.Model()
    x = np.stack(
        [
            (m.integer if i in problem.integers else m.continuous)(f"x{i}", (), lower, upper)
            for i, (lower, upper) in enumerate(zip(problem.lower, problem.upper, strict=True))
        ]
    )
    objectives, rows = problem.function(x)
    for rank, objective in enumerate(objectives):
        m.minimize(objective, rank=rank)
    for row in rows:
        m.add(row <= 0)
    job = deepen.solve(m, front=_POINTS, time_limit=seconds, workers=1, seed=seed, progress=False)
    objectives, rows = problem.function(np.array([job.value(x, point) for point in job.front()]).T)
    assert all((row <= 2e-6).all() for row in rows)
    return np.column_stack(objectives)


@np.errstate(all="ignore")
def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the problems to run")
    options = parser.parse_args()
    from benchmarks.fronts.peer import by_nsga2, hypervolumes  # `--help` needs no pymoo

    seconds = 0.5 if options.quick else 10
    deepen.solve("g06")  # so that the engine has started
    print("| Problem | Deepen | NSGA-II | Ratio |\n|---|---|---|---|")
    for problem in PROBLEMS:
        if (name := problem.function.__name__) in (options.only or [name]):
            with ThreadPoolExecutor(1) as beside:
                ours = beside.submit(by_deepen, problem, seconds, options.seed)
                theirs = by_nsga2(problem, seconds, options.seed, _POINTS)
            own, other = hypervolumes(ours.result(), theirs)
            print(f"| {name} | {own:.5f} | {other:.5f} | {own / other:.4f} |", flush=True)


if __name__ == "__main__":
    main()
