"""Chooses the units that a search works in, and converts costs to them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats
from problems.presolve import scaling
from problems.presolve.model import RowTable, SearchModel
from workers.search.auto.sampler import Sampler
from workers.search.tape.build import tape_in_place

_SAMPLES = 3  # the cost is evaluated at this many points, to estimate its size
_SMALL_COST = 1e-3  # a smaller cost is rescaled, or the searches' accuracy would be an absolute one
# A constant this many times the rest of the cost is removed. It would make a relative accuracy too
# coarse.
_SWAMPING = 100.0


class Units(NamedTuple):
    """The unit of each variable, the unit of the cost, and the constant removed from the cost."""

    variables: Floats
    cost: float = 1.0
    offset: float = 0.0

    def of_cost(self, submitted: float) -> float:
        """Return a cost of the submitted problem in the model's units."""
        return (submitted - self.offset) / self.cost


def in_units(model: SearchModel, start: Floats | None) -> tuple[SearchModel, Units]:
    """Return the model rescaled for the search, and its units. A well scaled model is unchanged."""
    units = scaling.variable_units(model, start)
    model = scaling.scale_variables(model, units)
    if model.graph.calls or not model.size:
        return model, Units(units)
    constant, sampler = scaling.constant_cost(model), Sampler(model)
    varying = scaling.scale_cost(model, 1.0, without_constant=True) if constant else model
    tape = tape_in_place(
        varying.graph, model.size, varying.objective, RowTable.of([varying.objective])
    )
    random = np.random.default_rng(0)
    centre = sampler.centre()
    reach = np.minimum(sampler.width, 2 + 2 * abs(centre))
    points = (
        sampler.fit(centre + reach * random.uniform(-0.5, 0.5, model.size)) for _ in range(_SAMPLES)
    )
    size = max((abs(v) for x in points for v in tape.row_values(x) if np.isfinite(v)), default=0.0)
    offset = constant if abs(constant) > _SWAMPING * size > 0 else 0.0
    unit = float(scaling.power_of_two(size)) if 0 < size < _SMALL_COST else 1.0
    if offset or unit != 1:
        model = scaling.scale_cost(model, unit, without_constant=offset != 0)
    return model, Units(units, unit, offset)
