"""Hands many solves to the workers in slices: short ones in groups, and long ones with helpers."""

from __future__ import annotations

import asyncio
import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from scheduler.goals import Goal
from workers.pool.allocation import Allocation, Assignment
from workers.runtime.messages import Found, RunFailed, RunResult
from workers.runtime.slices import RankState, Slice, SliceResult, SliceRun, SolveRules, SolveState

# The seconds of work in one message. They begin short, so that first results come early, and grow
# until the message's own cost no longer matters. A large pool sends longer slices.
_SHORTEST_SLICE, _USUAL_SLICE, _SLICE_BY_WORKER, _LONGEST_SLICE = 0.03, 0.25, 0.01, 2.0
_LARGEST_GROUP = 500  # solves in one message
_WEIGHT_OF_LATEST = 0.3  # of the latest group, in the estimate of the seconds that a solve takes
_keys = itertools.count(1)


@dataclass(eq=False)
class Solve:
    """One solve, as the service sees it. `tag` is whatever its source knows it by."""

    tag: Any
    goal: Goal
    rules: SolveRules
    state: SolveState = field(default_factory=SolveState)
    data: bytes | None = None
    key: int = field(default_factory=lambda: next(_keys))
    alone: bool = False  # it was in a group that crashed its workers, so it must travel alone
    home: str | None = None  # the worker that made its last slice
    is_running: bool = False  # whether its own lane has a slice in progress
    helpers: dict[int, Assignment] = field(default_factory=dict)  # the slices in progress, by lane
    helper_states: dict[int, SolveState] = field(default_factory=dict)
    offers: list[Found] = field(default_factory=list)  # points from helpers, not yet in `state`
    helper_probes: int = 0
    needs_help: bool = False  # from each of its own slices, until a helper finds nothing to do


class SolveSource(Protocol):
    """Whoever wants solves made: a batch, or the driver of a job with several objectives."""

    def more_solves(self, count: int) -> list[Solve]:
        """Return up to `count` new solves. If none is returned and none is open, the work ends."""

    def take_progress(self, solves: Sequence[Solve], probes: int) -> None:
        """Take in solves whose state has changed, and the probes that were made for them.

        Each solve is reported as ended, with its `state.reason` set, in exactly one call.
        """


