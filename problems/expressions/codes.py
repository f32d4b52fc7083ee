"""A node, the integer code of each kind of node, and tables of properties by code."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.expressions.intervals import EVERYTHING
from problems.expressions.operators import OPERATORS

NAMES = ("sum", "select", "lookup", "call", *OPERATORS, "const", "var")
CODES = {name: code for code, name in enumerate(NAMES)}
SUM, SELECT, LOOKUP, CALL = range(4)
CONST, VAR = CODES["const"], CODES["var"]
MUL, DIV, POW, SQUARE, CUBE = (CODES[name] for name in ("mul", "div", "pow", "square", "cube"))


class Node(NamedTuple):
    """One node of a graph. `op` is a key of OPERATORS, or one of the following.

    op        args                  data
    const                           the value; NaN for undefined
    var                             its index among the problem's variables
    sum       terms                 their weights; added left to right
    select    condition, branches
    lookup    position              its table's number
    call      flattened arguments   (plug-in name, each argument's shape; () for a number),
                                    or a `Fold` or a `Resource`

    A select counts its branches from the end: the condition 0 takes the last branch, 1 the branch
    before it, and so on. With two branches it is `yes if condition else no`, and with more it picks
    a member of a list. `branch_taken` has the exact rule.
    """

    op: str
    args: tuple[int, ...] = ()
    data: Any = None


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
