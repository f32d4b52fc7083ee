"""Drives a job whose objectives are ranked. It is one solve, which every spare worker joins."""

from __future__ import annotations

from service.jobs.drivers.protocol import DriverHost
from service.jobs.drivers.sliced import SlicedDriver
from service.jobs.solve_rules import ranks_for
from service.jobs.solves import Solve
from service.storage.store import Json
from workers.runtime.claims import Claims
from workers.runtime.slices import RankState, SolveState


class RankedDriver(SlicedDriver):
    """The driver of a job with several objectives and without the option `front`."""

    def __init__(self, host: DriverHost) -> None:
        super().__init__(host)
        self._solve: Solve | None = None

    def more_solves(self, count: int) -> list[Solve]:
        if self._solve:
            return []
        host, saved = self._host, self._host.checkpoint.ranks
        state = SolveState()
        if saved and not self._options.deterministic:
            state = _restored(saved, host)
        self._solve = Solve(None, ranks_for(host.goals, host.schedule), self._rules, state)
        self._keep_to_the_clock(self._solve)
        return [self._solve]

    def _keep_to_the_clock(self, solve: Solve) -> None:
        """Give the solve the time that the job has left, whose clock also runs between slices."""
        if self._options.time_limit:
            solve.rules = solve.rules._replace(seconds=solve.state.seconds + self._host.time_left)

    def _take(self, solve: Solve) -> None:
        host, state, options = self._host, solve.state, self._options
        self._keep_to_the_clock(solve)
        self._reason = self._reason or state.reason
        if self._has_caught_up or state.reason not in (None, "cancelled"):
            host.checkpoint.ranks = _dumped(state)
            status = state.status(solve.goal, options.gap, options.tolerance)
            host.show_among_several(state.found, state.first_claims.bound, status)


def _dumped(state: SolveState) -> Json:
    """Return what a restart needs of the ranks. The present rank's search begins afresh."""
    ended = [
        {"claims": each.claims.dump(), "cost": each.claims.cost}
        | {"converged": each.converged, "reason": each.reason}
        for each in state.ended
    ]
    spent = state.seconds, state.probes
    return {"levels": state.levels, "ended": ended, "began_at": state.rank.began_at, "spent": spent}


def _restored(saved: Json, host: DriverHost) -> SolveState:
    found, ended = host.incumbent.found, []
    for each in saved["ended"]:
        claims = Claims.load(each["claims"])
        claims.cost = each["cost"]
        ended.append(RankState(claims=claims, converged=each["converged"], reason=each["reason"]))
    rank = RankState(tuple(saved["began_at"]), found.point.x if found else None)
    seconds, probes = saved["spent"]
    return SolveState(
        found, (seconds, probes), seconds, probes, rank, tuple(saved["levels"]), tuple(ended)
    )
