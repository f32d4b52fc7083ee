"""Solve small seeded problems, and print each claim of Deepen's that their truth refutes."""

from __future__ import annotations

import argparse
import json
import sys
from collections import Counter
from collections.abc import Sequence

from benchmarks.claims.families import FAMILIES
from benchmarks.claims.trial import FIRST_SCHEDULE, run

COLUMNS = ("problems", "optimal", "infeasible", "unbounded", "locally_optimal", "duals", "false")


def table(counts: dict[str, Counter[str]]) -> str:
    """Return a Markdown table with a line for each family, and one for their total."""
    lines = [["family", *COLUMNS], ["---", *["--:"] * len(COLUMNS)]]
    for family, count in (counts | {"all": sum(counts.values(), Counter[str]())}).items():
        lines.append([family, *(str(count[column]) for column in COLUMNS)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the seeds, and return 1 if any claim was false."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int, help=f"schedules begin at {FIRST_SCHEDULE}")
    parser.add_argument("count", type=int)
    given = parser.parse_args(arguments)
    counts = {family: Counter[str]() for family in FAMILIES}
    for seed in range(given.first_seed, given.first_seed + given.count):
        trial = run(seed)
        counts.setdefault(trial.family, Counter()).update(trial.counts)
        for kind, (evidence, options) in trial.faults.items():
            print(f"seed {seed} ({trial.family}) {kind}: {evidence}")
            print(f"    options: {json.dumps(options)}")
            print(f"    document: {json.dumps(trial.case.document())}", flush=True)
    print(table(counts))
    return int(any(count["false"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
