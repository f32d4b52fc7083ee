"""Throw-away runs, which tell how fast a search is before its first real run."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable

from service.jobs.checkpoint import JobCheckpoint
from workers.pool.allocation import Allocation
from workers.search.contract import Run

_ENOUGH_SECONDS = 0.003  # a run of this length is long enough to measure the speed


async def time_runs(
    allocation: Allocation,
    checkpoint: JobCheckpoint,
    variables: int,
    planned: float,
    seconds_left: Callable[[], float],
) -> None:
    """Time longer and longer runs, until it is clear whether `planned` probes fit in the time.

    The timings are added to `checkpoint`.
    """
    probes = 2 * max(variables, 1)
    while 32 * probes < planned and seconds_left() < math.inf:
        # Send a run to every worker, so that all compile the problem at the same time.
        pilots = (
            allocation.run([Run(0, probes, limit=probes)]) for _ in range(max(allocation.size, 1))
        )
        (result,), *_ = await asyncio.gather(*pilots)
        checkpoint.time(result.probes, result.seconds)
        fits = result.seconds * planned / probes < 0.1 * seconds_left()
        if fits or result.seconds > _ENOUGH_SECONDS:
            return
        probes *= 8
