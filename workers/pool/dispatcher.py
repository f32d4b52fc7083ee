"""Shares a pool's workers among the jobs that are running."""

from __future__ import annotations

from collections.abc import Callable

from scheduler.shares import fair_shares
from workers.pool.allocation import Allocation
from workers.pool.base import Pool


class Dispatcher:
    """Keeps an `Allocation` for each running job, and gives each its fair share of workers."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.on_freed: Callable[[], None] = lambda: None  # a worker has left a job's runs
        self._allocations: list[Allocation] = []  # oldest first

    def allocate(self, job: str, payload: bytes, wanted: int | None) -> Allocation:
        """Return a new allocation of at most `wanted` workers for the job.

        Runs of other jobs are cancelled to make room.
        """
        allocation = Allocation(job, payload, wanted, self.pool, self._freed)
        self._allocations.append(allocation)
        self.rebalance()
        return allocation

    def release(self, allocation: Allocation) -> None:
        self._allocations.remove(allocation)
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

    def rebalance(self) -> None:
        """Move workers so that each job has its fair share. Call whenever the pool has changed."""
        warm = self.pool.warm
        wanted = [allocation.wanted for allocation in self._allocations]
        shares = fair_shares(self.available, wanted)
        for allocation, share in zip(self._allocations, shares, strict=True):
            allocation.shrink(share)
        taken = {name for allocation in self._allocations for name in allocation.members}
        free = [handle for handle in reversed(warm) if not handle.job and handle.id not in taken]
        for allocation, share in zip(self._allocations, shares, strict=True):
            if allocation.size < share:
                free.sort(key=lambda handle: allocation.job in handle.loaded)
            while free and allocation.size < share:
                allocation.add(free.pop())
