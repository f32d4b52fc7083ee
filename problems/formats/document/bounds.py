"""Evaluates the bounds and start values that a document writes as expressions of parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from problems.errors import ProblemError
from problems.expressions.terms import Builder
from problems.formats.document.fields import blaming
from problems.formats.document.parameters import Parameters
from problems.formats.language.evaluator import Evaluator
from problems.formats.language.parser import free_names, parse
from problems.limits import Limits
from problems.model import Variables
from problems.spelling import canonical, quoted

_KEYS = ("lower", "upper", "start", "lb", "ub", "min", "max")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_NUMBER_WORDS = ("inf", "infinity", "none", "null", "nan")


def with_numbers_for_bounds(declared: Any, parameters: Parameters, limits: Limits) -> Any:
    """Return the `variables` section with each expression of parameters replaced by its value.

    If there is no such expression, the section itself is returned.
    """
    if not parameters.entries or not isinstance(declared, list | tuple):
        return declared
    reader = _BoundReader(parameters, limits)
    result: Any = declared
    for index, declaration in enumerate(declared):
        for key, given in declaration.items() if isinstance(declaration, Mapping) else ():
            if str(key).strip().lower() not in _KEYS or not reader.uses_parameter(given):
                continue
            if str(declaration.get("type")).strip().lower() != "choice":
                result = list(declared) if result is declared else result
                value = reader.value(given, f"variables[{index}].{key}")
                result[index] = {**result[index], key: value}
    return result


class _BoundReader:
    """An evaluator that knows the parameters, and no variable or definition."""

    def __init__(self, parameters: Parameters, limits: Limits) -> None:
        self._parameters, self._limits = parameters, limits
        self._evaluator: Evaluator | None = None
        self._added: set[str] = set()

    def uses_parameter(self, given: Any) -> bool:
        """Return whether this is text that names a parameter, or a list that holds such text."""
        if isinstance(given, list | tuple):
            return not {str, list}.isdisjoint(map(type, given)) and any(
                map(self.uses_parameter, given)
            )
        if not isinstance(given, str) or given.strip().lstrip("+-").lower() in _NUMBER_WORDS:
            return False
        return any(canonical(name) in self._parameters for name in _NAME.findall(given))

    def value(self, given: Any, field: str) -> Any:
        """Return a bound as a number or as nested lists."""
        if not self.uses_parameter(given):
            return given
        if not isinstance(given, str):
            return [self.value(member, f"{field}[{at}]") for at, member in enumerate(given)]
        if self._evaluator is None:
            self._evaluator = Evaluator(Builder(Variables.of([]), self._limits), {})
            self._evaluator.builder.takes_infinity = True
        evaluator = self._evaluator
        with blaming(field):
            tree = parse(given, self._limits)
            for name in set(free_names(tree)) - self._added:
                if name in self._parameters:
                    self._parameters.add(evaluator, name, f"parameters.{name}")
                    self._added.add(name)
            try:
                array = evaluator.arrays.array(evaluator.value(tree))
            except ProblemError as error:
                if error.reason.startswith("unknown name"):
                    error.hint = "A bound may use only parameters. Otherwise add a constraint."
                raise
            if array.nodes is not None:
                raise ProblemError(f"{quoted(given)} is too large, or calls a function")
        return array.numbers.tolist()
