"""Repairs the rows that a move has violated, with one variable for each, as an ejection chain.

The idea is Glover's (1996). Here each link of the chain solves one row for one variable, by the
secant method.
"""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, uniform
from workers.search.annealing.order import nearby
from workers.search.annealing.walker import Walker
from workers.search.tape.incremental import UNDEFINED, put, violation
from workers.search.tape.operate import SUM

# The rules for choosing the variable that repairs a row: the first that can move, the one that is
# most free to move, or the one that adds least to the cost.
_ANY, _FREEST, _CHEAPEST = range(3)
RULES = 3
# Under the rule _FREEST, the term with the lowest score wins. A bound or a kink adds 1.
_NO_ROOM_SCORE = 2.0  # for a variable whose bounds keep it from repairing the row alone
_INTEGER_SCORE = 2.0  # for an integer variable, which can rarely meet the row exactly
_NONLINEAR_SCORE = 1.0  # for a term that is not a plain variable, so that its slope is unknown
_LOOK_EFFORT = 3  # the effort counted for examining one row or one term
_SECANT_STEPS = 4  # a linear row needs one or two, and a row that needs more is left to the walk
_MOST_SCANNED = 300  # terms of a sum, so that a long row does not make a probe slow
_COMPARED_TERMS = 8  # the best of a few is nearly as good as the best of all
_MOST_FAILURES = 2  # after more failed repairs, the move is unlikely to be accepted
_BROKEN = 0.1  # a violation that rose by less than this share of the tolerance is rounding error
_REPAIRED = 0.01  # a repair aims at this share of the tolerance, to leave room for later moves
_DIFFERENCE = 1e-4  # the relative size of the first step, which measures the slope
_INTEGRALITY = 1e-9  # a value this near an integer is rounded to that integer, not past it
_DIVERGED = 1e15  # about where floats can no longer hold every integer


@routine
def repair(walker: Walker, most: int) -> None:
    """Repair the rows that the current move has made worse.

    At most `most` more variables change, and none of them twice.
    """
    tape, evaluator = walker.tape, walker.evaluator
    rule = below(walker.random, RULES)
    failures = 0
    for _ in range(most):
        broken, count = -1, evaluator.touched_count
        at = below(walker.random, count)
        for _ in range(count):
            at = at + 1 if at + 1 < count else 0
            row = signed(evaluator.touched[at])
            node = tape.rows[row]
            now = violation(tape, row, tape.values[node])
            evaluator.effort += _LOOK_EFFORT
            if now > _BROKEN * walker.tolerance + violation(tape, row, evaluator.old[node]):
                broken = row
                break
        if broken < 0:
            return
        failures += not repair_row(walker, broken, rule)
        if failures > _MOST_FAILURES:
            return


@routine
def repair_row(walker: Walker, row: int, rule: int) -> bool:
    """Move one variable so that the row holds, or comes closer. Return whether that succeeded."""
    tape = walker.tape
    node = signed(tape.rows[row])
    value = tape.values[node]
    if violation(tape, row, value) >= UNDEFINED:
        return False
    goal = tape.lower[row] if value < tape.lower[row] else tape.upper[row]
    term, slope = node, 1.0
    if tape.code[node] == SUM:
        term, slope = _choose_term(walker, node, goal - value, rule)
    while term >= tape.operations:
        terms = signed(tape.first[term + 1]) - signed(tape.first[term])
        if terms == 0:
            return False
        edge = signed(tape.first[term]) + below(walker.random, terms)
        if tape.variables <= tape.operand[edge] < tape.operations:  # a constant
            edge = edge - 1 if edge > tape.first[term] else edge + terms - 1
        term, slope = signed(tape.operand[edge]), 0.0
    if not 0 <= term < tape.variables or walker.evaluator.stamp[term] == walker.evaluator.move:
        return False
    return walker.orders.group[term] < 0 and _solve(walker, term, row, goal, slope)


