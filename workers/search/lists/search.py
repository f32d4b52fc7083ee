"""The algorithm `auto` for a problem with lists: a series of coolings, alone or on one part."""

from __future__ import annotations

import math
import os
import time
import zlib

import numpy as np

from problems.jit.kernels import Floats
from problems.jit.rng import Random
from problems.model import Problem
from workers.search.contract import Patch, Settings
from workers.search.lists import annealing, arrangement, parts
from workers.search.lists.annealing import Annealer
from workers.search.lists.assembly import ListModel
from workers.search.structured.cooling import Cooling, Rises
from workers.search.structured.implied import reduced
from workers.search.structured.relaxation import bound_by_relaxation
from workers.search.structured.scalars import completed
from workers.search.structured.search import STAMP, Session, StructuredSearch


def _T(name: str, default: float) -> float:
    return float(os.environ.get(name, default))


_HOT, _COLD = (
    _T("HOT", 1.0),
    _T("COLD", 0.015),
)  # the first and the last temperature, in typical rises
# A cooling with fewer probes for each item than this begins cooler, since it could not recover.
_AMPLE_PROBES = _T("AMPLE", 3e6)
_SHORTEST_PER_ITEM = 3000  # probes of the first cooling
_LONGEST = 1e6  # times the number of items to the power 1.5: beyond it, a new start gains more
_FEASIBLE_SHARE = _T("FEAS", 0.8)  # of the time, for which the multipliers aim to meet each rule
# When lanes divide the lists:
_LISTS_PER_PART, _ITEMS_PER_PART = (
    _T("LPP", 3),
    _T("IPP", 50),
)  # the fewest, or few moves would stay within a part
_ROUNDS = 30  # the lists are divided anew at least this often in a cooling
_ROUND_SECONDS, _ROUND_PROBES = 0.15, 6_000_000  # the longest round, by the clock or repeatably
_SHORTEST_ROUND = 1_000_000  # probes; a shorter round would be spent mostly on messages
_HEADER = 8  # numbers at the front of a lane's state: the cooling, `_VERSION`, the room and a seed
_VERSION = zlib.crc32(STAMP)


