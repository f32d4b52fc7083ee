"""Turns the parts of a model into a problem document."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from deepen.labels import label_texts
from deepen.modelling.alignment import labels_in
from deepen.modelling.calling import Calls
from deepen.modelling.constraints import ModelConstraint
from deepen.modelling.expression import Expression
from deepen.modelling.indexing import indexed, reshaped
from deepen.modelling.nodes import ArrayNode, in_order
from deepen.modelling.objectives import ModelObjective, objective_section
from deepen.modelling.operands import Container, Operand
from deepen.modelling.operations import infix, where
from deepen.modelling.symbols import Named, Parameter, Symbol, Variable, holds_symbol
from deepen.modelling.writer import Writer


def sections_of(
    symbols: Mapping[str, Symbol],
    containers: Mapping[str, Container | None],
    objectives: Sequence[ModelObjective],
    added: Iterable[ModelConstraint],
    calls: Mapping[str, Calls],
) -> dict[str, Any]:
    """Return every section of the document but its name. `objectives` are in the order of rank."""
    named = {name: s for name, s in symbols.items() if isinstance(s, Named)}
    variables = [s for s in symbols.values() if isinstance(s, Variable)]
    constraints = [*added, *filter(None, map(_fixing, variables))]
    rows = [row for constraint in constraints for row in constraint.nodes]
    penalties = [constraint.penalty for constraint in constraints if constraint.penalty is not None]
    roots = [*(each.term for each in objectives), *rows, *penalties, *named.values()]
    writer = Writer(roots, {*symbols, *calls})
    formulas = (term for v in variables for term in v.declaration.formulas.values())
    for symbol in (*writer.symbols, *(n for n in in_order(formulas) if isinstance(n, Symbol))):
        own = symbols.get(unicodedata.normalize("NFKC", symbol.name))
        if own is None or own.identity != symbol.identity:
            raise ValueError(f"{symbol.name} belongs to another model")
    document: dict[str, Any] = {"variables": [_declared(v, writer) for v in variables]}
    definitions: dict[str, Any] = {}
    parameter_labels: dict[str, Any] = {}
    for name, symbol in named.items():
        if isinstance(symbol, Parameter) and not symbol.pinned:
            parameter_labels |= {name: symbol.labels} if symbol.labels else {}
            continue
        text, labels = writer.meaning(symbol), labels_in(Expression(symbol, containers[name]))
        if not holds_symbol(symbol.operands[0]):
            writer.subexpressions[name] = text
        elif symbol.labelled and labels and all(index.is_unique for index in labels):
            definitions[name] = {"expr": text, "labels": [*map(label_texts, labels)]}
        else:
            definitions[name] = text
    entries = [entry for constraint in constraints for entry in constraint.entries(writer)]
    document |= objective_section(objectives, writer)
    optional = {
        "constraints": entries,
        "functions": {
            name: {"outputs": count} if (count := each.function.outputs) else {}
            for name, each in calls.items()
        },
        "definitions": definitions,
        "subexpressions": writer.subexpressions,
        "parameters": writer.parameters,
        "parameter_labels": parameter_labels,
    }
    return document | {key: section for key, section in optional.items() if section}


def _declared(variable: Variable, writer: Writer) -> dict[str, Any]:
    """Return a variable's entry for the document, with text for a bound that uses a parameter."""
    declaration = variable.declaration
    entry, fixed = declaration.document(), declaration.fixed
    for key, term in declaration.formulas.items():
        if all(node.pinned for node in in_order([term]) if isinstance(node, Parameter)):
            continue
        if key != "start" and fixed is not None and not np.isnan(fixed).all():
            is_free = np.isnan(fixed).reshape(variable.shape)
            if not is_free.any():
                continue
            term = where(is_free, term, np.nan_to_num(fixed).reshape(variable.shape))
        entry[key] = writer.bound_text(term)
    return entry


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
