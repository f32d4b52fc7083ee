"""Warns of a schedule whose times have no beginning, or begin far from zero."""

from __future__ import annotations

import numpy as np

from problems.expressions.compounds import Resource
from problems.model import Problem
from problems.presolve.submitted import narrowed_variables, ranges

_NOTICEABLE = 0.001  # a loss of this share of all tasks' lengths should not pass for optimal
_NO_BEGINNING = (
    "No task's start has a lower bound, so a schedule may begin at any time before 0. "
    "If time begins at 0, give the starts lower=0"
)
_FAR_ORIGIN = (
    "Every task starts after {:,.0f}, which is large beside the tasks' lengths. The option gap is "
    "relative to the objective, so a poor schedule may be within it and be called optimal. "
    "Count time from the first moment of the plan, or set gap=0"
)


def time_warnings(problem: Problem, gap: float) -> list[str]:
    """Return warnings about the starts of a problem's tasks. `gap` is the job's option."""
    graph = problem.graph
    tasks = [
        resource.split(graph.operands(node))[:2]
        for node in graph.compound_nodes.tolist()
        if isinstance(resource := graph.compound_at(node), Resource)
    ]
    if not tasks or (variables := narrowed_variables(problem)) is None:
        return []
    starts, lengths = map(np.concatenate, zip(*tasks, strict=True))
    low, high = ranges(graph, variables)
    earliest = low[starts][low[starts] < high[starts]]  # a fixed task says nothing of the others
    if not len(earliest):
        return []
    if (earliest == -np.inf).all():
        return [_NO_BEGINNING]
    is_far = gap * earliest.min() > _NOTICEABLE * high[lengths].clip(0).sum() > 0
    return [_FAR_ORIGIN.format(earliest.min())] if is_far else []
