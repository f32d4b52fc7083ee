"""Solver options in the grammar of AMPL's library (Gay, Hooking Your Solver to AMPL, 1997).

A phrase is `key=value` or `key value`, with any spaces around the `=`, or a switch on its own.
A value is quoted only if it starts with a quote. Inside it, a doubled quote stands for one quote.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence

from service.cli.status import CommandError

# Arguments are joined by NUL, which no argument can contain. NUL separates words as a space does,
# but no value can span it, not even a quoted one.
_KEY = re.compile(r"[\s\0]*([^\s\0][^\s\0=]*)([\s\0]*=)?([\s\0]*)")
_ASSIGNMENT = re.compile(r"[\w-]+[\s\0]*=")
_WORD = re.compile(r"[^\s\0]*")
_NEXT_WORD = re.compile(r"\s+([^\s\0]+)")
_QUOTED = re.compile(r"""(["'])((?:(?!\1)[^\0]|\1\1)*+)\1(?![^\s\0])""")
_QUOTED_BY_JUMP = re.compile(r'(")([^\0]*)"(?![^\0])')  # JuMP does not double inner quotes


def read(inherited: str, arguments: Sequence[str], known: Collection[str]) -> dict[str, str]:
    """Return each option's value by its key. An option without a value gets "".

    `inherited` is the text of the environment variable, and `arguments` override it.
    """
    pairs = [argument.partition("=") for argument in arguments]
    as_pyomo = (
        f'{key}="{value}"' if " " in value else key + is_ + value for key, is_, value in pairs
    )
    if all(is_ for _, is_, _ in pairs) and inherited == " ".join(as_pyomo):
        # Pyomo passes the options both in the environment and as arguments, and escapes nothing.
        # Each of its arguments is exactly one option.
        return {_canonical(key): _unquoted(value.strip()) for key, _, value in pairs}
    return dict(_phrases(inherited, known)) | dict(_phrases("\0".join(arguments), known, True))


def _phrases(text: str, known: Collection[str], spaced: bool = False) -> Iterator[tuple[str, str]]:
    """Yield the key and the value of each AMPL solver option in `text`, such as `seed=1`.

    With `spaced`, the value of the option `name` may have several words without quotes, because a
    shell has removed the quotes.
    """

    def opens_phrase(place: int) -> bool:
        return bool(_ASSIGNMENT.match(text, place)) or _canonical(_word(text, place)) in known

    place = 0
    while opening := _KEY.match(text, place):
        key, place = _canonical(opening[1]), opening.end()
        follows = _ASSIGNMENT.match(text, place) if opening[2] else opens_phrase(place)
        if opening[3] and follows:
            yield key, ""
        elif text.startswith(("'", '"'), place):
            quoted = _QUOTED.match(text, place) or _QUOTED_BY_JUMP.match(text, place)
            if quoted is None:
                hint = "Write a quote inside a value twice"
                raise CommandError(f"option {key}: no quote closes the value. {hint}")
            yield key, quoted[2].replace(2 * quoted[1], quoted[1])
            place = quoted.end()
        else:
            end = place + len(_word(text, place))
            while spaced and key == "name" and (more := _NEXT_WORD.match(text, end)):
                if opens_phrase(more.start(1)):
                    break
                end = more.end()
            yield key, text[place:end]
            place = end


def _word(text: str, place: int) -> str:
    word = _WORD.match(text, place)
    return word[0] if word else ""


def _canonical(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _unquoted(value: str) -> str:
    quoted = _QUOTED.fullmatch(value)
    return quoted[2].replace(2 * quoted[1], quoted[1]) if quoted else value
