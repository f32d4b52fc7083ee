"""Finds slips: typing mistakes that leave a YAML file valid but change the problem that it states.

Each suspicious form can also be intended, and programs that wrap long lines do write these forms.
So the file keeps the meaning that YAML gives it, and the user only gets a warning.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from problems.formats.split_numbers import blanked, split_numbers
from problems.formats.yaml_lines import Line, ends_in_operand, lines_of, without_comments
from problems.formats.yaml_subset import Loaded, Passage, Route, load_yaml
from problems.spelling import quoted

Role = Literal["constraint", "expression", "prose", "other"]

_CONSTRAINTS = ("constraints", "subject_to")
_FILES = ("nl", "col", "row", "mps", "lp")  # keys whose value is the text of another file
_DEFINITIONS = ("definitions", "subexpressions")
_OBJECTIVES = ("minimize", "minimise", "maximize", "maximise")
_PROSE = ("name", "description")
# If one of these keys is lost, the problem changes and no error is raised.
_OPTIONAL_SECTIONS = (*_CONSTRAINTS, "parameters", "definitions")
_OPTIONAL_ATTRIBUTES = ("type", "lower", "upper", "lb", "ub", "min", "max", "step", "values")
_FULL_LINE = 60  # characters: a line this long was probably wrapped for its length
_ANCHOR = re.compile(r"&\S++(?:\s++|#.*+)*+")
_COMMENT = re.compile(r"(?<!\S)#.*")
_WORDS_ONLY = re.compile(r"(?!(?:and|or|if|else|in|not)\b)[^\W\d][\w\s.,;:'\"!?]*")
_SPLIT_EXPONENT = re.compile(r"(?<![\w.])[\d.]++[eE](?:\s++[-+]|[-+]\s++)\d++")


def slips(text: str, loaded: Loaded) -> Iterator[str]:
    """Yield a warning for each likely typing mistake that leaves the YAML file valid.

    Each warning starts with its line, as in "line 7: ".
    """
    document, passages, uneven_lists = loaded
    if isinstance(document, dict) and isinstance(document.get("problem"), dict):  # a saved request
        document = document["problem"]
        passages = [p._replace(route=p.route[1:]) if p.route[0] == "problem" else p
                    for p in passages]  # fmt: skip
    if not isinstance(document, dict):
        return
    yield from split_numbers(_without_prose(text, passages))
    yield from _constraints_among_definitions(text, document, passages)
    for line in uneven_lists:
        yield (
            f"line {line}: a list starts inside a list that also holds single values. "
            "Check how its dashes are indented, and put no space after a minus sign."
        )
    for passage in passages:
        written = _Written(text, passage)
        if written.role == "prose":
            slip = _entry_inside_prose(written, document)
        elif written.role != "other":
            slip = next(_slips_in_expression(written), None)
        else:
            continue
        if slip:
            yield f"line {written.line_number(slip[0])}: {slip[1]}"


def _role(route: Route) -> Role:
    """Return whether the YAML text at `route` is a constraint, an expression, prose or other.

    `route` is the keys and list indices that lead to the text. An expression is an objective or a
    definition, and prose is a name or a description.
    """
    section, last = _key(route[0]), _key(route[-1])
    # A constraint, a parameter or a definition may itself be called "name".
    if last in _PROSE and len(route) in (1, 3):
        return "prose"
    if section in _CONSTRAINTS:
        return "constraint"
    return "expression" if section in _OBJECTIVES + _DEFINITIONS else "other"


def _key(step: object) -> str:
    return str(step).strip().lower()


class _Written:
    """A string value of a YAML file, with its line breaks as written, before YAML folds them."""

    def __init__(self, file: str, passage: Passage) -> None:
        self.passage, self.role, self._file = passage, _role(passage.route), file
        anchor = _ANCHOR.match(file, passage.start, passage.end)
        self._start = anchor.end() if anchor else passage.start
        self.text = file[self._start : passage.end]
        if passage.style in ("|", ">"):
            header, _, self.text = self.text.partition("\n")
            self._start += len(header) + 1
        elif passage.style:
            self.text = _unquoted(self.text) if "\n" in self.text else passage.value

    @property
    def before(self) -> str:
        """The file's text from the start of the line up to where this string value begins."""
        return self._file[self._file.rfind("\n", 0, self._start) + 1 : self._start]

    @property
    def is_member(self) -> bool:
        """Whether this string value is a member of a YAML list, and not a value in a mapping."""
        return isinstance(self.passage.route[-1], int)

    def line_number(self, offset: int) -> int:
        """Return the number in the file of the line that is `offset` lines below the first."""
        last = self._file.count("\n", self._start, self.passage.end)
        return self._file.count("\n", 0, self._start) + 1 + min(offset, last)


def _unquoted(written: str) -> str:
    """Return quoted text with its escapes resolved and its line breaks kept.

    YAML folds a single line break into a space, so each one is doubled before YAML reads it.
    """
    escape = r"\\.|" if written.startswith('"') else ""
    pattern = rf"(?s){escape}(\n)(?![ \t]*+\n)"
    doubled = re.sub(pattern, lambda found: "\n\n" if found[1] else found[0], written)
    return str(load_yaml(doubled).document)


