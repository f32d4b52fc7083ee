"""Repeat the experiments of Chen (2001), and print the tables of docs/thesis.md."""

from __future__ import annotations

from benchmarks.harness import arguments
from benchmarks.thesis import schedules, searches

EXPERIMENTS = {
    "lengths": schedules.run_lengths,
    "ratios": schedules.ratios,
    "strategies": searches.strategies,
    "evaluations": searches.evaluations,
    "fits": schedules.fits,
    "progress": schedules.progress,
    "derived": searches.derived,
}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    given = parser.parse_args()
    for name in given.only:
        for table in EXPERIMENTS[name](0.01 if given.quick else 1.0):
            print(table, flush=True)


if __name__ == "__main__":
    main()
