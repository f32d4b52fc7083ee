"""Recognises convex functions whose convexity none of their operators shows by itself.

A norm is the concave root of a convex sum, and a log-sum-exp is the concave logarithm of a convex
sum. Each such function gets rows that hold at every point, and in which each operator is convex by
itself. These are the extended formulations of conic programming (Lubin, Yamangil, Bent and Vielma
2018).

Most of the functions are perspectives: `value = scale * f(argument / scale)` with `scale >= 0`. Any
tangent of f, multiplied by the scale, is then a linear row in those three nodes.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from problems.expressions.codes import CODES, DIV, MUL, POW, SELECT, among
from workers.search.proof.additions import Additions

_LOGARITHMS = ("log", "log2", "log10")
_ROUNDED_ROOT = 4e-16  # how far p times a rounded 1/p may be from 1
_LOGARITHM_RANGE = 2000.0  # well above the size of any float's logarithm
Weighted = list[tuple[int, float]]
_REACH_MARGIN = 1.01  # widens a perspective's reach by far more than its rounding error
_UNDERFLOW_MARGIN = 1e-300  # an absolute allowance for norms so small that they underflow


class Perspective(NamedTuple):
    """A perspective function, `value = scale * f(argument / scale)`: its three nodes, and f."""

    value: int
    argument: int
    scale: int
    code: int  # of the function f
    exponent: float = 0.0  # if f is a power
    reach: float = inf  # the size of `argument / scale` never exceeds this


class Composites:
    """Finds convex or concave functions that span several nodes, such as norms and log-sum-exps.

    The operators alone do not show the curvature of such a composite function. The constructor
    searches the model of `additions`, and adds auxiliary variables and constraints from which a
    tight linear relaxation can be built. Afterwards `curvatures` maps each function's top node to 1
    (convex) or -1 (concave). `perspectives` lists the relations of the form `value = scale *
    f(argument / scale)` that need tangent planes.
    """

    def __init__(self, additions: Additions) -> None:
        self._add = additions
        self.perspectives: list[Perspective] = []
        self.curvatures: dict[int, int] = {}  # by top node: 1 if the composite is convex, else -1
        graph = additions.model.graph
        logarithmic = among(*_LOGARITHMS)[graph.code].any()
        candidates = among("log", "log1p", "logaddexp", "sqrt", "pow", "hypot", "div")[graph.code]
        candidates |= logarithmic & ((graph.code == MUL) | (graph.code == SELECT))
        divisors = graph.argument(np.flatnonzero(graph.code == DIV), 1)
        candidates[graph.code == DIV] = graph.code[divisors] != CODES["const"]
        if candidates.any():
            candidates &= additions.usable
        for node in np.flatnonzero(candidates).tolist():
            if curvature := self._recognise(node):
                self.curvatures[node] = curvature

    def _recognise(self, node: int) -> int:
        """Recognise a norm, log-sum-exp or similar function at a node, and return its curvature.

        The curvature is 1 if convex, -1 if concave, and 0 if no function is recognised. For a
        recognised function, the constraints and perspectives that help to relax it are recorded.
        The methods for the single functions return the same codes.
        """
        operator, operands, _ = self._add[node]
        if operator in ("log", "log1p"):
            return self._logarithm(node, operands[0], 1.0 * (operator == "log1p"))
        if operator == "logaddexp" and all(_value(self._add, a) is None for a in operands):
            return self._log_sum_exp(node, [(a, 1.0) for a in operands], 0.0, 1)
        if operator == "hypot":
            return self._squares_over(node, [(a, 1.0) for a in operands], node)
        if operator == "sqrt" or (operator == "pow" and _value(self._add, operands[1]) == 0.5):
            return self._root(node, operands[0])
        if operator == "pow" and 0 < (root := _value(self._add, operands[1]) or 0.0) < 1:
            return self._other_norm(node, operands[0], root)
        if operator == "div" and self._is_not_negative(operands[1]):
            return self._squares_over(node, self._squares(operands[0]), operands[1])
        if operator == "select" and len(operands) == 3:
            return self._guarded_entropy(node, *operands)
        if operator == "mul":
            return self._entropy(node, *operands) or self._entropy(node, *operands[::-1])
        return 0

    def _is_not_negative(self, node: int) -> bool:
        return bool(self._add.intervals.low[node] >= 0)

    def _logarithm(self, node: int, operand: int, constant: float) -> int:
        """Return the curvature of `node = log(constant + operand)`, or 0 if it is not recognised.

        A log-sum-exp, `log(sum(w * exp(a)))`, is convex and gives 1. The logarithm of a softmax is
        concave and gives -1. Both get a constraint that helps to relax them.
        """
        add = self._add
        operator, parts, _ = add[operand]
        if operator == "div" and not constant and add[parts[0]].op == "exp":
            node, sign = add.sum([(add[parts[0]].args[0], 1.0), (node, -1.0)]), -1
            operand = parts[1]
        else:
            sign = 1
        exponents: Weighted = []
        constants = [constant]
        for term, weight in _terms(add, operand):
            if (value := _value(add, term)) is not None and value == 1 and weight > 0:
                constants.append(weight)
            elif add[term].op == "exp" and weight > 0:
                exponents.append((add[term].args[0], weight))
            else:
                return 0
        return self._log_sum_exp(node, exponents, max(constants), sign) if exponents else 0

    def _log_sum_exp(self, total: int, exponents: Weighted, constant: float, sign: int) -> int:
        """Add a convex constraint equivalent to `total >= log(constant + sum(w * exp(a)))`.

        The constraint is `constant * exp(-total) + sum(w * exp(a - total)) <= 1`, and `exponents`
        holds the pairs (a, w). Return `sign`, the caller's curvature, unchanged.
        """
        add = self._add
        shares = [(add.sum([(a, 1.0), (total, -1.0)]), weight) for a, weight in exponents]
        shares += [(add.sum([(total, -1.0)]), constant)] if constant else []
        add.require(add.sum((add.apply("exp", a), weight) for a, weight in shares), -inf, 1.0)
        return sign

    def _root(self, node: int, operand: int) -> int:
        """Recognise a square root that is a Euclidean norm, or a geometric mean of two terms."""
        operator, factors, _ = self._add[operand]
        if operator == "mul" and all(map(self._is_not_negative, factors)):  # a geometric mean
            self.perspectives.append(Perspective(node, factors[0], factors[1], CODES["sqrt"]))
            return -1
        return self._squares_over(node, self._squares(operand), node)

    def _squares(self, node: int) -> Weighted:
        """Return the nodes that are squared in a sum, with their weights.

        The result is empty if any term of the sum can be negative, or if only constants are
        squared.
        """
        add, squared = self._add, []
        for term, weight in _terms(add, node):
            if weight < 0 or not self._is_not_negative(term):
                return []
            if add[term].op == "square":
                squared.append((add[term].args[0], weight))
            elif _value(add, term) == 1:
                squared.append((term, weight))
        return squared if any(_value(add, base) is None for base, _ in squared) else []

    def _squares_over(self, node: int, squared: Weighted, divisor: int) -> int:
        """Add constraints for `node >= sum(w * a**2) / divisor`, with each (a, w) in `squared`.

        For a Euclidean norm, the divisor is the node itself. Return 1, for convex, or 0 if no
        weight is positive and so nothing was added.
        """
        add, parts = self._add, [(node, 1.0)]
        for base, weight in squared:
            if weight > 0:
                part, reach = (
                    add.variable(0.0),
                    _REACH_MARGIN * weight**-0.5 if divisor == node else inf,
                )
                self.perspectives.append(
                    Perspective(part, base, divisor, CODES["square"], 2.0, reach)
                )
                parts.append((part, -weight))
        if parts[1:]:
            add.require(add.sum(parts), 0.0, inf)
        return int(len(parts) > 1)

    def _other_norm(self, node: int, total: int, root: float) -> int:
        """Add constraints for the node if it is a p-norm, `sum(w * abs(a)**p) ** (1/p)`.

        `total` is the sum, and `root` is 1/p. Return 1, for convex, or 0 if the node is no such
        norm.
        """
        add = self._add
        powers = [(*_as_power(add, term), weight) for term, weight in _terms(add, total)]
        exponent = powers[0][1]
        if abs(exponent * root - 1) > _ROUNDED_ROOT or not all(
            own == exponent and weight > 0 and self._is_not_negative(base)
            for base, own, weight in powers
        ):
            return 0
        norm = add.variable(0.0)
        parts = [(norm, 1.0)]
        for base, _, weight in powers:
            parts.append((add.variable(0.0), -weight))
            reach = _REACH_MARGIN * weight**-root
            self.perspectives.append(Perspective(parts[-1][0], base, norm, POW, exponent, reach))
        add.require(add.sum(parts), 0.0, inf)
        # 1/p is rounded, so the node is a power of the norm that differs from it very slightly.
        add.require(
            add.sum([(node, 1.0), (norm, _LOGARITHM_RANGE * _ROUNDED_ROOT - 1)]),
            -_UNDERFLOW_MARGIN,
            inf,
        )
        return 1

    def _guarded_entropy(self, node: int, condition: int, if_zero: int, otherwise: int) -> int:
        """Recognise an entropy term with a special case, such as `0 if x == 0 else x * log(x)`.

        If it is one, add a constraint that helps to relax it, and return 1 (convex) or -1
        (concave). Otherwise return 0.
        """
        add = self._add
        operator, sides, _ = add[condition]
        if operator != "eq" or _value(add, sides[1]) != 0 or _value(add, if_zero) != 0:
            return 0
        operator, factors, _ = add[otherwise]
        if operator != "mul" or sides[0] not in factors or not self._is_not_negative(sides[0]):
            return 0
        return self._entropy(node, sides[0], factors[factors[0] == sides[0]])

    def _entropy(self, node: int, x: int, factor: int) -> int:
        """Recognise `node = x * factor` as an entropy term, `x * (w*log(x) - w*log(y) + c)`.

        The logarithms may be written as one of a quotient, and y may be 1. If the node matches, add
        a constraint that helps to relax it, and return 1 (convex) or -1 (concave). Otherwise return
        0.
        """
        add = self._add
        logarithms = [(term, w) for term, w in _terms(add, factor) if add[term].op in _LOGARITHMS]
        constants = [(term, w) for term, w in _terms(add, factor) if _value(add, term) == 1]
        names = {add[term].op for term, _ in logarithms}
        if len(names) != 1 or len(logarithms) + len(constants) < len(_terms(add, factor)):
            return 0
        powers: Weighted = []
        for term, weight in logarithms:
            operator, parts, _ = add[argument := add[term].args[0]]
            quotient = operator == "div" and all(map(self._is_not_negative, parts))
            powers += (
                [(parts[0], weight), (parts[1], -weight)] if quotient else [(argument, weight)]
            )
        powers.sort(key=lambda power: not self._multiple_or_shift(power[0], x))
        (own, weight), others = powers[0], powers[1:]
        relation = self._multiple_or_shift(own, x)
        if not relation or not weight or [w for _, w in others] not in ([], [-weight]):
            return 0
        (multiple, shift), name = relation, names.pop()
        if shift < 0 or (others and (shift or not self._is_not_negative(others[0][0]))):
            return 0
        reference = others[0][0] if others else add.constant(1.0)
        if multiple != 1:
            reference = add.apply("div", reference, add.constant(multiple))
        entropy = add.variable()  # x * log(reference / x), where x includes its shift
        self.perspectives.append(Perspective(entropy, reference, own if shift else x, CODES[name]))
        if shift:
            entropy = add.sum([(entropy, 1.0), (add.apply(name, own), shift)])
        excess = add.sum([(node, 1.0), (entropy, weight), *((x, -w) for _, w in constants)])
        add.require(excess, *((0.0, inf) if weight > 0 else (-inf, 0.0)))
        return 1 if weight > 0 else -1

    def _multiple_or_shift(self, node: int, x: int) -> tuple[float, float] | None:
        """Return (c, 0) if the node is c*x with c above 0, and (1, c) if it is x + c."""
        if node == x:
            return 1.0, 0.0
        own, terms = _terms(self._add, x), _terms(self._add, node)
        if len(terms) == 1 and terms[0][0] == x and terms[0][1] > 0:
            return terms[0][1], 0.0
        if terms[:-1] == own and _value(self._add, terms[-1][0]) == 1:
            return 1.0, terms[-1][1]
        return None


def rewrite_logarithms(add: Additions) -> None:
    """Rewrite logarithms into equal expressions whose convexity or concavity is easy to detect.

    `log(1 + exp(a))`, `log(sigmoid(a))` and `log(1 - sigmoid(a))` are written with `logaddexp`.
    `log(exp(a))` becomes a, and `log(c / a)` becomes `log(c) - log(a)` for a positive constant c.
    """
    graph = add.model.graph
    logarithms = among("log", "log1p")[graph.code]
    if not (logarithms.any() and among("exp", "div")[graph.code].any()):
        return
    for node in np.flatnonzero(logarithms & add.usable).tolist():
        terms = _terms(add, add[node].args[0])
        terms += [(add.constant(1.0), 1.0)] * (add[node].op == "log1p")
        rest, has_one = _without_one(add, terms)
        if len(rest) != 1:
            continue
        ((term, weight),) = rest
        if has_one and weight == 1 and add[term].op == "exp":
            add.replace(node, _softplus(add, add[term].args[0], 1.0))
        elif weight == (-1 if has_one else 1) and (sigmoid := _sigmoid(add, term)):
            argument, sign = sigmoid
            add.replace(node, add.sum([(_softplus(add, argument, -sign * weight), -1.0)]))
        elif not has_one and weight == 1 and add[term].op == "exp":
            add.replace(node, add.sum([(add[term].args[0], 1.0)]))
        elif not has_one and weight == 1 and add[term].op == "div":
            above, below = add[term].args
            if (_value(add, above) or 0.0) > 0:
                parts = (add.apply("log", above), 1.0), (add.apply("log", below), -1.0)
                add.replace(node, add.sum(parts))


def _sigmoid(add: Additions, node: int) -> tuple[int, float] | None:
    """Return a and s if the node is 1 / (1 + exp(-s*a))."""
    operator, parts, _ = add[node]
    if operator != "div":
        return None
    rest, has_one = _without_one(add, _terms(add, parts[1]))
    if not has_one or len(rest) != 1 or rest[0][1] != 1 or add[rest[0][0]].op != "exp":
        return None
    argument = add[rest[0][0]].args[0]
    return (
        (argument, 1.0)
        if parts[0] == rest[0][0]
        else (argument, -1.0)
        if _value(add, parts[0]) == 1
        else None
    )


def _softplus(add: Additions, argument: int, sign: float) -> int:
    """Add and return the node `log(1 + exp(sign * argument))`."""
    return add.apply("logaddexp", add.constant(0.0), add.sum([(argument, sign)]))


def _without_one(add: Additions, terms: Weighted) -> tuple[Weighted, bool]:
    """Return the terms with the constant 1 removed, and whether there was such a term."""
    for index, (term, weight) in enumerate(terms):
        if weight == 1 == _value(add, term):
            return terms[:index] + terms[index + 1 :], True
    return terms, False


def _as_power(add: Additions, node: int) -> tuple[int, float]:
    """Return a node's base and exponent. The graph writes small powers as squares and cubes."""
    operator, operands, _ = add[node]
    if operator == "pow" and (exponent := _value(add, operands[1])):
        return operands[0], exponent
    if operator in ("square", "cube"):
        inner = add[operands[0]].op in ("square", "cube")
        base, exponent = _as_power(add, operands[0]) if inner else (operands[0], 1.0)
        return base, exponent * (2 if operator == "square" else 3)
    return node, 1.0


def _terms(add: Additions, node: int) -> Weighted:
    """Return a sum's terms with their weights. Any other node is its own single term."""
    operator, operands, weights = add[node]
    return list(zip(operands, weights, strict=True)) if operator == "sum" else [(node, 1.0)]


def _value(add: Additions, node: int) -> float | None:
    """Return the node's value if it is a constant, and otherwise None."""
    return add[node].data if add[node].op == "const" else None
