"""The lists during a search, with their costs, and the one operation that changes them."""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from problems.evaluation.compounds import ListStore
from problems.jit.kernels import (
    Bytes,
    Floats,
    Int32s,
    Ints,
    Matrix,
    inline,
    kernel,
    routine,
    signed,
    view,
)
from problems.jit.structs import Struct
from workers.search.lists.compiling import (
    COST,
    EVALUATE,
    FIRST_EXCESS,
    FRAME,
    GUIDE,
    INSERT,
    REFRESH,
)
from workers.search.lists.streams import PADDING
from workers.search.structured.network import (
    Network,
    Totals,
    assign,
    compute_all,
    mark_stale,
    propagate,
)

ABSENT = -1  # in place of the list of an item that is in none
_ALL = -2 * PADDING  # as a number of unchanged items, it makes `refresh` compute everything
_ITEMS_PER_PROBE = 4  # a pass over this many items takes about as long as one candidate
NODES_PER_PROBE = 3


class Arrangement(Struct):
    """Which item is where, and what that costs. Lists and items are numbered as in `ListStore`."""

    store: ListStore
    network: Network  # all that couples the lists
    room: int  # the most items that a list can hold now
    wants_room: bool
    work: int  # in probes, since it was last collected
    # For each item:
    list_of: Int32s
    place_of: Int32s
    variable_of_item: Int32s
    member: Int32s  # its index in a point
    is_optional: Bytes
    is_read: Bytes  # whether the network reads where it is
    # For each list:
    frames: Ints
    variable_of_list: Int32s
    numbers: Matrix
    outputs: Matrix
    merit: Floats  # its guiding cost plus its penalties, or NaN
    replay_effort: Floats  # in probes for each of its items, to evaluate one candidate
    first_rule: Int32s
    rule_count: Int32s
    first_export: Int32s
    exports: Int32s  # nodes of the network
    first_reader: Int32s
    readers: Int32s  # the folds of the network that read the list
    # A rule is one row of every list of a shape.
    multipliers: Floats
    rule_tolerance: Floats
    is_binding: Bytes  # false for the excess over the level, which only guides
    # Each input is a number of a list that has the value of a node of the network.
    input_list: Int32s
    input_column: Int32s
    input_node: Int32s
    totals: Totals  # of the lists alone
    undefined_price: float  # for each undefined value, and each item of an undefined list
    middle: Int32s  # the new items of a candidate
    trial: Floats  # the outputs of the last candidate
    # The empty lists, and where each list is among them:
    empty: Int32s
    empty_place: Int32s
    empty_count: int
    # The lists that the current move has changed, with their items before it:
    touched: Int32s
    touch_count: int
    is_touched: Bytes
    saved_first: Ints
    saved_items: Int32s


