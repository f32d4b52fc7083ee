"""The number that stands for each kind of node in an array."""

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
    """For each code, whether it is one of these."""
    return np.array([name in names for name in NAMES])


RISING = among(*(name for name, operator in OPERATORS.items() if operator.rising))
# Nodes that are flat wherever they have a slope.
FLAT = among("lookup", *(name for name, operator in OPERATORS.items() if not operator.slopes))
# Nodes that may be undefined though their operands are defined.
PARTIAL = among("call", *(name for name, operator in OPERATORS.items() if not operator.total))
# Nodes whose value can jump when an operand changes in its last bit.
JUMPING = FLAT | among(*(name for name, operator in OPERATORS.items() if operator.jumps))
# Nodes that are integers always, and those that are integers whenever their operands are.
ALWAYS_WHOLE = among(*(name for name, operator in OPERATORS.items() if operator.whole == "always"))
KEEPS_WHOLE = among("sum", *(name for name, op in OPERATORS.items() if op.whole == "kept"))
# For each code, the two ends outside which its operand leaves it undefined.
DOMAINS = np.array([OPERATORS[name].domain if name in OPERATORS else EVERYTHING for name in NAMES])
# Nodes that are undefined for some finite operands.
RESTRICTED = (DOMAINS[:, 0] > EVERYTHING[0]) | among("div", "pow")
