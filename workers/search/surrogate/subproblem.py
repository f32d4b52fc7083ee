"""Subproblems without calls: the problem's own algebra, with a model in place of each output."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from problems.errors import Infeasible
from problems.expressions.extension import Extension
from problems.expressions.graph import IndexArray, Terms
from problems.jit.kernels import Floats, Matrix
from problems.model import Constraints, Numbered, Problem, Singles, Variables
from problems.presolve.model import RowTable, SearchModel
from problems.presolve.rewrite import rewrite
from workers.search.auto.portfolio import Auto
from workers.search.auto.workspace import PROBE_EFFORT
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.interior_point.descent import StoppingRule
from workers.search.interior_point.local import Local
from workers.search.link import Link
from workers.search.surrogate.frame import Frame
from workers.search.surrogate.surface import QuadraticModel

# The weight of a violation against the cost, when each is scaled by its change over the region.
PENALTY = 300.0
_TOLERANCE = 1e-7  # the feasibility tolerance of a subproblem
_PROBES = 30_000  # the usual length of a global search of a subproblem
_PATIENT_PROBES = 300_000  # its length when a single local solve has found no feasible point
_INTEGER_SLACK = 1e-9  # keeps rounding error in a bound from excluding an integer
_DISTANCE_WEIGHT = 100.0  # scales squared distances up, so that the local solver resolves them
_LARGEST_MARGIN = 0.25  # of a row's range, so that the two margins leave room between them
_INFEASIBLE = 10  # times the tolerance: a larger violation means that the local solves failed
_PROBE_OVERRUN = 8  # the hard limit of a search, as a multiple of its length
_RELAXATION_MU = 0.1  # the first barrier parameter for the continuous relaxation
_POLISH_MU = 1e-3  # the first barrier parameter for a solve with fixed integers
_LATER_START_HANDICAP = 1e-6  # added to the cost for each later start, so that ties go to the first


class InputBounds(NamedTuple):
    """A lower and an upper bound for each input."""

    low: Floats
    high: Floats


class Goal(NamedTuple):
    """The scales of a surrogate subproblem's cost and constraints, and its safety margins.

    The solution should stay `margins` inside the constraints' bounds. It must also satisfy `walls`,
    which are linear inequalities that keep it away from points where calls have failed.
    """

    cost: float  # how much the cost changes across the box
    rows: Floats  # how much each row changes across the box
    margins: Floats  # how far inside its sides each row should stay
    walls: tuple[Matrix, Floats] | None = None  # normals and levels: `normals @ u <= levels`


class SurrogateProblem:
    """A problem without calls, whose inputs are restricted to a box. It is solved once.

    Each continuous variable that is an input is rescaled to [0, 1], so that a small box is no
    harder to solve. The variables marked in `fixed` keep their values in `x`.
    """

    def __init__(
        self, frame: Frame, x: Floats, box: InputBounds, fixed: np.ndarray | None = None
    ) -> None:
        model = frame.model
        self._frame, self._extension = frame, Extension(model.graph)
        self._lower, self._upper = model.lower.copy(), model.upper.copy()
        self._rows = model.rows[~frame.modelled_rows]
        direct, others = frame.inputs[frame.direct], ~frame.direct & frame.steered
        self._lower[direct] = np.maximum(self._lower[direct], box.low[frame.direct])
        self._upper[direct] = np.minimum(self._upper[direct], box.high[frame.direct])
        self._rows += RowTable.of(frame.inputs[others], box.low[others], box.high[others])
        self._lower[model.integer] = np.ceil(self._lower[model.integer] - _INTEGER_SLACK)
        self._upper[model.integer] = np.floor(self._upper[model.integer] + _INTEGER_SLACK)
        if fixed is not None:
            self._lower[fixed] = self._upper[fixed] = x[fixed]
        self._ends = self._lower.copy(), self._upper.copy()
        scaled, width = direct[~model.integer[direct]], self._upper - self._lower
        scaled = scaled[(width[scaled] > 0) & (width[scaled] < inf)]
        self._shift, self._scale = np.zeros(len(x)), np.ones(len(x))
        self._shift[scaled], self._scale[scaled] = self._lower[scaled], width[scaled]
        self._lower[scaled], self._upper[scaled] = 0.0, 1.0
        terms = self._extension.constants(self._shift[scaled]), self._extension.variables(scaled)
        self._replaced = [scaled]
        self._replacements = [self._extension.sum(terms, (1.0, self._scale[scaled]))]
        self._slacks, self._x = 0, x

    def nearest(self, target: Floats, random: np.random.Generator) -> Floats:
        """Return the point whose inputs are nearest to `target`, within the algebraic rows."""
        frame, extension = self._frame, self._extension
        inputs, target, unit = (a[frame.steered] for a in (frame.inputs, target, frame.unit))
        misses = extension.sum((inputs, extension.constants(target)), (1 / unit, -1 / unit))
        squares = extension.apply("square", misses)
        return self._solve(self._total(squares, np.full(len(unit), _DISTANCE_WEIGHT)), random, 1)

    def best(
        self,
        expansions: Sequence[QuadraticModel | float],
        goal: Goal,
        random: np.random.Generator,
        starts: int,
    ) -> Floats:
        """Return the best point found with each output replaced by its expansion or constant.

        A row that depends on an output may be violated, at a cost of `PENALTY`.
        """
        frame, extension = self._frame, self._extension
        self._replaced.append(frame.calls)
        self._replacements.append(self._outputs(expansions))
        rows = frame.model.rows[frame.modelled_rows]
        unit, margins = goal.rows[frame.modelled_rows], goal.margins[frame.modelled_rows]
        margins = np.minimum(margins, _LARGEST_MARGIN * (rows.upper - rows.lower))
        slacks = [np.zeros(0, np.int32)]
        for floor in (False, True):
            for ceiling in (False, True):
                own = ((rows.lower > -inf) == floor) & ((rows.upper < inf) == ceiling)
                signs = [1.0] * floor + [-1.0] * ceiling
                slacks += (added := [self._new_slacks(own.sum()) for _ in signs])
                nodes = extension.sum((rows.node[own], *added), (1 / unit[own], *signs))
                sides = (rows.lower + margins) / unit, (rows.upper - margins) / unit
                self._rows += RowTable.of(nodes, sides[0][own], sides[1][own])
        for normal, level in zip(*goal.walls, strict=True) if goal.walls else ():
            self._rows += RowTable.of([self._total(frame.inputs, normal)], -inf, level)
        terms = np.concatenate([[frame.model.objective], *slacks])
        weights = np.append(1 / goal.cost, np.full(self._slacks, PENALTY))
        return self._solve(self._total(terms, weights), random, starts)

    def _new_slacks(self, count: int) -> IndexArray:
        first, self._slacks = self._frame.model.size + self._slacks, self._slacks + count
        return self._extension.variables(np.arange(first, first + count))

    def _total(self, nodes: IndexArray, weights: Floats) -> int:
        """Add a node for the weighted sum of the nodes, and return its index."""
        return int(self._extension.sums(Terms(np.zeros(len(nodes), int), nodes, weights), 1)[0])

    def _outputs(self, expansions: Sequence[QuadraticModel | float]) -> IndexArray:
        """Add a node that computes each output's expansion, and return their indices."""
        extension, outputs = self._extension, []
        one, made = extension.constants(np.ones(1)), dict[int, IndexArray]()
        for inputs, own in zip(self._frame.inputs_of, expansions, strict=True):
            if not isinstance(own, QuadraticModel):
                outputs.append(extension.constants(np.array([own]))[0])
                continue
            if id(own.coordinates) not in made:
                made[id(own.coordinates)] = self._offsets(own)
            offsets, slope = made[id(own.coordinates)][inputs], np.flatnonzero(own.gradient)
            squared, (i, j) = (
                np.flatnonzero(own.hessian.diagonal()),
                np.nonzero(np.triu(own.hessian, 1)),
            )
            squares = extension.apply("square", offsets[squared])
            products = extension.apply("mul", offsets[i], offsets[j])
            parts = (
                [own.value],
                own.gradient[slope],
                own.hessian[squared, squared] / 2,
                own.hessian[i, j],
            )
            terms = np.concatenate([one, offsets[slope], squares, products])
            node = self._total(terms, np.concatenate(parts) / (own.knee or 1.0))
            if own.knee:
                grown = extension.apply("exp", np.array([node]))
                node = self._total(np.append(one, grown), np.array([own.edge - own.knee, own.knee]))
            outputs.append(node)
        return np.array(outputs, np.int32)

    def _offsets(self, own: QuadraticModel) -> IndexArray:
        """Add nodes for the inputs' offsets from the point of expansion, and return them."""
        (logged, centre, scale), extension = own.coordinates, self._extension
        nodes = self._frame.inputs.astype(np.int32)
        nodes[logged] = extension.apply("log", nodes[logged])
        return extension.sum(
            (nodes, extension.constants(centre / scale + own.at)), (1 / scale, -1.0)
        )

    def _solve(self, cost: int, random: np.random.Generator, starts: int) -> Floats:
        """Return the point that minimises the node `cost`, as a point of the frame's model.

        Local solves come first. A global search follows if integers are free or rows are violated.
        """
        base, more = self._frame.model, (0, self._slacks)
        model = dataclasses.replace(
            base, graph=self._extension.graph(), objective=cost, rows=self._rows,
            lower=np.pad(self._lower, more), upper=np.pad(self._upper, more, constant_values=inf),
            integer=np.pad(base.integer, more), outputs=np.zeros(0, np.int32),
            sources=np.arange(base.size + self._slacks),
        )  # fmt: skip
        model = rewrite(model, np.concatenate(self._replaced), np.concatenate(self._replacements))
        start = np.clip(
            np.pad((self._x - self._shift) / self._scale, more), model.lower, model.upper
        )
        found, violation = _descend(model, start, random, starts)
        if (
            model.integer & (model.lower < model.upper)
        ).any() or violation > _INFEASIBLE * _TOLERANCE:
            probes = (
                _PATIENT_PROBES if violation > _INFEASIBLE * _TOLERANCE and starts == 1 else _PROBES
            )
            found = self._search(model, found, random, probes)
        x = found[: base.size] * self._scale + self._shift
        return self._frame.sampler.fit(np.clip(x, *self._ends))

    def _search(
        self, model: SearchModel, x: Floats, random: np.random.Generator, probes: int
    ) -> Floats:
        """Return the best point that `auto` finds from `x`, or `x` if it finds none."""
        names, none, rows = Numbered("x", model.size), np.full(model.size, -1), model.rows
        groups = tuple(g for g in self._frame.permutations if np.ptp(model.lower[g]) == 0)
        kinds_and_steps = model.integer.astype(np.int8), model.integer.astype(float)
        variables = Variables(
            names, model.lower, model.upper, *kinds_and_steps, x, none, (), groups
        )
        constraints = Constraints(Numbered("c", len(rows)), rows.node, rows.lower, rows.upper)
        problem = Problem(
            "", model.graph, variables, Singles(names), model.objective, False, constraints
        )
        run = Run(
            int(random.integers(2**62)), probes, limit=_PROBE_OVERRUN * probes, from_start=True
        )
        try:
            search = Auto(problem, Settings(tolerance=_TOLERANCE, start=x))
        except Infeasible:
            return x
        best = search.run(run, Control(model.size), Link()).best
        return x if best is None else best.x


def _descend(
    model: SearchModel, x: Floats, random: np.random.Generator, starts: int
) -> tuple[Floats, float]:
    """Return the best point of `starts` local solves with fixed integers, and its violation."""
    local, best, rank = Local(model, _TOLERANCE, PROBE_EFFORT, Control(model.size)), x, (inf, inf)
    moving = ~model.integer & (model.upper - model.lower == 1)
    can_relax = (model.integer & (model.lower < model.upper)).any() and local.relaxable
    for turn in range(starts):
        start = np.where(moving, random.random(len(x)), x) if turn else x
        if turn and can_relax:  # start from the continuous relaxation, whose integers get rounded
            start = local.solve(
                local.extend(x), local.lower, local.upper, _RELAXATION_MU, StoppingRule()
            ).x[: len(x)]
        found = local.polish(local.extend(start), _POLISH_MU, lambda _: None)
        if (
            found
            and (
                own := (max(found.violation, _TOLERANCE), found.cost + _LATER_START_HANDICAP * turn)
            )
            < rank
        ):
            best, rank = found.x[: model.size], own
    return best, rank[0]
