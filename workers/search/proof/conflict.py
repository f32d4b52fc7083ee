"""Which of the submitted constraints cannot hold together, even within the tolerance."""

from __future__ import annotations

import contextlib
import dataclasses
from math import inf

import numpy as np

from problems.errors import Infeasible
from problems.evaluation.check import check
from problems.expressions.codes import CALL
from problems.expressions.extension import Extension
from problems.expressions.graph import Places
from problems.expressions.nodes import beneath, fallible
from problems.interrupts import Interrupted, checkpoint
from problems.jit.kernels import Floats
from problems.model import Constraints, Numbered, Problem
from problems.presolve.submitted import bound_by_intervals, widened
from workers.search.proof.prover import Prover

_PATIENCE = 3.0  # times the effort of the whole proof, for one of a part
_LEAST_EFFORT, _MOST_EFFORT = 1e8, 5e9  # for one part; for all of them
# A point of a relaxation lies on the edge of the tolerance, and may pass it by this share.
_AT_THE_EDGE = 5e-4


class _Trials:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self.effort, self.unsure = 0.0, False  # some part was neither refuted nor met
        # Beside the constraints, a feasible point needs these nodes to be defined.
        others = np.array([problem.objective, *problem.required])
        self.required = others[fallible(problem.graph)[others]]

    def refutes(self, rows: Places, effort: float) -> bool:
        """Whether these constraints are proved to admit no point."""
        checkpoint()
        part, met = self._part(rows), list[bool]()
        self.effort += 1e6 + 300 * len(self._problem.graph)
        try:
            bound_by_intervals(widened(part, self._tolerance))
        except Infeasible:
            return True
        # The rows as they are give a point sooner, and a refutation needs them widened.
        for slack in (0.0, self._tolerance):
            prover = Prover(widened(part, slack))
            prover.offer = lambda x: met.append(self._holds(part, x))
            while not prover.over and prover.effort < effort and not any(met):
                checkpoint()
                prover.step()
            self.effort += prover.effort
            if any(met) or prover.bound < inf:
                self.unsure |= not any(met)
                return False
        return True

    def _part(self, chosen: Places) -> Problem:
        """Return the problem with these constraints alone, and no objective."""
        problem, rows = self._problem, self._problem.constraints
        extension = Extension(problem.graph)
        roots = np.concatenate([extension.constants(np.zeros(1)), self.required, rows.node[chosen]])
        kept = beneath(graph := extension.graph(), roots)
        kept[: len(problem.variables)] = True
        graph, places = graph.subset(kept)
        sides = rows.lower[chosen], rows.upper[chosen]
        return dataclasses.replace(
            problem, graph=graph, objective=int(places[roots[0]]), maximize=False,
            required=tuple(places[self.required].tolist()),
            constraints=Constraints(Numbered("c", len(chosen)), places[rows.node[chosen]], *sides),
        )  # fmt: skip

    def _holds(self, part: Problem, x: Floats) -> bool:
        if (part.graph.code == CALL).any():
            return False
        return check(part, x).max_violation <= (1 + _AT_THE_EDGE) * self._tolerance


def refutation(
    problem: Problem, tolerance: float, effort: float, known: str = ""
) -> Infeasible | None:
    """Return the proof that no point is feasible, with a conflict, if this effort gives one.

    `known` is the reason, if there is a proof already. Constraints are left out, many at first
    and at last one by one, wherever the rest still conflict (Chinneck and Dravnieks 1991).
    """
    trials, rows = _Trials(problem, tolerance), np.arange(len(problem.constraints))
    with np.errstate(all="ignore"):
        if not known and not trials.refutes(rows, effort):
            return None
        each, least = max(_PATIENCE * trials.effort, _LEAST_EFFORT), False
        with contextlib.suppress(Interrupted):
            _leave_out_the_objective(trials, rows, each)
            width = len(rows)
            while width and trials.effort < _MOST_EFFORT:
                width, start, least = (width + 1) // 2, 0, width <= 2
                trials.unsure = False
                while start < len(rows) and trials.effort < _MOST_EFFORT:
                    rest = np.delete(rows, slice(start, start + width))
                    if trials.refutes(rest, each):
                        rows = rest
                    else:
                        start += width
                least &= start >= len(rows) and not trials.unsure
                width *= width > 1
    return Infeasible(known, rows.tolist(), least or not len(rows), not len(trials.required))


def _leave_out_the_objective(trials: _Trials, rows: Places, effort: float) -> None:
    """Let the objective and the definitions be undefined, if the rows conflict even so."""
    required, refuted = trials.required, False
    trials.required = required[:0]
    try:
        refuted = not len(required) or trials.refutes(rows, effort)
    finally:
        trials.required = required[:0] if refuted else required
