"""What is kept from the reading of a problem, so that its points can be explained later."""

from __future__ import annotations

import pickle
from typing import NamedTuple

from problems.expressions.graph import Floats
from problems.formats.language.source_map import SourceMap
from problems.model import Problem

# A larger graph gets no duals, since their linear program has a column for each node.
_MOST_NODES = 300_000


class KeptModel(NamedTuple):
    """The parts of a problem needed to report the definitions, constraints and duals at a point.

    It travels pickled, and only the processes that read problems unpickle it. It is never written
    to the store.
    """

    source_map: SourceMap
    lower: Floats  # of each row
    upper: Floats
    external: frozenset[str]  # the functions that a client evaluates
    problem: Problem | None  # only if the problem can have duals, since it is large
    structured: Problem | None  # only if the problem has lists or resources


def keep_model(problem: Problem, source_map: SourceMap) -> bytes:
    """Return the pickled `KeptModel` of a problem and of the source map that was read with it."""
    graph = problem.graph
    # With several objectives, a point is not the best for the first alone, so it has no duals.
    has_duals = len(graph) <= _MOST_NODES and not graph.calls and not problem.objectives
    for_duals = problem.unnamed() if has_duals and not problem.is_structured else None
    structured = problem.unnamed() if problem.is_structured else None
    external = frozenset(problem.external)
    kept = KeptModel(source_map, *problem.written_bounds(), external, for_duals, structured)
    try:
        return pickle.dumps(kept, pickle.HIGHEST_PROTOCOL)
    except RecursionError:  # definitions may nest lists more deeply than an answer can show
        source_map.definitions = dict.fromkeys(source_map.definitions)
        return pickle.dumps(kept, pickle.HIGHEST_PROTOCOL)
