"""Drives a large problem with lists, of which each lane improves another part in every round."""

from __future__ import annotations

import dataclasses

import numpy as np

from scheduler.schedules import Round
from service.jobs.drivers.barrier import BarrierDriver
from service.jobs.round import ParallelRound
from workers.pool.allocation import Allocation
from workers.search.contract import Patch, Run

FEWEST_VARIABLES = 250  # with fewer items, lanes gain more from searching on their own
_SHARED = -1  # the lane under whose number the checkpoint holds the state that all lanes share
_LONGEST_RUN = 20_000_000  # probes; a lane ends its round sooner, so that the parts change often


class DividedDriver(BarrierDriver):
    """A barrier driver whose lanes share one point, to which all their changes are applied."""

    def _add_late_lane(self, allocation: Allocation) -> None:
        """Let a new worker wait for the next round, since the parts of this one are taken."""

    async def _run_rounds(self, allocation: Allocation, rounds: list[Round], lanes: int) -> None:
        short = [round_._replace(probes=min(round_.probes, _LONGEST_RUN)) for round_ in rounds]
        await super()._run_rounds(allocation, short, lanes)

    @property
    def _shared(self) -> np.ndarray:
        return np.frombuffer(self._host.checkpoint.memories.get(_SHARED, b""))

    def _make_run(self, round_: Round, lane: int, lanes: int, limit: int) -> Run:
        run = super()._make_run(round_, lane, lanes, limit)
        return dataclasses.replace(run, shared=self._shared, memory=None)

    def _settle(self, parallel: ParallelRound) -> None:
        results = (outcome.result for outcome in parallel.lane_results(0))
        patches = [result.patch for result in results if result and result.patch]
        self._host.checkpoint.memories[_SHARED] = patched(self._shared, patches).tobytes()
        super()._settle(parallel)


def patched(shared: np.ndarray, patches: list[Patch]) -> np.ndarray:
    """Return the shared state with the best patch for each part.

    If a part has none, the state is returned unchanged. The lanes may all have gone on from
    another point, with which the old state of that part does not agree.
    """
    best = {patch.part: patch for patch in sorted(patches, key=lambda p: p.score)[::-1]}
    if not best or len(best) < patches[0].parts:
        return shared
    result = np.zeros(patches[0].size) if len(shared) != patches[0].size else shared.copy()
    for patch in best.values():
        result[patch.indices] = patch.values
    return result
