"""Evaluates the folds and the resources of a graph, by interpreting them in a kernel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from problems.expressions.codes import CODES, CONST, LOOKUP, SELECT, SUM
from problems.expressions.compounds import Fold, ListVariable
from problems.expressions.dispatch import operate
from problems.expressions.graph import Graph, Node, offsets
from problems.expressions.nodes import Nodes
from problems.jit.kernels import Bytes, Floats, Int32s, Ints, inline, routine, signed
from problems.jit.sorting import sort_by
from problems.jit.structs import Struct

_OWN_STEPS = "input", "pick", "length", "item", "state", "loop", "repeat", "final"
_STEP_CODES = CODES | {op: code for code, op in enumerate(_OWN_STEPS, len(CODES))}
_INPUT, _PICK, _LENGTH, _ITEM, _STATE, _LOOP, _REPEAT, _FINAL = range(len(CODES), len(_STEP_CODES))
# An excess below this share of the largest load so far comes from rounding in the running sum.
_LOAD_ROUNDING = 1e-14
_RESOURCE = -1  # in place of the first step of a compound that is not a fold


class ListStore(Struct):
    """The items in each list. Lists and items are numbered through all variables, from 0."""

    items: Int32s  # list k holds `length[k]` items, from `start[k]` on
    start: Ints
    length: Ints
    shift: Ints  # for each list, what turns an item's number into the integer that the user sees
    # For each variable of the type `lists`:
    first_member: Ints  # its first index in a point
    first_item: Ints  # with one more entry, which is the number of all items
    first_list: Ints  # likewise

    def __init__(self, variables: Sequence[ListVariable]) -> None:
        first_item = offsets([each.items for each in variables])
        sizes = np.array([each.size for each in variables], int)
        shifts = np.array([each.lower for each in variables], int) - first_item[:-1]
        super().__init__(
            items=np.zeros(first_item[-1]),
            start=np.zeros(sizes.sum()),
            length=np.zeros(sizes.sum()),
            shift=np.repeat(shifts, sizes),
            first_member=[each.first for each in variables],
            first_item=first_item,
            first_list=offsets(sizes),
        )


class Programs(Struct):
    """The steps of all folds of a graph, and what its resources need. It never changes."""

    code: Bytes
    first: Int32s  # a step's arguments are operand[first[step] : first[step + 1]]
    operand: Int32s  # counted from the first step of the program
    weight: Floats
    datum: Floats  # a step's data; for a loop, the step that ends it; for a pick, its first input
    count: Ints  # for a pick, the number of its inputs
    # For each compound:
    begin: Ints  # its first step, or `_RESOURCE`
    size: Ints  # the number of its steps, or of its tasks
    setup_table: Ints  # or -1
    first_list: Ints  # a fold's lists are `lists[first_list[compound]:]`
    lists: Ints


class Interpreter(Struct):
    """What one thread needs to evaluate the compounds of a graph."""

    programs: Programs
    store: ListStore
    registers: Floats  # the value of each step of a fold, or the time of each event of a resource
    spare: Floats
    order: Int32s

    def __init__(self, graph: Graph) -> None:
        if (programs := _programs.get(graph)) is None:
            programs = _programs[graph] = _programs_of(graph)
        room = 2 * programs.size.max(initial=0)
        super().__init__(
            programs=programs,
            store=ListStore(graph.list_variables),
            registers=np.zeros(room),
            spare=np.zeros(room),
            order=np.zeros(room),
        )


_programs: WeakKeyDictionary[Graph, Programs] = WeakKeyDictionary()


def _programs_of(graph: Graph) -> Programs:
    variables = graph.list_variables
    first_list = dict(zip(variables, offsets([v.size for v in variables]).tolist(), strict=False))
    steps: list[Node] = []
    data: list[Any] = []
    begins: dict[int, int] = {}  # by the id of a fold's steps, which many folds share
    rows, lists = [], list[int]()
    for compound in graph.compounds:
        if isinstance(compound, Fold):
            if id(compound.steps) not in begins:
                begins[id(compound.steps)] = len(steps)
                steps += compound.steps
                data += _data_of(compound.steps)
            rows.append((begins[id(compound.steps)], len(compound.steps), -1, len(lists)))
            lists += [first_list[variable] + index for variable, index in compound.lists]
        else:
            table = -1 if compound.setup_table is None else compound.setup_table
            rows.append((_RESOURCE, len(compound.task_names), table, 0))
    begin, size, setup_table, first = np.array(rows, int).reshape(-1, 4).T
    return Programs(
        code=[_STEP_CODES[step.op] for step in steps],
        first=offsets([len(step.args) for step in steps]),
        operand=[arg for step in steps for arg in step.args],
        weight=[w for s in steps for w in (s.data if s.op == "sum" else [1.0] * len(s.args))],
        datum=data,
        count=[step.data[1] if step.op == "pick" else 0 for step in steps],
        begin=begin,
        size=size,
        setup_table=setup_table,
        first_list=first,
        lists=lists,
    )


def _data_of(steps: Sequence[Node]) -> list[float]:
    """Return the entry of `Programs.datum` for each step."""
    data = [0.0] * len(steps)
    for index, (op, args, datum) in enumerate(steps):
        if op == "repeat":
            data[args[0]] = index
        elif op != "sum" and datum is not None:
            data[index] = datum[0] if op == "pick" else datum
    return data


@routine
def read_lists(store: ListStore, x: Floats) -> None:
    """Fill the store with the lists of the point `x`, whose numbers must be a valid encoding."""
    for group in range(len(store.first_member)):
        first, count = (
            store.first_item[group],
            store.first_item[group + 1] - store.first_item[group],
        )
        own = x[store.first_member[group] : store.first_member[group] + count]
        lists = range(store.first_list[group], store.first_list[group + 1])
        for k in lists:
            store.length[k] = 0
        for number in own:
            if number >= 0:
                store.length[lists.start + int(number) // count] += 1
        start = first
        for k in lists:
            store.start[k] = start
            start += store.length[k]
        for item in range(count):
            if own[item] >= 0:
                k, place = divmod(int(own[item]), count)
                store.items[store.start[lists.start + k] + place] = first + item


@inline
def table_entry(graph: Nodes, table: int, position: float) -> float:
    """Return the entry at `position` of one of the graph's tables, or NaN if it has none there."""
    index = graph.table_first[table] + position
    inside = position >= 0 and index < graph.table_first[table + 1]
    return graph.entries[int(index)] if inside else math.nan


