"""The surrogate search's view of a problem: known algebra around the calls' inputs and outputs."""

from __future__ import annotations

import contextlib

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.codes import CALL, VAR
from problems.expressions.nodes import dependencies, dependents
from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.bounds import Conflict, enclosures, tighten
from problems.presolve.reduce import positions, standard
from workers.search.auto.sampler import Sampler

# An input's range says nothing of its scale if it is this many times the size of its start.
_VAST = 1e5
_MOST_GRAINS = 300  # limits the work of `_grains`: the most integer variables that it steps
_UNITS_BY_SIZE = 4  # an input with such a range gets this multiple of its start's size as its unit


class Frame:
    """A problem in standard form, with the inputs and outputs of its calls picked out.

    Throughout this package, `x` is a point of `model`, and `u` holds the inputs at that point. The
    inputs are the calls' arguments that can vary. Distances between inputs are measured in `unit`,
    which is usually the width of each input's range.
    """

    def __init__(self, problem: Problem, start: Floats | None) -> None:
        self.problem, self.permutations = problem, problem.variables.permutations
        self.submitted_calls = np.flatnonzero(problem.graph.code == CALL)
        model, size = standard(problem, self.submitted_calls), len(problem.variables)
        # Any conflict here is smaller than the tolerance, or presolve would have ended the job.
        with contextlib.suppress(Conflict):
            model = model if self.permutations else tighten(model)
        self.model, graph = model, model.graph
        self.variables = model.outputs[:size]
        self.calls, self._firsts = np.unique(model.outputs[size:], return_index=True)
        low, high = enclosures(model)
        arguments = [
            graph.operand[graph.first[call] : graph.first[call + 1]] for call in self.calls
        ]
        nodes = np.unique(np.concatenate([np.zeros(0, int), *arguments]))
        self.inputs = nodes[low[nodes] < high[nodes]]
        self.inputs_of = [np.flatnonzero(np.isin(self.inputs, own)) for own in arguments]
        self.low, self.high = low[self.inputs], high[self.inputs]
        modelled = dependents(graph, graph.code == CALL)
        # An input is steered if the search can set it, because it depends on no call's output.
        self.steered = ~modelled[self.inputs]
        self.modelled_rows = modelled[model.rows.node]  # the rows that depend on an output
        self.hidden = dependencies(graph, self.inputs)[:size]  # variables that the calls depend on
        continuous = np.zeros(len(graph), bool)
        continuous[:size] = ~model.integer
        self.discrete = ~dependents(graph, continuous)[self.inputs] & self.steered
        self.direct = graph.code[self.inputs] == VAR  # the inputs that are plain variables
        self.sampler = Sampler(model, self.permutations)
        self.start = self.sampler.centre()
        if start is not None:
            given = self.position(start)
            self.start = self.sampler.fit(np.where(np.isnan(given), self.start, given))
        u = np.nan_to_num(self.inputs_at(self.start))
        width, usual = self.high - self.low, np.maximum(abs(u), 1.0)
        self.unit = np.where(width < _VAST * usual, width, _UNITS_BY_SIZE * usual)
        self.grain = self._grains(u)

    def position(self, submitted: Floats) -> Floats:
        """Return the model's point `x` for a point of the problem as submitted."""
        return positions(self.problem, self.model, submitted)

    def values(self, x: Floats, outputs: Floats | None = None) -> Floats:
        """Return the values of the model's nodes. Without `outputs`, each call gives NaN."""
        given = iter(np.full(len(self.calls), np.nan) if outputs is None else outputs)
        return node_values(self.model.graph, x, lambda *_: next(given))

    def outputs_of(self, submitted_values: Floats) -> Floats:
        """Return the calls' outputs, given the node values of the problem as submitted."""
        return submitted_values[self.submitted_calls[self._firsts]]

    def inputs_at(self, x: Floats) -> Floats:
        return x[self.inputs] if self.direct.all() else self.values(x)[self.inputs]

    def submitted(self, x: Floats) -> Floats:
        """Return the point of the problem as submitted for the model's point `x`."""
        return self.problem.variables.nearest(self.values(x)[self.variables]) + 0.0

    def _grains(self, u: Floats) -> Floats:
        """Return how far one step of an integer variable can move each discrete input."""
        grain, x = np.where(self.discrete & self.direct, 1.0, 0.0), self.start
        others = self.discrete & ~self.direct
        integers = np.flatnonzero(self.model.integer & self.hidden)
        for variable in integers[: _MOST_GRAINS if others.any() else 0]:
            for step in (-1, 1):
                moved = self.sampler.fit(x + step * (np.arange(len(x)) == variable))
                grain[others] = np.fmax(grain, abs(self.inputs_at(moved) - u))[others]
        return grain
