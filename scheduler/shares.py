"""How many workers each running job gets."""

from __future__ import annotations

from collections.abc import Sequence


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
