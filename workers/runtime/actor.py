"""A worker in a Ray actor. Calls travel as plain pickles, which Ray passes on untouched."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Sequence

import ray

from deepen import packages


@ray.remote(concurrency_groups={"side": 1})  # type: ignore[call-overload]
class Actor:
    """The Ray actor that holds one `Worker`, and passes pickled calls to it.

    Ray copies this class into a new process, and imports there every global that the methods use.
    The methods therefore import Deepen's internal packages themselves, after `packages.claim`.
    """

    def __init__(self, plugins: Sequence[str]) -> None:
        packages.claim()
        from workers.runtime.worker import Worker

        sys.setswitchinterval(0.0005)  # a stop must get the GIL from a run that is in Python
        self._worker = Worker(plugins)

    def call(self, message: bytes) -> bytes:
        return self._invoke(message)

    @ray.method(concurrency_group="side")
    def tell(self, message: bytes) -> bytes:
        """Make a call on the actor's second thread, so that a stop arrives during a run."""
        return self._invoke(message)

    def _invoke(self, message: bytes) -> bytes:
        """Call the worker's method that the message names. Return its pickled result or error."""
        from workers.runtime.worker import answer_to

        return pickle.dumps(
            answer_to(self._worker, *pickle.loads(message)), pickle.HIGHEST_PROTOCOL
        )
