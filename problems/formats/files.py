"""Decodes the bytes of a file or a request into the source that `read_problem` takes.

The format, the encoding and any compression are detected mainly from the content.
"""

from __future__ import annotations

import base64
import codecs
import gzip
import io
import itertools
import json
import re
import zlib
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from problems.errors import ProblemError
from problems.formats.programs import format_of
from problems.formats.split_numbers import split_numbers_in_json
from problems.limits import DEFAULT_LIMITS, Limits
from problems.spelling import quoted

_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_NL = re.compile(rb"[bzh]\d[ \t\r\n]")
_TEXT_NL = re.compile(r"\s*+g(\d[\d .eE+-]*+)?[ \t\r]*+(#.*)?\n")
_FENCED = re.compile(r"\s*+```\w*+ *+\n(.*)```", re.DOTALL)  # as copied from Markdown
_COMMENT = re.compile(rb"(?m)(^\*|\\)[^\r\n]*")  # in an MPS or an LP file
_SNIFFED = 2**16  # bytes; an MPS file may begin with a long comment
_MOST_WARNINGS = 10  # a mistake that is repeated on every line need not be reported each time


class Decoded(NamedTuple):
    """The content of a decoded file, with warnings about likely typing mistakes."""

    source: Any  # the argument for `read_problem`, which `json.dumps` can also write
    warnings: list[str]  # one for each place where the file may not say what its author meant


