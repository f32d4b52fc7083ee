"""The ways in which a local solve ends."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """The reason why a local solve, or a batch of its steps, has ended."""

    NEARLY_FEASIBLE = -1  # internal: the elastic method hands over to the filter method
    RUNNING = 0  # internal: the requested steps have been taken, and the solve can go on
    CONVERGED = 1  # at a feasible point that no small move improves
    CUT_OFF = 2  # the cost is predicted to stay above the cutoff
    LOCALLY_INFEASIBLE = 3  # no small move lowers the violation; that proves nothing
    UNDEFINED = 4  # the model has no value at the first point
    STEP_LIMIT = 5
    STALLED = 6  # the line search finds no acceptable point
    SINGULAR = 7  # no damping gives the Newton matrix the right inertia
    HALTED = 8

    @property
    def unfinished(self) -> bool:
        """Whether the solve ended early. Its point may be useful, but better ones may be near."""
        return self >= Status.STEP_LIMIT