@intrinsic
def _call(
    typing: Any,
    frames: Any,
    k: Any,
    function: Any,
    length: Any,
    a: Any,
    b: Any,
    c: Any,
    outputs: Any,
) -> Any:
    """Call one of the compiled functions of list k."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        table, target = (
            context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, -1)
        )
        frame = builder.gep(table, [builder.mul(args[1], word(FRAME))])
        kind = ir.FunctionType(ir.DoubleType(), [word] * 6)
        code = builder.inttoptr(builder.load(builder.gep(frame, [args[2]])), kind.as_pointer())
        return builder.call(
            code, [builder.ptrtoint(frame, word), *args[3:-1], builder.ptrtoint(target, word)]
        )

    return types.float64(frames, *[types.int64] * 6, outputs), generate


@inline
def priced(state: Arrangement, merit: float, length: int) -> float:
    return merit if abs(merit) < math.inf else state.undefined_price * (1 + length)


@inline
def _rise(state: Arrangement, k: int, merit: float, length: int) -> float:
    state.work += 1 + int(state.replay_effort[k] * length)
    return priced(state, merit, length) - priced(state, state.merit[k], state.store.length[k])


@inline
def insertion_rise(state: Arrangement, k: int, place: int, item: int) -> float:
    """Return by how much the merit of list k would rise with one more item."""
    length = state.store.length[k]
    merit: float = _call(state.frames, k, INSERT, length, place, item, 0, state.trial)  # type: ignore[call-arg]
    return _rise(state, k, merit, length + 1)


@routine
def splice_rise(state: Arrangement, k: int, keep: int, count: int, resume: int) -> float:
    """Return by how much `splice` with these arguments would raise the merit of list k."""
    length = state.store.length[k]
    merit: float = _call(state.frames, k, EVALUATE, length, keep, count, resume, state.trial)  # type: ignore[call-arg]
    state.work += 1 + count // _ITEMS_PER_PROBE
    return _rise(state, k, merit, length + count - (resume - keep))


@view
def items_of(state: Arrangement, k: int) -> Int32s:
    return state.store.items[state.store.start[k] : state.store.start[k] + state.store.length[k]]


@inline
def encoded(state: Arrangement, item: int, k: int, place: int) -> float:
    """Return the number that stands in a point for an item at this place in list k."""
    if k == ABSENT:
        return -1.0 if state.is_optional[item] else math.nan
    store, variable = state.store, state.variable_of_item[item]
    items = store.first_item[variable + 1] - store.first_item[variable]
    return float((k - store.first_list[variable]) * items + place)


@inline
def _locate(state: Arrangement, item: int, k: int, place: int) -> None:
    state.list_of[item], state.place_of[item] = k, place
    if state.is_read[item]:
        assign(state.network, signed(state.member[item]), encoded(state, item, k, place))


@inline
def _count(state: Arrangement, k: int, sign: int, length: int) -> None:
    """Add a list's share to the totals, or with the sign -1 take it away."""
    totals, outputs, merit = state.totals, state.outputs[k], state.merit[k]
    if not abs(merit) < math.inf:
        totals.undefined += sign * (1 + length)
        return
    totals.cost += sign * outputs[COST]
    totals.guide += sign * outputs[GUIDE]
    totals.penalty += sign * (merit - outputs[GUIDE])
    for row in range(state.rule_count[k]):
        rule, excess = state.first_rule[k] + row, outputs[FIRST_EXCESS + row]
        if excess > state.rule_tolerance[rule] and state.is_binding[rule]:
            totals.excess += sign * excess
            totals.violated += sign


@routine
def export(state: Arrangement, k: int, outputs: Floats) -> None:
    """Tell the network that list k has changed, and now has these outputs."""
    first = FIRST_EXCESS + state.rule_count[k] - state.first_export[k]
    for index in range(state.first_export[k], state.first_export[k + 1]):
        assign(state.network, signed(state.exports[index]), outputs[first + index])
    for index in range(state.first_reader[k], state.first_reader[k + 1]):
        mark_stale(state.network, state.readers[index])
        state.work += 2 * state.store.length[k]


@routine
def _refresh(state: Arrangement, k: int, first: int, tail: int) -> None:
    """Compute a list's outputs, of which the totals must not hold the old ones, and count them."""
    length = state.store.length[k]
    state.merit[k] = _call(state.frames, k, REFRESH, length, first, tail, 0, state.outputs[k])  # type: ignore[call-arg]
    state.work += 2 + int(state.replay_effort[k] * length)
    _count(state, k, 1, length)


@routine
def splice(state: Arrangement, k: int, keep: int, count: int, resume: int) -> None:
    """Put the first `count` items of `middle` in place of the items [keep:resume] of list k.

    A new item may still be in another list, if that list is spliced next.
    """
    store, length = state.store, state.store.length[k]
    items, shift = store.items[store.start[k] :], keep + count - resume
    if not state.is_touched[k]:
        first = state.saved_first[state.touch_count]
        for place in range(length):
            state.saved_items[first + place] = items[place]
        state.is_touched[k], state.touched[state.touch_count] = True, k
        state.touch_count += 1
        state.saved_first[state.touch_count] = first + length
    for place in range(keep, resume):
        if state.list_of[items[place]] == k:
            _locate(state, items[place], ABSENT, 0)
    if shift:
        for step in range(length - resume):
            place = resume + step if shift < 0 else length - 1 - step
            items[place + shift] = items[place]
    for place in range(count):
        items[keep + place] = state.middle[place]
    for place in range(keep, length + shift if shift else resume):
        _locate(state, items[place], k, place)
    _count(state, k, -1, length)
    store.length[k] = length + shift
    _refresh(state, k, keep, length - resume)
    state.work += length // _ITEMS_PER_PROBE
    export(state, k, state.outputs[k])
    _note_if_empty(state, k)


@inline
def _note_if_empty(state: Arrangement, k: int) -> None:
    place = state.empty_place[k]
    if not state.store.length[k] and place < 0:
        state.empty[state.empty_count], state.empty_place[k] = k, state.empty_count
        state.empty_count += 1
    elif state.store.length[k] and place >= 0:
        state.empty_count -= 1
        last = state.empty[place] = state.empty[state.empty_count]
        state.empty_place[last], state.empty_place[k] = place, -1


