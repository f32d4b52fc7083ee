"""A genetic algorithm for the makespan of a project, whose tasks share resources.

A child is an order of the tasks from a two-point crossover (Hartmann 1998). Its schedule is
generated forwards, and then justified to the right and to the left again (Valls, Ballestin and
Quintanilla 2005).
"""

from __future__ import annotations

import math

import numpy as np

from problems.expressions.graph import offsets
from problems.jit.grouping import grouped
from problems.jit.kernels import Bytes, Floats, Int32s, Matrix, inline, kernel, routine
from problems.jit.rng import Random, below, uniform
from problems.jit.sorting import sort_by
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.schedules.makespan import MakespanProblem
from workers.search.schedules.timelines import ROUNDING, Timelines

_MUTATIONS = 3  # a child has up to this many tasks moved at random
_NOISE = 0.3  # of the priorities in a first order, as a share of the longest chain


class Direction(Struct):
    """The precedences, as they are with time running forwards or backwards."""

    release: Floats
    first: Int32s
    other: Int32s  # the tasks that must end first
    gap: Floats


class Project(Struct):
    """The tasks, the last schedule, and the population."""

    forwards: Direction
    backwards: Direction
    length: Floats
    first_use: Int32s
    resource: Int32s
    use: Floats
    capacity: Floats
    priority: Floats  # for each task, minus the longest chain from its start
    random: Random
    control: Control
    order: Int32s
    start: Floats
    keys: Floats
    is_taken: Bytes
    time: Floats  # step k lasts from time[k] to time[k + 1]
    free: Matrix  # what is left of each resource in each step
    orders: Int32s  # of the population, one after another
    makespans: Floats
    signatures: Floats  # two schedules with the same signature are taken to be the same
    size: int  # the members that exist so far
    best: float
    best_start: Floats

    def __init__(self, problem: MakespanProblem, lines: Timelines) -> None:
        ways, count = [own[0] for own in problem.ways], len(problem.ways)
        length = np.array([way.length for way in ways])
        first_in, inward = grouped(problem.target, count)
        first_out, outward = grouped(problem.source, count)
        chain = (problem.tail + length).tolist()
        for arc in outward[::-1].tolist():
            source, target = problem.source[arc], problem.target[arc]
            chain[source] = max(chain[source], length[source] + problem.gap[arc] + chain[target])
        capacity = lines.values[lines.capacity]
        super().__init__(
            forwards=Direction(
                release=problem.release,
                first=first_in,
                other=problem.source[inward],
                gap=problem.gap[inward],
            ),
            backwards=Direction(
                release=problem.tail,
                first=first_out,
                other=problem.target[outward],
                gap=problem.gap[outward],
            ),
            length=length,
            first_use=offsets([len(way.slots) for way in ways]),
            priority=-np.array(chain),
            resource=lines.resource[[slot for way in ways for slot in way.slots]],
            use=[use for way in ways for use in way.uses],
            capacity=capacity * (1 + ROUNDING),
            time=np.zeros(2 * count + 3),
            free=np.zeros((2 * count + 2, len(capacity))),
            **{
                name: np.zeros(count)
                for name in ("order", "start", "keys", "is_taken", "best_start")
            },
        )


@inline
def _split(project: Project, step: int, steps: int, time: float) -> None:
    """Add a step that begins at `time`, within the step `step`."""
    for moved in range(steps + 1, step + 1, -1):
        project.time[moved] = project.time[moved - 1]
    project.time[step + 1] = time
    for moved in range(steps, step, -1):
        for resource in range(len(project.capacity)):
            project.free[moved, resource] = project.free[moved - 1, resource]


@routine
def _generate(project: Project, direction: Direction, opposite: Direction) -> float:
    """Start each task of `order` as early as possible in one direction, and return the makespan."""
    time, free, steps, makespan, work = project.time, project.free, 1, -math.inf, 0
    time[0], time[1] = -math.inf, math.inf
    for resource in range(len(project.capacity)):
        free[0, resource] = project.capacity[resource]
    for task in project.order:
        start, length = direction.release[task], project.length[task]
        for arc in range(direction.first[task], direction.first[task + 1]):
            other = direction.other[arc]
            ready = project.start[other] + project.length[other] + direction.gap[arc]
            start = ready if ready > start else start
        uses = range(project.first_use[task], project.first_use[task + 1])
        if len(uses):
            first, span = 0, steps
            while span > 1:
                half = span // 2
                first, span = first + half * (time[first + half] <= start), span - half
            step, begun = first, first
            while time[step] < start + length:
                is_short = False
                for use in uses:
                    is_short |= free[step, project.resource[use]] < project.use[use]
                step += 1
                first = step if is_short else first
                start = time[step] if is_short else start
            work += step - begun
            if time[step] > start + length:
                _split(project, step - 1, steps, start + length)
                steps += 1
            if time[first] < start:
                _split(project, first, steps, start)
                steps, first, step = steps + 1, first + 1, step + 1
            for use in uses:
                for covered in range(first, step):
                    free[covered, project.resource[use]] -= project.use[use]
        project.start[task] = start
        makespan = max(makespan, start + length + opposite.release[task])
    project.control.probes += 2 * len(project.order) + work // 4 + len(direction.other) // 16
    return makespan


