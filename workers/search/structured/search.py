"""What a run does in the same way for lists and for schedules."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from problems.evaluation.check import check
from problems.expressions.graph import Flags
from problems.jit.cache import fingerprint
from problems.jit.kernels import Floats
from problems.jit.rng import Random
from problems.model import Problem
from workers.search import gap
from workers.search.contract import UNLIMITED, Outcome, Patch, Point, Proof, Run, Settings
from workers.search.control import Control, publish
from workers.search.link import Link
from workers.search.structured.cooling import Cooling
from workers.search.structured.implied import Reduced
from workers.search.structured.polishing import polished

# A state is valid only for the code that wrote it.
STAMP = b"".join(
    fingerprint(Path(__file__).parents[1] / package / "search.py").encode()
    for package in ("lists", "schedules")
)
_LEVELS = 200  # temperatures in a cooling, at least
# At one temperature, for up to `_FEW` items or tasks. With more, a check of a point takes longer.
_STRETCH_PROBES, _STRETCH_SECONDS, _FEW = 500_000, 0.02, 1000
_SHORTEST_STRETCH = 5000  # probes, beside which the work in Python is small
_POLISH_PROBES, _POLISH_SET_UP = 20_000, 200_000
_SHORTEST_TIMING = 0.003  # seconds; the speed of a shorter run says too little


class Session:
    """One run in progress: its limits, and the best points that it knows."""

    def __init__(
        self, problem: Problem, settings: Settings, run: Run, control: Control, link: Link
    ) -> None:
        self.run, self.control, self.link = run, control, link
        self._problem, self._settings = problem, settings
        self.random = Random(state=run.seed)
        self.best = run.incumbent  # of the whole job, as far as this run knows
        self.bound = -math.inf
        self.patch: Patch | None = None
        self.speed = 0.0  # in probes per second, from an earlier run
        self._began = time.monotonic()
        self._timed_from = self._began, 0  # a time, and the probes made until then

    def rank(self, point: Point | None) -> tuple[float, float]:
        return point.rank(self._settings.tolerance) if point else (math.inf, math.inf)

    def offer(self, x: Floats) -> Point | None:
        """Check a point on the problem, publish it if it is the run's best, and return it."""
        x = self._problem.variables.nearest(x)
        verdict, control = check(self._problem, x), self.control
        if math.isnan(verdict.objective):
            return None
        point = Point(x, self._problem.sense * verdict.objective, verdict.max_violation)
        if self.rank(point) < self.rank(Point(x, control.cost, control.violation)):
            publish(control, x, point.cost, point.violation)
        self.best = min(self.best, point, key=self.rank)
        return point

    def listen(self) -> None:
        """Take in the best point that another lane has found meanwhile."""
        if update := self.link.update():
            self.best = min(self.best, update.best, key=self.rank)

    @property
    def cutoff(self) -> float:
        """The cost of the best feasible point, or infinity."""
        violation, cost = self.rank(self.best)
        return math.inf if violation else cost

    @property
    def reached(self) -> bool:
        control = self.control
        return control.violation <= self._settings.tolerance and control.cost <= self.run.quality

    @property
    def is_settled(self) -> bool:
        """Whether the bound shows that no point is worth looking for."""
        wanted = self._settings.gap
        return bool(wanted) and gap.is_within(wanted or 0.0, self.bound, self.cutoff, 0.0)

    @property
    def is_over(self) -> bool:
        return self.control.must_stop(self.run.probes) or self.reached or self.is_settled

    def restart_timing(self) -> None:
        """Leave the work so far out of the speed. A first point is slow, since it loads kernels."""
        self._timed_from = time.monotonic(), self.control.probes

    def measured_speed(self) -> float:
        since, earlier_probes = self._timed_from
        seconds, probes = time.monotonic() - since, self.control.probes - earlier_probes
        if seconds < _SHORTEST_TIMING or not probes:
            return self.speed
        weight = min(seconds / (30 * _SHORTEST_TIMING), 1.0) if self.speed else 1.0
        return weight * probes / seconds + (1 - weight) * self.speed

    @property
    def probes_left(self) -> float:
        """How many more probes this lane can expect to make before its job ends."""
        run, speed = self.run, self.measured_speed()
        left = run.limit - self.control.probes if run.limit < UNLIMITED else math.inf
        if self._settings.repeatable or not 0 < speed < math.inf:
            return left
        return min(left, (run.seconds_left - (time.monotonic() - self._began)) * speed)


