"""The state of a run, and the probe: the one place where the problem is evaluated."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from workers.search.control import Control, halted, publish
from workers.search.jit import Floats, Ints, Matrix, Struct, inline
from workers.search.published.space import Space
from workers.search.rng import Random, metropolis


class Functions(Struct):
    """The objective and the constraints."""

    address: int  # of `problems.machine.Machine`'s code
    work: Floats
    outputs: int
    sense: float
    lower: Floats
    upper: Floats
    tolerance: float


class Strategy(Struct):
    """The four components of Figure 1.1."""

    walks: bool  # x probes from each candidate's neighbourhood, with its own multipliers
    sweeps: bool  # those probes are greedy rather than random
    breeds: bool  # x probes from genetic operators
    greedy_multipliers: bool
    anneals_x: bool
    anneals_multipliers: bool


class Candidates(Struct):
    """One row each, and a spare one: the point on trial, and the multipliers that all share."""

    size: int
    x: Matrix
    cost: Floats  # relaxed by (5.2); infinite at an undefined point
    violations: Matrix
    multipliers: Matrix
    lagrangian: Floats
    steps: Matrix  # the size of each variable's neighbourhood
    weights: Matrix  # w of (4.3)
    cursor: Ints  # a greedy sweep's next move: twice the variable, plus one for downwards

    def __init__(self, size: int, space: Space, constraints: int) -> None:
        x, steps = np.zeros((2, size + 1, len(space.low)))
        violations, multipliers, weights = np.zeros((3, size + 1, constraints))
        cost, lagrangian, cursor = np.zeros((3, size + 1))
        super().__init__(size=size, x=x, steps=steps, cursor=cursor, cost=cost)
        self.violations, self.multipliers, self.weights = violations, multipliers, weights
        self.lagrangian = lagrangian


class Course(Struct):
    """The run in progress. The next one uses the same memory."""

    functions: Functions
    space: Space
    strategy: Strategy
    candidates: Candidates
    control: Control
    random: Random
    budget: int
    quality: float
    reached: bool
    cost_scale: float  # one over the unit that candidates hold costs in
    scales: Floats  # the same for each violation
    temperature: float
    cooling: float  # alpha of (4.8)
    widening: float  # what the 1:1 rule multiplies a step by, or divides it by


@intrinsic
def call_machine(typing: Any, address: Any, x: Any, work: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = zip((x, work), args[1:], strict=True)
        pointers = [context.make_array(kind)(context, builder, arg).data for kind, arg in arrays]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.none(address, x, work), generate


@inline
def finished(course: Course) -> bool:
    return course.reached or course.control.probes >= course.budget or halted(course.control)


@inline
def count_probe(course: Course) -> None:
    course.control.probes += 1
    course.temperature *= course.cooling


@inline
def probe(course: Course, x: Floats) -> None:
    """Evaluate `x`, and leave its cost and violations in the spare row."""
    functions, candidates = course.functions, course.candidates
    values, violations = functions.work, candidates.violations[candidates.size]
    call_machine(functions.address, x, values)  # type: ignore[call-arg]
    count_probe(course)
    defined = True
    for k in range(functions.outputs):
        defined &= abs(values[k]) < math.inf
    if not defined:
        violations[:] = 0.0
        candidates.cost[candidates.size] = math.inf
        return
    worst = 0.0
    for j in range(len(violations)):
        value = values[j + 1]
        violation = max(max(functions.lower[j] - value, value - functions.upper[j]), 0.0)
        worst = max(worst, violation)
        violations[j] = violation * course.scales[j]
    cost = functions.sense * values[0]
    # With no level to reach yet (Q is infinite), (5.2) would leave no objective to descend.
    relaxed = max(cost, course.quality) if course.quality < math.inf else cost
    candidates.cost[candidates.size] = relaxed * course.cost_scale
    _keep_if_best(course, x, cost, worst)


@inline
def _keep_if_best(course: Course, x: Floats, cost: float, violation: float) -> None:
    """Ranks as `Point.rank` does."""
    control, tolerance = course.control, course.functions.tolerance
    excess, best_excess = max(violation, tolerance), max(control.violation, tolerance)
    if excess < best_excess or (excess == best_excess and cost < control.cost):
        publish(control, x, cost, violation)
        course.reached = violation <= tolerance and cost <= course.quality


@inline
def lagrangian(candidates: Candidates, row: int, multipliers_row: int) -> float:
    """The augmented Lagrangian (1.3), with each constraint's violation for H."""
    violations, multipliers = candidates.violations[row], candidates.multipliers[multipliers_row]
    penalty = 0.0
    for j in range(len(violations)):
        penalty += violations[j] * (multipliers[j] + 0.5 * violations[j])
    return candidates.cost[row] + penalty


@inline
def accepts(course: Course, anneals: bool, loss: float) -> bool:
    """Insertion, by annealing (2.9) or deterministically."""
    return metropolis(course.random, loss, course.temperature) if anneals else loss <= 0


@inline
def insert(course: Course, row: int, multipliers_row: int) -> bool:
    """Let the point just probed challenge a candidate. If it wins, the caller moves x there."""
    candidates = course.candidates
    spare, current = candidates.size, candidates.lagrangian[row]
    trial = lagrangian(candidates, spare, multipliers_row)
    # An undefined candidate gives way to anything, so that it wanders until it is defined.
    if current < math.inf and not accepts(course, course.strategy.anneals_x, trial - current):
        return False
    candidates.lagrangian[row] = trial
    candidates.cost[row] = candidates.cost[spare]
    copy_row(candidates.violations, spare, row)
    return True


@inline
def copy_row(matrix: Matrix, source: int, target: int) -> None:
    old, new = matrix[source], matrix[target]
    for i in range(len(old)):
        new[i] = old[i]
