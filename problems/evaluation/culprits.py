"""Names the lists, items and tasks that are at fault where a point violates a constraint."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.evaluation.timetables import Timetable
from problems.expressions.codes import CALL, CODES, SELECT, VAR
from problems.expressions.compounds import Fold, ListVariable, OneList
from problems.expressions.graph import Floats, Graph, branch_taken
from problems.model import Problem
from problems.spelling import listed

_NAMED = 4  # the most lists, items or tasks that a note names
# The most nodes that are visited for one row. A larger row depends on too much for a note to help,
# and a worker must not spend longer on a note than on the check of the point.
_MOST_VISITS = 2000
_EXTREMES = CODES["max"], CODES["min"]


def worst_rows(problem: Problem, values: Floats, tolerance: float, count: int) -> dict[int, float]:
    """Return the violations of the `count` most violated hard rows, by index and worst first.

    `values` holds the value of each row.
    """
    rows = problem.constraints
    beyond = np.maximum(rows.lower - values, values - rows.upper)
    violated = np.flatnonzero(beyond > tolerance)
    worst = violated[np.argsort(-beyond[violated], kind="stable")[:count]]
    return dict(zip(worst.tolist(), beyond[worst].tolist(), strict=True))


def culprits(problem: Problem, nodes: Floats, row: int) -> str:
    """Return a note on what is at fault in a violated row, or "" if nothing can be named.

    `nodes` holds the value of each node of the problem's graph at the point.
    """
    graph, variables = problem.graph, problem.variables.list_variables
    lists: dict[OneList, None] = {}
    items, overloaded = [], []
    for node in _deciding_nodes(graph, nodes, int(problem.constraints.node[row])):
        if graph.code[node] == VAR:
            index = int(graph.datum[node])
            items += [(v, index) for v in variables if v.first <= index < v.members.stop]
        elif graph.code[node] == CALL and graph.datum[node] < 0:
            if isinstance(compound := graph.compound_at(node), Fold):
                lists |= dict.fromkeys(compound.lists)
            elif nodes[node] > 0:
                overloaded.append(node)
    if overloaded:
        return _worst_clash(Timetable(graph, max(overloaded, key=nodes.__getitem__), nodes))
    # A graph begins with its variables, so a variable's index is also its node.
    notes = [
        listed([_whereabouts(variable, index, nodes[index]) for variable, index in items], _NAMED)
    ]
    if lists:
        notes.insert(0, f"in {listed(_list_names([*lists], nodes), _NAMED)}")
    return "; ".join(filter(None, notes))


def _deciding_nodes(graph: Graph, nodes: Floats, root: int) -> list[int]:
    """Return the nodes that give `root` its value at the point, or none if there are too many.

    A branch that is not taken is left out, and so is an operand that loses in a maximum or a
    minimum. The operands of a resource are left out too, since its timetable describes them.
    """
    seen, waiting = {root}, [root]
    while waiting:
        node = waiting.pop()
        code, operands = graph.code[node], graph.operands(node).tolist()
        if code == SELECT:
            condition, *branches = operands
            operands = [condition, branches[branch_taken(nodes[condition], len(branches))]]
        elif code in _EXTREMES:
            operands = [operand for operand in operands if nodes[operand] == nodes[node]]
        elif code == CALL and graph.datum[node] < 0:
            operands = operands if isinstance(graph.compound_at(node), Fold) else []
        waiting += (new := set(operands) - seen)
        seen |= new
        if len(seen) > _MOST_VISITS:
            return []
    return sorted(seen)


def _list_names(lists: Sequence[OneList], x: Floats) -> list[str]:
    """Return the names of these lists. Those that are empty at `x` come last."""
    variables = {variable for variable, _ in lists}
    used = {v: set((x[v.members] // v.items).astype(int).tolist()) for v in variables}
    ordered = sorted(lists, key=lambda one: one[1] not in used[one[0]])
    return [f"{variable.name}[{index}]" for variable, index in ordered]


def _whereabouts(variable: ListVariable, index: int, number: float) -> str:
    """Return where the item is that has this index in a point, given the point's number for it."""
    item = variable.lower + index - variable.first
    if number < 0:
        return f"item {item} is left out of {variable.name}"
    held_by, place = divmod(round(number), variable.items)
    return f"item {item} is at place {place} of {variable.name}[{held_by}]"


def _worst_clash(table: Timetable) -> str:
    """Return a description of the overload or the missing set-up time that counts the most."""
    if table.capacity < 0:
        return f"the capacity is {_number(table.capacity)}, which is below 0"
    (times, amounts), missing = table.overloads, table.missing_setups
    if missing.max(initial=0.0) > amounts.max(initial=0.0):
        first = int(missing.argmax())
        pair = listed(table.names[first : first + 2], _NAMED)
        return f"the set-up between {pair} is {_number(missing[first])} too short"
    if not amounts.any():
        return ""
    moment = times[amounts.argmax()]
    running = np.flatnonzero((table.starts <= moment) & (moment < table.ends) & (table.uses != 0))
    if not len(running):  # the overload is only a rounding error
        return ""
    tasks = listed([table.names[task] for task in running], _NAMED)
    period = f"from {_number(table.starts[running].max())} to {_number(table.ends[running].min())}"
    if table.resource.is_machine:
        return f"{tasks} overlap {period}"
    verb, load = "uses" if len(running) == 1 else "use", table.uses[running].sum()
    return f"{tasks} {verb} {_number(load)} of {_number(table.capacity)} {period}"


def _number(value: float) -> str:
    return f"{value + 0.0:.10g}"
