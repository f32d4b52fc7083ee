"""Parses an MPS file, in free or fixed format.

Where solvers read a form in different ways, the form is refused, or read with a warning.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from problems.errors import ProblemError
from problems.formats.programs.mps_fields import HEADINGS, fixed_fields, is_heading, number
from problems.formats.programs.program import (
    OBJECTIVE,
    LineError,
    Program,
    SpecialSet,
    as_bound,
    at_line,
    unsupported,
)
from problems.limits import Limits
from problems.spelling import quoted, suggestion

_FREE_ROW = -2  # in place of the index of an N row that is not the objective
_REFUSED = {
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "CSECTION": "cones",
    "SETS": "the sets of a SETS section",
    "SCENARIOS": "scenarios",
    "USERCUTS": "user cuts",
    **dict.fromkeys(("PWLOBJ", "PWLCON", "PWLNAM"), "piecewise-linear functions"),
}
# The lower and the upper bound that each type of bound without a value sets.
_PLAIN_BOUNDS = {
    "FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf), "BV": (0.0, 1.0),
}  # fmt: skip
_LOWER_BOUNDS, _UPPER_BOUNDS = ("LO", "LI", "FX"), ("UP", "UI", "FX", "SC", "SI")
_DIFFERENT_READINGS = "Solvers read that in different ways."
_SENSE_IN_COMMENT = re.compile(r"(?im)^\*\s*SENSE:\s*Max")  # as PuLP writes it


def parse_mps(text: str, limits: Limits) -> Program:
    """Return the program in an MPS file. The fixed format is tried if the free format fails."""
    try:
        return _Parser(limits, str.split).parse(text)
    except LineError as in_free_format:
        try:
            return _Parser(limits, fixed_fields).parse(text)
        except LineError as in_fixed_format:
            raise max(in_free_format, in_fixed_format, key=lambda error: error.line) from None


class _Parser:
    """The state of reading one file. `split` returns the fields of a line of data."""

    def __init__(self, limits: Limits, split: Callable[[str], list[str]]) -> None:
        self._program, self._split = Program(limits), split
        self._section, self._has_sense = "", False
        self._objective = ""  # the objective row's name
        self._rows: dict[str, int] = {}  # every row's index, which may be OBJECTIVE or _FREE_ROW
        self._kinds: list[str] = []  # "E", "L" or "G" for each row of the program
        self._in_markers, self._marked = False, set[int]()
        self._entries: set[int] = set()  # a key for each pair of a row and a column
        self._values: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}  # by row
        self._vectors: dict[str, str] = {}  # the name of the one vector in each section
        self._bounds: tuple[dict[int, float], dict[int, float]] = {}, {}  # as given, by column
        self._matrices: dict[int, tuple[str, dict[tuple[int, int], float]]] = {}  # by row
        self._matrix: dict[tuple[int, int], float] = {}  # the one that is being read
        self._readers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(("ROWS", "LAZYCONS"), self._row),
            **dict.fromkeys(("RHS", "RANGES"), self._side),
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), self._product),
            "OBJNAME": self._name_objective,
            "COLUMNS": self._column,
            "BOUNDS": self._bound,
            "SOS": self._member_of_set,
        }

    def parse(self, text: str) -> Program:
        line_number = 0
        try:
            for line_number, line in enumerate(text.split("\n"), 1):  # noqa: B007
                if (words := line.split()) and not self._is_comment(line, words):
                    self._read(line, words)
            if self._section != "ENDATA":
                hint = "The file may be cut short: write it again."
                raise ProblemError("the file ends without ENDATA", hint=hint)
        except ProblemError as error:
            raise at_line(error, line_number) from None
        if not self._has_sense and _SENSE_IN_COMMENT.search(text):
            self._program.warnings.append(
                "a comment says to maximise, but a file without OBJSENSE is minimised. If the "
                "objective is not negated already, add the line OBJSENSE MAX before ROWS"
            )
        self._finish_rows()
        self._finish_bounds()
        for row, (section, entries) in self._matrices.items():
            self._finish_matrix(row, section, entries)
        return self._program

    def _is_comment(self, line: str, words: list[str]) -> bool:
        return line[0] == "*" or (words[0] == "*" and "*" not in self._program.columns)

    def _read(self, line: str, words: list[str]) -> None:
        if self._section == "ENDATA":
            raise ProblemError("there is more after ENDATA", hint="Move it up, or remove it.")
        if words[1:] and words[1][0] == "$" and not line[0].isspace() and words[0] in HEADINGS:
            line, words = words[0], words[:1]  # a heading with a comment
        if is_heading(line, words, self._section):
            self._begin(words[0].upper(), line.strip()[len(words[0]) :].strip())
        elif reader := self._readers.get(self._section):
            fields = words if self._section.startswith("OBJ") else self._split(line)
            reader(self._without_comment(fields) if "$" in line else fields)
        else:
            raise ProblemError(f"expected a section such as ROWS, found {quoted(line.strip())}")

    def _without_comment(self, fields: list[str]) -> list[str]:
        """Return the fields before the first that begins with $ and is not a name."""
        for at, field in enumerate(fields[2:], 2):
            if field[0] == "$" and field not in self._rows and field not in self._program.columns:
                return fields[:at]
        return fields

    def _begin(self, section: str, rest: str) -> None:
        """Begin a section. `rest` is what follows its name on the heading's line."""
        if section in _REFUSED:
            raise unsupported(_REFUSED[section])
        if section not in (*HEADINGS, "NAME"):
            raise ProblemError(
                f"unknown section {quoted(section)}", hint=suggestion(section, HEADINGS)
            )
        self._section = section
        if section == "NAME":
            self._program.name = rest
        elif section.startswith("OBJ") and rest:
            self._readers[section]([rest])
        elif section.startswith("Q"):
            row = self._row_named(rest) if rest or section == "QCMATRIX" else OBJECTIVE
            if (section == "QCMATRIX") == (row == OBJECTIVE):
                hint = "Use QMATRIX for the objective, and QCMATRIX for a constraint."
                raise ProblemError(f"solvers scale this {section} in different ways", hint=hint)
            if row in self._matrices:
                raise ProblemError("this row has two quadratic sections", hint="Merge them.")
            self._matrix = {}
            if row != _FREE_ROW:
                self._matrices[row] = section, self._matrix

    def _sense(self, fields: list[str]) -> None:
        if len(fields) > 1 or not re.fullmatch(r"(?i)(MAX|MIN)(IMI[SZ]E)?", fields[0]):
            raise ProblemError(f"the sense is MAX or MIN, not {quoted(' '.join(fields))}")
        self._program.maximize, self._has_sense = fields[0].upper().startswith("MAX"), True

    def _name_objective(self, fields: list[str]) -> None:
        if self._rows:
            raise ProblemError("OBJNAME must come before ROWS")
        self._objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) == 6 and fields[0].upper() == "N":
            raise unsupported("several objectives", "Keep one, or add them up with weights.")
        if len(fields) != 2 or (kind := fields[0].upper()) not in ("N", "E", "L", "G"):
            raise ProblemError("a row has a type, which is N, E, L or G, and a name")
        if (name := fields[1]) in self._rows:
            raise ProblemError(f"two rows are named {quoted(name)}", hint="Rename one of them.")
        if kind != "N":
            self._rows[name] = self._program.add_row(name, 0.0, 0.0)
            self._kinds.append(kind)
        else:
            self._objective = self._objective or name
            self._rows[name] = OBJECTIVE if name == self._objective else _FREE_ROW

    def _row_named(self, name: str) -> int:
        if (row := self._rows.get(name)) is None:
            raise ProblemError(f"no row is named {quoted(name)}", hint=suggestion(name, self._rows))
        return row

    def _column_named(self, name: str) -> int:
        columns = self._program.columns
        if (column := columns.get(name)) is None:
            raise ProblemError(f"no column is named {quoted(name)}", hint=suggestion(name, columns))
        return column

    def _column(self, fields: list[str]) -> None:
        words = [field.strip("'\"").upper() for field in fields[-2:]]
        if words[0] == "MARKER" and fields[-2] not in self._rows:
            if words[1] not in ("INTORG", "INTEND"):
                raise unsupported(f"markers of the type {quoted(words[1])}", "Use an SOS section.")
            self._in_markers = words[1] == "INTORG"
            return
        if len(fields) < 3 or not len(fields) % 2:
            raise ProblemError("expected a column's name, and then pairs of a row and a number")
        column = self._program.column(fields[0])
        if self._in_markers:
            self._marked.add(column)
        for name, text in zip(fields[1::2], fields[2::2], strict=True):
            row, weight = self._row_named(name), number(text)
            if row == _FREE_ROW:
                continue
            if (key := (row + 1) << 32 | column) in self._entries:
                reason = f"{quoted(fields[0])} has two entries in the row {quoted(name)}"
                raise ProblemError(reason, hint=f"{_DIFFERENT_READINGS} Add them up.")
            self._entries.add(key)
            self._program.add_term(row, weight, column)

    def _require_one_vector(self, name: str) -> None:
        if self._vectors.setdefault(self._section, name) != name:
            names = f"{quoted(self._vectors[self._section])} and {quoted(name)}"
            raise unsupported(f"several {self._section} vectors, here {names},", "Keep one.")

    def _side(self, fields: list[str]) -> None:
        if len(fields) < 2:
            raise ProblemError("expected pairs of a row and a number")
        if len(fields) % 2:
            self._require_one_vector(fields.pop(0))
        values = self._values[self._section]
        for name, text in zip(fields[::2], fields[1::2], strict=True):
            row, value = self._row_named(name), number(text)
            if row != _FREE_ROW and values.setdefault(row, value) != value:
                reason = f"{quoted(name)} has two values in {self._section}"
                raise ProblemError(reason, hint=f"{_DIFFERENT_READINGS} Keep one.")

    def _bound(self, fields: list[str]) -> None:
        program, kind, rest = self._program, fields[0].upper(), fields[1:]
        if kind not in (*_PLAIN_BOUNDS, *_LOWER_BOUNDS, *_UPPER_BOUNDS):
            raise ProblemError(f"unknown type of bound {quoted(fields[0])}")
        # The vector's name may be left out, and so may the value of some types.
        optional = kind in _PLAIN_BOUNDS or kind == "SC"
        has_value = (
            len(rest) == 3 or not optional or (len(rest) == 2 and rest[1] not in program.columns)
        )
        if not 1 <= len(rest) - has_value <= 2:
            raise ProblemError("a bound has a type, a vector's name, a column and a number")
        text = rest.pop() if has_value else "inf"
        column = self._column_named(rest.pop())
        value = as_bound(number(text))
        if rest:
            self._require_one_vector(rest[0])
        sides = _PLAIN_BOUNDS.get(kind) or [
            value if kind in kinds else None for kinds in (_LOWER_BOUNDS, _UPPER_BOUNDS)
        ]
        for given, side in zip(self._bounds, sides, strict=True):
            if side is not None and given.setdefault(column, side) != side:
                reason = "this column has another bound on the same side already"
                raise ProblemError(reason, hint=f"{_DIFFERENT_READINGS} Keep one.")
        if kind in ("BV", "LI", "UI", "SI"):
            program.integers.add(column)
        if kind in ("SC", "SI"):
            program.semicontinuous.add(column)

    def _product(self, fields: list[str]) -> None:
        if len(fields) < 3 or not len(fields) % 2:
            raise ProblemError("expected two columns and a number")
        for name, text in zip(fields[1::2], fields[2::2], strict=True):
            pair = self._column_named(fields[0]), self._column_named(name)
            if pair in self._matrix:
                raise ProblemError("this product is given twice", hint="Add the two up.")
            self._matrix[pair] = number(text)

    def _member_of_set(self, fields: list[str]) -> None:
        program = self._program
        if fields[0].upper() in ("S1", "S2") and not self._is_member(fields):
            names = [field for field in fields[1:3] if field.upper() != "SOS"]
            name = names[0] if names else f"sos{len(program.sets) + 1}"
            program.sets.append(SpecialSet(name, int(fields[0][1]), {}))
            return
        fields = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        if len(fields) not in (2, 3):
            raise ProblemError("a member of a special ordered set has a column and a weight")
        program.add_to_set(fields[-2], self._column_named(fields[-2]), number(fields[-1]))

    def _is_member(self, fields: list[str]) -> bool:
        """Return whether a line that begins with S1 or S2 is a member of a set after all."""
        sets, columns = self._program.sets, self._program.columns
        if len(fields) == 3:
            return bool(sets) and fields[0] == sets[-1].name and fields[1] in columns
        return (
            len(fields) == 2
            and fields[0] in columns
            and fields[1][-1].isdigit() > fields[1][0].isalpha()
        )

    def _finish_rows(self) -> None:
        program, (sides, ranges) = self._program, self._values.values()
        if self._objective and self._rows.get(self._objective) != OBJECTIVE:
            raise ProblemError(f"OBJNAME names {quoted(self._objective)}, which is not an N row")
        program.constant = -sides.get(OBJECTIVE, 0.0)
        for row, kind in enumerate(self._kinds):
            side = as_bound(sides.get(row, 0.0))
            width = as_bound(ranges.get(row, 0.0 if kind == "E" else math.inf))
            below = kind == "L" or (kind == "E" and width < 0)
            far = -abs(width) if below else abs(width)
            other = far if math.isinf(far) else side + far
            program.row_lower[row], program.row_upper[row] = (
                (other, side) if below else (side, other)
            )
        if free := [name for name, row in self._rows.items() if row == _FREE_ROW]:
            program.warnings.append(
                f"the objective is the N row {quoted(self._objective)}. Any other N row, such as "
                f"{quoted(free[0])}, restricts nothing and is left out"
            )

    def _finish_bounds(self) -> None:
        program, (lower, upper), names = self._program, self._bounds, list(self._program.columns)
        program.integers |= self._marked
        for column, value in upper.items():
            if value < 0 and column not in lower:
                reason = f"{quoted(names[column])} has a negative upper bound and no lower bound"
                hint = f"{_DIFFERENT_READINGS} Add a bound of the type MI or LO."
                raise ProblemError(reason, hint=hint)
        if binaries := sorted(self._marked - lower.keys() - upper.keys()):
            upper |= dict.fromkeys(binaries, 1.0)
            program.warnings.append(
                f"an integer column without bounds, such as {quoted(names[binaries[0]])}, is 0 or "
                "1, as most solvers read it. For larger values, give it a bound of the type PL"
            )
        for bounds, given in ((program.lower, lower), (program.upper, upper)):
            for column, value in given.items():
                bounds[column] = value

    def _finish_matrix(self, row: int, section: str, entries: dict[tuple[int, int], float]) -> None:
        """Add the terms of x'Qx to a constraint, or those of x'Qx / 2 to the objective.

        QUADOBJ lists one triangle of the symmetric matrix Q, and QSECTION may. The others list all.
        """
        mirrored = [entries.get((b, a)) for a, b in entries if a != b]
        is_full = mirrored == [value for (a, b), value in entries.items() if a != b]
        is_triangle = all(value is None for value in mirrored)
        if not {"QUADOBJ": is_triangle, "QSECTION": is_triangle or is_full}.get(section, is_full):
            wanted = "one triangle of the" if section == "QUADOBJ" else "the whole symmetric"
            raise ProblemError(f"{section} must list {wanted} matrix", hint=_DIFFERENT_READINGS)
        scale = 0.5 if row == OBJECTIVE else 1.0
        for (a, b), value in entries.items():
            if a <= b or is_triangle:
                self._program.add_term(row, value * scale * (1 if a == b else 2), a, b)
