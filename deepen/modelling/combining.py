"""NumPy's functions that combine several arrays: `average`, `select`, `isin` and `einsum`.

NumPy has checked the arguments before any of these is called.
"""

from __future__ import annotations

import functools
import math
import string
from collections.abc import Sequence
from typing import Any

import numpy as np

from deepen.modelling.array_functions import Axes, flat, reduce
from deepen.modelling.indexing import broadcast_to, rearranged, reshaped
from deepen.modelling.nodes import ArrayNode, Kind, Term, as_node, shape_of, value_of
from deepen.modelling.operations import infix, where
from deepen.modelling.symbols import holds_symbol
from deepen.modelling.ufuncs import apply


def average(a: Term, axis: Axes = None, weights: Term = None, keepdims: bool = False) -> Term:
    if weights is None:
        return reduce("mean", a, axis, keepdims)
    shape = shape_of(a)
    if shape_of(weights) != shape:  # the weights then run along the given axes, in their order
        along = (np.array(axis, ndmin=1) % len(shape)).tolist()
        weights = rearranged(lambda arrays: arrays[0].transpose(np.argsort(along)), [weights])
        weights = reshaped(weights, tuple(n if at in along else 1 for at, n in enumerate(shape)))
    weights = as_node(weights, Kind.REAL)
    total = reduce("sum", weights, axis, keepdims)
    return infix("/", reduce("sum", infix("*", a, weights), axis, keepdims), total)


def select(condlist: Sequence[Term], choicelist: Sequence[Term], default: Term = 0) -> Term:
    result = default
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        result = where(condition, choice, result)
    return result


def isin(
    element: Term, test_elements: Term, assume_unique: Any = False, invert: Any = False
) -> Term:
    """Return whether each member equals one of the test elements, or none of them if `invert`."""
    shape = shape_of(element)
    if not math.prod(shape_of(test_elements)):
        return broadcast_to(as_node(bool(invert)), shape)
    tests = (
        flat(test_elements) if holds_symbol(test_elements) else np.unique(value_of(test_elements))
    )
    members = reshaped(as_node(element), (*shape, 1))
    if invert:
        return reduce("all", apply(np.not_equal, members, tests), -1)
    return reduce("any", apply(np.equal, members, tests), -1)


def einsum(subscripts: str, operands: Sequence[Term], optimize: Any = False) -> Term:
    """Return an Einstein sum. The operands are multiplied from the left, and summed early."""
    inputs, output = _spelled_out(subscripts, [len(shape_of(each)) for each in operands])
    result, letters = _with_axes(operands[0], inputs[0], _distinct(inputs[0])), _distinct(inputs[0])
    for count, (term, own) in enumerate(zip(operands, inputs, strict=True), 1):
        if count > 1:
            together = _distinct(letters + own)
            factors = _with_axes(result, letters, together), _with_axes(term, own, together)
            result, letters = apply(np.multiply, *factors), together
        needed = output + "".join(inputs[count:])
        if summed := tuple(at for at, letter in enumerate(letters) if letter not in needed):
            result = reduce("sum", result, summed)
            letters = "".join(letter for letter in letters if letter in needed)
    return _with_axes(result, letters, output)


def _distinct(letters: str) -> str:
    return "".join(dict.fromkeys(letters))


def _spelled_out(subscripts: str, counts: Sequence[int]) -> tuple[list[str], str]:
    """Return one letter for each axis of each operand and of the result, with no `...` left."""
    left, arrow, output = subscripts.replace(" ", "").partition("->")
    inputs = left.split(",")
    hidden = [n - len(own.replace(".", "")) for own, n in zip(inputs, counts, strict=True)]
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    spare = spare[: max(hidden)]
    if not arrow:
        once = (letter for letter in set(left) if letter.isalpha() and left.count(letter) == 1)
        output = "..." + "".join(sorted(once))
    spelled = [
        own.replace("...", spare[len(spare) - n :]) for own, n in zip(inputs, hidden, strict=True)
    ]
    return spelled, output.replace("...", spare)


def _with_axes(term: Term, own: str, wanted: str) -> ArrayNode:
    """Return the term with one axis for each `wanted` letter, given the letter of each own axis.

    A letter that the term has twice takes a diagonal. A letter that it lacks has the length 1.
    """
    if own == wanted:
        return as_node(term)
    present = "".join(letter for letter in wanted if letter in own)
    moved = as_node(term)
    if own != present:
        moved = rearranged(functools.partial(_einsum_of_first, f"{own}->{present}"), [term])
    lengths = dict(zip(present, moved.shape, strict=True))
    return as_node(reshaped(moved, tuple(lengths.get(letter, 1) for letter in wanted)))


def _einsum_of_first(subscripts: str, arrays: list[Any]) -> Any:
    return np.einsum(subscripts, arrays[0])
