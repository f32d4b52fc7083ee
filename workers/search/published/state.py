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
from workers.search.tape.tape import Tape, evaluate

_TRAIL = 32  # earlier points that each candidate remembers
_TRAIL_NUMBERS = 2**24  # in all: a large population of a large problem remembers fewer

# The exponential distribution's quantiles: a logarithm would take a tenth of a probe's time.
_EXPONENTIAL = -np.log((np.arange(1024) + 0.5) / 1024)


class ProblemFunctions(Struct):
    """The objective and the constraints."""

    address: int  # of `problems.evaluation.machine.Machine`'s code, or 0
    tape: Tape  # in its place, with a row for each output
    work: Floats
    outputs: int
    sense: float
    lower: Floats  # the largest floats stand for infinity
    upper: Floats
    tolerance: float


class Strategy(Struct):
    """The four components of Chen (2001, Figure 1.1)."""

    walks: bool  # x probes from each candidate's neighbourhood, with its own multipliers
    sweeps: bool  # those probes are greedy rather than random
    strides: bool  # some of them move every variable, along the candidate's trail
    breeds: bool  # x probes from genetic operators
    greedy_multipliers: bool
    anneals_x: bool
    anneals_multipliers: bool


class Candidates(Struct):
    """One row each, and a spare one: the point on trial, and what all share."""

    size: int
    x: Matrix
    cost: Floats  # relaxed by (5.2); infinite at an undefined point
    violations: Matrix
    multipliers: Matrix
    lagrangian: Floats
    steps: Matrix  # the size of each variable's neighbourhood
    weights: Matrix  # w of (4.3)
    memory: int  # the length of a trail
    trail: Matrix  # that many rows for each
    marks: Ints  # the points that have been put on its trail
    reach: Floats  # its mean stride, as a share of the distance between two of them
    cursor: Ints  # a greedy sweep's next move: twice the variable, plus one for downwards

    def __init__(self, size: int, space: Space, constraints: int) -> None:
        x, steps = np.zeros((2, size + 1, len(space.low)))
        violations, multipliers, weights = np.zeros((3, size + 1, constraints))
        cost, lagrangian, cursor, reach = np.zeros((4, size + 1))
        super().__init__(size=size, x=x, steps=steps, cursor=cursor, cost=cost)
        self.violations, self.multipliers, self.weights = violations, multipliers, weights
        self.lagrangian, self.reach = lagrangian, reach
        self.marks = np.zeros(size + 1, np.int64)
        self.memory = min(max(_TRAIL_NUMBERS // max(x.size, 1), 2), _TRAIL)
        self.trail = np.empty((size * self.memory, len(space.low)))


class RunState(Struct):
    """The run in progress. The next one uses the same memory."""

    functions: ProblemFunctions
    space: Space
    strategy: Strategy
    candidates: Candidates
    control: Control
    random: Random
    budget: int
    quality: float
    reached: bool
    cost: float  # of the last probe, as candidates hold it
    violations: Floats  # the same
    cost_scale: float  # one over the unit that candidates hold costs in
    scales: Floats  # the same for each violation
    temperature: float
    cooling: float  # alpha of (4.8)
    widening: float  # what the 1:1 rule multiplies a step by
    narrowing: float  # one over that


@intrinsic
def call_machine(typing: Any, address: Any, x: Any, work: Any) -> Any:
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
def finished(course: RunState) -> bool:
    return course.reached or course.control.probes >= course.budget or halted(course.control)


@inline
def count_probe(course: RunState) -> None:
    course.control.probes += 1
    course.temperature *= course.cooling


@inline
def probe(course: RunState, x: Floats, multipliers: Floats) -> float:
    """Evaluate `x`, leave its cost and violations in `course`, and return its Lagrangian."""
    functions, violations = course.functions, course.violations
    values = functions.work
    if functions.address:
        call_machine(functions.address, x, values)  # type: ignore[call-arg]
    else:
        _interpret(functions.tape, x, values)
    count_probe(course)
    worst, penalty = 0.0, 0.0
    for j in range(len(violations)):
        value = values[j + 1]
        # In this order, and with finite limits, a value that is not finite spoils the penalty.
        violation = larger(0.0, larger(functions.lower[j] - value, value - functions.upper[j]))
        worst = larger(violation, worst)
        violations[j] = violation = violation * course.scales[j]
        penalty += _penalty(violation, multipliers[j])
    # Zero times a number is zero, and times anything else is NaN: one test serves all outputs.
    poison = 0.0 * values[0]
    for k in range(len(violations) + 1 if penalty < math.inf else 1, functions.outputs):
        poison += 0.0 * values[k]
    if poison != 0:
        for j in range(len(violations)):
            violations[j] = 0.0
        course.cost = math.inf
        return math.inf
    cost = functions.sense * values[0]
    # (5.2). With no level to reach yet (Q is infinite), only feasibility counts.
    relaxed = larger(cost, course.quality) if course.quality < math.inf else 0.0
    course.cost = relaxed * course.cost_scale
    _keep_if_best(course, x, cost, worst)
    return course.cost + penalty


@inline
def _keep_if_best(course: RunState, x: Floats, cost: float, violation: float) -> None:
    """Ranks as `Point.rank` does."""
    control, tolerance = course.control, course.functions.tolerance
    excess, best_excess = larger(violation, tolerance), larger(control.violation, tolerance)
    # Whether a probe is feasible is a coin toss, so that gets no branch of its own.
    if (excess < best_excess) | ((excess == best_excess) & (cost < control.cost)):
        publish(control, x, cost, violation)
        course.reached = violation <= tolerance and cost <= course.quality


@inline
def _penalty(violation: float, multiplier: float) -> float:
    return violation * (multiplier + 0.5 * violation)


@inline
def lagrangian(candidates: Candidates, row: int, multipliers_row: int) -> float:
    """The augmented Lagrangian (1.3), with each constraint's violation for H."""
    violations, multipliers = candidates.violations[row], candidates.multipliers[multipliers_row]
    penalty = 0.0
    for j in range(len(violations)):
        penalty += _penalty(violations[j], multipliers[j])
    return candidates.cost[row] + penalty


@inline
def allowance(course: RunState, anneals: bool, draw: float) -> float:
    """The largest loss that the next insertion accepts: by annealing (2.9), or none.

    A loss is below it with the chance exp(-loss / T). Drawn before the probe, it leaves one
    branch to wait for the probe's result, where the usual test has three and an exponential.
    It reads only the last bits of `draw`, a `uniform` number whose first bits are the caller's.
    """
    quantile = np.uint64(int(draw * 2.0**53) & (len(_EXPONENTIAL) - 1))
    return course.temperature * _EXPONENTIAL[quantile] if anneals else 0.0


@inline
def insert(course: RunState, row: int, trial: float, allowed: float) -> bool:
    """Let the last probe challenge a candidate. If it wins, the caller moves x there."""
    candidates = course.candidates
    # An undefined candidate gives way to anything, so that it wanders until it is defined.
    if not trial <= candidates.lagrangian[row] + allowed:
        return False
    candidates.lagrangian[row], candidates.cost[row] = trial, course.cost
    copy(course.violations, candidates.violations[row])
    return True


@inline
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]
