"""The `deepen` command. A command's module loads only when it runs, so `--help` needs none."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from deepen import text
from service.cli import parser
from service.cli.status import CommandError, Exit
from workers.pool import leaving


def command() -> int:
    """Run `main` as the process's entry point, and return the exit status."""
    status = main()
    leaving.ends_with(status)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # escape characters that the terminal cannot show
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(words)
        sys.stdout.flush()
        return status
    except CommandError as error:
        print(f"deepen: {text.plain(error)}", *error.excerpt, sep="\n", file=sys.stderr)
        return error.status
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:  # as under `deepen jobs | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.PIPE_CLOSED
    except OSError as error:  # such as a full disk under the output
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        print(f"deepen: {text.plain(error)}", file=sys.stderr)
        return Exit.FAILED
    except Exception:  # Python's own status, 1, would read as "no feasible point"
        sys.excepthook(*sys.exc_info())
        return Exit.FAILED


def _speaks_ampl(words: list[str]) -> bool:
    """Return whether the arguments ask for AMPL's solver protocol.

    AMPL passes -AMPL. A person asks for the .sol file with -s or `wantsol`, and for the list of
    options with -=.
    """
    asks = words[:1] == ["-s"] or any(word.startswith("wantsol=") for word in words[1:])
    by_hand = asks and not any(word.startswith("--") for word in words)
    return by_hand or "-AMPL" in words or words == ["-="]


def _run(words: list[str]) -> int:
    if _speaks_ampl(words):
        return import_module("service.cli.ampl").run(words)
    arguments = parser.parse(words)
    module, function = arguments.handler.split(":")
    return getattr(import_module(f"service.cli.{module}"), function)(arguments)
