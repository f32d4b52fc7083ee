"""Loads the kernels of this package, and compiles any that are not in the cache."""

from __future__ import annotations

from problems.describe import describe
from problems.evaluation.check import check
from problems.formats.reading import read_problem

# A small problem that still makes every kernel run.
_EXERCISE = {
    "variables": [{"name": "x", "lower": 0, "upper": 4}, {"name": "y"}],
    "minimize": "abs(x - 1) + y**2",
    "constraints": ["y == x + [1] @ [1]"],
}
_NL = "g0\n1 0 1\n0 1\n0 0\n0 1 0\n0 0\n0 0\n0 0\n0 0\n0 0 0 0 0\nO0 0\nv0\nb\n3\n"


def load_readers() -> None:
    """Load the kernels of the .nl reader, by reading a tiny file."""
    read_problem({"nl": _NL})


def load_kernels(presolve: bool = True) -> None:
    """Load the kernels that check a point and, with `presolve`, the kernels of presolve."""
    problem = read_problem(_EXERCISE)
    check(problem, [0, 0])
    if presolve:
        from problems.presolve import pieces, reduce

        describe(problem)
        pieces.smooth(reduce.presolve(problem, 0.0))
