"""Every command and flag."""

from __future__ import annotations

import argparse
import itertools
import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from deepen import __version__
from problems.spelling import quoted, suggestion
from service.cli.options import JOB_OPTIONS, PROFILE_OPTIONS, Option, integer, number, switch

Command = Callable[[str, str, str], ArgumentParser]

_NEGATIVE = re.compile(r"-(\.?\d.*|inf)")
_PROBLEM = (
    "a JSON, YAML, .nl, MPS or LP file, - for standard input, or a name from `deepen catalogue`"
)
_EPILOG = """Try: deepen solve g07 --time-limit 2

`deepen STUB -AMPL` speaks AMPL's solver protocol, for Pyomo, AMPL and JuMP."""


def parse(words: list[str]) -> Namespace:
    """Return the parsed arguments. Their `handler` names the command's "module:function"."""
    parser = ArgumentParser(
        prog="deepen",
        description="Very good solutions, fast, to constrained nonlinear problems.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("-v", "--version", action="version", version=f"deepen {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: str, summary: str) -> ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(handler=handler)
        return added

    for add in (_add_solving, _add_inspecting, _add_serve, _add_nodes):
        add(command)
    words = _attach_negatives(words) or ["--help"]
    if words[0] not in commands.choices and not words[0].startswith("-"):
        hint = suggestion(words[0], commands.choices, "To solve it, put `solve` before it.")
        parser.error(f"there is no command {quoted(words[0])}. {hint}")
    if chosen := commands.choices.get(words[0]):
        _require_known_flags(chosen, words[1:])
    else:
        _require_known_flags(parser, words[:1])
    return parser.parse_args(words)


def _require_known_flags(command: ArgumentParser, words: list[str]) -> None:
    """Exit with a suggestion if a flag is unknown.

    This runs before argparse, which suggests nothing, and which may first report another error that
    the misspelt flag has caused.
    """
    if "-h" in words or "--help" in words:
        return
    known = [flag for action in command._actions for flag in action.option_strings]
    for word in itertools.takewhile(lambda word: word != "--", words):
        flag = word.partition("=")[0]
        if re.fullmatch(r"--?[A-Za-z][\w-]+", flag) and flag not in known:
            hint = suggestion(flag, known, f"`{command.prog} --help` lists them.")
            command.exit(2, f"{command.prog}: error: there is no flag {quoted(flag)}. {hint}\n")


def _attach_negatives(words: list[str]) -> list[str]:
    """Return the arguments with `--target -1e3` joined into `--target=-1e3`.

    Otherwise argparse would take the negative number for a flag.
    """
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and _NEGATIVE.fullmatch(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _add_solving(command: Command) -> None:
    solve = command("solve", "solving:solve", "solve a problem, here or on a service")
    solve.epilog = "Exit status: 0 feasible, 1 no feasible point found, 2 bad input, 3 failure."
    _problem(solve)
    _search(solve, JOB_OPTIONS)
    _all(solve)
    solve.add_argument(
        "--start",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a starting value, as x=2, power=[1,2,3] or stuff=oak; may be repeated",
    )
    solve.add_argument(
        "--data",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a new value for a parameter, as volume=50 or price=[1,2,3]; may be repeated",
    )
    solve.add_argument(
        "--scenarios",
        metavar="FILE",
        help="solve once for each row of this CSV file, which has a column for each parameter",
    )
    solve.add_argument(
        "--csv", action="store_true", help="with --scenarios, print every result as CSV"
    )
    solve.add_argument(
        "--resume",
        metavar="FILE|ID",
        help="start from the best point in a file saved from --json, or of the job with this id",
    )
    solve.add_argument(
        "--log-steps",
        action="store_true",
        help="print each step of the local solver; not with --url",
    )
    _problem(command("check", "solving:check", "read a problem and describe it, without solving"))
    write = command("write", "converting:write", "save a problem as .nl or MPS, for another solver")
    write.add_argument("problem", metavar="PROBLEM", help=_PROBLEM)
    write.add_argument("file", metavar="FILE", help="the file to write, ending in .nl or .mps")
    profile = command(
        "profile", "solving:profile", "predict the time to a target on 1 to 1,024 workers"
    )
    _problem(profile)
    _search(profile, PROFILE_OPTIONS, required="target")
    catalogue = command("catalogue", "catalogue:show", "list the built-in problems, or print one")
    catalogue.add_argument("name", nargs="?", help="the problem to print, as a JSON document")
    catalogue.add_argument("--json", action="store_true", help="print the list as JSON")


def _add_inspecting(command: Command) -> None:
    jobs = command("jobs", "remote:jobs", "list a service's jobs, newest first")
    jobs.add_argument("--state", choices=("queued", "running", "finished", "cancelled", "failed"))
    statuses = "optimal", "locally_optimal", "feasible", "infeasible", "unbounded", "unknown"
    jobs.add_argument("--status", choices=statuses)
    jobs.add_argument("--name", metavar="TEXT", help="list those with exactly this name")
    jobs.add_argument("--search", metavar="TEXT", help="list those whose name contains this")
    _tags(jobs, "list those with this tag")
    jobs.add_argument(
        "--since", type=_moment, metavar="TIME", help="as 2026-01-05 or 2026-01-05T09:30"
    )
    jobs.add_argument("--owner", metavar="USER", help="list those of this user")
    jobs.add_argument(
        "--limit", type=_count, default=20, metavar="N", help="the most to list; default 20"
    )
    jobs.add_argument("--profiles", action="store_true", help="list the profiles instead")
    jobs.add_argument("--batches", action="store_true", help="list the batches instead")
    show = command("show", "remote:show", "show a job, batch or profile")
    show.add_argument("--csv", action="store_true", help="print every result of a batch as CSV")
    show.add_argument("id")
    show.add_argument("--wait", action="store_true", help="show its progress until it ends")
    _all(show)
    cancel = command(
        "cancel", "remote:cancel", "stop a job, batch or profile, and keep its results"
    )
    cancel.add_argument("id")
    workers = command("workers", "remote:workers", "list a service's workers, or scale them")
    workers.add_argument(
        "count",
        nargs="?",
        type=_pool_size,
        help="the number of workers to scale to, or a range such as 0..64 to follow the demand",
    )
    log = command("log", "remote:log", "print the solver's log of a job")
    log.add_argument("id")
    users = command("users", "users:manage", "list, add or remove the users of a service")
    users.add_argument(
        "action",
        nargs="?",
        default="list",
        choices=("list", "add", "renew", "remove"),
        help="add and renew print a new token",
    )
    users.add_argument("name", nargs="?", help="the user's name")
    users.add_argument("--admin", action="store_true", help="add an administrator")
    for parser in (jobs, show, cancel, workers, log, users):
        _service(parser, "http://127.0.0.1:8000")


def _add_serve(command: Command) -> None:
    serve = command("serve", "serving:serve", "run the service and its web page")
    serve.epilog = "Each flag has an environment variable: for --data-dir it is DEEPEN_DATA_DIR."
    for flag, read, placeholder, summary in (
        (
            "--host",
            str,
            "HOST",
            "where to listen; default 127.0.0.1; all but loopback need --token",
        ),
        ("--port", _count, "PORT", "the port to listen on; default 8000; 0 for any free port"),
        ("--workers", str, "N", "how many, or a range such as 0..64; default one per processor"),
        ("--idle-timeout", number, "SECONDS", "within a range, keep spare workers for this long"),
        ("--data-dir", str, "DIR", "where jobs are stored"),
        (
            "--token",
            str,
            "TOKEN",
            "the administrator's secret; with it, every client needs a token",
        ),
        ("--ray-address", str, "HOST:PORT", "join this cluster, rather than start a private one"),
        ("--ray-token", str, "TOKEN", "the cluster's secret"),
        ("--retention", number, "SECONDS", "remove a job this long after its end"),
        ("--max-body", integer, "BYTES", "the largest request body"),
        ("--max-queue", integer, "N", "the most jobs of one user that may wait"),
        ("--max-lanes", integer, "N", "the most lanes of a job"),
        ("--max-workers", integer, "N", "the most workers that may be asked for"),
        ("--max-time-limit", number, "SECONDS", "the longest time limit of a job"),
        ("--worker-timeout", number, "SECONDS", "replace a worker that is silent for this long"),
        ("--log-level", str, "LEVEL", "debug, info, warning or error"),
    ):
        serve.add_argument(flag, type=read, metavar=placeholder, help=summary)
    serve.add_argument(
        "--allow-host",
        action="append",
        metavar="NAME",
        help="a host name, besides localhost, to answer to without a token; may be repeated",
    )
    serve.add_argument(
        "--allow-notify",
        action="append",
        metavar="HOST:PORT",
        help="a place to which jobs may be posted when they end; may be repeated",
    )
    _plugins(serve)


def _add_nodes(command: Command) -> None:
    head = command("head", "serving:head", "run the head of a cluster")
    head.add_argument(
        "--host", default="127.0.0.1", help="the address that nodes connect to; default loopback"
    )
    head.add_argument(
        "--port", type=_count, default=6379, help="the port that nodes connect to; default 6379"
    )
    head.add_argument(
        "--cpus",
        type=_count,
        default=0,
        metavar="N",
        help="processors to lend to the cluster; default 0",
    )
    worker = command("worker", "serving:worker", "lend this machine's processors to a cluster")
    address = os.environ.get("DEEPEN_RAY_ADDRESS") or None
    worker.add_argument(
        "--address",
        default=address,
        required=address is None,
        metavar="HOST:PORT",
        help="the address of the cluster's head; or set DEEPEN_RAY_ADDRESS",
    )
    worker.add_argument(
        "--host", help="this node's address; by default the address that reaches the head"
    )
    worker.add_argument("--cpus", type=_count, metavar="N", help="processors to lend; default all")
    for parser in (head, worker):
        _variable(parser, "--ray-token", "TOKEN", "the cluster's secret")
    summary = "compile the kernels now, so that no job waits"
    command("compile", "kernels:compile_all", summary).add_argument(
        "--portable", action="store_true", help="compile for other processors of this family too"
    )


def _problem(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        metavar="FILE|NAME",
        help=_PROBLEM,
    )
    _service(parser, "none: work on this machine")
    _plugins(parser)


def _search(parser: ArgumentParser, options: Mapping[str, Option], required: str = "") -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    parser.add_argument("--detach", action="store_true", help="submit, print the id, and return")
    _tags(parser, "a tag to find it by later")
    group = parser.add_argument_group("the search")
    for name, option in options.items():
        kind: dict[str, Any] = {"type": option.read, "metavar": option.placeholder}
        if option.read is switch:
            kind = {"action": "store_true", "default": None}
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, help=option.help, required=name == required, **kind)


def _service(parser: ArgumentParser, default: str) -> None:
    _variable(parser, "--url", "URL", f"the service (default {default})")
    _variable(parser, "--token", "TOKEN", "the service's secret")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def _plugins(parser: ArgumentParser) -> None:
    summary = "a module or .py file with @deepen.function functions; may be repeated"
    parser.add_argument("--plugin", action="append", metavar="MODULE", help=summary)


def _tags(parser: ArgumentParser, summary: str) -> None:
    parser.add_argument(
        "--tag", action="append", type=_tag, metavar="KEY=VALUE", help=f"{summary}; may be repeated"
    )


def _all(parser: ArgumentParser) -> None:
    parser.add_argument("--all", action="store_true", help="list every variable and constraint")


def _variable(parser: ArgumentParser, flag: str, placeholder: str, summary: str) -> None:
    """Add a flag whose default comes from the environment variable DEEPEN_<FLAG>."""
    variable = f"DEEPEN_{flag[2:].upper().replace('-', '_')}"
    default = os.environ.get(variable) or None
    parser.add_argument(
        flag, default=default, metavar=placeholder, help=f"{summary}; or set {variable}"
    )


def _tag(word: str) -> tuple[str, str]:
    key, equals, value = word.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{word!r} is not KEY=VALUE")
    return key, value


def _moment(word: str) -> datetime:
    try:
        return datetime.fromisoformat(word)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{word!r} is not a date or a time") from None


def _pool_size(word: str) -> tuple[int, ...]:
    return tuple(map(_count, word.split("..", 1)))


def _count(word: str) -> int:
    if not word.isdecimal():
        raise argparse.ArgumentTypeError(f"{word!r} is not a whole number from 0 up")
    return int(word)
