"""Constrained annealing on the order of tasks, their wished times and the other variables."""

from __future__ import annotations

from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, routine, signed
from problems.jit.rng import Random, below, metropolis, uniform
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.schedules.generation import Generator, generate, order_by
from workers.search.schedules.structure import NOBODY
from workers.search.structured.cooling import Rises, note_rise
from workers.search.structured.network import compute_all, update_multipliers
from workers.search.structured.scalars import Scalars, move_scalar, restore_scalars

_PERIOD = 50  # moves between two updates of the multipliers
_CRITICAL_SHARE = 0.5  # of the changes of order, which let a task pass the one that it waits for
_SECOND_MOVE = 0.25  # the chance that a move makes one more change
_DECADES = (
    3.0  # a wished time moves by the schedule's length times 10 to a power from minus this to 0
)


class TaskAnnealer(Struct):
    """The state of the annealing, and the best point that it has met."""

    generator: Generator
    scalars: Scalars
    random: Random
    control: Control
    rises: Rises
    temperature: float
    waiters: Int32s  # the tasks that may gain by waiting
    may_wait: Bytes
    floor: Floats  # for each task, the wished time that means "as early as possible"
    # The present schedule, while the generator holds a candidate:
    order: Int32s
    wished: Floats
    start: Floats
    blocker: Int32s
    is_blocked_by_resource: Bytes
    score: float
    penalty: float
    undefined: int
    is_marked: Bytes
    spare: Int32s
    keys: Floats
    best_x: Floats
    best_cost: float  # without the cost's constant term
    best_excess: float
    has_improved: bool


@routine
def _shift(annealer: TaskAnnealer, task: int, position: int) -> None:
    """Move a task to a position in the order, with the tasks that precedences tie to it."""
    generator, is_marked = annealer.generator, annealer.is_marked
    order, here, count = generator.order, signed(generator.position[task]), 0
    step = 1 if position > here else -1
    first, arcs = (
        (generator.first_out, generator.arcs_out)
        if step > 0
        else (generator.first_in, generator.arcs_in)
    )
    ends = generator.target if step > 0 else generator.source
    is_marked[task], free = True, here
    for place in range(here, position + step, step):
        other = order[place]
        if is_marked[other]:
            annealer.spare[count], count = other, count + 1
            for arc in arcs[first[other] : first[other + 1]]:
                if generator.is_forward[arc] and ends[arc] != NOBODY:
                    is_marked[ends[arc]] |= step * (position - generator.position[ends[arc]]) >= 0
        else:
            order[free], free = other, free + step
    for index in range(count):
        order[free + step * index], is_marked[annealer.spare[index]] = annealer.spare[index], False
    for place in range(here, position + step, step):
        generator.position[order[place]] = place


@inline
def _waiting_pair(annealer: TaskAnnealer) -> tuple[int, int]:
    """Return a task that waits for a resource, on the path to a random task, and its blocker."""
    random, count = annealer.random, len(annealer.order)
    task = signed(
        annealer.order[
            count - int(count ** uniform(random)) if below(random, 2) else below(random, count)
        ]
    )
    found, seen = NOBODY, 0
    for _ in range(count):
        if annealer.blocker[task] == NOBODY:
            break
        if annealer.is_blocked_by_resource[task]:
            seen += 1
            found = task if below(random, seen) == 0 else found
        task = signed(annealer.blocker[task])
    return found, NOBODY if found == NOBODY else signed(annealer.blocker[found])


@routine
def _change_order(annealer: TaskAnnealer) -> None:
    generator, random, count = annealer.generator, annealer.random, len(annealer.order)
    task, other = _waiting_pair(annealer) if uniform(random) < _CRITICAL_SHARE else (NOBODY, NOBODY)
    if task == NOBODY:
        place = below(random, count)
        reach = int(count ** uniform(random)) if below(random, 2) else 1 + below(random, count - 1)
        task, other = (
            signed(generator.order[place]),
            signed(generator.order[(place + reach) % count]),
        )
    else:
        while (
            annealer.is_blocked_by_resource[other]
            and annealer.blocker[other] != NOBODY
            and below(random, 2)
        ):
            other = signed(annealer.blocker[other])
    if below(random, 2):
        task, other = other, task
    here = signed(generator.position[task])
    _shift(annealer, task, signed(generator.position[other]))
    if below(random, 4) == 0:  # the two exchange their places
        _shift(annealer, other, here)
    for one, rival in ((task, other), (other, task)):
        if annealer.may_wait[one] and below(random, 2):  # or its wish could hold both back
            generator.wished[one] = (
                annealer.start[rival]
                if below(random, 2)
                else min(annealer.wished[rival], annealer.wished[one])
            )


