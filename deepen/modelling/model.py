"""A problem that is built in Python."""

from __future__ import annotations

import copy
import importlib.util
import itertools
import math
import numbers
import operator
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deepen.data import parameter_of
from deepen.errors import warn
from deepen.modelling.alignment import series_of
from deepen.modelling.calling import Calls, Function
from deepen.modelling.constraints import ModelConstraint
from deepen.modelling.declaring import Declaring, check_name_is_first
from deepen.modelling.document import sections_of
from deepen.modelling.expression import Expression
from deepen.modelling.lists import defined_lists, list_rows
from deepen.modelling.nodes import (
    DTYPES,
    Term,
    choices_of,
    dense,
    in_order,
    kind_of,
)
from deepen.modelling.objectives import BY_COLUMN, ModelObjective, one_number
from deepen.modelling.operands import (
    dense_term,
    operand,
)
from deepen.modelling.starts import start_values
from deepen.modelling.symbols import (
    ListsVariable,
    Named,
    Parameter,
    Variable,
    holds_symbol,
)
from deepen.modelling.varying import VaryingArray
from deepen.plain import plain


class Model(Declaring):
    """An optimisation problem built in Python: variables, constraints and an objective.

    Pass it to `deepen.solve` or to a `Client`. Each variable, parameter, definition and function
    needs a name of its own, which must be a Python identifier and not a keyword.

    Args:
        name: The problem's name, which is shown with its job. It may be any text.
    """

    def __init__(self, name: str = "model") -> None:
        super().__init__()
        self.name = name
        self._constraints: dict[str, ModelConstraint] = {}
        self._added = 0  # the number of constraints so far, including those that were removed
        self._objectives: dict[int, ModelObjective] = {}  # by rank
        # The latest document, with the state of the model that it was written for.
        self._written: tuple[list[Any], dict[str, Any]] | None = None

    def parameter(self, name: str, data: ArrayLike | Mapping[Any, float]) -> Expression:
        """Add named data, and return it.

        The option `data` can replace it for a solve. Variables can index it, as in `d[p[0], p[1]]`.

        Args:
            name: The parameter's name.
            data: A number, an array, a Series, a DataFrame or a dict of numbers. It is copied.
        """
        check_name_is_first(name, 'm.parameter("d", data)')
        keys = list(data) if isinstance(data, Mapping) and not _has_pandas() else []
        given = operand([data[key] for key in keys] if keys else series_of(data))  # type: ignore[index]
        if holds_symbol(given.term):
            raise TypeError("a parameter holds numbers. To name an expression, use m.define")
        key = self._unused(name)
        return self._declared(key, Parameter(key, given, keys), given.container)

    def define(self, name: str, expression: Any) -> Any:
        """Give an expression a name, so that the answer reports its value, and return it.

        Args:
            name: The key of the value in the incumbent's `definitions`.
            expression: An expression of the model's variables, or a list of them. If the length of
                one member varies, every member must be a vector.
        """
        check_name_is_first(name, 'm.define("total", x.sum())')
        key = self._unused(name)
        if lists := defined_lists(expression):
            self._lists[key], node = lists
            self._declared(key, Named(key, node), None)
            return self._lists[key]
        meaning = operand(expression)
        return self._declared(key, Named(key, dense(meaning.term)), meaning.container)

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        outputs: int | None = None,
        name: str | None = None,
    ) -> Expression:
        """Return an expression for the result of a black-box function, such as a simulator.

        The function is never sent to a service. The program that solves the model evaluates it.

        Args:
            function: The Python function.
            *arguments: The function's arguments, as expressions or data. At least one is required.
            outputs: How many numbers the function returns. By default it returns a single number.
            name: The function's name in the document and in stored calls. By default it is the
                function's own name with a number added.
        """
        if not callable(function) or not arguments:
            raise TypeError("give a function and its arguments, as in m.call(simulate, x)")
        if outputs is not None and operator.index(outputs) < 1:
            raise ValueError(f"outputs is a whole number from 1 up, not {outputs!r}")
        operands = [dense_term(argument) for argument in arguments]
        is_integer = tuple(map(_is_passed_as_integer, operands))
        choices = tuple(map(choices_of, operands))
        own = Function(function, outputs and int(outputs), is_integer, choices)
        known = (c for c in self._calls.values() if c.function == own and name in (None, c.name))
        if (calls := next(known, None)) is None:
            name = name or self._name_for(function)
            name = self._unused(name)
            calls = self._calls[name] = Calls(name, own)
        return Expression(calls.node(operands))

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """The functions that the model calls, by their names in its document."""
        return {name: calls.function for name, calls in self._calls.items()}

    def remember(self, call: dict[str, Any]) -> None:
        """Store the result of a finished call, so that `job.value` need not repeat the call.

        Args:
            call: The call's record, with the keys "function", "arguments" and "outputs".
        """
        if (calls := self._calls.get(str(call.get("function")))) and call.get("outputs"):
            calls.remember(call.get("arguments", ()), call["outputs"])

    def _name_for(self, function: Callable[..., Any]) -> str:
        """Return an unused name for a function.

        The name ends with a number, so that it hides no function of the document language and is
        unlikely to clash with a variable.
        """
        stem = getattr(function, "__name__", "")
        stem = stem if stem.isidentifier() and stem.isascii() else "function"
        names = (f"{stem}_{number}" for number in itertools.count(1))
        return next(name for name in names if name not in self._symbols | self._calls)

    def add(
        self,
        constraint: Expression | VaryingArray | Iterable[Any],
        name: str | None = None,
        *,
        penalty: ArrayLike | None = None,
    ) -> ModelConstraint:
        """Add a constraint, and return it for use with `job.dual`, `job.violation` and `remove`.

        Args:
            constraint: A condition such as `x + y <= 1`, or an iterable of conditions. A comparison
                of arrays gives one row for each member. If their length varies, it gives one row,
                whose violation is the largest among the members, or with a penalty their sum.
            name: The constraint's name in results, which may be any text. The default is
                "constraints[i]", where i counts from 0.
            penalty: If given, the constraint may be broken. Each unit by which a row is broken then
                makes the objective worse by this much. It may differ from row to row.
        """
        name = f"constraints[{self._added}]" if name is None else str(name)
        if name in self._constraints:
            raise ValueError(f"there is already a constraint named {name!r}")
        given = _conditions(constraint)
        for condition in given:
            if isinstance(condition, bool | np.bool_):
                raise TypeError(f"this constraint is just {condition}: it has no variable in it")
            if not isinstance(condition, Expression) or not condition.term.logical:
                raise TypeError("a constraint must compare something, as in m.add(x + y <= 1)")
            if condition.container and condition.container.total and condition.size > 1:
                warn(f"{name} has a row for each column. {BY_COLUMN}")
        added = self._constraints[name] = ModelConstraint(name, given, penalty)
        self._added += 1
        return added

    def remove(self, constraint: ModelConstraint | str) -> None:
        """Remove a constraint. The other constraints keep their names.

        Args:
            constraint: What `add` returned, or the constraint's name.
        """
        if not isinstance(constraint, ModelConstraint | str):
            raise TypeError("give what m.add returned, or the constraint's name")
        name = constraint if isinstance(constraint, str) else constraint.name
        own = self._constraints.get(name)
        if own is None or own.identity != getattr(constraint, "identity", own.identity):
            raise ValueError(f"the constraint {name!r} is not in this model")
        del self._constraints[name]

    @property
    def constraints(self) -> dict[str, ModelConstraint]:
        """The model's constraints, by name."""
        return dict(self._constraints)

    def __getitem__(self, name: str) -> Any:
        """Return the variable, the parameter or the definition with this name."""
        key = unicodedata.normalize("NFKC", str(name))
        if key not in self._symbols:
            raise KeyError(f"this model has no variable, parameter or definition {name!r}")
        if key in self._lists:
            return self._lists[key]
        return Expression(self._symbols[key], self._containers[key])

    def copy(self) -> Model:
        """Return a model that can be edited without changing this one.

        To fix a variable of the copy or to change its bounds, get it by name, as in `other["x"]`.
        In constraints and objectives, the copy also takes this model's expressions.
        """
        twin = Model.__new__(type(self))
        vars(twin).update({key: copy.copy(value) for key, value in vars(self).items()})
        for name, symbol in self._symbols.items():
            if isinstance(symbol, Variable):
                variable = twin._symbols[name] = copy.copy(symbol)
                variable.declaration = symbol.declaration.copy()
        return twin

    __copy__ = copy

    def __getstate__(self) -> tuple[Any, ...]:
        roots = [*(each.term for each in self._objectives.values()), *self._symbols.values()]
        # The nodes come first for the reason that `Expression.__reduce__` gives.
        return list(in_order(roots)), vars(self) | {"_written": None}

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        vars(self).update({"_lists": {}} | state[1], _written=None)  # earlier releases had no lists
        if only := vars(self).pop("_objective", None):  # as an earlier release pickled it
            self._objectives = {0: ModelObjective(*only)}

    def check_data(self, keys: Iterable[str]) -> None:
        """Raise ValueError if the option `data` names a parameter that cannot be replaced.

        Args:
            keys: The keys of that option.
        """
        for name in map(parameter_of, keys):
            if use := getattr(self._symbols.get(name), "pinned", ""):
                raise ValueError(
                    f"the parameter {name} cannot be replaced, because the model uses it {use}. "
                    "Build the model again with the new data"
                )

    def start_values(self, start: Any) -> Any:
        """Return the option `start` as plain values by name, in the order of this model's labels.

        Args:
            start: A dict of values, or the `Incumbent` of an earlier job.
        """
        variables = {
            name: Expression(symbol, self._containers[name])
            for name, symbol in self._symbols.items()
            if isinstance(symbol, Variable)
        }
        return start_values(variables, start)

    def minimize(
        self,
        objective: Any,
        *,
        rank: int | None = None,
        reltol: float = 0.0,
        abstol: float = 0.0,
        name: str | None = None,
    ) -> None:
        """Set an objective to be minimised. Without a `rank`, it replaces all earlier objectives.

        Args:
            objective: An expression that is a single number.
            rank: Its place among several objectives, where the lowest rank matters most. It
                replaces an earlier objective of the same rank. One without a rank has the rank 0.
            reltol: The share of its best value that later objectives may cost it.
            abstol: The same, in its own unit. The larger of the two allowances applies.
            name: Its name in results, if there are several.
        """
        self._set(rank, ModelObjective("minimize", one_number(objective), name, reltol, abstol))

    def maximize(
        self,
        objective: Any,
        *,
        rank: int | None = None,
        reltol: float = 0.0,
        abstol: float = 0.0,
        name: str | None = None,
    ) -> None:
        """Set an objective to be maximised. Without a `rank`, it replaces all earlier objectives.

        Args:
            objective: An expression that is a single number.
            rank: Its place among several objectives, as for `minimize`.
            reltol: The share of its best value that later objectives may cost it.
            abstol: The same, in its own unit. The larger of the two allowances applies.
            name: Its name in results, if there are several.
        """
        self._set(rank, ModelObjective("maximize", one_number(objective), name, reltol, abstol))

    def _set(self, rank: int | None, objective: ModelObjective) -> None:
        losses = objective.reltol, objective.abstol
        if not all(
            isinstance(loss, numbers.Real) and 0 <= float(loss) < math.inf for loss in losses
        ):
            raise ValueError("reltol and abstol are finite numbers from 0 up")
        others = {} if rank is None else self._objectives
        self._objectives = others | {operator.index(rank or 0): objective}

    def document(self) -> dict[str, Any]:
        """Return the problem as plain JSON data, with arrays kept as arrays and with no code."""
        return plain(self.written())

    def contents(self) -> dict[str, Any]:
        """Return the same document as `document`, but with its data still in NumPy arrays."""
        ranked = [self._objectives[rank] for rank in sorted(self._objectives)]
        parts = self._symbols, self._containers, ranked or [ModelObjective("minimize", 0)]
        return {"name": self.name, **sections_of(*parts, self._constraints.values(), self._calls)}

    def written(self) -> dict[str, Any]:
        """Return the model's `contents`, as the same object for as long as the model is unchanged.

        The caller must not change the result.
        """
        # Each of these parts is replaced whenever it changes, so its identity tells.
        state = [self.name, self._objectives, *self._constraints.values(), *self._calls.values()]
        for symbol in self._symbols.values():
            state += [symbol, getattr(symbol, "pinned", None)]
            state += [symbol.declaration.revision] if isinstance(symbol, Variable) else []
        before, document = self._written or ([], {})
        if len(before) != len(state) or any(map(operator.is_not, before, state)):
            self._written = _, document = state, self.contents()
        return document

    def __repr__(self) -> str:
        count = sum(
            len(s.items) if isinstance(s, ListsVariable) else math.prod(s.shape)
            for s in self._symbols.values()
            if isinstance(s, Variable)
        )
        rows = sum(
            math.prod(row.shape) for each in self._constraints.values() for row in each.nodes
        )
        return f"<Model {self.name!r}: {count:,} variables, {rows:,} constraints>"


def _conditions(constraint: Any) -> list[Any]:
    """Return what was given to `Model.add` as a list, with a condition on a list as its rows."""
    is_one = isinstance(constraint, Expression | VaryingArray | str)
    given = constraint if isinstance(constraint, Iterable) and not is_one else [constraint]
    parts = (list_rows(each) if isinstance(each, VaryingArray) else [each] for each in given)
    return [condition for part in parts for condition in part]


def _is_passed_as_integer(term: Term) -> bool:
    """Return whether a called function receives this argument as integers.

    That is so for integer data, and for an integer or binary variable that is passed as it was
    declared. It is not so for an expression that is computed from variables.
    """
    is_own = isinstance(term, Variable) or not holds_symbol(term) or bool(choices_of(term))
    return is_own and DTYPES[kind_of(term)] is not float


def _has_pandas() -> bool:
    try:
        return importlib.util.find_spec("pandas") is not None
    except (ImportError, ValueError):
        return False
