"""The state of a run, and the probe: the one place where the problem is evaluated."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from problems.jit.kernels import Floats, Ints, Matrix, inline, routine
from problems.jit.rng import Random
from problems.jit.structs import Struct
from workers.search.control import Control, halted, publish
from workers.search.published.space import Space, larger
from workers.search.published.structured import StructuredFunctions, evaluate_structured
from workers.search.tape.tape import Tape, evaluate

_TRAIL = 32  # earlier points that each candidate remembers
# Limits the numbers in all trails together, so a large population of a large problem has shorter
# trails.
_TRAIL_NUMBERS = 2**24

# The exponential distribution's quantiles: a logarithm would take a tenth of a probe's time.
_QUANTILES = 1024  # a power of two, so that a bit mask picks one
_EXPONENTIAL = -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)


class ProblemFunctions(Struct):
    """The objective and the constraints."""

    address: int  # of `problems.evaluation.machine.Machine`'s code, or 0
    tape: Tape  # interpreted if `address` is 0; it has a row for each output
    is_structured: bool  # whether `structured` is interpreted in place of the tape
    structured: StructuredFunctions
    work: Floats  # after an evaluation, begins with the objective and then the constraints
    outputs: int
    sense: float
    lower: Floats  # the largest floats stand for infinity
    upper: Floats
    tolerance: float


class Strategy(Struct):
    """The switches that make the shared search loop into one of the published algorithms.

    They say how changes to x and to the multipliers are generated, and how each kind is accepted.
    These are the four components of Chen (2001, Figure 1.1).
    """

    walks: bool  # x probes from each candidate's neighbourhood, with its own multipliers
    sweeps: bool  # the neighbourhood is swept greedily rather than sampled at random
    strides: bool  # some probes move every variable, along the candidate's trail of earlier points
    breeds: bool  # x probes from genetic operators
    greedy_multipliers: bool
    anneals_x: bool
    anneals_multipliers: bool


class Candidates(Struct):
    """The population. Each array has a row for each candidate, and most have one spare row.

    The spare row holds the trial point, and the multipliers that all candidates share.
    """

    size: int
    x: Matrix
    cost: Floats  # relaxed by (5.2); infinite at an undefined point
    violations: Matrix
    multipliers: Matrix
    lagrangian: Floats
    steps: Matrix  # the size of each variable's neighbourhood
    weights: Matrix  # w of (4.3)
    trail_length: int  # the most points in a trail
    trail: Matrix  # earlier points: `trail_length` rows for each candidate
    marks: Ints  # how many points have been added to the candidate's trail
    reach: Floats  # the mean stride, as a share of the distance between two trail points
    cursor: Ints  # a greedy sweep's next move: twice the variable, plus one for downwards

    def __init__(self, size: int, space: Space, constraints: int) -> None:
        x, steps = np.zeros((2, size + 1, len(space.low)))
        violations, multipliers, weights = np.zeros((3, size + 1, constraints))
        cost, lagrangian, cursor, reach = np.zeros((4, size + 1))
        super().__init__(size=size, x=x, steps=steps, cursor=cursor, cost=cost)
        self.violations, self.multipliers, self.weights = violations, multipliers, weights
        self.lagrangian, self.reach = lagrangian, reach
        self.marks = np.zeros(size + 1, np.int64)
        self.trail_length = min(max(_TRAIL_NUMBERS // max(x.size, 1), 2), _TRAIL)
        self.trail = np.empty((size * self.trail_length, len(space.low)))


class RunState(Struct):
    """The state of the run in progress. The next run reuses the same memory."""

    functions: ProblemFunctions
    space: Space
    strategy: Strategy
    candidates: Candidates
    control: Control
    random: Random
    budget: int
    quality: float
    reached: bool
    cost: float  # the last probe's cost, relaxed and scaled like `Candidates.cost`
    violations: Floats  # the last probe's scaled violations
    cost_scale: float  # costs are multiplied by this, which is one over their unit
    scales: Floats  # the same factor for each constraint's violation
    temperature: float
    cooling: float  # alpha of (4.8)
    widening: float  # what the 1:1 rule multiplies a step by
    narrowing: float  # 1 / widening


@intrinsic
def call_machine(typing: Any, address: Any, x: Any, work: Any) -> Any:
    """Call the problem's machine code at `address`, which reads `x` and writes to `work`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = zip((x, work), args[1:], strict=True)
        pointers = [context.make_array(kind)(context, builder, arg).data for kind, arg in arrays]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.none(address, x, work), generate


@routine
def _interpret(tape: Tape, x: Floats, outputs: Floats) -> None:
    evaluate(tape, x)
    for row in range(len(outputs)):
        outputs[row] = tape.values[tape.rows[row]]


