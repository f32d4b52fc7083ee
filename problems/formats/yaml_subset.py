"""Reads the subset of YAML that has the data types of JSON.

There are no tags and no dates. The word `no` stays text, and `010` is ten.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import yaml

from problems.errors import ProblemError
from problems.spelling import quoted

_DEEPEST = 50
_MOST_REPEATED = 2_000_000  # values and characters that aliases may add
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_COLON_WITHOUT_SPACE = re.compile(r"[\s-]*(\w{1,100}):\S")
_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")
_REAL = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][-+]?[0-9]++)?")
_SYNTAX_HINT = "Indent with spaces, and quote an expression that has ': ' or starts with [ or *."

Route = tuple[str | int, ...]  # the keys and list positions that lead to a value


class Passage(NamedTuple):
    """A text value of the document, and its position in the file."""

    route: Route
    value: str
    style: str  # the quote, | or > that opens it; empty for plain text
    start: int  # offsets into the file's text
    end: int


class Loaded(NamedTuple):
    """A YAML document, with the details of its layout that `yaml_slips` checks."""

    document: Any
    passages: list[Passage]
    # The line of each block list (one written with dashes) that is a member of another list which
    # also holds single values.
    uneven_lists: list[int]


@dataclass
class _Open:
    """A list or mapping that is still being read. A mapping's keys and values alternate."""

    anchor: str | None
    route: Route = ()
    is_mapping: bool = False
    items: list[Any] = field(default_factory=list)
    size: int = 1
    inner_list: int = 0  # the line of its first member that is a list of dashes

    @property
    def awaits_key(self) -> bool:
        return self.is_mapping and len(self.items) % 2 == 0

    @property
    def is_uneven(self) -> bool:
        """Whether this list holds both a list of dashes and a single value."""
        if self.is_mapping or not self.inner_list:
            return False
        return not all(isinstance(item, list) for item in self.items)

    def route_of_next(self) -> Route:
        has_key = self.is_mapping and not self.awaits_key and isinstance(self.items[-1], str)
        return (*self.route, self.items[-1] if has_key else len(self.items))


def load_yaml(text: str) -> Loaded:
    """Return the one document in `text`, and the passages of text in it.

    The document is built from the parser's events, so that its depth and the expansion of its
    aliases can be limited.
    """
    stack = [_Open(None)]
    passages: list[Passage] = []
    uneven_lists: list[int] = []
    anchors: dict[str | None, tuple[Any, int]] = {}
    repeated = 0
    try:
        for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            if getattr(event, "tag", None):
                raise _error(event, "tags are not supported", "Remove the word that starts with !.")
            if isinstance(event, yaml.CollectionStartEvent):
                if len(stack) > _DEEPEST:
                    raise _error(event, "the YAML is nested too deeply", "Check the brackets.")
                if isinstance(event, yaml.SequenceStartEvent) and not event.flow_style:
                    stack[-1].inner_list = stack[-1].inner_list or _line(event)
                route = stack[-1].route_of_next() if len(stack) > 1 else ()
                stack.append(_Open(event.anchor, route, isinstance(event, yaml.MappingStartEvent)))
                continue
            if isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors:
                    raise _error(event, "an alias is not defined", "Quote text that starts with *.")
                value, size = anchors[event.anchor]
                if (repeated := repeated + size) > _MOST_REPEATED:
                    raise _error(event, "aliases repeat too much", "Use parameters instead.")
            elif isinstance(event, yaml.ScalarEvent):
                value, size = anchors[event.anchor] = _scalar(event), 1 + len(event.value)
                if isinstance(value, str) and not stack[-1].awaits_key:
                    passages.append(_passage(event, stack[-1].route_of_next()))
            elif isinstance(event, yaml.CollectionEndEvent):
                done = stack.pop()
                value = _mapping(done.items, event) if done.is_mapping else done.items
                size = done.size
                if done.is_uneven:
                    uneven_lists.append(done.inner_list)
                anchors[done.anchor] = value, size
            else:
                continue
            stack[-1].items.append(value)
            stack[-1].size += size
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, ProblemError):
            raise
        hint = "Give a JSON, YAML or .nl file."
        raise ProblemError("the file has characters that are not text", hint=hint) from None
    documents = [document for document in stack[0].items if document is not None]
    if len(documents) > 1:
        raise ProblemError("the file holds several YAML documents", hint="Keep one.")
    return Loaded(documents[0] if documents else None, passages, uneven_lists)


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _passage(event: Any, route: Route) -> Passage:
    start, end = event.start_mark.index, event.end_mark.index
    return Passage(route, event.value, event.style or "", start, end)


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> ProblemError:
    """Return the error for text that the parser has rejected, placed where the mistake is.

    The parser notices a missing colon, or a colon without a space, only in a later line.
    """
    lacks_colon = "expected ':'" in (error.problem or "")
    if not (mark := error.context_mark if lacks_colon else error.problem_mark):
        return ProblemError(f"not valid YAML ({error.problem})", hint=_syntax_hint(error, text))
    lines = [*enumerate(text.split("\n")[: mark.line + 1], 1)]
    before = [(number, line) for number, line in lines[:-1] if line.split("#")[0].strip()]
    is_continued = "mapping values are not allowed" in (error.problem or "")
    for number, line in lines[-1:] if lacks_colon else before[-1:] if is_continued else ():
        if found := _COLON_WITHOUT_SPACE.match(line):
            reason = (
                f"line {number}, column {found.start(1) + 1}: not valid YAML (no space after ':')"
            )
            return ProblemError(reason, hint=f"Write '{found[1]}: ' with a space.")
    reason = f"line {mark.line + 1}, column {mark.column + 1}: not valid YAML ({error.problem})"
    return ProblemError(reason, hint=_syntax_hint(error, text))


def _syntax_hint(error: yaml.MarkedYAMLError, text: str) -> str:
    """Return a hint on how to fix text that the YAML parser has rejected."""
    if "flow" in (error.context or ""):
        return (
            "Close each [ and {, put a comma between the members, "
            "and quote an expression in them that has a comma or a square bracket."
        )
    if error.problem_mark:
        *above, here = text[: error.problem_mark.index + 1].split("\n")
        if above and "#" in above[-1] and here.strip() in ("+", "-", "*", "/"):
            return (
                "A comment ends plain text. Write | before an expression that has comments "
                "between its lines. If this line starts a new entry, align it with the others."
            )
    return _SYNTAX_HINT


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style:
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    return _WORDS.get(text.lower(), text)


def _mapping(items: list[Any], end: yaml.Event) -> dict[str, Any]:
    """Return a dict of alternating keys and values, with YAML's merge key `<<` applied."""
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if isinstance(key, (list, dict)):
            raise _error(end, "a key before this place is not a name", "Put it in quotes.")
        bases = value if isinstance(value, list) else [value]
        if key == "<<" and all(isinstance(base, dict) for base in bases):
            for base in bases:
                merged = base | merged
        elif str(key) in own:
            raise _error(end, f"the key {quoted(key)} is repeated above", "Merge the two.")
        else:
            own[str(key)] = value
    return merged | own


def _error(event: yaml.Event, reason: str, hint: str) -> ProblemError:
    return ProblemError(f"line {_line(event)}: {reason}", hint=hint)
