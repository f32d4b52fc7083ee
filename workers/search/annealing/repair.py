"""Mend the rows that a move has broken, one variable for each, as in an ejection chain.

The idea is Glover's (1996). Here a link solves one row for one variable, by the secant method.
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

_ANY, _LOOSE, _CHEAP = range(3)  # how the variable that mends a row is chosen
_SECANT_STEPS = 4  # a linear row needs one or two, and a row that needs more is left to the walk
_MOST_SCANNED = 300  # terms of a sum, so that a long row does not make a probe slow
_COMPARED_TERMS = 8  # the best of a few is nearly as good as the best of all
_MOST_FAILURES = 2  # after more, the move is unlikely to be accepted
_BROKEN = 0.1  # of the tolerance: a violation that rose by less is rounding error
_MENDED = 0.01  # of the tolerance, which leaves room for later moves
_DIFFERENCE = 1e-4  # of a variable's size: the first step, which measures the slope
_WHOLE = 1e-9  # a value this near a whole number is not rounded past it
_DIVERGED = 1e15  # about where floats stop holding every whole number


@routine
def repair(w: Walker, most: int) -> None:
    """Change at most `most` more variables, none of them twice."""
    tape, live = w.tape, w.live
    taste = below(w.random, 3)
    failures = 0
    for _ in range(most):
        broken, count = -1, live.touched_count
        at = below(w.random, count)
        for _ in range(count):
            at = at + 1 if at + 1 < count else 0
            row = signed(live.touched[at])
            node = tape.rows[row]
            now = violation(tape, row, tape.values[node])
            live.effort += 3
            if now > _BROKEN * w.tolerance + violation(tape, row, live.old[node]):
                broken = row
                break
        if broken < 0:
            return
        failures += not repair_row(w, broken, taste)
        if failures > _MOST_FAILURES:
            return


@routine
def repair_row(w: Walker, row: int, taste: int) -> bool:
    """Move one variable so that the row holds, or as far that way as it can go."""
    tape = w.tape
    node = signed(tape.rows[row])
    value = tape.values[node]
    if violation(tape, row, value) >= UNDEFINED:
        return False
    goal = tape.lower[row] if value < tape.lower[row] else tape.upper[row]
    term, slope = node, 1.0
    if tape.code[node] == SUM:
        term, slope = _choose_term(w, node, goal - value, taste)
    while term >= tape.operations:
        terms = signed(tape.first[term + 1]) - signed(tape.first[term])
        if terms == 0:
            return False
        edge = signed(tape.first[term]) + below(w.random, terms)
        if tape.variables <= tape.operand[edge] < tape.operations:  # a constant
            edge = edge - 1 if edge > tape.first[term] else edge + terms - 1
        term, slope = signed(tape.operand[edge]), 0.0
    if not 0 <= term < tape.variables or w.live.stamp[term] == w.live.move:
        return False
    return w.orders.group[term] < 0 and _solve(w, term, row, goal, slope)


@inline
def _choose_term(w: Walker, node: int, need: float, taste: int) -> tuple[int, float]:
    """A term that can move the sum the right way, and its weight; or -1."""
    tape, live = w.tape, w.live
    first = signed(tape.first[node])
    count = signed(tape.first[node + 1]) - first
    at = nearby(w, w.turn * count // tape.variables, count)
    looks = 1 if taste == _ANY else _COMPARED_TERMS
    chosen, slope, best = -1, 0.0, math.inf
    for _ in range(min(count, _MOST_SCANNED)):
        at = at + 1 if at + 1 < count else 0
        term, weight = signed(tape.operand[first + at]), tape.weight[first + at]
        live.effort += 3
        if tape.variables <= term < tape.operations or weight == 0:
            continue
        score = 0.0
        if term < tape.variables:
            x, change = tape.values[term], need / weight
            room = w.upper[term] - x if change > 0 else x - w.lower[term]
            if room <= 0 or live.stamp[term] == live.move:
                continue
            if taste == _CHEAP:
                score = w.cost[term] * change
            else:
                score = 2.0 * (room < abs(change)) + 2.0 * w.integer[term] + _at_rest(w, term)
        elif taste == _LOOSE:
            score = 1.0
        if score < best:
            chosen, slope, best = term, weight, score
        # Where variables rest at kinks, the one that does not is worth a longer look.
        looks -= taste != _LOOSE or len(w.kinks) == 0
        if looks == 0 or (taste == _LOOSE and score == 0):
            break
    return chosen, slope


@inline
def _at_rest(w: Walker, j: int) -> bool:
    """Whether the variable lies at a bound or a kink."""
    x = w.tape.values[j]
    resting = x <= w.lower[j] or x >= w.upper[j]
    for kink in range(w.kink_starts[j], w.kink_starts[j + 1]):
        resting |= x == w.kinks[kink]
    return resting


@inline
def _solve(w: Walker, j: int, row: int, goal: float, slope: float) -> bool:
    """Secant steps. A slope of 0 is one that is not known."""
    tape = w.tape
    node = tape.rows[row]
    x = origin = tape.values[j]
    miss = first_miss = tape.values[node] - goal
    equality = tape.lower[row] == tape.upper[row]
    for _ in range(_SECANT_STEPS):
        if slope == 0:
            step = 1.0 if w.integer[j] else _DIFFERENCE * min(w.upper[j] - w.lower[j], 1 + abs(x))
            up = x <= w.lower[j] or (x < w.upper[j] and uniform(w.random) < 0.5)
            moved = x + step if up else x - step
        else:
            moved = x - miss / slope
            if w.integer[j] and equality:
                moved = (
                    np.rint(moved) if np.rint(moved) != origin else origin - np.sign(miss * slope)
                )
            elif w.integer[j]:
                moved = np.ceil(moved - _WHOLE) if moved > origin else np.floor(moved + _WHOLE)
        moved = min(max(moved, w.lower[j]), w.upper[j])
        if moved == x or not abs(moved) < _DIVERGED:
            break
        put(w.live, j, moved)
        new_miss = tape.values[node] - goal
        x, miss, slope = moved, new_miss, (new_miss - miss) / (moved - x)
        if abs(miss) < _MENDED * w.tolerance or not 0 < abs(slope) < math.inf:
            break
    if violation(tape, row, tape.values[node]) < abs(first_miss) or (
        w.integer[j] and miss * first_miss < 0
    ):
        return True
    put(w.live, j, origin)
    return False
