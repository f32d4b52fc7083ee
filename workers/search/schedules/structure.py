"""Finds a problem's tasks, their precedences and their resources among its variables and rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from problems.expressions.codes import CONST
from problems.expressions.compounds import NO_EXTREME, Resource
from problems.model import Constraint, Problem
from problems.presolve.submitted import ranges
from workers.search.schedules.inequalities import Inequalities, Inequality, added
from workers.search.structured.editing import CONSTANT, GraphEditor, Linear
from workers.search.structured.implied import one_hot_rows, reduced
from workers.search.structured.network import Root
from workers.search.structured.preferences import DOWN, UP, wish_of, wishes

NOBODY = -1  # in place of a task: the source of a release date, or the owner of a fixed start
# Beside a makespan, the mean start has this weight, so that moves off the critical path matter too.
_TIE_BREAK = 0.1


class Arc(NamedTuple):
    """The rule that `target` starts at least the value of the node `lag` after `source`."""

    source: int
    target: int
    lag: int
    is_forward: bool = False  # whether the source always comes first in the order of tasks


class Slot(NamedTuple):
    """A task's use of a resource. `offset`, `length` and `use` are nodes."""

    task: int
    resource: int
    place: int  # among the resource's tasks
    offset: int  # of its start from the task's time; for `NOBODY`, the start itself
    length: int
    use: int


