"""The default search: CSA on a presolved model, with repairs, a polish and a relaxation's help."""

from __future__ import annotations

from problems.reading import read_problem
from workers.search.auto import episodes
from workers.search.auto.bench import Bench
from workers.search.auto.lane import Lane
from workers.search.auto.parts import Parts
from workers.search.auto.portfolio import Auto
from workers.search.contract import Run, Settings
from workers.search.control import Control

__all__ = ["Auto", "warm_up"]

# Small, but with something for every kernel to do.
_EXERCISE = {
    "variables": [
        {"name": "x", "lower": 0, "upper": 4},
        {"name": "k", "type": "integer", "lower": 0, "upper": 9},
    ],
    "minimize": "abs(x - 1) + (k - 2.5)**2",
    "constraints": ["x * k + x >= 3"],
}


def warm_up() -> None:
    problem = read_problem(_EXERCISE)
    bench = Bench(Parts(problem, Settings()), Lane(), Run(seed=0, probes=1), Control(2))
    episodes.anneal(bench)
    bench.lane.chain = bench.found
    episodes.start(bench)
    episodes.hop(bench)
    bench.brancher.fix(bench.local.lower, bench.local.upper, bench.local.integers, bench.chain.x)
