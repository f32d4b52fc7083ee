"""How long linear and convex models take until they are proved optimal, beside HiGHS alone."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

import deepen
from benchmarks import harness


def storage_plan(hours: int) -> tuple[Any, Any, Any, Any]:
    """Return the cost, the matrix, the sides and the upper bounds of a plan for heat and power."""
    random = np.random.default_rng(0)
    price = 0.2 + 0.08 * np.sin(np.arange(hours) * np.pi / 12) + random.normal(0, 0.03, hours)
    load, heat = random.uniform(-10, 30, hours), random.uniform(20, 50, hours)
    now, before = sparse.eye(hours), sparse.eye(hours, k=-1)
    # The columns: buy, sell, charge, discharge, battery, heat pump, heat store and boiler.
    matrix = sparse.block_array([
        [now, -now, -now, now, None, -now, None, None],
        [None, None, -0.95 * now, now / 0.95, now - before, None, None, None],
        [None, None, None, None, None, -3 * now, now - 0.99 * before, -now],
    ]).tocsr()  # fmt: skip
    cost = np.concatenate([price, -0.4 * price, np.zeros(5 * hours), np.full(hours, 0.12)])
    upper = np.repeat([200.0, 200, 50, 50, 100, 35, 150, 100], hours)
    return cost, matrix, np.concatenate([load, np.zeros(hours), -heat]), upper


def by_highs(cost: Any, matrix: Any, sides: Any, upper: Any) -> float:
    highs, began = highspy.Highs(), time.perf_counter()
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(cost), np.zeros(len(cost)), upper)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    starts = matrix.indptr[:-1]
    highs.addRows(len(sides), sides, sides, matrix.nnz, starts, matrix.indices, matrix.data)
    highs.run()
    return time.perf_counter() - began


def by_deepen(model: deepen.Model, workers: int) -> tuple[float, float]:
    """Return the job's own seconds, and those of the whole call. Both are NaN without a proof."""
    began = time.perf_counter()
    job = deepen.solve(model, workers=workers, seed=1, time_limit=30)
    times = job.progress.elapsed, time.perf_counter() - began
    return times if job.status == "optimal" else (np.nan, np.nan)


def fit(loss: Callable[[Any, Any], Any], rows: int, columns: int) -> deepen.Model:
    random, model = np.random.default_rng(0), deepen.Model()
    data = random.normal(size=(rows, columns))
    seen = data @ random.normal(size=columns) / columns**0.5 + random.normal(size=rows)
    model.minimize(loss(data @ model.continuous("x", columns), seen))
    return model


_LOSSES: dict[str, Callable[[Any, Any], Any]] = {
    "least squares": lambda fitted, seen: ((fitted - seen) ** 2).sum(),
    "norm": lambda fitted, seen: np.linalg.norm(fitted - seen),
    "logistic loss": lambda fitted, seen: np.logaddexp(0, -np.sign(seen) * fitted).sum(),
    "log-sum-exp": lambda fitted, seen: np.log(np.exp(fitted - seen).sum()),
}


def main() -> None:
    quick = harness.arguments(__doc__).parse_args().quick
    cost, matrix, sides, upper = plan = storage_plan(24 if quick else 2000)
    model = deepen.Model()
    x = model.continuous("x", len(cost), lower=0, upper=upper)
    model.add(matrix @ x == sides)
    model.minimize(cost @ x)
    by_deepen(model, 1)  # which starts the engine
    for workers in (1, 2):
        runs = [(by_highs(*plan), *by_deepen(model, workers)) for _ in range(1 if quick else 9)]
        highs, job, call = map(statistics.median, zip(*runs, strict=True))
        print(
            f"{len(cost):,} variables, {workers} worker(s): HiGHS {highs:.3f} s; "
            f"the job {job / highs:.2f} times that, the whole call {call / highs:.2f} times"
        )
    for name, loss in _LOSSES.items():
        for size in [(30, 3)] if quick else [(200, 10), (1000, 50), (5000, 50)]:
            print(f"{name}, {size[0]:,} by {size[1]}: {by_deepen(fit(loss, *size), 1)[0]:.2f} s")


if __name__ == "__main__":
    main()