@inline
def compound_value(interpreter: Interpreter, graph: Nodes, node: int, values: Floats) -> float:
    """Return the value of a compound's node, given the values of the nodes before it."""
    compound = -1 - int(graph.datum[node])
    operands = graph.operand[graph.first[node] : graph.first[node + 1]]
    if interpreter.programs.begin[compound] == _RESOURCE:
        return _overload(interpreter, graph, compound, operands, values)
    return _fold_value(interpreter, graph, compound, operands, values)


@routine
def _fold_value(
    interpreter: Interpreter, graph: Nodes, fold: int, inputs: Int32s, values: Floats
) -> float:
    programs, store, registers = interpreter.programs, interpreter.store, interpreter.registers
    begin, step = programs.begin[fold], 0
    while step < programs.size[fold]:
        code, value = signed(programs.code[begin + step]), programs.datum[begin + step]
        first, last = programs.first[begin + step], programs.first[begin + step + 1]
        a = registers[programs.operand[first]] if last > first else 0.0
        if code == _REPEAT:
            step = _next_turn(interpreter, begin, step)
            continue
        if code == _LOOP:
            registers[step] = 0.0
            step = step + 1 if a >= 1 else _skip_loop(interpreter, begin, int(value), a)
            continue
        if code == SUM:
            value = 0.0
            for edge in range(first, last):
                value += programs.weight[edge] * registers[programs.operand[edge]]
        elif code in (_STATE, _FINAL) or a != a:
            value = a
        elif code == SELECT:
            value = registers[programs.operand[first + 1 + (a == 0)]]
        elif code == LOOKUP:
            value = table_entry(graph, int(value), a)
        elif code in (_INPUT, _PICK):
            chosen = min(np.ceil(abs(a)), max(programs.count[begin + step] - 1, 0))
            value = values[inputs[int(value + chosen)]]
        elif code in (_LENGTH, _ITEM):
            k = programs.lists[programs.first_list[fold] + int(value)]
            value = store.length[k]
            if code == _ITEM:
                inside = 0 <= a < value
                value = store.items[store.start[k] + int(a)] + store.shift[k] if inside else np.nan
        elif code != CONST:
            value = operate(code, a, registers[programs.operand[last - 1]])
        registers[step] = value
        step += 1
    return registers[step - 1]


