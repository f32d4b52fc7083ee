"""The two methods for a makespan, which each keep a population of schedules."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from problems.jit.kernels import Floats
from workers.search.schedules import projects, shop, tabu
from workers.search.schedules.makespan import MakespanProblem
from workers.search.schedules.methods import PROBES_PER_TASK
from workers.search.schedules.model import ScheduleModel
from workers.search.structured.cooling import Cooling
from workers.search.structured.search import Session

_ADOPTION = 0.6  # the progress at which a population takes in the job's best point
_MOST_MEMBERS = 2_000_000  # tasks in all members of a population, to bound the state's size
_MOST_SHOP_MEMBERS = 30
_MOST_PATIENCE = 10_000  # iterations without a gain, after which a tabu search ends
# About how many iterations pass before a swap, and a change of machine, may be undone.
_TENURE, _WAY_TENURE = 4, 4
_NOISE = 0.2  # on a child's starts, in mean lengths of a task
_SPREAD = 0.5  # the least distance between members at first, as a share of their mean distance


class _ForMakespan:
    """What the two methods for a makespan share."""

    def __init__(self, model: ScheduleModel, problem: MakespanProblem) -> None:
        self._model, self._ways = model, [way for own in problem.ways for way in own]
        self._count, self._offered = len(problem.ways), math.inf
        self.is_adopted = False

    def _offer(
        self, session: Session, makespan: float, starts: Floats, ways: Callable[[], list[int]]
    ) -> None:
        """Offer a schedule to the session, if it may be better than all before."""
        if self._model.structure.weight * makespan < session.cutoff and makespan < self._offered:
            self._offered, x = makespan, self._model.point()
            x[self._model.generator.variable] = starts
            for way in map(self._ways.__getitem__, ways()):
                x[way.variables] = way.values
            self._model.load(session, x)
            self._model.publish(session)

    def _beats(self, session: Session, makespans: Floats) -> bool:
        """Return whether one of these makespans clearly beats the best feasible point's."""
        cost = self._model.structure.weight * makespans.min(initial=math.inf)
        return bool(cost + 1e-9 * abs(cost) < session.cutoff)

    def _newcomer(self, session: Session, cooling: Cooling) -> Floats | None:
        """Return the job's best point, once in each cooling, when the population should take it."""
        if self.is_adopted or cooling.progress < _ADOPTION or session.cutoff == math.inf:
            return None
        session.listen()
        self.is_adopted = True
        return session.best.x if session.best else None


class Genetic(_ForMakespan):
    """The genetic algorithm, for a project in which no task has a choice of modes."""

    name = "projects"

    def __init__(self, model: ScheduleModel, problem: MakespanProblem) -> None:
        super().__init__(model, problem)
        self._project = projects.Project(problem, model.generator.lines)

    def begin(self, session: Session, cooling: Cooling, x: Floats) -> None:
        children = cooling.length / (3 * PROBES_PER_TASK * self._count)
        # A larger population finds better schedules, but must have time to converge.
        size = int(min(max(0.5 * children**0.6, 4), _MOST_MEMBERS / self._count))
        self.restore(session, np.zeros(2 + size * (self._count + 2)))

    def advance(self, session: Session, cooling: Cooling, until: int) -> None:
        project = self._project
        projects.evolve(project, until)
        self._offer(session, project.best, project.best_start, lambda: list(range(self._count)))
        if (x := self._newcomer(session, cooling)) is not None:
            project.keys[:] = x[self._model.generator.variable]
            projects.adopt(project)

    def is_refuted(self, session: Session) -> bool:
        return self._beats(session, self._project.makespans[: self._project.size])

    def saved(self) -> Floats:
        project = self._project
        return np.concatenate(
            [[project.size, self.is_adopted], project.makespans, project.signatures, project.orders]
        )

    def restore(self, session: Session, saved: Floats) -> None:
        project, size = self._project, (len(saved) - 2) // (self._count + 2)
        project.random, project.control = session.random, session.control
        project.size, self.is_adopted = int(saved[0]), bool(saved[1])
        project.best = self._offered = math.inf
        project.makespans, project.signatures, orders = np.split(saved[2:].copy(), [size, 2 * size])
        project.orders = orders.astype(np.int32)


