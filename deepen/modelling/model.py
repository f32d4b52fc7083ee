"""A problem that is built in Python."""

from __future__ import annotations

import copy
import importlib.util
import itertools
import keyword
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
from deepen.labels import label_texts
from deepen.modelling.alignment import in_order_of, indexes_of, series_of
from deepen.modelling.calling import Calls, Function
from deepen.modelling.choices import named, names_of, positions_of
from deepen.modelling.constraints import ModelConstraint
from deepen.modelling.declarations import Declaration
from deepen.modelling.document import sections_of
from deepen.modelling.expression import Expression
from deepen.modelling.nodes import (
    DTYPES,
    Kind,
    Shape,
    Term,
    choices_of,
    dense,
    in_order,
    kind_of,
    shape_of,
    varies,
)
from deepen.modelling.objectives import BY_COLUMN, ModelObjective, one_number
from deepen.modelling.operands import (
    Container,
    contained,
    dense_term,
    operand,
    pandas_container,
)
from deepen.modelling.operations import broadcast
from deepen.modelling.starts import start_values
from deepen.modelling.symbols import (
    Named,
    Parameter,
    Symbol,
    Variable,
    holds_symbol,
    numbers_of,
    present_value,
)
from deepen.names import why_not_identifier
from deepen.plain import plain

Size = Any  # a length, a tuple of lengths, a pandas Index, or a pair of them

_KINDS = {"binary": Kind.BINARY} | dict.fromkeys(("integer", "permutation", "choice"), Kind.INTEGER)


