"""A problem's presolved model and the machinery for it, each piece built when first needed."""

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
_COSTLY_STEP, _DENSE_STEP = 8e6, 3000  # the effort of a Newton step: in all, and for each variable
_SMALL = 100  # variables: our own tree makes thousands of nodes while HiGHS prepares its first
_PRICES = 1.5, 4.0, 12.0  # of a prohibited choice, in multiples of the dearest ordinary one
_DELAY_STEPS = 200  # a few relaxations
_TOO_DENSE = (
    "the model's second derivatives would need several gigabytes, so the local solver and "
    "branch and bound are left out, and the search is annealing alone"
)


def _annealer_of(pairs: Pairs) -> Tour | QuadraticAssignment:
    return tour_of(pairs, PROBE_EFFORT) or QuadraticAssignment(pairs, PROBE_EFFORT)


def _softer(pairs: Pairs, price: float) -> Tour | QuadraticAssignment | None:
    distance, own = softened(pairs.distance, price), softened(pairs.own, price)
    if distance is pairs.distance and own is pairs.own:
        return None
    return _annealer_of(pairs._replace(distance=distance, own=own))


class Workspace:
    @collector.paused()
    def __init__(
        self, problem: Problem, settings: Settings, model: SearchModel | None = None
    ) -> None:
        self.problem, self.settings = problem, settings
        load.stretch()  # so that the next estimate is of this job
        plain = "presolve" in settings.without
        model = standard(problem) if plain else model or presolve(problem, settings.tolerance)
        start = None if settings.start is None else positions(problem, model, settings.start)
        self.permutations = problem.variables.permutations  # presolve leaves their numbers alone
        self.model, self.units = in_units(model, start)
        self.postsolver = Postsolver(problem, self.model, self.units, settings.tolerance)
        self.sampler = Sampler(self.model, self.permutations)
        self.warnings: list[str] = []

    def position(self, submitted: Floats) -> Floats:
        """A point of the problem as one of the model. NaN stays NaN."""
        return positions(self.problem, self.model, submitted) / self.units.variables

    def start_point(self, default: Floats | float) -> Floats:
        """Return the user's start as a point of the model, with `default` where none is given."""
        wished = self.settings.start
        given = np.full(self.model.size, np.nan) if wished is None else self.position(wished)
        return self.sampler.fit(np.where(np.isnan(given), default, given))

    def begin(self, control: Control, link: Link, quality: float) -> None:
        """Count the work of a new run, and obey its stop."""
        self._control = control
        self.postsolver.begin(control, link, quality)
        if vars(self).get("local"):  # one that is made later takes the control then
            cast(Local, self.local).begin(control)

    @cached_property
    @collector.paused()
    def annealer(self) -> Annealer:
        # The walk jumps about in memory, so each of its units takes twice as long.
        return Annealer(
            self.model,
            self.settings.tolerance,
            PROBE_EFFORT // 2,
            self.settings.without,
            self.permutations,
        )

    @cached_property
    def flips(self) -> Flips | None:
        return None if self.permutations else flips_of(self.model, PROBE_EFFORT)

    @cached_property
    @collector.paused()
    def orderings(self) -> list[tuple[Pairs, Tour | QuadraticAssignment]]:
        """The permutations whose cost has a form with an annealer of its own."""
        found = (
            pairs_of(self.model, group, self.settings.tolerance) for group in self.permutations
        )
        costly = (pairs for pairs in found if pairs and (pairs.flow.any() or pairs.own.any()))
        return [(pairs, _annealer_of(pairs)) for pairs in costly]

    @cached_property
    def softer_orderings(self) -> list[list[Tour | QuadraticAssignment]]:
        """For each of `orderings`, annealers with its prohibitive costs at moderate prices."""
        return [
            [*filter(None, (_softer(pairs, price) for price in _PRICES))]
            for pairs, _ in self.orderings
        ]

    @cached_property
    @collector.paused()
    def local(self) -> Local | None:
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
        return self.local is not None and len(self.local.integers) < len(self.local.lower)

    @cached_property
    def large(self) -> bool:
        """Its episodes are long. With only integers and no rows they are not, whatever its size."""
        if self.local is None or not (self.polishes or len(self.model.rows)):
            return False
        return self.local.large

    @property
    def sizeable(self) -> bool:
        return self.model.size > _SMALL

    @cached_property
    def relaxation_delay(self) -> float:
        """Probes that go to other kinds before a relaxation so costly that it would show no point
        for seconds. Dense fill makes it so, and vanishes as integers are fixed."""
        effort = self.local.step_effort if self.local and self.branches else 0.0
        dense = effort > max(_COSTLY_STEP, _DENSE_STEP * self.model.size)
        return _DELAY_STEPS * effort / PROBE_EFFORT if dense else 0.0

    @cached_property
    def branches(self) -> bool:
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
        """Of the smooth form, where there is one."""
        return Incremental(self.local.tape if self.local else tape_of(self.model))
