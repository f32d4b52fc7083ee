"""A problem as submitted, whichever reader it came through."""

from __future__ import annotations

import bisect
import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from problems.expressions.graph import Flags, Floats, Graph, Places

T = TypeVar("T")
Kind = Literal["continuous", "integer", "binary"]
KINDS: tuple[Kind, ...] = ("continuous", "integer", "binary")


@dataclass(frozen=True, slots=True)
class Variable:
    """One number to choose. A discrete variable's finite bounds are values that it may take."""

    name: str  # "power[2]" for a member of a block
    lower: float = -math.inf
    upper: float = math.inf
    kind: Kind = "continuous"
    step: float = 0.0  # a grid from `lower` (from 0 if that is infinite); >= 1 for an integer
    values: tuple[float, ...] = ()  # ascending, from `lower` to `upper`; then `step` is 0
    start: float | None = None

    @property
    def discrete(self) -> bool:
        return bool(self.step or self.values)

    @property
    def origin(self) -> float:
        """The point that the grid is counted from."""
        return self.lower if math.isfinite(self.lower) else 0.0

    def nearest(self, value: float) -> float:
        """The value closest to `value` that this variable may take."""
        if self.values:
            return min(self.values, key=lambda allowed: abs(allowed - value))
        if self.step:
            value = self.origin + self.step * round((value - self.origin) / self.step)
        return min(max(value, self.lower), self.upper)


@dataclass(frozen=True, slots=True)
class Block:
    """A name that the user declared: one variable, or `size` of them from `first` on."""

    name: str
    first: int
    size: int | None = None
    shape: tuple[int, ...] | None = None  # of an array, whose last axis runs fastest


@dataclass(frozen=True, slots=True)
class Constraint:
    name: str
    node: int
    lower: float = -math.inf
    upper: float = math.inf


class _Columns(Sequence[T]):
    """A sequence that is kept in arrays, and makes a member only when that is asked for."""

    @abstractmethod
    def _member(self, place: int) -> T: ...

    def __getitem__(self, place: Any) -> Any:
        places = range(len(self))[place]
        return self._member(places) if isinstance(places, int) else list(map(self._member, places))

    def __iter__(self) -> Iterator[T]:
        return map(self._member, range(len(self)))


@dataclass(frozen=True)
class Numbered(_Columns[str]):
    """The names x0, x1 and so on, for a file that gives none."""

    prefix: str
    size: int

    def __len__(self) -> int:
        return self.size

    def _member(self, place: int) -> str:
        return f"{self.prefix}{place}"


@dataclass(frozen=True, eq=False)
class Subscripted(_Columns[str]):
    """Names such as `flow[3,4]`."""

    stem: str
    subscripts: Places  # a row for each name

    @classmethod
    def of(cls, stem: str, shape: tuple[int, ...]) -> Subscripted:
        """The members of an array."""
        return cls(stem, np.indices(shape, np.int32).reshape(len(shape), math.prod(shape)).T)

    def __len__(self) -> int:
        return len(self.subscripts)

    def _member(self, place: int) -> str:
        return f"{self.stem}[{','.join(map(str, self.subscripts[place].tolist()))}]"

    def __iter__(self) -> Iterator[str]:
        stem = self.stem.replace("%", "%%")
        form = f"{stem}[{','.join(['%d'] * self.subscripts.shape[1])}]"
        return map(form.__mod__, zip(*self.subscripts.T.tolist(), strict=True))


class JoinedNames(_Columns[str]):
    """Several sequences of names, end to end."""

    def __init__(self, parts: Sequence[Sequence[str]]) -> None:
        self._parts = parts
        self._starts = [0, *itertools.accumulate(map(len, parts))]

    def __len__(self) -> int:
        return self._starts[-1]

    def _member(self, place: int) -> str:
        part = bisect.bisect_right(self._starts, place) - 1
        return self._parts[part][place - self._starts[part]]

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self._parts)


@dataclass(frozen=True)
class Singles(_Columns[Block]):
    """A block for each variable."""

    names: Sequence[str]

    def __len__(self) -> int:
        return len(self.names)

    def _member(self, place: int) -> Block:
        return Block(self.names[place], place)


