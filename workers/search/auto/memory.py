"""Stores a lane's state as bytes, which the service keeps and hands to the lane's next run.

The bytes are valid only for the exact code that wrote them, including its presolve. Other code
ignores them, and the lane then begins afresh from the job's incumbent.
"""

from __future__ import annotations

import functools
import io
import pickle
from pathlib import Path
from typing import Any

from problems.jit.cache import fingerprint
from workers.search.auto.lane import Lane
from workers.search.contract import Run

_CHECKPOINT_PROBES = 5_000_000  # about a second of work, which is lost if the worker is lost
_PACKAGES = ("workers", "scheduler", "numpy", "collections")
_DATA = frozenset({
    "Lane", "Candidate", "Temperatures", "Frontier", "PseudoCosts", "TreeNode", "Counter",
    "Dive", "Pump", "Rewards", "LocalSolution", "Status",
    "dtype", "ndarray", "scalar", "_frombuffer", "_reconstruct",
})  # fmt: skip


class _DataOnly(pickle.Unpickler):
    """An unpickler that refuses every class that a lane's state does not use."""

    def find_class(self, module: str, name: str) -> Any:
        if name not in _DATA or module.split(".")[0] not in _PACKAGES:
            raise pickle.UnpicklingError(f"{module}.{name} is no part of a lane")
        return super().find_class(module, name)


@functools.cache
def _stamp() -> bytes:
    """Return a digest of the source of `auto`, with which every stored state begins."""
    return fingerprint(Path(__file__).with_name("portfolio.py")).encode()


class LaneCache:
    """Keeps the search state of the lane that last ran on this worker.

    That lane's next run can then continue without being sent a serialised copy of its state.
    """

    def __init__(self) -> None:
        self._number, self._lane, self._saved_at = -1, Lane(), 0

    def take(self, run: Run) -> Lane:
        """Return the run's lane: the cached lane if it applies, or else the one in `run.memory`."""
        if not run.resident or run.memory or run.lane != self._number:
            self._number, self._lane = run.lane, load(run.memory)
            self._saved_at = self._lane.probes
        return self._lane

    def checkpoint(self, run: Run) -> bytes | None:
        """Return the lane's state as bytes, or None if no new copy is needed yet.

        None is returned if the worker keeps the state between runs (`run.resident`), and little
        work has been done since it was last saved or loaded.
        """
        if run.resident and self._lane.probes < self._saved_at + _CHECKPOINT_PROBES:
            return None
        self._saved_at = self._lane.probes
        return dump(self._lane)


def dump(lane: Lane) -> bytes:
    return _stamp() + pickle.dumps(lane)


def load(memory: bytes | None) -> Lane:
    """Return the stored lane, or a new lane if there are no bytes or other code wrote them."""
    if not memory or not memory.startswith(_stamp()):
        return Lane()
    lane: Lane = _DataOnly(io.BytesIO(memory.removeprefix(_stamp()))).load()
    return lane
