"""The disjunctive graph of a job shop: the machines' sequences, and each task's head and tail."""

from __future__ import annotations

import math

import numpy as np

from problems.expressions.graph import offsets
from problems.jit.grouping import grouped
from problems.jit.kernels import Bytes, Floats, Int32s, Ints, inline, kernel, routine, signed
from problems.jit.structs import Struct
from workers.search.schedules.makespan import MakespanProblem
from workers.search.schedules.timelines import Timelines

NONE = -1  # in place of a task or a machine


class Shop(Struct):
    """Tasks that each need at most one machine, and one schedule of them."""

    release: Floats
    own_tail: Floats
    first_in: Int32s
    predecessor: Int32s
    gap_in: Floats
    first_out: Int32s
    successor: Int32s
    gap_out: Floats
    # The ways of task i are first_way[i] to first_way[i + 1].
    first_way: Int32s
    way_machine: Int32s
    way_length: Floats
    way_row: Ints  # where its row begins in `setups`, or -1
    way_column: Ints
    setups: Floats
    has_setups: bool
    # The schedule. For each task:
    way: Int32s
    length: Floats
    before: Int32s  # on its machine
    after: Int32s
    head: Floats  # its earliest start
    tail: Floats  # the longest path from its start to the end
    order: Int32s  # all tasks, in a topological order
    position: Int32s
    first_task: Int32s  # for each machine
    last_task: Int32s
    makespan: float
    work: int
    is_marked: Bytes
    spare: Int32s

    def __init__(self, problem: MakespanProblem, lines: Timelines) -> None:
        count, ways = len(problem.ways), [way for own in problem.ways for way in own]
        slot = np.array([way.slots[0] if way.slots else NONE for way in ways])
        machine = np.where(slot >= 0, lines.resource[slot], NONE)
        has_table = (slot >= 0) & (lines.first_setup[machine] >= 0)
        first_in, inward = grouped(problem.target, count)
        first_out, outward = grouped(problem.source, count)
        by_task = [
            "way",
            "length",
            "before",
            "after",
            "head",
            "tail",
            "order",
            "position",
            "is_marked",
            "spare",
        ]
        super().__init__(
            release=problem.release,
            own_tail=problem.tail,
            setups=lines.setups,
            has_setups=has_table.any(),
            first_in=first_in,
            predecessor=problem.source[inward],
            gap_in=problem.gap[inward],
            first_out=first_out,
            successor=problem.target[outward],
            gap_out=problem.gap[outward],
            first_way=offsets(list(map(len, problem.ways))),
            way_machine=machine,
            way_length=[way.length for way in ways],
            way_column=lines.index[slot],
            way_row=np.where(
                has_table, lines.first_setup[machine] + lines.index[slot] * lines.size[machine], -1
            ),
            first_task=np.zeros(len(lines.size)),
            last_task=np.zeros(len(lines.size)),
            **{name: np.zeros(count) for name in by_task},
        )


@inline
def setup(shop: Shop, before: int, after: int) -> float:
    """Return the set-up time between two ways on one machine."""
    if not shop.has_setups or shop.way_row[before] < 0:
        return 0.0
    return shop.setups[shop.way_row[before] + shop.way_column[after]]


@inline
def job_head(shop: Shop, task: int) -> float:
    """Return the earliest start of a task, apart from its machine."""
    head = shop.release[task]
    for arc in range(shop.first_in[task], shop.first_in[task + 1]):
        other = shop.predecessor[arc]
        ready = shop.head[other] + shop.length[other] + shop.gap_in[arc]
        head = ready if ready > head else head
    return head


@inline
def job_tail(shop: Shop, task: int) -> float:
    """Return the longest path from the end of a task, apart from its machine."""
    tail = shop.own_tail[task]
    for arc in range(shop.first_out[task], shop.first_out[task + 1]):
        rest = shop.gap_out[arc] + shop.tail[shop.successor[arc]]
        tail = rest if rest > tail else tail
    return tail


@inline
def head_after(shop: Shop, before: int, way: int, head: float) -> float:
    """Return the start of a way that follows the task `before`, and may start from `head` on."""
    if before == NONE:
        return head
    ready = shop.head[before] + shop.length[before] + setup(shop, shop.way[before], way)
    return ready if ready > head else head


@inline
def tail_before(shop: Shop, after: int, way: int, tail: float) -> float:
    """Return the longest path from the end of a way that the task `after` follows."""
    if after == NONE:
        return tail
    rest = setup(shop, way, shop.way[after]) + shop.tail[after]
    return rest if rest > tail else tail