@routine
def _change_wish(annealer: TaskAnnealer) -> None:
    """Move a task in time. The tasks that it waits for may move with it."""
    generator, random, space = annealer.generator, annealer.random, annealer.generator.space
    task = signed(annealer.waiters[below(random, len(annealer.waiters))])
    variable, kind = generator.variable[task], below(random, 10)
    if kind < 2:
        generator.wished[task] = annealer.floor[task] if kind else annealer.start[task]
        return
    span = (
        annealer.start[annealer.order[len(annealer.order) - 1]] - annealer.start[annealer.order[0]]
    )
    span = abs(span) if kind > 3 and span else space.width[variable]
    shift = max(span * 10.0 ** (-_DECADES * uniform(random)), space.grid[variable]) * (
        2 * below(random, 2) - 1
    )
    is_block = below(random, 2) == 0
    for _ in range(len(annealer.order)):
        if annealer.may_wait[task]:
            generator.wished[task] = min(
                annealer.start[task] + shift, space.upper[generator.variable[task]]
            )
        task = signed(annealer.blocker[task])
        if task == NOBODY or not is_block:
            break
    if below(random, 4) == 0:  # it then also takes its new place in the order
        for task in range(len(annealer.keys)):
            is_moved = generator.wished[task] != annealer.wished[task]
            annealer.keys[task] = generator.wished[task] if is_moved else annealer.start[task]
        order_by(generator, annealer.keys)


@routine
def _accept(annealer: TaskAnnealer) -> None:
    """Make the generator's schedule the present one."""
    generator, totals = annealer.generator, annealer.generator.network.totals
    if not generator.has_back_arcs:  # neighbours in the order are then also neighbours in time
        for task in range(len(annealer.keys)):
            annealer.keys[task] = generator.start[task]
        order_by(generator, annealer.keys)
    for task in range(len(annealer.order)):
        annealer.order[task], annealer.wished[task] = generator.order[task], generator.wished[task]
        annealer.start[task], annealer.blocker[task] = (
            generator.start[task],
            generator.blocker[task],
        )
        annealer.is_blocked_by_resource[task] = generator.is_blocked_by_resource[task]
    annealer.score, annealer.penalty = totals.guide + totals.penalty, totals.penalty
    annealer.undefined, annealer.scalars.changes = totals.undefined, 0
    generator.work += len(annealer.order) // 2


@routine
def _reject(annealer: TaskAnnealer) -> None:
    generator = annealer.generator
    for place in range(len(annealer.order)):
        generator.order[place], generator.wished[place] = (
            annealer.order[place],
            annealer.wished[place],
        )
        generator.position[annealer.order[place]] = place
    restore_scalars(annealer.scalars, generator.network)


@routine
def _keep_if_best(annealer: TaskAnnealer) -> None:
    network, totals = annealer.generator.network, annealer.generator.network.totals
    excess = totals.excess if totals.violated else 0.0
    is_cheaper = excess <= annealer.best_excess and totals.cost < annealer.best_cost - 1e-11 * abs(
        totals.cost
    )
    if (is_cheaper or excess < (1 - 1e-9) * annealer.best_excess) and not totals.undefined:
        annealer.best_cost, annealer.best_excess, annealer.has_improved = totals.cost, excess, True
        for index in range(len(annealer.best_x)):
            annealer.best_x[index] = network.values[index]


@kernel
def sort_tasks(annealer: TaskAnnealer) -> None:
    """Order the generator's tasks by `keys`."""
    order_by(annealer.generator, annealer.keys)


@kernel
def begin(annealer: TaskAnnealer) -> None:
    """Build the present schedule from the generator's order and wishes."""
    compute_all(annealer.generator.network)
    generate(annealer.generator)
    _keep_if_best(annealer)
    _accept(annealer)


@kernel
def anneal(annealer: TaskAnnealer, until: int) -> None:
    """Anneal at one temperature until the run has made `until` probes."""
    generator, scalars, random, control = (
        annealer.generator,
        annealer.scalars,
        annealer.random,
        annealer.control,
    )
    network, totals, moves = generator.network, generator.network.totals, 0
    orders, wishes, others = (
        2 * (len(annealer.order) - 1),
        2 * len(annealer.waiters),
        2 * len(scalars.free),
    )
    while control.probes < until and not halted(control):
        for _ in range(3):
            draw = below(random, max(orders, 0) + wishes + others)
            if draw < wishes:
                _change_wish(annealer)
            elif draw < wishes + others:
                move_scalar(
                    scalars, network, random, signed(scalars.free[below(random, len(scalars.free))])
                )
            elif orders > 0:
                _change_order(annealer)
            if uniform(random) >= _SECOND_MOVE:
                break
        generate(generator)
        _keep_if_best(annealer)
        rise = totals.guide + totals.penalty - annealer.score
        if (
            abs(totals.penalty - annealer.penalty) <= 1e-9 * abs(annealer.score)
            and not totals.undefined
        ):
            note_rise(annealer.rises, rise, annealer.score, True)
        is_alike = totals.undefined == annealer.undefined
        if totals.undefined < annealer.undefined or (
            is_alike and metropolis(random, rise, annealer.temperature)
        ):
            _accept(annealer)
        else:
            _reject(annealer)
        moves += 1
        if moves % _PERIOD == 0:
            generate(generator)
            update_multipliers(network)
            _accept(annealer)
        control.probes += generator.work
        generator.work = 0
    generate(generator)  # so that the network holds the present schedule
    _accept(annealer)
