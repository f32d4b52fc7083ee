"""A scheduling problem in the form that the kernels take, with conversions from and to points."""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats
from problems.model import Problem
from workers.search.schedules import annealing
from workers.search.schedules.annealing import TaskAnnealer
from workers.search.schedules.generation import Generator
from workers.search.schedules.structure import NOBODY, Structure
from workers.search.structured.cooling import Rises
from workers.search.structured.network import Network, compute_all
from workers.search.structured.scalars import Scalars, completed
from workers.search.structured.search import Session

_FIRST_STRICTNESS = 10.0  # a first multiplier is this many times the cost of the first point


class ScheduleModel:
    """The tasks of a problem, with the generator that turns any point into a schedule."""

    def __init__(self, problem: Problem, tolerance: float, is_literal: bool = False) -> None:
        self.structure = structure = Structure(problem, is_literal)
        variables, count = problem.variables, len(structure.variable)
        is_computed = np.ones(len(structure.graph), bool)
        is_computed[
            [n for r, n in enumerate(structure.resources) if r not in structure.checked]
        ] = False
        # The resources allow no tolerance, since any overlap at all is a clash.
        self.network = Network(structure.graph, structure.roots, is_computed, tolerance)
        self.network.root_tolerance[np.isin(self.network.node, structure.graph.compound_nodes)] = 0
        self.is_free = ~structure.reduced.implied
        self.is_free[structure.variable] = False
        self.scalars = Scalars(variables, self.is_free, structure.one_hot)
        self.generator = Generator(structure, self.network, self.scalars.space)
        self.generator.order[:] = np.arange(count)
        lower, upper = variables.lower[structure.variable], variables.upper[structure.variable]
        by_task = "order wished start blocker is_blocked_by_resource is_marked spare keys"
        self.annealer = TaskAnnealer(
            generator=self.generator,
            scalars=self.scalars,
            rises=Rises(),
            best_x=np.zeros(len(variables)),
            waiters=np.flatnonzero(structure.may_wait),
            may_wait=structure.may_wait,
            floor=np.where(np.isfinite(lower), lower, np.minimum(upper, 0.0)),
            **{name: np.zeros(count) for name in by_task.split()},
        )
        self.size = max(count + len(self.scalars.free), 1)
        self.plain_point = completed(variables, np.full(len(variables), np.nan), structure.one_hot)
        self.network.values[: len(variables)] = self.plain_point
        compute_all(self.network)
        self.priorities = self._priorities()

    def _priorities(self) -> Floats:
        """Return keys for a first order, in which tasks with long chains after them come early."""
        structure, values = self.structure, np.nan_to_num(self.network.values)
        if self.generator.has_back_arcs:
            return np.arange(len(structure.variable), dtype=float)
        chain = [0.0] * len(structure.variable)
        for slot in structure.slots:
            if slot.task != NOBODY:
                chain[slot.task] = max(chain[slot.task], values[slot.length])
        for arc in sorted(structure.arcs, reverse=True):
            if arc.source != NOBODY:
                chain[arc.source] = max(chain[arc.source], values[arc.lag] + chain[arc.target])
        return -np.array(chain)

    def ordered(self, keys: Floats) -> np.ndarray:
        """Return the tasks in the order of these keys, as far as the precedences allow."""
        self.annealer.keys[:] = keys
        annealing.sort_tasks(self.annealer)
        return self.generator.order

    def aim(self, session: Session) -> None:
        """Bind the kernels to a run, and make them keep only points that beat its best one."""
        annealer = self.annealer
        annealer.random, annealer.control, self.generator.work = session.random, session.control, 0
        annealer.best_cost, annealer.has_improved = session.cutoff - self.structure.constant, False
        annealer.best_excess = 0.0 if session.cutoff < math.inf else math.inf

    def load(self, session: Session, x: Floats) -> None:
        """Make the present schedule the one that keeps the order of a point, which may have NaN."""
        annealer, times = self.annealer, x[self.generator.variable]
        is_given = ~np.isnan(times)
        self.network.values[: len(x)] = completed(
            self.structure.variables, x, self.structure.one_hot
        )
        keeps_time = is_given & (self.structure.may_wait | self.generator.has_back_arcs)
        self.generator.wished[:] = np.where(keeps_time, times, annealer.floor)
        latest = np.fmax.reduce(times, initial=0.0) - self.priorities.min(initial=0.0)
        self.ordered(np.where(is_given, times, latest + self.priorities))
        self.aim(session)
        annealing.begin(annealer)
        # From now on, only a task that may gain by waiting has a wish.
        for wished in (self.generator.wished, annealer.wished):
            wished[:] = np.where(self.structure.may_wait, wished, annealer.floor)

    def first_multiplier(self) -> float:
        """Return a multiplier for each row that suits the cost of the present schedule."""
        cost = abs(self.network.totals.guide)
        return _FIRST_STRICTNESS * (cost if 0 < cost < math.inf else 1.0)

    def point(self) -> Floats:
        return self.network.values[: len(self.plain_point)].copy()

    def publish(self, session: Session) -> None:
        if self.annealer.has_improved:
            self.annealer.has_improved = False
            session.offer(self.structure.reduced.submitted(self.annealer.best_x))