class SolveRunner:
    """Keeps the workers of an allocation busy with the solves of one source."""

    def __init__(self, source: SolveSource, tolerance: float, helps: bool) -> None:
        """With `helps`, a worker that has no solve of its own joins one that is in progress."""
        self._source, self._tolerance, self._helps = source, tolerance, helps
        self._waiting: collections.deque[Solve] = collections.deque()
        self._begun: dict[int, Solve] = {}  # those that have had a slice and have not ended
        self._assignments: set[Assignment] = set()
        self._group, self._solve_seconds = 1, 0.0
        self._stop: str | None = None
        self._over: asyncio.Future[None] | None = None

    @property
    def lanes(self) -> int:
        return len(self._assignments)

    async def run(self, allocation: Allocation) -> None:
        """Return once the source has no more solves, or `interrupt` has taken effect."""
        self._allocation, self._over = allocation, asyncio.get_running_loop().create_future()
        allocation.on_spare = self._fill
        self._fill()
        await self._over

    def interrupt(self, reason: str) -> bool:
        """End the begun solves for this reason, with their best points.

        Return whether `run` is in progress, and so is about to return.
        """
        self._stop = self._stop or reason
        for assignment in list(self._assignments):
            assignment.halt()
        return self._over is not None and not self._over.done()

    def _fill(self) -> None:
        """Give every worker something to do, or end if nothing is left."""
        if self._over is None or self._over.done():
            return
        while not self._stop and self.lanes < max(self._allocation.size, 1):
            if group := self._next_group():
                self._send(group, 0)
            elif solve := self._in_need_of_help():
                self._send([solve], min(set(range(1, len(solve.helpers) + 2)) - {*solve.helpers}))
            else:
                break
        if not self._assignments:
            for solve in self._begun.values():
                solve.state.reason = solve.state.reason or self._stop
            self._source.take_progress(list(self._begun.values()), 0)
            self._over.set_result(None)

    def _next_group(self) -> list[Solve]:
        """Return the solves for one message: one that has begun, or several new ones."""
        workers, waiting = max(self._allocation.size, 1), self._waiting
        if waiting and self._travels_alone(waiting[0]):
            return [waiting.popleft()]
        # Looking ahead lets the groups shrink towards the end, so that all workers end together.
        if (wanted := 2 * workers * self._group - len(waiting)) > 0:
            waiting += self._source.more_solves(wanted)
        size, group = min(self._group, math.ceil(len(waiting) / (2 * workers))), list[Solve]()
        while len(group) < size and not self._travels_alone(waiting[0]):
            group.append(waiting.popleft())
        return group

    def _travels_alone(self, solve: Solve) -> bool:
        return solve.alone or solve.key in self._begun

    def _in_need_of_help(self) -> Solve | None:
        going = (s for s in self._begun.values() if self._helps and s.needs_help)
        return min(going, key=lambda solve: len(solve.helpers), default=None)

    def _slice_seconds(self) -> float:
        return min(max(_USUAL_SLICE, _SLICE_BY_WORKER * self._allocation.size), _LONGEST_SLICE)

    def _send(self, solves: list[Solve], lane: int) -> None:
        first, seconds = solves[0], self._slice_seconds()
        if len(solves) == 1:
            seconds = min(max(first.state.seconds, _SHORTEST_SLICE), seconds)
        slices = tuple(
            Slice(s.key, s.data, s.goal, s.rules, self._state_for(s, lane), lane) for s in solves
        )
        run = SliceRun(0, 0, slices=slices, seconds=seconds)
        assignment = Assignment([run], repeat=False, home=None if lane else first.home)
        assignment.done.add_done_callback(functools.partial(self._arrive, assignment, solves, lane))
        if lane:
            first.helpers[lane] = assignment
        for solve in () if lane else solves:
            solve.is_running = True
        self._assignments.add(assignment)
        self._allocation.send(assignment)

    def _state_for(self, solve: Solve, lane: int) -> SolveState:
        """Return the state to send: the solve's own, or for a helper a copy with its own search."""
        if not lane:
            return solve.state
        own, state = solve.helper_states.get(lane), solve.state
        is_current = own is not None and own.levels == state.levels
        rank = own.rank if own and is_current else RankState(state.rank.began_at, state.rank.start)
        return dataclasses.replace(state, rank=rank)

    def _arrive(
        self,
        assignment: Assignment,
        solves: list[Solve],
        lane: int,
        done: asyncio.Future[list[RunResult]],
    ) -> None:
        assert self._over
        self._assignments.remove(assignment)
        if self._over.done():
            return
        try:
            if error := done.exception():
                result = self._after_failure(solves, lane, error)
            else:
                result = next(iter(done.result()), SliceResult(0, False, 0.0))  # type: ignore[assignment]
            if lane:
                changed, probes = self._take_help(solves[0], lane, assignment, result)
            else:
                changed, probes = self._take_states(solves, assignment, result)
            self._source.take_progress([s for s in changed if self._settle(s)], probes)
            self._fill()
        except Exception as error:
            self._over.set_exception(error)

    def _after_failure(self, solves: list[Solve], lane: int, error: BaseException) -> SliceResult:
        """Return the result of slices that crashed their workers. Only the cause is to fail."""
        if not isinstance(error, RunFailed):
            raise error
        for solve in solves:
            solve.alone = True
        if lane or len(solves) > 1:
            self._helps &= not lane
            return SliceResult(0, False, 0.0)
        failed = dataclasses.replace(solves[0].state, reason="error", error=str(error))
        return SliceResult(0, False, 0.0, states=(failed,))

    def _take_states(
        self, solves: list[Solve], assignment: Assignment, result: SliceResult
    ) -> tuple[list[Solve], int]:
        """Take the new states of a group. Return the solves that have one, and their probes."""
        probes, made = 0, solves[: len(result.states)]
        for solve, state in zip(made, result.states, strict=True):
            probes += state.probes - solve.state.probes
            solve.state, solve.home, solve.needs_help = state, assignment.worker, not state.reason
            self._begun[solve.key] = solve
        for solve in reversed(solves):
            solve.is_running = False
            if solve.state.reason is None:
                self._waiting.appendleft(solve)
        if made:
            seconds = result.seconds / len(made)
            weight = _WEIGHT_OF_LATEST if self._solve_seconds else 1.0
            self._solve_seconds += weight * (seconds - self._solve_seconds)
            fitting = self._slice_seconds() / max(self._solve_seconds, 1e-6)
            self._group = max(int(min(fitting, 4 * self._group, _LARGEST_GROUP)), 1)
        return made, probes

    def _take_help(
        self, solve: Solve, lane: int, assignment: Assignment, result: SliceResult
    ) -> tuple[list[Solve], int]:
        """Take a helper's point. Return its solve, and the probes that the helper has made."""
        del solve.helpers[lane]
        (run,), probes = assignment.runs, 0
        assert isinstance(run, SliceRun)
        for state in result.states:
            solve.helper_states[lane], probes = state, state.probes - run.slices[0].state.probes
            solve.helper_probes += probes
            solve.offers += [state.found] if state.found else []
        if result.states and not probes:  # the helper sees that the rank is about to end
            solve.needs_help = False
        return [solve], probes

    def _settle(self, solve: Solve) -> bool:
        """Add the helpers' points to a solve, and return whether its source should see it now."""
        if solve.is_running:
            return False
        while solve.offers:
            solve.state.offer(solve.offers.pop(), solve.goal, self._tolerance)
        if solve.state.reason is None:
            return True
        for helper in list(solve.helpers.values()):
            helper.halt()
        if not solve.helpers:
            del self._begun[solve.key]
        return not solve.helpers
