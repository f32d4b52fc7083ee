"""pymoo's genetic algorithm with its own defaults, restarted whenever it stops."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from benchmarks.compare.functions import Floats, Functions


class _Adapted(Problem):
    def __init__(self, functions: Functions, lower: Floats, upper: Floats) -> None:
        half = 0.5 * functions.discrete  # so that the outermost values are as likely as the others
        rows = len(functions.row_lower)
        super().__init__(n_var=len(lower), n_ieq_constr=rows, xl=lower - half, xu=upper + half)
        self._functions = functions

    def _evaluate(self, codes: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        functions = self._functions
        out["F"], rows = functions.evaluate(functions.rounded(codes))
        if rows.size:
            excess = np.maximum(functions.row_lower - rows, rows - functions.row_upper)
            out["G"] = np.maximum(excess - functions.rules.tolerance, 0.0)


def solve(functions: Functions) -> None:
    functions.start_clock()
    for seed, box in enumerate(functions.boxes(), 1000 * functions.rules.seed):
        minimize(_Adapted(functions, *box), GA(), seed=seed)
