"""Deepen with two workers against CP-SAT, on the job shops and projects of a corpus.

The two run one after the other, with the same time limit. Neither is told the best known value,
but each is stopped from outside once it reaches it. Both answers are checked on the document.
"""

from __future__ import annotations

from benchmarks import contests, harness
from benchmarks.scheduling.forms import kind_of

_WORKERS = 2
# With 2 threads, CP-SAT 9.15 gives one core to its main search and one to all its neighbourhood
# searches. With 8, six full searches share the cores, and the neighbourhoods get about a quarter.
_PEER_WORKERS = 2


def main() -> None:
    """Run the comparison and print its table."""
    parser = harness.arguments(__doc__)
    parser.add_argument(
        "--peer-workers", type=int, default=_PEER_WORKERS, help="CP-SAT's threads (%(default)s)"
    )
    options = contests.parse_arguments(parser, "ortools")
    instances = contests.load_instances(options, "schedules", lambda d: bool(kind_of(d)))
    seconds = 1.0 if options.quick else options.seconds
    with harness.Service(workers=_WORKERS) as service:
        for document in {kind_of(each.document): each.document for each in instances}.values():
            contests.warm_up(service, document)
        table = contests.Table("CP-SAT")
        for instance in instances:
            for seed in range(1, options.seeds + 1):
                ours = contests.run_deepen(service, instance.document, seconds, seed, instance.best)
                theirs = contests.run_peer(
                    "benchmarks.scheduling.peer",
                    instance.document,
                    seconds,
                    seed=seed,
                    workers=options.peer_workers,
                    enough=instance.best,
                )
                table.add(instance, seed, ours, theirs)
    table.summarize()


if __name__ == "__main__":
    main()