@inline
def finished(state: RunState) -> bool:
    """Return whether the run has reached its quality target, used its budget or been halted."""
    return state.reached or state.control.probes >= state.budget or halted(state.control)


@inline
def count_probe(state: RunState) -> None:
    """Count one probe, and lower the temperature by one step."""
    state.control.probes += 1
    state.temperature *= state.cooling


@inline
def probe(state: RunState, x: Floats, multipliers: Floats) -> float:
    """Evaluate `x`, leave its cost and violations in `state`, and return its Lagrangian."""
    functions, violations = state.functions, state.violations
    values = functions.work
    if functions.address:
        call_machine(functions.address, x, values)  # type: ignore[call-arg]
    elif functions.is_structured:
        evaluate_structured(functions.structured, x, values)
    else:
        _interpret(functions.tape, x, values)
    count_probe(state)
    worst, penalty = 0.0, 0.0
    for j in range(len(violations)):
        value = values[j + 1]
        # With this order of arguments and finite limits, a value that is not finite makes the
        # penalty not finite too.
        violation = larger(0.0, larger(functions.lower[j] - value, value - functions.upper[j]))
        worst = larger(violation, worst)
        violations[j] = violation = violation * state.scales[j]
        penalty += _penalty(violation, multipliers[j])
    # Zero times a finite number is zero, and zero times infinity or NaN is NaN. So one test finds
    # an undefined value in any output.
    nan_if_undefined = 0.0 * values[0]
    for k in range(len(violations) + 1 if penalty < math.inf else 1, functions.outputs):
        nan_if_undefined += 0.0 * values[k]
    if nan_if_undefined != 0:
        for j in range(len(violations)):
            violations[j] = 0.0
        state.cost = math.inf
        return math.inf
    cost = functions.sense * values[0]
    # (5.2). With no level to reach yet (Q is infinite), only feasibility counts.
    relaxed = larger(cost, state.quality) if state.quality < math.inf else 0.0
    state.cost = relaxed * state.cost_scale
    _keep_if_best(state, x, cost, worst)
    return state.cost + penalty


@inline
def _keep_if_best(state: RunState, x: Floats, cost: float, violation: float) -> None:
    """Publish `x` if it beats the run's best point, in the order of `Point.rank`."""
    control, tolerance = state.control, state.functions.tolerance
    excess, best_excess = larger(violation, tolerance), larger(control.violation, tolerance)
    # The processor cannot predict whether a probe is feasible, so `|` and `&` avoid a branch on it.
    if (excess < best_excess) | ((excess == best_excess) & (cost < control.cost)):
        publish(control, x, cost, violation)
        state.reached = violation <= tolerance and cost <= state.quality


@inline
def _penalty(violation: float, multiplier: float) -> float:
    return violation * (multiplier + 0.5 * violation)


@inline
def lagrangian(candidates: Candidates, row: int, multipliers_row: int) -> float:
    """Return the cost of candidate `row` plus a penalty for each constraint's violation.

    This is the augmented Lagrangian of Chen (2001, eq. 1.3), whose transformation H is here the
    violation. The multipliers are those of candidate `multipliers_row`.
    """
    violations, multipliers = candidates.violations[row], candidates.multipliers[multipliers_row]
    penalty = 0.0
    for j in range(len(violations)):
        penalty += _penalty(violations[j], multipliers[j])
    return candidates.cost[row] + penalty


@inline
def allowance(state: RunState, anneals: bool, draw: float) -> float:
    """Return the largest rise in the Lagrangian for which the next trial point is accepted.

    The result is 0 without `anneals`. With it, a rise is below the result with probability
    exp(-rise / T), which is the Metropolis rule (Chen 2001, eq. 2.9). Drawing the limit before the
    probe leaves only one branch that waits for the probe's result. The usual test has three
    branches and an exponential.

    `draw` comes from `uniform`. Only its last bits are read, so the caller may use its first bits.
    """
    quantile = np.uint64(int(draw * 2.0**53) & (len(_EXPONENTIAL) - 1))
    return state.temperature * _EXPONENTIAL[quantile] if anneals else 0.0


@inline
def insert(state: RunState, row: int, trial: float, allowed: float) -> bool:
    """Return whether the last probe replaces a candidate, and if so store its values there.

    `trial` is the probe's Lagrangian, which may exceed the candidate's by `allowed`. The caller
    must update the candidate's x.
    """
    candidates = state.candidates
    # An undefined candidate gives way to anything, so that it wanders until it is defined.
    if not trial <= candidates.lagrangian[row] + allowed:
        return False
    candidates.lagrangian[row], candidates.cost[row] = trial, state.cost
    copy(state.violations, candidates.violations[row])
    return True


@inline
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]
