"""What is left of a model once many variables are fixed, so that a solve costs only that part."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints
from problems.presolve.reduce import restricted
from workers.search.interior_point.local import Local
from workers.search.tape.build import tape_of_nodes
from workers.search.tape.tape import Tape

_WORTH_REDUCING = 4000  # if one evaluation takes this much effort, a reduction soon repays its cost
_FIXED_EFFORT = 4_000_000  # the part of a reduction's effort that is the same for every model
_EFFORT_BY_NODE = 100  # the rest of a reduction's effort, as a multiple of one evaluation's


class Subproblem:
    """A model without the variables that the given bounds fix.

    Solve it with `local`, within `lower` and `upper`. A small model is not reduced, and `local` is
    then the solver of the full model. The given bounds must already have been narrowed.
    """

    def __init__(self, full: Local, lower: Floats, upper: Floats) -> None:
        self.local, self.lower, self.upper = full, lower, upper
        # The index in the full model of each variable here, except those that smoothing adds.
        self.sources: Ints = np.arange(len(lower))
        self._outputs: Tape | None = None
        if full.tape.effort < _WORTH_REDUCING or full.tape.calls or (lower == upper).all():
            return
        model = restricted(full.model, lower, upper)
        full.spend(_FIXED_EFFORT + _EFFORT_BY_NODE * full.tape.effort)
        if not model.size:
            return
        self.local = Local(model, full.tolerance, full.probe_effort, full.control)
        self.lower, self.upper, self.sources = self.local.lower, self.local.upper, model.sources
        self._outputs = tape_of_nodes(model.graph, model.size, model.outputs)
        full.spend(3 * _EFFORT_BY_NODE * self.local.tape.effort)

    def inside(self, x: Floats) -> Floats:
        """Return the subproblem's point that corresponds to the full model's point x."""
        return x if self._outputs is None else self.local.extend(x[self.sources])

    def outside(self, x: Floats) -> Floats:
        """Return the full model's point that corresponds to the subproblem's point x."""
        return x if self._outputs is None else self._outputs.row_values(x)
