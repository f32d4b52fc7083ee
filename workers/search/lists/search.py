"""The algorithm `auto` for a problem with lists: a series of coolings, alone or on one part."""

from __future__ import annotations

import math
import time

import numpy as np

from problems.jit.kernels import Floats
from problems.jit.rng import Random
from problems.model import Problem
from workers.search.contract import Patch, Settings
from workers.search.lists import annealing, parts
from workers.search.lists.lane import Lane, is_readable
from workers.search.structured.cooling import Cooling
from workers.search.structured.implied import reduced
from workers.search.structured.relaxation import bound_by_relaxation
from workers.search.structured.search import Session, StructuredSearch

_HOT, _COLD = 2.0, 0.015  # the first and the last temperature, in typical rises
# A cooling with fewer probes for each item than this begins cooler, since it could not recover.
# A problem with very few items recovers at once.
_AMPLE_PROBES, _VERY_FEW_ITEMS = 3e6, 30
_SHORTEST_PER_ITEM = 3000  # probes of the first cooling
# Probes of the longest cooling, times the number of items to the power 1.5. Beyond it, a new start
# gains more. A tiny problem needs far fewer.
_LONGEST, _LONGEST_IF_TINY, _TINY = 1e6, 1e4, 15
# When lanes divide the lists:
# The least size of a part. Lanes gain more from competing on such a part than from smaller ones.
_LISTS_PER_PART, _ITEMS_PER_PART = 6, 125
# The rounds that a cooling should have, and the fewest. An item changes its part only between two.
_ROUNDS, _FEWEST_ROUNDS = 300, 20
_ROUND_SECONDS, _ROUND_PROBES = 0.15, 6_000_000  # the longest round, by the clock or repeatably
_SHORTEST_ROUND = 400_000  # probes; a shorter round would be spent mostly on messages


