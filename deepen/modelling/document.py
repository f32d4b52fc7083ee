"""Turns the parts of a model into a problem document."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from deepen.modelling.alignment import label_texts, labels_in
from deepen.modelling.calling import Calls
from deepen.modelling.constraints import ModelConstraint
from deepen.modelling.expression import Expression
from deepen.modelling.indexing import indexed, reshaped
from deepen.modelling.nodes import ArrayNode
from deepen.modelling.operands import Container, Operand
from deepen.modelling.operations import infix
from deepen.modelling.symbols import Named, Symbol, Variable, holds_symbol
from deepen.modelling.writer import Writer


def sections_of(
    symbols: Mapping[str, Symbol],
    containers: Mapping[str, Container | None],
    goal: tuple[str, Any],
    added: Iterable[ModelConstraint],
    calls: Mapping[str, Calls],
) -> dict[str, Any]:
    """Return every section of the document but its name. `goal` is the sense and the objective."""
    sense, objective = goal
    named = {name: s for name, s in symbols.items() if isinstance(s, Named)}
    variables = [s for s in symbols.values() if isinstance(s, Variable)]
    constraints = [*added, *filter(None, map(_fixing, variables))]
    rows = [row for constraint in constraints for row in constraint.nodes]
    writer = Writer([objective, *rows, *named.values()], {*symbols, *calls})
    for symbol in writer.symbols:
        own = symbols.get(unicodedata.normalize("NFKC", symbol.name))
        if own is None or own.identity != symbol.identity:
            raise ValueError(f"{symbol.name} belongs to another model")
    document: dict[str, Any] = {"variables": [v.declaration.document() for v in variables]}
    definitions: dict[str, Any] = {}
    for name, symbol in named.items():
        text, labels = writer.meaning(symbol), labels_in(Expression(symbol, containers[name]))
        if not holds_symbol(symbol.operands[0]):
            # A parameter of a document is a list, so an array's name goes to a subexpression.
            writer.subexpressions[name] = text
        elif symbol.labelled and labels and all(index.is_unique for index in labels):
            definitions[name] = {"expr": text, "labels": [*map(label_texts, labels)]}
        else:
            definitions[name] = text
    entries = [entry for constraint in constraints for entry in constraint.entries(writer)]
    document[sense] = writer.text(objective)
    optional = {
        "constraints": entries,
        "functions": {
            name: {"outputs": count} if (count := each.function.outputs) else {}
            for name, each in calls.items()
        },
        "definitions": definitions,
        "subexpressions": writer.subexpressions,
        "parameters": writer.parameters,
    }
    return document | {key: section for key, section in optional.items() if section}


def _fixing(variable: Variable) -> ModelConstraint | None:
    """Return the constraint that holds the fixed members of a permutation or a choice, if any.

    These two types have no bounds in a document.
    """
    fixed = variable.declaration.fixed
    if variable.declaration.has_bounds or fixed is None or np.isnan(fixed).all():
        return None
    members = np.flatnonzero(~np.isnan(fixed))
    picked = indexed(reshaped(variable, fixed.shape), [members])
    holds: ArrayNode = infix("==", picked, fixed[members].astype(int))
    return ModelConstraint(f"{variable.name} is fixed", [Operand(holds)])
