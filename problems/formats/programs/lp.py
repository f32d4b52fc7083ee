"""Parses an LP file, in the format that CPLEX introduced and that Gurobi, HiGHS and SCIP share."""

from __future__ import annotations

import math
import re

from problems.errors import ProblemError
from problems.formats.programs.lp_tokens import Token, heading_of, tokens_of
from problems.formats.programs.program import (
    OBJECTIVE,
    Program,
    SpecialSet,
    as_bound,
    at_line,
    unsupported,
)
from problems.limits import Limits
from problems.spelling import quoted

_RELATIONS = "<=", ">=", "="
_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}
_INFINITY = "inf", "infinity"
_OF_LP_SOLVE = re.compile(r"(?is)\s*(/\*.*?\*/\s*)*(min|max)[a-z]*\s*:")


def parse_lp(text: str, limits: Limits) -> Program:
    """Return the program in an LP file."""
    if _OF_LP_SOLVE.match(text):
        raise unsupported("LP files in lp_solve's own format", "Convert it with lp_solve -wfmps.")
    parser = _Parser(limits)
    try:
        return parser.parse(text)
    except ProblemError as error:
        raise at_line(error, parser.line) from None


class _Parser:
    """The state of reading one file, with a cursor on the tokens of the current section."""

    def __init__(self, limits: Limits) -> None:
        self._program = Program(limits)
        self.line = 0  # where an error would be
        self._tokens: list[Token] = []
        self._at = 0
        self._binaries: list[int] = []
        self._unnamed: list[str] = []  # the provisional names of rows that have none

    def parse(self, text: str) -> Program:
        section, names = "", set[str]()
        for number, line in enumerate(text.split("\n"), 1):
            self.line, line = number, line.partition("\\")[0]
            follows_sign = self._tokens and self._tokens[-1].kind in ("+", "-", "*")
            heading, line = ("", line) if follows_sign else heading_of(line, section, names)
            if (heading or line.strip()) and section == "end":
                raise ProblemError("there is more after End", hint="Move it up, or remove it.")
            if heading:
                self._read_section(section)
                self.line, section = number, self._checked(heading, section, line)
            if line.strip() and not section:
                raise ProblemError("an LP file begins with Minimize or Maximize")
            self._tokens += (tokens := tokens_of(line, number))
            names.update(token.text for token in tokens if token.kind == "name")
        if section != "end":
            hint = "The file may be cut short: write it again, or add that line."
            raise ProblemError("the file ends without End", hint=hint)
        self._finish()
        return self._program

    def _checked(self, heading: str, section: str, rest: str) -> str:
        """Return the section that begins after `section`, or raise an error if it cannot."""
        is_objective = heading in ("minimize", "maximize")
        if heading == "refused":
            raise unsupported("general constraints, piecewise-linear terms, cuts and scenarios")
        if (is_objective and section) or rest.strip().lower().startswith("multi-objective"):
            raise unsupported("several objectives", "Keep one, or add them up with weights.")
        if not is_objective and not section:
            raise ProblemError("an LP file begins with Minimize or Maximize")
        return heading

    def _read_section(self, section: str) -> None:
        program, self._at = self._program, 0
        known = len(program.columns)
        if section in ("minimize", "maximize"):
            program.maximize = section == "maximize"
            self._label()
            program.constant = self._sum(OBJECTIVE)
            if self._kind():
                raise self._unexpected("+, - or Subject To")
        while self._kind():
            if section == "constraints":
                self._constraint()
            elif section == "bounds":
                self._bound()
            elif section == "sets":
                self._set()
            else:
                lists = {"integers": program.integers.add, "binaries": self._binaries.append}
                lists.get(section, program.semicontinuous.add)(self._column())
        if len(program.columns) > known and section not in ("minimize", "maximize", "constraints"):
            name = quoted(list(program.columns)[known])
            program.warnings.append(f"{name} is declared, but is in no row. Is it misspelt?")
        self._tokens = []

    def _finish(self) -> None:
        program = self._program
        if name := next(filter(_looks_like_arithmetic, program.columns), None):
            program.warnings.append(
                f"{quoted(name)} is read as the name of one variable. An LP file has no division "
                "and no parentheses: multiply them out"
            )
        for column in self._binaries:
            program.integers.add(column)
            program.lower[column] = max(program.lower[column], 0.0)
            program.upper[column] = min(program.upper[column], 1.0)
        for provisional in self._unnamed:
            name = f"c{(row := program.rows.pop(provisional))}"
            while name in program.rows:
                name += "_"
            program.rows[name] = row

    def _kind(self, ahead: int = 0) -> str:
        """Return the kind of a coming token, or "" after the end of the section."""
        at = self._at + ahead
        return self._tokens[at].kind if at < len(self._tokens) else ""

    def _take(self, *kinds: str, wanted: str = "") -> Token:
        if self._kind() not in kinds:
            raise self._unexpected(wanted or " or ".join(kinds))
        token = self._tokens[self._at]
        self._at, self.line = self._at + 1, token.line
        return token

    def _skip(self, kind: str) -> bool:
        """Pass the next token if it is of this kind, and return whether it was."""
        found = self._kind() == kind
        self._at += found
        return found

    def _unexpected(self, wanted: str) -> ProblemError:
        if not self._kind():
            return ProblemError(f"expected {wanted}, but the section ends")
        token = self._tokens[self._at]
        self.line = token.line
        if token.kind == "->":
            return unsupported("indicator constraints")
        return ProblemError(f"expected {wanted}, found {quoted(token.text)}")

    def _label(self) -> str:
        if self._kind() not in ("name", "number") or self._kind(1) != ":":
            return ""
        name = self._take("name", "number").text
        self._skip(":")
        return name

    def _column(self) -> int:
        return self._program.column(self._take("name", wanted="a variable").text)

    def _sign(self) -> float:
        sign = 1.0
        while self._kind() in ("+", "-"):
            sign *= -1 if self._take("+", "-").kind == "-" else 1
        return sign

    def _is_value(self, ahead: int = 0) -> bool:
        kind = self._kind(ahead)
        is_infinity = kind == "name" and self._tokens[self._at + ahead].text.lower() in _INFINITY
        return kind == "number" or is_infinity

    def _value(self) -> float:
        """Read a number with its sign, which may be infinite."""
        sign = self._sign()
        if not self._is_value():
            raise self._unexpected("a number")
        return as_bound(sign * float(self._take("number", "name").text))

    def _leading_side(self) -> list[tuple[str, float]]:
        """Read a number and a relation, as in `1 <= x`, if they come next."""
        signs = int(self._kind() in ("+", "-"))
        if not (self._is_value(signs) and self._kind(signs + 1) in _RELATIONS):
            return []
        if self._is_value(signs + 2 + (self._kind(signs + 2) in ("+", "-"))):
            after = signs + 3 + (self._kind(signs + 2) in ("+", "-"))
            here = self._tokens[self._at].line
            if not self._kind(after) or self._tokens[self._at + after].line > here:
                return []  # a row without variables, such as 0 <= 5
        value = self._value()
        return [(_MIRRORED[self._take(*_RELATIONS).kind], value)]

    def _sum(self, row: int) -> float:
        """Read terms up to the next token that continues no sum. Return their constant."""
        constant, first = 0.0, True
        while self._kind() in ("+", "-") or (first and self._kind() in ("number", "name", "[")):
            weight, first = self._sign(), False
            if self._kind() == "[":
                self._products(row, weight)
                continue
            if self._kind() == "number":
                weight *= float(self._take("number").text)
                if not self._skip("*") and (self._kind() != "name" or self._kind(1) == ":"):
                    constant += weight
                    continue
            self._program.add_term(row, weight, self._column())
        if self._kind() in ("*", "^"):
            hint = "Put products and squares in brackets, as in [ 2 x * y + x ^ 2 ]."
            raise ProblemError("a product stands outside brackets", hint=hint)
        return constant

    def _products(self, row: int, sign: float) -> None:
        """Read a sum of squares and products in brackets. In the objective, it must be halved."""
        scale, first = sign * (0.5 if row == OBJECTIVE else 1.0), self._skip("[")
        while not self._skip("]"):
            if not first and self._kind() not in ("+", "-"):
                raise self._unexpected("+, - or ]")
            weight, first = self._sign(), False
            if self._kind() == "number":
                weight *= float(self._take("number").text)
                self._skip("*")
            column = second = self._column()
            if self._take("*", "^").kind == "*":
                second = self._column()
            elif float(self._take("number").text) != 2:
                raise ProblemError("the only power is 2")
            self._program.add_term(row, scale * weight, column, second)
        halved = self._skip("/")
        if halved != (row == OBJECTIVE) or (halved and float(self._take("number").text) != 2):
            raise ProblemError("brackets are followed by / 2 in the objective, and nowhere else")

    def _constraint(self) -> None:
        program = self._program
        if not (name := self._label()):
            self._unnamed.append(name := f" {len(program.rows)}")  # no real name has a space
        if self._kind() == "name" and self._kind(1) == "::":
            raise ProblemError("a special ordered set belongs in the section SOS")
        row = program.add_row(name, -math.inf, math.inf)
        sides, constant = self._leading_side(), self._sum(row)
        if not sides or self._kind() in _RELATIONS:
            sides.append((self._take(*_RELATIONS, wanted="+, -, <=, >= or =").kind, self._value()))
        if self._kind() and self._tokens[self._at].line == self.line and self._kind(1) != ":":
            raise self._unexpected("a new line, since the right side is one number")
        lower, upper = _interval(sides)
        program.row_lower[row] = -math.inf if lower is None else lower - constant
        program.row_upper[row] = math.inf if upper is None else upper - constant

    def _bound(self) -> None:
        program, sides = self._program, self._leading_side()
        column = self._column()
        if self._kind() in _RELATIONS:
            sides.append((self._take(*_RELATIONS).kind, self._value()))
        elif not sides:
            if self._kind() != "name" or self._tokens[self._at].text.lower() != "free":
                raise self._unexpected("<=, >=, = or free")
            self._skip("name")
            sides = [(">=", -math.inf), ("<=", math.inf)]
        for bounds, value in zip((program.lower, program.upper), _interval(sides), strict=True):
            if value is not None:
                bounds[column] = value

    def _set(self) -> None:
        program, name = self._program, self._label()
        kind = self._take("name", wanted="S1 or S2").text.upper()
        if kind not in ("S1", "S2") or not (
            self._skip("::") or self._skip(":") and self._skip(":")
        ):
            raise ProblemError("a special ordered set begins with S1:: or S2::")
        program.sets.append(SpecialSet(name or f"sos{len(program.sets) + 1}", int(kind[1]), {}))
        while self._kind() == "name" and self._kind(1) == ":" and self._kind(2) != "name":
            member = self._label()
            program.add_to_set(member, program.column(member), self._value())


def _looks_like_arithmetic(name: str) -> bool:
    """Return whether a name, which may hold / and parentheses, was probably meant as a formula."""
    return name.count("(") != name.count(")") or bool(re.search(r"^\(|/[\d.]+$", name))


def _interval(sides: list[tuple[str, float]]) -> tuple[float | None, float | None]:
    """Return the lower and the upper limit that one or two relations give, or None for no limit."""
    given = dict(sides)
    if len(sides) == 2 and given.keys() != {"<=", ">="}:
        raise ProblemError("the two relations of a range must point the same way")
    return given.get(">=", given.get("=")), given.get("<=", given.get("="))
