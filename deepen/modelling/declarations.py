"""What a model knows of each variable: its type, bounds and start, and which members are fixed."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

Span = tuple[float, float]

_DEFAULTS = {"lower": -math.inf, "upper": math.inf}
_OFF_GRID = 1e-9  # in steps: a value this near to a point of a grid differs only by rounding


class Declaration:
    """The entry of one variable in a model's document, which can be edited after it is made.

    `entries` holds the keys of that entry. Its arrays are replaced and never changed, so that a
    document that was written earlier stays as it was.
    """

    # The terms of the bounds and the start that use parameters, by their keys in `entries`, which
    # holds their present values. This dict is also replaced and never changed.
    formulas: Mapping[str, Any] = {}
    revision = 0  # rises with each edit

    def __init__(self, entries: dict[str, Any], shape: tuple[int, ...]) -> None:
        self.entries, self.shape = entries, shape
        self.fixed: Any = None  # each member's fixed value, or NaN; None until one is fixed
        self.is_edited = False
        self._span: Span | None = None
        self._assumed: Span = -math.inf, math.inf  # what some expression takes the bounds to be

    def copy(self) -> Declaration:
        twin = copy.copy(self)
        twin.entries = dict(self.entries)
        twin.fixed = None if self.fixed is None else self.fixed.copy()
        return twin

    @property
    def name(self) -> str:
        return str(self.entries["name"])

    @property
    def has_bounds(self) -> bool:
        """Whether a document takes bounds for this variable. Otherwise rows fix its members."""
        return self.entries.get("type") not in ("permutation", "choice")

    def bound(self, side: str) -> Any:
        """Return the "lower" or "upper" bound of each member, as a flat array."""
        kind, entries = self.entries.get("type"), self.entries
        if not self.has_bounds:
            count = len(entries["values"]) if kind == "choice" else math.prod(self.shape)
            default: Any = 0 if side == "lower" else count - 1
        elif "values" in entries:
            default = np.min(entries["values"]) if side == "lower" else np.max(entries["values"])
        else:
            default = float(side == "upper") if kind == "binary" else _DEFAULTS[side]
        return np.broadcast_to(np.asarray(entries.get(side, default), float), self.shape).flatten()

    def assumed_span(self) -> Span:
        """Return two numbers between which every member lies. The bounds must stay within them."""
        self._span = self._span or (self.bound("lower").min(), self.bound("upper").max())
        self._assumed = max(self._assumed[0], self._span[0]), min(self._assumed[1], self._span[1])
        return self._span

    def set_bound(self, side: str, members: Any, values: Any) -> None:
        """Change the "lower" or "upper" bound of the members at these flat positions."""
        if not self.has_bounds:
            raise TypeError(f"a {self.entries['type']} has no bounds to change: add a constraint")
        if self.entries.get("type") == "binary" and not np.isin(values, (0, 1)).all():
            values = np.clip(values, 0, 1)
        if (values < self._assumed[0] if side == "lower" else values > self._assumed[1]).any():
            raise ValueError(
                f"the bounds of {self.name} cannot be widened, because an expression with &, |, "
                "np.fmin, np.fmax or clip is valid only within them. Declare wider bounds at first"
            )
        bounds = self.bound(side)
        bounds[members] = values
        self.entries[side] = bounds.reshape(self.shape) if self.shape else bounds.item()
        self._span, self.is_edited, self.revision = None, True, self.revision + 1

    @property
    def has_assumed_span(self) -> bool:
        """Whether some expression is valid only as long as the bounds are not widened."""
        return self._assumed != (-math.inf, math.inf)

    def check_allowed(self, members: Any, values: Any) -> None:
        """Raise ValueError unless the members at these flat positions may take these values."""
        entries, lower = self.entries, self.bound("lower")[members]
        allowed = np.isfinite(values) & (lower <= values) & (values <= self.bound("upper")[members])
        reason = "it is outside the bounds. Change the bound first"
        if allowed.all():
            reason = "the variable cannot take that value"
            if "type" in entries:
                allowed = values % 1 == 0
            elif "values" in entries:
                allowed = np.isin(values, entries["values"])
            elif "step" in entries:
                step = np.broadcast_to(entries["step"], self.shape).ravel()[members]
                steps = (values - np.where(np.isfinite(lower), lower, 0.0)) / step
                allowed = abs(steps - np.rint(steps)) < _OFF_GRID
        if not allowed.all():
            raise ValueError(f"{self.name} cannot be fixed at {values[~allowed][0]:g}: {reason}")

    def fix(self, members: Any, values: Any) -> None:
        """Fix the members at these flat positions. A value of NaN frees its member."""
        if self.fixed is None:
            self.fixed = np.full(math.prod(self.shape), math.nan)
        self.fixed[members], self.is_edited, self.revision = values, True, self.revision + 1

    def _limits(self) -> list[Any]:
        """Return the lower and upper bounds in the variable's shape, equal where it is fixed."""
        fixed = np.full(1, math.nan) if self.fixed is None else self.fixed
        sides = (np.where(np.isnan(fixed), self.bound(side), fixed) for side in _DEFAULTS)
        return [side.reshape(self.shape) for side in sides]

    def within_limits(self, values: Any) -> Any:
        """Return values from an earlier solve, moved to within the bounds if those were edited."""
        if not (self.is_edited and self.has_bounds) or np.shape(values) != self.shape:
            return values
        clipped = np.clip(np.array(values, float), *self._limits())
        return np.where(np.isnan(clipped), np.array(None), clipped).tolist()

    def document(self) -> dict[str, Any]:
        """Return the variable's entry for a document."""
        if not self.has_bounds or self.fixed is None or np.isnan(self.fixed).all():
            return dict(self.entries)
        lower, upper = (side if self.shape else side.item() for side in self._limits())
        return self.entries | {"lower": lower, "upper": upper}
