"""The integer code of each kind of node, and tables of properties that are indexed by code."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from problems.expressions.intervals import EVERYTHING
from problems.expressions.operators import OPERATORS

NAMES = ("sum", "select", "lookup", "call", *OPERATORS, "const", "var")
CODES = {name: code for code, name in enumerate(NAMES)}
SUM, SELECT, LOOKUP, CALL = range(4)
CONST, VAR = CODES["const"], CODES["var"]
MUL, DIV, POW, SQUARE, CUBE = (CODES[name] for name in ("mul", "div", "pow", "square", "cube"))


def among(*names: str) -> NDArray[np.bool_]:
    """Return a table that says, for each code, whether its name is one of `names`."""
    return np.array([name in names for name in NAMES])


RISING = among(*(name for name, operator in OPERATORS.items() if operator.rising))
# Piecewise constant nodes: their derivative is zero wherever it exists.
FLAT = among("lookup", *(name for name, operator in OPERATORS.items() if not operator.slopes))
# Nodes that may be undefined though their operands are defined.
PARTIAL = among("call", *(name for name, operator in OPERATORS.items() if not operator.total))
# Nodes whose value can jump when an operand changes in its last bit.
JUMPING = FLAT | among(*(name for name, operator in OPERATORS.items() if operator.jumps))
# Nodes whose value is always an integer.
ALWAYS_INTEGER = among(
    *(name for name, operator in OPERATORS.items() if operator.integer == "always")
)
# Nodes whose value is an integer whenever their operands are integers.
KEEPS_INTEGER = among("sum", *(name for name, op in OPERATORS.items() if op.integer == "kept"))
# For each code, the interval of the operand outside which the node is undefined.
DOMAINS = np.array([OPERATORS[name].domain if name in OPERATORS else EVERYTHING for name in NAMES])
# Nodes that are undefined for some finite operands.
RESTRICTED = (DOMAINS[:, 0] > EVERYTHING[0]) | among("div", "pow")
