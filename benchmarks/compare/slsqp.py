"""SciPy's SLSQP from random starts. Discrete variables are relaxed, then rounded and fixed."""

from __future__ import annotations

import functools

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.compare.functions import Floats, Functions


def solve(functions: Functions) -> None:
    chance = np.random.default_rng(functions.rules.seed)
    movable = functions.lower < functions.upper
    functions.start_clock()
    for lower, upper in functions.boxes():
        codes = _descend(functions, chance.uniform(lower, upper), movable)
        if functions.discrete.any():
            _descend(functions, functions.rounded(codes), movable & ~functions.discrete)


def _descend(functions: Functions, start: Floats, free: np.ndarray) -> Floats:
    """A local solve over the free variables."""
    functions.evaluate(start)
    if not free.any():
        return start
    lower, upper = functions.row_lower, functions.row_upper
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    ceiling = functions.upper[free]

    def residuals(points: Floats) -> dict[str, Floats]:
        codes = np.tile(start, (len(points), 1))
        codes[:, free] = points
        costs, rows = functions.evaluate(codes)
        slacks = np.hstack([(rows - lower)[:, below], (upper - rows)[:, above]])
        return {"cost": costs[:, None], "eq": (rows - lower)[:, equal], "ineq": slacks}

    @functools.lru_cache(1)  # SLSQP asks for each part in turn, at one point
    def values(packed: bytes) -> dict[str, Floats]:
        return {part: v[0] for part, v in residuals(np.frombuffer(packed)[None]).items()}

    @functools.lru_cache(1)
    def slopes(packed: bytes) -> dict[str, Floats]:
        x = np.frombuffer(packed)
        steps = 1.5e-8 * np.maximum(1.0, np.abs(x))
        steps[x + steps > ceiling] *= -1
        moved = residuals(x + np.diag(steps))
        return {part: (moved[part] - v).T / steps for part, v in values(packed).items()}

    def value(x: Floats, part: str) -> Floats:
        return values(x.tobytes())[part]

    def slope(x: Floats, part: str) -> Floats:
        return slopes(x.tobytes())[part]

    first = start[free]
    # SLSQP often gives up at once on a steep objective.
    scale = max(1.0, np.abs(slope(first, "cost")).max() / 100)
    parts = [part for part in ("eq", "ineq") if value(first, part).size]
    result = start.copy()
    result[free] = minimize(
        lambda x: value(x, "cost")[0] / scale,
        first,
        jac=lambda x: slope(x, "cost")[0] / scale,
        method="SLSQP",
        bounds=Bounds(functions.lower[free], ceiling),
        constraints=[{"type": p, "fun": value, "jac": slope, "args": (p,)} for p in parts],
        options={"maxiter": 200, "ftol": 1e-10},
    ).x
    return result
