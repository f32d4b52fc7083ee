"""Solve three problems with unusual rules on lists, and print each result's gap to a known bound.

The search was not tuned on them. Two have a planted optimum, and the third has a tight bound.
"""

from __future__ import annotations

import argparse
import statistics
from typing import Any

import numpy as np

import deepen

Document = dict[str, Any]


def _lists(size: int, items: int) -> list[Document]:
    return [{"name": "lists", "type": "lists", "size": size, "lower": 0, "upper": items - 1}]


def completion_times(jobs: int = 300, machines: int = 8) -> tuple[Document, float]:
    """Weighted completion times on machines. The bound is from Eastman and others (1964)."""
    length, weight = np.random.default_rng(1).integers(1, 100, (2, jobs))
    order = np.argsort(length / weight)
    on_one = weight[order] @ np.cumsum(length[order])
    bound = on_one / machines + (machines - 1) / (2 * machines) * (weight @ length)
    ends = "zip(r, accumulate(length[j] for j in r))"
    return {
        "parameters": {"length": length.tolist(), "weight": weight.tolist()},
        "variables": _lists(machines, jobs),
        "minimize": f"sum(weight[j] * end for r in lists for j, end in {ends})",
    }, float(bound)


def cold_store(shelves: int = 60, crates: int = 6) -> tuple[Document, float]:
    """Crates on the fewest shelves, on each of which the temperatures may differ by only 5."""
    random = np.random.default_rng(2)
    width = random.multinomial(100 - crates, random.dirichlet([3] * crates, shelves)) + 1
    degrees = random.integers(0, 25, (shelves, 1)) + random.integers(0, 6, width.shape)
    order = random.permutation(width.size)
    spread = "max((degrees[c] for c in r), default=0) - min((degrees[c] for c in r), default=0)"
    return {
        "parameters": {
            "width": width.ravel()[order].tolist(),
            "degrees": degrees.ravel()[order].tolist(),
        },
        "variables": _lists(shelves + 20, width.size),
        "minimize": "sum(len(r) > 0 for r in lists)",
        "constraints": [
            "all(sum(width[c] for c in r) <= 100 for r in lists)",
            f"all({spread} <= 5 for r in lists)",
        ],
    }, shelves


def survey(side: int = 20, drones: int = 10) -> tuple[Document, float]:
    """Drones that visit a grid of points on open paths, with a short range and few turns."""
    y, x = np.divmod(np.random.default_rng(3).permutation(side**2), side)
    flown = "sum(hypot(x[a] - x[b], y[a] - y[b]) for a, b in pairwise(r))"
    bends = "(x[b] - x[a]) * (y[c] - y[b]) != (y[b] - y[a]) * (x[c] - x[b])"
    return {
        "parameters": {"x": x.tolist(), "y": y.tolist()},
        "variables": _lists(drones, side**2),
        "minimize": f"sum({flown} for r in lists)",
        "constraints": [
            f"all({flown} <= {1.2 * side**2 / drones} for r in lists)",
            f"all(sum({bends} for a, b, c in zip(r, r[1:], r[2:])) <= 12 for r in lists)",
        ],
    }, side**2 - drones


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    print("| Problem | Bound | Median result | Gap |\n|---|--:|--:|--:|")
    for build in (completion_times, cold_store, survey):
        document, bound = build()
        results = []
        for seed in range(1, args.seeds + 1):
            job = deepen.solve(document, time_limit=args.seconds, workers=2, seed=seed)
            results.append(job.objective if job.feasible and job.objective is not None else np.inf)
        median = statistics.median(results)
        print(f"| {build.__name__} | {bound:.7g} | {median:.7g} | {median / bound - 1:.2%} |")


if __name__ == "__main__":
    main()
