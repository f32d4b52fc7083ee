"""Throw-away runs, which tell how fast a search is before its first real run."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable

from service.jobs.checkpoint import JobCheckpoint
from workers.pool.allocation import Allocation
from workers.search.contract import Run

_ENOUGH_SECONDS = 0.003


async def time_runs(
    allocation: Allocation,
    checkpoint: JobCheckpoint,
    variables: int,
    planned: float,
    seconds_left: Callable[[], float],
) -> None:
    """Ever longer ones, until it is clear whether a run of `planned` probes fits."""
    probes = 2 * max(variables, 1)
    while 32 * probes < planned and seconds_left() < math.inf:
        # On every worker, so that they compile the problem side by side.
        pilots = (
            allocation.run([Run(0, probes, limit=probes)]) for _ in range(max(allocation.size, 1))
        )
        (result,), *_ = await asyncio.gather(*pilots)
        checkpoint.time(result.probes, result.seconds)
        fits = result.seconds * planned / probes < 0.1 * seconds_left()
        if fits or result.seconds > _ENOUGH_SECONDS:
            return
        probes *= 8
