"""The constraints of a schedule, each with its text and its violation by the manual."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

from benchmarks.claims.arithmetic import Point, precise
from benchmarks.claims.case import Arithmetic, Row


@dataclass(frozen=True)
class Written(Row):
    """A row that the document writes with terms on both sides."""

    wording: str = ""

    def text(self) -> str:
        return self.wording


def compared(left: str, sign: str, right: str) -> Row:
    """Return the row that compares two expressions by `<=`, `>=` or `==`."""
    lower, upper = -math.inf if sign == "<=" else 0, math.inf if sign == ">=" else 0
    return Written(f"{left} - ({right})", lower, upper, wording=f"{left} {sign} {right}")


@dataclass(frozen=True)
class Resource(Row):
    """A `cumulative` constraint, or a `no_overlap` constraint if it has no capacity."""

    # Each task is the text of its start, of its length and of its use.
    tasks: tuple[tuple[str, str, str], ...] = ()
    capacity: str | None = None
    setup: tuple[tuple[float, ...], ...] = ()

    def text(self) -> str:
        starts, lengths, uses = (f"[{', '.join(each)}]" for each in zip(*self.tasks, strict=True))
        if self.capacity:
            return f"cumulative({starts}, {lengths}, {uses}, {self.capacity})"
        setup = f", setup={[list(line) for line in self.setup]}" if self.setup else ""
        return f"no_overlap({starts}, {lengths}{setup})"

    def miss(self, point: Point, arithmetic: Arithmetic = precise) -> Any:
        """Return the overload summed over time, plus the set-up time that is missing."""
        values = ([arithmetic(text, point) for text in task] for task in self.tasks)
        running = sorted(
            (start, start + length, use, index)
            for index, (start, length, use) in enumerate(values)
            if length > 0
        )
        capacity, total = arithmetic(self.capacity or "1", point), 0
        for early, late in itertools.pairwise(sorted(t for task in running for t in task[:2])):
            load = sum(use for start, end, use, _ in running if start <= early < end)
            total += (late - early) * max(load - capacity, 0)
        for (_, end, _, first), (start, _, _, second) in itertools.pairwise(running):
            if self.setup:
                total += max(type(end)(self.setup[first][second]) - max(start - end, 0), 0)
        return total
