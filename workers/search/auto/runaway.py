"""Finds the variables that run away at a far point of the search, if the problem is unbounded."""

from __future__ import annotations

import numpy as np

from problems.expressions.graph import Flags
from workers.search.auto.context import RunContext
from workers.search.auto.postsolver import Candidate
from workers.search.proof.unbounded import is_unbounded_along
from workers.search.tape.build import tape_of
from workers.search.tape.tape import evaluate

_FAR, _FURTHER = 1e5, 1e3  # in a variable's unit: one is this far out, and others within this of it
_VAST, _FAR_IF_VAST = 1e150, 10.0  # a cost that is about to overflow, and what is then far
_MOST_TRIED = 200


def runaways(context: RunContext, best: Candidate) -> tuple[int, ...]:
    """Return the submitted variables that run away, or none if that cannot be shown."""
    workspace, x = context.workspace, best.x
    model, submitted = workspace.model, workspace.postsolver.submitted
    size = abs(x) * np.isinf(np.where(x > 0, model.upper, model.lower))
    far = _FAR_IF_VAST if best.cost < -_VAST else _FAR
    if best.violation or model.graph.calls or not (size > far).any():
        return ()

    def is_endless(start: np.ndarray, moving: Flags) -> bool:
        def path(factor: float) -> np.ndarray:
            context.spend(2 * workspace.postsolver.effort)
            return submitted(np.where(moving, factor * start, start))

        return is_unbounded_along(workspace.problem, workspace.settings.tolerance, path)

    for moving in (size > size.max() / _FURTHER, size > far):
        if is_endless(x, moving):
            near, fewer = _without_drifters(context, best, moving)
            start, moving = (near, fewer) if is_endless(near, fewer) else (x, moving)
            doubled = submitted(np.where(moving, 2 * start, start))
            change = abs(doubled - submitted(start))
            return tuple(np.flatnonzero(~(change <= 0.1 * abs(doubled) + 1)).tolist())
    return ()


def _without_drifters(
    context: RunContext, best: Candidate, moving: Flags
) -> tuple[np.ndarray, Flags]:
    """Take back the variables that have only drifted out with the others, where that costs nothing.

    Returns the new point, and the variables that are still far out.
    """
    model, x, needed = context.workspace.model, best.x, moving.copy()
    tape, origin = tape_of(model), np.clip(0.0, model.lower, model.upper)
    for variable in np.flatnonzero(moving)[:_MOST_TRIED]:
        back = np.where(np.arange(len(x)) == variable, origin, x)
        holds = evaluate(tape, back) <= context.workspace.settings.tolerance
        if holds and tape.values[tape.objective] <= best.cost:
            x, needed[variable] = back, False
    return x, needed