@inline
def _choose_term(walker: Walker, node: int, need: float, rule: int) -> tuple[int, float]:
    """Return a term that can move the sum in the direction of `need`, and the term's weight.

    The term is -1 if none is found.
    """
    tape, evaluator = walker.tape, walker.evaluator
    first = signed(tape.first[node])
    count = signed(tape.first[node + 1]) - first
    at = nearby(walker, walker.turn * count // tape.variables, count)
    looks = 1 if rule == _ANY else _COMPARED_TERMS
    chosen, slope, best = -1, 0.0, math.inf
    for _ in range(min(count, _MOST_SCANNED)):
        at = at + 1 if at + 1 < count else 0
        term, weight = signed(tape.operand[first + at]), tape.weight[first + at]
        evaluator.effort += _LOOK_EFFORT
        if tape.variables <= term < tape.operations or weight == 0:
            continue
        score = 0.0
        if term < tape.variables:
            x, change = tape.values[term], need / weight
            room = walker.upper[term] - x if change > 0 else x - walker.lower[term]
            if room <= 0 or evaluator.stamp[term] == evaluator.move:
                continue
            if rule == _CHEAPEST:
                score = walker.cost[term] * change
            else:
                score = (
                    _NO_ROOM_SCORE * (room < abs(change))
                    + _INTEGER_SCORE * walker.integer[term]
                    + _at_bound_or_kink(walker, term)
                )
        elif rule == _FREEST:
            score = _NONLINEAR_SCORE
        if score < best:
            chosen, slope, best = term, weight, score
        # If the model has kinks, most variables lie at one, so keep looking for one that does not.
        looks -= rule != _FREEST or len(walker.kinks) == 0
        if looks == 0 or (rule == _FREEST and score == 0):
            break
    return chosen, slope


@inline
def _at_bound_or_kink(walker: Walker, j: int) -> bool:
    """Return whether variable j lies at a bound or a kink."""
    x = walker.tape.values[j]
    resting = x <= walker.lower[j] or x >= walker.upper[j]
    for kink in range(walker.kink_starts[j], walker.kink_starts[j + 1]):
        resting |= x == walker.kinks[kink]
    return resting


@inline
def _solve(walker: Walker, j: int, row: int, goal: float, slope: float) -> bool:
    """Move variable j by secant steps to bring the row's value to `goal`.

    `slope` is the row's derivative in j, or 0 if that is unknown. Return True if the violation
    fell, or an integer variable took the row past the goal. Otherwise restore j and return False.
    """
    tape = walker.tape
    node = tape.rows[row]
    x = origin = tape.values[j]
    miss = first_miss = tape.values[node] - goal
    equality = tape.lower[row] == tape.upper[row]
    for _ in range(_SECANT_STEPS):
        if slope == 0:
            step = (
                1.0
                if walker.integer[j]
                else _DIFFERENCE * min(walker.upper[j] - walker.lower[j], 1 + abs(x))
            )
            up = x <= walker.lower[j] or (x < walker.upper[j] and uniform(walker.random) < 0.5)
            moved = x + step if up else x - step
        else:
            moved = x - miss / slope
            if walker.integer[j] and equality:
                moved = (
                    np.rint(moved) if np.rint(moved) != origin else origin - np.sign(miss * slope)
                )
            elif walker.integer[j]:
                moved = (
                    np.ceil(moved - _INTEGRALITY)
                    if moved > origin
                    else np.floor(moved + _INTEGRALITY)
                )
        moved = min(max(moved, walker.lower[j]), walker.upper[j])
        if moved == x or not abs(moved) < _DIVERGED:
            break
        put(walker.evaluator, j, moved)
        new_miss = tape.values[node] - goal
        x, miss, slope = moved, new_miss, (new_miss - miss) / (moved - x)
        if abs(miss) < _REPAIRED * walker.tolerance or not 0 < abs(slope) < math.inf:
            break
    if violation(tape, row, tape.values[node]) < abs(first_miss) or (
        walker.integer[j] and miss * first_miss < 0
    ):
        return True
    put(walker.evaluator, j, origin)
    return False
