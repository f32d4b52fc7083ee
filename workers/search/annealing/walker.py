"""The state of constrained annealing on a presolved model."""

from __future__ import annotations

import numpy as np

from problems.expressions.graph import Flags
from problems.interrupts import checkpoint
from problems.jit.kernels import Floats, Indices, Ints, Matrix
from problems.jit.rng import Random
from problems.jit.structs import Struct
from workers.search.annealing.kinks import find_kinks
from workers.search.permutations.orders import Orders
from workers.search.tape.incremental import Incremental
from workers.search.tape.operate import SUM
from workers.search.tape.tape import Tape, evaluate

# The kinds of move. A nudge is a small step of one variable, and a jump is a large one. A swap
# exchanges two values, a pair move changes two or three variables, and a repair solves one row.
NUDGE, NUDGE_AND_REPAIR, JUMP, JUMP_AND_REPAIR, SWAP, PAIR, REPAIR = range(7)
KINDS = 7

# Limits on a variable's range, which keep its logarithm finite.
_NARROWEST = 1e-50
_WIDEST = 1e50
_TWO_VALUED = -999  # the size class of two-valued variables, below that of any other range


class Walker(Struct):
    """The state of an annealing walk. `tape.values` begins with the current point."""

    tape: Tape
    evaluator: Incremental
    random: Random
    orders: Orders
    tolerance: float
    # For each variable:
    lower: Floats
    upper: Floats
    integer: Ints
    cost: Floats  # its coefficient in the cost, if it is a linear term of the cost
    steps: Matrix  # its step size, in the rows NUDGE and NUDGE_AND_REPAIR
    peers: Indices  # the variables, sorted so that those that may swap values are together
    peer_index: Indices  # its index in `peers`
    first_peer: Indices  # the index in `peers` at which its group begins
    peer_count: Indices
    kink_starts: Indices  # variable j's kinks are kinks[kink_starts[j] : kink_starts[j + 1]]
    kinks: Floats
    # For each row:
    multiplier: Floats
    scale: Floats  # how much a large move changes it
    violated: Indices  # the violated rows, in no order
    violated_count: int
    violated_index: Ints  # its index in `violated`, or -1
    # For each kind of move:
    allowed: Floats  # 1 or 0
    chance: Floats  # the cumulative probability of being chosen
    gain: Floats  # how much its accepted moves have recently changed the cost and the penalty
    spent: Floats  # the effort that it has recently taken
    # The best feasible point of this walk:
    best: Floats
    best_cost: float
    stale: Indices  # the variables in which `best` may differ from the current point
    stale_count: int
    is_stale: Ints
    # The current stage:
    temperature: float
    relaxing: bool  # whether multipliers may fall
    eager: bool  # whether `walk` returns at each new best point
    uphill: int  # large moves that raised the cost and hardly changed the penalty
    uphill_accepted: int  # how many of those moves were accepted
    turn: int  # the variable last probed
    passes: int  # completed passes over the current block of variables
    until_update: int  # probes until the multipliers are next updated
    probe_effort: int

    def __init__(
        self,
        tape: Tape,
        lower: Floats,
        upper: Floats,
        integer: Flags,
        tolerance: float,
        probe_effort: int,
        orders: Orders,
    ) -> None:
        n, m = tape.variables, len(tape.rows)
        checkpoint()
        evaluator = Incremental(tape)
        checkpoint()
        if not tape.calls:
            evaluate(tape, np.clip(np.zeros(n), lower, upper))
        kink_starts, kinks = find_kinks(evaluator, lower, upper)
        checkpoint()
        group = _groups(lower, upper, integer)
        sizes, peers = np.bincount(group), np.argsort(group, kind="stable")
        super().__init__(
            tape=tape,
            evaluator=evaluator,
            random=Random(),
            orders=orders,
            tolerance=tolerance,
            lower=lower,
            upper=upper,
            integer=integer,
            cost=_linear_cost(tape),
            steps=np.zeros((2, n)),
            peers=peers,
            peer_index=np.argsort(peers),
            first_peer=(np.cumsum(sizes) - sizes)[group],
            peer_count=sizes[group],
            kink_starts=kink_starts,
            kinks=kinks,
            eager=tape.calls,
            probe_effort=probe_effort,
        )
        sized = {
            "multiplier scale violated violated_index": m,
            "allowed chance gain spent": KINDS,
            "best stale is_stale": n,
        }
        for names, size in sized.items():
            for name in names.split():
                setattr(self, name, np.zeros(size))


def _linear_cost(tape: Tape) -> Floats:
    """Return each variable's coefficient as a direct term of the cost, or 0 if it is not one."""
    cost, node = np.zeros(tape.variables), tape.objective
    if node < tape.variables:
        cost[node] = 1.0
    elif tape.code[node] == SUM:
        edges = slice(tape.first[node], tape.first[node + 1])
        direct = tape.operand[edges] < tape.variables
        cost[tape.operand[edges][direct]] = tape.weight[edges][direct]
    return cost


def _groups(lower: Floats, upper: Floats, integer: Flags) -> Ints:
    """Return a group number for each variable. Swaps exchange values within a group.

    A group has variables of one type with ranges of similar size, which likely have similar roles.
    """
    size = np.round(np.log2(np.clip(upper - lower, _NARROWEST, _WIDEST)) / 2)
    return np.unique(
        2 * np.where(integer & (upper - lower <= 1), _TWO_VALUED, size) + integer,
        return_inverse=True,
    )[1]
