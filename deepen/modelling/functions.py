"""The functions on expressions that Deepen adds to those of NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np

from deepen.modelling.expression import Expression
from deepen.modelling.nodes import ArrayNode, Builtin, Kind
from deepen.modelling.operands import dense_term
from deepen.modelling.operations import call_form


def alldiff(values: Any) -> Expression:
    """Return the condition that all the values differ from each other, for `Model.add`.

    Args:
        values: An array expression, or a list of expressions.
    """
    form, operands = call_form(Builtin("alldiff"), 1), (dense_term(values),)
    return Expression(ArrayNode("alldiff", form, operands, _differ, (), Kind.TRUTH, logical=True))


def _differ(members: Any) -> bool:
    return len(np.unique(members)) == np.size(members)
