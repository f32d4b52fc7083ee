"""Import this module to have Pyomo's results hold the bounds on the objective.

Pyomo runs `deepen` without it too, but then reads no bound from the solver's answer.
"""

from __future__ import annotations

import math
from typing import Any

import pyomo.environ  # noqa: F401 - which registers Pyomo's own solvers
from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.ASL import ASL

_SUFFIXES = "lower_bound", "upper_bound"  # of the problem, in the .sol file


@SolverFactory.register("deepen", doc="Deepen, through AMPL's solver protocol")
class Deepen(ASL):
    """Pyomo's interface to any solver of .nl files, which also reads Deepen's bounds."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.set_options("solver=deepen")

    def process_output(self, rc: int) -> Any:
        asked, self._suffixes = self._suffixes, [*self._suffixes, *_SUFFIXES]  # type: ignore[has-type]
        try:
            results = super().process_output(rc)
        finally:
            self._suffixes = asked
        found = results.solution(0).problem if len(results.solution) else {}
        for name, default in zip(_SUFFIXES, (-math.inf, math.inf), strict=True):
            setattr(results.problem, name, found.pop(name, default))
        return results
