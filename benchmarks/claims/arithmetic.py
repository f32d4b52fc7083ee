"""The value of an expression at a point, both in doubles and without rounding."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache
from types import CodeType
from typing import Any

from benchmarks.claims.elementary import PRECISE, ROUNDED, power

# A point gives each variable's value by name. A permutation's value is a list.
Point = Mapping[str, Any]

# An integer up to this size stays one, so that it can be an index. A larger one becomes a double.
LARGEST_INDEX = 100
UNDEFINED = (ArithmeticError, ValueError, IndexError, TypeError)
OPERATORS: dict[type, Callable[[Fraction, Fraction], Fraction]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: power,
}


@lru_cache(maxsize=1000)
def _tree(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


@lru_cache(maxsize=1000)
def _code(node: ast.expr) -> CodeType:
    return compile(ast.Expression(node), "<expression>", "eval")


def _in_doubles(node: ast.expr, point: Point) -> Any:
    doubles = {
        name: x if isinstance(x, list) or (type(x) is int and abs(x) <= LARGEST_INDEX) else float(x)
        for name, x in point.items()
    }
    return eval(_code(node), ROUNDED, doubles)


def _without_rounding(node: ast.expr, point: Point) -> Any:
    match node:
        case ast.Name(name):
            return Fraction(point[name])
        case ast.UnaryOp(ast.USub(), operand):
            return -_without_rounding(operand, point)
        case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
            sides = _without_rounding(left, point), _without_rounding(right, point)
            return OPERATORS[type(sign)](*sides)
        case ast.Call(ast.Name(name), arguments) if name in PRECISE:
            return PRECISE[name](*(_without_rounding(each, point) for each in arguments))
        case ast.List(members):
            return [_without_rounding(each, point) for each in members]
        case ast.IfExp(test, taken, other):
            return _without_rounding(taken if _in_doubles(test, point) else other, point)
    # What is left is a number or a step. The manual gives a step the value that doubles compute.
    return Fraction(_in_doubles(node, point))


def rounded(text: str, point: Point) -> float | None:
    """Return the value that Python computes, or None where it is undefined or infinite."""
    try:
        value = float(_in_doubles(_tree(text), point))
    except UNDEFINED:
        return None
    return value if math.isfinite(value) else None


def precise(text: str, point: Point) -> Fraction | None:
    """Return the value without rounding, or None where it is undefined.

    Arithmetic is exact, and the elementary functions have sixty digits.
    """
    try:
        return _without_rounding(_tree(text), point)
    except UNDEFINED:
        return None


def overflows(text: str, point: Point) -> bool:
    """Return whether Python meets an overflow, which the manual would carry on as an infinity."""
    try:
        _in_doubles(_tree(text), point)
    except UNDEFINED as error:
        return isinstance(error, OverflowError)
    return False


def defined(text: str, point: Point) -> Fraction:
    """Return the precise value of an expression that is known to be defined at the point."""
    return _without_rounding(_tree(text), point)


def slope(text: str, point: Point, name: str) -> Fraction:
    """Return the derivative in one variable, by a central difference with a very short step."""
    step = Fraction(1, 10**20)
    ahead, behind = ({**point, name: Fraction(point[name]) + move} for move in (step, -step))
    return (defined(text, ahead) - defined(text, behind)) / (2 * step)


def double_above(value: Fraction) -> float:
    """Return the least double that is not below the value."""
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)
