"""The lists that one lane anneals, and the vector of numbers in which they are saved."""

from __future__ import annotations

import math
import zlib

import numpy as np

from problems.jit.kernels import Floats
from workers.search.lists import annealing, arrangement
from workers.search.lists.annealing import Annealer
from workers.search.lists.assembly import ListModel
from workers.search.lists.forbidden import with_finite_tables
from workers.search.structured.cooling import Cooling, Rises
from workers.search.structured.implied import Reduced
from workers.search.structured.scalars import completed
from workers.search.structured.search import STAMP, Session

# Small moves for each rebuild. Where the order is free they cost less, so there are more.
_SMALL_MOVES_IF_ORDERED, _SMALL_MOVES_IF_UNORDERED = 30, 100
_MOST_SCALAR_MOVES = 20  # for each rebuild, reached when there are as many variables as items
# A saved state begins with the cooling's numbers, and then has these. The multipliers and the point
# follow.
_VERSION_AT, _ROOM_AT, _SEED_AT, _HEADER = 5, 6, 7, 8
_VERSION = zlib.crc32(STAMP)


def is_readable(saved: Floats) -> bool:
    """Return whether this code wrote the state."""
    return len(saved) > _HEADER and saved[_VERSION_AT] == _VERSION


class Lane:
    """The current point of the annealing, with its multipliers."""

    def __init__(self, reduced: Reduced, tolerance: float) -> None:
        self._reduced, self._variables = reduced, reduced.problem.variables
        self.model = model = ListModel(
            reduced._replace(problem=with_finite_tables(reduced.problem)), tolerance
        )
        self.items = len(model.state.list_of)
        self.shared_seed = 0  # all lanes that resume one state divide its lists with this seed
        free, is_ordered = len(model.scalars.free), model.rebuilder.is_ordered
        scalar_moves = min(2 + _MOST_SCALAR_MOVES * free // self.items, _MOST_SCALAR_MOVES)
        self.annealer = Annealer(
            rebuilder=model.rebuilder,
            scalars=model.scalars,
            rises=Rises(),
            small_moves=_SMALL_MOVES_IF_ORDERED if is_ordered else _SMALL_MOVES_IF_UNORDERED,
            scalar_moves=scalar_moves if free else 0,
            base_multipliers=model.base_multipliers,
            is_violated=np.zeros(len(model.base_multipliers)),
            level=model.level,
            level_step=model.split.level_step,
            best_x=np.zeros(len(self._variables)),
        )

    def attach(self, session: Session) -> None:
        """Use this run's limits and random numbers, and forget what an earlier run left."""
        annealer = self.annealer
        annealer.control, annealer.rebuilder.random = session.control, session.random
        annealer.rebuilder.until_blink, annealer.until_update = 100, 0
        annealer.rises = Rises()

    def begin(self, session: Session, x: Floats) -> bool:
        """Complete a point that is NaN where it has no value. Return False if the run stopped."""
        model = self.model
        model.make_room(model.least_room)
        model.state.multipliers[:] = model.base_multipliers
        model.network.multipliers[:] = model.network.base_multiplier
        if model.level >= 0:
            model.network.values[model.level] = 0.0
        is_fresh = bool(np.isnan(x[model.state.member]).any())
        self.load(session, completed(self._variables, x, model.one_hot))
        if not annealing.complete(self.annealer, is_fresh):
            return False
        annealing.set_level(self.annealer)
        self.publish(session)
        annealing.anneal(self.annealer, 0, 0)  # loads the kernel, and makes no move
        session.restart_timing()
        return True

    def resume(self, session: Session, saved: Floats) -> Cooling:
        model = self.model
        ends = [_HEADER, _HEADER + len(model.state.multipliers), len(saved) - len(self._variables)]
        header, model.state.multipliers[:], model.network.multipliers[:], x = np.split(saved, ends)
        model.make_room(int(header[_ROOM_AT]))
        self.shared_seed = int(header[_SEED_AT])
        self.load(session, x)
        return Cooling(*header[:_VERSION_AT].tolist())

    def saved(self, session: Session, cooling: Cooling) -> Floats:
        state, network = self.model.state, self.model.network
        seed = session.run.seed % 2**50  # so that a float holds it exactly
        header = [*cooling.numbers(), _VERSION, state.room, seed]
        return np.concatenate([header, state.multipliers, network.multipliers, self.point()])

    def load(self, session: Session, x: Floats) -> None:
        """Go to a point. From then on, only points that beat the session's best are kept."""
        annealer = self.annealer
        self.model.load(self._variables.nearest(x))
        annealer.best_cost = session.cutoff - self.model.split.constant
        annealer.best_excess = 0.0 if session.cutoff < math.inf else math.inf
        annealer.has_improved = False
        annealing.set_level(annealer)
        self.model.state.work = 0

    def point(self) -> Floats:
        x = np.zeros(len(self._variables))
        arrangement.write_point(self.model.state, x)
        return x

    def publish(self, session: Session) -> None:
        if self.annealer.has_improved:
            self.annealer.has_improved = False
            session.offer(self._reduced.submitted(self.annealer.best_x))

    def grow_if_full(self, session: Session) -> None:
        """Double the room for each list, if a move was given up for lack of it."""
        if self.model.state.wants_room:
            x = self.point()
            self.model.make_room(min(2 * self.model.state.room, self.items))
            self.load(session, x)

    @property
    def is_feasible(self) -> bool:
        return annealing.anneal(self.annealer, 0, 0)

    @property
    def cost(self) -> float:
        model = self.model
        return model.state.totals.cost + model.network.totals.cost + model.split.constant

    @property
    def score(self) -> tuple[float, float]:
        """The violation and the guiding cost, by which two lanes' points are compared."""
        totals = self.model.state.totals, self.model.network.totals
        excess = sum(each.excess for each in totals if each.violated)
        is_undefined = any(each.undefined for each in totals)
        return math.inf if is_undefined else excess, sum(each.guide for each in totals)