class StructuredSearch(ABC):
    """The algorithm `auto` for a problem with lists or resources.

    A lane's whole state between two runs is one vector of numbers, so any worker can go on with it.
    """

    def __init__(
        self, problem: Problem, settings: Settings, bound: float, reduced: Reduced
    ) -> None:
        self._problem, self._settings, self._bound = problem, settings, bound
        self._reduced = reduced
        self._is_polished: Flags | None = None  # the variables that a polish frees, if it helps
        self._kept: tuple[int, Floats] | None = None  # the last run's lane and state
        self._speed = 0.0

    @abstractmethod
    def _search(self, session: Session, state: Floats | None) -> Floats | None:
        """Search from a lane's state, or from the beginning, and return the new state."""

    def run(self, run: Run, control: Control, link: Link) -> Outcome:
        control.halt(run.limit)
        session = Session(self._problem, self._settings, run, control, link)
        session.speed, proves = self._speed, run.proves and self._settings.gap is not None
        session.bound = self._bound if proves else -math.inf
        start = self._settings.start
        if run.from_start and start is not None and not np.isnan(start).any():
            session.offer(start)
        with np.errstate(all="ignore"):
            state = self._search(session, self._state_for(run))
        self._speed = session.measured_speed()
        self._kept = None if state is None else (run.lane, state)
        return Outcome(
            control.peek(),
            min(max(control.probes, 2), run.limit),
            session.reached,
            None if state is None or session.patch else STAMP + state.tobytes(),
            proof=Proof(session.bound) if session.bound > -math.inf else None,
            settled=session.is_settled,
            patch=session.patch,
        )

    def _state_for(self, run: Run) -> Floats | None:
        if run.memory:
            is_own = run.memory.startswith(STAMP)
            return np.frombuffer(run.memory[len(STAMP) :]).copy() if is_own else None
        return self._kept[1] if run.resident and self._kept and self._kept[0] == run.lane else None

    def _stretch_probes(self, session: Session, cooling: Cooling, parts: int, size: int) -> int:
        """Return how many probes to make at one temperature, before the best point is published.

        `parts` lanes advance the cooling together, and `size` counts the items or the tasks.
        """
        cooling.fit(parts * session.probes_left)
        speed = 0.0 if self._settings.repeatable else session.measured_speed()
        most = min(_STRETCH_PROBES, speed * _STRETCH_SECONDS or math.inf) * max(size / _FEW, 1)
        return int(max(min(cooling.length / _LEVELS / parts, most), _SHORTEST_STRETCH))

    def _polish(self, session: Session, cooling: Cooling, x: Floats) -> Floats | None:
        """Return a point with the best real values for the lists or the orders that `x` has.

        After the last cooling, and after half of the others, the best point is taken for `x`.
        """
        if self._is_polished is None or session.control.must_stop():
            return None
        x = self._problem.variables.nearest(self._reduced.submitted(x))
        if session.best and (cooling.is_last or session.random.state % 2):
            x = session.best.x
        session.link.activity = session.link.source = "polish"
        control = session.control
        result = polished(
            self._problem, self._settings, x, self._is_polished, control, _POLISH_PROBES
        )
        control.probes += _POLISH_SET_UP  # charged afterwards, so that the last polish still fits
        return result

    def _first_point(self, session: Session) -> Floats:
        """Return the point at which a new lane begins. It is NaN where no value is given."""
        start = self._settings.start
        if session.best is not None:
            return session.best.x.copy()
        return np.full(len(self._problem.variables), np.nan) if start is None else start.copy()
