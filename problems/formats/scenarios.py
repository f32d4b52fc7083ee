"""Reads a table of scenarios from a CSV file, as spreadsheets and people save one.

The first row names the parameters, and each further row is one scenario. A row that cannot be read
becomes the text of its error, so that this scenario fails and the others do not.
"""

from __future__ import annotations

import csv
import io
import itertools
import json
import re
from collections.abc import Collection
from typing import Any

from deepen.data import parameter_of
from problems.errors import ProblemError
from problems.formats.files import decode_text
from problems.limits import Limits
from problems.spelling import canonical, quoted, suggestion

LABEL_KEYS = ("scenario", "name")  # unless a parameter has such a name, it names the scenario
_DELIMITERS = (",", ";", "\t", "|")
_MOST_TITLE_ROWS = 20  # rows above the header, such as a title or comments
_GROUP = "[' \xa0\u202f\u2019]"  # separators of thousands that cannot be a decimal mark
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.I | re.A)
_SPACED = re.compile(rf"[-+]?\d{{1,3}}({_GROUP}\d{{3}})+([.,]\d+)?", re.A)
# For each decimal mark, the numbers that can be written only with that mark.
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(\d{{1,3}}(\{other}\d{{3}})+\{mark}\d*|\d{{1,3}}(\{other}\d{{3}}){{2,}}"
        rf"|\d*\{mark}\d+([eE][-+]?\d+)?)",
        re.A,
    )
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)  # a fraction, or some thousands


class UnreadRow(str):
    """The text of the error in a row that cannot be read, with the name that the row gives."""

    name: str | None = None


def read_scenarios(content: bytes, parameters: Collection[str], limits: Limits) -> list[Any]:
    """Return the scenarios of a CSV file. `parameters` are those of the problem, by name."""
    try:
        text = decode_text(content, limits)
    except ProblemError as error:
        hint = error.hint if "UTF-8" in error.hint else "Save the table as CSV."
        raise ProblemError(error.reason, "scenarios", hint=hint) from None
    delimiter, header, rows = _table(text, parameters)
    keys = _keys(header, parameters, rows)
    is_data = [parameter_of(key) in parameters for key in keys]
    cells = (cell for _, row in rows for cell in itertools.compress(row, is_data))
    marks = _decimal_marks([_tidy(cell) for cell in cells], delimiter)
    return [_scenario(keys, row, line, marks, parameters) for line, row in rows]


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Return the line and the cells of each row that is not empty."""
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ProblemError(f"line {reader.line_num}: {error}", "scenarios") from None
    # pandas writes "" for a missing value in a table of one column. That is a scenario.
    filled = ((line, row) for line, row in rows if any(row) or lines[line - 1].strip() == '""')
    return [(line, row) for line, row in filled if not row[0].startswith("# ")]


def _table(
    text: str, parameters: Collection[str]
) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    """Return the delimiter, the header and the other rows.

    The header is the first row that names a parameter, with the delimiter that names the most.
    """
    beginning = "\n".join(text.split("\n", 2 * _MOST_TITLE_ROWS)[: 2 * _MOST_TITLE_ROWS])
    best = 0, 0, "", 0
    for delimiter in _DELIMITERS:
        for place, (_, row) in enumerate(_rows(beginning, delimiter)[:_MOST_TITLE_ROWS]):
            cells = (_as_declared(cell, parameters) for cell in row)
            named = sum(parameter_of(cell) in parameters and _is_key(cell) for cell in cells)
            best = max(best, (named, -place, delimiter, place), key=lambda found: found[:2])
    named, _, delimiter, place = best
    if not named:
        first = re.split(r"[,;\t|\n]", text.strip())[0].strip('" ')
        listed = ", ".join(map(quoted, list(parameters)[:8])) or "none"
        hint = suggestion(first, parameters, f"The problem's parameters are {listed}.")
        raise ProblemError("no row names a parameter as a column", "scenarios", hint=hint)
    (_, header), *rows = _rows(text, delimiter)[place:]
    if len(header) == 1:  # with one column, a comma in a row can only be part of its number
        delimiter, rows = "", [(line, [",".join(row).rstrip(",;")]) for line, row in rows]
    if not rows:
        raise ProblemError("the table has a header and no scenario", "scenarios")
    return delimiter, header, [(line, row) for line, row in rows if row != header]


def _as_declared(cell: str, parameters: Collection[str]) -> str:
    """Return a heading with its parameter's own capitals, if only one parameter can be meant."""
    name = parameter_of(cell)
    meant = [known for known in parameters if known.casefold() == name.casefold()]
    return (
        meant[0] + "".join(cell.partition("[")[1:]) if len(meant) == 1 and meant != [name] else cell
    )


