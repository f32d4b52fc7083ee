"""The load of each resource over time, while a schedule is built task by task."""

from __future__ import annotations

import math

import numpy as np

from problems.expressions.compounds import Resource
from problems.expressions.graph import offsets
from problems.jit.kernels import Bytes, Floats, Int32s, Ints, inline, routine, signed
from problems.jit.sorting import sort_by
from problems.jit.structs import Struct
from workers.search.schedules.structure import NOBODY, Structure

ROUNDING = 1e-14  # a load may pass its capacity by this share, as 0.1 + 0.2 passes 0.3


class Timelines(Struct):
    """The resources, and the slots that tasks have on them. A slot's numbers are nodes.

    A resource's load is a step function, in which a task takes the first gap that it fits into.
    On a machine with set-up times that could delay other tasks, so there a task goes last.
    """

    values: Floats  # of the nodes
    # For each slot:
    task: Int32s
    resource: Int32s
    index: Int32s
    offset: Int32s
    length: Int32s
    use: Int32s
    start: Floats  # once it is placed
    # For each resource:
    capacity: Int32s
    size: Ints  # the number of its slots
    first_setup: Ints  # its table is in `setups` from here on; -1 if it has none
    setups: Floats
    first_step: Ints
    steps: Ints  # their number; on a machine with set-ups, the number of the slots placed on it
    excess: Floats  # what could not be placed within the capacity
    # Step k has `load[k]` from `time[k]` on. `ender[k]` is a task that ends then, or on a machine
    # with set-ups the slot in position k.
    time: Floats
    load: Floats
    ender: Int32s
    # The slots of `NOBODY`, by resource and then by start:
    first_fixed: Ints
    fixed: Int32s
    next_fixed: Ints  # on a machine with set-ups, the first that no placed slot follows
    # What `remove` needs, for each slot:
    added_steps: Bytes
    earlier_fixed: Ints
    blocker: int  # the task that delayed the last slot for which `earliest` was asked

    def __init__(self, structure: Structure, values: Floats) -> None:
        graph, slots = structure.graph, np.array(structure.slots, int).reshape(-1, 6)
        resources = [graph.compound_at(node) for node in structure.resources]
        size = np.bincount(slots[:, 1], minlength=len(resources))
        capacity, tables, self.setup_nodes = [], [], dict[int, np.ndarray]()
        for number, (node, resource) in enumerate(zip(structure.resources, resources, strict=True)):
            assert isinstance(resource, Resource)
            *_, room, setups = resource.split(graph.operands(node))
            table = resource.setup_table
            capacity.append(room)
            tables.append(
                np.zeros(len(setups))
                if table is None
                else graph.entries[slice(*graph.table_first[table : table + 2])]
            )
            self.setup_nodes |= {number: setups} if len(setups) else {}
        lengths, first_step = np.array(list(map(len, tables)), int), offsets(2 * size + 2)
        fixed = np.flatnonzero(slots[:, 0] == NOBODY)
        super().__init__(
            values=values,
            capacity=capacity,
            size=size,
            setups=np.concatenate([np.zeros(0), *tables]),
            first_setup=np.where(lengths > 0, offsets(lengths)[:-1], -1),
            first_step=first_step,
            steps=np.zeros(len(size)),
            excess=np.zeros(len(size)),
            next_fixed=np.zeros(len(size)),
            time=np.zeros(first_step[-1]),
            load=np.zeros(first_step[-1]),
            ender=np.zeros(first_step[-1]),
            fixed=fixed,
            first_fixed=np.searchsorted(slots[fixed, 1], np.arange(len(size) + 1)),
            start=np.zeros(len(slots)),
            added_steps=np.zeros(len(slots)),
            earlier_fixed=np.zeros(len(slots)),
            **dict(
                zip(("task", "resource", "index", "offset", "length", "use"), slots.T, strict=True)
            ),
        )


@inline
def _setup(lines: Timelines, before: int, after: int) -> float:
    resource = lines.resource[before]
    pair = lines.index[before] * lines.size[resource] + lines.index[after]
    return max(lines.setups[lines.first_setup[resource] + pair], 0.0)


@inline
def _after(lines: Timelines, before: int, slot: int) -> float:
    """Return the earliest start of a slot that follows another on a machine with set-ups."""
    return lines.start[before] + lines.values[lines.length[before]] + _setup(lines, before, slot)


@routine
def _earliest_last(lines: Timelines, slot: int, start: float, is_placed: bool) -> float:
    """Return the earliest start from `start` on after the last slot of a machine with set-ups."""
    resource, length = lines.resource[slot], lines.values[lines.length[slot]]
    count, upcoming = lines.steps[resource], lines.next_fixed[resource]
    last, least = (
        signed(lines.ender[lines.first_step[resource] + count - 1]) if count else -1,
        start,
    )
    for place in range(upcoming, lines.first_fixed[resource + 1] + 1):
        start = least
        if last >= 0 and _after(lines, last, slot) > start:
            start, lines.blocker = _after(lines, last, slot), lines.task[last]
        if place == lines.first_fixed[resource + 1]:
            break
        fixed = signed(lines.fixed[place])
        if lines.values[lines.length[fixed]] > 0:
            if start + length + _setup(lines, slot, fixed) <= lines.start[fixed]:
                break
            last = fixed
        upcoming += 1
    if is_placed:
        lines.next_fixed[resource] = upcoming
    return start


