"""How many workers each running job gets."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple


def fair_shares(workers: int, wanted: Sequence[int | None]) -> list[int]:
    """Return the number of workers for each job, by max-min fairness.

    `wanted` holds the most workers that each job wants, or None for any number, with the oldest job
    first. Workers that cannot be divided evenly go to the oldest jobs.
    """
    caps = [workers if cap is None else cap for cap in wanted]
    shares = [0] * len(caps)
    while workers and (unsatisfied := [job for job, cap in enumerate(caps) if shares[job] < cap]):
        for job in unsatisfied[:workers]:
            shares[job] += 1
            workers -= 1
    return shares


class Demand(NamedTuple):
    """What one job asks for: its priority, and the most workers that it wants, or None for any."""

    priority: int
    wanted: int | None


def shares_by_user(workers: int, users: Sequence[Sequence[Demand]]) -> list[list[int]]:
    """Return the number of workers for each job of each user.

    The users get fair shares, and workers that cannot be divided evenly go to the first users. Each
    user's jobs must be ordered by falling priority, and then by age. The jobs of one priority get
    fair shares of what the higher priorities leave.
    """
    totals = [sum(job.wanted or workers for job in jobs) for jobs in users]
    shares: list[list[int]] = []
    for jobs, left in zip(users, fair_shares(workers, totals), strict=True):
        own: list[int] = []
        for _, equals in itertools.groupby(jobs, lambda job: job.priority):
            own += fair_shares(left - sum(own), [job.wanted for job in equals])
        shares.append(own)
    return shares
