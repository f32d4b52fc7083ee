"""Deepen with one worker against PyVRP, on the routing problems of a corpus.

The two run at the same time, each on one core and with the same time limit. Neither is told the
best known value. Both answers are checked on the document.
"""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks import contests, harness
from benchmarks.routing.forms import features_of

_OUR_CORE, _PEER_CORE = 0, -1  # positions among the cores that this process may use


@contextlib.contextmanager
def _on_core(position: int) -> Iterator[None]:
    """Keep the processes that this thread starts on one core. Only Linux can do so."""
    if sys.platform != "linux":
        yield
        return
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[position]})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _run_pyvrp(document: harness.Json, seconds: float, seed: int) -> contests.Answer:
    """Return the answer that PyVRP finds on its own core."""
    with _on_core(_PEER_CORE):
        return contests.run_peer("benchmarks.routing.peer", document, seconds, seed=seed)


def main() -> None:
    """Run the comparison and print its table."""
    options = contests.parse_arguments(harness.arguments(__doc__), "pyvrp")
    instances = contests.load_instances(options, "lists", lambda d: bool(features_of(d)))
    seconds = 1.0 if options.quick else options.seconds
    with contextlib.ExitStack() as stack:
        with _on_core(_OUR_CORE):
            service = stack.enter_context(harness.Service(workers=1))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        contests.warm_up(service, instances[0].document)
        table = contests.Table("PyVRP")
        for instance in instances:
            for seed in range(1, options.seeds + 1):
                theirs = pool.submit(_run_pyvrp, instance.document, seconds, seed)
                ours = contests.run_deepen(service, instance.document, seconds, seed)
                table.add(instance, seed, ours, theirs.result())
    table.summarize()


if __name__ == "__main__":
    main()
