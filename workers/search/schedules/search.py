"""The algorithm `auto` for a problem with resources: a series of ever longer searches."""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.submitted import has_finite_data
from workers.search.contract import Settings
from workers.search.schedules.bounds import makespan_bound, require_room, require_time
from workers.search.schedules.makespan import tabulated
from workers.search.schedules.methods import Annealing, Method
from workers.search.schedules.model import ScheduleModel
from workers.search.schedules.populations import Genetic, Memetic
from workers.search.structured.cooling import Cooling, Rises
from workers.search.structured.relaxation import bound_by_relaxation
from workers.search.structured.search import Session, StructuredSearch

_SHORTEST, _LONGEST = 200, 20_000  # probes of a cooling, times the square of the model's size
_MOST_FIRST_PROBES = 5_000_000
_TINY = 20  # tasks and choices
_ANNEALING = 0  # the index of the general method
_HEADER = 7  # numbers at the front of a lane's state: the cooling, the method and a multiplier


class ScheduleSearch(StructuredSearch):
    """A problem with `no_overlap` or `cumulative`, prepared for the algorithm `auto`.

    A makespan has methods of its own, which ignore deadlines and other rows. If their best schedule
    breaks such a row, they take turns with the annealing. On a tiny model all methods take turns,
    and so does an annealing of the starts themselves, which can reach any schedule at all.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        bound = bound_by_relaxation(problem, settings.tolerance)
        self._model = model = ScheduleModel(problem, settings.tolerance)
        with np.errstate(all="ignore"):
            if has_finite_data(problem):
                require_room(problem, settings.tolerance)
                bound = max(bound, makespan_bound(model.structure))
            self._methods: list[Method] = [Annealing(model), *self._makespan_methods()]
            self._models, self._first = [model], len(self._methods) - 1
            if model.size < _TINY and model.structure.resources:
                self._models.append(ScheduleModel(problem, settings.tolerance, is_literal=True))
                self._methods.append(Annealing(self._models[-1]))
        super().__init__(problem, settings, bound, model.structure.reduced)
        self._may_refute = has_finite_data(problem)  # until that has been tried
        variables = problem.variables
        is_real = ~variables.discrete & model.is_free
        if is_real.any() or model.structure.may_wait.any():
            self._is_polished = (is_real | ~model.is_free) & (variables.lower < variables.upper)

    def _makespan_methods(self) -> list[Method]:
        model, lines = self._model, self._model.generator.lines
        table = tabulated(model.structure, model.generator, model.scalars.free, model.plain_point)
        if table is None:
            return []
        ways = [way for own in table.ways for way in own]
        capacity = model.network.values[lines.capacity[lines.resource]]
        needs_one_machine = (
            len(way.slots) <= 1 and all(2 * way.uses[0] > capacity[slot] for slot in way.slots)
            for way in ways
        )
        if all(needs_one_machine):
            return [Memetic(model, table)]
        is_project = len(ways) == len(table.ways) and not len(lines.setups)
        return [Genetic(model, table)] if is_project else []

    def _search(self, session: Session, saved: Floats | None) -> Floats:
        model, control = self._model, session.control
        if saved is None:
            session.link.activity = session.link.source = self._methods[0].name
            model.load(session, self._first_point(session))
            model.publish(session)
            session.restart_timing()
            cooling, number = Cooling(), -1
            self._reset(model.first_multiplier())
        else:
            cooling, number = Cooling(*saved[:5].tolist()), int(saved[5])
            self._reset(saved[6])
            model.network.values[: len(model.plain_point)] = model.plain_point
            if number >= 0:
                self._methods[number].restore(session, saved[_HEADER:])
        while not session.is_over:
            if cooling.is_over:
                number = self._begin_cooling(session, cooling, number)
            method, began = self._methods[number], control.probes
            session.link.activity = session.link.source = method.name
            probes = self._stretch_probes(session, cooling, 1, model.size)
            method.advance(session, cooling, began + probes)
            cooling.advance(control.probes - began)
            if cooling.is_over and isinstance(method, Annealing):
                self._set_times(session, cooling, method.model.point())
        header = [*cooling.numbers(), number, model.network.base_multiplier]
        return np.concatenate([header, self._methods[number].saved() if number >= 0 else []])

    def _set_times(self, session: Session, cooling: Cooling, x: Floats) -> None:
        """Offer the schedule that has the best times for the orders of `x`."""
        if (polished := self._polish(session, cooling, x)) is not None:
            for model in self._models:  # none of which allows an overlap within the tolerance
                model.load(session, polished)
                model.publish(session)

    def _reset(self, multiplier: float) -> None:
        """Forget what an earlier run left in the models."""
        for model in self._models:
            model.annealer.rises = Rises()
            model.network.multipliers[:] = model.network.base_multiplier = multiplier

    def _next_method(self, session: Session, cooling: Cooling, last: int) -> int:
        if last < 0:
            return self._first
        if self._model.size < _TINY:
            return (last - 1) % len(self._methods)
        if last == _ANNEALING:  # the last cooling stays with the method that respects every row
            return _ANNEALING if cooling.is_last else self._first
        return _ANNEALING if self._methods[last].is_refuted(session) else last

    def _begin_cooling(self, session: Session, cooling: Cooling, last: int) -> int:
        """Begin the next cooling, and return the index of its method."""
        session.listen()
        if last >= 0 and session.cutoff == math.inf and self._may_refute:
            require_time(self._problem, self._settings.tolerance)
            self._may_refute = False
        model, size = self._model, max(self._model.size, 5)
        shortest = min(_SHORTEST * size**2, _MOST_FIRST_PROBES)
        longest = _LONGEST * size**2 * max(size / _TINY, 1)
        cooling.begin_next(shortest, longest, session.probes_left)
        number = self._next_method(session, cooling, last)
        x = session.best.x if session.best and session.cutoff < math.inf else model.point()
        self._methods[number].begin(session, cooling, x)
        return number
