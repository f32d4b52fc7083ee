"""The tasks of a resource at one point, and the clashes between them."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from problems.expressions.compounds import Resource
from problems.expressions.graph import Flags, Floats, Graph, IndexArray


class Overloads(NamedTuple):
    """A resource's time, divided into periods in which no task starts or ends."""

    times: Floats  # period k lasts from times[k] to times[k + 1]
    amounts: Floats  # for each period, its length times the excess of the load over the capacity


class Timetable:
    """The tasks of positive length that one `Resource` node has at a point, in order of start."""

    def __init__(self, graph: Graph, node: int, values: Floats) -> None:
        """`values` holds the value of each of the graph's nodes at the point."""
        resource = graph.compound_at(node)
        assert isinstance(resource, Resource)
        starts, lengths, uses, capacity, setups = resource.split(values[graph.operands(node)])
        present = np.flatnonzero(lengths > 0)
        tasks = present[np.argsort(starts[present], kind="stable")]
        self.resource, self.capacity = resource, float(capacity)
        self.starts, self.lengths, self.uses = starts[tasks], lengths[tasks], uses[tasks]
        self.ends = self.starts + self.lengths
        self._tasks: IndexArray = tasks
        if (table := resource.setup_table) is not None:
            setups = graph.entries[graph.table_first[table] : graph.table_first[table + 1]]
        self._setups: Floats = setups

    @functools.cached_property
    def names(self) -> list[str]:
        return [self.resource.task_names[task] for task in self._tasks.tolist()]

    @functools.cached_property
    def overloads(self) -> Overloads:
        times, events = np.unique(np.append(self.starts, self.ends), return_inverse=True)
        loads = np.cumsum(np.bincount(events, np.append(self.uses, -self.uses)))[:-1]
        return Overloads(times, np.maximum(loads - self.capacity, 0.0) * np.diff(times))

    @functools.cached_property
    def missing_setups(self) -> Floats:
        """For each task but the last, the set-up time that is missing before the next task."""
        before, after = self._tasks[:-1], self._tasks[1:]
        if not len(self._setups):
            return np.zeros(len(before))
        setups = self._setups[before * len(self.resource.task_names) + after]
        return np.maximum(np.minimum(self.ends[:-1] + setups - self.starts[1:], setups), 0.0)

    def clashing(self, tolerance: float) -> Flags:
        """Return, for each task, whether it runs during an overload or lacks a set-up time."""
        times, amounts = self.overloads
        overloads_before = np.append(0, np.cumsum(amounts > tolerance))
        first, last = np.searchsorted(times, self.starts), np.searchsorted(times, self.ends)
        clashes = (overloads_before[last] > overloads_before[first]) & (self.uses > 0)
        is_short = self.missing_setups > tolerance
        clashes[:-1] |= is_short
        clashes[1:] |= is_short
        return clashes


def timetables(graph: Graph, values: Floats) -> list[Timetable]:
    """Return the timetable of each resource whose value is defined, given the nodes' values."""
    return [
        Timetable(graph, node, values)
        for node in graph.compound_nodes.tolist()
        if isinstance(graph.compound_at(node), Resource) and np.isfinite(values[node])
    ]
