"""Serial schedule generation: takes the tasks in a given order, and starts each as early as it can.

A task that may gain by waiting has a wished time, before which it does not start. If a rule limits
how long after an earlier task a later one may start, the earlier task is delayed and placed again.
"""

from __future__ import annotations

import math

import numpy as np

from problems.jit.grouping import grouped
from problems.jit.kernels import Bytes, Floats, Int32s, Ints, inline, routine, signed
from problems.jit.sorting import sort_by
from problems.jit.structs import Struct
from workers.search.published.space import Space
from workers.search.schedules.structure import NOBODY, Structure
from workers.search.schedules.timelines import Timelines, clear, earliest, place, remove
from workers.search.structured.network import Network, assign, propagate

_PLACEMENTS = 40  # for each task; once they are used, a broken rule is left to its multiplier
_OFF_GRID = 1e-9  # in steps: a time that passes a grid point by less is still rounded up
_ROUNDING = 1e-12  # a rule between two placed tasks may be missed by this share of the time


class Generator(Struct):
    """The tasks, and the schedule that was built last."""

    network: Network
    lines: Timelines
    space: Space
    is_dynamic: bool  # whether a length, a use or a lag depends on a time
    has_back_arcs: bool
    work: int
    # For each task:
    variable: Int32s
    order: Int32s  # the tasks, in the order in which they are placed
    position: Int32s
    wished: Floats
    delayed: Floats  # a time before which an arc from a later task forbids it to start
    start: Floats
    blocker: Int32s  # the task that it waits for, or NOBODY
    is_blocked_by_resource: Bytes
    first_slot: Int32s
    slots: Int32s
    first_in: Int32s
    arcs_in: Int32s
    first_out: Int32s
    arcs_out: Int32s
    # For each arc:
    source: Int32s
    target: Int32s
    lag: Int32s
    is_forward: Bytes
    # For each slot, what it was placed with:
    placed_length: Floats
    placed_use: Floats
    # For each resource, the node to which its excess is given, or -1 if the network computes it.
    excess_node: Ints
    setup_node: Int32s  # the set-up times that are nodes, and their places in `Timelines.setups`
    setup_place: Ints

    def __init__(self, structure: Structure, network: Network, space: Space) -> None:
        count, lines = len(structure.variable), Timelines(structure, network.values)
        source, target, lag, is_forward = np.array(structure.arcs, int).reshape(-1, 4).T
        first_slot, slots = grouped(np.where(lines.task < 0, count, lines.task), count + 1)
        first_in, arcs_in = grouped(target, count)
        first_out, arcs_out = grouped(np.where(source < 0, count, source), count + 1)
        places = [lines.first_setup[r] + np.arange(len(n)) for r, n in lines.setup_nodes.items()]
        by_task = [
            "order",
            "position",
            "wished",
            "delayed",
            "start",
            "blocker",
            "is_blocked_by_resource",
        ]
        super().__init__(
            network=network,
            lines=lines,
            space=space,
            is_dynamic=structure.is_dynamic,
            has_back_arcs=not is_forward.all(),
            variable=structure.variable,
            first_slot=first_slot,
            slots=slots,
            first_in=first_in,
            arcs_in=arcs_in,
            first_out=first_out,
            arcs_out=arcs_out,
            source=source,
            target=target,
            lag=lag,
            is_forward=is_forward,
            placed_length=np.zeros(len(slots)),
            placed_use=np.zeros(len(slots)),
            excess_node=[
                -1 if r in structure.checked else node for r, node in enumerate(structure.resources)
            ],
            setup_node=np.concatenate([[], *lines.setup_nodes.values()]),
            setup_place=np.concatenate([[], *places]),
            **{name: np.zeros(count) for name in by_task},
        )


@inline
def _allowed(space: Space, variable: int, time: float) -> float:
    """Return the first value from `time` on that a variable may take, apart from its bounds."""
    for value in space.values[space.first[variable] : space.first[variable + 1]]:
        if value >= time:
            return value
    step, origin = space.grid[variable], space.origin[variable]
    if not step or space.first[variable] < space.first[variable + 1]:
        return time
    value = origin + step * np.ceil((time - origin) / step - _OFF_GRID)
    return value if value >= time else value + step


