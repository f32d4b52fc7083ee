"""SciPy's ways to write bounds and constraints, read without importing SciPy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deepen.errors import DeepenError
from deepen.simulators.evaluators import LARGEST, as_outputs, numbers_in

Floats = NDArray[np.float64]

_FORM_OF_BOUNDS = "bounds must be a Bounds, or a pair (lower, upper) for each variable"


class Condition(NamedTuple):
    """A constraint lower <= body <= upper, where the body is a function of x or a matrix."""

    body: Any
    lower: Any
    upper: Any
    args: tuple[Any, ...] = ()
    keep_feasible: Any = False  # one flag for all rows, or a flag for each row

    def values(self, x: Any, name: str) -> Floats:
        """Return the value of each row at `x`. `name` names the constraint in messages."""
        x = np.array(x, float)
        if not callable(self.body):
            return self.body @ x
        # SciPy compares an infinite value with the bounds like any other, so it may meet them.
        return np.clip(numbers_in(self.body(x, *self.args), name), -LARGEST, LARGEST)

    def sides(self, count: int, name: str) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound of each of its `count` rows."""
        lower, upper = (real_array(side, f"the bounds of {name}") for side in self[1:3])
        try:
            lower, upper = np.broadcast_to(lower, count), np.broadcast_to(upper, count)
        except ValueError:
            raise ResultShapeError(f"the bounds of {name} do not fit its {count} values") from None
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)

    def forbids(self, values: Floats, name: str) -> bool:
        """Return whether these values break a row that has `keep_feasible`.

        As in SciPy, `keep_feasible` has no effect on an equality.
        """
        lower, upper = self.sides(len(values), name)
        holds = (lower <= values) & (values <= upper)
        return bool((np.asarray(self.keep_feasible, bool) & (lower != upper) & ~holds).any())


class ResultShapeError(DeepenError, ValueError):
    """A function's result has the wrong shape. SciPy raises `ValueError` for that."""


@dataclass(frozen=True)
class JoinedFunctions:
    """The objective and the constraints. One call covers the objective and all nonlinear rows."""

    objective: Callable[..., Any]
    args: tuple[Any, ...]
    conditions: Sequence[Condition]
    with_gradient: bool
    sizes: Sequence[int] = ()  # the length of each list that `parts` returns, once it is known

    @property
    def linear(self) -> list[Condition]:
        return [own for own in self.conditions if not callable(own.body)]

    @property
    def nonlinear(self) -> list[Condition]:
        return [own for own in self.conditions if callable(own.body)]

    def parts(self, x: Any) -> list[list[float | None]]:
        """Return the objective's value, and then the values of each nonlinear constraint."""
        known: dict[int, Floats] = {}
        for place, own in enumerate(self.conditions):
            if own.keep_feasible is not False and np.any(own.keep_feasible):
                known[place] = own.values(x, f"constraint {place}")
                if not own.forbids(known[place], f"constraint {place}"):
                    continue
                if self.sizes:
                    return [[None] * size for size in self.sizes]
                raise ValueError(f"the point breaks constraint {place}, which has keep_feasible")
        parts: list[Any] = [self._cost(x)]
        for place, own in enumerate(self.conditions):
            if callable(own.body):
                values = known[place] if place in known else own.values(x, f"constraint {place}")
                if self.sizes and len(values) != (before := self.sizes[len(parts)]):
                    raise ResultShapeError(
                        f"constraint {place} gave {before} values, and now {len(values)}"
                    )
                parts.append(values.tolist())
        return [as_outputs(part) for part in parts]

    def _cost(self, x: Any) -> list[float]:
        result = self.objective(np.array(x, float), *self.args)
        values = numbers_in(result[0] if self.with_gradient else result, "the objective")
        if len(values) != 1:
            raise ResultShapeError(f"the objective must return one number, not {len(values)}")
        if values[0] == -np.inf:
            raise ValueError("the objective is -inf, so the problem may be unbounded")
        return values

    def __call__(self, x: Any) -> Floats:
        return np.array([value for part in self.parts(x) for value in part], float)


def real_array(given: Any, name: str) -> Floats:
    """Return an argument as floats, with NaN for None and for what is masked."""
    if np.iscomplexobj(given):
        if np.imag(given).any():
            raise ValueError(f"{name} must be real, and not complex")
        given = np.real(given)
    return np.array(np.ma.filled(np.ma.asarray(given, float), np.nan))


def read_bounds(bounds: Any, x0: Any) -> tuple[Floats, Floats, Floats | None]:
    """Return the lower bounds, the upper bounds, and `x0` as a vector or None."""
    start = None if x0 is None else np.atleast_1d(real_array(x0, "x0"))
    if start is not None and (start.ndim > 1 or not np.isfinite(start).all() or not start.size):
        raise ValueError("x0 must be a vector of finite numbers")
    if bounds is None and start is None:
        raise ValueError("give x0, or bounds")
    if hasattr(bounds, "lb"):
        sides = (np.atleast_1d(real_array(side, "bounds")) for side in (bounds.lb, bounds.ub))
        ends = np.array(np.broadcast_arrays(*sides))
    else:
        ends = np.array([_pair(pair) for pair in ([(None, None)] if bounds is None else bounds)]).T
    if ends.ndim != 2 or len(ends) != 2:
        raise ValueError(_FORM_OF_BOUNDS)
    if start is not None and ends.shape[1] not in (1, len(start)):
        raise ValueError(f"there are {ends.shape[1]} bounds for the {len(start)} values of x0")
    ends = np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
    lower, upper = np.broadcast_to(ends, (2, ends.shape[1] if start is None else len(start)))
    for place in np.flatnonzero(lower > upper)[:1]:
        raise ValueError(f"the lower bound of x[{place}] is above its upper bound")
    return lower, upper, start


def _pair(given: Any) -> list[float]:
    """Return one variable's bounds. SciPy lets each be an array of one number."""
    ends = [real_array(end, "bounds") for end in given] if np.iterable(given) else []
    if [end.size for end in ends] != [1, 1]:
        raise ValueError(_FORM_OF_BOUNDS)
    return [end.item() for end in ends]


def read_constraints(constraints: Any, variables: int) -> list[Condition]:
    """Return a `Condition` for each constraint, given in any of SciPy's forms."""
    if constraints is None:
        return []
    single = isinstance(constraints, Mapping) or not isinstance(constraints, Iterable)
    return [_condition(given, variables) for given in ([constraints] if single else constraints)]


def _condition(given: Any, variables: int) -> Condition:
    keep_feasible = getattr(given, "keep_feasible", False)
    if hasattr(given, "fun"):
        return Condition(given.fun, given.lb, given.ub, (), keep_feasible)
    if hasattr(given, "lb"):
        matrix: Any = given.A if hasattr(given, "A") else np.eye(variables)  # a Bounds has no A
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        matrix = np.atleast_2d(real_array(matrix, "the matrix of a LinearConstraint"))
        if matrix.shape[1] != variables:
            columns = matrix.shape[1]
            raise ValueError(f"a LinearConstraint has {columns} columns for {variables} variables")
        return Condition(matrix, given.lb, given.ub, (), keep_feasible)
    kind = str(given.get("type")).lower() if isinstance(given, Mapping) else ""
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise ValueError(
            "a constraint is a NonlinearConstraint, a LinearConstraint, "
            'or a dict with "type" ("eq" or "ineq") and "fun"'
        )
    return Condition(
        given["fun"], 0.0, 0.0 if kind == "eq" else np.inf, tuple(given.get("args", ()))
    )
