"""Shares a pool's workers among the jobs that are running."""

from __future__ import annotations

from scheduler.shares import fair_shares
from workers.crew import Crew
from workers.pool import Pool


class Dispatcher:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._crews: list[Crew] = []  # oldest first

    def hire(self, job: str, payload: bytes, wanted: int | None) -> Crew:
        """A crew of at most `wanted` workers. Runs of other jobs are cancelled to make room."""
        crew = Crew(job, payload, wanted, self.pool, self.rebalance)
        self._crews.append(crew)
        self.rebalance()
        return crew

    def dismiss(self, crew: Crew) -> None:
        self._crews.remove(crew)
        crew.close()
        self.rebalance()

    def rebalance(self) -> None:
        """Call whenever the pool has changed."""
        warm = self.pool.warm
        shares = fair_shares(len(warm), [crew.wanted for crew in self._crews])
        for crew, share in zip(self._crews, shares, strict=True):
            crew.shrink(share)
        taken = {name for crew in self._crews for name in crew.members}
        free = [handle for handle in reversed(warm) if not handle.job and handle.id not in taken]
        for crew, share in zip(self._crews, shares, strict=True):
            if crew.size < share:
                free.sort(key=lambda handle: crew.job in handle.loaded)
            while free and crew.size < share:
                crew.enlist(free.pop())