class Memetic(_ForMakespan):
    """Tabu search from mixtures of good schedules, for a shop whose tasks each need one machine.

    The members of the population must differ by a distance that falls to nothing as the cooling
    ends (Constantino and Segura 2022). A member is its makespan, its starts and its ways.
    """

    name = "machines"

    def __init__(self, model: ScheduleModel, problem: MakespanProblem) -> None:
        super().__init__(model, problem)
        self._shop, count = shop.Shop(problem, model.generator.lines), self._count
        self._tabu = tabu.Tabu(
            shop=self._shop,
            pair_expiry=np.zeros(tabu.MEMORY),
            way_expiry=np.zeros(len(self._ways)),
            path=np.zeros(count),
            heads=np.zeros(count),
            chosen=np.zeros(6),
            best_head=np.zeros(count),
            best_way=np.zeros(count),
        )
        self._members = np.zeros((0, 1 + 2 * count))
        self._size, self._patience, self._spread, self._is_searching = 1, 0, 0.0, False

    def begin(self, session: Session, cooling: Cooling, x: Floats) -> None:
        iterations = cooling.length / self._count
        patience = min(max(iterations / 100, 20 * self._count**0.5), _MOST_PATIENCE)
        size = min(max(0.5 * (iterations / patience) ** 0.5, 2), _MOST_SHOP_MEMBERS)
        self.restore(session, np.array([int(size), int(patience), 0.0, 0.0]))
        if self._count > iterations / 100:  # so large that one search may take the whole cooling
            self._start(x[self._model.generator.variable], self._ways_in(x))
            self._patience *= 5

    def is_refuted(self, session: Session) -> bool:
        return self._beats(
            session,
            np.append(self._members[:, 0], self._tabu.best if self._is_searching else math.inf),
        )

    def saved(self) -> Floats:
        own = [self._found()] * (self._is_searching and self._tabu.best < math.inf)
        header = [self._size, self._patience, self._spread, self.is_adopted + 2 * len(own)]
        return np.concatenate([header, self._members.ravel(), *own])

    def restore(self, session: Session, saved: Floats) -> None:
        self._tabu.random, self._tabu.control = session.random, session.control
        self._random = np.random.default_rng(session.random.state % 2**63)
        self._size, self._patience, self._spread = int(saved[0]), int(saved[1]), saved[2]
        self._members, self._offered = saved[4:].reshape(-1, 1 + 2 * self._count), math.inf
        self._is_searching, self.is_adopted = False, bool(saved[3] % 2)
        if saved[3] >= 2:  # the last member is the best of a search that goes on
            self._members, last = self._members[:-1], self._members[-1]
            self._start(*np.split(last[1:], 2))

    def advance(self, session: Session, cooling: Cooling, until: int) -> None:
        own = self._tabu
        if not self._is_searching:
            x = self._newcomer(session, cooling)
            if x is None:
                self._start(*self._child())
            else:
                self._start(x[self._model.generator.variable], self._ways_in(x))
        has_ended = tabu.search(own, until, self._patience)
        self._offer(session, own.best, own.best_head, own.best_way.tolist)
        if has_ended:
            self._is_searching = False
            self._admit(self._found(), cooling.progress)
            session.control.probes += 20_000 + 50 * self._count  # for the work in Python

    def _found(self) -> Floats:
        return np.concatenate([[self._tabu.best], self._tabu.best_head, self._tabu.best_way])

    def _ways_in(self, x: Floats) -> Floats:
        """Return the way that each task has at a point, or -1 if it has none of its ways."""
        ways, first = np.full(self._count, -1.0), self._shop.first_way
        for task in np.flatnonzero(np.diff(first) > 1).tolist():
            own = range(first[task], first[task + 1])
            ways[task] = next(
                (w for w in own if (x[self._ways[w].variables] == self._ways[w].values).all()), -1
            )
        return ways

    def _start(self, keys: Floats, ways: Floats) -> None:
        """Begin a tabu search with the tasks in the order of their keys."""
        own, order = self._tabu, self._model.ordered(keys)
        shop.build(self._shop, order, ways.astype(np.int32))
        own.best, own.stalled, own.iteration, self._is_searching = math.inf, 0, 0, True
        own.pair_expiry[:], own.way_expiry[:] = 0, 0
        own.tenure = int(_TENURE * 2 ** self._random.uniform(-0.7, 0.7) + 0.5)
        own.way_tenure = int(_WAY_TENURE * 2 ** self._random.uniform(-1, 1) + 0.5)

    def _child(self) -> tuple[Floats, Floats]:
        """Return the keys and the ways of a random schedule, or of one between two members."""
        random, count = self._random, self._count
        if len(self._members) < self._size:
            keys = self._model.priorities
            return keys + np.ptp(keys) * 0.3 * random.random(count), np.full(count, -1.0)
        first, second = self._members[random.choice(len(self._members), 2, replace=False), 1:]
        share = random.uniform(0.3, 0.7)
        keys = share * first[:count] + (1 - share) * second[:count]
        keys += random.normal(0, _NOISE * self._shop.way_length.mean(), count)
        return keys, np.where(random.random(count) < share, first[count:], second[count:])

    def _admit(self, member: Floats, progress: float) -> None:
        """Add a member, and drop the worse of two that are too alike, or else the worst."""
        members = self._members = np.vstack([self._members, member])
        if len(members) <= self._size:
            return
        members = members[np.argsort(members[:, 0], kind="stable")]
        starts, ways = members[:, 1 : 1 + self._count], members[:, 1 + self._count :]
        unit = self._shop.way_length.mean() or 1.0
        distance = np.array(
            [
                abs(starts - s).mean(axis=1) / unit + (ways != w).mean(axis=1)
                for s, w in zip(starts, ways, strict=True)
            ]
        )
        better, worse = np.triu_indices(len(members), 1)
        apart = distance[better, worse]
        self._spread = self._spread or float(apart.mean())
        is_crowded = apart.min() <= _SPREAD * self._spread * max(1 - progress / 0.9, 0.02)
        self._members = np.delete(members, worse[apart.argmin()] if is_crowded else -1, axis=0)
