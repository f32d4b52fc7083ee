"""Finds submitted constraints that cannot hold together, even within the tolerance."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from math import inf

import numpy as np

from problems.errors import Infeasible
from problems.evaluation.check import check
from problems.expressions.codes import CALL
from problems.expressions.extension import Extension
from problems.expressions.graph import IndexArray
from problems.expressions.nodes import dependencies, may_be_undefined, subgraph
from problems.interrupts import Interrupted, checkpoint
from problems.jit.kernels import Floats
from problems.model import Constraints, Numbered, Problem
from problems.presolve.submitted import bound_by_intervals, widened
from workers.search.proof.prover import Prover

_PATIENCE = 3.0  # a subset of the constraints gets this multiple of the whole proof's effort
_LEAST_EFFORT = 1e8  # but never less effort than this
_MOST_EFFORT = 5e9  # the limit for all subsets together
# A relaxation's solution lies on the edge of the tolerance, and may exceed it by this share.
_AT_THE_EDGE = 5e-4
_SUBSET_EFFORT = 1e6  # the effort that is charged for setting up one subset
_SUBSET_EFFORT_BY_NODE = 300  # and for each node of the problem

# A further proof: it takes some rows' indices and the problem that has only those rows, and returns
# whether they cannot hold together.
Refuter = Callable[[IndexArray, Problem], bool]


class _SubsetTester:
    """Tests subsets of a problem's constraints for infeasibility, and counts the effort."""

    def __init__(self, problem: Problem, tolerance: float, further: Refuter | None) -> None:
        self._problem, self._tolerance, self._further = problem, tolerance, further
        # `unsure` says that some subset was neither refuted nor satisfied.
        self.effort, self.unsure = 0.0, False
        # Beside the constraints, a feasible point needs these nodes to be defined.
        others = np.array([problem.objective, *problem.required])
        self.required = others[may_be_undefined(problem.graph)[others]]

    def refutes(self, rows: IndexArray, effort: float) -> bool:
        """Return whether these constraints are proved to admit no point, within the effort."""
        checkpoint()
        part, met = self._part(rows), list[bool]()
        self.effort += _SUBSET_EFFORT + _SUBSET_EFFORT_BY_NODE * len(self._problem.graph)
        try:
            bound_by_intervals(widened(part, self._tolerance))
        except Infeasible:
            return True
        if self._further and self._further(rows, part):
            return True
        # The exact rows give a feasible point sooner, but a refutation needs the widened rows.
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

    def _part(self, chosen: IndexArray) -> Problem:
        """Return the problem with these constraints alone, and no objective."""
        problem, rows = self._problem, self._problem.constraints
        extension = Extension(problem.graph)
        roots = np.concatenate([extension.constants(np.zeros(1)), self.required, rows.node[chosen]])
        kept = dependencies(graph := extension.graph(), roots)
        kept[: len(problem.variables)] = True
        graph, indices = subgraph(graph, kept)
        sides = rows.lower[chosen], rows.upper[chosen]
        return dataclasses.replace(
            problem, graph=graph, objective=int(indices[roots[0]]), maximize=False,
            required=tuple(indices[self.required].tolist()),
            constraints=Constraints(Numbered("c", len(chosen)), indices[rows.node[chosen]], *sides),
        )  # fmt: skip

    def _holds(self, part: Problem, x: Floats) -> bool:
        """Return whether x satisfies the constraints of the problem `part`, within the tolerance.

        The answer is False if that problem calls a user's function, which is not evaluated here.
        """
        if (part.graph.code == CALL).any():
            return False
        return check(part, x).max_violation <= (1 + _AT_THE_EDGE) * self._tolerance


def refutation(
    problem: Problem,
    tolerance: float,
    effort: float,
    known: str = "",
    further: Refuter | None = None,
) -> Infeasible | None:
    """Return a proof that no point is feasible, with a conflict, or None if none is found.

    If infeasibility is already proved, `known` is the reason. Otherwise the proof gets `effort`. To
    shrink the conflict, constraints are left out wherever the rest still conflict: many at a time
    at first, and finally one by one (Chinneck and Dravnieks 1991).
    """
    tester, rows = _SubsetTester(problem, tolerance, further), np.arange(len(problem.constraints))
    with np.errstate(all="ignore"):
        if not known and not tester.refutes(rows, effort):
            return None
        each, least = max(_PATIENCE * tester.effort, _LEAST_EFFORT), False
        with contextlib.suppress(Interrupted):
            _leave_out_the_objective(tester, rows, each)
            width = len(rows)
            while width and tester.effort < _MOST_EFFORT:
                width, start, least = (width + 1) // 2, 0, width <= 2
                tester.unsure = False
                while start < len(rows) and tester.effort < _MOST_EFFORT:
                    rest = np.delete(rows, slice(start, start + width))
                    if tester.refutes(rest, each):
                        rows = rest
                    else:
                        start += width
                least &= start >= len(rows) and not tester.unsure
                width *= width > 1
    return Infeasible(known, rows.tolist(), least or not len(rows), not len(tester.required))


def _leave_out_the_objective(tester: _SubsetTester, rows: IndexArray, effort: float) -> None:
    """Stop requiring the objective and definitions to be defined, if the rows still conflict."""
    required, refuted = tester.required, False
    tester.required = required[:0]
    try:
        refuted = not len(required) or tester.refutes(rows, effort)
    finally:
        tester.required = required[:0] if refuted else required
