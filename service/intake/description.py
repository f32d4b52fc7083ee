"""Describes a new task's problem in words, for its log, and names its permutations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from deepen.text import counted
from problems.describe import resource_count
from problems.model import Problem, Singles

if TYPE_CHECKING:
    from problems.presolve.model import SearchModel


def size_line(problem: Problem) -> str:
    """Return a sentence on the size of the problem. The items of lists are not called variables."""
    rows, lists = problem.constraints, problem.variables.list_variables
    items = sum(each.items for each in lists)
    others, discrete = len(problem.variables) - items, np.count_nonzero(problem.variables.kind)
    parts = [f"{counted(v.size, 'list')} that can hold {counted(v.items, 'item')}" for v in lists]
    if others or not lists:
        noun = "other variable" if lists else "variable"
        parts.append(f"{counted(others, noun)} ({discrete - items:,} discrete)")
    if resources := resource_count(problem.graph):
        parts.append(counted(resources, "resource"))
    equalities = np.count_nonzero(rows.lower == rows.upper)
    return (
        f"The model has {', '.join(parts)}, "
        f"{counted(len(rows), 'constraint')} ({equalities:,} with ==) "
        f"and {counted(len(problem.graph), 'node')}."
    )


def presolve_line(model: SearchModel | None, proof: str) -> str:
    if proof:
        return "Presolve shows that no point is feasible."
    if model is None:
        return "The model goes to the workers without presolve."
    return (
        f"Presolve leaves {counted(model.size, 'variable')}, "
        f"{counted(len(model.rows), 'constraint')} and {counted(len(model.graph), 'node')}. "
        f"It solved {len(model.definitions.variable):,} of the constraints for a variable."
    )


def permutation_names(problem: Problem) -> list[str]:
    """Return the names of the declared variables that are each one whole permutation."""
    spans = {(int(group[0]), len(group)) for group in problem.variables.permutations}
    blocks = () if isinstance(problem.blocks, Singles) or not spans else problem.blocks
    return [block.name for block in blocks if (block.first, block.size) in spans]
