"""Drives a job that asks for a Pareto front: first its ends, and then the zones between points."""

from __future__ import annotations

import collections
import dataclasses
import math
import time

from scheduler.front import Front, Zone
from scheduler.goals import Goal, Ranks
from scheduler.spread import evenly_spread
from service.jobs import reasons
from service.jobs.drivers.protocol import DriverHost
from service.jobs.drivers.sliced import SlicedDriver
from service.jobs.solves import Solve
from workers.runtime.messages import Found
from workers.runtime.slices import RankState, SolveState

# The points that are kept, as a multiple of those asked for. The more there are to choose from, the
# more evenly the chosen ones are spread.
_KEPT_FACTOR, _LEAST_KEPT_FACTOR, _FEWEST_KEPT, _MOST_KEPT = 20, 2, 200, 5000
_MOST_KEPT_NUMBERS = 20_000_000  # the values of all kept points together
_END_EFFORT = 8  # each rank of an end first gets this many times the first run length
_END_SHARE = 0.05  # later, the ends are searched again with this share of the work so far
_END_GROWTH = 4  # that happens whenever the work has grown by this factor
_OVERRUN = 4  # under a limit on probes, a solve is cut off at this many times its effort
_ZONES_AHEAD = 8  # at most one in this many zones is handed out before newer points are known
_REFRESH = 0.25  # seconds between two choices of the points that are shown
_MANY_DISCRETE = 30  # with more discrete variables than this, a weighted sum is tried first
_LEAST_RESOLUTION = 1e-6  # of a proof that a zone is empty, as a share of the zone's width
# The front has stalled after this many solves, and this many for each point that is asked for, if
# the later half of them has corrected no point and either added none or left enough to choose from.
_STALL_SOLVES, _STALL_SOLVES_BY_POINT, _ENOUGH_FACTOR = 50, 5, 3
_STALL_VISITS = 6  # it has also stalled once its best zone has been searched this often in vain


