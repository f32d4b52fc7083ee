"""Explains why a text cannot be a name in a problem's expressions."""

from __future__ import annotations


def why_not_identifier(name: str) -> str:
    """Return the reason why `name`, which fails `str.isidentifier`, is not a valid name."""
    if not name:
        return "it is empty"
    for character in name:
        if not f"_{character}".isidentifier():
            shown = "a space" if character == " " else f"the character {character!r}"
            return f"it contains {shown}. Use only letters, digits and underscores"
    first = "a digit" if name[0].isdigit() else f"the character {name[0]!r}"
    return f"it begins with {first}. Begin with a letter or an underscore"
