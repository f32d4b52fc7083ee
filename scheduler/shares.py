"""How many workers each running job gets."""

from __future__ import annotations

from collections.abc import Sequence


def fair_shares(workers: int, wanted: Sequence[int | None]) -> list[int]:
    """Max-min fair shares of jobs, oldest first, that want so many workers (None: any number).

    What cannot be divided evenly goes to the oldest.
    """
    caps = [workers if cap is None else cap for cap in wanted]
    shares = [0] * len(caps)
    while workers and (hungry := [job for job, cap in enumerate(caps) if shares[job] < cap]):
        for job in hungry[:workers]:
            shares[job] += 1
            workers -= 1
    return shares
