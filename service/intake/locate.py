"""Finds the line and column, in the JSON or YAML text that was sent, of an error's field."""

from __future__ import annotations

import re
from typing import NamedTuple

import yaml

_LONGEST_TEXT = 200_000  # characters; parsing a longer text would delay the error too much
_STEP = re.compile(r"\[(\d+)\]|([^.\[\]]+)")
_ESCAPE = re.compile(r"\\u....|\\x..|\\.")


class Place(NamedTuple):
    """A position in a text."""

    line: int  # from 1
    column: int  # from 1, in characters


def locate(
    text: str, field: str | None, position: int | None = None, message: str = ""
) -> Place | None:
    """Return the position of `field`, or of character `position` within the field's value.

    If the field is missing, return the position of the nearest field that encloses it, or None. If
    the error's `message` is about an unknown key, return the position of that key.
    """
    if not field or len(text) > _LONGEST_TEXT:
        return None
    try:
        # JSON is valid YAML, except that YAML does not allow tabs as indentation.
        root = yaml.compose(text.replace("\t", " "), yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError):
        return None
    node = parent = root
    for index, key in _STEP.findall(field):
        if (child := _child(node, index, key)) is None:
            break
        node, parent = child, node
    if node is root:
        return None
    if "unknown key" in message and isinstance(parent, yaml.MappingNode):
        node = next(name for name, value in parent.value if value is node)
    offset = node.start_mark.index
    if position is not None and isinstance(node, yaml.ScalarNode):
        offset = _offset_in(node, text, position)
    return Place(text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset))


def _child(node: yaml.Node, index: str, key: str) -> yaml.Node | None:
    if isinstance(node, yaml.SequenceNode) and index and int(index) < len(node.value):
        return node.value[int(index)]
    if isinstance(node, yaml.MappingNode):
        return next((value for name, value in node.value if name.value == key), None)
    return None


def _offset_in(node: yaml.ScalarNode, text: str, position: int) -> int:
    """Return the offset in `text` of character `position` of a scalar's value.

    YAML's folding and indentation change only white space, so only other characters are counted.
    """
    wanted = len("".join(node.value[:position].split()))
    offset, end = node.start_mark.index, node.end_mark.index
    if node.style in ("|", ">"):
        offset = max(text.find("\n", offset), offset)
    elif node.style:
        offset, end = offset + 1, end - 1
    while offset < end:
        escape = _ESCAPE.match(text, offset) if node.style == '"' else None
        character = escape.group() if escape else text[offset]
        if not character.isspace() and character not in (r"\n", r"\t", r"\r"):
            if not wanted:
                break
            wanted -= 1
        offset += len(character)
    return offset
