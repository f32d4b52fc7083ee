"""Probes a second through the service, with one actor and two, against the bare kernel's."""

from __future__ import annotations

import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import Service, arguments
from problems.formats.reading import read_problem
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.solver import Solver

PROBLEM = "g07"
PROBES = 2_000_000  # of each run


def bare(seconds: float) -> float:
    problem = read_problem(PROBLEM)
    solver, probes = Solver(problem, Settings("csa")), 0
    solver.run(Run(0, 100), Control(len(problem.variables)))  # loads the kernel
    began = time.perf_counter()
    while time.perf_counter() - began < seconds:
        probes += solver.run(Run(probes, PROBES), Control(len(problem.variables))).probes
    return probes / (time.perf_counter() - began)


def bare_pair(seconds: float) -> float:
    """Two kernels side by side, which is the most that this machine gives two actors."""
    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(bare, [seconds] * 2))


def served(service: Service, lanes: int, seconds: float) -> float:
    options = {"algorithm": "csa", "schedule": "fixed", "probes": PROBES, "workers": lanes}
    progress = service.solve(PROBLEM, time_limit=seconds, **options)["progress"]
    return progress["probes"] / progress["elapsed"]


def overhead(service: Service, seconds: float) -> float:
    """The share of one processor that all but the workers take during a default job."""
    workers = {worker["pid"] for worker in service.workers()}
    others = [process for process in service.family() if process.pid not in workers]
    before = sum(sum(process.cpu_times()[:2]) for process in others)
    service.solve(PROBLEM, time_limit=seconds, gap=0)
    return (sum(sum(process.cpu_times()[:2]) for process in others) - before) / seconds


def main() -> None:
    seconds, repeats = (1, 1) if arguments(__doc__).parse_args().quick else (5, 5)
    with Service() as service:
        trials = [
            (
                bare(seconds),
                served(service, 1, seconds),
                bare_pair(seconds),
                served(service, 2, seconds),
            )
            for _ in range(repeats)
        ]
        share = overhead(service, 2 * seconds)
    kernel, one, pair, two = (statistics.median(rates) for rates in zip(*trials, strict=True))
    print(f"bare kernel  {kernel:12,.0f} probes/s")
    print(f"one actor    {one:12,.0f} probes/s  {one / kernel:.0%} of the kernel's")
    print(f"two actors   {two:12,.0f} probes/s  {two / 2 / kernel:.0%} each")
    print(f"two kernels  {pair:12,.0f} probes/s  of which two actors make {two / pair:.0%}")
    print(f"two against one: {two / one:.2f}")
    print(f"the service and Ray, during a default job: {share:.1%} of one processor")


if __name__ == "__main__":
    main()
