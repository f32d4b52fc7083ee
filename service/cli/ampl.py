"""`deepen STUB -AMPL [key=value ...]`: AMPL's solver protocol, which Pyomo and JuMP speak too."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from deepen import summary, text
from deepen.files import File
from deepen.progress import ProgressDisplay
from deepen.results import Job
from deepen.solving import stall_unless_limited
from problems.errors import ProblemError
from problems.formats.files import decode_file
from problems.formats.nl import read_header
from problems.spelling import suggestion
from service.cli import backends, output, phrases, sol, sources
from service.cli.options import JOB_OPTIONS, Option, integer, switch
from service.cli.status import CommandError, Exit

OPTIONS = JOB_OPTIONS | {
    "url": Option(str, "URL", "the service to use; default DEEPEN_URL, or none"),
    "objno": Option(integer, "N", "which objective to use, counting from 1, or 0 for none"),
    "outlev": Option(integer, "N", "0 to show no progress"),
    "wantsol": Option(
        integer, "N", "without -AMPL, a sum of: 1 write the .sol, 2 print values, 8 no message"
    ),
}
_WRITE_SOL, _PRINT_VALUES, _NO_MESSAGE = 1, 2, 8  # the bits of `wantsol`; 4 is for duals


def run(words: list[str]) -> int:
    """Solve STUB.nl, write STUB.sol, and return the exit status. `-=` lists the options."""
    if words == ["-="]:
        output.print_lines(text.table((name, option.help) for name, option in OPTIONS.items()))
        return Exit.OK
    stub, *arguments = [word for word in words if word not in ("-AMPL", "-s")] or [""]
    if not stub:
        raise CommandError("name the model, as in `deepen STUB -AMPL`")
    stub = stub.removesuffix(".nl")
    model = sources.problem(f"{stub}.nl")
    assert isinstance(model, File)
    try:
        header = read_header(model.content)
    except ProblemError as error:
        raise CommandError(f"{stub}.nl: {error.reason}") from None
    try:
        options = _options(arguments)
        wanted = options.pop("wantsol", _WRITE_SOL)
        objno = options.pop("objno", None)
        job = _solve(model if objno is None else _with_objective(model, objno), options)
        code, headline = sol.result(job)
        if code == sol.FAILED:
            raise CommandError(" ".join(summary.remarks(job)) or headline, Exit.FAILED)
    except CommandError as error:
        # Also fail the command, because Pyomo shows a failed command's output, but never the
        # message that comes with code 500.
        _write(stub, sol.text(header, sol.FAILED, [f"Deepen, {text.plain(error)}"]))
        raise
    if "-AMPL" in words:
        wanted = _WRITE_SOL
    message = [
        f"Deepen, {headline}",  # Pyomo would garble a colon
        summary.effort(job),
        *summary.quality(job),
        *summary.remarks(job),
    ]
    point = list(summary.variables(job))
    if wanted & _WRITE_SOL or "-s" in words:
        values = [value for _, value in point]
        answer = sol.text(header, code, message, values, sol.duals(header, job), objno)
        _write(stub, answer + sol.suffixes(job))
    if not wanted & _NO_MESSAGE:
        output.print_lines(message)
    if wanted & _PRINT_VALUES:
        output.print_lines(text.table((name, text.number(value, 17)) for name, value in point))
    return Exit.OK


def _with_objective(model: File, objno: int) -> File:
    """Return the model as a JSON file, since only that form can say which objective to use."""
    try:
        source = decode_file(*model) | {"objno": objno}
    except ProblemError as error:
        raise CommandError(str(error)) from None
    return File(json.dumps(source).encode(), f"{model.name}.json")


def _write(stub: str, answer: str) -> None:
    try:
        Path(f"{stub}.sol").write_text(answer, encoding="utf-8")
    except OSError as error:
        raise CommandError(f"cannot write {stub}.sol: {error.strerror}", Exit.FAILED) from None


def _solve(model: File, options: dict[str, Any]) -> Job:
    url = options.pop("url", os.environ.get("DEEPEN_URL"))
    stall_unless_limited(options)
    with ProgressDisplay(quiet=options.pop("outlev", 1) == 0) as progress:
        return backends.choose(url, token=None).solve(model, options, progress)


def _options(arguments: list[str]) -> dict[str, Any]:
    inherited = os.environ.get("deepen_options", "")  # noqa: SIM112
    options = {}
    for name, word in phrases.read(inherited, arguments, OPTIONS).items():
        if name not in OPTIONS:
            hint = suggestion(name, OPTIONS, "`deepen -=` lists them.")
            raise CommandError(f"there is no option {name}. {hint}")
        read = OPTIONS[name].read
        try:
            options[name] = True if read is switch and not word else read(word)
        except ValueError:
            reason = f"{word!r} is not a valid {read.__name__}" if word else "the value is missing"
            raise CommandError(f"option {name}: {reason}") from None
    return options