class ListSearch(StructuredSearch):
    """A problem with lists, prepared for the algorithm `auto`."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        bound = bound_by_relaxation(problem, settings.tolerance)
        super().__init__(problem, settings, bound, reduced(problem, ()))
        self._lane = Lane(self._reduced, settings.tolerance)
        self._model, variables = self._lane.model, problem.variables
        is_real = ~variables.discrete & (variables.lower < variables.upper)
        if (is_real & self._model.is_free).any():
            self._is_polished = is_real | self._reduced.implied

    def _search(self, session: Session, state: Floats | None) -> Floats | None:
        lane, shared = self._lane, session.run.shared
        lane.attach(session)
        session.link.activity = session.link.source = "lists"
        self._take_part(0, 1)
        if shared is not None:
            state = shared if is_readable(shared) else None
        if state is None and not lane.begin(session, self._first_point(session)):
            return None
        cooling = Cooling() if state is None else lane.resume(session, state)
        if shared is not None:
            self._round(session, cooling, is_first=state is None)
        while shared is None and not session.is_over:
            if cooling.is_over:
                self._begin_cooling(session, cooling, 1)
            self._stretch(session, cooling, 1)
        return lane.saved(session, cooling)

    def _begin_cooling(self, session: Session, cooling: Cooling, part_count: int) -> None:
        """Begin the next cooling, from the job's best point if that is feasible."""
        session.listen()
        lane = self._lane
        is_ahead = lane.cost <= session.cutoff and lane.is_feasible
        if session.best and session.cutoff < math.inf and not is_ahead:
            lane.load(session, session.best.x)
        size = lane.items + len(self._model.scalars.free)
        longest = (_LONGEST_IF_TINY if size < _TINY else _LONGEST) * size**1.5
        shortest = _SHORTEST_PER_ITEM * size
        if part_count > 1:
            shortest = max(shortest, _FEWEST_ROUNDS * part_count * _SHORTEST_ROUND)
        cooling.begin_next(shortest, longest, part_count * session.probes_left)

    def _temperature(self, cooling: Cooling) -> float:
        items = self._lane.items
        share = min(cooling.length / (_AMPLE_PROBES * items), 1.0) if items > _VERY_FEW_ITEMS else 1
        return cooling.temperature(max(_HOT * share**0.25, _COLD), _COLD)

    def _stretch(
        self, session: Session, cooling: Cooling, part_count: int, patience: int = 1
    ) -> bool:
        """Anneal briefly at the cooling's temperature. Return whether the last point is feasible.

        If it is not, the annealing goes on for up to `patience` times as long.
        """
        lane, annealer, control = self._lane, self._lane.annealer, session.control
        probes = self._stretch_probes(session, cooling, part_count, lane.items)
        annealer.temperature = self._temperature(cooling)
        annealer.unit = cooling.unit or self._model.item_cost
        began = control.probes
        is_feasible = annealing.anneal(annealer, began + probes, began + patience * probes)
        cooling.advance(part_count * (control.probes - began))
        cooling.measure(annealer.rises)
        lane.publish(session)
        lane.grow_if_full(session)
        if cooling.is_over and (x := self._polish(session, cooling, lane.point())) is not None:
            session.offer(x)
            session.link.activity = session.link.source = "lists"
        return is_feasible

    def _round(self, session: Session, cooling: Cooling, is_first: bool) -> None:
        """Improve this lane's part of the shared point for one round, and make the patch."""
        run, lane, rebuilder = session.run, self._lane, self._model.rebuilder
        count = 1 if is_first else self._part_count(run.lanes)
        if run.lane == 0 and not is_first:
            # No lane has yet seen the gains of all lanes together.
            session.offer(self._reduced.submitted(lane.point()))
        if cooling.is_over:
            session.best = run.incumbent  # all lanes must begin from the same point
            self._begin_cooling(session, cooling, count)
        part = run.lane % count
        self._take_part(part, count)
        if rebuilder.item_count and rebuilder.list_count:
            self._anneal_part(session, cooling, count)
        saved = lane.saved(session, cooling)
        first = len(saved) - len(self._problem.variables)
        if count > 1:
            changed = first + self._model.state.member[rebuilder.items[: rebuilder.item_count]]
        else:
            changed = np.arange(first, len(saved), dtype=np.int32)
        if part == 0:  # this part also speaks for the cooling and the multipliers
            changed = np.append(np.arange(first), changed)
        indices = changed.astype(np.int32)
        session.patch = Patch(part, count, lane.score, len(saved), indices, saved[indices])

    def _part_count(self, lanes: int) -> int:
        """Return into how many parts the lanes divide the lists."""
        model = self._model
        if not model.is_separable or len(model.scalars.free):
            return 1
        used = len(model.state.merit) - model.state.empty_count
        return max(min(lanes, used // _LISTS_PER_PART, self._lane.items // _ITEMS_PER_PART), 1)

    def _take_part(self, part: int, count: int) -> None:
        """Divide the lists as every other lane does, and let moves change only one part."""
        rebuilder, lists = self._model.rebuilder, len(self._model.state.merit)
        part_of = np.zeros(lists, np.int32)
        if count > 1:
            random = Random(state=self._lane.shared_seed)
            parts.divide(rebuilder, random, count, part_of, np.zeros(lists))
        parts.restrict(rebuilder, part_of, part, count)

    def _anneal_part(self, session: Session, cooling: Cooling, count: int) -> None:
        """Anneal for one round. If the point was feasible at any time, it is so at the end."""
        lane, control, began = self._lane, session.control, time.thread_time()
        rounds = _ROUNDS if session.run.lanes > 1 else 1  # a single lane has nothing to exchange
        until = control.probes + max(cooling.length / count / rounds, _SHORTEST_ROUND)
        until = min(until, _ROUND_PROBES if self._settings.repeatable else math.inf)
        last_feasible = lane.point() if lane.is_feasible else None
        is_feasible = True
        while control.probes < until and not cooling.is_over and not session.is_over:
            if not self._settings.repeatable and time.thread_time() - began > _ROUND_SECONDS:
                break
            is_feasible = self._stretch(session, cooling, count, patience=2)
            if is_feasible:
                last_feasible = lane.point()
        if not is_feasible and last_feasible is not None:
            lane.load(session, last_feasible)
