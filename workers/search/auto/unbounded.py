"""Finds the variables along which a problem is unbounded, from a far point of the search."""

from __future__ import annotations

import numpy as np

from problems.expressions.graph import Flags
from workers.search.auto.context import RunContext
from workers.search.auto.postsolver import Candidate
from workers.search.proof.unbounded import is_unbounded_along
from workers.search.tape.build import tape_of
from workers.search.tape.tape import evaluate

_FAR = 1e5  # a variable is far out if it is this large, in its unit, on a side without a bound
_SPREAD = 1e3  # the first attempt moves the variables that are within this factor of the largest
_VAST = 1e150  # a cost of this size is about to overflow, so the search cannot go much further
_FAR_IF_VAST = 10.0  # replaces `_FAR` at such a cost
_MOST_TRIED = 200  # limits the variables that are moved back, since each takes an evaluation
_LEAST_CHANGE = 0.1  # a submitted variable runs away if it changes by over this share, plus 1


def unbounded_variables(context: RunContext, best: Candidate) -> tuple[int, ...]:
    """Return the submitted variables that grow without limit as the cost falls.

    The result is empty if the problem cannot be shown to be unbounded from `best`.
    """
    workspace, x = context.workspace, best.x
    model, submitted = workspace.model, workspace.postsolver.submitted
    size = abs(x) * np.isinf(np.where(x > 0, model.upper, model.lower))
    far = _FAR_IF_VAST if best.cost < -_VAST else _FAR
    if best.violation or model.graph.calls or not (size > far).any():
        return ()

    def is_unbounded(start: np.ndarray, moving: Flags) -> bool:
        def path(factor: float) -> np.ndarray:
            context.spend(2 * workspace.postsolver.effort)
            return submitted(np.where(moving, factor * start, start))

        return is_unbounded_along(workspace.problem, workspace.settings.tolerance, path)

    for moving in (size > size.max() / _SPREAD, size > far):
        if is_unbounded(x, moving):
            near, fewer = _without_drifters(context, best, moving)
            start, moving = (near, fewer) if is_unbounded(near, fewer) else (x, moving)
            doubled = submitted(np.where(moving, 2 * start, start))
            change = abs(doubled - submitted(start))
            return tuple(np.flatnonzero(~(change <= _LEAST_CHANGE * abs(doubled) + 1)).tolist())
    return ()


def _without_drifters(
    context: RunContext, best: Candidate, moving: Flags
) -> tuple[np.ndarray, Flags]:
    """Move far variables back towards zero where that harms neither the cost nor a row.

    Such variables have only drifted out with the others. Return the new point, and the variables
    that are still far out.
    """
    model, x, needed = context.workspace.model, best.x, moving.copy()
    tape, origin = tape_of(model), np.clip(0.0, model.lower, model.upper)
    for variable in np.flatnonzero(moving)[:_MOST_TRIED]:
        back = np.where(np.arange(len(x)) == variable, origin, x)
        holds = evaluate(tape, back) <= context.workspace.settings.tolerance
        if holds and tape.values[tape.objective] <= best.cost:
            x, needed[variable] = back, False
    return x, needed
