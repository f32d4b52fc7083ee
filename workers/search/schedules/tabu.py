"""Tabu search on the critical path of a job shop.

A task moves to an end of its block, or an end moves into the block (Zhang and others 2007), or a
task moves to another machine (Mastrolilli and Gambardella 2000). A move is judged by the longest
path through the tasks that it touches, with all other heads and tails unchanged (Balas and
Vazacopoulos 1998).
"""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, Int32s, Ints, inline, kernel, routine, signed
from problems.jit.rng import Random, below
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.schedules.shop import (
    NONE,
    Shop,
    head_after,
    job_head,
    job_tail,
    move,
    setup,
    tail_before,
)

MEMORY = 2**15  # pairs of tasks share this many entries; a collision only forbids a move too many
_FARTHEST = 40  # places by which a task moves within a block
_FARTHEST_INSIDE = 4  # the same between the ends, which helps only where there are set-up times
_ROUNDING = 1e-11


class Tabu(Struct):
    """The state of the search."""

    shop: Shop
    random: Random
    control: Control
    iteration: int
    tenure: (
        int  # the iterations for which a move may not be undone are drawn from 1 to 2 times this
    )
    way_tenure: int
    pair_expiry: Ints  # by the hash of a pair, until when the first may not pass the second again
    way_expiry: Ints
    path: Int32s
    heads: Floats
    # The best move of this iteration that is allowed, and a random one in case none is:
    estimate: float
    ties: int
    chosen: Ints  # task, way, before, after, and its first and last place on the path or -1
    forbidden: int
    # The best schedule since the search began:
    best: float
    best_head: Floats
    best_way: Int32s
    stalled: int  # iterations since then


@inline
def _pair(first: int, second: int) -> int:
    return (signed(first) * 40503 + signed(second) * 7) & (MEMORY - 1)


@routine
def _critical_path(tabu: Tabu) -> int:
    """Write a random critical path to `path`, and return its length."""
    shop, random, count, seen, task = tabu.shop, tabu.random, 0, 0, NONE
    slack = _ROUNDING * abs(shop.makespan)
    for each in range(len(shop.head)):
        if shop.release[each] + shop.tail[each] >= shop.makespan - slack:
            seen += 1
            task = each if below(random, seen) == 0 else task
    while task != NONE:
        tabu.path[count], count = task, count + 1
        rest, after = shop.tail[task] - shop.length[task] - slack, signed(shop.after[task])
        seen = int(after != NONE and tail_before(shop, after, shop.way[task], -math.inf) >= rest)
        following = after if seen else NONE
        for arc in range(shop.first_out[task], shop.first_out[task + 1]):
            if shop.gap_out[arc] + shop.tail[shop.successor[arc]] >= rest:
                seen += 1
                following = (
                    signed(shop.successor[arc])
                    if seen == 1 or below(random, seen) == 0
                    else following
                )
        task = following
    return count


@inline
def _consider(
    tabu: Tabu, estimate: float, is_tabu: bool, candidate: tuple[int, int, int, int, int, int]
) -> None:
    if is_tabu and not estimate < tabu.best:
        tabu.forbidden += 1
        if tabu.ties or below(tabu.random, tabu.forbidden):
            return
    elif estimate < tabu.estimate:
        tabu.estimate, tabu.ties = estimate, 1
    elif estimate == tabu.estimate:
        tabu.ties += 1
        if below(tabu.random, tabu.ties):
            return
    else:
        return
    chosen = tabu.chosen
    chosen[0], chosen[1], chosen[2], chosen[3], chosen[4], chosen[5] = candidate


@inline
def _may_follow(shop: Shop, task: int, other: int) -> bool:
    """Return whether a task may follow another, since no path from its successors leads there."""
    for each in shop.successor[shop.first_out[task] : shop.first_out[task + 1]]:
        could_lead = (
            shop.head[each] + shop.length[each] <= shop.head[other]
            and shop.tail[each] - shop.length[each] >= shop.tail[other]
        )
        if each == other or could_lead:
            return False
    return True


@inline
def _may_precede(shop: Shop, task: int, other: int) -> bool:
    for each in shop.predecessor[shop.first_in[task] : shop.first_in[task + 1]]:
        could_lead = (
            shop.head[other] + shop.length[other] <= shop.head[each]
            and shop.tail[other] - shop.length[other] >= shop.tail[each]
        )
        if each == other or could_lead:
            return False
    return True


