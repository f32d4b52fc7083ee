"""Constrained simulated annealing at one temperature: descent in x, ascent in the multipliers.

Moves are accepted by the Metropolis rule on the Lagrangian (Chen 2001, eq. 2.9), here without its
quadratic term. Each variable's step follows its acceptances (Corana et al. 1987), after every
probe rather than after a batch.
"""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, inline, kernel, routine, signed
from problems.jit.rng import below, metropolis, uniform
from workers.search.annealing.moves import make_move
from workers.search.annealing.order import next_variable
from workers.search.annealing.walker import JUMP, KINDS, NUDGE_AND_REPAIR, REPAIR, Walker
from workers.search.control import halted
from workers.search.tape.incremental import UNDEFINED, as_cost, begin, undo, violation
from workers.search.tape.tape import evaluate

_MOVE_EFFORT = 90  # what a probe costs apart from the nodes that it computes
_ROW_EFFORT = 4  # the effort counted for the penalty of one row
# The factors of a multiplier's update. It rises faster than it falls.
_RISE = 1.1
_FALL = 0.96
_SLOW_FALL = 0.995  # used while any row is clearly violated
# An update visits every row, so the probes between two updates grow with the model.
_LEAST_UPDATE_INTERVAL = 10  # probes
_SIZE_PER_PROBE = 3  # the interval grows by one probe for this many variables and rows
_LARGEST_MULTIPLIER = 1e25  # keeps penalties finite on a row that cannot be met
# A violation above this share of the row's scale is clear, however small the multiplier.
_CLEAR_VIOLATION = 0.01
# A row holds within this share of the tolerance; the rest is room for rounding on the problem as
# submitted.
_SATISFIED = 0.5
# With these factors, a step size settles where about two nudges in five are accepted.
_WIDEN = 1.3
_NARROW = 0.85
# Relative to the variable's size; a step that rounds to nothing could not recover.
_SHORTEST_STEP = 1e-12
_LONGEST_STEP = 1e9  # for a variable without bounds, whose step could grow without end
# A move counts as uphill only if the penalty changes by less than this share of the cost's rise;
# other moves say little about the temperature.
_SLIGHT_PENALTY = 0.1
_ROUNDING = 1e-10  # a smaller relative rise of the cost counts as level
# Each call of `walk` keeps this share of the moves' statistics, since the best kind of move changes
# as the walk cools.
_MEMORY = 0.7
_TINY = 1e-300  # prevents a division by zero while no move has gained anything


@kernel
def place(walker: Walker, x: Floats) -> None:
    """Make `x` the current point, with a full evaluation.

    Calling this with the current point clears the rounding errors of incrementally updated sums.
    """
    tape = walker.tape
    evaluate(tape, x)
    walker.violated_count = 0
    for row in range(len(tape.rows)):
        walker.violated_index[row] = -1
        _classify(walker, row)
    for j in range(tape.variables):
        walker.stale[j], walker.is_stale[j] = j, 1
    walker.stale_count = tape.variables
    _keep_if_best(walker)


