"""The state that the local solver's two methods share, and the barrier function of the variables.

These terms are used throughout the package:

- The *cost* is the objective, which is minimised.
- A *side* is one bound of a row. An equality has one side, and a range has two.
- A side's *excess* is the row's value minus that bound.
- A *unit* is the typical size of a variable, a side or the cost. A number "in units" has been
  divided by that size.
- The *gap* is `mu` times the number of barrier terms. It estimates the duality gap.
- *Effort* is counted work, which stands in for time.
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

TO_BOUNDARY = 0.995  # one step may cover this share of the distance to a bound
# With less damping, a step is nearly Newton's, and predicts how much the cost can still fall.
SLIGHT_DAMPING = 1e-4
FULL_STEP = 0.9  # a step length above this counts as a full Newton step
INSIDE = 0.1  # a solve aims for a violation below this share of the tolerance
# Barrier terms are multiplied together, which saves logarithms. A product that leaves this range
# is moved into the sum of logarithms before it can underflow or overflow.
SMALLEST_PRODUCT = 1e-150
LARGEST_PRODUCT = 1e150
# The weight of the proximal term, as a multiple of mu. This weak pull towards the starting point
# keeps the barrier from pushing a variable to infinity.
_PROXIMAL = 0.01
_FILTER_SIZE = 64  # in a full filter, a new entry replaces the oldest
_STALE_UNIT = 1e4  # a cost unit this many times the cost and its slope is out of date
_LEAST_COST = 1e-3  # a cost nearer to zero than this is found to the same absolute accuracy


class Barrier(Struct):
    """The state of the local solver: its iterate, its work arrays, its settings and its results.

    The unknowns of the Newton system are the variables, followed by the sides' multipliers.
    The model is never rescaled. Only the regularisation and the initial values depend on its
    scale, and they use `unit` and `cost_unit`.
    """

    tape: Tape
    derivatives: Derivatives
    box: Box
    matrix: Factor
    # For each unknown:
    node: Indices  # the tape node of a side's row
    bound: Floats
    sense: Ints  # 1 for an upper bound, -1 for a lower one, 0 for an equality
    wanted: Ints  # true for a variable that is not fixed, and a side that the bounds do not imply
    unit: Floats
    y: Floats  # a side's multiplier
    penalty: Floats
    excess: Floats
    diagonal: Floats  # the diagonal of the Newton matrix
    regular: Floats  # the regularised diagonal, which is the one that is factorised
    slope: Floats  # the gradient of the merit function
    right: Floats  # the right-hand side of the Newton system
    step: Floats
    correction: Floats  # the second-order correction to the step
    spare: Floats  # work space for iterative refinement
    slack: Floats
    trial_slack: Floats
    residual: Floats  # the constraint residual that a second-order correction is to remove
    # For each variable:
    x: Floats
    trial: Floats
    anchor: Floats  # the starting point, towards which the proximal term pulls
    proximal_scale: Floats  # zero for a variable that has no proximal term
    lower_z: Floats  # the multipliers of the variable's bounds
    upper_z: Floats
    # The variables and sides that take part in this solve:
    free: Indices
    free_count: int
    sides: Indices
    side_count: int
    # The progress of either method:
    barriers: int  # one more than the number of sides and bounded free variables
    mu: float
    cost_unit: float
    damping: float  # added to the Hessian's diagonal, in units
    fresh: bool  # the method has yet to choose its first multipliers
    warm: bool  # the method is to start from the existing multipliers
    length: float  # the share of the last step that was taken
    decrement: float  # the decrease that was predicted for the full last step
    short_steps: int  # consecutive steps of very small length
    # For the elastic method:
    unstrained_steps: int  # consecutive steps in which no violated side needed a higher penalty
    capped_steps: int  # consecutive steps at the highest penalty that hardly lowered the violation
    least_violation: float  # since a penalty reached its highest value
    recent_decrease: float  # a discounted sum of the last steps' decreases in the cost
    # For the filter method:
    filter_infeasibilities: Floats
    filter_costs: Floats
    filter_count: int
    first_infeasibility: float
    damped_steps: int  # consecutive steps that needed heavy damping
    last_damping: float  # the most recent damping that was not zero
    to_boundary: float  # one step may cover this share of the distance to a bound
    # The settings of one solve:
    first_mu: float  # as a multiple of `cost_unit`
    accuracy: float  # the relative accuracy of the cost
    tolerance: float
    cutoff: float  # give up once the cost is predicted to stay above this
    hand_over: float  # the elastic method ends once every violation is below this, in units
    hand_over_step: int  # the elastic method does not hand over before this step
    penalty_factor: float  # multiplies the usual penalties
    # The results of one solve:
    cost: float
    violation: float
    steps: int
    effort: int
    # Rates of effort:
    step_effort: int  # the effort of computing the derivatives once
    trial_effort: int  # the effort of one evaluation
    probe_effort: int  # the effort that counts as one probe

    def __init__(self, tape: Tape, box: Box, tolerance: float) -> None:
        derivatives, n = Derivatives(tape), tape.variables
        equal = tape.lower == tape.upper
        above = np.flatnonzero(np.isfinite(tape.upper))
        below = np.flatnonzero(np.isfinite(tape.lower) & ~equal)
        nodes = tape.rows[np.concatenate([above, below])].astype(np.int64)
        size = n + len(nodes)
        starts, lengths = (
            derivatives.start[nodes].astype(np.int64),
            np.diff(derivatives.start)[nodes].astype(np.int64),
        )
        owner = np.repeat(np.arange(len(nodes)), lengths)
        entries = np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner]
        matrix = Factor(
            size,
            (
                np.concatenate([derivatives.pairs[0], derivatives.variable[entries]]),
                np.concatenate([derivatives.pairs[1], (n + owner).astype(np.uint32)]),
            ),
            np.concatenate(
                [np.arange(len(derivatives.gradient) + n, len(derivatives.entries)), entries]
            ).astype(np.uint32),
            derivatives.entries,
            tape.control,
        )
        super().__init__(
            tape=tape,
            derivatives=derivatives,
            box=box,
            matrix=matrix,
            node=np.concatenate([np.zeros(n), nodes]),
            bound=np.concatenate([np.zeros(n), tape.upper[above], tape.lower[below]]),
            sense=np.concatenate([np.zeros(n), ~equal[above], -np.ones(len(below))]),
            tolerance=tolerance,
            step_effort=derivatives.effort + 6 * len(entries),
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
def proximal(state: Barrier, j: int, value: float) -> tuple[float, float, float]:
    """Return variable j's proximal term at `value`, and its first and second derivatives.

    The term is a weak pull towards the starting point, which keeps the barrier from pushing the
    variable to infinity. It is zero for a variable with two finite bounds.
    """
    if state.proximal_scale[j] == 0:
        return 0.0, 0.0, 0.0
    t = (value - state.anchor[j]) / state.proximal_scale[j]
    root, weight = math.sqrt(1 + t * t), _PROXIMAL * state.mu
    return (
        weight * root,
        weight * t / (root * state.proximal_scale[j]),
        weight / (root * state.proximal_scale[j] ** 2),
    )


@routine
def barrier_cost(state: Barrier, x: Floats) -> float:
    """Return the cost at x, plus the variables' barrier and proximal terms.

    The tape must already have been evaluated at x.
    """
    total, logs, product = state.tape.values[state.tape.objective], 0.0, 1.0
    for j in state.free[: state.free_count]:
        total += proximal(state, j, x[j])[0]
        if state.box.low[j] > -math.inf:
            product *= x[j] - state.box.low[j]
        if state.box.high[j] < math.inf:
            product *= state.box.high[j] - x[j]
        if not SMALLEST_PRODUCT < product < LARGEST_PRODUCT:
            logs, product = logs + math.log(product), 1.0
    return total - state.mu * (logs + math.log(product))


@routine
def largest_cost_unit(state: Barrier, steepest: float) -> float:
    """Return an upper limit for the cost's scale, `cost_unit`, given its steepest slope here.

    A scale that was measured on a far steeper slope would make every point seem stationary.
    """
    return _STALE_UNIT * max(steepest, abs(state.cost), 1.0)


@inline
def goal(state: Barrier) -> float:
    """Return the absolute accuracy to which the cost is to be minimised."""
    return state.accuracy * max(abs(state.cost), min(state.cost_unit, 1.0), _LEAST_COST)


@routine
def evaluate_at(state: Barrier, x: Floats) -> float:
    """Evaluate the tape at x, count the effort, and return the largest violation."""
    spend(state, state.trial_effort + 10 * state.side_count)
    return evaluate(state.tape, x)


@inline
def spend(state: Barrier, effort: int) -> None:
    """Add `effort` to the solve's count of work, and advance the run's count of probes to match.

    A probe is the unit of a run's budget, and stands for one evaluation of the model.
    """
    before = state.effort // state.probe_effort
    state.effort += effort
    state.tape.control.probes += state.effort // state.probe_effort - before
