"""Writes expressions as text of the document language, with their data as parameters."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TypeGuard

import numpy as np

from deepen.modelling.nodes import (
    ESCAPED,
    EVERY,
    LOGIC,
    LOOP,
    MEMBER,
    SIGN,
    UNNAMED_CONDITIONS,
    VARYING,
    ArrayNode,
    Builtin,
    LoopName,
    Term,
    expanded,
    in_order,
)
from deepen.modelling.symbols import Named, Parameter, Symbol

_DEEPEST = 30  # a part that is nested more deeply than this becomes a named subexpression
_INLINE = 8  # an array with at most this many numbers is written out in the text
_SKETCH = 60  # the most characters of an expression that its `repr` shows
_LONGEST_NAME = 200  # characters, as in a document
_NUMBER_WORDS = ("inf", "infinity", "none", "null", "nan")  # as a bound, such a word is no name
# In a document, a definition of such a name hides the constant only in the definitions after it.
_CONSTANTS = ("pi", "Pi", "PI", "π", "e", "inf", "true", "false")


class Writer:
    """A writer for the expressions `roots`, which collects their parameters and subexpressions.

    A part that is used more than once is written once, as a subexpression. `taken` holds the names
    that the model already uses.
    """

    def __init__(self, roots: Sequence[Term], taken: Collection[str]) -> None:
        self.parameters: dict[str, Any] = {}
        self.subexpressions: dict[str, str] = {}
        self.symbols: list[Symbol] = []
        self._taken = taken
        self._names: dict[Any, str] = {}
        self._fresh = (name for n in itertools.count(1) if (name := f"_{n}") not in taken)
        parts = list(in_order(roots))
        uses = Counter(id(value) for part in parts for value in part.operands)
        uses.update(map(id, roots))
        # A number or an array that a loop uses in each turn is computed once, before the loop.
        looped = (value for part in parts if part.op in (LOOP, EVERY) for value in part.operands)
        uses.update(id(value) for value in looped if getattr(value, "shape", ()) != VARYING)
        depths: dict[int, int] = {}
        for part in parts:
            if isinstance(part, Symbol):
                self.symbols.append(part)
                if _is_replaceable(part):
                    self._declare(part)
                elif isinstance(part, Named) and part.name in _CONSTANTS:
                    self._name(part, self.text(part.operands[0]))
                continue
            if part.op == MEMBER:
                raise ValueError(ESCAPED)
            inner = [depths.get(id(value), 0) for value in part.operands]
            chained = getattr(part.operands[0], "level", None) == part.form[0] == part.level
            depth = max(
                inner[0] + (not chained or part.level > SIGN), 1 + max(inner[1:], default=0)
            )
            is_single = part.shape in ((), VARYING) and part.op not in (LOOP, EVERY)
            plain = len(inner) == 1 and isinstance(part.operands[0], Symbol) and is_single
            too_deep = depth > _DEEPEST and part.op not in UNNAMED_CONDITIONS
            if too_deep or (uses[id(part)] > 1 and not plain):
                self._name(part, self.text(part))
            else:
                depths[id(part)] = depth

    def _declare(self, parameter: Parameter) -> None:
        """Write a parameter under its own name. A document holds a list, so an array needs two."""
        self.parameters[parameter.name] = parameter.numbers
        if parameter.shape:
            name = f"{parameter.name}_array"
            name = next(self._fresh) if name in self._taken or len(name) > _LONGEST_NAME else name
            self._names[id(parameter)] = name
            self.subexpressions[name] = self._reference(parameter)

    def _reference(self, parameter: Parameter) -> str:
        return f"{self._builtin('array') * bool(parameter.shape)}({parameter.name})"

    def _name(self, node: ArrayNode, text: str) -> None:
        """From now on, write the node as the name of a new subexpression."""
        name = self._names[id(node)] = next(self._fresh)
        self.subexpressions[name] = text

    def meaning(self, symbol: Named) -> str:
        """Return the text that a parameter or a definition stands for."""
        return self._names.get(id(symbol)) or self.text(symbol.operands[0])

    def text(self, root: Term) -> str:
        return "".join(self.pieces(root))

    def bound_text(self, root: Term) -> str:
        """Return the text of an expression of parameters, with no other name in it."""
        if isinstance(root, Parameter) and _is_replaceable(root):
            return f"({root.name})" if root.name.lower() in _NUMBER_WORDS else root.name
        return "".join(self.pieces(root, only_parameters=True))

    def pieces(self, root: Term, only_parameters: bool = False) -> Iterator[str]:
        """Yield the text of an expression piece by piece, without recursion."""
        waiting: list[Any] = [(root, LOGIC)]
        while waiting:
            if isinstance(item := waiting.pop(), str):
                while type(item) is LoopName and item in self._taken:
                    item = LoopName(f"{item}_")
                yield self._builtin(item) if type(item) is Builtin else item
                continue
            value, least = item
            if not isinstance(value, ArrayNode):
                yield self._data(value, least)
            elif only_parameters and isinstance(value, Named):
                meaning = value.operands[0], least
                waiting.append(self._reference(value) if _is_replaceable(value) else meaning)
            elif id(value) in self._names and not only_parameters:
                yield self._names[id(value)]
            else:
                waiting += reversed(expanded(value, least))

    def _builtin(self, name: str) -> str:
        """Return a built-in name, with the prefix `np.` if the model uses the same name."""
        return f"np.{name}" if name in self._taken else name

    def _data(self, value: Any, least: int) -> str:
        """Return the text for data. A large array becomes a parameter.

        `least` is the level of precedence below which the text needs brackets.
        """
        if isinstance(value, int | float):
            text = self._builtin("inf") if math.isinf(value) else repr(abs(value))
            return text if value >= 0 else f"(-{text})" if least > SIGN else f"-{text}"
        if not isinstance(value, np.ndarray):
            parts = ", ".join(
                self._data(part, LOGIC) for part in (value.data, value.row, value.col)
            )
            return f"{self._builtin('sparse')}({parts}, {[*map(int, value.shape)]})"
        value = value.astype(int) if value.dtype == bool else value
        array = self._builtin("array")
        if not value.size:
            return f"{self._builtin('reshape')}({array}([]), {[*value.shape]})"
        if value.size <= _INLINE and not np.isinf(value).any():
            return f"{array}({value.tolist()})"
        key = value.shape, value.dtype, value.tobytes()
        if key not in self._names:
            self._names[key] = next(self._fresh)
            self.parameters[self._names[key]] = value
        return f"{array}({self._names[key]})"


def _is_replaceable(node: ArrayNode) -> TypeGuard[Parameter]:
    return isinstance(node, Parameter) and not node.pinned


def sketch(node: ArrayNode) -> str:
    """Return the beginning of the node's text, for its `repr`."""
    text = "".join(itertools.islice(Writer((), ()).pieces(node), _SKETCH))
    return text if len(text) <= _SKETCH else f"{text[:_SKETCH]}..."
