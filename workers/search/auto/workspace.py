"""A problem's presolved model and the solvers for it, each built when it is first needed."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np

from problems import collector
from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.model import SearchModel
from problems.presolve.reduce import positions, presolve, standard
from workers.search.annealing.anneal import Annealer
from workers.search.annealing.flips import Flips, flips_of
from workers.search.annealing.prohibitive import softened
from workers.search.auto.postsolver import Postsolver
from workers.search.auto.sampler import Sampler
from workers.search.auto.units import in_units
from workers.search.branch_and_bound.pump import Penalised
from workers.search.contract import Settings
from workers.search.control import Control
from workers.search.interior_point.local import Local
from workers.search.interior_point.residuals import LeastResiduals
from workers.search.linear import load
from workers.search.linear.approximation import Approximation
from workers.search.linear.context import Nonconvex
from workers.search.linear.cover import Covers
from workers.search.linear.fixing import Fixer
from workers.search.link import Link
from workers.search.permutations.assignment import QuadraticAssignment
from workers.search.permutations.pairs import Pairs, pairs_of
from workers.search.permutations.tour import Tour, tour_of
from workers.search.sparse.factor import TooDense
from workers.search.tape.box import narrow
from workers.search.tape.build import tape_of
from workers.search.tape.incremental import Incremental

PROBE_EFFORT = 200  # the work that counts as one probe; a unit is about one multiply-and-add
# A relaxation is dense if the effort of a Newton step is above both of these.
_COSTLY_STEP = 8e6  # in all
_DENSE_STEP = 3000  # for each variable
# With up to this many variables, our own tree visits thousands of nodes before HiGHS has begun.
_FEW_VARIABLES = 100
_PRICES = 1.5, 4.0, 12.0  # costs for a prohibited choice, in multiples of the largest ordinary cost
_DELAY_STEPS = 200  # a dense relaxation waits for the work of this many steps, about a few solves
_TOO_DENSE = (
    "the model's second derivatives would need several gigabytes, so the local solver and "
    "branch and bound are left out, and the search is annealing alone"
)


def _annealer_of(pairs: Pairs) -> Tour | QuadraticAssignment:
    return tour_of(pairs, PROBE_EFFORT) or QuadraticAssignment(pairs, PROBE_EFFORT)


def _softer(pairs: Pairs, price: float) -> Tour | QuadraticAssignment | None:
    """Return an annealer for the permutation with its huge costs reduced, or None if it has none.

    Such costs usually stand for forbidden choices. They become about `price` times the largest
    ordinary cost.
    """
    distance, own = softened(pairs.distance, price), softened(pairs.own, price)
    if distance is pairs.distance and own is pairs.own:
        return None
    return _annealer_of(pairs._replace(distance=distance, own=own))


class Workspace:
    """The presolved model of one problem, with the solvers that its runs on a worker share."""

    @collector.paused()
    def __init__(
        self, problem: Problem, settings: Settings, model: SearchModel | None = None
    ) -> None:
        self.problem, self.settings = problem, settings
        load.stretch()  # starts a new sample, so that the next estimate describes this job
        plain = "presolve" in settings.without
        model = standard(problem) if plain else model or presolve(problem, settings.tolerance)
        start = None if settings.start is None else positions(problem, model, settings.start)
        self.permutations = problem.variables.permutations  # presolve does not renumber them
        self.model, self.units = in_units(model, start)
        self.postsolver = Postsolver(problem, self.model, self.units, settings.tolerance)
        self.sampler = Sampler(self.model, self.permutations)
        self.warnings: list[str] = []

    def position(self, submitted: Floats) -> Floats:
        """Return a point of the submitted problem as a point of the model. NaN stays NaN."""
        return positions(self.problem, self.model, submitted) / self.units.variables

    def start_point(self, default: Floats | float) -> Floats:
        """Return the user's start as a point of the model, with `default` where none is given."""
        wished = self.settings.start
        given = np.full(self.model.size, np.nan) if wished is None else self.position(wished)
        return self.sampler.fit(np.where(np.isnan(given), default, given))

    def begin(self, control: Control, link: Link, quality: float) -> None:
        """Attach the control of a new run, which counts the work and can stop it."""
        self._control = control
        self.postsolver.begin(control, link, quality)
        if vars(self).get("local"):  # a solver that is built later gets the control then
            cast(Local, self.local).begin(control)

    @cached_property
    @collector.paused()
    def annealer(self) -> Annealer:
        # Annealing jumps about in memory, so each unit of its effort takes twice as long.
        return Annealer(
            self.model,
            self.settings.tolerance,
            PROBE_EFFORT // 2,
            self.settings.without,
            self.permutations,
        )

    @cached_property
    def flips(self) -> Flips | None:
        """The annealer for a quadratic over binaries, or None if the model is not of that form."""
        return None if self.permutations else flips_of(self.model, PROBE_EFFORT)

    @cached_property
    @collector.paused()
    def orderings(self) -> list[tuple[Pairs, Tour | QuadraticAssignment]]:
        """The permutations whose cost is a tour or an assignment, each with its annealer."""
        found = (
            pairs_of(self.model, group, self.settings.tolerance) for group in self.permutations
        )
        costly = (pairs for pairs in found if pairs and (pairs.flow.any() or pairs.own.any()))
        return [(pairs, _annealer_of(pairs)) for pairs in costly]

    @cached_property
    def softer_orderings(self) -> list[list[Tour | QuadraticAssignment]]:
        """For each tour or assignment in `orderings`, annealers with its huge costs made moderate.

        Such costs usually stand for forbidden choices. The list is empty for a permutation without
        any.
        """
        return [
            [*filter(None, (_softer(pairs, price) for price in _PRICES))]
            for pairs, _ in self.orderings
        ]

    @cached_property
    @collector.paused()
    def local(self) -> Local | None:
        """The local solver, or None if it is left out, has nothing to do, or would be too dense."""
        if "polish" in self.settings.without or not self.model.size:
            return None
        if self.permutations and self.model.integer.all():
            return None
        try:
            return Local(self.model, self.settings.tolerance, PROBE_EFFORT, self._control)
        except TooDense:
            self.warnings.append(_TOO_DENSE)
            return None

    @cached_property
    def polishes(self) -> bool:
        """Whether there is a local solver, and a continuous variable for it to move."""
        return self.local is not None and len(self.local.integers) < len(self.local.lower)

    @cached_property
    def has_long_episodes(self) -> bool:
        """Whether the model is large for the local solver, which makes its episodes long.

        A model with only integers and no rows has short episodes, whatever its size.
        """
        if self.local is None or not (self.polishes or len(self.model.rows)):
            return False
        return self.local.large

    @property
    def has_many_variables(self) -> bool:
        """Whether the model has more than `_FEW_VARIABLES` variables."""
        return self.model.size > _FEW_VARIABLES

    @cached_property
    def relaxation_delay(self) -> float:
        """The probes that go to other heuristics before a dense relaxation is solved, or else 0.

        Such a relaxation would give no point for seconds. Its cost comes from fill in the factor,
        which vanishes as integers are fixed.
        """
        effort = self.local.step_effort if self.local and self.branches else 0.0
        dense = effort > max(_COSTLY_STEP, _DENSE_STEP * self.model.size)
        return _DELAY_STEPS * effort / PROBE_EFFORT if dense else 0.0

    @cached_property
    def branches(self) -> bool:
        """Whether the model has integers and a continuous relaxation to branch on."""
        if self.permutations or "tree" in self.settings.without:
            return False
        return self.local is not None and self.local.relaxable

    @cached_property
    def approximation(self) -> Approximation:
        assert self.local
        return Approximation(self.local.box)

    @cached_property
    def fixer(self) -> Fixer:
        assert self.local
        # This counts no probes, since only the first run on each worker would pay them.
        narrow(self.local.box, self.local.lower.copy(), self.local.upper.copy())
        centre = self.local.extend(self.sampler.centre())
        return Fixer(self.approximation.program([centre], Nonconvex.ENVELOPE))

    @cached_property
    @collector.paused()
    def penalised(self) -> Penalised:
        assert self.local
        return Penalised(self.local)

    @cached_property
    @collector.paused()
    def least_residuals(self) -> LeastResiduals:
        assert self.local
        return LeastResiduals(self.local)

    @cached_property
    def covers(self) -> Covers:
        assert self.local
        return Covers(self.local.model)

    @cached_property
    def links(self) -> Incremental:
        """An incremental evaluator of the model, which also knows the nodes that use each node.

        It evaluates the local solver's smooth reformulation of the model, if there is a local
        solver.
        """
        return Incremental(self.local.tape if self.local else tape_of(self.model))
