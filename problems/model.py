"""A problem as it was submitted. The readers of all formats produce these classes."""

from __future__ import annotations

import bisect
import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from problems.expressions.compounds import ListVariable
from problems.expressions.graph import Flags, Floats, Graph, IndexArray

T = TypeVar("T")
Kind = Literal["continuous", "integer", "binary"]
Labels = tuple[tuple[str, ...], ...]  # for each axis of an array, the label of each position
KINDS: tuple[Kind, ...] = ("continuous", "integer", "binary")


@dataclass(frozen=True, slots=True)
class Variable:
    """One decision variable. A discrete variable's finite bounds are values that it may take."""

    name: str  # "power[2]" for a member of a block
    lower: float = -math.inf
    upper: float = math.inf
    kind: Kind = "continuous"
    # The spacing of a grid that starts at `origin`, or 0 for no grid. At least 1 for an integer.
    step: float = 0.0
    # The allowed values, ascending from `lower` to `upper`. If there are any, `step` is 0.
    values: tuple[float, ...] = ()
    start: float | None = None

    @property
    def discrete(self) -> bool:
        return bool(self.step or self.values)

    @property
    def origin(self) -> float:
        """The value from which the grid's steps are counted."""
        return self.lower if math.isfinite(self.lower) else 0.0

    def nearest(self, value: float) -> float:
        """Return the value closest to `value` that this variable may take."""
        if self.values:
            return min(self.values, key=lambda allowed: abs(allowed - value))
        if self.step:
            value = self.origin + self.step * round((value - self.origin) / self.step)
        return min(max(value, self.lower), self.upper)


@dataclass(frozen=True, slots=True)
class Block:
    """A name that the user declared: one variable, or `size` variables from index `first` on."""

    name: str
    first: int
    size: int | None = None
    shape: tuple[int, ...] | None = None  # for an array, which is stored in row-major order
    choices: tuple[str, ...] = ()  # for a choice, the name that each value from 0 up stands for
    lists: ListVariable | None = None  # for the type `lists`, whose `size` here counts the items


@dataclass(frozen=True, slots=True)
class Constraint:
    """One row, which requires `lower <= value of node <= upper`."""

    name: str
    node: int
    lower: float = -math.inf
    upper: float = math.inf


class _Columns(Sequence[T]):
    """A sequence that is stored in arrays, and creates an item only when the item is read."""

    @abstractmethod
    def _member(self, index: int) -> T: ...

    def __getitem__(self, index: Any) -> Any:
        indices = range(len(self))[index]
        return (
            self._member(indices) if isinstance(indices, int) else list(map(self._member, indices))
        )

    def __iter__(self) -> Iterator[T]:
        return map(self._member, range(len(self)))


@dataclass(frozen=True)
class Numbered(_Columns[str]):
    """The names x0, x1 and so on, for a file that gives no names."""

    prefix: str
    size: int

    def __len__(self) -> int:
        return self.size

    def _member(self, index: int) -> str:
        return f"{self.prefix}{index}"


@dataclass(frozen=True, eq=False)
class Subscripted(_Columns[str]):
    """Names such as `flow[3,4]`."""

    stem: str
    subscripts: IndexArray  # a row for each name

    @classmethod
    def of(cls, stem: str, shape: tuple[int, ...]) -> Subscripted:
        """Return the names of all elements of an array with this shape."""
        return cls(stem, np.indices(shape, np.int32).reshape(len(shape), math.prod(shape)).T)

    def __len__(self) -> int:
        return len(self.subscripts)

    def _member(self, index: int) -> str:
        return f"{self.stem}[{','.join(map(str, self.subscripts[index].tolist()))}]"

    def __iter__(self) -> Iterator[str]:
        stem = self.stem.replace("%", "%%")
        form = f"{stem}[{','.join(['%d'] * self.subscripts.shape[1])}]"
        return map(form.__mod__, zip(*self.subscripts.T.tolist(), strict=True))


@dataclass(frozen=True)
class Labelled(_Columns[str]):
    """Names such as `flow[Oslo,May]`, in row-major order."""

    stem: str
    labels: Labels

    def __len__(self) -> int:
        return math.prod(map(len, self.labels))

    def _member(self, index: int) -> str:
        place = np.unravel_index(index, [*map(len, self.labels)])
        labels = (axis[at] for axis, at in zip(self.labels, place, strict=True))
        return f"{self.stem}[{','.join(labels)}]"

    def __iter__(self) -> Iterator[str]:
        return (f"{self.stem}[{','.join(place)}]" for place in itertools.product(*self.labels))