@inline
def has_room(state: Arrangement, length: int) -> bool:
    """Return whether a list can have this length now. If not, more room is made later."""
    state.wants_room |= length > state.room
    return length <= state.room


@inline
def settle(state: Arrangement) -> None:
    """Bring the network up to date."""
    if state.network.last_stale:
        state.work += propagate(state.network) // NODES_PER_PROBE


@inline
def keep_move(state: Arrangement) -> None:
    for index in range(state.touch_count):
        state.is_touched[state.touched[index]] = False
    state.touch_count = 0


@routine
def undo_move(state: Arrangement) -> None:
    """Give each list that the current move has changed its earlier items."""
    for index in range(state.touch_count):
        k = signed(state.touched[index])
        items = items_of(state, k)
        saved = state.saved_items[state.saved_first[index] : state.saved_first[index + 1]]
        shortest, keep, tail = min(len(items), len(saved)), 0, 0
        while keep < shortest and items[keep] == saved[keep]:
            keep += 1
        while (
            keep + tail < shortest and items[len(items) - 1 - tail] == saved[len(saved) - 1 - tail]
        ):
            tail += 1
        count = len(saved) - keep - tail
        for place in range(count):
            state.middle[place] = saved[keep + place]
        if count or len(items) > len(saved):
            splice(state, k, keep, count, len(items) - tail)
    keep_move(state)


@routine
def read_inputs(state: Arrangement) -> int:
    """Bring the lists up to date with the ordinary variables. Return a changed list, or -1."""
    settle(state)
    changed, is_stale = -1, False
    for index in range(len(state.input_list)):
        k, column = signed(state.input_list[index]), state.input_column[index]
        value = state.network.values[state.input_node[index]]
        is_stale |= value != state.numbers[k, column]
        state.numbers[k, column] = value
        if is_stale and (index + 1 == len(state.input_list) or state.input_list[index + 1] != k):
            _count(state, k, -1, state.store.length[k])
            _refresh(state, k, _ALL, _ALL)
            export(state, k, state.outputs[k])
            changed, is_stale = k if state.store.length[k] else changed, False
            state.work += state.store.length[k] // 2
    state.work += len(state.input_list) // (2 * _ITEMS_PER_PROBE)
    settle(state)
    return changed


@routine
def recount_lists(state: Arrangement, from_scratch: bool) -> None:
    """Compute every list's merit with today's multipliers, and the totals from those."""
    totals = state.totals
    totals.cost = totals.guide = totals.penalty = totals.excess = 0.0
    totals.violated = totals.undefined = 0
    for k in range(len(state.merit)):
        unchanged = _ALL if from_scratch else state.store.length[k]
        _refresh(state, k, unchanged, unchanged)


@kernel
def load(state: Arrangement, x: Floats) -> None:
    """Make `x` the present point. Each list must fit into the room, and NaN is an absent item."""
    store, network = state.store, state.network
    for index in range(len(x)):
        network.values[index] = x[index]
    state.empty_count = 0
    for k in range(len(store.length)):
        store.length[k], state.empty_place[k] = 0, -1
    for item in range(len(state.list_of)):
        k, place, variable = ABSENT, 0, state.variable_of_item[item]
        if x[state.member[item]] >= 0:
            k, place = divmod(
                int(x[state.member[item]]),
                store.first_item[variable + 1] - store.first_item[variable],
            )
            k += store.first_list[variable]
            store.items[store.start[k] + place] = item
            store.length[k] += 1
        state.list_of[item], state.place_of[item] = k, place
        network.values[state.member[item]] = encoded(state, item, k, place)
    compute_all(network)
    for index in range(len(state.input_list)):
        state.numbers[state.input_list[index], state.input_column[index]] = network.values[
            state.input_node[index]
        ]
    recount_lists(state, True)
    for k in range(len(store.length)):
        export(state, k, state.outputs[k])
        _note_if_empty(state, k)
    compute_all(network)


@kernel
def write_point(state: Arrangement, x: Floats) -> None:
    """Write the present point to `x`. An implied variable's entry is left as it was loaded."""
    for index in range(len(x)):
        x[index] = state.network.values[index]
    for item in range(len(state.list_of)):
        x[state.member[item]] = encoded(state, item, state.list_of[item], state.place_of[item])


@kernel
def output_with(state: Arrangement, k: int, count: int, output: int) -> float:
    """Return an output that list k would have with only the first `count` items of `middle`."""
    splice_rise(state, k, 0, count, state.store.length[k])
    return state.trial[output]