@inline
def _step_at(lines: Timelines, resource: int, time: float) -> int:
    """Return the step that holds a time. The search begins at the end, where most tasks go."""
    low = lines.first_step[resource]
    high, stride = low + lines.steps[resource], 1
    while high - stride > low and lines.time[high - stride] > time:
        high, stride = high - stride, 2 * stride
    low = max(high - stride, low)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if lines.time[middle] > time else (middle, high)
    return low


@inline
def _room(lines: Timelines, slot: int) -> float:
    capacity = lines.values[lines.capacity[lines.resource[slot]]]
    return capacity + ROUNDING * abs(capacity) - lines.values[lines.use[slot]]


@routine
def earliest(lines: Timelines, slot: int, start: float) -> float:
    """Return the first time from `start` on at which a slot of positive length fits."""
    resource, length, room = (
        signed(lines.resource[slot]),
        lines.values[lines.length[slot]],
        _room(lines, slot),
    )
    if lines.first_setup[resource] >= 0:
        return _earliest_last(lines, slot, start, False)
    step, last = (
        _step_at(lines, resource, start),
        lines.first_step[resource] + lines.steps[resource] - 1,
    )
    while room >= 0 and step < last and lines.time[step] < start + length:
        if lines.load[step] > room:
            start, lines.blocker = lines.time[step + 1], lines.ender[step + 1]
        step += 1
    return start


@inline
def _split(lines: Timelines, resource: int, time: float) -> tuple[int, bool]:
    """Return the step that begins at a time, and whether it had to be added."""
    step = _step_at(lines, resource, time)
    if lines.time[step] == time:
        return step, False
    for moved in range(lines.first_step[resource] + lines.steps[resource], step, -1):
        lines.time[moved], lines.load[moved] = lines.time[moved - 1], lines.load[moved - 1]
        lines.ender[moved] = lines.ender[moved - 1]
    lines.steps[resource] += 1
    lines.time[step + 1], lines.ender[step + 1] = time, NOBODY
    return step + 1, True


@routine
def place(lines: Timelines, slot: int, start: float) -> None:
    """Put a slot of positive length on its resource."""
    resource, length, use = (
        signed(lines.resource[slot]),
        lines.values[lines.length[slot]],
        lines.values[lines.use[slot]],
    )
    lines.start[slot] = start
    if lines.first_setup[resource] >= 0:
        lines.earlier_fixed[slot] = lines.next_fixed[resource]
        _earliest_last(lines, slot, start, True)
        lines.ender[lines.first_step[resource] + lines.steps[resource]] = slot
        lines.steps[resource] += 1
        return
    first, has_start = _split(lines, resource, start)
    last, has_end = _split(lines, resource, start + length)
    lines.added_steps[slot], lines.ender[last] = has_start + 2 * has_end, lines.task[slot]
    for step in range(first, last):
        lines.load[step] += use
    lines.excess[resource] += max(-_room(lines, slot), 0.0) * length


@routine
def remove(lines: Timelines, slot: int, length: float, use: float) -> None:
    """Take back the slot that was placed last on its resource, with this length and this use."""
    resource, start = signed(lines.resource[slot]), lines.start[slot]
    if lines.first_setup[resource] >= 0:
        lines.steps[resource] -= 1
        lines.next_fixed[resource] = lines.earlier_fixed[slot]
        return
    first, last = _step_at(lines, resource, start), _step_at(lines, resource, start + length)
    for step in range(first, last):
        lines.load[step] -= use
    lines.excess[resource] -= max(-_room(lines, slot), 0.0) * length
    for step, bit in ((last, 2), (first, 1)):
        if lines.added_steps[slot] & bit:
            lines.steps[resource] -= 1
            for moved in range(step, lines.first_step[resource] + lines.steps[resource]):
                lines.time[moved], lines.load[moved] = lines.time[moved + 1], lines.load[moved + 1]
                lines.ender[moved] = lines.ender[moved + 1]


@routine
def clear(lines: Timelines) -> None:
    """Leave on each resource only the slots that no task can move."""
    for resource in range(len(lines.size)):
        first, has_setups = lines.first_step[resource], lines.first_setup[resource] >= 0
        lines.steps[resource], lines.excess[resource] = not has_setups, 0.0
        lines.time[first], lines.load[first], lines.ender[first] = -math.inf, 0.0, NOBODY
        lines.next_fixed[resource] = lines.first_fixed[resource]
        fixed = lines.fixed[lines.first_fixed[resource] : lines.first_fixed[resource + 1]]
        for slot in fixed:
            start = lines.start[slot] = lines.values[lines.offset[slot]]
            if not has_setups and 0 < lines.values[lines.length[slot]] < math.inf > abs(start):
                place(lines, signed(slot), start)
        sort_by(lines.start, fixed, len(fixed))
