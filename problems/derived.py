"""The discrete and mixed-integer forms of a continuous problem (Chen 2001, eq. 5.7)."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from problems.errors import ProblemError
from problems.formats.document.variables import MOST_STEPS, settled
from problems.model import Problem, Variable, Variables

DENSITY = 10_000  # grid steps per unit, or per range if that is below 1 (s in the thesis)


def derive(problem: Problem, form: Literal["discrete", "mixed"], density: int = DENSITY) -> Problem:
    """Return the problem with its continuous variables restricted to a grid.

    The `discrete` form restricts every variable. The `mixed` form restricts the 2nd, the 4th and so
    on.
    """
    if form not in ("discrete", "mixed"):
        raise ProblemError("a derived form is 'discrete' or 'mixed'", "derived")
    if density < 1:
        raise ProblemError("the density of a grid is at least 1", "derived")
    variables = [
        _on_grid(variable, density) if form == "discrete" or number % 2 == 0 else variable
        for number, variable in enumerate(problem.variables, start=1)
    ]
    own = problem.variables
    changed = replace(
        Variables.of(variables), permutations=own.permutations, list_variables=own.list_variables
    )
    return replace(problem, variables=changed)


def require_continuous(problem: Problem) -> None:
    """Raise `ProblemError` unless the algorithm `local` can take the problem's variables."""
    variables = problem.variables
    if problem.is_structured:
        reason = "'local' takes no lists, no_overlap or cumulative"
        raise ProblemError(reason, "algorithm", hint="Use the default algorithm, 'auto'")
    if (discrete := variables.discrete & (variables.lower < variables.upper)).any():
        name = variables.names[int(discrete.argmax())]
        reason = f"'local' takes only continuous variables, and {name} is an integer or discrete"
        raise ProblemError(reason, "algorithm", hint="Use the default algorithm, 'auto'")


def _on_grid(variable: Variable, density: int) -> Variable:
    step = min(variable.upper - variable.lower, 1.0) / density
    too_fine = max(variable.lower, -variable.upper) > step * MOST_STEPS
    if variable.discrete or not step or too_fine:
        return variable
    return settled(replace(variable, step=step))