@inline
def _next_turn(interpreter: Interpreter, begin: int, repeat: int) -> int:
    """Update a loop's states at the end of a turn, and return the step to go on with."""
    programs, registers, spare = interpreter.programs, interpreter.registers, interpreter.spare
    first, last = programs.first[begin + repeat], programs.first[begin + repeat + 1]
    for edge in range(first + 1, last, 2):
        spare[edge - first] = registers[programs.operand[edge + 1]]
    for edge in range(first + 1, last, 2):
        registers[programs.operand[edge]] = spare[edge - first]
    loop = signed(programs.operand[first])
    registers[loop] += 1
    turns = registers[programs.operand[programs.first[begin + loop]]]
    return loop + 1 if registers[loop] < turns else repeat + 1


@inline
def _skip_loop(interpreter: Interpreter, begin: int, repeat: int, turns: float) -> int:
    """Return the step after a loop that makes no turn. An undefined count spoils its states."""
    programs = interpreter.programs
    if turns != turns:
        for edge in range(
            programs.first[begin + repeat] + 1, programs.first[begin + repeat + 1], 2
        ):
            interpreter.registers[programs.operand[edge]] = math.nan
    return repeat + 1


@routine
def _overload(
    interpreter: Interpreter, graph: Nodes, resource: int, operands: Int32s, values: Floats
) -> float:
    """Return the amount by which a resource is overloaded, as `Resource` defines it."""
    tasks, table = interpreter.programs.size[resource], interpreter.programs.setup_table[resource]
    times, order, events = interpreter.registers, interpreter.order, 0
    for operand in operands:
        if not abs(values[operand]) < math.inf:
            return math.nan
    for task in range(tasks):  # event `task` is its end, and event `tasks + task` its start
        start, length = values[operands[task]], values[operands[tasks + task]]
        if length > 0:
            times[task], times[tasks + task] = start + length, start
            order[events], order[events + 1] = task, tasks + task
            events += 2
    sort_by(times, order, events)
    capacity = values[operands[3 * tasks]]
    total, load, peak, previous = max(-capacity, 0.0), 0.0, 0.0, -1
    for place in range(events):
        event = signed(order[place])
        peak = max(peak, abs(load))
        if place and load - capacity > _LOAD_ROUNDING * peak:
            total += (load - capacity) * (times[event] - times[order[place - 1]])
        task = event % tasks
        load += values[operands[2 * tasks + task]] * (1 if event >= tasks else -1)
        if event >= tasks:
            if previous >= 0:
                pair, setup = previous * tasks + task, 0.0
                if table >= 0:
                    setup = table_entry(graph, table, pair)
                elif len(operands) > 3 * tasks + 1:
                    setup = values[operands[3 * tasks + 1 + pair]]
                total += max(min(times[previous] + setup - times[event], setup), 0.0)
            previous = task
    return total