@routine
def update(shop: Shop, first: int, last: int) -> None:
    """Compute the heads from the position `first` on, the tails up to `last`, and the makespan."""
    for task in shop.order[first:]:
        shop.head[task] = head_after(shop, shop.before[task], shop.way[task], job_head(shop, task))
    for position in range(last, -1, -1):
        task = shop.order[position]
        shop.tail[task] = shop.length[task] + tail_before(
            shop, shop.after[task], shop.way[task], job_tail(shop, task)
        )
    makespan = -math.inf
    for task in range(len(shop.order)):
        through = shop.head[task] + shop.tail[task]
        makespan = through if through > makespan else makespan
    shop.makespan = makespan
    shop.work += (2 * len(shop.order) - first + last) // 6


@inline
def _link(shop: Shop, machine: int, before: int, after: int) -> None:
    if before != NONE:
        shop.after[before] = after
    elif machine != NONE:
        shop.first_task[machine] = after
    if after != NONE:
        shop.before[after] = before
    elif machine != NONE:
        shop.last_task[machine] = before


@routine
def _relink(shop: Shop, task: int, way: int, before: int, after: int) -> None:
    _link(shop, shop.way_machine[shop.way[task]], shop.before[task], shop.after[task])
    shop.way[task], shop.length[task] = way, shop.way_length[way]
    _link(shop, shop.way_machine[way], before, task)
    _link(shop, shop.way_machine[way], task, after)


@routine
def _repair_order(shop: Shop, task: int, other: int, step: int) -> bool:
    """Move a task past another in the topological order. Return False if that shows a cycle.

    With the step 1, the task and its descendants move later. With -1, it and its ancestors move
    earlier.
    """
    here, there, is_marked = (
        signed(shop.position[task]),
        signed(shop.position[other]),
        shop.is_marked,
    )
    first, linked = (
        (shop.first_in, shop.predecessor) if step > 0 else (shop.first_out, shop.successor)
    )
    neighbour = shop.before if step > 0 else shop.after
    count, is_marked[task], shop.spare[0] = 1, True, task
    for place in range(here + step, there + step, step):
        each = shop.order[place]
        follows = neighbour[each] != NONE and is_marked[neighbour[each]]
        for arc in range(first[each], first[each + 1]):
            follows |= is_marked[linked[arc]] != 0
        if follows:
            is_marked[each], shop.spare[count], count = True, each, count + 1
    is_acyclic, free = not is_marked[other], here
    if is_acyclic:
        for place in range(here, there + step, step):
            if not is_marked[shop.order[place]]:
                shop.order[free] = shop.order[place]
                shop.position[shop.order[free]], free = free, free + step
    for each in shop.spare[:count]:
        is_marked[each] = False
        if is_acyclic:
            shop.order[free], shop.position[each], free = each, free, free + step
    shop.work += abs(there - here) // 4
    return is_acyclic


@routine
def move(shop: Shop, task: int, way: int, before: int, after: int) -> bool:
    """Do a task in this way, between these two tasks. Return False if that would make a cycle."""
    was = signed(shop.way[task]), signed(shop.before[task]), signed(shop.after[task])
    first = last = signed(shop.position[task])
    _relink(shop, task, way, before, after)
    is_valid = True
    if before != NONE and shop.position[before] > last:
        last = signed(shop.position[before])
        is_valid = _repair_order(shop, task, before, 1)
    elif after != NONE and shop.position[after] < first:
        first = signed(shop.position[after])
        is_valid = _repair_order(shop, task, after, -1)
    if is_valid:
        update(shop, first, last)
    else:
        _relink(shop, task, was[0], was[1], was[2])
    return is_valid


@kernel
def build(shop: Shop, order: Int32s, ways: Int32s) -> None:
    """Put the tasks on their machines in this topological order. A way of -1 means the soonest."""
    for machine in range(len(shop.first_task)):
        shop.first_task[machine] = shop.last_task[machine] = NONE
    for position in range(len(order)):
        task, soonest = signed(order[position]), math.inf
        for way in range(shop.first_way[task], shop.first_way[task + 1]):
            machine = shop.way_machine[way]
            before = NONE if machine == NONE else signed(shop.last_task[machine])
            head = head_after(shop, before, way, job_head(shop, task))
            # The length counts twice, since it also keeps the machine from other tasks.
            if (ways[task] < 0 or ways[task] == way) and head + 2 * shop.way_length[way] < soonest:
                soonest, shop.head[task] = head + 2 * shop.way_length[way], head
                shop.way[task], shop.length[task], shop.before[task] = (
                    way,
                    shop.way_length[way],
                    before,
                )
        machine = shop.way_machine[shop.way[task]]
        _link(shop, machine, shop.before[task], task)
        _link(shop, machine, task, NONE)
        shop.order[position], shop.position[task] = task, position
    update(shop, 0, len(order) - 1)