class JoinedNames(_Columns[str]):
    """The concatenation of several sequences of names."""

    def __init__(self, parts: Sequence[Sequence[str]]) -> None:
        self._parts = parts
        self._starts = [0, *itertools.accumulate(map(len, parts))]

    def __len__(self) -> int:
        return self._starts[-1]

    def _member(self, index: int) -> str:
        part = bisect.bisect_right(self._starts, index) - 1
        return self._parts[part][index - self._starts[part]]

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self._parts)


@dataclass(frozen=True)
class Singles(_Columns[Block]):
    """A sequence of blocks in which each variable is a block of its own."""

    names: Sequence[str]

    def __len__(self) -> int:
        return len(self.names)

    def _member(self, index: int) -> Block:
        return Block(self.names[index], index)


@dataclass(frozen=True, eq=False)
class Variables(_Columns[Variable]):
    """All variables of a problem, stored as one array for each field of `Variable`."""

    names: Sequence[str]
    lower: Floats
    upper: Floats
    kind: IndexArray  # an index into KINDS
    step: Floats
    start: Floats  # NaN where no start is given
    listing: IndexArray  # the index in `lists` of the variable's allowed values, or -1
    lists: tuple[tuple[float, ...], ...] = ()
    # Each group is n integer variables that take each of n values once. The groups are disjoint.
    permutations: tuple[IndexArray, ...] = ()
    list_variables: tuple[ListVariable, ...] = ()  # the variables of the type `lists`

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

    def _member(self, index: int) -> Variable:
        listing, start = self.listing[index], float(self.start[index])
        return Variable(
            self.names[index], float(self.lower[index]), float(self.upper[index]),
            KINDS[self.kind[index]], float(self.step[index]),
            self.lists[listing] if listing >= 0 else (), None if math.isnan(start) else start,
        )  # fmt: skip

    @property
    def discrete(self) -> Flags:
        return (self.step != 0) | (self.listing >= 0)

    @property
    def origin(self) -> Floats:
        return np.where(np.isfinite(self.lower), self.lower, 0.0)

    @cached_property
    def _listed(self) -> list[tuple[Floats, IndexArray]]:
        """Each list of allowed values, paired with the indices of the variables that use it."""
        members = np.flatnonzero(self.listing >= 0)
        members = members[np.argsort(self.listing[members], kind="stable")]
        cuts = np.searchsorted(self.listing[members], np.arange(1, len(self.lists)))
        return list(zip(map(np.array, self.lists), np.split(members, cuts), strict=False))

    def steps(self, x: Floats) -> Floats:
        """Return `x` with each discrete value replaced by its nearest list or grid index.

        The values of continuous variables, and NaN, are unchanged.
        """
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
        """Return `x` with each value moved to the closest value that its variable may take.

        NaN stays NaN. The values of a permutation are made distinct and keep their order, unless
        one of them is NaN. The items of a list keep their order, and their places close up.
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
        for lists in self.list_variables:
            x[lists.members] = lists.nearest(x[lists.members])
        return x


def ranks(values: Floats) -> IndexArray:
    """Return the position of each value in sorted order. Equal values keep their order."""
    return np.argsort(np.argsort(values, kind="stable"))


@dataclass(frozen=True, eq=False)
class Constraints(_Columns[Constraint]):
    """All constraints of a problem, stored as one array for each field of `Constraint`."""

    names: Sequence[str]
    node: IndexArray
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

    def _member(self, index: int) -> Constraint:
        sides = float(self.lower[index]), float(self.upper[index])
        return Constraint(self.names[index], int(self.node[index]), *sides)


class ConstraintList:
    """A growing list to which a reader adds constraints, singly or in batches."""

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

    def rename_latest(self, names: Sequence[str]) -> None:
        """Give these names to the rows that were added last."""
        if self._latest:
            self._parts, self._latest = [*self._parts, Constraints.of(self._latest)], []
        left = len(names)
        renamed = ConstraintList()
        while left > 0:
            renamed._parts.insert(0, self._parts.pop())
            left -= len(renamed._parts[0])
        rows = renamed.joined()
        self._parts.append(replace(rows, names=JoinedNames([rows.names[:-left], names])))

    def joined(self) -> Constraints:
        """Return all constraints that have been added, in order."""
        parts = self._parts
        if self._latest or not parts:
            parts = [*parts, Constraints.of(self._latest)]
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.node, part.lower, part.upper) for part in parts), strict=True)
        return Constraints(
            JoinedNames([part.names for part in parts]), *map(np.concatenate, columns)
        )


class Objective(NamedTuple):
    """One of several objectives, with the loss in it that later objectives may cause."""

    name: str
    node: int
    maximize: bool
    reltol: float = 0.0  # the allowed loss, as a share of the objective's best value
    abstol: float = 0.0  # the same in the objective's own unit; the larger of the two applies

    @property
    def sense(self) -> float:
        return -1.0 if self.maximize else 1.0


class SoftRows(NamedTuple):
    """The rows that may be broken, with the bounds that were written for them."""

    row: IndexArray
    lower: Floats
    upper: Floats
    penalty: Floats  # the price of each unit by which the row is broken


@dataclass(frozen=True)
class Problem:
    """An optimisation problem, whose objective and constraints are nodes of one graph."""

    name: str
    graph: Graph
    variables: Variables
    blocks: Sequence[Block]
    objective: int  # the node of the objective as the user wrote it, not negated for `maximize`
    maximize: bool = False
    constraints: Constraints = Constraints.of(())
    # Definitions that may be undefined where the objective and constraints are not.
    # A point at which any of these nodes is undefined is a bad point.
    required: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    # The functions that a client evaluates, with their numbers of outputs (None for a scalar).
    external: Mapping[str, int | None] = field(default_factory=dict)
    labels: Mapping[str, Labels] = field(default_factory=dict)  # of variables and definitions
    # All objectives in the order of rank, if there are several. `objective` is the first of them,
    # and the others' nodes are also among `required`.
    objectives: tuple[Objective, ...] = ()
    # In `constraints` these rows have no bounds, and `objective` includes their cost.
    soft: SoftRows | None = None

    def written_bounds(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound of each row as written, also if it is soft."""
        lower, upper = self.constraints.lower, self.constraints.upper
        if self.soft is not None:
            lower, upper = lower.copy(), upper.copy()
            lower[self.soft.row], upper[self.soft.row] = self.soft.lower, self.soft.upper
        return lower, upper

    @property
    def sense(self) -> float:
        """The factor, 1 or -1, that converts between the objective and the cost to minimise."""
        return -1.0 if self.maximize else 1.0

    @property
    def is_structured(self) -> bool:
        """Whether the problem has lists or resources, which have searches of their own."""
        return bool(self.variables.list_variables or self.graph.compounds)

    @property
    def outputs(self) -> list[int]:
        """The nodes of the objective, the constraints and the required definitions, in order."""
        return [self.objective, *self.constraints.node.tolist(), *self.required]

    def unnamed(self) -> Problem:
        """Return a copy with numbered names in place of the user's, which no search needs."""
        variables = replace(self.variables, names=Numbered("x", len(self.variables)))
        rows = replace(self.constraints, names=Numbered("c", len(self.constraints)))
        blocks = Singles(variables.names)
        return replace(self, variables=variables, blocks=blocks, constraints=rows, labels={})

    def named(self, x: Sequence[float]) -> dict[str, Any]:
        """Return the point `x` as the user sees it: by name, with integers as `int`."""
        values = [
            float(value) if variable.kind == "continuous" else round(value)
            for variable, value in zip(self.variables, x, strict=True)
        ]
        return {
            block.name: values[block.first]
            if block.size is None
            else block.lists.decode(values[block.lists.members])
            if block.lists
            else nested(values[block.first : block.first + block.size], block.shape)
            for block in self.blocks
        }


def nested(values: list[Any], shape: Sequence[int] | None = None) -> list[Any]:
    """Return a flat list as nested lists of this shape, in row-major order."""
    for length in reversed((shape or ())[1:]):
        values = [values[start : start + length] for start in range(0, len(values), length)]
    return values
