"""What the comparison takes from pymoo: its NSGA-II, and the hypervolume."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from benchmarks.fronts.published import Published


def by_nsga2(problem: Published, seconds: float, seed: int, points: int) -> Any:
    class Vectorised(Problem):
        def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            objectives, rows = problem.function(x.T)
            out["F"] = np.column_stack(objectives)
            if rows:
                out["G"] = np.column_stack(rows)

    class Rounding(Repair):
        def _do(self, _: Any, x: Any, **__: Any) -> Any:
            x[:, problem.integers] = np.rint(x[:, problem.integers])
            return x

    lower, upper = np.array(problem.lower, float), np.array(problem.upper, float)
    objectives, rows = map(len, problem.function(0.3 * lower + 0.7 * upper))
    posed = Vectorised(n_var=len(lower), n_obj=objectives, n_ieq_constr=rows, xl=lower, xu=upper)
    algorithm = NSGA2(pop_size=points, repair=Rounding() if problem.integers else None)
    return minimize(posed, algorithm, TimeBasedTermination(seconds), seed=seed).F


def hypervolumes(*fronts: Any) -> list[float]:
    joined = np.vstack(fronts)
    best = joined[NonDominatedSorting().do(joined, only_non_dominated_front=True)]
    measure = HV(ref_point=np.full(best.shape[1], 1.1))
    return [measure((front - best.min(axis=0)) / np.ptp(best, axis=0)) for front in fronts]
