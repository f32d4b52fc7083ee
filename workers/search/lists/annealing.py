"""Constrained annealing on lists: moves descend in the penalised cost, and multipliers ascend."""

from __future__ import annotations

import math

from problems.jit.kernels import Bytes, Floats, inline, kernel, routine, signed
from problems.jit.rng import below, uniform
from problems.jit.sorting import sort_by
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.lists.arrangement import (
    ABSENT,
    Arrangement,
    items_of,
    keep_move,
    read_inputs,
    recount_lists,
    settle,
    undo_move,
    write_point,
)
from workers.search.lists.compiling import FIRST_EXCESS
from workers.search.lists.moves import exchange, small_move
from workers.search.lists.rebuilder import Rebuilder, random_item, random_list, score
from workers.search.lists.recreate import insert, order_pool, recreate
from workers.search.lists.ruin import add_to_pool, remove, ruin
from workers.search.structured.cooling import Rises, note_rise
from workers.search.structured.network import (
    LEAST_MULTIPLIER,
    MOST_MULTIPLIER,
    assign,
    update_multipliers,
)
from workers.search.structured.scalars import Scalars, move_scalar, restore_scalars

_PERIOD = 30  # rebuilds between two updates of the multipliers, or more if there are many lists
_RISE = 1.1  # the factor by which the multiplier of a violated rule rises in one update
# Multipliers fall so slowly that each rule holds for about this share of the time.
_FEASIBLE_SHARE = 0.8
_FALL = _RISE ** (1 - 1 / _FEASIBLE_SHARE)
_EMPTYING_SHARE = 0.02  # of the rebuilds, which remove a whole short list
_OPENING_SHARE = 0.02  # of the rebuilds, which begin a new list whatever that costs
_TRADING_SHARE = 0.05  # of the rebuilds, which first exchange all items of two unlike lists
_GENEROUS_SHARE = 0.3  # of the rebuilds, which insert optional items that do not pay at once
_GENEROSITY = 10.0  # in units of cost: how much such an item may lose at most
_LONGEST_EMPTIED = 30  # items; repairing more would take long and seldom succeed
_LEVEL_SHARE = 0.002  # a maximum that is not an integer is to fall by this share at a time
_LEAST_LEVEL_WEIGHT, _MOST_LEVEL_WEIGHT = 1.0, 300.0


class Annealer(Struct):
    """The state of the annealing, and the best point that it has met."""

    rebuilder: Rebuilder
    scalars: Scalars
    control: Control
    rises: Rises
    temperature: float
    unit: float
    small_moves: int  # for each rebuild
    scalar_moves: int
    until_update: int
    base_multipliers: Floats
    is_violated: Bytes  # for each rule, while the multipliers are updated
    level: int  # the network's node for the level, or -1
    level_step: float
    best_x: Floats
    best_cost: float  # without the cost's constant term
    best_excess: float
    has_improved: bool


@inline
def is_feasible(state: Arrangement) -> bool:
    lists, network = state.totals, state.network.totals
    return not (lists.violated or lists.undefined or network.violated or network.undefined)


@kernel
def set_level(annealer: Annealer) -> None:
    """Put the level just below the best cost, if the cost is a maximum over the lists."""
    state = annealer.rebuilder.state
    if annealer.level >= 0:
        is_known = not annealer.best_excess
        cost = annealer.best_cost if is_known else state.totals.cost + state.network.totals.cost
        step = annealer.level_step or _LEVEL_SHARE * abs(cost)
        for rule in range(len(state.multipliers)):
            if not state.is_binding[rule]:
                state.rule_tolerance[rule] = 1.001 * step  # so that the best point itself meets it
        assign(state.network, annealer.level, cost - step if abs(cost) < math.inf else 0.0)
        read_inputs(state)