def decode_file(
    data: bytes,
    filename: str = "",
    col: bytes | None = None,
    row: bytes | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Any:
    """Return the decoded source of a problem's file, without the warnings.

    For a file that a user has sent, call `decode_with_warnings` instead.
    """
    return decode_with_warnings(data, filename, col, row, limits).source


def decode_with_warnings(
    data: bytes,
    filename: str = "",
    col: bytes | None = None,
    row: bytes | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Decoded:
    """Decode a JSON, YAML, .nl, MPS or LP file. Return its source, and warnings of likely mistakes.

    `col` and `row` are the optional files that name a .nl file's variables and constraints.
    """
    data = _unzipped(data, limits)
    stem, suffix = _split(filename)
    if _BINARY_NL.match(data):
        source = {"nl": base64.b64encode(data).decode(), "encoding": "base64"}
    else:
        if _TEXT_NL.match(data[:500].decode("latin-1")):  # only the comments may be non-ASCII
            data = data.decode(errors="replace").encode()
        elif format_of(data[:_SNIFFED].decode("latin-1"), suffix) and b"\0" not in data[:4]:
            data = _COMMENT.sub(_as_utf8, data)
        text = _text(data)
        if not text.strip():
            raise ProblemError("the file is empty", hint="Save the problem in it first.")
        if not (_TEXT_NL.match(text) or (suffix == "nl" and not text.lstrip().startswith("{"))):
            for key, names in (("col", col), ("row", row)):
                if names:
                    raise ProblemError("a file of names goes only with a .nl file", key)
            if key_of_format := format_of(text, suffix):
                return Decoded(_named({key_of_format: text}, stem), [])
            document, warnings = _document(text, suffix)
            return Decoded(_named(document, stem), warnings)
        source = {"nl": text}
    for key, names in (("col", col), ("row", row)):
        if names:
            source[key] = _text(_unzipped(names, limits), key)
    return Decoded(_named(source, stem), [])


def decode_json(data: bytes, limits: Limits = DEFAULT_LIMITS) -> Any:
    """Return the value of a JSON request body, which may be gzipped and in any UTF encoding."""
    return _json(decode_text(data, limits))


def decode_text(data: bytes, limits: Limits = DEFAULT_LIMITS) -> str:
    """Return the text of a file, unzipped and decoded, with every line end made a newline."""
    return _text(_unzipped(data, limits))


def _as_utf8(comment: re.Match[bytes]) -> bytes:
    """Return a comment as valid UTF-8. Its text does not matter, so nor does its encoding."""
    return comment[0].decode(errors="replace").encode()


def _split(filename: str) -> tuple[str, str]:
    """Return the stem and the lower-case suffix of a file name, ignoring a final `.gz`."""
    name = PureWindowsPath(filename).name  # a Windows path accepts both kinds of slash
    path = PureWindowsPath(re.sub(r"(?i)\.gz$", "", name))
    return "".join(filter(str.isprintable, path.stem))[:200], path.suffix[1:].lower()


def _unzipped(data: bytes, limits: Limits) -> bytes:
    """Return the data, decompressed if gzipped. Reject oversized data and unsupported formats."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.body_bytes + 1)
        except (OSError, EOFError, zlib.error):
            raise ProblemError("the gzip file is damaged", hint="Pack it again.") from None
    if len(data) > limits.body_bytes:
        raise limits.exceeded("body_bytes", "the file has too many bytes")
    for magic, kind in _FOREIGN.items():
        if data.startswith(magic):
            hint = "Give the JSON, YAML, .nl, MPS or LP file itself, plain or gzipped."
            raise ProblemError(f"the file is {kind}", hint=hint)
    return data


def _text(data: bytes, field: str = "") -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # Without a byte order mark, UTF-16 and UTF-32 are recognised by the zero bytes in the first
    # characters.
    encoding = encoding or json.detect_encoding(data).removesuffix("-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ProblemError(
            f"line {line}: byte {data[error.start]:#04x} is not valid {encoding.upper()}",
            field,
            hint="Save the file as UTF-8: a legacy code page cannot be told from its bytes.",
        ) from None
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _named(source: dict[str, Any], stem: str) -> dict[str, Any]:
    """Return the source, named after its file's `stem` if the problem has no name of its own."""
    if "problem" in source:  # a saved request, whose own `name` is an option
        inner = source["problem"]
        return source | {"problem": _named(inner, stem)} if isinstance(inner, dict) else source
    named = any(key.strip().lower() == "name" and v is not None for key, v in source.items())
    return source if named or not stem else source | {"name": stem}


def _document(text: str, suffix: str) -> Decoded:
    """Parse the text as JSON or YAML, and return the document with its warnings."""
    if fenced := _FENCED.fullmatch(text.rstrip()):
        text = "\n" * text.count("\n", 0, fenced.start(1)) + fenced[1]
    if suffix not in ("yaml", "yml") and re.match(r'\s*(//|/\*|[{\["])', text):
        document = _json(text)
        warnings = split_numbers_in_json(text)
    else:
        # These modules are imported late, so that only YAML files spend time on loading them.
        from problems.formats.yaml_slips import slips
        from problems.formats.yaml_subset import load_yaml

        text = text.replace("\xa0", " ")  # web pages indent with no-break spaces
        loaded = load_yaml(text)
        document, warnings = loaded.document, slips(text, loaded)
    if not isinstance(document, dict):
        raise ProblemError(
            "the file holds no problem",
            hint="Give a JSON or YAML object with 'variables' and 'minimize', or a .nl, MPS or "
            "LP file.",
        )
    return Decoded(document, list(itertools.islice(warnings, _MOST_WARNINGS)))


def _json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique_keys, parse_constant=str, strict=False)
    except json.JSONDecodeError as error:
        raise ProblemError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg.lower()})",
            hint=_json_hint(text[: error.pos].rstrip()[-1:], text[error.pos : error.pos + 5]),
        ) from None
    except RecursionError:
        raise ProblemError("the JSON is nested too deeply", hint="Check the brackets.") from None
    except ProblemError:
        raise
    except ValueError:
        raise ProblemError("a number in the JSON has too many digits") from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            hint = "Merge the two, or rename one: otherwise the first would be lost."
            raise ProblemError(f"the key {quoted(key)} is repeated in one object", hint=hint)
        found[key] = value
    return found


def _json_hint(before: str, after: str) -> str:
    """Return a hint for a JSON syntax error, chosen from the text just before and after it."""
    if not after:
        return "The text ends early: close the open brackets." if before else "It is empty."
    if "," in (before, after[0]) and re.match(r",?\s*[\]}]", after):
        return "Remove the comma before the closing bracket."
    if after[0] in "'“”„‘’":
        return 'Use straight double quotes (").'
    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments: remove this one, or write the problem in YAML."
    if after.startswith(("True", "False", "None")):
        return "Write true, false and null."
    if after[0].isspace():
        return "Replace this unusual space with a plain one."
    if after[0] == "." or after[0].isdigit():
        return "Write numbers as 0.5 or 5.0, with commas between them."
    if after[0].isalpha() or after.startswith("-inf"):
        return 'Put names and words such as "inf" in double quotes.'
    return "Check the commas, quotes and brackets just before this place."
