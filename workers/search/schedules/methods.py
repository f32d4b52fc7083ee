"""What a method for schedules must offer, and the general one, which is annealing."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from problems.jit.kernels import Floats
from workers.search.schedules import annealing
from workers.search.schedules.model import ScheduleModel
from workers.search.structured.cooling import Cooling
from workers.search.structured.search import Session

_HOT, _COLD = 0.5, 0.005  # the first and the last temperature, in typical rises
_VERY_FEW_TASKS = 20  # so few that a cooling can begin twice as hot, however short it is
_AMPLE_MOVES = 2000  # for each task; a cooling with fewer begins cooler, since it could not recover
PROBES_PER_TASK = 4  # in one schedule, roughly


class Method(Protocol):
    """A way to search for schedules."""

    name: str

    def begin(self, session: Session, cooling: Cooling, x: Floats) -> None:
        """Begin a cooling. `x` is the best point so far."""

    def advance(self, session: Session, cooling: Cooling, until: int) -> None:
        """Search until the run has made about `until` probes, and offer any better point."""

    def is_refuted(self, session: Session) -> bool:
        """Return whether the method's best schedule breaks a row that the method ignores."""

    def saved(self) -> Floats: ...

    def restore(self, session: Session, saved: Floats) -> None: ...


class Annealing:
    """Constrained annealing, which takes any cost and any rows."""

    name = "tasks"

    def __init__(self, model: ScheduleModel) -> None:
        self.model = model

    def begin(self, session: Session, cooling: Cooling, x: Floats) -> None:
        self.model.load(session, x)

    def advance(self, session: Session, cooling: Cooling, until: int) -> None:
        annealer, size = self.model.annealer, self.model.size
        moves = cooling.length / (PROBES_PER_TASK * size)
        share = min(moves / (_AMPLE_MOVES * size), 1.0) ** 0.4 if size > _VERY_FEW_TASKS else 2.0
        annealer.temperature = cooling.temperature(max(share * _HOT, _COLD), _COLD)
        annealing.anneal(annealer, until)
        cooling.measure(annealer.rises)
        self.model.publish(session)

    def is_refuted(self, session: Session) -> bool:
        return False

    def saved(self) -> Floats:
        annealer, network = self.model.annealer, self.model.network
        return np.concatenate(
            [annealer.order, annealer.wished, network.multipliers, self.model.point()]
        )

    def restore(self, session: Session, saved: Floats) -> None:
        model, generator = self.model, self.model.generator
        ends = np.cumsum([len(generator.order)] * 2 + [len(model.network.multipliers)])
        generator.order[:], generator.wished[:], model.network.multipliers[:], x = np.split(
            saved, ends
        )
        model.network.values[: len(x)] = x
        model.aim(session)
        annealing.begin(model.annealer)