@routine
def _keep_if_best(annealer: Annealer) -> None:
    state = annealer.rebuilder.state
    lists, network = state.totals, state.network.totals
    excess = lists.excess + network.excess if lists.violated or network.violated else 0.0
    cost = lists.cost + network.cost
    is_cheaper = excess <= annealer.best_excess and cost < annealer.best_cost - 1e-11 * abs(cost)
    if (is_cheaper or excess < (1 - 1e-9) * annealer.best_excess) and not (
        lists.undefined or network.undefined
    ):
        annealer.best_cost, annealer.best_excess, annealer.has_improved = cost, excess, True
        write_point(state, annealer.best_x)
        state.work += len(annealer.best_x) // 16
        if not excess:
            set_level(annealer)


@inline
def _allowed_rise(annealer: Annealer) -> float:
    """Draw the greatest rise that the next move may have, by the rule of Metropolis."""
    return -annealer.temperature * math.log(1 - uniform(annealer.rebuilder.random))


@inline
def _standing(state: Arrangement) -> tuple[float, int]:
    return score(state), state.totals.undefined + state.network.totals.undefined


@routine
def _decide(annealer: Annealer, before: tuple[float, int], allowed: float) -> None:
    """Keep the move that has been made if its rise is allowed, and otherwise take it back."""
    state, scalars = annealer.rebuilder.state, annealer.scalars
    settle(state)
    now, undefined = _standing(state)
    _keep_if_best(annealer)
    if undefined < before[1] or (undefined == before[1] and now - before[0] <= allowed):
        keep_move(state)
        scalars.changes = 0
        return
    undo_move(state)
    if scalars.changes:
        restore_scalars(scalars, state.network)
        read_inputs(state)
    settle(state)


@routine
def _rebuild(annealer: Annealer, seed: int) -> None:
    """Ruin the lists around an item, and recreate them."""
    rebuilder = annealer.rebuilder
    state, random = rebuilder.state, rebuilder.random
    lengths, k, draw, opened = state.store.length, signed(state.list_of[seed]), uniform(random), -1
    other = random_list(rebuilder)
    if draw < _EMPTYING_SHARE:
        for _ in range(3):  # the shortest of a few
            rival = random_list(rebuilder)
            other = rival if 0 < lengths[rival] < lengths[other] or not lengths[other] else other
        if 0 < lengths[other] <= _LONGEST_EMPTIED:
            seed = signed(items_of(state, other)[below(random, lengths[other])])
            remove(rebuilder, other, 0, lengths[other])
    elif draw < _EMPTYING_SHARE + _OPENING_SHARE and state.empty_count:
        opened = signed(state.empty[below(random, state.empty_count)])
        opened = opened if rebuilder.is_active[opened] else -1
    elif draw > 1 - _TRADING_SHARE and k != ABSENT:
        is_unlike = rebuilder.kind[k] != rebuilder.kind[other]
        if is_unlike and state.variable_of_list[k] == state.variable_of_list[other]:
            exchange(state, (k, 0, lengths[k]), (other, 0, lengths[other]), False, math.inf)
    ruin(rebuilder, seed)
    is_generous = uniform(random) < _GENEROUS_SHARE
    recreate(rebuilder, is_generous * _GENEROSITY * annealer.unit * uniform(random), opened)


@routine
def _move_scalars(annealer: Annealer) -> None:
    """Change an ordinary variable. Sometimes the lists are then rebuilt to suit its new value."""
    rebuilder, scalars = annealer.rebuilder, annealer.scalars
    state, random, before = rebuilder.state, rebuilder.random, _standing(rebuilder.state)
    for _ in range(1 + (below(random, 4) == 0)):
        move_scalar(
            scalars, state.network, random, signed(scalars.free[below(random, len(scalars.free))])
        )
    k = read_inputs(state)
    state.work += 4
    if below(random, annealer.scalar_moves) == 0:
        is_aimed = k >= 0 and below(random, 2) == 1
        _rebuild(annealer, signed(items_of(state, k)[0]) if is_aimed else random_item(rebuilder))
    _decide(annealer, before, _allowed_rise(annealer))