@routine
def _sort(project: Project) -> None:
    """Sort the order by `keys`. It is nearly sorted, and equal keys keep their order."""
    order, keys = project.order, project.keys
    for place in range(1, len(order)):
        task = order[place]
        while place and keys[order[place - 1]] > keys[task]:
            order[place], place = order[place - 1], place - 1
        order[place] = task


@routine
def _justified(project: Project) -> float:
    """Generate the schedule of `order` forwards, backwards and forwards. Return its makespan."""
    order, count, makespan = project.order, len(project.order), 0.0
    for turn in range(3):
        is_forwards = turn != 1
        direction, opposite = (
            (project.forwards, project.backwards)
            if is_forwards
            else (project.backwards, project.forwards)
        )
        makespan = _generate(project, direction, opposite)
        if is_forwards and makespan < project.best:
            project.best = makespan
            for task in range(count):
                project.best_start[task] = project.start[task]
        for task in range(count):
            project.keys[task] = project.start[task] + (turn < 2) * project.length[task]
        _sort(project)
        for place in range(count // 2 if turn < 2 else 0):
            order[place], order[count - 1 - place] = order[count - 1 - place], order[place]
    return makespan


@inline
def _order_by_keys(project: Project) -> None:
    """Order the tasks by `keys`, after raising each key to those of the task's predecessors."""
    forwards, keys = project.forwards, project.keys
    for task in range(len(keys)):
        project.order[task] = task
        for other in forwards.other[forwards.first[task] : forwards.first[task + 1]]:
            keys[task] = max(keys[task], keys[other])
    sort_by(keys, project.order, len(keys))


@inline
def _cross(project: Project, mother: int, father: int) -> None:
    """Take the mother's order, but between two places the order that the father has."""
    count, random, filled = len(project.order), project.random, 0
    first = below(random, count)
    second = min(first + 1 + below(random, count // 2 + 1), count)
    for parent, stop in ((mother, first), (father, second), (mother, count)):
        for task in project.orders[parent * count : (parent + 1) * count]:
            if filled < stop and not project.is_taken[task]:
                project.order[filled], project.is_taken[task], filled = task, True, filled + 1
    for task in range(count):
        project.is_taken[task] = False


@inline
def _mutate(project: Project) -> None:
    """Move a task some places in a random direction, as far as its precedences allow."""
    order, random, count = project.order, project.random, len(project.order)
    place, step = below(random, count), 2 * below(random, 2) - 1
    task, direction = order[place], project.backwards if step > 0 else project.forwards
    others = direction.other[direction.first[task] : direction.first[task + 1]]
    for other in others:
        project.is_taken[other] = True
    for _ in range(1 + below(random, count // 3 + 1)):
        if 0 <= place + step < count and not project.is_taken[order[place + step]]:
            order[place], place = order[place + step], place + step
    order[place] = task
    for other in others:
        project.is_taken[other] = False


@routine
def _offer(project: Project, member: int, makespan: float) -> None:
    """Put the last schedule in place of a member, unless it is worse or is in the population."""
    signature, count = makespan, len(project.order)
    if member < project.size and makespan > project.makespans[member]:
        return
    for task in range(count):
        signature += project.start[task] * (1 + task * 0.618)
    for other in range(project.size if member < project.size else 0):
        if project.signatures[other] == signature:
            return
    project.size = max(project.size, member + 1)
    project.makespans[member], project.signatures[member] = makespan, signature
    for place in range(count):
        project.orders[member * count + place] = project.order[place]


@kernel
def adopt(project: Project) -> None:
    """Put the schedule whose starts are in `keys` in place of a random member, if it is better."""
    _order_by_keys(project)
    _offer(project, below(project.random, project.size), _justified(project))


@kernel
def evolve(project: Project, until: int) -> None:
    """Fill the population, and breed, until the run has made `until` probes.

    A child replaces the worse of its mother and one other member.
    """
    random, makespans, longest = project.random, project.makespans, 0.0
    for priority in project.priority:
        longest = max(longest, -priority)
    while project.control.probes < until and not halted(project.control):
        if project.size < len(makespans):
            for task in range(len(project.keys)):
                project.keys[task] = project.priority[task] + _NOISE * longest * uniform(random)
            _order_by_keys(project)
            _offer(project, project.size, _justified(project))
            continue
        mother, father = below(random, project.size), below(random, project.size)
        _cross(project, mother, father)
        for _ in range(below(random, _MUTATIONS + 1)):
            _mutate(project)
        other = below(random, project.size)
        victim = other if makespans[other] > makespans[mother] else mother
        _offer(project, victim, _justified(project))
