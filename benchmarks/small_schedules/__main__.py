"""Solve small seeded schedules, and print each missed optimum and each false claim."""

from __future__ import annotations

import argparse
import math
import sys
from collections import Counter
from collections.abc import Sequence

from benchmarks.claims.arithmetic import rounded
from benchmarks.claims.case import Case
from benchmarks.claims.checks import faults
from benchmarks.claims.trial import PATIENCE, solve
from benchmarks.small_schedules.generator import schedule

# A cost this near to the optimum reaches it. Costs on the grid differ by far more.
NEAR = 1e-3


def optimum(case: Case) -> float:
    """Return the least cost, which is infinite if no point is feasible."""
    if not case.candidates:
        return math.inf
    assert case.meets(case.candidates[0], case.rows), "the brute force broke a constraint"
    return rounded(case.cost, case.candidates[0]) or 0.0


def judged(seed: int, probes: int) -> Counter[str]:
    """Solve the schedule of a seed, print what went wrong, and return the counts of its outcome."""
    goal, case = schedule(seed)
    limits = {"max_probes": probes, "time_limit": PATIENCE}
    job = solve(case, {"workers": 1, "seed": seed, "deterministic": True, **limits})
    least, false = optimum(case), faults(case, job)
    found = job.objective if job.feasible and job.objective is not None else math.inf
    reached = math.isclose(found, least, abs_tol=NEAR)
    if not reached:
        print(f"seed {seed} ({goal}) missed: it found {found}, and the optimum is {least}")
    for kind, evidence in false:
        print(f"seed {seed} ({goal}) false {kind}: {evidence}")
    counts = Counter(reached=int(reached), false=len(false), impossible=int(least == math.inf))
    return counts + Counter([job.status])


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the seeds, and return 1 if any claim was false."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--probes", type=int, default=10_000_000)
    given = parser.parse_args(arguments)
    seeds = range(given.first, given.first + given.count)
    counts = sum((judged(seed, given.probes) for seed in seeds), Counter[str]())
    print(f"Right answers: {counts['reached']} of {given.count}. False claims: {counts['false']}.")
    print(f"Proved optimal: {counts['optimal']} of {given.count - counts['impossible']}.")
    print(f"Proved infeasible: {counts['infeasible']} of {counts['impossible']}.")
    return int(counts["false"] > 0)


if __name__ == "__main__":
    sys.exit(main())