@routine
def _ascend(annealer: Annealer) -> None:
    """Raise the multiplier of each rule that this lane's lists violate, and lower the rest."""
    rebuilder, is_violated = annealer.rebuilder, annealer.is_violated
    state = rebuilder.state
    for k in rebuilder.lists[: rebuilder.list_count]:
        for row in range(state.rule_count[k]):
            rule = state.first_rule[k] + row
            is_violated[rule] |= state.outputs[k, FIRST_EXCESS + row] > state.rule_tolerance[rule]
    for rule in range(len(is_violated)):
        base = annealer.base_multipliers[rule]
        least, most = LEAST_MULTIPLIER * base, MOST_MULTIPLIER * base
        if not state.is_binding[rule]:
            least, most = _LEAST_LEVEL_WEIGHT, _MOST_LEVEL_WEIGHT
        multiplier = state.multipliers[rule] * (_RISE if is_violated[rule] else _FALL)
        state.multipliers[rule], is_violated[rule] = min(max(multiplier, least), most), False
    recount_lists(state, False)
    update_multipliers(state.network)
    annealer.until_update = max(_PERIOD, (len(state.merit) + len(state.network.node) // 8) // 4)


@inline
def _collect_work(annealer: Annealer) -> None:
    annealer.control.probes += annealer.rebuilder.state.work
    annealer.rebuilder.state.work = 0


@kernel
def anneal(annealer: Annealer, until: int, at_most: int) -> bool:
    """Anneal at one temperature until the run has made `until` probes, and the point is feasible.

    At `at_most` probes it ends in any case. Return whether the point is feasible.
    """
    rebuilder, state, control = annealer.rebuilder, annealer.rebuilder.state, annealer.control
    while control.probes < (until if is_feasible(state) else at_most) and not halted(control):
        before, penalty = _standing(state), state.totals.penalty + state.network.totals.penalty
        _rebuild(annealer, random_item(rebuilder))
        settle(state)
        now, undefined = _standing(state)
        penalty_change = state.totals.penalty + state.network.totals.penalty - penalty
        if abs(penalty_change) <= 1e-9 * abs(now) and not undefined:
            # A move that more than doubles the cost has probably taken a forbidden leg.
            rise = now - before[0]
            note_rise(annealer.rises, rise, now, rise <= abs(before[0]))
        _decide(annealer, before, _allowed_rise(annealer))
        for _ in range(annealer.small_moves):
            before, allowed = _standing(state), _allowed_rise(annealer)
            most = math.inf  # a rise within the lists that nothing else could make up for
            if rebuilder.only_rows_couple and not before[1]:
                most = allowed + state.network.totals.penalty
            if small_move(rebuilder, most):
                _decide(annealer, before, allowed)
        for _ in range(annealer.scalar_moves):
            _move_scalars(annealer)
        annealer.until_update -= 1
        if annealer.until_update <= 0:
            _ascend(annealer)
        state.work += 10
        _collect_work(annealer)
    return is_feasible(state)


@kernel
def complete(annealer: Annealer, with_optional: bool) -> bool:
    """Insert each required item that is in no list. Return False if the run was stopped first.

    With `with_optional`, optional items are inserted too, where they pay.
    """
    rebuilder, state = annealer.rebuilder, annealer.rebuilder.state
    for item in range(len(state.list_of)):
        if state.list_of[item] == ABSENT and (with_optional or not state.is_optional[item]):
            add_to_pool(rebuilder, item)
    order_pool(rebuilder)
    pool, is_whole = rebuilder.pool[: rebuilder.pool_count], True
    for item in pool:  # the bulkiest first, and among equals the most remote
        rebuilder.keys[item] = -rebuilder.bulk[item] - 1e-6 * rebuilder.remoteness[item]
    sort_by(rebuilder.keys, rebuilder.pool, len(pool))
    for item in pool:
        is_whole &= not halted(annealer.control)
        if is_whole and state.list_of[item] == ABSENT:
            insert(rebuilder, signed(item), 0.0, True)
            keep_move(state)
            _collect_work(annealer)
    for item in pool:
        rebuilder.is_pooled[item] = False
    rebuilder.pool_count = 0
    keep_move(state)
    settle(state)
    if is_whole:
        _keep_if_best(annealer)
    return is_whole
