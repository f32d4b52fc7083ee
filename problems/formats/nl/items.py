"""The body of a .nl file as arrays of items, with the errors that its syntax can have."""

from __future__ import annotations

import math
import re

import numpy as np

from problems.errors import ProblemError
from problems.expressions.graph import Flags, Places
from problems.formats.nl.header import CUT_SHORT, Header, unsupported
from problems.formats.nl.opcodes import STRING_OPERATORS
from problems.formats.nl.scanner import Fault, Scanner, scan
from problems.spelling import quoted

_NAN = re.compile(rb"(?i)[-+]?nan(\(\w*\))?")  # Microsoft's C library writes -nan(ind)
_HINTS = "xds"  # primal starts, dual starts and suffixes, in which NaN stands for a missing value


class Items:
    """Each item has a `kind`, an `index` and a `value`: see `scanner`."""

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
        flags = self.kind == ord(letters[0])
        for letter in letters[1:]:
            flags |= self.kind == ord(letter)
        return flags

    def find(self, letters: str) -> Places:
        return np.flatnonzero(self.are(letters))

    def word(self, item: int) -> str:
        start = int(self.value[item])
        return self._data[start : start + int(self.index[item])].decode(errors="replace")

    def error(self, item: int, reason: str, hint: str = CUT_SHORT) -> ProblemError:
        """Only an error needs an item's place in the file, so the file is scanned again for it."""
        return self._placed(self._scan(int(item)).fault_at, reason, hint)

    def _scan(self, room: int) -> Scanner:
        header, data = self._header, np.frombuffer(self._data, np.uint8)
        scanner = Scanner(
            data=data, at=header.size - (not header.binary), binary=header.binary,
            big_endian=header.big_endian, variables=header.variables,
            constraints=header.constraints, kind=np.empty(room, np.uint8),
            index=np.empty(room, np.int32), value=np.empty(room),
            spill=np.empty(0 if header.binary else len(data) + 1, np.uint8),
        )  # fmt: skip
        scan(scanner)
        return scanner

    def _convert(self, fields: list[bytes]) -> None:
        """The numbers that the scanner cannot convert exactly."""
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
            Fault.SEGMENT: f"{letter} opens no segment",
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
