"""What the user names on the command line: a problem, and the point to start from."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from deepen import text
from deepen.files import File, file_of
from problems.errors import ProblemError
from service.cli.status import CommandError

Source = File | str  # a string is a catalogue name


def problem(word: str) -> Source:
    """Return the file that an argument names ("-" is standard input), or a catalogue name."""
    if word == "-":
        return File(sys.stdin.buffer.read())
    try:
        return file_of(word) or word
    except OSError as error:
        raise CommandError(f"cannot read {error.filename or word}: {error.strerror}") from None


def assignments(words: Iterable[str]) -> dict[str, Any]:
    """Return the start point that the NAME=VALUE arguments of --start give."""
    point = {}
    for word in words:
        name, _, value = word.rpartition("=")
        items = [item.strip() for item in value.strip("[] ").split(",")]
        if not name or not all(items):
            raise CommandError(f"--start {word}: write NAME=VALUE, as in x=2 or power=[1,2,3]")
        values = list(map(_number_or_name, items))
        point[name.strip()] = values if "[" in value or "," in value else values[0]
    return point


def data(words: Iterable[str]) -> dict[str, Any]:
    """Return the option `data` that the NAME=VALUE arguments of --data give."""
    given = {}
    for word in words:
        name, _, value = word.rpartition("=")
        try:
            given[name.strip()] = json.loads(value, parse_constant=str)
        except ValueError:
            given[name.strip()] = value  # such as .5 or inf, or a mistake that the service names
        if not name or not value:
            raise CommandError(f"--data {word}: write NAME=VALUE, as in volume=50 or price=[1,2,3]")
    return given


def scenarios(word: str) -> bytes:
    """Return the content of the file that --scenarios names, where "-" is standard input."""
    try:
        return sys.stdin.buffer.read() if word == "-" else Path(word).expanduser().read_bytes()
    except OSError as error:
        raise CommandError(f"cannot read {word}: {error.strerror}") from None


def _number_or_name(word: str) -> float | str:
    """Return a number, or else the word itself, which may be a name that a choice takes."""
    try:
        return float(word)
    except ValueError:
        return word


def saved_point(file: File) -> dict[str, Any]:
    """Return the incumbent's variables from a file that `deepen solve --json` wrote."""
    try:
        return dict(json.loads(file.content)["incumbent"]["x"])
    except (ValueError, KeyError, TypeError):
        message = f"{file.name} holds no point. --resume reads what `deepen solve --json` prints"
        raise CommandError(message) from None


def excerpt(source: Source, field: str | None, position: int | None, message: str) -> list[str]:
    """Return lines that show where in the file an error is, or [] if that is unknown."""
    if not isinstance(source, File) or not field:
        return []
    from problems.formats.files import decode_text
    from service.intake.locate import locate

    try:
        whole = decode_text(source.content)
    except ProblemError:
        return []
    if (place := locate(whole, field, position, message)) is None:
        return []
    line = whole.split("\n")[place.line - 1].rstrip("\r").replace("\t", " ")
    heading = f"  {text.plain(source.name)}:{place.line}:{place.column}"
    return [heading, *text.excerpt(line, place.column - 1)]