def _is_key(cell: str) -> bool:
    return "[" not in cell or (cell.endswith("]") and cell.count("[") == cell.count("]"))


def _keys(
    header: list[str], parameters: Collection[str], rows: list[tuple[int, list[str]]]
) -> list[str]:
    """Return the key of each column in a scenario, which is "" for a column that is empty."""
    keys = []
    for place, cell in enumerate(_as_declared(cell, parameters) for cell in header):
        # A table of pandas begins with its index, which has no heading.
        is_label = cell.lower() in LABEL_KEYS or (not cell and not place)
        if is_label and canonical(cell) not in parameters:
            cell = next(key for key in LABEL_KEYS if key not in parameters)
        elif cell and parameter_of(cell) not in parameters:
            otherwise = "Remove the column, or head it 'scenario' if it names the rows."
            hint = suggestion(parameter_of(cell), parameters, otherwise)
            raise ProblemError(
                f"the column {quoted(cell)} names no parameter", "scenarios", hint=hint
            )
        if not place and not header[0] and not any(row[0] for _, row in rows):
            cell = ""
        if cell and cell in keys:
            raise ProblemError(f"the column {quoted(cell)} is there twice", "scenarios")
        keys.append(cell)
    return keys


def _tidy(cell: str) -> str:
    """Return a number without its typographic minus, a spreadsheet's quote, or grouping spaces."""
    cell = cell.replace("\u2212", "-").removeprefix("'")
    return re.sub(_GROUP, "", cell) if _SPACED.fullmatch(cell) else cell


def _decimal_marks(cells: list[str], delimiter: str) -> set[str]:
    """Return the decimal marks that the file surely uses, or else its delimiter's usual one."""
    sure = [cell for cell in cells if not cell.isdecimal() and not _EITHER.fullmatch(cell)]
    marks = {mark for mark, form in _WITH_MARK.items() if any(map(form.fullmatch, sure))}
    if marks or delimiter == ";":
        return marks
    return {"."} if delimiter == "," or not any("," in cell for cell in cells) else set()


def _scenario(
    keys: list[str], row: list[str], line: int, marks: set[str], parameters: Collection[str]
) -> Any:
    """Return one row as a scenario, or the text of its error."""
    cells = dict(zip(keys, [*row, *[""] * len(keys)], strict=False))
    label = next((key for key in LABEL_KEYS if key in cells and key not in parameters), "")
    try:
        if any(cell for key, cell in zip([*keys, *[""] * len(row)], row, strict=False) if not key):
            raise ValueError("it has more values than the header has names")
        return {
            key: cell if key == label else _value(key, _tidy(cell), marks)
            for key, cell in cells.items()
            if key
        }
    except ValueError as error:
        unread = UnreadRow(f"line {line}: {error}")
        unread.name = cells[label] if label else None
        return unread


def _value(key: str, cell: str, marks: set[str]) -> Any:
    """Return the number, the truth value or the JSON list in a cell, or raise ValueError."""
    if not cell:
        raise ValueError(f"the value of {quoted(key)} is missing")
    if _EITHER.fullmatch(cell):
        if len(marks) != 1:
            raise ValueError(
                f"{quoted(cell)} for {quoted(key)} may be a fraction or some thousands. "
                "Write it without a separator, or with one more digit after its decimal mark"
            )
        mark = next(iter(marks))
    else:
        mark = "," if _WITH_MARK[","].fullmatch(cell) else "."
    is_grouped = _WITH_MARK[mark].fullmatch(cell) or _EITHER.fullmatch(cell)
    plain = cell.replace("," if mark == "." else ".", "").replace(",", ".") if is_grouped else cell
    if _PLAIN.fullmatch(plain):
        if plain.lstrip("+-").isdecimal() and len(plain) < 300:
            return int(plain)
        return float(plain) if abs(float(plain)) < float("inf") else plain
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    if cell[0] in "[{":
        try:
            return json.loads(cell, parse_constant=str)
        except (ValueError, RecursionError):
            raise ValueError(f"{quoted(cell)} for {quoted(key)} is not a valid JSON list") from None
    raise ValueError(f"{quoted(cell)} for {quoted(key)} is not a number. Leave out any unit or %")
