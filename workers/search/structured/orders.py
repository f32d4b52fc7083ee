"""Writes the present order of a resource's tasks as rows, within which the times are free."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from problems.expressions.compounds import Resource
from problems.expressions.graph import Floats
from problems.expressions.terms import Builder, Scalar, Term

_ROUNDING = 1e-9  # a smaller share of the capacity is rounding error


def rows_that_keep_order(
    builder: Builder,
    resource: Resource,
    operands: Sequence[Scalar],
    present: Floats,
    setup_table: Floats | None,
) -> Iterator[Scalar]:
    """Yield expressions that must be at most 0, so that the resource stays within its capacity.

    `operands` are those of the resource's node, and `present` holds their values now.
    """
    starts, lengths, uses, capacity, setups = resource.split(operands)
    now, spans, amounts, room, _ = resource.split(present)
    tasks = [task for task in np.argsort(now, kind="stable").tolist() if spans[task] > 0]
    yield from (lengths[task] for task in np.flatnonzero(spans <= 0).tolist())
    if resource.is_machine:
        pairs = list(itertools.pairwise(tasks))
    elif any(isinstance(each, Term) for each in (*uses, capacity)):
        pairs = [(a, b) for a in tasks for b in tasks if now[a] + spans[a] <= now[b]]
        for task in tasks:
            running = (uses[t] for t in tasks if now[t] <= now[task] < now[t] + spans[t])
            yield builder.subtract(builder.add(list(running)), capacity)
    else:
        pairs = list(_handovers(tasks, now, now + spans, amounts, room))
    times = setups if setup_table is None else setup_table
    for before, after in pairs:
        setup = times[before * len(starts) + after] if len(times) else 0.0
        gap = [starts[before], lengths[before], setup if isinstance(setup, Term) else float(setup)]
        yield builder.subtract(builder.add(gap), starts[after])


def _handovers(
    tasks: list[int], starts: Floats, ends: Floats, uses: Floats, capacity: float
) -> Iterator[tuple[int, int]]:
    """Yield each pair of tasks in which the second takes over capacity from the first.

    Any times that keep these pairs in order stay within the capacity (Artigues and others 2003).
    Each task takes the capacity that has been free for longest, which leaves it the most slack.
    """
    free = [(-np.inf, -1, capacity)]  # since when, from which task, and how much
    for task in tasks:
        needed = uses[task]
        while needed > _ROUNDING * capacity and free and free[0][0] <= starts[task]:
            since, giver, amount = heapq.heappop(free)
            if amount - needed > _ROUNDING * capacity:
                heapq.heappush(free, (since, giver, amount - needed))
            needed -= amount
            if giver >= 0:
                yield giver, task
        if uses[task] > 0:
            heapq.heappush(free, (ends[task], task, uses[task]))
