"""Reads the header: the ten text lines that open every .nl file."""

from __future__ import annotations

import codecs
import contextlib
import io
import sys
from dataclasses import dataclass

from problems.errors import ProblemError
from problems.spelling import quoted

CUT_SHORT = "The file may be cut short or damaged: write it again."

_FEWEST_FIELDS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # on lines 2 to 10
_BYTE_ORDERS = {0: sys.byteorder, 1: "little", 2: "big"}


@dataclass(frozen=True)
class Header:
    """The format, the options and the counts that the header of a .nl file states."""

    binary: bool
    options: tuple[int, ...]  # a .sol file repeats these, and `vbtol`
    vbtol: float | None
    variables: int
    constraints: int  # algebraic constraints only, as a .sol file counts them
    objectives: int
    logical_constraints: int
    jacobian_entries: int
    gradient_entries: int
    binaries: range
    integers: tuple[range, ...]
    big_endian: bool
    size: int  # the length of the header, in bytes


def unsupported(feature: str, hint: str) -> ProblemError:
    return ProblemError(f"{feature} are not supported", "nl", hint=hint)


def read_header(nl: str | bytes) -> Header:
    return open_nl(nl)[0]


def open_nl(nl: str | bytes) -> tuple[Header, bytes]:
    """Return the parsed header and the bytes of the whole file."""
    data = nl.encode(errors="replace") if isinstance(nl, str) else nl
    data = data.removeprefix(codecs.BOM_UTF8)
    text = _Lines(data)
    form = text.letter()
    if form not in ("g", "b"):
        raise ProblemError(
            "the header asks for integers of a width that is not supported"
            if form in ("z", "h") and data[1:2].isdigit()
            else "this is not a .nl file, which starts with 'g' or 'b'",
            "nl",
            hint="Give the content of the file; in AMPL, 'write gmodel;' makes one.",
        )
    if form == "b" and isinstance(nl, str):
        hint = 'Upload the file, or send it in base64 with "encoding": "base64".'
        raise ProblemError("a binary .nl file cannot be sent as text", "nl", hint=hint)
    count = text.integer() if text.remaining else 0
    if not 0 <= count <= 9:
        raise text.error(f"a header has 0 to 9 options, not {count}")
    options = tuple(text.integer() for _ in range(count))
    vbtol = text.real() if options[1:2] == (3,) else None
    sizes, _, _, mixed, extras, discrete, entries, _, _ = (
        _counts(text, fewest) for fewest in _FEWEST_FIELDS
    )
    binaries, integers = _discrete_ranges(sizes[0], mixed, discrete, text)
    if form == "b" and extras[2] not in _BYTE_ORDERS:
        raise text.error(f"arithmetic kind {extras[2]} is not supported", "Write it as text.")
    header = Header(
        form == "b", options, vbtol, sizes[0], sizes[1], sizes[2], sizes[5],
        entries[0], entries[1], binaries, integers,
        _BYTE_ORDERS.get(extras[2]) == "big", text.offset,
    )  # fmt: skip
    return header, data


class _Lines:
    """A cursor that reads the header field by field, skipping comments and blank lines."""

    def __init__(self, data: bytes) -> None:
        self._file = io.BytesIO(data)
        self._line = 0
        self._fields: list[bytes] = []  # the unread fields of this line, in reverse order

    @property
    def offset(self) -> int:
        return self._file.tell()

    @property
    def remaining(self) -> int:
        """The number of fields on this line that have not been read."""
        return len(self._fields)

    def advance(self) -> bool:
        """Move to the next line that has a field. Return False at the end of the file."""
        for line in self._file:
            self._line += 1
            if fields := line.partition(b"#")[0].split(maxsplit=20):
                self._fields = fields[::-1]
                return True
        self._fields = []
        return False

    def letter(self) -> str:
        if not self.advance():
            return ""
        first = self._fields.pop()
        if len(first) > 1:
            self._fields.append(first[1:])
        return chr(first[0])

    def integer(self) -> int:
        field = self._field()
        with contextlib.suppress(ValueError):
            if len(field) < 20:
                return int(field)
        raise self.error(f"expected an integer, found {quoted(field.decode(errors='replace'))}")

    def real(self) -> float:
        field = self._field()
        with contextlib.suppress(ValueError):
            if (value := float(field)) == value:
                return value
        raise self.error(f"expected a number, found {quoted(field.decode(errors='replace'))}")

    def error(self, reason: str, hint: str = CUT_SHORT) -> ProblemError:
        return ProblemError(f"line {self._line}: {reason}", "nl", hint=hint)

    def _field(self) -> bytes:
        if not self._fields:
            raise self.error("a number is missing")
        return self._fields.pop()


def _counts(text: _Lines, fewest: int) -> list[int]:
    """Return the counts on the next line, of which there must be `fewest`, padded to six."""
    if not text.advance() or text.remaining < fewest:
        raise text.error("the header is incomplete")
    counts = [text.integer() for _ in range(min(text.remaining, 6))]
    if min(counts) < 0:
        raise text.error("a count in the header is negative")
    return counts + [0] * (6 - len(counts))


def _discrete_ranges(
    total: int, nonlinear: list[int], discrete: list[int], text: _Lines
) -> tuple[range, tuple[range, ...]]:
    """Return the index range of the linear binaries, and the ranges of the other integers.

    A .nl file marks a variable as an integer only by its index. The variables come in blocks, and
    each block ends with its integer variables.
    """
    in_constraints, in_objectives, in_both = nonlinear[:3]
    binary, integer = discrete[:2]
    # `in_objectives` is where its block ends, not that block's size.
    ends = (in_both, in_constraints, max(in_constraints, in_objectives), total - integer, total)
    counts = (*discrete[2:5], binary, integer)
    ranges = [range(end - count, end) for end, count in zip(ends, counts, strict=True)]
    if any(block.start < start for block, start in zip(ranges, (0, *ends), strict=False)):
        raise text.error("the header's counts of variables contradict each other")
    return ranges[3], (*ranges[:3], ranges[4])
