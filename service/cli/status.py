"""How a command ends."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum


class Exit(IntEnum):
    """The exit statuses of the `deepen` command."""

    OK = 0  # for `solve`: a feasible point was found
    NOT_FOUND = 1  # no feasible point; for `profile`, too few successes
    BAD_INPUT = 2  # also argparse's own
    FAILED = 3
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class CommandError(Exception):
    """An error that ends a command, with a message for the user and an exit status."""

    def __init__(
        self, message: str, status: Exit = Exit.BAD_INPUT, excerpt: Sequence[str] = ()
    ) -> None:
        super().__init__(message)
        self.status = status
        self.excerpt = excerpt  # lines that show the place of the fault
