"""Parses an expression into a syntax tree.

A chain of operators of equal precedence is one node, so a long sum does not make a deep tree.
"""

from __future__ import annotations

import math
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from problems.errors import ProblemError
from problems.formats.language.tokens import END, KEYWORDS, SUPERSCRIPTS, tokenize
from problems.limits import Limits
from problems.spelling import canonical, quoted


@dataclass(slots=True)
class Syntax:
    """A node of the syntax tree. `position` is its offset in the expression's text.

    The node's `kind` decides what `parts` and `data` hold:

    kind              parts                              data
    number, name                                         the value; the name
    builtin                                              the name, which had a prefix such as `np.`
    sum, product,     operands                           the operator before each but the first
      compare, and, or
    negative, not     operand
    power             base, exponent
    if                yes, test, yes, test, ..., no
    call              function, arguments
    index             list, subscripts                   how many are in each pair of brackets
    transpose         array
    slice             start, stop, step (each may be of kind "absent")
    list              members
    loop              member                             its clauses
    lambda            body                               a list of the names of its arguments
    """

    kind: str
    position: int
    parts: Sequence[Syntax] = ()
    data: Any = None


@dataclass(slots=True)
class Clause:
    """One clause `for target in source if test` of a loop.

    `cost` estimates the work of one iteration, as the number of tokens that it evaluates.
    """

    target: Syntax
    source: Syntax
    test: Syntax | None
    cost: int


# For each comparison symbol: its operator, and whether the two sides are swapped.
COMPARISONS = {
    "<": ("lt", False), "<=": ("le", False), ">": ("lt", True), ">=": ("le", True),
    "==": ("eq", False), "!=": ("ne", False),
}  # fmt: skip
DIVISIONS = {"/": "div", "//": "floordiv", "%": "mod"}
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN = range(1, 8)
_KINDS = {_OR: "or", _AND: "and", _COMPARE: "compare", _SUM: "sum", _PRODUCT: "product"}
_LEVELS = {
    token: level
    for level, tokens in {
        _OR: "or",
        _AND: "and",
        _COMPARE: "< <= > >= == != in not",
        _SUM: "+ -",
        _PRODUCT: "* / // % @",
    }.items()
    for token in tokens.split()
}
_AFTER_OPERAND = frozenset({*_LEVELS, END, ")", "]", ",", "for", "if", "else"})
# In a call of one of these functions, an argument `name=value` is never a comparison.
_WITH_KEYWORDS = ("accumulate", "no_overlap", "cumulative")
_ONE_KEYWORD = {
    "enumerate": "start",
    "min": "default",
    "max": "default",
}  # after the first argument
_MODULES = frozenset({"np", "numpy", "math", "Math"})
_FRAMES_PER_LEVEL = 25  # Python stack frames to parse or evaluate one level of brackets
_HINTS = {
    ",": "Write decimals with a point, as 1.5, and give each constraint an entry of its own.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(...) for an absolute value.",
    "!": "Write 'not', or != for 'not equal'.",
    "~": "Write 'not'.",
    "?": "Write 'a if condition else b'.",
    ";": "Give each expression an entry of its own.",
    ".": "Expressions have no methods, and no attribute but .T: write sum(x), not x.sum().",
    "{": "Use round or square brackets.",
    "for": "Put the loop inside sum(...), all(...) or square brackets.",
    '"': "Expressions hold no text: write names without quotes.",
    "'": "Expressions hold no text: write names without quotes.",
}


def parse(text: str, limits: Limits) -> Syntax:
    """Return the syntax tree of an expression."""
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + _FRAMES_PER_LEVEL * limits.nesting))
    if len(text) > limits.body_bytes:
        raise limits.exceeded("body_bytes", "the expression has too many characters")
    return _Parser(text, limits).parse_all()


def free_names(tree: Syntax, bound: frozenset[str] = frozenset()) -> Iterator[str]:
    """Yield the names whose values `tree` uses, except for the variables of its own loops."""
    if tree.kind == "name" and tree.data not in bound:
        yield tree.data
    if tree.kind == "lambda":
        bound = bound.union(free_names(tree.data))
    for clause in tree.data if tree.kind == "loop" else ():
        yield from free_names(clause.source, bound)
        bound = bound.union(free_names(clause.target))
        if clause.test is not None:
            yield from free_names(clause.test, bound)
    function = tree.parts[0].data if tree.kind == "call" else ""
    for place, part in enumerate(tree.parts[tree.kind == "call" :]):
        word, value = keyword_of(part) if function else (None, part)
        is_keyword = word and (
            function in _WITH_KEYWORDS or (place and word == _ONE_KEYWORD.get(function))
        )
        yield from free_names(value if is_keyword else part, bound)


