"""The moves of the ordinary variables, which stand beside a problem's lists or its tasks' times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.expressions.graph import Flags, offsets
from problems.jit.kernels import Floats, Int32s, Ints, inline, routine, signed
from problems.jit.rng import Random, below, uniform
from problems.jit.structs import Struct
from problems.model import Variables
from workers.search.published.space import Space, nearest, random_value, shifted
from workers.search.structured.network import Network, assign

_DECADES = 4.0  # a step is the variable's range times 10 to a random power from minus this to 0
_AT_A_BOUND = 0.05  # the share of moves to a bound, where an optimum often lies
_FEW_VALUES = 8  # with up to this many steps in its range, a variable's next value is any other


class Scalars(Struct):
    """The variables that moves may change, and the changes that the current move has made."""

    space: Space
    free: Int32s
    group: Ints  # for each variable, its group or -1; a move exchanges two values in a group
    first: Ints  # a group's variables are members[first[group] : first[group + 1]]
    members: Ints
    changed: Int32s
    earlier: Floats
    changes: int

    def __init__(
        self, variables: Variables, is_free: Flags, one_hot: Sequence[Sequence[int]]
    ) -> None:
        groups = [*variables.permutations, *one_hot]
        group = np.full(len(variables), -1)
        for number, members in enumerate(groups):
            group[list(members)] = number
        super().__init__(
            space=Space(variables),
            free=np.flatnonzero(is_free & (variables.lower < variables.upper)),
            group=group,
            first=offsets([len(members) for members in groups]),
            members=[member for members in groups for member in members],
            changed=np.zeros(8),
            earlier=np.zeros(8),
        )


def completed(variables: Variables, x: Floats, one_hot: Sequence[Sequence[int]]) -> Floats:
    """Return `x` with a value for each ordinary variable that has none, and with valid groups."""
    lower, upper = variables.lower, variables.upper
    is_bounded = np.isfinite(lower) & np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        middle = np.where(is_bounded, lower / 2 + upper / 2, np.clip(1.0, lower, upper))
    for lists in variables.list_variables:
        middle[lists.members] = np.nan
    x = variables.nearest(np.where(np.isnan(x), middle, x))
    for members in one_hot:
        x[members] = np.arange(len(members)) == np.argmax(x[members])
    return x


@inline
def set_scalar(scalars: Scalars, network: Network, variable: int, value: float) -> None:
    """Change a variable so that `restore_scalars` can take it back."""
    scalars.changed[scalars.changes] = variable
    scalars.earlier[scalars.changes] = network.values[variable]
    scalars.changes += 1
    assign(network, variable, value)


@routine
def move_scalar(scalars: Scalars, network: Network, random: Random, variable: int) -> None:
    """Give a variable a random new value. In a group, it exchanges values with another member."""
    space, value, group = scalars.space, network.values[variable], scalars.group[variable]
    if group >= 0:
        members = scalars.members[scalars.first[group] : scalars.first[group + 1]]
        start = below(random, len(members))
        for place in range(len(members)):
            other = members[(start + place) % len(members)]
            if network.values[other] != value:
                set_scalar(scalars, network, variable, network.values[other])
                set_scalar(scalars, network, other, value)
                return
        return
    width = space.width[variable]
    if width <= _FEW_VALUES * space.grid[variable]:
        moved = random_value(space, random, variable)
    elif uniform(random) < _AT_A_BOUND:
        moved = nearest(space, variable, space.low[variable] + below(random, 2) * width)
    else:
        moved = value
    if moved == value:
        step = width * 10.0 ** (-_DECADES * uniform(random))
        moved = shifted(space, random, variable, value, step if below(random, 2) else -step)
    set_scalar(scalars, network, variable, moved)


@inline
def restore_scalars(scalars: Scalars, network: Network) -> None:
    for change in range(scalars.changes - 1, -1, -1):
        assign(network, signed(scalars.changed[change]), scalars.earlier[change])
    scalars.changes = 0
