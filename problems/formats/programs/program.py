"""A linear or quadratic program, as the parsers of MPS and LP files collect it."""

from __future__ import annotations

import math
from array import array
from typing import NamedTuple

from problems.errors import ProblemError
from problems.limits import Limits
from problems.spelling import quoted

OBJECTIVE = -1  # in place of the index of a row
_INFINITE = 1e20  # the usual writers mean infinity by a bound of this size or more


class SpecialSet(NamedTuple):
    """A special ordered set, in which at most `width` adjacent members are nonzero."""

    name: str
    width: int
    weights: dict[int, float]  # by column; they give the order of the members


class Program:
    """The columns, rows and terms of a program. A column is a variable."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.name = ""
        self.maximize, self.constant = False, 0.0
        self.columns: dict[str, int] = {}
        self.lower, self.upper = array("d"), array("d")
        self.integers: set[int] = set()
        self.semicontinuous: set[int] = set()  # these may be 0 as well as within their bounds
        self.rows: dict[str, int] = {}
        self.row_lower, self.row_upper = array("d"), array("d")
        # Each term is a weight times a column, and times a second column unless that is -1.
        self.term_row, self.term_column, self.term_second = array("i"), array("i"), array("i")
        self.term_weight = array("d")
        self.sets: list[SpecialSet] = []
        self.warnings: list[str] = []

    def column(self, name: str) -> int:
        """Return the index of a column. A new one is added, with the bounds 0 and infinity."""
        index = self.columns.setdefault(name, len(self.lower))
        if index == len(self.lower):
            if index == self._limits.variables:
                raise self._limits.exceeded("variables", "there are too many variables")
            self.lower.append(0.0)
            self.upper.append(math.inf)
        return index

    def add_row(self, name: str, lower: float, upper: float) -> int:
        """Add a row with these bounds, and return its index."""
        if name in self.rows:
            raise ProblemError(f"two rows are named {quoted(name)}", hint="Rename one of them.")
        index = self.rows[name] = len(self.rows)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return index

    def add_term(self, row: int, weight: float, column: int, second: int = -1) -> None:
        if math.isinf(weight):
            raise ProblemError("a coefficient cannot be infinite")
        self.term_row.append(row)
        self.term_column.append(column)
        self.term_second.append(second)
        self.term_weight.append(weight)

    def add_to_set(self, name: str, column: int, weight: float) -> None:
        """Add a column, whose name is `name`, to the latest special ordered set."""
        if not self.sets:
            raise ProblemError("a special ordered set must begin with S1 or S2")
        if column in (weights := self.sets[-1].weights):
            raise ProblemError(f"{quoted(name)} is in this special ordered set twice")
        weights[column] = weight


def as_bound(value: float) -> float:
    """Return a bound or a side, with a vast value as infinity."""
    return math.copysign(math.inf, value) if abs(value) >= _INFINITE else value


def unsupported(feature: str, hint: str = "Write it with ordinary rows.") -> ProblemError:
    return ProblemError(f"{feature} are not supported", hint=hint)


class LineError(ProblemError):
    """An error in an MPS or LP file, whose message begins with the number of its line."""

    line = 0


def at_line(error: ProblemError, line: int) -> LineError:
    """Return the error with the number of the line on which it was found."""
    placed = LineError(f"line {line}: {error.reason}", hint=error.hint)
    placed.line = line
    return placed
