"""A local solve without the cost, as in the restoration phase of Wächter and Biegler (2006)."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.interior_point.descent import CENTRAL, StoppingRule

_MU, _AIM = 0.01, StoppingRule(accuracy=1e-2, steps=300)


def satisfy(context: RunContext) -> None:
    """A cost can hold a solve at an infeasible point, or draw it away for ever. This has none."""
    local, random = context.workspace.costless, context.random
    local.begin(context.control)
    x = local.extend(context.workspace.sampler.draw(random))
    found = local.solve(x, local.lower, local.upper, random.choice([_MU, CENTRAL]), _AIM)
    if not context.judge(found.x[: local.own]).violation:
        context.settle(found.x[: local.own], 1e-4)