@dataclass(frozen=True, eq=False)
class Variables(_Columns[Variable]):
    """The fields of `Variable`, each as an array."""

    names: Sequence[str]
    lower: Floats
    upper: Floats
    kind: Places  # in KINDS
    step: Floats
    start: Floats  # NaN for none
    listing: Places  # the place of its values in `lists`, or -1
    lists: tuple[tuple[float, ...], ...] = ()
    # Groups of n integers that hold each of their n values once. No variable is in two.
    permutations: tuple[Places, ...] = ()

    @classmethod
    def of(cls, variables: Sequence[Variable]) -> Variables:
        if isinstance(variables, Variables):
            return variables
        lists: dict[tuple[float, ...], int] = {}
        listing = [lists.setdefault(v.values, len(lists)) if v.values else -1 for v in variables]
        return cls(
            [v.name for v in variables],
            np.array([v.lower for v in variables], float),
            np.array([v.upper for v in variables], float),
            np.array([KINDS.index(v.kind) for v in variables], np.int8),
            np.array([v.step for v in variables], float),
            np.array([math.nan if v.start is None else v.start for v in variables], float),
            np.array(listing, np.int32),
            tuple(lists),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def _member(self, place: int) -> Variable:
        listing, start = self.listing[place], float(self.start[place])
        return Variable(
            self.names[place], float(self.lower[place]), float(self.upper[place]),
            KINDS[self.kind[place]], float(self.step[place]),
            self.lists[listing] if listing >= 0 else (), None if math.isnan(start) else start,
        )  # fmt: skip

    @property
    def discrete(self) -> Flags:
        return (self.step != 0) | (self.listing >= 0)

    @property
    def origin(self) -> Floats:
        return np.where(np.isfinite(self.lower), self.lower, 0.0)

    @cached_property
    def _listed(self) -> list[tuple[Floats, Places]]:
        """Each list of values, and the variables that take them."""
        members = np.flatnonzero(self.listing >= 0)
        members = members[np.argsort(self.listing[members], kind="stable")]
        cuts = np.searchsorted(self.listing[members], np.arange(1, len(self.lists)))
        return list(zip(map(np.array, self.lists), np.split(members, cuts), strict=False))

    def steps(self, x: Floats) -> Floats:
        """For a discrete variable, the nearest place in its list or on its grid. NaN stays NaN."""
        steps, stepped = np.array(x, float), self.step != 0
        steps[stepped] = np.rint((steps - self.origin)[stepped] / self.step[stepped])
        for values, members in self._listed:
            own = steps[members]
            above = np.minimum(np.searchsorted(values, own), len(values) - 1)
            below = np.maximum(above - 1, 0)
            nearer = np.where(own - values[below] <= values[above] - own, below, above)
            steps[members] = np.where(np.isnan(own), own, nearer)
        return steps

    def nearest(self, x: Floats) -> Floats:
        """As `Variable.nearest`, for each. NaN stays NaN.

        A permutation that is given whole keeps the order of its values.
        """
        if self.lists or self.step.any():
            steps, stepped = self.steps(x), self.step != 0
            x = np.array(x, float)
            x[stepped] = self.origin[stepped] + self.step[stepped] * steps[stepped]
            for values, members in self._listed:
                known = members[~np.isnan(steps[members])]
                x[known] = values[steps[known].astype(int)]
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        for members in self.permutations:
            if not np.isnan(x[members]).any():
                x[members] = self.lower[members] + ranks(x[members])
        return x


def ranks(values: Floats) -> Places:
    return np.argsort(np.argsort(values, kind="stable"))


@dataclass(frozen=True, eq=False)
class Constraints(_Columns[Constraint]):
    """The fields of `Constraint`, each as an array."""

    names: Sequence[str]
    node: Places
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, rows: Sequence[Constraint]) -> Constraints:
        return cls(
            [row.name for row in rows],
            np.array([row.node for row in rows], np.int32),
            np.array([row.lower for row in rows], float),
            np.array([row.upper for row in rows], float),
        )

    def __len__(self) -> int:
        return len(self.node)

    def _member(self, place: int) -> Constraint:
        sides = float(self.lower[place]), float(self.upper[place])
        return Constraint(self.names[place], int(self.node[place]), *sides)


class ConstraintList:
    """Constraints as a reader adds them: one by one, or many at a time."""

    def __init__(self) -> None:
        self.count = 0
        self._parts: list[Constraints] = []
        self._latest: list[Constraint] = []

    def append(self, row: Constraint) -> None:
        self._latest.append(row)
        self.count += 1

    def extend(self, rows: Constraints) -> None:
        self._parts += [Constraints.of(self._latest), rows] if self._latest else [rows]
        self._latest, self.count = [], self.count + len(rows)

    def joined(self) -> Constraints:
        parts = self._parts
        if self._latest or not parts:
            parts = [*parts, Constraints.of(self._latest)]
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.node, part.lower, part.upper) for part in parts), strict=True)
        return Constraints(
            JoinedNames([part.names for part in parts]), *map(np.concatenate, columns)
        )


@dataclass(frozen=True)
class Problem:
    name: str
    graph: Graph
    variables: Variables
    blocks: Sequence[Block]
    objective: int  # in the user's own sense
    maximize: bool = False
    constraints: Constraints = Constraints.of(())
    # Definitions that may be undefined where the objective and constraints are not.
    # A point at which one is undefined is a bad point.
    required: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    # The functions that a client evaluates, each with its number of outputs; None for one number.
    external: Mapping[str, int | None] = field(default_factory=dict)

    @property
    def sense(self) -> float:
        """Multiplies an objective into a cost, which is always minimised, and back."""
        return -1.0 if self.maximize else 1.0

    @property
    def outputs(self) -> list[int]:
        return [self.objective, *self.constraints.node.tolist(), *self.required]

    def unnamed(self) -> Problem:
        """With numbers for names, which a search has no use for."""
        variables = replace(self.variables, names=Numbered("x", len(self.variables)))
        rows = replace(self.constraints, names=Numbered("c", len(self.constraints)))
        return replace(self, variables=variables, blocks=Singles(variables.names), constraints=rows)

    def named(self, x: Sequence[float]) -> dict[str, float | list[float]]:
        """A point as the user sees it: by name, with integers as `int`."""
        values = [
            float(value) if variable.kind == "continuous" else round(value)
            for variable, value in zip(self.variables, x, strict=True)
        ]
        return {
            block.name: values[block.first]
            if block.size is None
            else nested(values[block.first : block.first + block.size], block.shape)
            for block in self.blocks
        }


def nested(values: list[Any], shape: Sequence[int] | None = None) -> list[Any]:
    for length in reversed((shape or ())[1:]):
        values = [values[start : start + length] for start in range(0, len(values), length)]
    return values
