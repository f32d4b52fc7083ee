"""Shares a pool's workers among the jobs that are running."""

from __future__ import annotations

import itertools
from collections.abc import Callable

from scheduler.shares import Demand, shares_by_user
from scheduler.turns import Turns
from workers.pool.allocation import Allocation
from workers.pool.base import Pool


class Dispatcher:
    """Keeps an `Allocation` for each running job, and gives each its fair share of workers."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.on_freed: Callable[[], None] = lambda: None  # a worker has left a job's runs
        self.turns = Turns()
        self._allocations: dict[Allocation, tuple[int, Demand]] = {}  # by user; oldest first

    def allocate(
        self, job: str, payload: bytes, wanted: int | None, user: int = 0, priority: int = 0
    ) -> Allocation:
        """Return a new allocation of at most `wanted` workers for a job of this user.

        Runs of other jobs are cancelled to make room.
        """
        allocation = Allocation(job, payload, self.pool, self._freed)
        self._allocations[allocation] = user, Demand(priority, wanted)
        self.rebalance()
        return allocation

    def release(self, allocation: Allocation) -> None:
        del self._allocations[allocation]
        allocation.close()
        self.rebalance()

    @property
    def available(self) -> int:
        """The number of warm workers, not counting those still on a run of a job that has ended."""
        jobs = {None, *(allocation.job for allocation in self._allocations)}
        return sum(handle.job in jobs for handle in self.pool.warm)

    def _freed(self) -> None:
        self.rebalance()
        self.on_freed()

    def _shares(self) -> list[tuple[Allocation, int]]:
        lines: dict[int, dict[Allocation, Demand]] = {}
        by_priority = sorted(self._allocations.items(), key=lambda item: -item[1][1].priority)
        for allocation, (user, demand) in by_priority:
            lines.setdefault(user, {})[allocation] = demand
        ordered = [lines[user] for user in self.turns.ordered(lines)]
        shares = shares_by_user(self.available, [list(line.values()) for line in ordered])
        return list(zip(itertools.chain(*ordered), itertools.chain(*shares), strict=True))

    def rebalance(self) -> None:
        """Move workers so that each job has its fair share. Call whenever the pool has changed."""
        warm, shares = self.pool.warm, self._shares()
        for allocation, share in shares:
            allocation.shrink(share)
        taken = {name for allocation in self._allocations for name in allocation.members}
        free = [handle for handle in reversed(warm) if not handle.job and handle.id not in taken]
        for allocation, share in shares:
            if allocation.size < share:
                free.sort(key=lambda handle: allocation.job in handle.loaded)
            while free and allocation.size < share:
                allocation.add(free.pop())
