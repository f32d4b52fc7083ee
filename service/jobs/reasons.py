"""The sentences in which a job says why it ended, and what to doubt about its answer."""

from __future__ import annotations

from collections.abc import Sequence

from problems.errors import Infeasible
from problems.expressions.compounds import ListVariable
from problems.spelling import listed
from workers.search.contract import RelativeMiss

_NAMED = 8  # the most names that one sentence lists
NOT_LEAST = "The conflict is proved, but it is not known whether it needs each of its constraints"
NO_TIME = "The time ran out before a worker had the problem ready. Raise time_limit"
NO_CALL = "No call was answered. A client must claim the calls of the problem's functions"
NOT_REPEATABLE = (
    "The clock ended this deterministic job, so a repeat may give a different point. "
    "Let max_probes end it"
)
_NOWHERE_DEFINED = "No point was found at which the objective and every constraint are defined"
MAY_BE_UNBOUNDED = (
    "The model may be unbounded: no bound was proved, and the best point has very large values or "
    "is near a pole of the objective. Look for a bound or a constraint that is missing"
)


def why_infeasible(proof: Infeasible, names: Sequence[str]) -> str:
    """Return the message for a problem that is proved infeasible. `names` are the conflict's."""
    if names and not proof.alone:
        verb = "holds" if len(names) == 1 else "hold"
        return f"the objective or a definition is undefined wherever {listed(names, _NAMED)} {verb}"
    if len(names) > 1:
        return f"{listed(names, _NAMED)} cannot hold together within the variables' bounds"
    if names:
        return f"constraint {names[0]} cannot hold within the variables' bounds"
    return proof.reason or "no point within the variables' bounds has a defined objective"


def why_undefined(lists: Sequence[ListVariable]) -> str:
    """Return the warning for a job that found only bad points. `lists` are the problem's."""
    advice = "the bounds of what goes into a log, a root or a division, or give a start"
    if not lists:
        return f"{_NOWHERE_DEFINED}. Check {advice}"
    sentences = [
        _NOWHERE_DEFINED,
        "Look for an index outside a table or a list, for the first member, the min or the max of "
        "an empty list, and for an item that only legs of infinite cost can reach",
    ]
    for each in lists[:_NAMED]:
        if each.size > each.items:
            sentences.append(f"{each.name} has more lists than items, so a list is always empty")
        if (last := each.lower + each.items - 1) > 0:
            sentences.append(
                f"The last item of {each.name} is {last}, so a table that its items index needs "
                f"{last + 1:,} entries, counted from 0"
            )
    return ". ".join([*sentences, f"Otherwise check {advice}"])


def why_unbounded(names: Sequence[str]) -> str:
    """Return the message for an objective that is unbounded along the variables `names`."""
    verb = "runs" if len(names) == 1 else "run"
    return (
        f"the objective improves without limit as {listed(names, _NAMED)} {verb} away. "
        "Add the bound or the constraint that is missing"
    )


def why_empty(violations: Sequence[tuple[str, float, str]]) -> str:
    """Return the warning for a job that found no feasible point.

    Each violation is a row's name, its amount, and a note on the lists or tasks at fault, or "".
    """
    worst = [f"{name} (by {by:.3g}{note and f'; {note}'})" for name, by, note in violations]
    return (
        "No feasible point was found, though one may exist. "
        f"The best point violates {listed(worst, _NAMED)}. "
        "The cause may also be a constraint that it meets"
    )


def front_has_more(points: int, shown: int) -> str:
    """Return the warning for a complete front that has more points than were asked for."""
    return f"The whole front has {points:,} points, and {shown:,} are shown. Raise the option front"


def why_refuted(bound: float, objective: float) -> str:
    """Return the warning for a bound that a checked point has shown to be false."""
    return (
        f"The bound {bound:.10g} was false: a checked point has the objective {objective:.10g}. "
        "The bound has been dropped, and this job gets no other. The point itself is sound. "
        "This is a fault in Deepen, so please report it"
    )


def describe_relative_miss(
    relative_misses: Sequence[RelativeMiss], names: Sequence[str], tolerance: float
) -> str:
    """Return the warning for constraints whose violation is large relative to their size."""
    rows = [
        f"{name} by {strain.miss:.3g}, which is {strain.miss / strain.size:.0%} of its size"
        for name, strain in zip(names, relative_misses, strict=True)
    ]
    return (
        f"The point counts as feasible only because the tolerance is {tolerance:g}: it misses "
        f"{'; '.join(rows)}. Write such a constraint in larger units, or lower the tolerance"
    )