def keyword_of(argument: Syntax) -> tuple[str | None, Syntax]:
    """Return the name and the value of an argument such as `initial=0`, or None and the argument.

    The parser reads `=` as `==`, so such an argument begins with a comparison.
    """
    kind, parts = argument.kind, argument.parts
    if kind in ("if", "and", "or"):
        word, first = keyword_of(parts[0])
        return word, replace(argument, parts=[first, *parts[1:]]) if word else argument
    if kind != "compare" or argument.data[0] != "==" or parts[0].kind != "name":
        return None, argument
    rest = replace(argument, parts=parts[1:], data=argument.data[1:])
    return parts[0].data, rest if rest.data else parts[1]


def placed(error: ProblemError, tree: Syntax) -> ProblemError:
    """Return the error with the position of `tree`, unless the error already has a position."""
    if error.position is None:
        error.position = tree.position
    return error


def brackets(index: Syntax) -> Iterator[Sequence[Syntax]]:
    """Yield the subscripts in each pair of brackets of an `index` node."""
    start = 1
    for count in index.data:
        yield index.parts[start : start + count]
        start += count


def has_inner_slice(subscripts: Sequence[Syntax]) -> bool:
    """Return whether a slice comes before the last subscript: x[:, j] differs from x[:][j]."""
    return len(subscripts) > 1 and any(part.kind == "slice" for part in subscripts[:-1])


