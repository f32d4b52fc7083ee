"""What the two drivers for several objectives share: they send solves to the workers in slices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from problems.errors import Infeasible
from service.jobs.drivers.protocol import DriverHost, OpenRound
from service.jobs.solve_rules import rules_for, takes_helpers
from service.jobs.solves import Solve, SolveRunner
from workers.pool.allocation import Allocation
from workers.runtime.messages import RunFailed
from workers.runtime.slices import SolveState


class SlicedDriver(ABC):
    """A `Driver` that is the `SolveSource` of its job's solves. It has no rounds.

    After a restart, a deterministic job makes all its solves again, so that it ends as it would
    have. Until it has caught up, it goes on showing what it had found before.
    """

    reached_target = out_of_probes = False  # a subclass gives its own stop reason
    running_probes, calls = 0, None

    def __init__(self, host: DriverHost) -> None:
        self._host, self._options = host, host.options
        self._rules = rules_for(host.options, host.schedule)
        self._runner = SolveRunner(self, host.options.tolerance, takes_helpers(host.options))
        self._probes = 0 if host.options.deterministic else host.probes
        self._reason: str | None = None

    @abstractmethod
    def more_solves(self, count: int) -> list[Solve]:
        """Return up to `count` new solves."""

    @abstractmethod
    def _take(self, solve: Solve) -> None:
        """Take in a solve whose state has changed."""

    def _conclude(self) -> None:  # noqa: B027
        """Bring what the job shows up to date, once no solve is left."""

    async def run(self, allocation: Allocation) -> str:
        try:
            await self._runner.run(allocation)
        finally:
            self._conclude()
        return self._reason or "stalled"

    def interrupt(self) -> bool:
        return self._runner.interrupt("cancelled")

    def open_rounds(self) -> list[OpenRound]:
        return []

    @property
    def _has_caught_up(self) -> bool:
        return self._probes >= self._host.probes

    def take_progress(self, solves: Sequence[Solve], probes: int) -> None:
        self._probes += probes
        self._host.probes = max(self._host.probes, self._probes)
        for solve in solves:
            for warning in solve.state.warnings:
                self._host.warn(warning)
            _raise_failure(solve.state)
            if solve.state.reason == "unbounded":
                claims = self._host.checkpoint.claims
                claims.unbounded_variables = solve.state.rank.claims.unbounded_variables
                self._reason = "unbounded"
                self._runner.interrupt("cancelled")
            self._take(solve)
        self._host.save_improvement()


def _raise_failure(state: SolveState) -> None:
    if state.error:
        raise state.error if isinstance(state.error, Infeasible) else RunFailed(state.error)
