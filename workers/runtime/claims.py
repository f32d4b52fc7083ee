"""What may be said of an answer: whether it is optimal, its bound, and the gap to that bound."""

from __future__ import annotations

import contextlib
import logging
import math
import os
from dataclasses import dataclass
from typing import Any

from workers.search import gap
from workers.search.contract import Assessment, Proof

log = logging.getLogger("deepen.job")

# Names a file that gets a line for each bound that proves false. The tests fail on such a line.
FALSE_BOUNDS_VARIABLE = "DEEPEN_FALSE_BOUNDS_FILE"
# A bound is not shown if its distance from the objective exceeds this times max(|objective|, 1).
_USELESS_DISTANCE = 1e6


@dataclass
class Claims:
    """What is proved about a job's problem, with the best point to compare it with.

    All values are costs, so lower is better. `cost` is the cost of the best feasible point, or
    infinity if there is none.
    """

    bound: float = -math.inf
    unbounded_variables: tuple[int, ...] = ()  # the objective is proved unbounded along these
    refuted: bool = False  # a point has beaten the bound, so no further bound is believed
    cost: float = math.inf
    assessment: Assessment = Assessment()  # of the best feasible point

    def take(self, proof: Proof) -> None:
        """Merge a run's proof into what is already known."""
        self.bound = self.bound if self.refuted else max(self.bound, proof.bound)
        self.unbounded_variables = self.unbounded_variables or proof.unbounded_variables

    def drop_if_false(self, job: str) -> float | None:
        """Drop and return the bound if the best point refutes it. Otherwise return None.

        The point must beat the bound by more than rounding and the tolerance can explain.
        """
        if not self.cost < self.bound - self.assessment.allowance:
            return None
        false, self.bound, self.refuted = self.bound, -math.inf, True
        line = f"job={job} had the false bound {false!r} on its cost, which {self.cost!r} beats"
        log.error("%s", line)
        if path := os.environ.get(FALSE_BOUNDS_VARIABLE):
            with contextlib.suppress(OSError), open(path, "a", encoding="utf-8") as file:
                print(line, file=file)
        return false

    def end_job(self, wanted_gap: float, target: float) -> bool:
        """Return whether the bound shows that the job need not search any further."""
        return gap.ends_job(wanted_gap, self.bound, self.cost, self.assessment.scale, target)

    def is_optimal(self, wanted_gap: float) -> bool:
        return gap.is_within(wanted_gap, self.bound, self.cost, self.assessment.scale)

    def shown_bound(self) -> float | None:
        """Return the bound to report, or None if there is no useful bound.

        Rounding and the tolerance can let a point pass the bound slightly. The point's cost is then
        reported as the bound.
        """
        useless = self.bound < self.cost - _USELESS_DISTANCE * max(abs(self.cost), 1.0)
        return None if useless or self.bound == -math.inf else min(self.bound, self.cost)

    def shown_gap(self) -> float | None:
        if self.shown_bound() is None or self.cost == math.inf:
            return None
        return gap.relative_gap(self.bound, self.cost, self.assessment.scale)

    def dump(self) -> dict[str, Any]:
        return {"proof": [self.bound], "refuted": self.refuted, "scale": self.assessment.scale}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Claims:
        """Return the claims that `dump` saved.

        Earlier releases stored a second number beside the bound, or no proof at all.
        """
        bound, *_ = saved.get("proof", [-math.inf])
        assessment = Assessment(saved.get("scale", 0.0))
        return cls(bound, refuted=saved.get("refuted", False), assessment=assessment)