class Structure:
    """A problem as tasks, each of which is one time variable. They are numbered in an order that
    suits the forward arcs.

    All nodes are those of `graph`. The rows that a schedule meets by its construction are not among
    the `roots`. `tails` is not None if the cost is `weight * max(time + tail)` over some tasks.

    A literal structure has no tasks. Its starts are ordinary variables and its resources are rows.
    """

    def __init__(self, problem: Problem, is_literal: bool = False) -> None:
        times = set() if is_literal else _start_variables(problem)
        self.reduced = reduced(problem, times | _spanning_lengths(problem, times))
        self._problem = problem = self.reduced.problem
        self.variables = problem.variables
        self._editor = editor = GraphEditor(problem.graph, problem.variables)
        self.resources = [] if is_literal else list(_enforced(problem))
        self._add_linked_times(times)
        self._inequalities, self._times = Inequalities(editor, times), times
        self.one_hot = [members for _, members in one_hot_rows(editor, problem.constraints)]
        self.roots = [
            Root(node, weight, weight)
            for node, weight in editor.linear(problem.objective, problem.sense).items()
            if node != CONSTANT
        ]
        self.constant = editor.linear(problem.objective, problem.sense)[CONSTANT]
        self.is_integer = editor.is_integer({problem.objective: 1})
        self.arcs: list[Arc] = []
        self.checked: set[int] = set()  # the resources that a built schedule may still overload
        self.slots = list(self._slots())
        resources = set(self.resources)
        rows = [(row, self._read(row)) for row in problem.constraints if row.node not in resources]
        self.tails, self.weight = self._makespan()
        self._finish(rows)

    def _add_linked_times(self, times: set[int]) -> None:
        """Count as a time each variable that a row compares with a time, as a milestone is."""
        editor, variables = self._editor, self.variables
        is_open = (variables.upper - variables.lower > 1) & ~self.reduced.implied
        for members in variables.permutations:
            is_open[members] = False
        is_open[[node for node in editor.below(self.resources) if node < len(variables)]] = False
        linked = defaultdict[int, list[int]](list)
        for row in self._problem.constraints if is_open.any() else ():
            form = {
                n: w
                for n, w in editor.linear(row.node).items()
                if n in times or (CONSTANT < n < len(is_open) and is_open[n])
            }
            if len(form) == 2 and not sum(form.values()) and (row.lower > -inf or row.upper < inf):
                first, second = form
                linked[first].append(second)
                linked[second].append(first)
        waiting = sorted(times)
        while waiting:
            found = set(linked[waiting.pop()]) - times
            times |= found
            waiting += sorted(found)

    def _slots(self) -> Iterator[Slot]:
        editor, below = self._editor, self._inequalities.times_below
        for number, node in enumerate(self.resources):
            _, args, resource = editor.nodes[node]
            starts, lengths, uses, capacity, setups = resource.split(args)
            seen = set()
            if any(map(below, (capacity, *setups))):
                self.checked.add(number)
            for index, (start, length, use) in enumerate(zip(starts, lengths, uses, strict=True)):
                form = editor.linear(start)
                timed = [each for each in form if each != CONSTANT and below(each)]
                task = (
                    timed[0]
                    if len(timed) == 1 and timed[0] in self._times and form[timed[0]] == 1
                    else NOBODY
                )
                is_constant = all(editor.nodes[each].op == "const" for each in (start, length, use))
                if (
                    task in seen
                    or (task == NOBODY and not is_constant)
                    or (below(length) | below(use)) - {task}
                ):
                    self.checked.add(number)
                seen |= {task} - {NOBODY}
                offset = start if task == NOBODY else editor.sum(added(form, {task: -1.0}))
                yield Slot(task, number, index, offset, length, use)

    def _read(self, row: Constraint) -> tuple[range, bool, bool]:
        """Add the arcs of a row, and return their indices.

        Also return whether they are all that the row says, and whether the rest is only deadlines.
        """
        pieces, first = self._inequalities.of_row(row), len(self.arcs)
        arcs = list(map(self._arc, pieces or ()))
        self.arcs += filter(None, arcs)
        others = [
            piece
            for piece, arc in zip(pieces or (), arcs, strict=True)
            if not arc and not _always_holds(piece)
        ]
        are_deadlines = all(
            min(piece.times.values(), default=1) > 0 and not piece.hidden for piece in others
        )
        return (
            range(first, len(self.arcs)),
            pieces is not None and not others,
            pieces is not None and are_deadlines,
        )

    def _arc(self, piece: Inequality) -> Arc | None:
        targets = [time for time, weight in piece.times.items() if weight < 0]
        sources = (piece.times.keys() | piece.hidden) - set(targets)
        if len(targets) != 1 or len(sources) > 1 or targets[0] in piece.hidden:
            return None
        editor, source, scale = (
            self._editor,
            next(iter(sources), NOBODY),
            -1 / piece.times[targets[0]],
        )
        lag = added({CONSTANT: 0.0}, piece.rest, scale)
        if sources:
            lag = added(lag, {source: piece.times.get(source, 0.0) / -piece.times[targets[0]] - 1})
        node = editor.sum(lag)
        for condition, truth in piece.guards:
            branches = node, editor.constant(-NO_EXTREME)
            node = editor.add("select", condition, *branches[:: 1 if truth else -1])
        return Arc(source, targets[0], node)

    def _makespan(self) -> tuple[list[tuple[int, int]] | None, float]:
        """If the cost is a makespan, return its times with their tails, and its weight."""
        pieces = self._inequalities.pieces(
            self._editor.linear(self._problem.objective, self._problem.sense)
        )
        timed = [piece for piece in pieces or () if piece.times or piece.hidden]
        weights = {weight for piece in timed for weight in piece.times.values()}
        if (
            len(weights) != 1
            or min(weights) < 0
            or any(len(p.times) != 1 or p.hidden or p.guards for p in timed)
        ):
            return None, 0.0
        weight = weights.pop()
        return [
            (next(iter(p.times)), self._editor.sum(added({CONSTANT: 0.0}, p.rest, 1 / weight)))
            for p in timed
        ], weight

    def _finish(self, rows: list[tuple[Constraint, tuple[range, bool, bool]]]) -> None:
        """Put the graph in order, number the tasks, and choose the roots."""
        problem, editor, variables = self._problem, self._editor, self.variables
        watched = [arc.lag for arc in self.arcs] + [tail for _, tail in self.tails or ()]
        watched += [node for slot in self.slots for node in slot[3:]]
        self.is_dynamic = any(map(self._inequalities.times_below, watched))
        roots = [root.node for root in self.roots] + [row.node for row, _ in rows]
        self.graph, moved = graph, _ = editor.finish(
            [*roots, *watched, *self.resources, *problem.required]
        )
        new = moved.tolist()
        self.low, self.high = ranges(graph, variables)
        self.variable, arcs = _in_order(
            sorted(self._times), [a._replace(lag=new[a.lag]) for a in self.arcs], self.low
        )
        number = {variable: task for task, variable in enumerate(self.variable)} | {NOBODY: NOBODY}
        self.arcs = [
            arc._replace(source=number[arc.source], target=number[arc.target]) for arc in arcs
        ]
        self.slots = [
            Slot(number[s.task], s.resource, s.place, *(new[node] for node in s[3:]))
            for s in self.slots
        ]
        self.tails = self.tails and [(number[time], new[tail]) for time, tail in self.tails]
        self.resources = [new[node] for node in self.resources]
        self.checked.update(slot.resource for slot in self.slots if self.low[slot.use] < 0)
        self.roots = [root._replace(node=new[root.node]) for root in self.roots]
        wanted = [(root.node, wish_of(root.cost)) for root in self.roots]
        for row, (own, is_whole, is_timing) in rows:
            if not is_whole or not all(self.arcs[index].is_forward for index in own):
                self.roots.append(Root(new[row.node], lower=row.lower, upper=row.upper))
            if not is_timing:
                wanted.append((new[row.node], DOWN * (row.upper < inf) | UP * (row.lower > -inf)))
        wanted += [(self.resources[resource], UP) for resource in self.checked]
        self.may_wait = np.array(wishes(graph, variables, wanted))[self.variable] & UP > 0
        self.roots += [Root(node, upper=0.0) for node in self.resources]
        tie_break = _TIE_BREAK * self.weight / max(len(self.variable), 1)
        self.roots += [Root(v, guide=tie_break, upper=variables.upper[v]) for v in self.variable]
        varying = {new[node] for node in (*watched, *problem.required)}
        self.roots += [Root(node) for node in sorted(varying) if graph.code[node] != CONST]


