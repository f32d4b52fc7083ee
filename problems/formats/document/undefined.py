"""Finds the definitions that forbid points which the objective and the constraints would allow.

A point is rejected wherever a definition is undefined. That surprises an author who wrote the
definition only to have its value reported, so the reader gives a warning. The warning is only
advice, and no proof rests on it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from problems.expressions.codes import CALL, CODES, CONST, DOMAINS, NAMES, PARTIAL
from problems.expressions.graph import Flags, Floats, Graph, IndexArray
from problems.expressions.terms import without_branches
from problems.model import Variables

_TRIAL_POINTS = 24  # the number of points at which a definition with branches is evaluated
_LARGEST_EXPONENT = 709.0  # exp overflows above this argument
_FAR = 1e3  # how far from zero a trial point goes where a variable has no bound


def definitions_that_forbid_points(
    graph: Graph, variables: Variables, outputs: IndexArray, definitions: Mapping[str, IndexArray]
) -> Iterator[str]:
    """Yield the name of each definition that may be undefined where all `outputs` are defined."""
    from problems.expressions.nodes import (  # the service's process loads no numba
        dependencies,
        dependents,
        subgraph,
    )

    if graph.compounds:  # the placeholders of finished loops are still there, and have no value
        roots = np.concatenate([np.arange(len(variables)), outputs, *definitions.values()])
        graph, indices = subgraph(graph, dependencies(graph, roots))
        outputs, definitions = indices[outputs], {k: indices[v] for k, v in definitions.items()}
    always = without_branches(graph)
    used = dependencies(graph, np.concatenate(list(definitions.values())))
    suspects = used & ~dependencies(always, outputs)
    suspects &= (PARTIAL[graph.code] & (graph.code != CALL)) | np.isnan(graph.datum)
    if not suspects.any():
        return
    suspects &= _may_fail(graph, variables)
    surely, perhaps = dependents(always, suspects), dependents(graph, suspects)
    # A branch is usually there to avoid the undefined case. So a node inside a branch counts only
    # if the definition is undefined at a trial point.
    branching = any(perhaps[own].any() and not surely[own].any() for own in definitions.values())
    if graph.compounds:  # nothing is known of their ranges, so only a trial shows a fault
        surely, branching = np.zeros_like(surely), True
    failing = surely | _undefined_in_trials(graph, variables, outputs) if branching else surely
    yield from (name for name, own in definitions.items() if (failing[own] & perhaps[own]).any())


def _may_fail(graph: Graph, variables: Variables) -> Flags:
    """Return, for each node, whether the bounds let its operands leave its operator's domain."""
    from problems.presolve.submitted import ranges

    with np.errstate(invalid="ignore"):  # a table that a loop over a list reads may hold infinity
        low, high = ranges(graph, variables)
    failing = (graph.code == CONST) & np.isnan(graph.datum)
    for code in np.flatnonzero(PARTIAL).tolist():
        nodes = np.flatnonzero((graph.code == code) & (np.diff(graph.first) > 0))
        first, last = graph.argument(nodes, 0), graph.operand[graph.first[nodes + 1] - 1]
        ends = low[first], high[first], low[last], high[last]
        failing[nodes] = ~_within_domain(NAMES[code], *ends)
    return failing


def _within_domain(
    op: str, low: Floats, high: Floats, last_low: Floats, last_high: Floats
) -> Flags:
    """Return, for each node with the operator `op`, whether its operands stay in the domain.

    `low` and `high` enclose the first operand. `last_low` and `last_high` enclose the last.
    """
    least, most = DOMAINS[CODES[op]]
    match op:
        case "div" | "mod" | "fmod" | "floordiv":
            return (last_low > 0) | (last_high < 0)
        case "sqrt" | "asin" | "acos" | "acosh":
            return (low >= least) & (high <= most)
        case "log" | "log2" | "log10" | "log1p" | "atanh":
            return (low > least) & ((high < most) | (most == np.inf))
        case "index":
            return (low > -last_low - 1) & (high < last_low)
        case "pow":
            integer = (last_low == last_high) & (last_low == np.round(last_low))
            of_any_base = integer & ((last_low >= 0) | (high < 0))
            return (low > 0) | ((low >= 0) & (last_low >= 0)) | of_any_base
        # Without a bound even a square can overflow, and a warning of that would help nobody.
        case "exp" | "expm1":
            return (high < _LARGEST_EXPONENT) | np.isinf(high)
        case "sinh" | "cosh":
            size = np.maximum(-low, high)
            return (size < _LARGEST_EXPONENT) | np.isinf(size)
    return np.zeros(len(low), bool)


def _undefined_in_trials(graph: Graph, variables: Variables, outputs: IndexArray) -> Flags:
    """Return, for each node, whether it is undefined at a trial point with all outputs defined."""
    from problems.evaluation.check import node_values

    lower, upper = variables.lower, variables.upper
    lower = np.where(np.isinf(lower), np.minimum(upper, 0) - _FAR, lower)
    upper = np.where(np.isinf(upper), np.maximum(lower, 0) + _FAR, upper)
    random, undefined = np.random.default_rng(0), np.zeros(len(graph), bool)
    for trial in range(_TRIAL_POINTS):
        share = random.random(len(lower))
        choices = [lower, upper, np.zeros(len(lower)), (1 - share) * lower + share * upper]
        # The first trials make one choice for all variables, and the others mix the choices.
        chosen = trial if trial < len(choices) else random.integers(len(choices), size=len(lower))
        point = variables.nearest(np.choose(chosen, choices))
        values = node_values(graph, point, lambda *call: 1.0)
        if np.isfinite(values[outputs]).all():
            undefined |= ~np.isfinite(values)
    return undefined