class Model:
    """An optimisation problem built in Python: variables, constraints and an objective.

    Pass it to `deepen.solve` or to a `Client`. Each variable, parameter, definition and function
    needs a name of its own, which must be a Python identifier and not a keyword.

    Args:
        name: The problem's name, which is shown with its job. It may be any text.
    """

    def __init__(self, name: str = "model") -> None:
        self.name = name
        self._symbols: dict[str, Symbol] = {}
        self._containers: dict[str, Container | None] = {}  # of each symbol
        self._constraints: dict[str, ModelConstraint] = {}
        self._added = 0  # the number of constraints so far, including those that were removed
        self._objectives: dict[int, ModelObjective] = {}  # by rank
        self._calls: dict[str, Calls] = {}
        # The latest document, with the state of the model that it was written for.
        self._written: tuple[list[Any], dict[str, Any]] | None = None

    def continuous(
        self,
        name: str,
        shape: Size = (),
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        start: ArrayLike | None = None,
        step: ArrayLike | None = None,
        values: ArrayLike | None = None,
    ) -> Expression:
        """Add a real variable, or an array of them, and return it.

        The bounds, `start` and `step` are broadcast to the shape, or matched with it by label. The
        bounds and `start` may be expressions of parameters.

        Args:
            name: The variable's name, such as "flow_rate".
            shape: The array's length or shape, or a pandas Index or a pair of them as its labels.
                The default is a single variable.
            lower: The lower bound. By default there is none.
            upper: The upper bound. By default there is none.
            start: The value at which the search begins.
            step: The spacing of a grid on which the variable must lie. The grid begins at `lower`,
                or at 0 if there is no lower bound.
            values: The only values that the variable may take.
        """
        more = {}
        if values is not None:
            more["values"] = np.ravel(numbers_of(dense_term(values), "values"))
        return self._variable(name, shape, more, lower=lower, upper=upper, start=start, step=step)

    def integer(
        self,
        name: str,
        shape: Size = (),
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        start: ArrayLike | None = None,
    ) -> Expression:
        """Add an integer variable, or an array of them, and return it.

        The bounds and `start` are broadcast to the shape.

        Args:
            name: The variable's name.
            shape: The array's length, shape or labels. The default is a single variable.
            lower: The lower bound. By default there is none.
            upper: The upper bound. By default there is none.
            start: The value at which the search begins.
        """
        kind = {"type": "integer"}
        return self._variable(name, shape, kind, lower=lower, upper=upper, start=start)

    def binary(self, name: str, shape: Size = (), *, start: ArrayLike | None = None) -> Expression:
        """Add a variable that is 0 or 1, or an array of them, and return it.

        Args:
            name: The variable's name.
            shape: The array's length, shape or labels. The default is a single variable.
            start: The value at which the search begins. It is broadcast to the shape.
        """
        return self._variable(name, shape, {"type": "binary"}, start=start)

    def permutation(self, name: str, size: int, *, start: ArrayLike | None = None) -> Expression:
        """Add a vector of variables that holds each of 0 to size - 1 exactly once, and return it.

        Args:
            name: The vector's name.
            size: The vector's length.
            start: The permutation at which the search begins.
        """
        return self._variable(name, size, {"type": "permutation"}, start=start)

    def choice(
        self, name: str, values: Iterable[str], shape: Size = (), *, start: Any = None
    ) -> Expression:
        """Add a variable that takes one of several names, or an array of them, and return it.

        A choice indexes labelled data, and can be compared with its names by == and !=.

        Args:
            name: The variable's name.
            values: The names that it may take, such as ["oak", "steel"].
            shape: The array's length, shape or labels. The default is a single variable.
            start: The name at which the search begins. It is broadcast to the shape.
        """
        _check_name_is_first(name, 'm.choice("stuff", ["oak", "steel"])')
        names = names_of(values)
        first = None if start is None else positions_of(names, series_of(start))
        return self._variable(name, shape, {"type": "choice", "values": [*names]}, start=first)

    def parameter(self, name: str, data: ArrayLike | Mapping[Any, float]) -> Expression:
        """Add named data, and return it.

        The option `data` can replace it for a solve. Variables can index it, as in `d[p[0], p[1]]`.

        Args:
            name: The parameter's name.
            data: A number, an array, a Series, a DataFrame or a dict of numbers. It is copied.
        """
        _check_name_is_first(name, 'm.parameter("d", data)')
        keys = list(data) if isinstance(data, Mapping) and not _has_pandas() else []
        given = operand([data[key] for key in keys] if keys else series_of(data))  # type: ignore[index]
        if holds_symbol(given.term):
            raise TypeError("a parameter holds numbers. To name an expression, use m.define")
        key = self._unused(name)
        return self._declared(key, Parameter(key, given, keys), given.container)

    def define(self, name: str, expression: Any) -> Expression:
        """Give an expression a name, so that the answer reports its value, and return it.

        Args:
            name: The key of the value in the incumbent's `definitions`.
            expression: An expression of the model's variables.
        """
        _check_name_is_first(name, 'm.define("total", x.sum())')
        key, meaning = self._unused(name), operand(expression)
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
        constraint: Expression | Iterable[Any],
        name: str | None = None,
        *,
        penalty: ArrayLike | None = None,
    ) -> ModelConstraint:
        """Add a constraint, and return it for use with `job.dual`, `job.violation` and `remove`.

        Args:
            constraint: A condition such as `x + y <= 1`, or an iterable of conditions. A comparison
                of arrays gives one row for each member.
            name: The constraint's name in results, which may be any text. The default is
                "constraints[i]", where i counts from 0.
            penalty: If given, the constraint may be broken. Each unit by which a row is broken then
                makes the objective worse by this much. It may differ from row to row.
        """
        name = f"constraints[{self._added}]" if name is None else str(name)
        if name in self._constraints:
            raise ValueError(f"there is already a constraint named {name!r}")
        several = isinstance(constraint, Iterable) and not isinstance(constraint, Expression | str)
        given: list[Any] = list(constraint) if several else [constraint]  # type: ignore[arg-type]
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

    def __getitem__(self, name: str) -> Expression:
        """Return the variable, the parameter or the definition with this name."""
        key = unicodedata.normalize("NFKC", str(name))
        if key not in self._symbols:
            raise KeyError(f"this model has no variable, parameter or definition {name!r}")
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
        vars(self).update(state[1], _written=None)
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
        variables = (name for name, s in self._symbols.items() if isinstance(s, Variable))
        return start_values({name: self[name] for name in variables}, start)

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
        count = sum(math.prod(s.shape) for s in self._symbols.values() if isinstance(s, Variable))
        rows = sum(
            math.prod(row.shape) for each in self._constraints.values() for row in each.nodes
        )
        return f"<Model {self.name!r}: {count:,} variables, {rows:,} constraints>"

    def _variable(self, name: str, size: Size, more: dict[str, Any], **fields: Any) -> Expression:
        """Declare a variable, and return it.

        `more` goes into the declaration as it is. Each of `fields` must broadcast to the shape.
        """
        _check_name_is_first(name, 'm.binary("x", 3)')
        labels = indexes_of(size)
        shape = tuple(map(len, labels)) or _shape(size)
        entries = {"name": name, **more} | ({"shape": [*shape]} if shape else {})
        entries |= {"labels": [*map(label_texts, labels)]} if labels else {}
        is_continuous = not more and fields.get("step") is None
        kind = Kind.CONTINUOUS if is_continuous else _KINDS.get(more.get("type", ""), Kind.REAL)
        variable = Variable(Declaration(entries, shape), kind)
        container = contained(variable, pandas_container(labels) if labels else None).container
        for key, given in fields.items():
            if given is None:
                continue
            term = dense(in_order_of(labels, given).term)
            if varies(term):
                raise TypeError(f"{key} of {name} cannot depend on variables. Use m.add for that")
            takes_formula = key != "step" and not variable.choices
            value = present_value(term) if takes_formula else numbers_of(term, f"{key} of {name}")
            if holds_symbol(term):
                variable.declaration.formulas = {**variable.declaration.formulas, key: term}
            try:
                np.broadcast_to(value, shape)
            except ValueError:
                reason = f"{key} has the shape {shape_of(value)}, and {name} the shape {shape}"
                raise ValueError(reason) from None
            broadcast((variable, term))  # so that the variable's axes remember any labels
            entries[key] = (
                np.array(named(variable.choices, value)).tolist() if variable.choices else value
            )
        return self._declared(self._unused(name), variable, container)

    def _declared(self, key: str, symbol: Symbol, container: Container | None) -> Expression:
        self._symbols[key], self._containers[key] = symbol, container
        return Expression(symbol, container)

    def _unused(self, name: str) -> str:
        """Return the name in the normal form in which the document language compares names.

        Raise ValueError if the name is invalid or already in use.
        """
        if not isinstance(name, str):
            raise ValueError(f"a name must be a string, not {name!r:.60}")
        if not name.isidentifier():
            raise ValueError(f"{name!r} cannot be a name: {why_not_identifier(name)}")
        if keyword.iskeyword(name):
            raise ValueError(f"{name!r} cannot be a name: it is a Python keyword. Try '{name}_'")
        if (key := unicodedata.normalize("NFKC", name)) in self._symbols or key in self._calls:
            raise ValueError(f"there is already a {name!r} in this model")
        return key


def _check_name_is_first(name: object, example: str) -> None:
    """Raise ValueError if a method's first argument is not a string.

    This check runs before the others, which would blame the arguments that were shifted.
    """
    if not isinstance(name, str):
        raise ValueError(
            f"a name must be a string, not {name!r:.60}. The name comes first, as in {example}"
        )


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


def _shape(size: Any) -> Shape:
    try:
        shape = tuple(map(operator.index, size if isinstance(size, Iterable) else [size]))
    except TypeError:
        shape = (0,)
    if min(shape, default=1) < 1:
        raise ValueError(
            f"a shape must be a positive integer or a tuple of them, not {size!r}. "
            "If you meant a bound, give it as lower= or upper="
        )
    return shape