@kernel
def survey(walker: Walker, rises: Floats) -> None:
    """Try random jumps and undo them, to measure the sizes of their effects.

    `rises` receives the size of each jump's change in cost. `walker.scale` receives a running
    geometric mean of each row's changes.
    """
    tape, evaluator = walker.tape, walker.evaluator
    for i in range(len(rises)):
        if halted(tape.control):
            break
        begin(evaluator)
        before, evaluator.effort = tape.values[tape.objective], _MOVE_EFFORT
        make_move(walker, JUMP, below(walker.random, tape.variables))
        rises[i] = abs(tape.values[tape.objective] - before)
        for row in evaluator.touched[: evaluator.touched_count]:
            change = abs(tape.values[tape.rows[row]] - evaluator.old[tape.rows[row]])
            if 0 < change < math.inf:
                walker.scale[row] = (
                    math.sqrt(change * walker.scale[row]) if walker.scale[row] else change
                )
        undo(evaluator)
        tape.control.probes += max(evaluator.effort // walker.probe_effort, 1)


@kernel
def walk(walker: Walker, until: int) -> None:
    """Make probes at the current temperature until the run's probe count reaches `until`.

    The walk also ends if the run is halted, or at a new best point if `walker.eager` is set.
    """
    tape, evaluator, control = walker.tape, walker.evaluator, walker.tape.control
    _share_moves(walker)
    effort = 0
    while control.probes < until and not halted(control):
        kind, draw = 0, uniform(walker.random)
        while kind < KINDS - 1 and draw >= walker.chance[kind]:
            kind += 1
        if kind == REPAIR and walker.violated_count == 0:
            kind = JUMP
        j = next_variable(walker)
        before, evaluator.effort = as_cost(tape.values[tape.objective]), _MOVE_EFFORT
        begin(evaluator)
        make_move(walker, kind, j)
        rise, penalty = as_cost(tape.values[tape.objective]) - before, _penalty_change(walker)
        accepted = metropolis(walker.random, rise + penalty, walker.temperature)
        if (
            (kind >= JUMP or walker.integer[j])
            and abs(penalty) < _SLIGHT_PENALTY * rise
            and rise > _ROUNDING * abs(before)
        ):
            walker.uphill += 1
            walker.uphill_accepted += accepted
        if kind <= NUDGE_AND_REPAIR:
            step = min(
                walker.steps[kind, j] * (_WIDEN if accepted else _NARROW),
                walker.upper[j] - walker.lower[j],
                _LONGEST_STEP,
            )
            walker.steps[kind, j] = max(
                step, 1.0 if walker.integer[j] else _SHORTEST_STEP * (1 + abs(tape.values[j]))
            )
        walker.spent[kind] += evaluator.effort
        effort += max(evaluator.effort, walker.probe_effort)
        control.probes += effort // walker.probe_effort
        effort %= walker.probe_effort
        if accepted:
            walker.gain[kind] += min(abs(rise) / walker.temperature, 1.0) + min(
                abs(penalty) / walker.temperature, 1.0
            )
            if _commit(walker) and walker.eager:
                return
        else:
            undo(evaluator)
        walker.until_update -= 1
        if walker.until_update <= 0:
            _update_multipliers(walker)
            walker.until_update = (
                _LEAST_UPDATE_INTERVAL + (tape.variables + len(tape.rows)) // _SIZE_PER_PROBE
            )


@inline
def _share_moves(walker: Walker) -> None:
    """Set the probability of each kind of move.

    Half of the probability is shared equally, and half in proportion to recent gain per effort.
    """
    total, kinds = _TINY, 0.0
    for kind in range(KINDS):
        total += walker.allowed[kind] * walker.gain[kind] / (walker.spent[kind] + 1)
        kinds += walker.allowed[kind]
    chance = 0.0
    for kind in range(KINDS):
        worth = walker.gain[kind] / (walker.spent[kind] + 1) / total
        chance += walker.allowed[kind] * (1 / kinds + worth)
        walker.chance[kind] = chance
        walker.gain[kind] *= _MEMORY
        walker.spent[kind] *= _MEMORY
    for kind in range(KINDS):
        walker.chance[kind] /= chance


@inline
def _penalty_change(walker: Walker) -> float:
    """Return by how much the current move has changed the multiplier-weighted violations."""
    tape, evaluator, change = walker.tape, walker.evaluator, 0.0
    for row in evaluator.touched[: evaluator.touched_count]:
        node = tape.rows[row]
        now, before = (
            violation(tape, row, tape.values[node]),
            violation(tape, row, evaluator.old[node]),
        )
        change += walker.multiplier[row] * (now - before)
    evaluator.effort += _ROW_EFFORT * evaluator.touched_count + evaluator.changed_count
    return change


@inline
def _commit(walker: Walker) -> bool:
    """Record an accepted move. Return whether it gave a new best point."""
    evaluator = walker.evaluator
    for row in evaluator.touched[: evaluator.touched_count]:
        _classify(walker, signed(row))
    for node in evaluator.changed[: evaluator.changed_count]:
        if node < walker.tape.variables and not walker.is_stale[node]:
            walker.is_stale[node], walker.stale[walker.stale_count] = 1, node
            walker.stale_count += 1
    return _keep_if_best(walker)


@routine
def _classify(walker: Walker, row: int) -> None:
    """Add the row to the set of violated rows, or remove it, according to its current value."""
    broken = (
        violation(walker.tape, row, walker.tape.values[walker.tape.rows[row]])
        > _SATISFIED * walker.tolerance
    )
    if broken and walker.violated_index[row] < 0:
        walker.violated_index[row], walker.violated[walker.violated_count] = (
            walker.violated_count,
            row,
        )
        walker.violated_count += 1
    elif not broken and walker.violated_index[row] >= 0:
        walker.violated_count -= 1
        last = walker.violated[walker.violated_count]
        walker.violated[walker.violated_index[row]], walker.violated_index[last] = (
            last,
            walker.violated_index[row],
        )
        walker.violated_index[row] = -1


@routine
def _keep_if_best(walker: Walker) -> bool:
    """Save the current point if it is the best feasible one so far. Return whether it was."""
    cost = walker.tape.values[walker.tape.objective]
    if walker.violated_count or not -math.inf < cost < walker.best_cost:
        return False
    walker.best_cost = cost
    for j in walker.stale[: walker.stale_count]:
        walker.best[j], walker.is_stale[j] = walker.tape.values[j], 0
    walker.stale_count = 0
    return True


@inline
def _update_multipliers(walker: Walker) -> None:
    """Raise the multipliers of rows that are violated beyond thermal noise, and let all decay.

    Each multiplier then stays a little above the least value that enforces its row, where the walk
    moves best. Multipliers decay only while `walker.relaxing` is set.
    """
    tape, clearly_violated = walker.tape, False
    for row in walker.violated[: walker.violated_count]:
        miss = violation(tape, row, tape.values[tape.rows[row]])
        if miss < UNDEFINED and (
            miss * walker.multiplier[row] > walker.temperature
            or miss > _CLEAR_VIOLATION * walker.scale[row]
        ):
            walker.multiplier[row] = min(walker.multiplier[row] * _RISE, _LARGEST_MULTIPLIER)
            clearly_violated = True
    if walker.relaxing:
        fall = _SLOW_FALL if clearly_violated else _FALL
        for row in range(len(tape.rows)):
            walker.multiplier[row] = max(
                walker.multiplier[row] * fall, walker.temperature / walker.scale[row]
            )
