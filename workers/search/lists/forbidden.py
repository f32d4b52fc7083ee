"""Replaces infinity, as for a forbidden leg, by a large number in tables for pairs of items.

With infinite costs, a list with one forbidden leg looks as bad as a list with many, so no move
seems to help. Only the search sees the finite values: every point is checked with the true ones.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.model import Problem

_MARGIN = 10  # one forbidden entry costs this many times as much as the largest one for every item


def with_finite_tables(problem: Problem) -> Problem:
    graph = problem.graph
    items, sizes = [each.items for each in graph.list_variables], np.diff(graph.table_first)
    # In a smaller table, infinity is more likely a limit that does not apply, and must stay.
    is_infinite = np.isinf(graph.entries) & np.repeat(sizes >= min(items) ** 2, sizes)
    if not is_infinite.any():
        return problem
    largest = abs(graph.entries[np.isfinite(graph.entries)]).max(initial=1.0)
    large = _MARGIN * largest * sum(items)
    entries = np.where(is_infinite, np.copysign(large, graph.entries), graph.entries)
    return dataclasses.replace(problem, graph=dataclasses.replace(graph, entries=entries))