class _Parser:
    """A recursive-descent parser for one expression, with precedence climbing for operators."""

    def __init__(self, text: str, limits: Limits) -> None:
        most = 2 * limits.nodes
        self._tokens, self._starts = tokenize(text, most + 1)
        if len(self._tokens) > most + 1:
            raise limits.exceeded("nodes", "the expression is too long for the graph's nodes")
        self._limits = limits
        self._next = 0
        self._depth = -1

    def parse_all(self) -> Syntax:
        tree = self._expression()
        if self._tokens[self._next] != END:
            raise self._unexpected("an operator")
        return tree

    def _expression(self) -> Syntax:
        self._descend()
        tree = self._operators(_OR)
        if self._tokens[self._next] == "if":
            parts = [tree]
            while self._take("if"):
                parts.append(self._operators(_OR))
                if not self._take("else"):
                    raise self._unexpected("'else'", "Write 'a if condition else b'.")
                parts.append(self._operators(_OR))
            tree = Syntax("if", tree.position, parts)
        self._depth -= 1
        return tree

    def _operators(self, loosest: int) -> Syntax:
        """Parse an expression whose operators bind at least as tightly as the level `loosest`."""
        return self._continued(self._operand(loosest), loosest)

    def _continued(self, tree: Syntax, loosest: int) -> Syntax:
        """Parse the operators of level `loosest` or tighter that follow the operand `tree`."""
        tokens = self._tokens
        following = _LEVELS.get(tokens[self._next]) or self._implied_level()
        while (level := following) >= loosest:
            parts = [tree]
            operators: list[str] = []
            while following == level:
                operator = tokens[self._next]
                if operator not in _LEVELS:
                    if operators and operators[-1] != "*":
                        raise self._ambiguous_product()
                    operator = "*"
                else:
                    self._next += 1
                    if operator == "not" and not self._take("in"):
                        raise self._unexpected("'in'")
                operators.append(operator)
                part = self._operand(level + 1)
                following = _LEVELS.get(tokens[self._next]) or self._implied_level()
                if following > level:
                    part = self._continued(part, level + 1)
                    following = _LEVELS.get(tokens[self._next], 0)
                parts.append(part)
            tree = Syntax(_KINDS[level], tree.position, parts, operators)
        return tree

    def _operand(self, loosest: int) -> Syntax:
        """Parse an operand as `_prefixed` does, with a fast path for bare names and numbers."""
        place = self._next
        leaf = _leaf(self._tokens[place])
        if leaf is None or self._tokens[place + 1] not in _AFTER_OPERAND:
            return self._prefixed(loosest)
        self._next = place + 1
        return Syntax(leaf[0], self._starts[place], (), leaf[1])

    def _implied_level(self) -> int:
        """Return the level of a product if a `*` is implied here, as in `2x`, and otherwise 0."""
        closes = self._tokens[self._next] in _AFTER_OPERAND
        return _PRODUCT if not closes and self._touches_number() else 0

    def _touches_number(self) -> bool:
        """Return whether a name or `(` follows a number with no space, as in `2x` or `2(x + 1)`."""
        before, token = self._tokens[self._next - 1], self._tokens[self._next]
        return (
            _is_number(before)
            and self._starts[self._next - 1] + len(before) == self._starts[self._next]
            and (token == "(" or (token.isidentifier() and token not in KEYWORDS))
        )

    def _prefixed(self, loosest: int) -> Syntax:
        """Parse an operand with any leading signs or `not`, and any `**` after it."""
        token, position = self._tokens[self._next], self._starts[self._next]
        if token in ("-", "+") or (token == "not" and loosest <= _NOT):
            self._next += 1
            if token == "not":
                return Syntax("not", position, (self._nested(_NOT),))
            negative = token == "-"
            while self._tokens[self._next] in ("-", "+"):
                negative ^= self._tokens[self._next] == "-"
                self._next += 1
            operand = self._prefixed(_SIGN)
            return Syntax("negative", position, (operand,)) if negative else operand
        tree = self._postfixed()
        if self._take("**"):
            tree = Syntax("power", position, (tree, self._nested(_SIGN)))
            if self._touches_number():
                raise self._ambiguous_product()
        return tree

    def _nested(self, loosest: int) -> Syntax:
        self._descend()
        tree = self._operators(loosest)
        self._depth -= 1
        return tree

    def _postfixed(self) -> Syntax:
        """Parse an atom with any call, subscripts, `.T` or superscript exponent after it."""
        tree = self._atom()
        if self._tokens[self._next] == "(" and tree.kind in ("name", "builtin"):
            tree = Syntax("call", tree.position, (tree, *self._members(")")[0]))
        depth = self._depth
        while True:
            if self._tokens[self._next] == "[":
                parts, counts = [tree], []
                while self._tokens[self._next] == "[":
                    parts += (subscripts := self._subscripts())
                    counts.append(len(subscripts))
                tree = Syntax("index", tree.position, parts, counts)
            if self._tokens[self._next] != "." or self._tokens[self._next + 1] != "T":
                break
            self._next += 2
            self._descend()
            tree = Syntax("transpose", tree.position, (tree,))
        self._depth = depth
        token = self._tokens[self._next]
        if token and token[0] in SUPERSCRIPTS:
            digits = unicodedata.normalize("NFKC", token).replace("\u2212", "-")
            if len(digits) > 4 or not digits.removeprefix("-").isdigit():
                raise self._unexpected("an operator")
            exponent = Syntax("number", self._starts[self._next], (), int(digits))
            self._next += 1
            tree = Syntax("power", tree.position, (tree, exponent))
        return tree

    def _atom(self) -> Syntax:
        token, position = self._tokens[self._next], self._starts[self._next]
        if token == "lambda" and (_leaf(self._tokens[self._next + 1]) or "?")[0] == "name":
            return self._lambda()  # any other `lambda` is an ordinary name
        if leaf := _leaf(token):
            self._next += 1
            if token in _MODULES and self._take("."):
                if self._tokens[self._next : self._next + 2] == ["linalg", "."]:
                    self._next += 2
                if not (name := self._tokens[self._next]).isidentifier():
                    raise self._unexpected("a function's name")
                self._next += 1
                return Syntax("builtin", position, (), name)
            return Syntax(leaf[0], position, (), leaf[1])
        if _is_number(token):
            raise ProblemError(f"the number {quoted(token)} is too large", "", position)
        if token not in ("(", "["):
            raise self._unexpected("a number, a name or a bracket")
        members, enclosed = self._members(")" if token == "(" else "]")
        if enclosed:
            return members[0]
        return Syntax("list", position, members)

    def _lambda(self) -> Syntax:
        position = self._starts[self._next]
        self._next += 1
        names = self._target()
        if not self._take(":"):
            hint = "Write 'lambda a, b: a + b'. If this is a product, write * before it."
            raise self._unexpected("':'", hint)
        names = names if names.kind == "list" else Syntax("list", position, [names])
        return Syntax("lambda", position, (self._expression(),), names)

    def _members(self, closing: str) -> tuple[list[Syntax], bool]:
        """Parse the brackets that open here.

        Return their members, and whether the brackets only group one expression and make no list.
        """
        opening = self._next
        self._next += 1
        members: list[Syntax] = []
        separated = False
        while self._tokens[self._next] != closing:
            first = self._next
            member = self._expression()
            if self._tokens[self._next] == "for" and not members:
                member = self._loop(member, first)
                self._close(opening, closing)
                return [member], True
            members.append(member)
            if not self._take(","):
                break
            separated = True
        self._close(opening, closing)
        return members, closing == ")" and len(members) == 1 and not separated

    def _subscripts(self) -> list[Syntax]:
        opening = self._next
        self._next += 1
        leaf = _leaf(self._tokens[self._next])
        if leaf and self._tokens[self._next + 1] == "]":
            self._next += 2
            return [Syntax(leaf[0], self._starts[opening + 1], (), leaf[1])]
        subscripts = [self._subscript()]
        while self._take(","):
            subscripts.append(self._subscript())
        self._close(opening, "]")
        return subscripts

    def _subscript(self) -> Syntax:
        absent = Syntax("absent", self._starts[self._next])
        parts = [absent if self._tokens[self._next] == ":" else self._expression()]
        while len(parts) < 3 and self._take(":"):
            ends = self._tokens[self._next] in (":", "]", ",")
            parts.append(absent if ends else self._expression())
        return parts[0] if len(parts) == 1 else Syntax("slice", absent.position, parts)

    def _loop(self, member: Syntax, first: int) -> Syntax:
        depth, member_cost = self._depth, self._next - first
        clauses = []
        while self._take("for"):
            self._descend()
            target = self._target()
            if not self._take("in"):
                raise self._unexpected("'in'", "Write 'for i in range(n)'.")
            source = self._operators(_OR)
            start, tests = self._next, []
            while self._take("if"):
                tests.append(self._operators(_OR))
            test = Syntax("and", tests[0].position, tests) if tests else None
            clauses.append(Clause(target, source, test, 4 + self._next - start))
        clauses[-1].cost += member_cost
        self._depth = depth
        return Syntax("loop", member.position, (member,), clauses)

    def _target(self) -> Syntax:
        parts = [self._atom()]
        while self._take(","):
            parts.append(self._atom())
        return parts[0] if len(parts) == 1 else Syntax("list", parts[0].position, parts)

    def _take(self, token: str) -> bool:
        """Consume the next token if it equals `token`, and return whether it did."""
        found = self._tokens[self._next] == token
        self._next += found
        return found

    def _close(self, opening: int, closing: str) -> None:
        if self._tokens[self._next] == END:
            raise ProblemError(
                f"this '{self._tokens[opening]}' is never closed",
                position=self._starts[opening],
                hint=f"Add '{closing}'.",
            )
        if not self._take(closing):
            raise self._unexpected(f"an operator or '{closing}'")

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > self._limits.nesting:
            error = self._limits.exceeded("nesting", "the expression is nested too deeply")
            error.position = self._starts[self._next]
            raise error

    def _ambiguous_product(self) -> ProblemError:
        return ProblemError(
            "a product without * is ambiguous after a division or a power",
            position=self._starts[self._next],
            hint="Write the * and brackets, as in (1/2)*x or 1/(2*x).",
        )

    def _unexpected(self, wanted: str, hint: str = "") -> ProblemError:
        token, position = self._tokens[self._next], self._starts[self._next]
        if token == END:
            reason = f"the expression ends where {wanted} should follow"
            return ProblemError(reason, "", position, hint or "Complete it.")
        operand = token == "(" or _is_number(token) or token.isidentifier()
        if not hint and token in _HINTS:
            hint = _HINTS[token]
        elif not hint and operand and token not in KEYWORDS:
            hint = "If this is a product, write * before it."
        elif not hint:
            hint = (
                "Check the brackets." if token in ")]" else "Remove it, or complete the expression."
            )
        return ProblemError(f"expected {wanted}, found {quoted(token)}", "", position, hint)


def _leaf(token: str) -> tuple[str, Any] | None:
    """Return the `Syntax` kind and data of a name or a finite number, or None for other tokens."""
    if token.isidentifier():
        return None if token in KEYWORDS else ("name", canonical(token))
    if not _is_number(token) or math.isinf(value := float(token)):
        return None
    return "number", int(token) if token.isdigit() and len(token) < 300 else value


def _is_number(token: str) -> bool:
    return "0" <= token[:1] <= "9" or (token[:1] == "." and len(token) > 1)