class ListSearch(StructuredSearch):
    """A problem with lists, prepared for the algorithm `auto`."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(
            problem,
            settings,
            bound_by_relaxation(problem, settings.tolerance),
            reduced(problem, ()),
        )
        self._model = model = ListModel(self._reduced, settings.tolerance)
        rebuilder, free = model.rebuilder, len(model.scalars.free)
        self._items = len(model.state.list_of)
        rebuilder.removed, rebuilder.longest_string, rebuilder.near = (
            _T("REMOVED", 10),
            _T("STRING", 10),
            _T("NEAR", 12),
        )
        self._annealer = Annealer(
            rebuilder=rebuilder, scalars=model.scalars, rises=Rises(),
            small_moves=_T("SMALL", 30) if rebuilder.is_ordered else _T("SMALLU", 100),
            scalar_moves=min(2 + 20 * free // self._items, 20) if free else 0,
            fall=1.1 ** (-(1 - _FEASIBLE_SHARE) / _FEASIBLE_SHARE),
            base_multipliers=model.base_multipliers, is_violated=np.zeros(len(model.base_multipliers)),
            level=model.level, level_step=model.split.level_step, best_x=np.zeros(len(problem.variables)),
        )  # fmt: skip
        is_real = ~problem.variables.discrete & (problem.variables.lower < problem.variables.upper)
        self._is_polished = (
            (is_real | self._reduced.implied) if (is_real & model.is_free).any() else None
        )

    def _search(self, session: Session, saved: Floats | None) -> Floats | None:
        run, annealer = session.run, self._annealer
        annealer.control, annealer.rebuilder.random = session.control, session.random
        annealer.rebuilder.until_blink, annealer.until_update = 100, 0
        annealer.rises.count, annealer.rises.logarithms = 0, 0.0
        session.link.activity = session.link.source = "lists"
        self._restrict(np.zeros(len(self._model.state.merit), np.int32), 0, 1)
        if run.shared is not None:
            saved = run.shared if len(run.shared) and run.shared[5] == _VERSION else None
        if (
            cooling := self._begin(session) if saved is None else self._resume(session, saved)
        ) is None:
            return None
        if run.shared is not None:
            self._round(session, cooling, saved is None)
        while run.shared is None and not session.is_over:
            if cooling.is_over:
                self._begin_cooling(session, cooling, 1)
            self._stretch(session, cooling, 1)
        return self._saved(session, cooling)

    def _begin(self, session: Session) -> Cooling | None:
        """Make a first point, and return a cooling that has not begun. None means a stop."""
        model, x = self._model, self._first_point(session)
        model.make_room(model.least_room)
        model.state.multipliers[:], model.network.multipliers[:] = (
            model.base_multipliers,
            model.network.base_multiplier,
        )
        if model.level >= 0:
            model.network.values[model.level] = 0.0
        is_fresh = np.isnan(x[model.state.member]).any()
        self._load(session, completed(self._problem.variables, x, model.one_hot))
        if not annealing.complete(self._annealer, bool(is_fresh)):
            return None
        annealing.set_level(self._annealer)
        self._publish(session)
        return Cooling()

    def _resume(self, session: Session, saved: Floats) -> Cooling:
        model, rules = self._model, len(self._model.state.multipliers)
        header, own, others, x = np.split(
            saved, [_HEADER, _HEADER + rules, len(saved) - len(self._problem.variables)]
        )
        model.state.multipliers[:], model.network.multipliers[:] = own, others
        model.make_room(int(header[-2]))
        self._seed = int(header[-1])
        self._load(session, x)
        return Cooling(*header[:5].tolist())

    def _saved(self, session: Session, cooling: Cooling) -> Floats:
        model, header = self._model, np.zeros(_HEADER)
        header[:] = *cooling.numbers(), _VERSION, model.state.room, session.run.seed % 2**50
        return np.concatenate(
            [header, model.state.multipliers, model.network.multipliers, self._point()]
        )

    def _load(self, session: Session, x: Floats) -> None:
        self._model.load(self._problem.variables.nearest(x))
        self._aim(session)
        annealing.set_level(self._annealer)
        self._model.state.work = 0

    def _aim(self, session: Session) -> None:
        """Make the kernel keep only points that beat the best one known."""
        annealer = self._annealer
        annealer.best_cost = session.cutoff - self._model.split.constant
        annealer.best_excess, annealer.has_improved = (
            0.0 if session.cutoff < math.inf else math.inf,
            False,
        )

    def _point(self) -> Floats:
        arrangement.write_point(self._model.state, x := np.zeros(len(self._problem.variables)))
        return x

    def _publish(self, session: Session) -> None:
        if self._annealer.has_improved:
            self._annealer.has_improved = False
            session.offer(self._reduced.submitted(self._annealer.best_x))

    def _begin_cooling(self, session: Session, cooling: Cooling, parts: int) -> None:
        """Begin the next cooling, from the job's best point if that is feasible."""
        session.listen()
        state = self._model.state
        cost = state.totals.cost + state.network.totals.cost + self._model.split.constant
        is_ahead = cost <= session.cutoff and annealing.anneal(self._annealer, 0, 0)
        if session.best and session.cutoff < math.inf and not is_ahead:
            self._load(session, session.best.x)
        size = self._items + len(self._model.scalars.free)
        cooling.begin_next(
            _SHORTEST_PER_ITEM * size,
            _LONGEST * size**1.5 / (100 if size < 15 else 1),
            parts * session.probes_left,
        )

    def _stretch(
        self, session: Session, cooling: Cooling, parts: int, patience: float = 1.0
    ) -> bool:
        """Anneal for a short while at the cooling's temperature. Return whether the end is feasible.

        If it is not, the annealing goes on for up to `patience` times as long.
        """
        annealer, control, model = self._annealer, session.control, self._model
        probes, began = self._stretch_probes(session, cooling, parts, self._items), control.probes
        hot = (
            _HOT * min(cooling.length / (_AMPLE_PROBES * self._items), 1.0) ** _T("POWER", 0.25)
            if self._items > 30
            else _HOT
        )
        annealer.temperature, annealer.unit = (
            cooling.temperature(max(hot, _COLD), _COLD),
            cooling.unit or model.item_cost,
        )
        is_feasible = annealing.anneal(
            annealer, began + int(probes), began + int(patience * probes)
        )
        cooling.advance(parts * (control.probes - began))
        cooling.measure(annealer.rises)
        self._publish(session)
        if model.state.wants_room:
            x = self._point()
            model.make_room(min(2 * model.state.room, self._items))
            self._load(session, x)
        if cooling.is_over and (x := self._polish(session, self._point())) is not None:
            session.offer(x)
            session.link.activity = session.link.source = "lists"
        return is_feasible

    def _restrict(self, part_of: np.ndarray, part: int, count: int) -> None:
        parts.restrict(self._model.rebuilder, part_of, part, count)

    def _round(self, session: Session, cooling: Cooling, is_first: bool) -> None:
        """Improve this lane's part of the shared point for one round, and make the patch."""
        run, model, state = session.run, self._model, self._model.state
        used = len(state.merit) - state.empty_count
        count = int(min(run.lanes, used // _LISTS_PER_PART, self._items // _ITEMS_PER_PART))
        is_divided = model.is_separable and not len(model.scalars.free) and not is_first
        count = max(count, 1) if is_divided else 1
        if run.lane == 0 and not is_first:
            session.offer(
                self._reduced.submitted(self._point())
            )  # the lanes' gains together, which none has seen
        if cooling.is_over:
            session.best = run.incumbent  # all lanes must begin from the same point
            self._begin_cooling(session, cooling, count)
        part_of, part = np.zeros(len(state.merit), np.int32), run.lane % count
        if count > 1:
            parts.divide(
                model.rebuilder, Random(state=self._seed), count, part_of, np.zeros(len(part_of))
            )
        self._restrict(part_of, part, count)
        if model.rebuilder.item_count and model.rebuilder.list_count:
            self._anneal_part(session, cooling, count)
        saved, rebuilder = self._saved(session, cooling), model.rebuilder
        first = len(saved) - len(self._problem.variables)
        indices = (
            first + state.member[rebuilder.items[: rebuilder.item_count]]
            if count > 1
            else first + np.arange(len(saved) - first)
        )
        indices = np.append(np.arange(first * (part == 0)), indices).astype(np.int32)
        totals = state.totals, model.network.totals
        excess = (
            sum(each.excess for each in totals if each.violated)
            + math.inf ** bool(sum(t.undefined for t in totals))
            - 1
        )
        session.patch = Patch(
            part, count, (excess, sum(t.guide for t in totals)), len(saved), indices, saved[indices]
        )

    def _anneal_part(self, session: Session, cooling: Cooling, count: int) -> None:
        """Anneal for one round. If the point was feasible at any time, it is so at the end."""
        control, began = session.control, time.thread_time()
        until = control.probes + max(cooling.length / count / _ROUNDS, _SHORTEST_ROUND)
        until = min(until, _ROUND_PROBES if self._settings.repeatable else math.inf)
        feasible = self._point() if annealing.anneal(self._annealer, 0, 0) else None
        is_feasible = True
        while control.probes < until and not cooling.is_over and not session.is_over:
            if not self._settings.repeatable and time.thread_time() - began > _ROUND_SECONDS:
                break
            is_feasible = self._stretch(session, cooling, count, patience=2.0)
            feasible = self._point() if is_feasible else feasible
        if not is_feasible and feasible is not None:
            self._load(session, feasible)
