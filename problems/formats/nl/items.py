"""Turns the body of a .nl file into arrays of items, and reports its syntax errors."""

from __future__ import annotations

import math
import re

import numpy as np

from problems.errors import ProblemError
from problems.expressions.graph import Flags, IndexArray
from problems.formats.nl.header import CUT_SHORT, Header, unsupported
from problems.formats.nl.opcodes import STRING_OPERATORS
from problems.formats.nl.scanner import Fault, Scanner, scan
from problems.spelling import quoted

_NAN = re.compile(rb"(?i)[-+]?nan(\(\w*\))?")  # Microsoft's C library writes -nan(ind)
# The item kinds of primal starts, dual starts and suffixes. In them, NaN stands for a missing
# value.
_HINTS = "xds"


class Items:
    """Everything after a .nl file's header, as a sequence of items in three parallel arrays.

    An item is a small piece of the file, such as the start of a segment, a token of an expression
    or a bound. `kind` is a letter that says which. `index` holds its integer, such as a variable's
    index or an opcode. `value` holds its real number, such as a coefficient or a count of operands.
    The module `scanner` has the full table.
    """

    def __init__(self, header: Header, data: bytes) -> None:
        self._header, self._data = header, data
        bounds = 2 * (header.variables + header.constraints)
        scanner = self._scan(len(data) // 3 + bounds if header.binary else 2 * data.count(b"\n"))
        if scanner.fault:
            raise self._explain(scanner)
        self.kind, self.index = scanner.kind[: scanner.count], scanner.index[: scanner.count]
        self.value = scanner.value[: scanner.count]
        if scanner.spilled:
            self._convert(scanner.spill[: scanner.spilled].tobytes().split())
        for item in np.flatnonzero(np.isnan(self.value) & ~self.are(_HINTS))[:1]:
            hint = "A value may be missing from the model's data: fill it in."
            raise self.error(item, "expected a number, found NaN", hint)

    def are(self, letters: str) -> Flags:
        """Return, for each item, whether its kind is one of `letters`."""
        flags = self.kind == ord(letters[0])
        for letter in letters[1:]:
            flags |= self.kind == ord(letter)
        return flags

    def find(self, letters: str) -> IndexArray:
        """Return the indices of the items whose kind is one of `letters`."""
        return np.flatnonzero(self.are(letters))

    def word(self, item: int) -> str:
        """Return the text of an item of kind `w`, which names a function or a suffix."""
        start = int(self.value[item])
        return self._data[start : start + int(self.index[item])].decode(errors="replace")

    def error(self, item: int, reason: str, hint: str = CUT_SHORT) -> ProblemError:
        """Return an error that gives the line of an item, or its byte offset in a binary file.

        Only errors need positions, so none are stored: the file is scanned again up to the item.
        """
        return self._placed(self._scan(int(item)).fault_at, reason, hint)

    def _scan(self, capacity: int) -> Scanner:
        """Scan at most `capacity` items of the file, and return the scanner."""
        header, data = self._header, np.frombuffer(self._data, np.uint8)
        scanner = Scanner(
            data=data, at=header.size - (not header.binary), binary=header.binary,
            big_endian=header.big_endian, variables=header.variables,
            constraints=header.constraints, kind=np.empty(capacity, np.uint8),
            index=np.empty(capacity, np.int32), value=np.empty(capacity),
            spill=np.empty(0 if header.binary else len(data) + 1, np.uint8),
        )  # fmt: skip
        scan(scanner)
        return scanner

    def _convert(self, fields: list[bytes]) -> None:
        """Fill in the numbers that the scanner could not convert exactly, from their text."""
        waiting = np.flatnonzero(np.isnan(self.value))
        numbers = self.value[waiting] = np.fromiter(map(_number, fields), float, len(fields))
        for place in np.flatnonzero(np.isnan(numbers)):
            if not _NAN.fullmatch(fields[place]):
                found = quoted(fields[place].decode(errors="replace"))
                raise self.error(waiting[place], f"expected a number, found {found}")

    def _placed(self, at: int, reason: str, hint: str = CUT_SHORT) -> ProblemError:
        line = self._data.count(b"\n", 0, min(at, len(self._data) - 1)) + 1
        place = f"byte {at}" if self._header.binary else f"line {line}"
        return ProblemError(f"{place}: {reason}", "nl", hint=hint)

    def _explain(self, scanner: Scanner) -> ProblemError:
        """Return the error that describes the scanner's fault to the user."""
        fault, at, detail = Fault(scanner.fault), scanner.fault_at, scanner.detail
        if fault == Fault.EXPRESSION and detail == ord("h"):
            return unsupported("string arguments", "Pass numbers.")
        if fault == Fault.OPERATOR:
            reason = f"operator o{detail} ({STRING_OPERATORS.get(detail, 'unknown')})"
            return self._placed(at, f"{reason} is not supported", "Model without it.")
        if fault == Fault.OPERANDS:
            return self._placed(at, "an operator or a function has too few operands")
        if fault == Fault.INTEGER:
            found = quoted(self._data[detail:at].decode(errors="replace"))
            return self._placed(at, f"expected an integer, found {found}")
        letter = quoted(chr(detail)) if detail >= 0 else "the end of the file"
        reasons = {
            Fault.SEGMENT: f"expected the start of a segment, found {letter}",
            Fault.EXPRESSION: f"expected an expression, found {letter}",
            Fault.BOUND: f"expected a bound, found {letter}",
            Fault.REPEATED: "the segment of bounds is repeated",
            Fault.MISSING: "a number is missing",
        }
        return self._placed(at, reasons.get(fault, "the file ends in the middle of an item"))


def _number(field: bytes) -> float:
    try:
        return float(field)
    except ValueError:
        return math.nan