def _always_holds(piece: Inequality) -> bool:
    return not piece.times and piece.rest.keys() == {CONSTANT} and piece.rest[CONSTANT] <= 0


def _enforced(problem: Problem) -> Iterator[int]:
    """Yield the node of each resource that must not be overloaded at all."""
    rows, graph = problem.constraints, problem.graph
    for node in np.intersect1d(
        rows.node[(rows.upper == 0) & (rows.lower == -inf)], graph.compound_nodes
    ).tolist():
        if isinstance(graph.compound_at(node), Resource):
            yield node


def _start_variables(problem: Problem) -> set[int]:
    """Return, for each start of a task, the widest variable that it is a plain sum of."""
    editor, variables = GraphEditor(problem.graph, problem.variables), problem.variables
    width = variables.upper - variables.lower
    for members in variables.permutations:
        width[members] = 0
    times = set()
    for node in _enforced(problem):
        for start in editor.nodes[node].data.split(editor.nodes[node].args)[0]:
            form: Linear = editor.linear(start)
            own = [
                each
                for each, weight in form.items()
                if CONSTANT < each < len(width) and weight == 1 and width[each]
            ]
            times.update(sorted(own, key=width.__getitem__)[-1:])
    return times


def _spanning_lengths(problem: Problem, times: set[int]) -> set[int]:
    """Return the variables of resources that a row equates with the span from a time to another.

    They must stay variables. As differences, they would change whenever a task is moved.
    """
    editor, count = GraphEditor(problem.graph, problem.variables), len(problem.variables)
    used = {node for node in editor.below(_enforced(problem)) if node < count}
    lengths, rows = set(), problem.constraints
    for node in rows.node[rows.lower == rows.upper].tolist():
        own = {each for each in editor.linear(node) if CONSTANT < each < count}
        if len(own) > 2 and own & times:
            lengths |= own & used
    return lengths


def _in_order(
    times: list[int], arcs: list[Arc], least_lag: np.ndarray
) -> tuple[list[int], list[Arc]]:
    """Return the times in a topological order, and the arcs with those marked that follow it.

    Only an arc whose lag is never negative can be forward. A chain of tasks stays together.
    """
    successors, waits = defaultdict[int, list[int]](list), dict.fromkeys(times, 0)
    for arc in arcs:
        if arc.source != NOBODY and least_lag[arc.lag] >= 0:
            successors[arc.source].append(arc.target)
            waits[arc.target] += 1
    ready, place = [time for time in reversed(times) if not waits[time]], {NOBODY: -1}
    while waits:
        time = ready.pop() if ready else next(iter(waits))  # with none ready, a cycle is broken
        del waits[time]
        place[time] = len(place)
        for target in successors[time]:
            if target in waits:
                waits[target] -= 1
                ready += [target] * (not waits[target])
    marked = [
        arc._replace(
            is_forward=arc.source == NOBODY
            or (least_lag[arc.lag] >= 0 and place[arc.source] < place[arc.target])
        )
        for arc in arcs
    ]
    return list(place)[1:], marked