@inline
def _first_fit(generator: Generator, task: int, time: float) -> float:
    """Return the first time from `time` on at which all of a task's slots fit."""
    lines, values, variable = (
        generator.lines,
        generator.network.values,
        signed(generator.variable[task]),
    )
    slots = generator.slots[generator.first_slot[task] : generator.first_slot[task + 1]]
    # Each delay passes a step of some resource, unless a length grows with this task's start.
    fitting, turn, delays = -1, 0, 2 * len(lines.time)
    while fitting < len(slots) and delays >= 0:
        if fitting < 0:
            delays -= 1
            time, fitting = _allowed(generator.space, variable, time), 0
            if generator.is_dynamic:
                assign(generator.network, variable, time)
                generator.work += propagate(generator.network) // 4
            continue
        slot = signed(slots[turn])
        turn, fitting = (turn + 1) % len(slots), fitting + 1
        offset = values[lines.offset[slot]]
        if 0 < values[lines.length[slot]] < math.inf > abs(time + offset):
            found = earliest(lines, slot, time + offset)
            if found > time + offset:
                time = found - offset
                while time + offset < found:  # by rounding
                    time += 2.3e-16 * max(abs(time), abs(found))
                generator.blocker[task], generator.is_blocked_by_resource[task] = (
                    lines.blocker,
                    True,
                )
                is_final = len(slots) == 1 and not generator.is_dynamic and not offset
                fitting = (
                    1 if is_final and _allowed(generator.space, variable, time) == time else -1
                )
            generator.work += 1
    return time


@routine
def _place_task(generator: Generator, task: int) -> None:
    lines, values, here = generator.lines, generator.network.values, generator.position[task]
    time = max(generator.wished[task], generator.delayed[task])
    generator.blocker[task], generator.is_blocked_by_resource[task] = NOBODY, False
    for arc in generator.arcs_in[generator.first_in[task] : generator.first_in[task + 1]]:
        source = generator.source[arc]
        if source == NOBODY or generator.position[source] < here:
            ready = values[generator.lag[arc]] + (
                0.0 if source == NOBODY else generator.start[source]
            )
            if time <= ready < math.inf:
                time, generator.blocker[task] = ready, source
    time = generator.start[task] = _first_fit(generator, task, time)
    for slot in generator.slots[generator.first_slot[task] : generator.first_slot[task + 1]]:
        start, length = time + values[lines.offset[slot]], values[lines.length[slot]]
        generator.placed_length[slot] = length if 0 < length < math.inf > abs(start) else 0.0
        generator.placed_use[slot] = values[lines.use[slot]]
        if generator.placed_length[slot]:
            place(lines, signed(slot), start)
    generator.work += 1 + (generator.first_in[task + 1] - generator.first_in[task]) // 8


@routine
def _step_back(generator: Generator, task: int) -> int:
    """Delay the earlier tasks that a task's arcs want later. Return the position to go on from."""
    here = signed(generator.position[task])
    back = here + 1
    for arc in generator.arcs_out[generator.first_out[task] : generator.first_out[task + 1]]:
        target, ready = (
            generator.target[arc],
            generator.start[task] + generator.network.values[generator.lag[arc]],
        )
        if (
            generator.position[target] < here
            and generator.start[target] + _ROUNDING * abs(ready) < ready < math.inf
        ):
            generator.delayed[target], back = ready, min(back, generator.position[target])
    for position in range(here, back - 1, -1):
        other = generator.order[position]
        for index in range(
            generator.first_slot[other + 1] - 1, generator.first_slot[other] - 1, -1
        ):
            slot = signed(generator.slots[index])
            if generator.placed_length[slot]:
                remove(
                    generator.lines, slot, generator.placed_length[slot], generator.placed_use[slot]
                )
    return back


@routine
def generate(generator: Generator) -> None:
    """Build the schedule of the present order, wishes and other variables, and evaluate it."""
    network, lines, count = generator.network, generator.lines, len(generator.order)
    generator.work += propagate(network) // 4
    for index in range(len(generator.setup_node)):
        lines.setups[generator.setup_place[index]] = network.values[generator.setup_node[index]]
    clear(lines)
    for position in range(count):
        task = generator.order[position]
        generator.position[task], generator.delayed[task] = (
            position,
            generator.space.lower[generator.variable[task]],
        )
    position, placements = 0, _PLACEMENTS * count * generator.has_back_arcs
    while position < count:
        _place_task(generator, signed(generator.order[position]))
        placements -= 1
        position = (
            _step_back(generator, signed(generator.order[position]))
            if placements > 0
            else position + 1
        )
    for task in range(count):
        assign(network, signed(generator.variable[task]), generator.start[task])
    for resource in range(len(lines.size)):
        if generator.excess_node[resource] >= 0:
            assign(network, generator.excess_node[resource], lines.excess[resource])
        else:
            generator.work += 4 * lines.size[resource]
    generator.work += 4 + propagate(network) // 3


@routine
def order_by(generator: Generator, keys: Floats) -> None:
    """Order the tasks by their keys, after raising each key to those of the task's predecessors."""
    for task in range(len(keys)):
        for arc in generator.arcs_in[generator.first_in[task] : generator.first_in[task + 1]]:
            if generator.is_forward[arc] and generator.source[arc] != NOBODY:
                keys[task] = max(keys[task], keys[generator.source[arc]])
    sort_by(keys, generator.order, len(keys))
    for position in range(len(keys)):
        generator.position[generator.order[position]] = position
