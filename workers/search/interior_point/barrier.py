"""The state that the local solver's two methods share, and the functions that their steps lower.

Each bound of a row is a side, and its excess is the row's value less that bound.
"""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats, Indices, Ints, inline, routine
from problems.jit.structs import Struct
from workers.search.sparse.factor import Factor
from workers.search.tape.box import Box
from workers.search.tape.derivatives import Derivatives
from workers.search.tape.tape import Tape, evaluate

TO_BOUNDARY = 0.995  # of the way to a bound that one step may go
SLIGHT_DAMPING = 1e-4  # below this a step is as good as Newton's, and predicts what is to gain
INSIDE = 0.1  # the share of the tolerance that a solve aims for
_PROXIMAL = 0.01  # times mu: a weak pull that keeps the barrier from pushing a variable to infinity
_FILTER_SIZE = 64  # after that, the oldest entry gives way
_STALE_UNIT = 1e4
_LEAST_COST = 1e-3  # a cost nearer to zero is found to the same absolute accuracy


class Barrier(Struct):
    """The unknowns are the variables, then the sides. Nothing is rescaled: only the
    regularisation and the first values depend on units, and they use `unit` and `cost_unit`."""

    tape: Tape
    derivatives: Derivatives
    box: Box
    matrix: Factor
    # For each unknown:
    node: Indices  # of a side
    bound: Floats
    sense: Ints  # 1 for an upper bound, -1 for a lower one, 0 for an equality
    wanted: Ints  # a variable that is not fixed; a side that the bounds do not imply
    unit: Floats
    y: Floats  # a side's multiplier
    penalty: Floats
    excess: Floats
    diagonal: Floats
    regular: Floats  # the diagonal that is factorised
    slope: Floats  # of the merit
    right: Floats
    step: Floats
    correction: Floats  # the second-order correction to the step
    spare: Floats
    slack: Floats
    trial_slack: Floats
    residual: Floats  # that a second-order correction takes back
    # For each variable:
    x: Floats
    trial: Floats
    anchor: Floats
    proximal_scale: Floats
    lower_z: Floats  # the multipliers of its bounds
    upper_z: Floats
    free: Indices
    free_count: int
    sides: Indices
    side_count: int
    barriers: int
    mu: float
    cost_unit: float
    damping: float  # added to the Hessian, in units
    fresh: bool  # the method has yet to choose its first multipliers
    warm: bool  # it is to keep those that are there
    length: float  # the share of the last step that was taken
    decrement: float  # the fall that the whole of it promised
    idle: int  # steps in a row that went nowhere
    # The elastic method's:
    calm: int  # steps in a row that raised no penalty
    stuck: int  # steps in a row at the highest penalty, with the violation no less than `least`
    least: float
    pace: float  # the fall of the cost over the last few steps
    # The filter method's:
    filter_infeasibilities: Floats
    filter_costs: Floats
    filter_count: int
    first_infeasibility: float
    damped: int  # steps in a row
    last_damping: float  # that was needed
    to_boundary: float
    # Settings of one solve:
    first_mu: float  # in `cost_unit`
    accuracy: float  # of the cost, relative
    tolerance: float
    cutoff: float  # give up once the cost seems bound to stay above this
    hand_over: float  # the elastic method ends once no side misses by this many units
    earliest: int  # but not before this step
    stiffness: float  # times the usual penalties
    # Its results:
    cost: float
    violation: float
    steps: int
    effort: int
    step_effort: int  # of derivatives
    trial_effort: int  # of an evaluation
    probe_effort: int  # that counts as one probe

    def __init__(self, tape: Tape, box: Box, tolerance: float) -> None:
        d, n = Derivatives(tape), tape.variables
        equal = tape.lower == tape.upper
        above = np.flatnonzero(np.isfinite(tape.upper))
        below = np.flatnonzero(np.isfinite(tape.lower) & ~equal)
        nodes = tape.rows[np.concatenate([above, below])].astype(np.int64)
        size = n + len(nodes)
        starts, lengths = d.start[nodes].astype(np.int64), np.diff(d.start)[nodes].astype(np.int64)
        owner = np.repeat(np.arange(len(nodes)), lengths)
        entries = np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner]
        matrix = Factor(
            size,
            (
                np.concatenate([d.pairs[0], d.variable[entries]]),
                np.concatenate([d.pairs[1], (n + owner).astype(np.uint32)]),
            ),
            np.concatenate([np.arange(len(d.gradient) + n, len(d.entries)), entries]).astype(
                np.uint32
            ),
            d.entries,
            tape.control,
        )
        super().__init__(
            tape=tape,
            derivatives=d,
            box=box,
            matrix=matrix,
            node=np.concatenate([np.zeros(n), nodes]),
            bound=np.concatenate([np.zeros(n), tape.upper[above], tape.lower[below]]),
            sense=np.concatenate([np.zeros(n), ~equal[above], -np.ones(len(below))]),
            tolerance=tolerance,
            step_effort=d.effort + 6 * len(entries),
            trial_effort=tape.effort + 2 * size,
            probe_effort=1,
            filter_costs=np.zeros(_FILTER_SIZE),
            filter_infeasibilities=np.zeros(_FILTER_SIZE),
        )
        names = (
            "wanted unit y penalty excess diagonal regular slope right step correction spare sides"
        )
        for name in [*names.split(), "slack", "trial_slack", "residual"]:
            setattr(self, name, np.zeros(size))
        for name in ("x", "trial", "anchor", "proximal_scale", "lower_z", "upper_z", "free"):
            setattr(self, name, np.zeros(n))


@inline
def proximal(b: Barrier, j: int, value: float) -> tuple[float, float, float]:
    """The pull towards the starting point, with its first and second derivative."""
    if b.proximal_scale[j] == 0:
        return 0.0, 0.0, 0.0
    t = (value - b.anchor[j]) / b.proximal_scale[j]
    root, weight = math.sqrt(1 + t * t), _PROXIMAL * b.mu
    return (
        weight * root,
        weight * t / (root * b.proximal_scale[j]),
        weight / (root * b.proximal_scale[j] ** 2),
    )


@routine
def barrier_cost(b: Barrier, x: Floats) -> float:
    """The cost with the barriers of the variables, at x, where the tape was last evaluated."""
    total, logs, product = b.tape.values[b.tape.objective], 0.0, 1.0
    for j in b.free[: b.free_count]:
        total += proximal(b, j, x[j])[0]
        if b.box.low[j] > -math.inf:
            product *= x[j] - b.box.low[j]
        if b.box.high[j] < math.inf:
            product *= b.box.high[j] - x[j]
        if not 1e-150 < product < 1e150:
            logs, product = logs + math.log(product), 1.0
    return total - b.mu * (logs + math.log(product))


@routine
def largest_cost_unit(b: Barrier, steepest: float) -> float:
    """A unit that was measured on a far steeper slope would make every point seem stationary."""
    return _STALE_UNIT * max(steepest, abs(b.cost), 1.0)


@inline
def goal(b: Barrier) -> float:
    """How near to its least the cost is to come."""
    return b.accuracy * max(abs(b.cost), min(b.cost_unit, 1.0), _LEAST_COST)


@routine
def visit(b: Barrier, x: Floats) -> float:
    """Evaluate the tape, and return the largest violation."""
    spend(b, b.trial_effort + 10 * b.side_count)
    return evaluate(b.tape, x)


@inline
def spend(b: Barrier, effort: int) -> None:
    before = b.effort // b.probe_effort
    b.effort += effort
    b.tape.control.probes += b.effort // b.probe_effort - before
