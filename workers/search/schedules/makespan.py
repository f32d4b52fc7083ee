"""Tabulates a problem whose cost is its makespan, so that a search needs no expression graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from problems.expressions.compounds import NO_EXTREME
from problems.expressions.graph import Floats
from workers.search.schedules.generation import Generator
from workers.search.schedules.structure import NOBODY, Structure
from workers.search.structured.network import compute_all, penalty_with

_LONGEST_TIME = 1e100  # sums of longer times could overflow, which the kernels do not allow for
_MOST_WAYS = 200  # for one task


class Way(NamedTuple):
    """One way to do a task, with the values that its variables of choice then have."""

    length: float
    slots: tuple[int, ...]  # those that have a positive length and a positive use
    uses: tuple[float, ...]
    variables: Sequence[int]
    values: Floats


@dataclass
class MakespanProblem:
    """Tasks with release dates and finish-to-start arcs, whose cost is the largest end + tail."""

    ways: list[list[Way]]
    release: Floats
    tail: Floats  # -NO_EXTREME for a task that counts only through its successors
    source: np.ndarray
    target: np.ndarray
    gap: Floats  # for each arc, the least time from the source's end to the target's start


class _Irregular(Exception):
    """Raised where a problem does not have the form of a `MakespanProblem`."""


def tabulated(
    structure: Structure, generator: Generator, free: np.ndarray, x: Floats
) -> MakespanProblem | None:
    """Return the problem's tables, or None if it has another form. `x` is any valid point.

    Deadlines and other rows are left out, so a result must still be checked.
    """
    is_plain = structure.tails and not (
        structure.checked or structure.is_dynamic or generator.has_back_arcs
    )
    if not is_plain or len(generator.lines.fixed) or len(generator.setup_node):
        return None
    try:
        table = _Tabulation(structure, generator, free, x).result()
    except _Irregular:
        return None
    lengths = [way.length for own in table.ways for way in own]
    times = lengths, table.release, table.tail, table.gap, generator.lines.setups
    return table if all(np.max(each, initial=0.0) < _LONGEST_TIME for each in times) else None


class _Tabulation:
    """Tries every value of each variable of choice, and notes what it changes."""

    def __init__(
        self, structure: Structure, generator: Generator, free: np.ndarray, x: Floats
    ) -> None:
        self._structure, self._lines, self._network = structure, generator.lines, generator.network
        self._x, count = x, len(structure.variable)
        self._slots: list[list[int]] = [[] for _ in range(count)]
        # For each task, the lags of its arcs and its tails. They must change as its length does.
        self._lags: list[list[int]] = [[] for _ in range(count)]
        self._owners = defaultdict[int, set[int]](set)  # the tasks that a node concerns
        for index, slot in enumerate(structure.slots):
            self._slots[slot.task].append(index)
            self._watch(slot.task, slot.offset, slot.length, slot.use)
        for task, lag in [(arc.source, arc.lag) for arc in structure.arcs] + (
            structure.tails or []
        ):
            self._watch(task, lag)
            if task != NOBODY:
                self._lags[task].append(lag)
        self._watch(NOBODY, *self._lines.capacity.tolist())
        self._network.values[: len(x)] = x
        compute_all(self._network)
        self._choices = self._choices_by_task(free)

    def _watch(self, task: int, *nodes: int) -> None:
        for node in nodes:
            self._owners[node].add(task)

    def _set(self, variables: Sequence[int], values: Floats) -> float:
        return penalty_with(self._network, np.array(variables, np.int32), values)

    def _choices_by_task(self, free: np.ndarray) -> dict[int, tuple[Sequence[int], Floats]]:
        """Return for each task its variables of choice, and a row of values for each way."""
        structure, network = self._structure, self._network
        grouped = {member for members in structure.one_hot for member in members}
        choices = [(members, np.eye(len(members))) for members in structure.one_hot]
        for index in sorted(set(free.tolist()) - grouped):
            own = structure.variables[index]
            if (
                structure.variables.permutations
                or not own.discrete
                or own.upper - own.lower > _MOST_WAYS * (own.step or np.inf)
            ):
                raise _Irregular
            values = own.values or np.arange(own.lower, own.upper + own.step / 2, own.step)
            choices.append(([index], np.array(values)[:, None]))
        by_task: dict[int, tuple[Sequence[int], Floats]] = {}
        for variables, rows in choices:
            network.changes, tasks = 0, set[int]()
            for values in (*rows, self._x[variables]):
                self._set(variables, values)
                tasks = tasks.union(
                    *(self._owners.get(n, ()) for n in network.changed[: network.changes].tolist())
                )
                network.changes = 0
            if len(tasks) != 1 or NOBODY in tasks or not tasks.isdisjoint(by_task):
                raise _Irregular
            by_task[tasks.pop()] = variables, rows
        return by_task

    def _ways(self, task: int) -> tuple[list[Way], Floats]:
        """Return a task's ways, and by how much each of its lags exceeds its length."""
        lines, values, network = self._lines, self._network.values, self._network
        variables, rows = self._choices.get(task, ([], np.zeros((1, 0))))
        found = []
        for row in rows:
            standing = (
                (self._set(variables, row), network.totals.undefined)[::-1]
                if len(row)
                else (0, 0.0)
            )
            slots = [
                s
                for s in self._slots[task]
                if values[lines.length[s]] > 0 and values[lines.use[s]] > 0
            ]
            lengths, lags = (
                {float(values[lines.length[s]]) for s in slots},
                values[self._lags[task]],
            )
            if len(lengths) > 1 or values[lines.offset[slots]].any():
                raise _Irregular
            length, uses = lengths.pop() if slots else 0.0, values[lines.use[slots]]
            if (uses <= values[lines.capacity[lines.resource[slots]]]).all():
                found.append(
                    (
                        standing,
                        Way(length, tuple(slots), tuple(uses), variables, row),
                        lags - length,
                    )
                )
        if len(variables):
            self._set(variables, self._x[variables])
        found = [each for each in found if each[0] <= min(standing for standing, *_ in found)]
        if not found or not all(np.allclose(gaps, found[0][2], 1e-12, 0) for *_, gaps in found[1:]):
            raise _Irregular
        return [way for _, way, _ in found], found[0][2]

    def result(self) -> MakespanProblem:
        structure, values = self._structure, self._network.values
        ways, gaps = zip(*map(self._ways, range(len(structure.variable))), strict=True)
        left = [iter(own.tolist()) for own in gaps]
        release = structure.variables.lower[structure.variable]
        tail, arcs = np.full(len(ways), -NO_EXTREME), []
        for arc in structure.arcs:
            if arc.source == NOBODY:
                release[arc.target] = max(release[arc.target], values[arc.lag])
            else:
                arcs.append((arc.source, arc.target, next(left[arc.source])))
        for task, _ in structure.tails or ():
            tail[task] = max(tail[task], next(left[task]))
        source, target, gap = np.array(arcs).reshape(-1, 3).T
        counts = np.isin(np.arange(len(ways)), source) | (tail > -NO_EXTREME)
        if not (
            counts.all()
            and (gap >= 0).all()
            and np.isfinite(release).all()
            and np.isfinite(tail).all()
        ):
            raise _Irregular
        return MakespanProblem(
            list(ways), release, tail, source.astype(int), target.astype(int), gap
        )
