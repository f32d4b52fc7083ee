"""Moves a point at which the model is undefined into the domains of the model's functions."""

from __future__ import annotations

import dataclasses
from math import inf

import numpy as np

from problems.expressions.codes import CONST, DOMAINS, POW
from problems.expressions.extension import Extension
from problems.jit.kernels import Floats
from problems.presolve.model import RowTable, SearchModel
from workers.search.interior_point.descent import Descent, StoppingRule
from workers.search.tape.build import box_of, tape_of
from workers.search.tape.tape import Tape, evaluate

_MOST_NESTED = 3  # an argument that is itself undefined has to wait for the next solve
_MU = 0.1  # a large mu keeps the point away from the edges of the domains
_AIM = StoppingRule(accuracy=1e-2, steps=50)  # any inner point will do, so the solve is rough


class Domain:
    """A search for a point at which every function of the model is defined.

    It solves an auxiliary problem that has no cost, and one row for each argument whose domain is
    restricted. The barrier makes that solve end well inside all the domains.
    """

    def __init__(self, model: SearchModel, tape: Tape, tolerance: float, probe_effort: int) -> None:
        self._model, self._tape = model, tape
        self._tolerance, self._probe_effort = tolerance, probe_effort
        graph, ends = model.graph, DOMAINS.copy()
        ends[POW, 0] = 0.0  # unless its exponent is an integer
        indices = np.flatnonzero(ends[graph.code[tape.sources], 0] > -inf)
        nodes = tape.sources[indices]
        last = graph.operand[graph.first[nodes + 1] - 1]
        integer_power = (
            (graph.code[nodes] == POW) & (graph.code[last] == CONST) & (graph.datum[last] % 1 == 0)
        )
        indices, nodes = indices[~integer_power], nodes[~integer_power]
        self._arguments = tape.operand[tape.first[tape.variables + indices]]
        self._rows = RowTable.of(graph.argument(nodes, 0), *ends[graph.code[nodes]].T)
        self._cached: tuple[bytes, Tape, Descent] | None = None

    def enter(self, x: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """Return a point in the bounds at which the model is defined, or None if none is found."""
        for _ in range(_MOST_NESTED):
            if evaluate(self._tape, x) < inf:
                return x
            values = self._tape.values[self._arguments]
            if not ((values <= self._rows.lower) | (values >= self._rows.upper)).any():
                return None  # an overflow, or a division by zero
            found = self._descent(np.isfinite(values)).solve(x, lower, upper, _MU, _AIM)
            if found.violation > self._tolerance:
                return None
            x = found.x
        return x if evaluate(self._tape, x) < inf else None

    def _descent(self, defined: np.ndarray) -> Descent:
        """Return a solver with a row for each argument marked in `defined`. The last is cached."""
        if self._cached is None or self._cached[0] != defined.tobytes():
            extension = Extension(self._model.graph)
            (zero,) = extension.constants(np.zeros(1))
            rows = self._rows[defined]
            rows = dataclasses.replace(rows, node=extension.sum([rows.node], [1.0]))
            model = dataclasses.replace(
                self._model, graph=extension.graph(), objective=int(zero), rows=rows
            )
            tape = tape_of(model)
            tape.control = self._tape.control
            descent = Descent(box_of(model, tape, self._tolerance), self._probe_effort)
            self._cached = defined.tobytes(), tape, descent
        self._cached[1].control = self._tape.control
        return self._cached[2]
