"""Groups of variables that are close together in the graph."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Ints, kernel, signed
from problems.jit.rng import Random, below, uniform
from workers.search.tape.incremental import Incremental

_STEPS_PER_NODE = 4  # limits the search, which might never find enough wanted variables
_JUMP_CHANCE = 0.002  # the chance that a step jumps to a random variable, which varies the groups
_FRONT_BIAS = 3  # this power of a uniform number favours the queue's front: mostly breadth first


def related(evaluator: Incremental, wanted: Ints, count: int, seed: int, origin: int = -1) -> Ints:
    """Return up to `count` variables that `wanted` marks and that are close together in the graph.

    A randomised breadth-first search finds them. It starts from the node `origin` of the tape, or
    from a random wanted variable if that is negative.
    """
    found, nodes = np.zeros(count, np.int64), len(evaluator.level)
    size = _spread(
        evaluator,
        wanted,
        origin,
        Random(state=seed),
        found,
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
    )
    return found[:size]


@kernel
def _spread(
    evaluator: Incremental,
    wanted: Ints,
    origin: int,
    random: Random,
    found: Ints,
    queue: Ints,
    seen: Ints,
) -> int:
    """Fill `found` by a randomised breadth-first search, and return how many were found."""
    tape, size, head, tail = evaluator.tape, 0, 0, 0
    # Do not search through the objective, since it would connect all the variables.
    seen[tape.objective] = tape.objective >= tape.variables
    if origin >= 0:
        seen[origin], queue[0], tail = 1, origin, 1
    for _ in range(_STEPS_PER_NODE * len(queue)):
        if size == len(found):
            break
        if head == tail or uniform(random) < _JUMP_CHANCE:
            node = below(random, tape.variables)
            if seen[node] or not wanted[node]:
                continue
            seen[node] = 1
        else:
            at = head + int(uniform(random) ** _FRONT_BIAS * (tail - head))
            node, queue[at] = queue[at], queue[head]
            head += 1
        if node < tape.variables and wanted[node]:
            found[size] = node
            size += 1
        uses, edges = signed(evaluator.uses[node]), signed(tape.first[node])
        up, down = signed(evaluator.uses[node + 1]) - uses, signed(tape.first[node + 1]) - edges
        offset = below(random, up + down)
        for i in range(up + down):
            k = (i + offset) % (up + down)
            other = signed(evaluator.user[uses + k] if k < up else tape.operand[edges + k - up])
            if not seen[other] and not tape.variables <= other < tape.operations:
                seen[other], queue[tail] = 1, other
                tail += 1
    return size