def _without_prose(text: str, passages: Sequence[Passage]) -> str:
    """Return the text without comments, names, descriptions and .nl data. Line numbers are kept."""
    kept, start = [], 0
    for passage in passages:
        if _role(passage.route) == "prose" or _key(passage.route[0]) in _FILES:
            kept += [text[start : passage.start], blanked(text[passage.start : passage.end])]
            start = passage.end
    return _COMMENT.sub("", "".join(kept) + text[start:])


def _slips_in_expression(written: _Written) -> Iterator[tuple[int, str]]:
    """Yield a line offset and a warning for each likely typing mistake in a YAML expression.

    The offset counts from the expression's first line, which is 0.
    """
    yield from _lines_inside_comments(written)
    if found := _SPLIT_EXPONENT.search(without_comments(written.passage.value)):
        yield 0, f"{quoted(found[0])} is a product with e, and not one number. Remove the space."
    is_whole_section = written.role == "constraint" and len(written.passage.route) == 1
    if not is_whole_section and "\n" not in written.text.strip():
        return
    lines = lines_of(written.text)
    if is_whole_section and lines and lines[0].first == "-" and not written.before.strip():
        yield lines[0].offset, (
            f"the dash of {quoted(lines[0].text)} is read as a minus sign. For a list, put a "
            "space after each dash and no | or > before them. For a minus sign, write '- -x'."
        )  # fmt: skip
    for above, line in zip(lines, lines[1:], strict=False):
        if line.follows_operand and _may_start_an_entry(written, above, line):
            yield line.offset, (
                f"{quoted(line.text)} is read as a part of the expression above it. If it is an "
                "entry of its own, start it with '- ', aligned with the other dashes of its list. "
                "If it does continue the expression, put the operator at the end of the line above."
            )  # fmt: skip


def _may_start_an_entry(written: _Written, above: Line, line: Line) -> bool:
    """Return whether a line that continues an expression may have been meant as a new entry."""
    is_plain_member = written.is_member and not written.passage.style
    if is_plain_member and line.first == "-":
        is_out_of_line = written.before.strip() == "-" and line.column < len(written.before)
        if is_out_of_line or (written.role == "expression" and len(above.text) < _FULL_LINE):
            return True
    if written.role == "expression":  # as when the line "constraints:" has been lost
        return line.first == "-" and line.condition_from_here and not line.in_conditional
    if line.first == "+" and line.text[1:2].isspace():  # the usual way to wrap a long range
        may_open = len(written.passage.route) == 1
    else:
        may_open = line.could_open
    return may_open and line.condition_above and line.condition_from_here


def _lines_inside_comments(written: _Written) -> Iterator[tuple[int, str]]:
    """Yield the offset and a warning for each line that YAML has joined to a comment above it.

    A comment runs to the next line break, and YAML turns most line breaks into spaces.
    """
    if "#" not in written.passage.value:
        return
    read = "".join(without_comments(written.passage.value).split())
    matched, above = 0, ""
    # Outside double quotes, the two characters \n do not end a comment either.
    for offset, line in enumerate(re.split(r"[\n\x85\u2028\u2029]|\\n(?![a-z])", written.text)):
        code = without_comments(line).strip()
        if read.startswith(packed := "".join(code.split()), matched):
            matched, above = matched + len(packed), code or above
        # Words that cannot continue the expression are the rest of a wrapped comment.
        elif not (_WORDS_ONLY.fullmatch(code) and ends_in_operand(above)):
            yield offset, (
                f"{quoted(code)} is left out, because YAML joins it to the comment above it. "
                "Write the expression as a block that starts with |, which keeps its line breaks."
            )  # fmt: skip


def _entry_inside_prose(written: _Written, document: dict[str, Any]) -> tuple[int, str] | None:
    """Find the first line of a name or a description that looks like an entry of its own.

    Return that line's offset and a warning, or None if there is no such line.
    """
    if "\n" not in written.text.strip():
        return None
    route, owner = written.passage.route, document
    for step in route[:-1]:
        try:
            owner = owner[step]  # type: ignore[index]
        except (LookupError, TypeError):  # the entry was merged in with YAML's << key
            return None
    optional = _OPTIONAL_SECTIONS if len(route) == 1 else _OPTIONAL_ATTRIBUTES
    absent = set(optional) - set(map(_key, owner))
    in_constraint = _key(route[0]) in _CONSTRAINTS
    for offset, line in enumerate(map(str.strip, written.text.split("\n"))):
        key, colon, _ = line.partition(":")
        is_constraint = line.startswith("- ") and re.search(r"[<>=≤≥≠]|all\w*\(|any\(", line)
        if is_constraint if in_constraint else colon and key in absent:
            return offset, (
                f"{quoted(line)} is read as a part of the {_key(route[-1])} above it. "
                "If it is an entry of its own, indent it less."
            )
    return None


def _constraints_among_definitions(
    text: str, document: dict[str, Any], passages: Sequence[Passage]
) -> Iterator[str]:
    """Yield a warning if the section of constraints is indented under the definitions.

    A comparison is a valid definition, so this mistake causes no error.
    """
    if any(_key(key) in _CONSTRAINTS for key in document):
        return
    for passage in passages:
        section, name = (*map(_key, passage.route), "")[:2]
        if section in _DEFINITIONS and name in _CONSTRAINTS:
            yield (
                f"line {_Written(text, passage).line_number(0)}: '{name}' is indented under "
                f"'{section}', so it is a definition and constrains nothing. "
                f"Align it with '{section}', or give the definition another name."
            )
            return