class FrontDriver(SlicedDriver):
    """The driver of a job with the option `front`.

    A deterministic job sends its solves in waves, and takes their results in a fixed order.
    """

    def __init__(self, host: DriverHost) -> None:
        super().__init__(host)
        assert host.options.front and host.options.n0
        self._wanted, self._first_run = host.options.front, host.options.n0
        fitting = max(_MOST_KEPT_NUMBERS // host.variables, _LEAST_KEPT_FACTOR * self._wanted)
        capacity = min(max(_KEPT_FACTOR * self._wanted, _FEWEST_KEPT), _MOST_KEPT, fitting)
        all_discrete = len(host.incumbent.names.integers) == host.variables > _MANY_DISCRETE
        self._front = Front[Found](len(host.goals), capacity, all_discrete)
        for found in () if host.options.deterministic else host.front.points:
            self._front.offer(found.costs, found)
        self._open: collections.deque[Solve] = collections.deque()  # in the order of their making
        self._ended: set[Solve] = set()  # those of `_open` whose results have not been taken yet
        self._open_ends, self._ends_due = set(range(len(host.goals))), 0.0
        self._solves = self._last_addition = self._last_correction = 0
        self._bound, self._shown, self._shown_at = -math.inf, -1, -math.inf
        self._least_violating: Found | None = None

    def more_solves(self, count: int) -> list[Solve]:
        options, front = self._options, self._front
        if self._reason or (self._open and (options.deterministic or not front.items)):
            return []
        if options.deterministic:
            count = 4 * (options.workers or 1)
        solves = self._ends() if self._probes >= self._ends_due or not front.items else []
        if not solves and self._solves:
            count = min(count, max(front.zones // _ZONES_AHEAD, options.workers or 2))
            affordable = max(self._probes_left // self._first_run, self._probes_left >= 1)
            count = int(min(count, affordable)) if options.max_probes else count
            solves = [self._in_zone(zone) for zone in front.take(count)]
        if options.max_probes and solves:
            share = self._probes_left / len(solves)
            for solve in solves:
                # The first ends may need most of their share to find any feasible point.
                most = _OVERRUN * solve.rules.effort * solve.goal.count if front.items else math.inf
                solve.rules = solve.rules._replace(probes=min(share, most))
        self._open += solves
        return solves

    @property
    def _probes_left(self) -> float:
        """The probes that the job's limit leaves, beyond those that the open solves may make."""
        if not self._options.max_probes:
            return math.inf
        promised = sum(solve.rules.probes - solve.state.probes for solve in self._open)
        return self._options.max_probes - self._probes - promised

    def _ends(self) -> list[Solve]:
        """Return a solve for the best point of each objective whose best point is not proved."""
        objectives, solves = len(self._host.goals), []
        effort = max(_END_EFFORT * self._first_run, _END_SHARE * self._probes / objectives**2)
        effort = min(effort, _END_SHARE * (self._options.max_probes or math.inf) / objectives)
        self._ends_due = _END_GROWTH * (self._probes + effort * objectives**2)
        for first in sorted(self._open_ends):
            order = tuple((first + rank) % objectives for rank in range(objectives))
            known = min(self._front.items, key=lambda f: [f.costs[i] for i in order], default=None)
            solve = self._solve(None, Ranks(order), known, effort)
            if first == 0:
                solve.rules = solve.rules._replace(schedule=self._rules.schedule)
            solves.append(solve)
        return solves

    def _in_zone(self, zone: Zone) -> Solve:
        effort = self._first_run * 2.0**zone.visits
        return self._solve(zone, zone.goal, self._front.nearest(zone.goal), effort)

    def _solve(self, tag: Zone | None, goal: Goal, start: Found | None, effort: float) -> Solve:
        rules = self._rules._replace(
            schedule=dataclasses.replace(self._rules.schedule, target=-math.inf),  # type: ignore[type-var]
            seed=self._rules.seed + 64 * (self._solves + len(self._open)),
            seconds=math.inf,
            stop_on_stall=self._rules.stop_on_stall and start is None,
            effort=effort,
        )
        rank = RankState(start=start.point.x if start else None)
        return Solve(tag, goal, rules, SolveState(start, rank=rank))

    def _take(self, solve: Solve) -> None:
        if solve.state.reason is None:
            if solve.tag is None and not self._options.deterministic:
                self._offer(solve.state.found)
                self._show_now_and_then()
            return
        self._ended.add(solve)
        if not self._options.deterministic:
            self._open.remove(solve)
            self._take_result(solve)
        elif len(self._ended) == len(self._open):
            while self._open:
                self._take_result(self._open.popleft())
        self._show_now_and_then()

    def _take_result(self, solve: Solve) -> None:
        state, options, front = solve.state, self._options, self._front
        self._ended.remove(solve)
        self._solves += 1
        self._offer(state.found)
        if isinstance(solve.goal, Ranks):
            if solve.goal.order[0] == 0:
                self._bound = max(self._bound, state.first_claims.bound)
            if state.status(solve.goal, options.gap, options.tolerance) == "optimal":
                self._open_ends.discard(solve.goal.order[0])
        else:
            resolution = 2 * max(options.gap, _LEAST_RESOLUTION) if options.gap else -math.inf
            is_empty = solve.tag.proves and state.rank.claims.bound >= 1 - resolution
            front.give_back(solve.tag, is_empty)
        self._reason = self._reason or self._reason_to_stop(solve)
        if self._reason and not options.deterministic:
            self._runner.interrupt("cancelled")

    def _offer(self, found: Found | None) -> None:
        front, least = self._front, self._least_violating
        if found and found.point.violation <= self._options.tolerance:
            before = front.additions, front.corrections
            front.offer(found.costs, found)
            if front.additions > before[0]:
                self._last_addition = self._solves
            if front.corrections > before[1]:
                self._last_correction = self._solves
        elif found and (least is None or found.point.violation < least.point.violation):
            self._least_violating = found

    def _reason_to_stop(self, latest: Solve) -> str | None:
        front, options = self._front, self._options
        if not front.items:
            return None if self._open else latest.state.reason
        if not front.zones:
            misses = front.costs[:, 0].min() > self._rules.schedule.target > -math.inf
            return "target" if self._is_complete and not misses else "stalled"
        if options.max_probes and self._probes >= options.max_probes:
            return "probe_limit"
        if not options.stop_on_stall:
            return None
        if latest.tag and latest.tag.visits >= _STALL_VISITS and not self._is_gaining:
            return "stalled"
        is_long = self._solves >= _STALL_SOLVES + _STALL_SOLVES_BY_POINT * self._wanted
        is_enough = len(front.items) >= _ENOUGH_FACTOR * self._wanted or not self._is_gaining
        is_stable = 2 * self._last_correction < self._solves
        return "stalled" if is_long and is_enough and is_stable else None

    @property
    def _is_gaining(self) -> bool:
        """Whether the later half of the solves has added or corrected a point."""
        return 2 * max(self._last_addition, self._last_correction) >= self._solves

    @property
    def _is_complete(self) -> bool:
        return not self._front.zones and len(self._front.items) <= self._wanted

    def _show_now_and_then(self) -> None:
        if self._has_caught_up and time.monotonic() >= self._shown_at + _REFRESH:
            self._show()

    def _show(self) -> None:
        front, host = self._front, self._host
        if front.revision != self._shown and front.items:
            host.front.points = [front.items[i] for i in evenly_spread(front.costs, self._wanted)]
            self._shown, self._shown_at = front.revision, time.monotonic()
        best = host.front.points[0] if host.front.points else self._least_violating
        host.show_among_several(best, self._bound, "optimal" if self._is_complete else "feasible")

    def _conclude(self) -> None:
        if self._has_caught_up or self._reason:
            self._show()
        if not self._front.zones and not self._is_complete:
            self._host.warn(reasons.front_has_more(len(self._front.items), self._wanted))
        if self._options.max_probes:
            self._reason = self._reason or "probe_limit"
