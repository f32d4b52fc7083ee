"""Minimises the sum of the squared violations of a model's rows, and ignores its objective."""

from __future__ import annotations

import dataclasses
from math import inf

import numpy as np

from problems.expressions.extension import Extension
from problems.expressions.graph import Terms
from problems.jit.kernels import Floats
from problems.presolve.rewrite import rewrite
from workers.search.interior_point.descent import StoppingRule
from workers.search.interior_point.local import Local

# A rough minimum is enough to show which rows are violated.
_RULE = StoppingRule(accuracy=1e-3, steps=100)


class LeastResiduals:
    """A copy of a model in which a free residual is added to each row.

    The residuals make the rows' gradients independent, so the solver also converges where the
    model's own rows are degenerate.
    """

    def __init__(self, local: Local) -> None:
        model, count, self._original = local.model, len(local.model.rows), local
        extension = Extension(model.graph)
        residuals = extension.variables(model.size + np.arange(count))
        relaxed_rows = extension.sum((model.rows.node, residuals), (1.0, 1.0))
        # With this weight, a residual as large as the tolerance still costs a visible amount.
        weights = np.full(count, 1 / local.tolerance)
        squares = Terms(np.zeros(count, int), extension.apply("square", residuals), weights)
        (cost,) = extension.sums(squares, 1)
        extended = dataclasses.replace(
            model,
            graph=extension.graph(),
            objective=int(cost),
            rows=dataclasses.replace(model.rows, node=relaxed_rows),
            lower=np.pad(model.lower, (0, count), constant_values=-inf),
            upper=np.pad(model.upper, (0, count), constant_values=inf),
            integer=np.pad(model.integer, (0, count)),
            outputs=np.arange(model.size, dtype=np.int32),
            sources=np.arange(model.size + count),
        )
        extended = rewrite(extended, np.zeros(0, int), np.zeros(0, int))
        self._local = Local(extended, local.tolerance, local.probe_effort, local.control)

    def solve(self, x: Floats, mu: float) -> Floats:
        """Return the point at which a local solve from `x` ends, without its residuals."""
        local = self._local
        local.begin(self._original.control)
        start = np.pad(x, (0, len(local.lower) - len(x)))
        return local.solve(start, local.lower, local.upper, mu, _RULE).x[: len(x)]
