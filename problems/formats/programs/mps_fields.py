"""Splits the lines of an MPS file into section headings and fields, in free or fixed format."""

from __future__ import annotations

import contextlib

from problems.errors import ProblemError
from problems.spelling import quoted

# The most words that each section's heading has, after its own name.
HEADINGS = {
    **dict.fromkeys((
        "ROWS", "LAZYCONS", "USERCUTS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX",
        "SOS", "ENDATA", "INDICATORS", "GENCONS", "PWLOBJ", "PWLCON", "PWLNAM", "SETS", "SCENARIOS",
    ), 0),
    **dict.fromkeys(("OBJSENSE", "OBJSENS", "OBJNAME", "QCMATRIX", "QSECTION"), 1),
    "CSECTION": 3,
}  # fmt: skip
_FIXED_FIELDS = (1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)  # character positions


def is_heading(line: str, words: list[str], section: str) -> bool:
    """Return whether a line begins a section. In free format, data too may begin in column 1."""
    keyword, indented = words[0].upper(), line[0].isspace()
    if keyword == "NAME":
        return not section or (section.startswith("OBJSENS") and not indented)  # as PuLP writes
    if keyword in HEADINGS:
        return len(words) - 1 <= HEADINGS[keyword] and (len(words) == 1 or not indented)
    return len(words) == 1 and not indented and not section.startswith("OBJ")


def fixed_fields(line: str) -> list[str]:
    """Return the fields of a line in fixed format that are not empty. A name may hold spaces."""
    starts, ends = zip(*_FIXED_FIELDS, strict=True)
    gaps = (line[end:start] for end, start in zip((0, *ends), starts, strict=False))
    if "\t" in line.rstrip() or any(map(str.strip, gaps)) or line[ends[-1] : ends[-1] + 1].strip():
        raise ProblemError("the fields are not in the columns of the fixed format")
    return [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())]


def number(text: str) -> float:
    """Return the value of a field, in which Fortran's D may mark the exponent."""
    with contextlib.suppress(ValueError):
        value = float(text.replace("D", "e").replace("d", "e"))
        if value == value and "_" not in text:
            return value
    hint = "Write it with a decimal point, and without separators." if "," in text else ""
    raise ProblemError(f"expected a number, found {quoted(text)}", hint=hint)