@routine
def _try_shift(tabu: Tabu, here: int, there: int) -> None:
    """Consider moving the task at one place of the path to another place in the same block."""
    shop, path = tabu.shop, tabu.path
    task, other, is_later = signed(path[here]), signed(path[there]), there > here
    if not (_may_follow(shop, task, other) if is_later else _may_precede(shop, task, other)):
        return
    first, last, is_tabu = min(here, there), max(here, there), False
    step, previous, ready = 1 if is_later else -1, NONE, 0.0
    for place in range(first, last + 1):
        each = task if place == there else signed(path[place + step])
        if place == first:
            head = head_after(shop, shop.before[path[first]], shop.way[each], job_head(shop, each))
        else:
            head = max(
                ready + setup(shop, shop.way[previous], shop.way[each]), job_head(shop, each)
            )
        tabu.heads[place], previous, ready = head, each, head + shop.length[each]
        is_tabu |= (
            each != task
            and tabu.pair_expiry[_pair(each, task) if is_later else _pair(task, each)]
            > tabu.iteration
        )
    estimate, tail = -math.inf, 0.0
    for place in range(last, first - 1, -1):
        each = task if place == there else signed(path[place + step])
        if place == last:
            tail = tail_before(shop, shop.after[path[last]], shop.way[each], job_tail(shop, each))
        else:
            tail = max(setup(shop, shop.way[each], shop.way[previous]) + tail, job_tail(shop, each))
        tail, previous = tail + shop.length[each], each
        estimate = max(estimate, tabu.heads[place] + tail)
    shop.work += 1 + (last - first) // 2
    before, after = (
        (other, signed(shop.after[other])) if is_later else (signed(shop.before[other]), other)
    )
    _consider(tabu, estimate, is_tabu, (task, signed(shop.way[task]), before, after, here, there))


@routine
def _try_block(tabu: Tabu, first: int, last: int) -> None:
    for place in range(first, last):
        if last - place <= _FARTHEST:
            _try_shift(tabu, place, last)
            if first < place < last - 1:
                _try_shift(tabu, last, place)
    for place in range(first + 1, min(last, first + _FARTHEST) + 1):
        if last - first > 1:
            _try_shift(tabu, place, first)
        if first + 1 < place < last:
            _try_shift(tabu, first, place)
    for place in range(first + 1, last if tabu.shop.has_setups else 0):
        for other in range(
            max(place - _FARTHEST_INSIDE, first + 1), min(place + _FARTHEST_INSIDE + 1, last)
        ):
            if other != place and other != place - 1:
                _try_shift(tabu, place, other)


@routine
def _try_ways(tabu: Tabu, task: int) -> None:
    """Consider every other way of a task, at each position on its machine that makes no cycle."""
    shop = tabu.shop
    head, tail = job_head(shop, task), job_tail(shop, task)
    for way in range(shop.first_way[task], shop.first_way[task + 1]):
        machine, length = shop.way_machine[way], shop.way_length[way]
        if way == shop.way[task] or head + length + tail > tabu.estimate:
            continue
        is_tabu, before = tabu.way_expiry[way] > tabu.iteration, NONE
        after = NONE if machine == NONE else signed(shop.first_task[machine])
        while True:
            after = signed(shop.after[task]) if after == task else after
            start = head_after(shop, before, way, head)
            if start + length + tail > tabu.estimate:
                break
            estimate = start + length + tail_before(shop, after, way, tail)
            if estimate <= tabu.estimate and (after == NONE or _may_precede(shop, task, after)):
                _consider(tabu, estimate, is_tabu, (task, way, before, after, -1, -1))
            if after == NONE or not _may_follow(shop, task, after):
                break
            before, after = after, signed(shop.after[after])
        shop.work += 4


@inline
def _make_move(tabu: Tabu) -> None:
    shop, random, chosen = tabu.shop, tabu.random, tabu.chosen
    task, here, there, expiry = chosen[0], chosen[4], chosen[5], tabu.iteration + 1
    if here < 0:
        expiry += tabu.way_tenure + below(random, tabu.way_tenure + 1)
        tabu.way_expiry[shop.way[task]] = expiry
    else:
        expiry += tabu.tenure + below(random, tabu.tenure + 1)
        for place in range(min(here, there), max(here, there) + 1):
            tabu.pair_expiry[
                _pair(task, tabu.path[place]) if there > here else _pair(tabu.path[place], task)
            ] = expiry
    if not move(shop, task, chosen[1], chosen[2], chosen[3]):
        tabu.way_expiry[chosen[1]] = expiry


@kernel
def search(tabu: Tabu, until: int, patience: int) -> bool:
    """Search until the run has made `until` probes. Return whether the search has ended.

    It ends after `patience` iterations without a better schedule, or when there is no move.
    """
    shop, control = tabu.shop, tabu.control
    while control.probes < until and not halted(control):
        if shop.makespan < tabu.best - _ROUNDING * abs(shop.makespan):
            tabu.best, tabu.stalled = shop.makespan, 0
            for task in range(len(shop.head)):
                tabu.best_head[task], tabu.best_way[task] = shop.head[task], shop.way[task]
        tabu.iteration, tabu.stalled = tabu.iteration + 1, tabu.stalled + 1
        tabu.estimate, tabu.ties, tabu.forbidden = math.inf, 0, 0
        count, first = _critical_path(tabu), 0
        for place in range(count):
            if place + 1 == count or shop.after[tabu.path[place]] != tabu.path[place + 1]:
                _try_block(tabu, first, place)
                first = place + 1
        for task in tabu.path[:count]:
            if shop.first_way[task + 1] - shop.first_way[task] > 1:
                _try_ways(tabu, signed(task))
        control.probes += shop.work + count
        shop.work = 0
        if tabu.stalled > patience or not (tabu.ties or tabu.forbidden):
            return True
        _make_move(tabu)
    return False
