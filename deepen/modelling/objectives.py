"""A model's objectives, and how they are written in the document."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from deepen.errors import warn
from deepen.modelling.indexing import reshaped
from deepen.modelling.nodes import Term, choices_of, dense, shape_of
from deepen.modelling.operands import operand
from deepen.modelling.symbols import Symbol
from deepen.modelling.writer import Writer

BY_COLUMN = (
    "Without an axis, a DataFrame's sum() and the like give a result for each column. "
    "Write .sum(axis=0) for that, or .to_numpy().sum() for all members."
)


class ModelObjective(NamedTuple):
    """One objective of a model, with the loss in it that later objectives may cause."""

    sense: str  # "minimize" or "maximize"
    term: Term
    name: str | None = None
    reltol: float = 0.0
    abstol: float = 0.0


def one_number(objective: Any) -> Term:
    """Return an objective as a term of shape (), or raise ValueError if it has several members."""
    given = operand(objective)
    term, total = dense(given.term), given.container and given.container.total
    if choices_of(term):
        raise TypeError("an objective is a number, and a choice is a name: index data with it")
    if math.prod(shape_of(term)) == 1:
        return reshaped(term, ())
    if not total:
        raise ValueError(f"an objective is one number, not of shape {term.shape}: take its .sum()")
    warn(f"{BY_COLUMN} An objective is one number, so here it is taken over all members.")
    return total


def objective_section(ranked: Sequence[ModelObjective], writer: Writer) -> dict[str, Any]:
    """Return the key of the document that holds these objectives, with its value."""
    if len(ranked) == 1:
        return {ranked[0].sense: writer.text(ranked[0].term)}
    entries: list[dict[str, Any]] = []
    for rank, (sense, term, name, reltol, abstol) in enumerate(ranked):
        if name is None:
            is_free = isinstance(term, Symbol) and all(e["name"] != term.name for e in entries)
            name = term.name if is_free else f"objectives[{rank}]"
        losses = {key: loss for key, loss in (("reltol", reltol), ("abstol", abstol)) if loss}
        entries.append({"name": name, sense: writer.text(term), **losses})
    return {"objectives": entries}
