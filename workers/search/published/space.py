"""The values that variables may take, and the ways to pick one."""

from __future__ import annotations

import numpy as np

from problems.expressions.graph import offsets, spans
from problems.jit.kernels import Bytes, Floats, Indices, Ints, inline
from problems.jit.rng import Random, below, between
from problems.jit.structs import Struct
from problems.model import Variables
from workers.search.permutations.arrangements import Arrangements, repair_lists
from workers.search.permutations.orders import Orders, repair_orders

_REACH = 100.0  # how far random points go where a bound is missing
_LEAST_GRID_REACH = 10  # the least such reach in grid spacings, so that a coarse grid has choices
_WIDEST = 1e12  # bounds further apart than this were written to mean "none"
# The smallest step is the grid's spacing over this, since any smaller step also moves to the
# adjacent value.
_FINEST_ON_GRID = 8
_FINEST = 1e-14  # the smallest step as a share of the range; a step of zero could not recover


class Space(Struct):
    """The domain of each variable, in arrays that kernels can read."""

    lower: Floats
    upper: Floats
    low: Floats  # random points are drawn between `low` and `high`, which are finite
    high: Floats
    width: Floats  # high - low
    grid: Floats  # the spacing of the values (the mean spacing, for a list); 0 if continuous
    finest: Floats  # the smallest size of a neighbourhood
    origin: Floats
    first: Ints  # variable i lists values[first[i] : first[i + 1]]
    values: Floats
    free: Indices  # the variables that are not fixed, or all variables if every one is fixed
    discrete: Indices
    orders: Orders
    lists: Arrangements
    ordered: Bytes  # whether the variable belongs to a permutation or to lists

    @np.errstate(over="ignore")
    def __init__(self, variables: Variables) -> None:
        lower, upper = variables.lower, variables.upper
        lengths = np.array([*map(len, variables.lists), 0])
        counts = lengths[variables.listing]
        grid = variables.step.copy()
        grid[counts > 1] = (upper - lower)[counts > 1] / (counts[counts > 1] - 1)
        low, high = _sampling_range(variables)
        free = np.flatnonzero(lower < upper)
        entries = np.array([value for values in variables.lists for value in values], float)
        orders = Orders(variables.permutations, lower)
        lists = Arrangements(variables.list_variables, len(variables))
        super().__init__(
            lower=lower,
            upper=upper,
            low=low,
            high=high,
            width=high - low,
            grid=grid,
            finest=np.maximum(_FINEST * (high - low), grid / _FINEST_ON_GRID),
            origin=variables.origin,
            first=offsets(counts),
            values=entries[spans(offsets(lengths)[variables.listing], counts)[1]],
            free=free if len(free) else np.arange(len(variables)),
            discrete=np.flatnonzero(variables.discrete),
            orders=orders,
            lists=lists,
            ordered=(orders.group >= 0) | (lists.group >= 0),
        )


def _sampling_range(variables: Variables) -> tuple[Floats, Floats]:
    """Return the finite limits between which random values are drawn."""
    lower, upper = variables.lower, variables.upper
    centre = np.clip(0.0, lower, upper)
    reach = np.maximum(np.maximum(abs(centre), _LEAST_GRID_REACH * variables.step), _REACH)
    reach[upper - lower <= _WIDEST] = np.inf
    return np.maximum(centre - reach, lower), np.minimum(centre + reach, upper)


@inline
def larger(one: float, other: float) -> float:
    """Return the larger number, or `other` if either is NaN.

    This takes one instruction, where `max` takes several to treat NaN alike on both sides.
    """
    return one if one > other else other


@inline
def smaller(one: float, other: float) -> float:
    return one if one < other else other


@inline
def _nearest_listed(space: Space, i: int, value: float) -> int:
    """Return the index in `space.values` of variable i's listed value nearest to `value`."""
    low, high = space.first[i], space.first[i + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if value - space.values[middle] <= space.values[middle + 1] - value:
            high = middle
        else:
            low = middle + 1
    return low


@inline
def nearest(space: Space, i: int, value: float) -> float:
    """Return variable i's allowed value nearest to `value`, exactly as `Variable.nearest` does."""
    if space.grid[i] > 0:
        if space.first[i] < space.first[i + 1]:
            return space.values[_nearest_listed(space, i, value)]
        origin, grid = space.origin[i], space.grid[i]
        value = origin + grid * np.rint((value - origin) / grid)
    return min(max(value, space.lower[i]), space.upper[i])


@inline
def random_value(space: Space, random: Random, i: int) -> float:
    listed = space.first[i + 1] - space.first[i]
    if listed:
        return space.values[space.first[i] + below(random, listed)]
    margin = space.grid[i] / 2  # gives the end values as good a chance as the others
    return nearest(space, i, between(random, space.low[i] - margin, space.high[i] + margin))


@inline
def repair(space: Space, random: Random, x: Floats) -> None:
    """Make the permutations and the lists in `x` valid. Each value must be an allowed one."""
    repair_orders(space.orders, random, x)
    if len(space.lists.first):
        repair_lists(space.lists, x)


@inline
def _adjacent(space: Space, i: int, value: float, upwards: bool) -> float:
    """Return a discrete variable's next value in the given direction, or the other at a bound."""
    direction = 1 if value == space.lower[i] or (upwards and value < space.upper[i]) else -1
    if space.first[i] < space.first[i + 1]:
        return space.values[_nearest_listed(space, i, value) + direction]
    return nearest(space, i, value + direction * space.grid[i])


@inline
def shifted(space: Space, random: Random, i: int, value: float, shift: float) -> float:
    """Return an allowed value of variable i near `value + shift`.

    A move past a bound is reflected, and a discrete variable moves at least to an adjacent value.
    """
    lower, upper = space.lower[i], space.upper[i]
    moved = value + shift
    if not lower <= moved <= upper:
        moved = 2 * (lower if moved < lower else upper) - moved
        if not lower <= moved <= upper:
            moved = between(random, space.low[i], space.high[i])
    if space.grid[i] == 0:
        return moved
    moved = nearest(space, i, moved)
    return _adjacent(space, i, value, shift > 0) if moved == value else moved
